"""The SPI link against the pin-level slave."""

import asyncio
import random

import pytest

from tests.helpers import now
from zigpy_znp_alt import Znp, errors
from zigpy_znp_alt.link.spi_link import SpiLink
from zigpy_znp_alt.mt import Frame, FrameType, system, util
from zigpy_znp_alt.sim import SpiSlave

pytestmark = pytest.mark.znp_firmware("cc2530-znp")

ORDER = system.ResetReq(type=system.ResetType.SOFT)
"""This firmware takes it, and does nothing."""


def tick(number):
    return system.OsalTimerExpired(timer=number)


@pytest.fixture
async def znp(znp_clock, znp_radio):
    async with Znp.open(f"{znp_radio.url}?link=spi") as znp:
        yield znp
    assert znp_radio.spi.breaches == []
    assert znp_radio.spi.mrdy.level
    assert not znp_radio.connected


@pytest.fixture
def slave(znp, znp_radio):
    znp_radio.spi.transactions.clear()
    return znp_radio.spi


@pytest.fixture
def ticks(znp):
    heard = []
    znp.subscribe(system.OsalTimerExpired, lambda message: heard.append(message.timer))
    return heard


def without_reset_pin(radio):
    async def run(call):
        return call()

    return Znp(SpiLink("spi://test", SpiSlave(radio).wires._replace(reset=None), run))


async def echo(znp, data=b"\x01", **options):
    assert (await znp.request(util.Loopback(data=data), **options)).data == data


async def test_each_kind_of_frame_is_one_transaction_and_idling_is_none(
    znp, znp_radio, slave, ticks
):
    await echo(znp, bytes(range(250)))
    znp.send(ORDER)
    znp_radio.inject(tick(1))
    await asyncio.sleep(3600)
    assert ticks == [1]
    assert znp_radio.requests[-1] == ORDER
    assert slave.transactions == {FrameType.SREQ: 1, FrameType.AREQ: 1, FrameType.POLL: 1}
    assert (znp_radio.boots, dict(znp.counters)) == (1, {})


@pytest.mark.parametrize("kind", ["request", "order"])
async def test_srdy_falls_just_as_the_host_begins(znp, znp_radio, slave, ticks, kind):
    slave.latency = 0.001
    await asyncio.sleep(1)
    slave.race(tick(2))
    znp_radio.clear_records()
    if kind == "request":
        await echo(znp)
    else:
        znp.send(ORDER)
    await asyncio.sleep(1)
    assert (ticks, len(znp_radio.requests)) == ([2], 1)
    assert slave.transactions.total() == 2


@pytest.mark.parametrize("hasty", [False, True])
@pytest.mark.parametrize("latency", [0, 0.002])
async def test_traffic_both_ways_at_any_moment(znp, znp_radio, slave, ticks, latency, hasty):
    slave.latency, slave.hasty = latency, hasty
    rng, loop = random.Random(7), asyncio.get_running_loop()
    for number in range(60):
        loop.call_later(number / 100 + rng.randrange(8) / 1000, znp_radio.inject, tick(number))
        loop.call_later(rng.randrange(600) / 1000, znp.send, ORDER)
    for _ in range(60):
        await asyncio.sleep(rng.randrange(6) / 1000)
        await echo(znp, rng.randbytes(rng.randrange(40)))
    await asyncio.sleep(2)
    assert ticks == list(range(60))
    assert len(znp_radio.sent(system.ResetReq)) == 60
    assert not znp.counters


async def test_a_flood_of_callbacks_does_not_starve_a_request(znp, znp_radio, ticks):
    for number in range(200):
        znp_radio.inject(tick(number))
    await asyncio.sleep(0)
    await echo(znp)
    assert len(ticks) <= 20
    await asyncio.sleep(1)
    assert ticks == list(range(200))


async def test_a_slow_reply_is_waited_for(znp, znp_radio):
    znp_radio.faults.delay(util.Loopback, seconds=35)
    await echo(znp, timeout=40)
    assert znp_radio.boots == 1


@pytest.mark.parametrize("seconds", [2.5, 3.5])
async def test_a_reply_that_is_too_late_is_read_and_dropped(znp, znp_radio, seconds):
    znp_radio.faults.delay(util.Loopback, seconds=seconds, times=1)
    with pytest.raises(errors.RadioTimeoutError):
        await echo(znp, b"first", timeout=2)
    await echo(znp, b"second")
    assert (znp_radio.boots, znp.counters["late_replies"]) == (1, 1)


def stick(znp, radio, step):
    """Have the radio stop at one step of the handshake."""
    if step == "fall":
        radio.spi.latency = 1000
    else:
        # SRDY falls promptly, and from then on nothing happens.
        radio.spi.latency = 0.01
        asyncio.get_running_loop().call_later(0.005, setattr, radio.spi, "latency", 1000)
    if step == "poll":
        radio.inject(tick(0))
    else:
        znp.send(ORDER)


STEPS = ["fall", "order", "poll"]


