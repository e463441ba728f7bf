import asyncio

import pytest

from zigpy_znp_alt.link import Port, open_link
from zigpy_znp_alt.mt import Frame

STATE = Frame(0x45, 0xC0, b"\x09")


@pytest.fixture
async def frames(znp_radio, link):
    received = []
    link.on_frame = received.append
    return received


@pytest.fixture
async def link(znp_radio):
    link = await open_link(Port(znp_radio.url))
    yield link
    await link.close()


async def test_noise_is_skipped_and_counted(znp_radio, link, frames):
    damaged = STATE.to_uart()[:-1] + b"\x00"
    znp_radio.inject(b"\x00\xff\xfe\xfe" + damaged + STATE.to_uart())
    await asyncio.sleep(0.2)
    assert frames == [STATE]
    assert link.counters == {"discarded_bytes": 10, "bad_checksums": 1}


@pytest.mark.parametrize(
    "false_start", [b"\xfe", b"\xfe\xf0", b"\xfe\xf0\x44\x81\x00", b"\xfe\x80\x61" * 3]
)
async def test_a_false_start_holds_good_frames_for_a_moment_only(znp_radio, frames, false_start):
    znp_radio.inject(false_start + STATE.to_uart() * 2)
    await asyncio.sleep(0.1)
    assert frames == [STATE, STATE]


async def test_a_false_start_does_not_hold_a_frame_that_comes_later(znp_radio, frames):
    znp_radio.inject(b"\xfe\xf0\x44\x81")
    await asyncio.sleep(10)
    znp_radio.inject(STATE)
    await asyncio.sleep(0.1)
    assert frames == [STATE]


async def test_a_frame_that_is_split_for_seconds_arrives_whole(znp_radio, frames):
    # Its payload holds what looks like a frame of its own.
    long = Frame(0x44, 0x81, bytes(20) + STATE.to_uart() + bytes(range(60)))
    wire = long.to_uart()
    for piece in (wire[:1], wire[1:27], wire[27:50], wire[50:]):
        assert not frames
        znp_radio.inject(piece)
        await asyncio.sleep(5)
    assert frames == [long]


async def test_a_loss_is_reported_once_and_closing_is_none(znp_radio, link):
    losses = []
    link.on_lost = losses.append
    znp_radio.faults.cut_link()
    await asyncio.sleep(1)
    await link.close()
    assert len(losses) == 1
    assert isinstance(losses[0], ConnectionError)

    other = await open_link(Port(znp_radio.url))
    other.on_lost = losses.append
    await other.close()
    assert len(losses) == 1
