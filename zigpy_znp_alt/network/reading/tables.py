"""The devices that NV knows: their addresses, their link keys, and which are children.

Each table is read on its own, so a fault in one costs nothing that another holds.
"""

import dataclasses
from typing import NamedTuple

from zigpy.types import EUI64

from zigpy_znp_alt.link.masking import is_masked
from zigpy_znp_alt.mt.util import Relation
from zigpy_znp_alt.network.reading import damage
from zigpy_znp_alt.network.reading.cc2530 import rebuild_tables
from zigpy_znp_alt.network.reading.damage import Damage, Severity
from zigpy_znp_alt.network.reading.nv_contents import NvContents, NvReader
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.layout import Layout
from zigpy_znp_alt.nv.records import (
    NO_ADDRESS,
    WELL_KNOWN_LINK_KEY,
    AddressEntry,
    AddressUse,
    ApsKeyData,
    ApsLinkKeyEntry,
    ChildEntry,
    KeyAttribute,
    TclkEntry,
    derive_link_key,
    is_blank,
)

COUNT_SIZE = 2
"""Several tables that are one item start with a count of their used rows."""

EXTENDED_ROW_SIZE = 16
"""The size of a row of the device list on Z-Stack 3.x.0."""


@dataclasses.dataclass(frozen=True)
class LinkKey:
    """The key that a device uses. A default or unverified entry has the well-known key."""

    ieee: EUI64
    key: bytes = dataclasses.field(repr=False)
    tx_counter: int
    rx_counter: int
    attribute: KeyAttribute = KeyAttribute.VERIFIED
    key_type: int = 0
    shift: int = 0


class Child(NamedTuple):
    """A row of the device list, with the bytes whose meaning differs from chip to chip."""

    slot: int
    entry: ChildEntry
    row: bytes


@dataclasses.dataclass
class Tables:
    addresses: dict[int, AddressEntry] = dataclasses.field(default_factory=dict)
    """The used slots of the address manager."""
    children: dict[EUI64, Child] = dataclasses.field(default_factory=dict)
    tc_link_keys: dict[Address, LinkKey] = dataclasses.field(default_factory=dict)
    """From the trust centre's table, which derives keys from a seed or an install code."""
    aps_link_keys: dict[Address, LinkKey] = dataclasses.field(default_factory=dict)
    """From the APS key table, which stores keys whole."""
    orphaned_keys: list[ApsKeyData] = dataclasses.field(default_factory=list)
    damage: list[Damage] = dataclasses.field(default_factory=list)

    @property
    def keys(self) -> list[LinkKey]:
        return [*self.tc_link_keys.values(), *self.aps_link_keys.values()]

    def note(self, code: str, message: str) -> None:
        self.damage.append(Damage(Severity.HARMLESS, message, code))


def split(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data) - size + 1, size)]


def child_row_size(layout: Layout) -> int:
    """The size of a row where the device list is one item."""
    return 11 if layout.aligned else 8


