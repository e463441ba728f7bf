"""Starting, stopping and restarting the stack, which is the firmware's Zigbee part.

After a reset the stack is "held" (Z-Stack's DEV_HOLD): it answers the host but is not on the air.
"""

import asyncio
import contextlib
import enum
import logging
import math

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import (
    DamagedNetworkError,
    FormationError,
    RadioResetError,
    RadioTimeoutError,
    StatusError,
)
from zigpy_znp_alt.logs import some
from zigpy_znp_alt.mt import Callback, Request, StatusReply, app_cnf, system, zdo
from zigpy_znp_alt.mt.app_cnf import CommissioningStatus
from zigpy_znp_alt.network.reading.identity import (
    Identity,
    fetch_identity,
    fetch_state,
    wrong_flags,
)
from zigpy_znp_alt.network.reading.nv_contents import NvReader
from zigpy_znp_alt.network.reading.stack_state import ask_live, is_running, is_saved, network_lock
from zigpy_znp_alt.nv.access import Nv
from zigpy_znp_alt.nv.counters import MATERIAL
from zigpy_znp_alt.nv.items import Item, Table
from zigpy_znp_alt.nv.records import Nib, is_blank
from zigpy_znp_alt.traffic.interpan import return_to_network

_LOGGER = logging.getLogger(__name__)

StartCommand = Request[zdo.StartupReply | StatusReply]

# Resuming takes a few seconds, nearly all of them for NV work.
_RESUME_TIMEOUT = 60.0
_POLL_PERIOD = 1.0
_REFUSALS = (CommissioningStatus.NO_NETWORK, CommissioningStatus.FORMATION_FAILURE)


class Start(enum.Enum):
    """How an attempt to start the stack ended."""

    RUNNING = enum.auto()
    FAILED = enum.auto()
    """The firmware gave up, or listened to its channel for longer than it was allowed."""
    TIMED_OUT = enum.auto()


async def start_network(znp: Znp) -> bool:
    """Have the stored network run, and return whether it had to be started. It never forms one.

    Raises `NoNetworkError` if there is none, and `NvError` if it is too damaged to resume.
    """
    async with network_lock(znp):
        return await resume(znp)


async def resume(znp: Znp) -> bool:
    """`start_network` for a caller that already has the network lock."""
    live = await ask_live(znp)
    if is_running(live):
        return False
    await _make_resumable(znp)
    if live.state != zdo.State.HELD:
        await znp.reset()
    # Commissioning with no mode resumes and never forms. Z-Stack 3 tries that only once after a
    # boot, and another host may have used that try, so a failure gets a reset and a second one.
    command: StartCommand = zdo.StartupFromApp()
    if znp.firmware.is_zigbee_3:
        command = app_cnf.BdbStartCommissioning(mode=app_cnf.CommissioningModes.NONE)
    if await send_start(znp, command, _RESUME_TIMEOUT) != Start.RUNNING:
        await znp.reset()
        await _make_resumable(znp)
        if await send_start(znp, command, _RESUME_TIMEOUT) != Start.RUNNING:
            raise FormationError(
                "The radio does not start its stored network: unplug it and try again"
            )
    return True


async def _make_resumable(znp: Znp) -> None:
    """Check and repair NV before a start: the firmware replaces a network it cannot resume."""
    reader, nv = NvReader(znp), Nv(znp)
    contents = reader.contents
    key_item = Item.NWK_ACTIVE_KEY_INFO if nv.layout.zigbee_3 else Item.NWKKEY
    if formed := await fetch_state(reader):
        await reader.fetch(key_item)
    nib, repairs = contents.record(Nib, Item.NIB), {}
    has_key = not is_blank((contents.get(key_item) or bytes(17))[1:17])
    has_counter_table = not nv.layout.zigbee_3 and await nv.length(nv.layout.address(MATERIAL))
    if not (formed and nib and has_key) or has_counter_table or wrong_flags(contents, nib):
        identity = await fetch_identity(reader)
        nib, repairs = identity.require_network(), identity.repairs
        if repairs:
            faults = some((damage.message for damage in identity.damage), separator="; ")
            _LOGGER.warning("Repairing the stored network before starting it: %s", faults)
    if nib.nwk != 0:
        raise FormationError(
            "The radio has joined another coordinator's network: reset it to make it a coordinator"
        )
    if not contents.tables_hidden:
        for table in (Table.ADDRMGR, Table.DEVICE_LIST):
            if not await nv.length(nv.layout.address(table)):
                raise DamagedNetworkError(
                    f"The NV table {table.name} is missing, so a start could erase the network:"
                    " restore a backup"
                )
    # The on-a-network flag is written last. Once it is set, a frame counter that is behind its copy
    # is believed, and so would not be repaired after a power cut.
    for address in sorted(repairs, key=lambda one: one == Item.BDBNODEISONANETWORK.address):
        await nv.write(address, repairs[address])


