"""What a release has written, into a file or a radio, opens in every later one.

The files in `samples/` are never made again. A new version of a format gets a new file.
"""

import asyncio
from pathlib import Path

import pytest
from zigpy.types import ExtendedPanId

from tests.helpers import ACK, packet
from tests.networks import back_up, counter_of, network, restore, stick
from zigpy_znp_alt import Znp
from zigpy_znp_alt.errors import NoNetworkError
from zigpy_znp_alt.link.capture import read_capture
from zigpy_znp_alt.mt import Frame
from zigpy_znp_alt.network import read_network
from zigpy_znp_alt.network.files import read_backup
from zigpy_znp_alt.nv.dump import UNREADABLE, read_dump
from zigpy_znp_alt.nv.image import write_image
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim import state

SAMPLES = Path(__file__).parent / "samples"

FIRST, SECOND, THIRD = (f"00:15:8d:00:00:00:00:0{n}" for n in (1, 2, 3))
EXTENDED_PAN_ID = "0a:0b:0c:0d:0e:0f:10:11"


def check_network(backup):
    info, key = backup.network_info, backup.network_info.network_key
    assert str(backup.node_info.ieee) == "00:12:4b:00:01:02:03:04"
    assert (info.pan_id, str(info.extended_pan_id)) == (0x0ABC, EXTENDED_PAN_ID)
    assert (info.channel, list(info.channel_mask), info.nwk_update_id) == (20, [15, 20], 3)
    assert info.nwk_manager_id == 0x1234
    assert (bytes(key.key).hex(), key.seq) == ("c0ffee0102030405060708090a0b0c0d", 2)
    assert info.stack_specific["zstack"] == {"tclk_seed": "5eed5eed000102030405060708090a0b"}
    assert {str(ieee): nwk for ieee, nwk in info.nwk_addresses.items()} == {
        FIRST: 0x00AB,
        SECOND: 0x0102,
    }
    assert [str(ieee) for ieee in info.children] == [FIRST]
    assert [(str(k.partner_ieee), bytes(k.key).hex(), k.rx_counter) for k in info.key_table] == [
        (FIRST, "ec000102038910060608090a0bd3f85e", 7),
        (THIRD, "ee000102038910060408090a0bd3f85e", 7),
        (FIRST, "5707ed00000000000000000000000001", 8),
    ]
    ours = info.stack_specific["zigpy_znp_alt"]
    assert ours["relations"] == {FIRST: 1}
    assert {"attribute": 1, "shift": 4}.items() <= ours["key_entries"][SECOND].items()


@pytest.mark.parametrize("name", ["backup-open.json", "backup-zigpy.json"])
async def test_a_backup(name):
    backup = await asyncio.to_thread(read_backup, SAMPLES / name, notify=pytest.fail)
    check_network(backup)
    info = backup.network_info
    assert counter_of(backup) == 70_000
    assert [key.tx_counter for key in info.key_table] == [2562, 2562, 4562]
    assert info.stack_specific["zigpy_znp_alt"]["orphaned_keys"] == ["1057" * 8]
    assert info.metadata["zigpy_znp_alt"]["complete"] is True

    async with stick("cc2531-3.0") as (_, znp):
        plan = await restore(znp, backup)
        assert (plan.warnings, plan.losses) == ((), ())
        check_network(await back_up(znp))


async def test_a_dump():
    dump = await asyncio.to_thread(read_dump, SAMPLES / "nv-formed.json")
    assert dump[Item.HAS_CONFIGURED_ZSTACK3.address] == b"\x55"
    async with stick("cc2531-3.0") as (_, znp):
        await write_image(znp, dump)
        check_network(found := await back_up(znp))
    assert counter_of(found) == 80_000


async def test_a_radio_whose_restore_was_cut_short():
    """Home 1.2, with the NIB that stands for no network and the note of its last counter."""
    dump = await asyncio.to_thread(read_dump, SAMPLES / "nv-cut-short.json")
    assert dump.pop(Item.USERDESC.address) == UNREADABLE
    backup = network(counter=1)
    backup.network_info.extended_pan_id = ExtendedPanId.convert(EXTENDED_PAN_ID)
    async with stick("cc2531-1.2", nv=dump) as (_, znp):
        with pytest.raises(NoNetworkError):
            await read_network(znp)
        await restore(znp, backup)
        assert counter_of(await read_network(znp)) == 70_000


async def test_a_capture():
    entries = await asyncio.to_thread(read_capture, SAMPLES / "capture.jsonl")
    assert len(entries) == 26
    assert (entries[0].direction, entries[0].frame) == ("to_radio", Frame(0x21, 0x01))
    async with Znp.open(f"replay://{SAMPLES / 'capture.jsonl'}") as znp:
        assert str(znp.firmware) == "CC2531, Z-Stack 3.0.x, build 20190425"


async def test_a_simulator_state(znp_start_app):
    with state.load(SAMPLES / "simulator-state.json", "cc2531-3.0") as radio:
        devices = {type(node).__name__: node for node in radio.mesh.nodes if node is not radio.node}
        assert {name: device.nwk for name, device in devices.items()} == {
            "Light": 0x7C66,
            "Sensor": 0xEB12,
            "Plug": 0x82E3,
            "Button": 0x67AA,
        }
        app = await znp_start_app(radio)
        assert (app.state.network_info.pan_id, app.state.network_info.channel) == (0xFCE0, 20)
        await app.send_packet(packet(0x7C66, tx_options=ACK))
        assert devices["Light"].on
        await app.shutdown()
