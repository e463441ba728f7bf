"""Whole jobs for a tool or a gateway: save a radio, restore a backup, migrate, form."""

import asyncio
import contextlib
import dataclasses
import logging
import os
import secrets
import urllib.parse
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from pathlib import Path

import zigpy.types as t
import zigpy.util
from zigpy.backups import NetworkBackup
from zigpy.state import Key, NetworkInfo, NodeInfo
from zigpy.zdo.types import LogicalType

from zigpy_znp_alt import files
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import (
    CannotRestoreError,
    FieldError,
    FormationError,
    IncompleteBackupError,
    NoNetworkError,
    NvError,
    ZnpError,
)
from zigpy_znp_alt.logs import about, some
from zigpy_znp_alt.network.files import format_backup
from zigpy_znp_alt.network.live import scans, stack
from zigpy_znp_alt.network.live.stack import close_joining, run_stored, start_network
from zigpy_znp_alt.network.reading import stack_specific
from zigpy_znp_alt.network.reading.stack_state import ask_live, is_running, network_lock
from zigpy_znp_alt.network.reading.stored_network import checked_backup, read_network, read_stored
from zigpy_znp_alt.network.restoring import formation
from zigpy_znp_alt.network.restoring.plan import Plan
from zigpy_znp_alt.network.restoring.restore import leave_network, plan_restore, write_network
from zigpy_znp_alt.network.restoring.validation import (
    MAX_COUNTER,
    SECURITY_LEVEL,
    ZERO_COUNTER,
    validate,
)
from zigpy_znp_alt.nv.access import Progress
from zigpy_znp_alt.nv.counters import MARGIN
from zigpy_znp_alt.nv.dump import format_dump
from zigpy_znp_alt.nv.image import plan_image, read_image
from zigpy_znp_alt.tasks import finish

__all__ = [
    "Saved",
    "form_network",
    "migrate_network",
    "plan_backup",
    "read_whole_network",
    "restore_backup",
    "save_radio",
]

_LOGGER = logging.getLogger(__name__)

OLD_RADIO, NEW_RADIO = "The old radio", "The new radio"

# The channel on which a new network waits for the energy scan.
_FIRST_CHANNEL = 15
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


@dataclasses.dataclass(frozen=True)
class Saved:
    """A file with what a radio held."""

    path: Path
    """The new file, which holds the network's keys."""
    is_dump: bool
    """Whether it is an NV dump, and not a network backup."""
    missing: tuple[str, ...] = ()
    """The NV items that a dump lacks."""
    backup: Path | None = None
    """A backup that was saved as well, since `write_image` may refuse a dump that lacks items."""
    restorable: bool = True
    """False for a dump that `write_image` would refuse."""


async def read_whole_network(znp: Znp, *, progress: Progress | None = None) -> NetworkBackup:
    """A backup with its devices. Raises `IncompleteBackupError` even for what a firmware hides."""
    stored = await read_stored(znp, progress=progress)
    backup = checked_backup(stored, znp.firmware, has_devices=True, warn_hidden=False)
    if stack_specific.is_partial(backup.network_info):
        reasons = some(stack_specific.gaps(backup.network_info), separator=". ")
        raise IncompleteBackupError(f"The network cannot be read whole. {reasons}", backup)
    return backup


async def save_radio(
    znp: Znp, folder: files.StrPath = ".", *, dump: bool = False, progress: Progress | None = None
) -> Saved:
    """Save a backup to a new file, or an NV dump if asked or if no whole backup can be read."""
    text, whole = (None, False) if dump else await _restorable(znp, progress)
    if text and whole:
        return Saved(await _save(folder, "backup", text), is_dump=False)
    reading = await read_image(znp, progress=progress)
    # What Home 1.2 always hides is no part of its network.
    missing = (*reading.failed, *(reading.hidden if znp.firmware.is_zigbee_3 else ()))
    if dump and missing:
        text, _ = await _restorable(znp, progress)
    path = await _save(folder, "nv", format_dump(reading.dump))
    backup = await _save(folder, "backup", text) if text else None
    try:
        plan_image(znp, reading, reading.dump)
    except ZnpError:
        return Saved(path, True, missing, backup, restorable=False)
    return Saved(path, True, missing, backup)


async def _restorable(znp: Znp, progress: Progress | None) -> tuple[str | None, bool]:
    """The text of a backup that a restore would accept, if any, and whether it is whole."""
    with contextlib.suppress(NoNetworkError, NvError, CannotRestoreError, FieldError):
        try:
            backup, whole = await read_whole_network(znp, progress=progress), True
        except IncompleteBackupError as error:
            backup, whole = error.backup, False
        validate(backup.network_info, backup.node_info)
        return format_backup(backup), whole
    return None, False


async def _save(folder: files.StrPath, kind: str, text: str) -> Path:
    name = f"znp-{kind}-{datetime.now(UTC):%Y%m%d-%H%M%S}.json"
    return await asyncio.to_thread(files.write_new, Path(folder, name), text.encode())


def _with_higher_counter(key: Key, margin: int) -> Key:
    return key.replace(tx_counter=max(key.tx_counter, min(key.tx_counter + margin, MAX_COUNTER)))


def _with_margin(backup: NetworkBackup, margin: int) -> tuple[NetworkInfo, NodeInfo]:
    """The backup with raised counters. Link keys get only what exceeds the usual margin here."""
    info = backup.network_info
    raised = info.replace(
        network_key=_with_higher_counter(info.network_key, margin),
        key_table=[_with_higher_counter(key, margin - MARGIN) for key in info.key_table],
    )
    return raised, backup.node_info


