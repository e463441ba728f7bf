"""The simulator against what real sticks stored and said."""

import asyncio
import json

import pytest

from tests import field
from tests.sim.bench import Bench, Raw
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.mt import Frame, af, zdo
from zigpy_znp_alt.nv.dump import read_dump
from zigpy_znp_alt.nv.items import Item, Table
from zigpy_znp_alt.nv.records import Nib
from zigpy_znp_alt.sim import FIRMWARES, Radio

# Hosts wrote these, or the firmware only does on some sticks.
NOT_MODELLED = {
    item.address
    for item in (
        Item.HAS_CONFIGURED_ZSTACK1,
        Item.HAS_CONFIGURED_ZSTACK3,
        Item.POLL_RATE_OLD16,
        Item.LEAVE_CTRL,
        Item.RF_TEST_PARMS,
    )
}


def sizes(image):
    return {address: len(value) for address, value in image.items() if address not in NOT_MODELLED}


def readable(radio):
    """What a dump can hold: Z-Stack Home 1.2 blocks the reading of its link keys."""
    blocked = range(0x0101, 0x0300) if radio.firmware == "cc2531-1.2" else ()
    return {a: v for a, v in radio.nv.items() if a.table != Table.LEGACY or a.sub not in blocked}


def real_frames():
    lines = field.shared("field/frames.jsonl").read_text().splitlines()
    return [Frame.from_uart(bytes.fromhex(json.loads(line)["hex"])) for line in lines]


@pytest.mark.znp_firmware("all")
async def test_formed_nv_has_the_items_and_sizes_of_a_real_stick(running):
    real = read_dump(field.dump_path(running.radio.firmware))
    assert sizes(readable(running.radio)) == sizes(real)


@pytest.mark.znp_firmware("all")
def test_factory_nv_has_the_items_and_sizes_of_a_reset_stick(znp_radio):
    reset, formed = (
        sizes(read_dump(field.dump_path(znp_radio.firmware, state)))
        for state in ("reset", "formed")
    )
    ours = sizes(readable(znp_radio))
    assert reset.items() <= ours.items()
    # The two CC2531 dumps lack a few items that the same sticks have when formed.
    extra = {Item(address.sub) for address in ours.keys() - reset.keys()}
    assert all(formed[item.address] == ours[item.address] for item in extra)
    assert all(
        item.name.startswith(("APP_ITEM", "NWK_MODE")) or "POLL" in item.name for item in extra
    )


@pytest.mark.parametrize(
    ("firmware", "pan_id", "channel", "children"),
    [
        ("cc2531-1.2", 0x1A62, 11, 2),
        ("cc2531-3.0", 0xB6AB, 15, 4),
        ("cc2538", 0xAA01, 20, 1),
        ("cc2652", 0x4402, 15, 0),
    ],
)
async def test_a_real_dump_resumes_and_keeps_its_tables(firmware, pan_id, channel, children):
    real = read_dump(field.dump_path(firmware))
    with Radio(firmware, nv=real) as radio:
        async with Znp.open(radio.url) as znp:
            await Bench(radio, znp).start()
        assert (radio.network.pan_id, radio.network.channel) == (pan_id, channel)
        assert len(radio.node.children) == children
        for address, value in real.items():
            if address.table == Table.ADDRMGR or address in (
                Item.NIB.address,
                Item.ADDRMGR.address,
            ):
                assert radio.nv[address] == value


@pytest.mark.znp_firmware("cc2531-1.2")
def test_the_blank_nib_is_the_real_one(znp_radio):
    real = Nib.decode(read_dump(field.dump_path("cc2531-1.2", "reset"))[Item.NIB.address])
    ours = Nib.decode(znp_radio.nv[Item.NIB])
    assert ours == real.replace(sequence=0, extended_pan_id=ours.extended_pan_id)


@pytest.mark.parametrize(
    ("options", "request_hex", "reply_hex"),
    [
        ({"firmware": "cc2652"}, "fe00210223", "fe0a6102020102070146d9340100c4"),
        ({"firmware": "cc2652"}, "fe0221138200b2", "fe026113180068"),
        ({"firmware": "cc2652"}, "fe0141000141", "fe064180000201020701c0"),
        ({"firmware": "cc2531-1.2"}, "fe04211c3b00000002", "fe02611c02007d"),
        (
            {"firmware": "cc2531-1.2", "build": 20190619},
            "fe00210223",
            "fe0e610202000206039b1534010200000000d1",
        ),
        (
            {"firmware": "cc2652", "ieee": "00:12:4b:00:1c:2b:b6:17"},
            "fe00270027",
            "fe0e67000017b62b1c004b1200feff070000a0",
        ),
    ],
)
async def test_real_exchanges_byte_for_byte(options, request_hex, reply_hex):
    with Radio(**options) as radio:
        raw = await Raw.open(radio.url)
        (reply,) = await raw.exchange(bytes.fromhex(request_hex))
        assert reply.to_uart().hex() == reply_hex


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_replies_to_real_requests_have_the_real_layout(firmware):
    frames = real_frames()
    with Radio(firmware, nv=field.dump_path(firmware)) as radio:
        raw = await Raw.open(radio.url)
        for command in (
            zdo.StartupFromApp(),
            af.Register(endpoint=242, profile=0xA1E0, device=5),
            zdo.ExtAddGroup(endpoint=242, group=0x0B84),
        ):
            await raw.exchange(command.to_frame())
        # Where a reply has a list, the offset of its count and the size of an element.
        lists = {
            (0x61, 0x08): (1, 1),
            (0x61, 0x1C): (1, 1),
            (0x61, 0x33): (1, 1),
            (0x67, 0): (13, 2),
        }

        def fixed_size(frame):
            at, size = lists.get(frame[:2], (0, 0))
            return len(frame.payload) - frame.payload[at] * size

        compared = set()
        for request in (frame for frame in frames if frame.cmd0 < 0x40):
            replies = await raw.exchange(request, wait=0.01)
            reply = next(frame for frame in replies if frame.cmd0 >= 0x60)
            if real := {fixed_size(frame) for frame in frames if frame[:2] == reply[:2]}:
                assert fixed_size(reply) in real, request
                compared.add(reply[:2])
        assert len(compared) >= 14
        await asyncio.sleep(1)
