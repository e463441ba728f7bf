"""What is wrong with a stored network."""

import enum
from collections.abc import Iterable
from typing import NamedTuple

from zigpy_znp_alt.network.snapshot import Snapshot
from zigpy_znp_alt.nv.access import describe
from zigpy_znp_alt.nv.items import Address


class Severity(enum.Enum):
    SURVIVED = "survived"
    """Something is wrong, but a backup has all that the radio has."""
    HIDDEN = "hidden"
    """The firmware never shows this part, so a backup lacks it."""
    LOST = "lost"
    """This part should be readable and is not, so a backup lacks it."""


class Damage(NamedTuple):
    severity: Severity
    message: str
    code: str = "nv-damage"
    """What kind it is, as `doctor` reports one that was survived."""


def unread(snapshot: Snapshot, addresses: Iterable[Address]) -> list[Damage]:
    """One report for those of the items that the firmware hides, one for those that failed."""
    found = [address for address in addresses if address in snapshot.unread]
    damage = []
    for severity, verb in ((Severity.HIDDEN, "hides"), (Severity.LOST, "cannot read")):
        hidden = severity == Severity.HIDDEN
        if group := [address for address in found if snapshot.unread[address].hidden == hidden]:
            more = f" and {len(group) - 1} more" if len(group) > 1 else ""
            damage.append(Damage(severity, f"The radio {verb} NV item {describe(group[0])}{more}"))
    return damage


def misfit(snapshot: Snapshot, address: Address, size: int) -> list[Damage]:
    """A report if an item has another size than it should."""
    found = len(snapshot.get(address) or b"")
    if found in (0, size):
        return []
    message = (
        f"NV item {describe(address)} has {found} bytes in place of {size},"
        " as if left by another firmware"
    )
    return [
        Damage(Severity.SURVIVED if found > size else Severity.LOST, message, "firmware-leftovers")
    ]
