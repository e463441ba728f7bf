"""Replacing a damaged network without losing what is left of it."""

import asyncio
import contextlib
import logging
import time
from datetime import UTC, datetime
from pathlib import Path

import zigpy.exceptions
from zigpy.backups import NetworkBackup

from zigpy_znp_alt import files
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import CannotRestoreError, DamagedNetworkError, FormationError, NvError
from zigpy_znp_alt.network.reading import stack_specific
from zigpy_znp_alt.network.reading.identity import Holds
from zigpy_znp_alt.network.reading.stored_network import read_stored
from zigpy_znp_alt.network.restoring.old_items import read_everything
from zigpy_znp_alt.network.restoring.validation import MAX_COUNTER
from zigpy_znp_alt.nv.counters import MARGIN
from zigpy_znp_alt.nv.dump import format_dump
from zigpy_znp_alt.nv.reading import read_image

_LOGGER = logging.getLogger(__name__)

# More than a busy network sends on average, and a small part of the counter's range.
_FRAMES_PER_SECOND, _MAX_MARGIN = 5, 20_000_000


class ReplaceableNetworkError(DamagedNetworkError, zigpy.exceptions.NetworkNotFormed):
    """Damage, in the only form after which zigpy and ZHA offer to form or restore a network."""


class WriteFailedError(FormationError, zigpy.exceptions.CannotWriteNetworkSettings):
    """A failed restore, in the only form whose message Home Assistant's dialog shows."""


async def is_damaged(znp: Znp) -> bool:
    with contextlib.suppress(NvError):
        return (await read_stored(znp, load_devices=False)).identity.holds == Holds.DAMAGED_NETWORK
    return True


async def save_nv(znp: Znp, database: str) -> None:
    """Save an NV dump beside zigpy's database, unless an equal one is there already."""
    dump = format_dump((await read_image(znp)).dump).encode()
    try:
        path = await asyncio.to_thread(_write_once, Path(database).parent, dump)
    except OSError as error:
        raise CannotRestoreError(
            f"The radio's network is damaged, and its memory cannot be saved beside {database}"
            f" ({error}). Nothing was changed"
        ) from error
    _LOGGER.warning("The radio's network is damaged. Its memory has been saved in %s", path)


def _write_once(folder: Path, dump: bytes) -> Path:
    """A host that fails to start tries again and again, which must not fill its disk."""
    for path in folder.glob("znp-damaged-nv-*.json"):
        with contextlib.suppress(OSError):
            if path.read_bytes() == dump:
                return path
    return files.write_new(folder / f"znp-damaged-nv-{datetime.now(UTC):%Y%m%d-%H%M%S}.json", dump)


def counter_margin(backup: NetworkBackup) -> int:
    """How many frames the radio may have sent since a backup. Home 1.2 loses the count."""
    age = max(time.time() - backup.backup_time.timestamp(), 0)
    room = max(MAX_COUNTER - backup.network_info.network_key.tx_counter, 0)
    return min(MARGIN + int(age * _FRAMES_PER_SECOND), _MAX_MARGIN, room)


async def with_surviving_devices(znp: Znp, backup: NetworkBackup) -> NetworkBackup:
    """Add the devices that joined after the backup, if the radio's tables still have them."""
    with contextlib.suppress(NvError):
        stored = await read_everything(znp)
        survivors = stored.devices()
        seed = (backup.network_info.stack_specific or {}).get("zstack", {}).get("tclk_seed")
        same_seed = survivors.stack_specific.get("zstack", {}).get("tclk_seed") == seed
        if same_seed and stored.identity.ieee == backup.node_info.ieee:
            fresh = backup.network_info.replace(
                children=survivors.children,
                nwk_addresses=survivors.nwk_addresses,
                key_table=survivors.key_table,
                stack_specific=survivors.stack_specific,
            )
            merged = stack_specific.with_devices_of(fresh, backup.network_info)
            return backup.replace(network_info=merged)
    return backup
