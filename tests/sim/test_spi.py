"""The SPI slave, driven pin by pin: it follows the handshake, and rejects every breach of it."""

import asyncio

import pytest

from zigpy_znp_alt.mt import system
from zigpy_znp_alt.sim import SpiSlave
from zigpy_znp_alt.sim.spi import HandshakeError

pytestmark = pytest.mark.znp_firmware("cc2480")

VERSION, POLL = b"\x00\x21\x02", bytes(3)
RF_TEST = b"\x04\x41\x40\x00\x00\x00\x00"
WAIT = "wait"


@pytest.fixture
async def slave(znp_clock, znp_radio):
    slave = SpiSlave(znp_radio)
    slave.latency = 0.01
    yield slave
    slave.wires.close()


async def play(slave, *steps):
    """Set MRDY, clock bytes or wait. Returns what each transfer read, and SRDY after each wait."""
    seen = []
    for step in steps:
        if step is WAIT:
            await asyncio.sleep(0.05)
            seen.append(slave.srdy.read())
        elif isinstance(step, bool):
            slave.mrdy.write(step)
        else:
            seen.append(slave.transfer(step))
    return seen


async def test_a_request(slave):
    seen = await play(slave, False, WAIT, VERSION, WAIT, bytes(3), bytes(5), True, WAIT)
    assert seen == [False, bytes(3), True, b"\x05\x61\x02", b"\x02\x01\x02\x01\x00", True]


async def test_an_order(slave, znp_radio):
    assert await play(slave, False, WAIT, RF_TEST, WAIT, True) == [False, bytes(7), True]
    assert znp_radio.sent(system.TestRf)


async def test_a_poll_and_its_edges(slave, znp_radio):
    znp_radio.inject(system.OsalTimerExpired(timer=3))
    seen = await play(slave, WAIT, False, POLL, WAIT, bytes(4), True, WAIT)
    assert seen == [False, POLL, True, b"\x01\x41\x81\x03", True]
    assert [slave.srdy.read_event().edge for _ in range(2)] == ["falling", "rising"]
    assert not slave.srdy.poll(0)


@pytest.mark.parametrize(
    ("steps", "breach"),
    [
        ([VERSION], "the clock ran while MRDY was high"),
        ([False, VERSION], "the clock ran before SRDY fell"),
        ([False, WAIT, VERSION, bytes(1)], "after the host's frame, before SRDY rose"),
        ([False, WAIT, VERSION, WAIT, bytes(9)], "past the end of the transaction"),
        ([False, WAIT, RF_TEST, WAIT, bytes(1)], "past the end of the transaction"),
        ([False, WAIT, True], "MRDY rose before the host's frame was whole"),
        ([False, WAIT, RF_TEST[:5], True], "MRDY rose before the host's frame was whole"),
        ([False, WAIT, VERSION, True], "MRDY rose before SRDY did"),
        ([False, WAIT, RF_TEST, True], "MRDY rose before SRDY did"),
        ([False, WAIT, VERSION, WAIT, bytes(3), True], "before the radio's frame was read"),
        ([False, WAIT, POLL, WAIT, True], "before the radio's frame was read"),
        ([False, WAIT, b"\x00\x61\x02"], "is no POLL, SREQ or AREQ"),
        ([False, WAIT, b"\x00\x00\x01"], "is no POLL, SREQ or AREQ"),
    ],
)
async def test_a_breach(slave, steps, breach):
    with pytest.raises(HandshakeError, match=breach):
        await play(slave, *steps)
    assert len(slave.breaches) == 1


async def test_calls_that_would_block(slave):
    for call in (slave.srdy.poll, lambda: slave.srdy.poll(1), slave.srdy.read_event):
        with pytest.raises(HandshakeError, match="blocks the event loop"):
            call()


async def test_the_reset_pin(slave, znp_radio):
    slave.reset.write(False)
    assert await play(slave, False, WAIT, True) == [True]
    slave.reset.write(True)
    seen = await play(slave, WAIT, WAIT, False, POLL, WAIT, bytes(9), True)
    assert seen[-1][:4] == b"\x06\x41\x80\x01"
    assert znp_radio.boots == 2