def _with_warning(plan: Plan, backup: NetworkBackup) -> Plan:
    """Warn of a frame counter of 0, which the plan cannot see once an unusual margin is added."""
    if not backup.network_info.network_key.tx_counter and ZERO_COUNTER not in plan.warnings:
        return dataclasses.replace(plan, warnings=(ZERO_COUNTER, *plan.warnings))
    return plan


async def plan_backup(znp: Znp, backup: NetworkBackup, *, margin: int = MARGIN) -> Plan:
    """What `restore_backup` would do."""
    return _with_warning(await plan_restore(znp, *_with_margin(backup, margin)), backup)


async def restore_backup(
    znp: Znp, backup: NetworkBackup, *, margin: int = MARGIN, progress: Progress | None = None
) -> Plan:
    """`write_network`, with a margin for the frames that were sent after the backup was made."""
    plan = await write_network(znp, *_with_margin(backup, margin), progress=progress)
    return _with_warning(plan, backup)


def same_port(one: str, other: str) -> bool:
    """Whether two names plainly lead to one radio. This blocks."""

    def place(port: str) -> object:
        try:
            url = urllib.parse.urlsplit(port)
            if url.port:
                return "localhost" if url.hostname in _LOOPBACK else url.hostname, url.port
        except ValueError:
            return port
        if url.netloc:
            return port.lower()
        return os.path.normcase(os.path.realpath(url.path if "://" in port else port))

    return place(one) == place(other)


async def migrate_network(source: Znp, target: Znp, *, progress: Progress | None = None) -> Plan:
    """Move a network to another radio, whose stack is left held, and erase it from the first.

    The source is not touched until the target has been written and verified.
    """
    if await asyncio.to_thread(same_port, source.link.url, target.link.url):
        raise CannotRestoreError("The source and the target are the same port")
    with about(OLD_RADIO):
        backup = await read_whole_network(source, progress=progress)
    with about(NEW_RADIO):
        plan = await restore_backup(target, backup, progress=progress)
    try:
        await finish(_erase_source(source, plan.result))
    except asyncio.CancelledError as error:
        _LOGGER.warning("%s", error.__cause__ or "Too late to stop: the network has been moved")
        raise
    return plan


async def _erase_source(source: Znp, moved: NetworkBackup) -> None:
    try:
        # Only the target's counter was raised by the margin. If the source's is as high, both ports
        # lead to one radio.
        with about(OLD_RADIO):
            counter = (await read_network(source)).network_info.network_key.tx_counter
            if counter < moved.network_info.network_key.tx_counter:
                await leave_network(source)
                return
    except ZnpError as error:
        raise FormationError(
            f"The new radio has the network, but the old one was not erased ({error}). Two radios"
            " must not run one network: unplug or reset the old one before you start the new one"
        ) from error
    raise FormationError("Both ports lead to the same radio, which keeps its network")


async def form_network(
    znp: Znp, *, channel: int | None = None, progress: Progress | None = None
) -> NetworkBackup:
    """Replace whatever the radio holds with a new network, and leave the stack held.

    Without a channel, it takes the quietest of those that all devices support.
    """
    node = NodeInfo(nwk=t.NWK(0), logical_type=LogicalType.Coordinator)
    network = NetworkInfo(
        extended_pan_id=t.ExtendedPanId(secrets.token_bytes(8)),
        pan_id=t.PanId(1 + secrets.randbelow(0xFFF0)),
        security_level=t.uint8_t(SECURITY_LEVEL),
        network_key=Key(key=t.KeyData(secrets.token_bytes(16))),
    )
    first = network.replace(channel=_FIRST_CHANNEL if channel is None else channel)
    plan = await write_network(znp, first, node, progress=progress)
    if channel is not None:
        return plan.result
    formed = f"A new network was formed on channel {_FIRST_CHANNEL}"
    try:
        await start_network(znp)  # The firmware scans only while a network runs.
        energies = await scans.energy_scan(znp, t.Channels.ALL_CHANNELS, duration_exp=3, count=2)
        quietest = network.replace(channel=zigpy.util.pick_optimal_channel(energies))
        return (await write_network(znp, quietest, node, progress=progress)).result
    except ZnpError as error:
        raise FormationError(
            f"{formed} and has replaced what the radio had, but the move to a quiet channel failed"
            f" ({error}). Form again and name a channel"
        ) from error
    except asyncio.CancelledError:
        _LOGGER.warning("%s, and has replaced what the radio had", formed)
        raise


@contextlib.asynccontextmanager
async def on_air(znp: Znp) -> AsyncIterator[int | None]:
    """Run the stack for the length of a block, and yield the channel of the radio's network.

    A held stack is held again afterwards. A radio without a network yields None, and runs a
    throwaway one, which reads as none even if the link is cut before it is erased.
    """
    async with network_lock(znp):
        was_running = is_running(await ask_live(znp))
    async with contextlib.AsyncExitStack() as undo:
        channel = None
        try:
            undo.push_async_callback(lambda: finish(_stop_again(znp, was_running)))
            await run_stored(znp)
            channel = (await ask_live(znp)).channel
        except NoNetworkError:
            undo.push_async_callback(lambda: finish(leave_network(znp)))
            await _run_throwaway(znp)
        yield channel


async def _stop_again(znp: Znp, was_running: bool) -> None:
    if not was_running and znp.connected:
        await stack.stop(znp, await ask_live(znp), wait_for_save=True)


async def _run_throwaway(znp: Znp) -> None:
    await stack.stop(znp, await ask_live(znp), wait_for_save=False)
    await formation.run_throwaway(znp)
    await close_joining(znp)
