import asyncio
import gc
import random

import pytest

from tests import field
from tests.sim.bench import KEY, Bench, Raw
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import FieldError, FileFormatError, LinkError, NoRadioError
from zigpy_znp_alt.mt import Frame, af, system, util, zdo
from zigpy_znp_alt.mt.codec.message import declared
from zigpy_znp_alt.sim import Radio, populate

firmware = pytest.mark.znp_firmware
PING = system.Ping().to_frame()


async def test_a_url_reaches_its_radio_one_host_at_a_time(znp_radio):
    for _ in range(2):
        async with Znp.open(znp_radio.url) as znp:
            assert (await znp.request(system.GetExtAddr())).ieee == znp_radio.ieee
            with pytest.raises(LinkError, match="another program or fixture"):
                await Znp.connect(znp_radio.url)
    assert len(znp_radio.sent(system.GetExtAddr)) == znp_radio.counts[system.GetExtAddr] == 2
    znp_radio.close()
    with pytest.raises(LinkError, match="no such simulated radio"):
        await Znp.connect(znp_radio.url)


async def test_a_url_with_options_makes_a_radio():
    async with Znp.open("sim://CC2531-1.2?devices=2&build=20190608&seed=4&baud=9600") as znp:
        assert znp.firmware.build == 20190608
    async with Znp.open("sim://cc2652?stock") as znp:
        assert znp.firmware.build is None


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("sim://cc9", "cc2531-1.2, cc2531-3.0, cc2538, cc2652"),
        ("sim://cc2652?device=3", "no option 'device'; it has devices, build"),
        ("sim://cc2652?devices=many", "devices must be a number"),
        ("sim://cc2652?devices=-1", "devices must be from 0"),
        ("sim://cc2652?stock=maybe", "stock must be true or false"),
        ("sim://cc2652?build=7", "build must be a date"),
        ("sim://cc2652?build=20240710&stock=1", "either build or stock"),
        ("sim://cc2652?baud=0", "baud must be a positive"),
        ("sim://cc2652?nv=no-such.json", "nv must name a dump"),
        ("sim://cc2538?bootloader=1", "not simulated"),
    ],
)
async def test_a_bad_option_is_named(url, words):
    with pytest.raises(FieldError, match=words):
        await Znp.connect(url)


@pytest.mark.parametrize(
    ("chip", "dump"), [("cc2652", "cc2538"), ("cc2538", "cc2652"), ("cc2538", "cc2531-3.0")]
)
def test_the_dump_of_another_chip_is_refused(chip, dump):
    with pytest.raises(FileFormatError, match="another kind of chip"):
        Radio(chip, nv=field.dump_path(dump))


async def test_a_stick_that_was_flashed_without_an_erase_keeps_the_old_sizes():
    with Radio("cc2531-3.0", nv={0x0101: bytes(32), 0x0023: b"\0" * 253}) as radio:
        async with Znp.open(radio.url) as znp:
            bench = Bench(radio, znp)
            await bench.form()
            assert (await bench.join()).joined
        assert (len(radio.nv[0x0101]), len(radio.nv[0x0023])) == (32, 253)


@pytest.mark.parametrize(
    ("frame", "answer"),
    [
        (Frame(0x22, 0x01), b"\x01\x22\x01"),
        (Frame(0x21, 0x77), b"\x02\x21\x77"),
        (Frame(0x21, 0x01, bytes(251)), b"\x04\x21\x01"),
        (Frame(0x41, 0x77), None),
        (Frame(0x2F, 0x77), None),
        (Frame(0x35, 0x77), None),
    ],
)
async def test_unknown_commands(znp_radio, frame, answer):
    raw = await Raw.open(znp_radio.url)
    assert await raw.exchange(frame) == ([Frame(0x60, 0x00, answer)] if answer else [])


@firmware("cc2531-3.0", changes={"leds": False})
async def test_a_short_request_is_answered_and_a_missing_led_is_not(znp_radio):
    raw = await Raw.open(znp_radio.url)
    assert await raw.exchange(Frame(0x21, 0x13, b"\x01")) == [Frame(0x61, 0x13, b"\x08\x00")]
    assert await raw.exchange(util.LedControl(led=1, mode=1).to_frame()) == []


