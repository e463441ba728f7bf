import asyncio

import pytest
import zigpy.exceptions

from tests.helpers import now
from zigpy_znp_alt import Znp, errors
from zigpy_znp_alt.mt import Frame, Request, Status, StatusReply, Subsystem, system, zdo
from zigpy_znp_alt.mt.codec.message import EmptyReply
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim import Radio

ADDRESS = system.OsalNvLength(item=Item.EXTADDR)  # 8 bytes
PAN_ID = system.OsalNvLength(item=Item.PANID)  # 2 bytes


class Invented(Request[StatusReply], id=0x7E, subsystem=Subsystem.NWK):
    """No firmware has this."""


async def test_one_request_is_outstanding_and_priorities_go_first(znp, znp_radio):
    znp_radio.clear_records()
    requests = [
        znp.request(system.OsalNvLength(item=item), priority=priority)
        for item, priority in enumerate([0, -1, 0, 1, 0], 1)
    ]
    await asyncio.gather(*requests)
    assert [request.item for request in znp_radio.requests] == [1, 4, 3, 5, 2]
    assert [direction for direction, _ in znp_radio.frames] == ["to_radio", "from_radio"] * 5


async def test_a_failure_status_raises_with_command_and_status(znp):
    missing = system.OsalNvRead(item=0x0333, offset=0)
    with pytest.raises(errors.StatusError, match="INVALID_PARAMETER") as caught:
        await znp.request(missing)
    assert (caught.value.command, caught.value.status) == (missing, Status.INVALID_PARAMETER)
    assert isinstance(caught.value, zigpy.exceptions.APIException)
    assert (await znp.request(missing, check=False)).status == Status.INVALID_PARAMETER


async def test_the_rpc_error_fails_its_request_at_once(znp):
    started = now()
    with pytest.raises(errors.UnsupportedError, match="NWK_INVENTED"):
        await znp.request(Invented())
    assert now() - started < 0.1


async def test_replies_to_other_commands_are_not_taken(znp, znp_radio):
    znp_radio.faults.delay(system.OsalNvLength, seconds=1, in_order=False)
    pending = asyncio.create_task(znp.request(ADDRESS))
    await asyncio.sleep(0.1)
    znp_radio.inject(Frame(0x61, 0x14, b"\x02\x00"))
    znp_radio.inject(Frame(0x60, 0x00, b"\x02\x21\x14"))
    assert (await pending).length == 8
    assert znp.counters["stray_replies"] == 2


async def test_a_malformed_reply_is_an_error(znp, znp_radio):
    znp_radio.override(system.OsalNvLength, b"\x01", times=1)
    with pytest.raises(errors.DecodeError, match="SYS_OSAL_NV_LENGTH"):
        await znp.request(ADDRESS)
    assert (await znp.request(PAN_ID)).length == 2


@pytest.mark.parametrize("in_order", [True, False])
async def test_a_late_reply_is_not_taken_for_the_next_request(znp, znp_radio, in_order):
    znp_radio.faults.delay(system.OsalNvLength, seconds=4, in_order=in_order, times=1)
    with pytest.raises(TimeoutError, match="SYS_OSAL_NV_LENGTH within 1 s"):
        await znp.request(ADDRESS, timeout=1)
    assert (await znp.request(PAN_ID)).length == 2
    assert znp.counters["late_replies"] == 1


async def test_a_cancelled_request_keeps_its_reply(znp, znp_radio):
    znp_radio.faults.delay(system.OsalNvLength, seconds=2, times=1)
    sent, queued = (asyncio.create_task(znp.request(ADDRESS)) for _ in range(2))
    await asyncio.sleep(0.1)
    sent.cancel()
    queued.cancel()
    assert (await znp.request(PAN_ID)).length == 2
    assert znp_radio.sent(system.OsalNvLength) == [ADDRESS, PAN_ID]


async def test_a_claim_ends_and_holds_up_no_other_command(znp, znp_radio):
    znp_radio.faults.drop(system.OsalNvLength, times=1)
    with pytest.raises(TimeoutError):
        await znp.request(ADDRESS)
    given_up = now()
    await znp.request(system.Ping())
    assert now() - given_up < 0.1
    assert (await znp.request(PAN_ID)).length == 2
    assert now() - given_up == pytest.approx(5, abs=0.1)


async def test_a_slow_command_has_a_timeout_of_its_own(znp, znp_radio):
    znp_radio.faults.delay(zdo.StartupFromApp, seconds=35)
    assert (await znp.request(zdo.StartupFromApp(delay=0))).status == 0


async def test_a_reboot_fails_the_request_and_what_is_expected(znp, znp_radio):
    reboots = []
    znp.on_reboot(reboots.append)
    await znp.reset()
    assert not reboots

    znp_radio.faults.reboot(at=1)
    with znp.expect(zdo.StateChangeInd) as change:
        with pytest.raises(errors.RadioResetError):
            await znp.request(ADDRESS)
        with pytest.raises(errors.RadioResetError):
            await change
    assert len(reboots) == 1
    assert (await znp.request(PAN_ID)).length == 2


async def test_losing_the_link_fails_every_waiter_at_once(znp, znp_radio):
    async def listen():
        async with znp.listen(zdo.StateChangeInd) as messages:
            async for _ in messages:
                pass

    losses = []
    znp.on_lost(losses.append)
    znp_radio.hang()
    waiters = [znp.request(ADDRESS), znp.request(PAN_ID), znp.expect(zdo.LeaveInd), listen()]
    results = asyncio.gather(*waiters, return_exceptions=True)
    await asyncio.sleep(0.1)
    cut = now()
    znp_radio.faults.cut_link()
    assert [type(result) for result in await results] == [errors.LinkLostError] * 4
    assert now() - cut < 0.1
    with pytest.raises(ConnectionError):
        await znp.request(ADDRESS)
    await znp.close()
    assert len(losses) == 1


async def test_the_queue_is_bounded(znp, znp_radio):
    znp_radio.hang()
    tasks = [asyncio.create_task(znp.request(ADDRESS)) for _ in range(4098)]
    with pytest.raises(errors.QueueFullError):
        await tasks[-1]
    await znp.close()
    await asyncio.gather(*tasks, return_exceptions=True)


@pytest.mark.parametrize("reply_id", [None, 0x47, 0x48])
async def test_removing_all_groups_is_answered_under_either_id(znp, znp_radio, reply_id):
    if reply_id:
        znp_radio.override(zdo.ExtRemoveAllGroup, Frame(0x65, reply_id, b"\x00"))
    assert (await znp.request(zdo.ExtRemoveAllGroup(endpoint=1))).status == 0
    assert znp_radio.frames[-1][1].cmd1 == (reply_id or 0x47)


async def test_a_request_that_the_firmware_never_answers_counts_as_done_unless_it_is_refused():
    with Radio("cc2652") as new, Radio("cc2530-znp") as old:
        async with Znp.open(new.url) as znp:
            assert await znp.request(zdo.ForceConcentratorChange()) == EmptyReply()
            assert not znp.counters["timeouts"]
        async with Znp.open(old.url) as znp:
            with pytest.raises(errors.UnsupportedError):
                await znp.request(zdo.ForceConcentratorChange())


@pytest.mark.parametrize("command", [system.Ping, system.ResetReq(type=system.ResetType(1))])
async def test_what_is_no_request_is_refused_by_name(znp, command):
    with pytest.raises(TypeError, match="no instance of a command that has a reply"):
        await znp.request(command)
