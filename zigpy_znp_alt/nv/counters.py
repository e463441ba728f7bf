"""Keeping frame counters from going back when one NV image replaces another.

Devices drop every frame whose counter is not above the last one that they saw.
"""

from typing import TypeVar

from zigpy_znp_alt.nv.dump import Image
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.layout import Layout
from zigpy_znp_alt.nv.records import ApsKeyData, Nib, NwkKey, SecurityMaterial, Struct, TclkEntry

S = TypeVar("S", bound=Struct)

MARGIN = 10_000
"""What a restore adds, as zigpy does, for the frames that were sent after a file was made."""

MATERIAL = Table.NWK_SEC_MATERIAL_TABLE

_KEEPSAKES = 4
_HIGHEST = 0xFFFFFFFF
_ANY_NETWORK = b"\xff" * 8


def with_margin(counter: int) -> int:
    """A counter plus the margin, but with at least half of what is left of its range to spare."""
    return counter + min(MARGIN, (_HIGHEST - counter) // 2)


def slots(image: Image, layout: Layout, table: Table) -> list[Address]:
    """The items of a table that an image has."""
    home, subs = layout.sub_ids(table)
    return sorted(address for address in image if address.table == home and address.sub in subs)


def record(kind: type[S], image: Image, layout: Layout, address: Address) -> S | None:
    """An item, if it is there and has the right size."""
    data = image.get(address, b"")
    fits = len(data) == kind.size(aligned=layout.aligned)
    return kind.load(data, aligned=layout.aligned) if fits else None


def formed_nib(image: Image, layout: Layout) -> Nib | None:
    nib = record(Nib, image, layout, Item.NIB.address)
    return nib if nib and nib.key_loaded and 11 <= nib.channel <= 26 else None


def _records(kind: type[S], image: Image, layout: Layout, table: Table) -> dict[Address, S]:
    found = {slot: record(kind, image, layout, slot) for slot in slots(image, layout, table)}
    return {slot: entry for slot, entry in found.items() if entry}


def _next(radio: int, dump: int) -> int:
    """A radio that has kept up needs no margin: it adds its own at each start."""
    return radio if radio >= dump else with_margin(dump)


def _in_force(table: dict[Address, SecurityMaterial], nib: Nib) -> Address:
    own = (slot for slot, entry in table.items() if entry.extended_pan_id == nib.extended_pan_id)
    return next(own, max(table))


def _home_counter(radio: Image, dump: Image, layout: Layout) -> dict[Address, Struct]:
    old, new = (record(NwkKey, image, layout, Item.NWKKEY.address) for image in (radio, dump))
    if not new:
        return {}
    reached = [old.frame_counter if old else 0]
    if nib := formed_nib(dump, layout):
        notes = _records(SecurityMaterial, radio, layout, MATERIAL).values()
        reached += (
            one.frame_counter for one in notes if one.extended_pan_id == nib.extended_pan_id
        )
    counter = (_next if nib else max)(max(reached), new.frame_counter)
    return {Item.NWKKEY.address: new.replace(frame_counter=counter)}


def keepsake(radio: Image, layout: Layout) -> Image:
    """What to write so that Home 1.2, which zeroes it at a boot with no network, keeps a counter.

    It goes where Z-Stack 3 would have it, which is also where a network's restore looks.
    """
    nib, key = formed_nib(radio, layout), record(NwkKey, radio, layout, Item.NWKKEY.address)
    if layout.zigbee_3 or not nib or not key:
        return {}
    notes = _records(SecurityMaterial, radio, layout, MATERIAL)
    places = [slot for slot, one in notes.items() if one.extended_pan_id == nib.extended_pan_id]
    counter = max([key.frame_counter, *(notes[slot].frame_counter for slot in places)])
    if len(notes) < _KEEPSAKES:
        places.append(layout.address(MATERIAL, len(notes)))
    places += sorted(notes, key=lambda slot: notes[slot].frame_counter)
    note = SecurityMaterial(frame_counter=counter, extended_pan_id=nib.extended_pan_id)
    return {places[0]: note.encode()}


def _network_counters(radio: Image, dump: Image, layout: Layout) -> dict[Address, Struct]:
    if not layout.zigbee_3:
        return _home_counter(radio, dump, layout)
    nib = formed_nib(dump, layout)
    ours = _records(SecurityMaterial, radio, layout, MATERIAL)
    theirs = _records(SecurityMaterial, dump, layout, MATERIAL)
    merged = ours | theirs
    # The counters of the radio's other networks stay, as far as there is room.
    for slot, entry in ours.items():
        same = [s for s in merged if merged[s].extended_pan_id == entry.extended_pan_id]
        free = [s for s in (slot, *merged) if not any(merged[s].encode())]
        if bytes(entry.extended_pan_id) == _ANY_NETWORK:
            free = [s for s in free if s == slot]
        for place in (same or free)[:1]:
            merged[place] = max(merged[place], entry, key=lambda each: each.frame_counter)
    if nib and theirs:
        reached = ours[_in_force(ours, nib)].frame_counter if ours else 0
        counter = _next(reached, theirs[_in_force(theirs, nib)].frame_counter)
        slot = _in_force(merged, nib)
        merged[slot] = merged[slot].replace(frame_counter=counter)
    return dict(merged)


def _link_counters(radio: Image, dump: Image, layout: Layout) -> Image:
    raised = {}
    tables = (TclkEntry, Table.TCLK_TABLE, "ieee"), (ApsKeyData, Table.APS_KEY_DATA_TABLE, "key")
    for kind, table, owner in tables:
        ours = {slot: e.as_dict() for slot, e in _records(kind, radio, layout, table).items()}
        reached = {bytes(fields[owner]): fields["tx_counter"] for fields in ours.values()}
        for slot, entry in _records(kind, dump, layout, table).items():
            fields = entry.as_dict()
            counter = max(fields["tx_counter"], reached.get(bytes(fields[owner]), 0))
            if slot in ours and not any(fields[owner]) and not any(ours[slot][owner]):
                raised[slot] = radio[slot]  # Both are empty; on Z-Stack 3.0.x even those count up.
            elif counter != fields["tx_counter"]:
                raised[slot] = entry.replace(tx_counter=counter).store(aligned=layout.aligned)
    return raised


def carry_over(radio: Image, dump: Image, layout: Layout) -> Image:
    """The dump, with no outgoing counter below the radio's."""
    raised = {
        address: entry.store(aligned=layout.aligned)
        for address, entry in _network_counters(radio, dump, layout).items()
    }
    return dump | raised | _link_counters(radio, dump, layout)
