import asyncio

import pytest

from zigpy_znp_alt.mt import Callback, Frame, Undecoded, system, zdo


def state(value):
    return zdo.StateChangeInd(state=zdo.State(value))


async def test_a_reply_and_its_callback_may_share_a_read(znp, znp_radio):
    def answer(command):
        reply = Frame(0x65, 0x40, b"\x00").to_uart()
        znp_radio.inject(reply + state(8).to_frame().to_uart() + state(9).to_frame().to_uart())

    znp_radio.override(zdo.StartupFromApp, answer)
    with znp.expect(
        zdo.StateChangeInd, where=lambda m: m.state == zdo.State.COORDINATOR
    ) as started:
        await znp.request(zdo.StartupFromApp(delay=0))
        assert await started == state(9)


async def test_a_subscriber_that_raises_harms_no_other(znp, znp_radio, caplog):
    heard = []
    znp.subscribe(zdo.StateChangeInd, lambda message: 1 / 0)
    znp.subscribe(zdo.StateChangeInd, heard.append)
    for value in range(5):
        znp_radio.inject(state(value))
    await znp.request(system.Ping())
    assert heard == [state(value) for value in range(5)]
    assert len([record for record in caplog.records if record.exc_info]) == 1


async def test_a_subscription_ends_with_its_block_or_at_once(znp, znp_radio):
    first, second, everything = [], [], []
    znp.subscribe(Callback, everything.append)
    with znp.subscribe(zdo.StateChangeInd, lambda m: (first.append(m), cancelled.cancel())):
        cancelled = znp.subscribe(zdo.StateChangeInd, second.append)
        znp_radio.inject(state(1))
        await asyncio.sleep(0.1)
    znp_radio.inject(state(2))
    await asyncio.sleep(0.1)
    assert (first, second, everything) == ([state(1)], [], [state(1), state(2)])


async def test_an_expectation_times_out_or_passes_on_its_filter_s_error(znp, znp_radio):
    with pytest.raises(TimeoutError, match="No StateChangeInd came within 2 s"):
        await znp.expect(zdo.StateChangeInd, timeout=2)
    with znp.expect(zdo.StateChangeInd, where=lambda message: 1 / 0) as broken:
        znp_radio.inject(state(1))
        with pytest.raises(ZeroDivisionError):
            await broken


async def test_a_listener_is_bounded_and_keeps_the_newest(znp, znp_radio):
    async with znp.listen(zdo.StateChangeInd, limit=3) as messages:
        for value in range(10):
            znp_radio.inject(state(value))
        await asyncio.sleep(0.1)
    assert [message.state async for message in messages] == [7, 8, 9]
    assert messages.dropped == 7


async def test_odd_frames_become_values_and_are_counted(znp, znp_radio):
    odd, states = [], []
    znp.subscribe(Undecoded, odd.append)
    znp.subscribe(zdo.StateChangeInd, states.append)
    znp_radio.inject(Frame(0x5E, 0x33, b"?"))
    znp_radio.inject(Frame(0x44, 0x81, b"short"))
    znp_radio.inject(bytes.fromhex("fe0345c000008204"))  # A failed descriptor, not a state.
    await znp.request(system.Ping())
    assert [message.frame.cmd1 for message in odd] == [0x33, 0x81]
    assert (znp.counters["unknown_frames"], znp.counters["malformed_frames"]) == (1, 1)
    assert not states


async def test_waiters_can_name_the_values_of_fields(znp, znp_radio):
    wanted = {value: znp.expect(zdo.StateChangeInd, where={"state": value}) for value in (8, 9)}
    async with znp.listen(zdo.StateChangeInd, where={"state": zdo.State.COORDINATOR}) as listener:
        for value in (0, 9, 1, 9):
            znp_radio.inject(state(value))
        assert await wanted[9] == state(9)
        assert not wanted[8].done()
    assert [message async for message in listener] == [state(9), state(9)]
    with pytest.raises(ValueError, match="StateChangeInd has no field 'status'"):
        znp.expect(zdo.StateChangeInd, where={"status": 0})