async def send_start(
    znp: Znp, command: StartCommand, timeout: float, *, listening: float = math.inf
) -> Start:
    """Send a start command, and wait up to `timeout` seconds for a coordinator.

    A radio that forms a network first sets up its NV, which can take long, and then listens to its
    channel, which on a busy one never ends. `listening` limits the seconds for the second part.
    """
    loop = asyncio.get_running_loop()

    def decisive(message: Callback) -> bool:
        if isinstance(message, zdo.StateChangeInd):
            return message.state == zdo.State.COORDINATOR
        if isinstance(message, app_cnf.BdbCommissioningNotification):
            return message.status in _REFUSALS
        return isinstance(message, system.ResetInd)

    async with znp.listen(Callback, where=decisive) as news:
        reply = await znp.request(command, check=False, timeout=timeout)
        if reply.status not in command.OK:
            return Start.FAILED
        deadline, has_listened = loop.time() + timeout, False
        while loop.time() < deadline:
            message = None
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_POLL_PERIOD):
                    message = await anext(news)
            if isinstance(message, system.ResetInd):
                raise RadioResetError("The radio rebooted while it was starting")
            # Callbacks get lost when memory is short, so the state is polled too.
            state = message.state if isinstance(message, zdo.StateChangeInd) else await _state(znp)
            if state == zdo.State.COORDINATOR:
                return Start.RUNNING
            has_listened |= state == zdo.State.STARTING
            if has_listened and state is not None:
                listening -= _POLL_PERIOD
            if message or listening <= 0:
                return Start.FAILED
    return Start.TIMED_OUT


async def _state(znp: Znp) -> zdo.State | None:
    """None if the radio does not answer, as while it sets up its NV."""
    with contextlib.suppress(RadioTimeoutError):
        return (await ask_live(znp)).state
    return None


async def stop(
    znp: Znp, live: zdo.ExtNwkInfoReply, *, wait_for_save: bool, identity: Identity | None = None
) -> None:
    """Stop the stack by a reset, since a running one would write its tables over ours.

    `wait_for_save` gives it the time to save its latest changes first. The network's `identity` is
    read, unless the caller has done that.
    """
    if live.state == zdo.State.HELD:
        return
    if is_running(live):
        identity = identity or await fetch_identity(NvReader(znp))
        if wait_for_save or not is_saved(live, identity.nib):
            await asyncio.sleep(znp.firmware.nv_save_delay)
        if value := identity.repairs.get(Item.STARTUP_OPTION.address):
            await Nv(znp).write(Item.STARTUP_OPTION, value)
    await znp.reset()


async def take_over(znp: Znp) -> bool:
    """Have the stored network run on its own channel. Returns whether it had to be started.

    `RadioResetError` means that the stack is held now, and that a second call will start it.
    """
    if await start_network(znp):
        return True
    # A host may have lost its link in inter-PAN mode, which no command reveals.
    with contextlib.suppress(RadioTimeoutError, StatusError):
        await return_to_network(znp)
        return False
    await restart(znp, resume=False)
    raise RadioResetError("The radio was reset, since it would not tune to its network's channel")


async def run_stored(znp: Znp) -> None:
    """Have the stored network run, closed to joins: a start opens the trust centre to them."""
    try:
        started = await take_over(znp)
    except RadioResetError:
        started = await take_over(znp)
    if started:
        await close_joining(znp)


async def close_joining(znp: Znp) -> None:
    await znp.request(zdo.MgmtPermitJoinReq(dst=0, duration=0))


async def restart(znp: Znp, *, resume: bool) -> None:
    """Reset the radio without losing anything that it has stored, or is about to store."""
    live = await ask_live(znp)
    if live.state == zdo.State.HELD:
        repairs = (await fetch_identity(NvReader(znp))).repairs
        if option := repairs.get(Item.STARTUP_OPTION.address):
            await Nv(znp).write(Item.STARTUP_OPTION, option)
        await znp.reset()
    else:
        await stop(znp, live, wait_for_save=True)
    if resume:
        await run_stored(znp)
