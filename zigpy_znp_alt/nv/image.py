"""Writing a dump back to a radio. `read_image`, which makes one, is exported from here too.

Only what differs is written. The NIB, which says which network the radio is on, is blanked first
and written last, so a cut leaves the old network, the new one or none. A frame counter that is
ahead of the dump's is kept. A network counter that is behind gets the dump's plus 10,000, and a
link key's gets 2500 more. After a failure or a reboot midway, the old items are put back.
"""

from collections.abc import Callable

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import (
    NvBlockedError,
    NvError,
    UnsupportedError,
    ZnpError,
)
from zigpy_znp_alt.nv.access import Nv, Progress, describe, ignore_progress
from zigpy_znp_alt.nv.changes import Changes, Step, plan_changes
from zigpy_znp_alt.nv.dump import Image
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.nv.reading import Reading, read_image
from zigpy_znp_alt.tasks import finish

__all__ = ["Reading", "plan_image", "read_image", "write_image"]


def plan_image(znp: Znp, reading: Reading, dump: Image) -> Changes:
    """What `write_image` would do to the radio that gave this reading."""
    if znp.firmware.has_extended_tables and not znp.firmware.has_extended_nv:
        raise UnsupportedError("Stock Z-Stack 3.x.0 gives no access to its tables")
    # An item that is too long to read is taken as all FF. That differs from every real table, so
    # the item is checked for its size and then written.
    unknown = {address: b"\xff" * size for address, size in reading.too_long.items()}
    changes = plan_changes(reading.image | unknown, dump, znp.firmware)
    if failed := [address for address in reading.gaps if address not in unknown]:
        changes.notes.append(
            f"{describe(failed[0])} cannot be read, so the frame counters may not all be checked"
        )
    if unknown:
        changes.notes.append(
            f"This CC2530 cannot send {describe(min(unknown))} whole, so only its end is read back,"
            " and the old items cannot be put back after a failure"
        )
    return changes


async def _apply(nv: Nv, steps: list[Step], report: Callable[[], None]) -> None:
    for address, value in steps:
        await (nv.delete(address) if value is None else nv.write(address, value))
        try:
            kept = await nv.holds(address, value)
        except NvBlockedError:
            kept = True
        if not kept:
            raise NvError(f"NV item {describe(address)} does not read back as it was written")
        report()


async def _carry_out(znp: Znp, changes: Changes, progress: Progress) -> None:
    steps = changes.close + changes.body + changes.open
    nv, numbers = Nv(znp), iter(range(1, len(steps) + 1))

    def report() -> None:
        progress("writing", next(numbers), len(steps))

    await _apply(nv, changes.close + changes.body, report)
    # Z-Stack 3 loads the link keys' counters at boot, and a cut may prevent the last reset.
    if changes.open and nv.layout.zigbee_3:
        await znp.reset()
    await _apply(nv, changes.open, report)
    await znp.reset()


async def write_image(znp: Znp, dump: Image, *, progress: Progress | None = None) -> Changes:
    """Give the radio a dump's items, and leave its stack held.

    A dump that does not suit the radio is refused before anything is changed. Wherever this is
    cut short, the radio holds its old network, the dump's, or none. Once the writes have begun,
    a cancellation waits for their end.
    """
    report = progress or ignore_progress
    planned = plan_image(znp, await read_image(znp, progress=progress), dump)
    if not planned.items:
        return planned
    # A running stack would overwrite the tables from its memory. Let it save them, and stop it.
    await znp.wait_until_saved()
    await _apply(Nv(znp), [(Item.STARTUP_OPTION.address, b"\x00")], lambda: None)
    await znp.reset()
    before = await read_image(znp, progress=progress)
    changes = plan_image(znp, before, dump)
    await finish(_commit(znp, before, changes, report))
    return changes


async def _commit(znp: Znp, before: Reading, changes: Changes, progress: Progress) -> None:
    try:
        await _carry_out(znp, changes, progress)
    except ZnpError as error:
        if not znp.connected:
            raise
        raise NvError(f"{error}. {await _roll_back(znp, before, progress)}") from error


async def _roll_back(znp: Znp, before: Reading, progress: Progress) -> str:
    """Put the old items back, and say how that went."""
    try:
        now = await read_image(znp, progress=progress)
        await _carry_out(znp, plan_image(znp, now, before.dump), progress)
    except ZnpError:
        return "Its old items could not be put back either, so it may hold no network now"
    return "Its old items are in place"
