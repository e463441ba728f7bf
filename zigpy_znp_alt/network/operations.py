"""Whole jobs for a tool or a gateway: save a radio, restore a backup, migrate, form."""

import asyncio
import dataclasses
import os
import secrets
import urllib.parse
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
    FormationError,
    IncompleteBackupError,
    NoNetworkError,
    NvError,
    ZnpError,
)
from zigpy_znp_alt.network import extras, scans
from zigpy_znp_alt.network.files import format_backup
from zigpy_znp_alt.network.plan import Plan, plan_restore
from zigpy_znp_alt.network.reading import read_network
from zigpy_znp_alt.network.snapshot import Progress
from zigpy_znp_alt.network.stack import start_network
from zigpy_znp_alt.network.wanted import MAX_COUNTER, SECURITY_LEVEL
from zigpy_znp_alt.network.writing import leave_network, write_network
from zigpy_znp_alt.nv.counters import MARGIN
from zigpy_znp_alt.nv.dump import format_dump
from zigpy_znp_alt.nv.image import read_image
from zigpy_znp_alt.tasks import finish

# The channel on which a new network waits for the energy scan.
_FIRST_CHANNEL = 15
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_ZERO_COUNTER = (
    "The backup's frame counter is 0, which usually means that it was not saved. If devices ignore"
    " the coordinator, restore again with a larger margin, or cut their power for a moment."
)


@dataclasses.dataclass(frozen=True)
class Saved:
    """A file with what a radio held."""

    path: Path
    is_dump: bool
    """Whether it is an NV dump, and not a network backup."""
    missing: tuple[str, ...] = ()
    """The NV items that a dump lacks."""


async def read_whole_network(znp: Znp, *, progress: Progress | None = None) -> NetworkBackup:
    """A backup with its devices. Also what a firmware hides raises `IncompleteBackupError`."""
    backup = await read_network(znp, load_devices=True, progress=progress)
    report = backup.network_info.metadata.get(extras.SECTION, {})
    if report.get("complete") is False:
        reasons = ". ".join(report["damage"])
        raise IncompleteBackupError(f"The network cannot be read whole. {reasons}", backup)
    return backup


async def save_radio(
    znp: Znp, folder: files.StrPath = ".", *, dump: bool = False, progress: Progress | None = None
) -> Saved:
    """Save a backup to a new file, or an NV dump if asked or if no whole backup can be read."""
    missing: list[str] = []
    if not dump:
        try:
            text = format_backup(await read_whole_network(znp, progress=progress))
        except (NoNetworkError, NvError):
            dump = True
    if dump:
        reading = await read_image(znp, progress=progress)
        text, missing = format_dump(reading.image), reading.failed + reading.hidden
    name = f"znp-{'nv' if dump else 'backup'}-{datetime.now(UTC):%Y%m%d-%H%M%S}.json"
    path = await asyncio.to_thread(files.write_new, Path(folder, name), text.encode())
    return Saved(path, dump, tuple(missing))


def _with_margin(backup: NetworkBackup, margin: int) -> tuple[NetworkInfo, NodeInfo]:
    key = backup.network_info.network_key
    counter = max(key.tx_counter, min(key.tx_counter + margin, MAX_COUNTER))
    key = key.replace(tx_counter=counter)
    return backup.network_info.replace(network_key=key), backup.node_info


def _with_warning(plan: Plan, backup: NetworkBackup, margin: int) -> Plan:
    """The margin hides a counter of 0 from the plan."""
    if margin and not backup.network_info.network_key.tx_counter:
        return dataclasses.replace(plan, warnings=(_ZERO_COUNTER, *plan.warnings))
    return plan


async def plan_backup(znp: Znp, backup: NetworkBackup, *, margin: int = MARGIN) -> Plan:
    """What `restore_backup` would do."""
    return _with_warning(await plan_restore(znp, *_with_margin(backup, margin)), backup, margin)


async def restore_backup(
    znp: Znp, backup: NetworkBackup, *, margin: int = MARGIN, progress: Progress | None = None
) -> Plan:
    """`write_network`, with a margin for the frames that were sent after the backup was made."""
    plan = await write_network(znp, *_with_margin(backup, margin), progress=progress)
    return _with_warning(plan, backup, margin)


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
    backup = await read_whole_network(source, progress=progress)
    plan = await restore_backup(target, backup, progress=progress)
    await finish(_retire(source, plan.result))
    return plan


async def _retire(source: Znp, moved: NetworkBackup) -> None:
    try:
        # Only the target has the margin. A source that has it too is the target by another name.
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
    if channel is None:
        quietest = await _quietest_channel(znp)
        plan = await write_network(znp, network.replace(channel=quietest), node, progress=progress)
    return plan.result


async def _quietest_channel(znp: Znp) -> int:
    try:
        await start_network(znp)  # The firmware scans only while a network runs.
        energies = await scans.energy_scan(znp, t.Channels.ALL_CHANNELS, duration_exp=3, count=2)
    except ZnpError as error:
        raise FormationError(
            f"A new network was formed on channel {_FIRST_CHANNEL}, but the search for a quiet"
            f" channel failed ({error}). Keep it, or form again and name a channel"
        ) from error
    return zigpy.util.pick_optimal_channel(energies)
