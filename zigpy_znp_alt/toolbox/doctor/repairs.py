"""The writes that mend a stored network. No I/O.

Each is an improvement by itself, so any of them may be the last before a power cut. None removes a
key, a child or a network, and none lowers a counter.

A start-up option, flag or logical type that would erase the network is corrected, and the missing
mark of a radio that is set up is written. Neither needs a reset. The other repairs do: a blank key
is put back from its copy, a frame counter is raised to its own copy and never to a backup's, a
garbled address is freed unless a child or a link key has it, and free address slots get this
firmware's pattern.
"""

from collections.abc import Iterator
from typing import NamedTuple

from zigpy_znp_alt.mt import zdo
from zigpy_znp_alt.network.reading.damage import Severity
from zigpy_znp_alt.network.reading.identity import Holds
from zigpy_znp_alt.network.reading.stored_network import StoredNetwork
from zigpy_znp_alt.network.reading.tables import address_rows
from zigpy_znp_alt.network.restoring import formation
from zigpy_znp_alt.nv.dump import Image
from zigpy_znp_alt.nv.items import Item, Table
from zigpy_znp_alt.nv.records import AddressEntry, AddressUse
from zigpy_znp_alt.toolbox.doctor import checks

_CONFIGURED = b"\x55"
_FLAG = Item.BDBNODEISONANETWORK.address


class Repairs(NamedTuple):
    at_once: Image
    """What a running stack does not write over. These come first, and make a reset safe."""
    when_held: Image


def plan_repairs(stored: StoredNetwork, live: zdo.ExtNwkInfoReply | None) -> Repairs:
    identity, contents = stored.identity, stored.contents
    if identity.holds != Holds.NETWORK or not identity.nib or identity.nib.nwk:
        return Repairs({}, {})
    rest = dict(identity.repairs)
    first = (Item.STARTUP_OPTION.address, Item.LOGICAL_TYPE.address)
    at_once = {address: rest.pop(address) for address in first if address in rest}
    if not contents.size(contents.layout.marker):
        at_once[contents.layout.marker.address] = _CONFIGURED
    # The on-a-network flag is written last. Once it is set, a frame counter that is behind its
    # copy would no longer be noticed.
    if flag := rest.pop(_FLAG, None):
        (rest if rest else at_once)[_FLAG] = flag
    if _has_loss(stored):
        # The start-up option may be the only sign that data was lost. It is then left as it is,
        # and the restore that the radio needs will clear it.
        hides_loss = not _has_loss(StoredNetwork.parse(contents.updated(at_once)))
        return Repairs({} if hides_loss else at_once, {})
    # Only a network that is sure to start again may be stopped.
    return Repairs(
        at_once, {} if checks.is_unsaved(stored, live) else rest | _free_addresses(stored)
    )


def _has_loss(stored: StoredNetwork) -> bool:
    return any(damage.severity == Severity.LOST for damage in stored.damage)


def _stray_addresses(stored: StoredNetwork) -> Iterator[int]:
    """The garbled entries that nothing refers to. A real device may have a group's address bit."""
    contents, tables = stored.contents, stored.tables
    if not stored.complete or contents.unread.keys() & contents.slots(Table.DEVICE_LIST):
        return
    known = {*tables.children, *(key.ieee for key in tables.keys)}
    for index, entry in tables.addresses.items():
        if entry.use == AddressUse.CHILD and entry.ieee[7] & 1 and entry.ieee not in known:
            yield index


def _free_addresses(stored: StoredNetwork) -> Image:
    contents, layout = stored.contents, stored.contents.layout
    slots = {*_stray_addresses(stored), *checks.unusable_addresses(contents)}
    if not slots or formation.foreign_tables(contents) or contents.tail(Item.ADDRMGR):
        return {}
    free = b"\xff" * AddressEntry.size(aligned=layout.aligned)
    if layout.extended:
        return {layout.address(Table.ADDRMGR, index): free for index in sorted(slots)}
    # A power cut may leave a row half written. That is safe, as its first byte alone frees it.
    rows = enumerate(address_rows(contents))
    table = b"".join(b"\x00" + free[1:] if index in slots else row or b"" for index, row in rows)
    return {Item.ADDRMGR.address: table}