def address_rows(contents: NvContents) -> list[bytes | None]:
    """Each slot of the address manager; None where it is unreadable."""
    size = AddressEntry.size(aligned=contents.layout.aligned)
    if contents.layout.extended:
        rows = (contents.get(slot) or b"" for slot in contents.slots(Table.ADDRMGR))
        return [row[:size] if len(row) >= size else None for row in rows]
    if data := contents.get(Item.ADDRMGR):
        return [*split(data, size)]
    return [None] * (contents.size(Item.ADDRMGR) // size)


def _has_swapped_addresses(entry: AddressEntry) -> bool:
    """Whether a child was added with its two addresses swapped, which gives a group address."""
    return entry.use == AddressUse.CHILD and bool(entry.ieee[7] & 1)


async def fetch_tables(reader: NvReader, *, whole: bool) -> None:
    """Read the tables. Unless `whole`, the device list is read only as far as it has children."""
    contents, layout = reader.contents, reader.contents.layout
    await reader.fetch_table(Table.ADDRMGR)
    if layout.zigbee_3:
        await reader.fetch(Item.APS_LINK_KEY_TABLE)
        await reader.fetch_table(Table.APS_KEY_DATA_TABLE)
        await reader.fetch_table(Table.TCLK_TABLE)
        for slot in contents.slots(Table.TCLK_TABLE):
            if code := install_code_slot(layout, contents.record(TclkEntry, slot)):
                await reader.fetch(code)
    if contents.tail(Item.ADDRMGR):
        await reader.fetch(Item.DEVICE_LIST)
        keyed = (contents.record(TclkEntry, slot) for slot in contents.slots(Table.TCLK_TABLE))
        await reader.fetch_lookups(one.ieee for one in keyed if one and not is_blank(one.ieee))

    found = Tables()
    _parse_addresses(contents, found)
    entries = found.addresses.items()
    awaited = {
        i
        for i, entry in entries
        if AddressUse.CHILD in entry.use and not _has_swapped_addresses(entry)
    }

    def all_seen(slot: Address) -> bool:
        if child := contents.record(ChildEntry, slot):
            awaited.discard(child.address_index)
        return not awaited

    if whole or awaited:
        await reader.fetch_table(Table.DEVICE_LIST, until=None if whole else all_seen)


def install_code_slot(layout: Layout, entry: TclkEntry | None) -> Address | None:
    """The item with the key of an entry that was made from an install code."""
    if not entry or is_blank(entry.ieee) or entry.attribute != KeyAttribute.PROVISIONAL:
        return None
    table_id, subs = layout.sub_ids(Table.TCLK_IC_TABLE)
    return Address(table_id, subs[entry.shift]) if entry.shift < len(subs) else None


def parse_tables(contents: NvContents, seed: bytes | None) -> Tables:
    found = Tables()
    if contents.tables_hidden:
        return found
    rebuilt = rebuild_tables(contents)
    contents = contents.updated(rebuilt.items)
    expected = [Table.ADDRMGR]
    if contents.layout.zigbee_3:
        expected += [Table.TCLK_TABLE, Table.APS_KEY_DATA_TABLE]
    for table in expected:
        found.damage += damage.unread(contents, slots := contents.slots(table))
        if not slots:
            found.damage.append(Damage(Severity.LOST, f"The NV table {table.name} is missing"))
    _parse_addresses(contents, found)
    _parse_children(contents, found)
    if contents.layout.zigbee_3:
        _parse_tc_link_keys(contents, found, seed)
        _parse_aps_link_keys(contents, found)
    if rebuilt.items:  # An entry that seems to be missing may be in the part that was not read.
        certain = [one for one in found.damage if one.code != "orphaned-entry"]
        found.damage = certain + rebuilt.missing
    return found


def _parse_addresses(contents: NvContents, found: Tables) -> None:
    layout, seen = contents.layout, set()
    size = AddressEntry.size(aligned=layout.aligned)
    if layout.extended:
        for slot in contents.slots(Table.ADDRMGR):
            found.damage += damage.wrong_size(contents, slot, size)
    elif contents.size(Item.ADDRMGR) % size:
        found.note(
            "firmware-leftovers",
            "The address table ends in half an entry, as if left by another firmware",
        )
    for index, row in enumerate(address_rows(contents)):
        if row is None or not row[0] or is_blank(row[-8:]):
            continue
        entry = found.addresses[index] = AddressEntry.load(row, aligned=layout.aligned)
        if _has_swapped_addresses(entry) or row[0] > 0x0F:
            found.note("garbled-address", f"Address entry {index} ({entry.ieee}) looks garbled")
        if entry.ieee in seen:
            found.note("duplicate-address", f"Address entry {index} repeats {entry.ieee}")
        seen.add(entry.ieee)


def _parse_children(contents: NvContents, found: Tables) -> None:
    # The address table names the children too, so an unreadable device list loses only whether each
    # is a router or an end device.
    for fault in damage.unread(contents, contents.slots(Table.DEVICE_LIST)):
        if fault.severity == Severity.LOST:
            found.damage.append(fault._replace(severity=Severity.HARMLESS))
    if contents.layout.extended:
        rows = [contents.get(slot) or b"" for slot in contents.slots(Table.DEVICE_LIST)]
    else:
        data, size = contents.get(Item.DEVICE_LIST) or b"", child_row_size(contents.layout)
        if (len(data) - COUNT_SIZE) % size:
            return
        rows = split(data[COUNT_SIZE:], size)[: int.from_bytes(data[:COUNT_SIZE], "little")]
    for slot, row in enumerate(rows):
        if len(row) < ChildEntry.size(aligned=False):
            continue
        child = ChildEntry.decode(row)
        if child.relation == Relation.UNUSED or child.nwk >= NO_ADDRESS:
            continue
        owner = found.addresses.get(child.address_index)
        if owner and owner.nwk == child.nwk:
            found.children[owner.ieee] = Child(slot, child, row)
        else:
            found.note(
                "orphaned-entry", f"Child 0x{child.nwk:04X} has no entry in the address table"
            )


def _parse_tc_link_keys(contents: NvContents, found: Tables, seed: bytes | None) -> None:
    size = TclkEntry.size(aligned=contents.layout.aligned)
    pad = size - TclkEntry.size(aligned=False)
    addressed = {entry.ieee for entry in found.addresses.values()}
    for slot in contents.slots(Table.TCLK_TABLE):
        found.damage += damage.wrong_size(contents, slot, size, pad)
        if is_blank((contents.get(slot) or b"")[8:16]):
            continue
        if not (entry := contents.record(TclkEntry, slot)):
            continue
        key: bytes | None = WELL_KNOWN_LINK_KEY
        if entry.attribute == KeyAttribute.PROVISIONAL:
            if not entry.shift:  # Newer builds keep the install code's index in the padding.
                found.damage += damage.wrong_size(contents, slot, size)
            code = install_code_slot(contents.layout, entry)
            found.damage += damage.unread(contents, [code] if code else [])
            key = (contents.get(code) or b"")[:16] if code else None
        elif entry.attribute not in (KeyAttribute.DEFAULT, KeyAttribute.UNVERIFIED):
            key = seed and derive_link_key(seed, entry.ieee, entry.shift)
            if entry.attribute != KeyAttribute.VERIFIED:
                found.note(
                    "link-key-damaged", f"The link key of {entry.ieee} has an unknown attribute"
                )
                entry = entry.replace(attribute=KeyAttribute.VERIFIED)
            if seed and is_blank(seed):
                found.note("link-key-damaged", f"The link key of {entry.ieee} has a blank seed")
            if entry.ieee not in addressed:
                found.note(
                    "orphaned-entry",
                    f"{entry.ieee} has a link key, but no entry in the address table",
                )
        if key and len(key) == 16 and any(key):
            found.tc_link_keys[slot] = LinkKey(key=key, **entry.as_dict())
        else:
            found.note(
                "link-key-damaged", f"{entry.ieee} has a link key entry, but the key for it is gone"
            )


def _parse_aps_link_keys(contents: NvContents, found: Tables) -> None:
    aligned = contents.layout.aligned
    found.damage += damage.unread(contents, [Item.APS_LINK_KEY_TABLE.address])
    data = contents.get(Item.APS_LINK_KEY_TABLE) or b""
    data += b"\xff" * aligned  # The last row may lack its padding.
    # With any count but 0 the firmware loads every row.
    rows = split(data[COUNT_SIZE:], ApsLinkKeyEntry.size(aligned=aligned)) if any(data[:2]) else []
    links = (ApsLinkKeyEntry.load(row, aligned=aligned) for row in rows)
    owners = {
        link.key_id: found.addresses.get(link.address_index)
        for link in links
        if link.authenticated == 1 and link.address_index < NO_ADDRESS
    }
    for slot in contents.slots(Table.APS_KEY_DATA_TABLE):
        found.damage += damage.wrong_size(contents, slot, ApsKeyData.size(aligned=aligned))
        stored = contents.record(ApsKeyData, slot)
        if not stored or is_blank(stored.key):
            if stored and slot.sub in owners:
                found.note(
                    "link-key-damaged", "The link key table names a stored key that is blank"
                )
        elif owner := owners.get(slot.sub):
            found.aps_link_keys[slot] = LinkKey(ieee=owner.ieee, **stored.as_dict())
        elif not is_masked(stored.key):  # A capture masks the empty slots too.
            found.orphaned_keys.append(stored)
            found.note("orphaned-entry", "A stored link key belongs to no known device")
