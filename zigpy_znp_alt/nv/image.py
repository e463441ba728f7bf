"""Reading all of a radio's NV, and writing a dump back."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import (
    CannotRestoreError,
    NvBlockedError,
    NvError,
    RadioTimeoutError,
    UnsupportedError,
)
from zigpy_znp_alt.nv.access import Nv, describe
from zigpy_znp_alt.nv.changes import TABLES, Changes, Step, plan_changes
from zigpy_znp_alt.nv.dump import RANGES, Image
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.tasks import finish

Progress = Callable[[str, int, int], None]

# Every id below the first table is tried, named or not. The old poll rate is only an alias.
_SINGLE_ITEMS = sorted(
    {*range(1, Item.TCLK_SEED), *Item}
    - {sub for start, end in RANGES.items() for sub in range(start, end + 1)}
    - {Item.POLL_RATE_OLD16}
)
# What builds without the key management option refuse to read.
_KEYS = {
    Item.NWK_ACTIVE_KEY_INFO,
    Item.NWK_ALTERN_KEY_INFO,
    Item.PRECFGKEY,
    *range(Item.TCLK_SEED, Item.LEGACY_APS_LINK_KEY_DATA_END + 1),
}
_CERTIFICATES = range(Item.IMPLICIT_CERTIFICATE, Item.CA_PUBLIC_KEY + 1)


@dataclass
class Reading:
    """All that a radio showed of its NV."""

    image: Image = field(default_factory=dict, repr=False)
    hidden: list[str] = field(default_factory=list)
    """The names of the items that this firmware never shows."""
    failed: list[str] = field(default_factory=list)
    """The names of those that should be readable and are not."""


def _ignore(stage: str, done: int, total: int) -> None:
    pass


async def _read_item(znp: Znp, address: Address, reading: Reading) -> bool:
    """False if the item does not exist."""
    nv, firmware = Nv(znp), znp.firmware
    try:
        if (value := await nv.read(address)) is None:
            return False
        reading.image[address] = value
    except (NvError, RadioTimeoutError) as error:
        # Some links lose only long replies. If this short one is lost too, the radio is gone.
        await nv.length(address)
        hides = firmware.build is None or not firmware.is_zigbee_3
        secret = address.sub in _CERTIFICATES or (hides and address.sub in _KEYS)
        by_design = secret and isinstance(error, NvBlockedError)
        (reading.hidden if by_design else reading.failed).append(describe(address))
    return True


async def read_image(znp: Znp, *, progress: Progress | None = None) -> Reading:
    """Read every item, and note those that cannot be read. A running network runs on."""
    firmware, layout = znp.firmware, Nv(znp).layout
    if not firmware.can_run_zigpy:
        raise UnsupportedError(
            f"{firmware.name} shows only its configuration items; `nv get` lists them"
        )
    runs = [(Table.LEGACY, range(sub, sub + 1)) for sub in _SINGLE_ITEMS]
    runs += [(Table.LEGACY, range(start, end + 1)) for start, end in RANGES.items()]
    reading = Reading()
    if layout.extended and firmware.has_extended_nv:
        runs += map(layout.sub_ids, TABLES)
    elif layout.extended:
        reading.hidden += (table.name for table in TABLES)

    # No command tells the size of a table, so progress goes by what is usual.
    usual = len(runs) + (520 if layout.extended else 210 if layout.aligned else 45)
    report, done = progress or _ignore, 0
    for table, subs in runs:
        for sub in subs:
            report("reading", done := done + 1, usual := max(usual, done + 1))
            if not await _read_item(znp, Address(table, sub), reading):
                break
    report("reading", usual, usual)
    return reading


def plan_image(znp: Znp, reading: Reading, dump: Image) -> Changes:
    """What `write_image` would do to the radio that gave this reading."""
    if znp.firmware.has_extended_tables and not znp.firmware.has_extended_nv:
        raise UnsupportedError("Stock Z-Stack 3.x.0 gives no access to its tables")
    changes = plan_changes(reading.image, dump, znp.firmware)
    if reading.failed:
        changes.notes.append(
            f"{reading.failed[0]} cannot be read, so the frame counters may not all be checked"
        )
    return changes


async def _apply(nv: Nv, steps: list[Step], report: Callable[[], None]) -> None:
    for address, value in steps:
        await (nv.delete(address) if value is None else nv.write(address, value))
        try:
            stored = await nv.read(address)
        except NvBlockedError:
            stored = value
        if stored != value:
            raise NvError(f"NV item {describe(address)} does not read back as it was written")
        report()


async def _carry_out(znp: Znp, changes: Changes, progress: Progress) -> None:
    steps = changes.close + changes.body + changes.open
    numbers = iter(range(1, len(steps) + 1))
    await _apply(Nv(znp), steps, lambda: progress("writing", next(numbers), len(steps)))


async def write_image(znp: Znp, dump: Image, *, progress: Progress | None = None) -> Changes:
    """Give the radio a dump's items, and leave its stack held.

    A dump that does not suit the radio is refused before anything is changed. Wherever this is
    cut short, the radio holds its old network, the dump's, or none. Once the writes have begun,
    a cancellation waits for their end.
    """
    report = progress or _ignore
    planned = plan_image(znp, await read_image(znp, progress=progress), dump)
    if not planned.items:
        return planned
    # A running stack would overwrite the tables from its memory. Let it save them, and stop it.
    await asyncio.sleep(znp.firmware.nv_save_delay)
    await _apply(Nv(znp), [(Item.STARTUP_OPTION.address, b"\x00")], lambda: None)
    await znp.reset()
    before = await read_image(znp, progress=progress)
    changes = plan_image(znp, before, dump)
    await finish(_commit(znp, before, changes, report))
    return changes


async def _commit(znp: Znp, before: Reading, changes: Changes, progress: Progress) -> None:
    try:
        await _carry_out(znp, changes, progress)
    except NvError as error:
        raise NvError(f"{error}. {await _roll_back(znp, before, progress)}") from error
    await znp.reset()


async def _roll_back(znp: Znp, before: Reading, progress: Progress) -> str:
    """Put the old items back, and say how that went."""
    try:
        now = await read_image(znp, progress=progress)
        await _carry_out(znp, plan_image(znp, now, before.image), progress)
    except (NvError, CannotRestoreError):
        return "Its old items could not be put back either, so it may hold no network now"
    await znp.reset()
    return "Its old items are in place"
