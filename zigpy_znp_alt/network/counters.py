"""Frame counters, which must never go back: devices drop what they take for a replay."""

import dataclasses

from zigpy.types import ExtendedPanId

from zigpy_znp_alt.network.identity import ANY_NETWORK, MATERIAL, PLACEHOLDER, Holds, counters
from zigpy_znp_alt.network.snapshot import Snapshot
from zigpy_znp_alt.network.stored import Stored
from zigpy_znp_alt.network.tables import LinkKey
from zigpy_znp_alt.network.wanted import MAX_COUNTER, Wanted
from zigpy_znp_alt.nv.dump import Image
from zigpy_znp_alt.nv.items import Address, Item
from zigpy_znp_alt.nv.records import NwkKey, SecurityMaterial

LINK_MARGIN = 2500
"""Is added to a link key's outgoing counter, for the frames sent since the backup."""

# What zigpy has added to the network counter of a backup by the time that it gets here.
_ZIGPY_MARGIN = 10_000
_MEMORY_SLOTS = 4


def last_used(held: Stored, wanted: Wanted) -> int:
    """The highest network counter that this radio has saved for this network, now or before.

    It needs no margin: a start adds more than NV can lag.
    """
    saved = counters(held.snapshot).values()
    found = [one.frame_counter for one in saved if one.extended_pan_id == wanted.extended_pan_id]
    if not found and not wanted.fresh:
        shared = (one.frame_counter for one in saved if one.extended_pan_id == ANY_NETWORK)
        found = [counter for counter in shared if counter <= MAX_COUNTER]
    # Devices know a counter by its key, whatever the network is called.
    identity, copy = held.identity, held.snapshot.record(NwkKey, Item.NWKKEY)
    same_key = identity.key and identity.key.key == wanted.key.key
    if same_key or (identity.nib and identity.nib.extended_pan_id == wanted.extended_pan_id):
        found.append(identity.frame_counter)
    if copy and copy.key == wanted.key.key and identity.holds != Holds.NETWORK:
        found.append(copy.frame_counter)
    return max(found, default=0)


def advance(keys: list[LinkKey], held: Stored, wanted: Wanted) -> list[LinkKey]:
    """The keys with counters that no device has seen yet."""
    # Each frame under a link key was also a network frame, which bounds how many went out.
    used = last_used(held, wanted)
    since = max(used + _ZIGPY_MARGIN - wanted.frame_counter, 0) if used else 0
    known = {(key.ieee, key.key): key for key in held.tables.keys}
    advanced = []
    for key in keys:
        tx, rx = key.tx_counter + LINK_MARGIN, key.rx_counter
        if own := known.get((key.ieee, key.key)):
            tx = own.tx_counter if own.tx_counter >= key.tx_counter else tx
            rx = max(rx, own.rx_counter)
        else:
            tx += since
        tx = min(tx, max(key.tx_counter, own.tx_counter if own else 0, MAX_COUNTER))
        advanced.append(dataclasses.replace(key, tx_counter=tx, rx_counter=rx))
    return advanced


def slot_for(snapshot: Snapshot, network: ExtendedPanId, *, keep: object = None) -> Address:
    """The network's own slot, or a free one, or else that of the least used other network."""
    saved, slots = counters(snapshot), snapshot.slots(MATERIAL)
    if not slots or (not snapshot.layout.zigbee_3 and len(slots) < _MEMORY_SLOTS):
        slots.append(snapshot.layout.address(MATERIAL, len(slots)))

    def worth(slot: Address) -> tuple[int, int]:
        if not (one := saved.get(slot)):
            return 1, 0
        if one.extended_pan_id == network:
            return 0, 0
        if one.extended_pan_id == PLACEHOLDER or not one.frame_counter:
            return 1, 0
        return 3 if one.extended_pan_id == keep else 2, one.frame_counter

    return min(slots, key=worth)


def memory_of(held: Stored) -> Image:
    """What to write so that the counter outlives the network.

    Z-Stack 3 sees to that itself. Z-Stack Home 1.2 zeroes its only counter when it boots without a
    network, so it is given the table that its successor has.
    """
    nib, counter = held.identity.nib, held.identity.frame_counter
    if held.snapshot.layout.zigbee_3 or not nib or not counter:
        return {}
    slot = slot_for(held.snapshot, nib.extended_pan_id)
    material = SecurityMaterial(frame_counter=counter, extended_pan_id=nib.extended_pan_id)
    return {slot: material.encode()}