@pytest.mark.parametrize("step", STEPS)
async def test_without_a_reset_pin_each_timeout_ends_the_link(znp_radio, step):
    znp, lost = without_reset_pin(znp_radio), []
    znp.on_lost(lost.append)
    await asyncio.sleep(1)
    started = now()
    stick(znp, znp_radio, step)
    await asyncio.wait_for(znp.link.ended, 10)
    assert 1 <= now() - started < 3
    assert len(lost) == 1
    assert "wire its reset pin" in str(lost[0])
    assert (znp_radio.spi.breaches, znp_radio.spi.mrdy.level) == ([], True)


async def test_without_a_reset_pin_a_request_that_hangs_ends_the_link(znp_radio):
    znp = without_reset_pin(znp_radio)
    assert not znp.link.has_pins
    znp_radio.hang()
    with pytest.raises(errors.RadioTimeoutError):
        await echo(znp)
    with pytest.raises(errors.LinkLostError, match="does not answer on SRDY"):
        await znp.request(system.Version())


async def test_the_reset_pin_frees_a_radio_that_is_stuck_in_a_request(znp, znp_radio):
    reboots = []
    znp.on_reboot(reboots.append)
    znp_radio.hang()
    with pytest.raises(errors.RadioTimeoutError):
        await echo(znp)
    await asyncio.sleep(5)
    assert ["external" in str(error) for error in reboots] == [True]
    assert znp.counters["spi_resets"] == 1
    await echo(znp)


@pytest.mark.parametrize("step", STEPS)
async def test_a_radio_that_a_reset_does_not_help_is_given_up(znp, znp_radio, step):
    lost = []
    znp.on_lost(lost.append)
    await asyncio.sleep(1)
    stick(znp, znp_radio, step)
    await asyncio.wait_for(znp.link.ended, 15)
    assert znp_radio.boots == 2
    assert "even after a reset" in str(lost[0])


async def test_connecting_resets_only_a_radio_that_is_stuck(znp_radio):
    znp_radio.hang()
    async with Znp.open(f"{znp_radio.url}?link=spi") as znp:
        await echo(znp)
    assert (znp_radio.boots, znp_radio.spi.breaches) == (2, [])


@pytest.mark.parametrize("fault", ["silent", "mute", "garbled"])
@pytest.mark.znp_firmware(pauses=False)
async def test_connecting_to_a_radio_that_does_not_work_points_at_the_wiring(znp_radio, fault):
    if fault == "silent":
        znp_radio.override(None, None)
    elif fault == "mute":
        asyncio.get_running_loop().call_soon(lambda: znp_radio.power_off(keep_link=True))
    else:
        znp_radio.override(None, Frame(0x7F, 0xFF))
    started = now()
    with pytest.raises((errors.NoRadioError, errors.LinkLostError), match="wiring"):
        await Znp.connect(f"{znp_radio.url}?link=spi")
    assert now() - started < 12
    assert not znp_radio.connected


async def test_a_reset_by_command(znp):
    assert (await znp.reset()).reason == system.ResetReason.WATCHDOG
    await echo(znp)
    assert znp.counters == {"resets": 1}


@pytest.mark.parametrize("at", [0.005, 0.015, 0.025])
async def test_a_reboot_at_any_step_of_a_request(znp, znp_radio, slave, at):
    slave.latency = 0.01
    await asyncio.sleep(1)
    znp_radio.faults.delay(util.Loopback, seconds=0.02)
    asyncio.get_running_loop().call_later(at, znp_radio.reboot)
    with znp.expect(system.ResetInd, timeout=1) as booted:
        outcome = await asyncio.gather(echo(znp), return_exceptions=True)
        await booted
    assert outcome[0] is None or isinstance(outcome[0], errors.RadioResetError)
    await echo(znp)
    assert not znp.counters["spi_resets"]


async def test_unknown_frames_are_counted_and_raw_bytes_refused(znp, znp_radio):
    znp_radio.inject(Frame(0x41, 0xEE, b"\x01"))
    await asyncio.sleep(1)
    assert znp.counters == {"unknown_frames": 1}
    with pytest.raises(errors.UnsupportedError, match="whole frames"):
        znp.link.write_raw(b"\xef")


async def test_a_device_that_goes_away_fails_what_waits(znp, znp_radio):
    znp_radio.faults.cut_link(at=1)
    with pytest.raises(errors.LinkLostError, match="No such device"):
        await echo(znp)
    with pytest.raises(errors.LinkLostError):
        await znp.link.set_pins(dtr=False, rts=True)


async def test_closing_sends_the_last_orders_and_the_queue_is_bounded(znp, znp_radio):
    for _ in range(256):
        znp.send(ORDER)
    with pytest.raises(errors.QueueFullError):
        znp.send(ORDER)
    await znp.close()
    assert len(znp_radio.sent(system.ResetReq)) == 256


async def test_closing_does_not_wait_for_a_radio_that_is_stuck(znp, znp_radio):
    znp_radio.hang()
    request = asyncio.create_task(echo(znp))
    await asyncio.sleep(1)
    await znp.close()
    assert znp.link.ended.done()
    assert znp_radio.boots == 1
    with pytest.raises(errors.LinkLostError):
        await request


@pytest.mark.znp_firmware("cc2531-1.2")
async def test_zigpy_runs_over_spi(znp_start_app, znp_radio):
    app = await znp_start_app(device={"path": f"{znp_radio.url}?link=spi"})
    assert app.state.network_info.pan_id == znp_radio.network.pan_id
    assert znp_radio.spi.breaches == []