async def test_half_a_frame_swallows_the_next_for_good(znp_radio):
    raw = await Raw.open(znp_radio.url)
    await raw.exchange(b"\xfe\xf0\x21", wait=3600)
    assert await raw.exchange(PING) == []
    assert len(await raw.exchange(b"\xef" * 258 + PING.to_uart())) == 1


@firmware("cc2531-1.2", bootloader=True)
@pytest.mark.parametrize(("data", "wait"), [(b"\xef", 1), (b"\0", 59.5)])
async def test_the_bootloader_waits_a_minute_or_for_its_byte(znp_radio, data, wait):
    raw = await Raw.open(znp_radio.url)
    assert await raw.exchange(PING) == []
    assert [frame[:2] for frame in await raw.exchange(data, wait)] == [(0x41, 0x80)]
    assert len(await raw.exchange(system.ResetReq().to_frame())) == 1


@firmware("cc2531-3.0", "cc2652")
async def test_a_hard_reset_drops_a_usb_stick(znp_radio, znp):
    znp.send(system.ResetReq(type=system.ResetType.HARD))
    await asyncio.sleep(1)
    assert znp.connected == (znp_radio.firmware == "cc2652")


@pytest.mark.parametrize("wired", [True, False])
async def test_only_wired_pins_revive_a_hung_radio(wired):
    with Radio(reset_pins=wired) as radio:
        radio.hang()
        try:
            await (await Znp.connect(radio.url)).close()
        except NoRadioError:
            assert not wired
        assert radio.boots == 1 + wired


@firmware(baud=9600)
async def test_pacing(znp):
    loop = asyncio.get_running_loop()
    begin = loop.time()
    await znp.request(util.Loopback(data=bytes(91)))
    assert loop.time() - begin == pytest.approx(0.2, abs=0.001)


async def test_the_transcript_is_decoded_and_has_no_keys(znp_radio, znp):
    await Bench(znp_radio, znp).form()
    await znp.request(system.OsalNvRead(item=0x62))
    text = znp_radio.transcript()
    assert "host > radio  OsalNvWrite(item=0x0062" in text
    assert KEY.hex() not in text.replace(" ", "").lower()


async def test_an_idle_radio_has_no_timers_and_traffic_leaves_nothing_behind(znp_radio, znp):
    bench = Bench(znp_radio, znp)
    await bench.form()
    light = await bench.join()

    async def objects_after(sends):
        for _ in range(sends):
            await bench.send(light.nwk, options=af.TxOptions.ACK)
        await asyncio.sleep(100)
        bench.callbacks.clear()
        znp_radio.requests.clear()
        gc.collect()
        return len(gc.get_objects())

    before = await objects_after(100)
    assert await objects_after(300) - before < 100
    assert all(timer.cancelled() for timer in asyncio.get_running_loop()._scheduled)


@firmware("all")
@pytest.mark.parametrize("started", [False, True])
@pytest.mark.sampled
async def test_no_command_breaks_the_firmware(znp_radio, started):
    rng, raw = random.Random(1), await Raw.open(znp_radio.url)
    populate(znp_radio.mesh, 2)
    if started:
        for command in zdo.StartupFromApp(), zdo.MgmtPermitJoinReq(dst=0, duration=9):
            await raw.exchange(command.to_frame())
    kinds = sorted({(k.CMD0, k.CMD1) for k in declared() if k.CMD0 < 0x40 and k.CMD0 != 0x22})
    for ids in kinds * 6:
        alphabet = rng.choice([b"\0", b"\xff", b"\0\0\1\2\3\x0f\xff", bytes(range(256))])
        raw.link.write(Frame(*ids, bytes(rng.choices(alphabet, k=rng.randrange(40)))))
    await asyncio.sleep(30)
    await raw.exchange(system.ResetReq().to_frame())
    assert [frame[:2] for frame in await raw.exchange(PING)] == [(0x61, 0x01)]
