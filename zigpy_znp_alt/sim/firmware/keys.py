"""The network keys and the outgoing frame counter in NV."""

from typing import TYPE_CHECKING

import zigpy.types as t

from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.records import KeyDescriptor, NwkKey, SecurityMaterial
from zigpy_znp_alt.sim.firmware.factory import ANYBODY, NOBODY
from zigpy_znp_alt.sim.mesh import Network, NetworkKey

if TYPE_CHECKING:
    from zigpy_znp_alt.sim.firmware.chip import Chip

_RESTORE_JUMP = 1250


def load_key(chip: "Chip", item: Item) -> NetworkKey:
    descriptor = chip.flash.load(KeyDescriptor, item)
    return NetworkKey(descriptor.key, descriptor.sequence)


def save_keys(chip: "Chip", network: Network, counter: int) -> None:
    active, alternate = network.key, network.alternate_key
    for item, key in (Item.NWK_ACTIVE_KEY_INFO, active), (Item.NWK_ALTERN_KEY_INFO, alternate):
        if key:
            chip.flash.store(item, KeyDescriptor(sequence=key.sequence, key=key.key))
    _save_copy(chip, active, counter)


def _save_copy(chip: "Chip", key: NetworkKey, counter: int) -> None:
    copy = NwkKey(sequence=key.sequence, key=key.key, frame_counter=counter % 2**32)
    chip.flash.store(Item.NWKKEY, copy)


def _materials(chip: "Chip") -> dict[Address, SecurityMaterial]:
    slots = chip.flash.slots(Table.NWK_SEC_MATERIAL_TABLE, chip.profile.counter_slots)
    return {slot: chip.flash.load(SecurityMaterial, slot) for slot in slots}


def _slot(chip: "Chip", extended_pan_id: t.EUI64) -> tuple[Address, SecurityMaterial]:
    """The network's own slot, or else the last, which serves any network."""
    materials = _materials(chip)
    own = (pair for pair in materials.items() if pair[1].extended_pan_id == extended_pan_id)
    slot, material = materials.popitem() if (found := next(own, None)) is None else found
    return slot, material if found else material.replace(extended_pan_id=t.ExtendedPanId(ANYBODY))


def save_counter(chip: "Chip", network: Network | None, counter: int) -> None:
    if chip.profile.zigbee_3:
        slot, material = _slot(chip, network.extended_pan_id if network else ANYBODY)
        chip.flash.store(slot, material.replace(frame_counter=counter % 2**32))
    elif network:
        _save_copy(chip, network.key, counter)


def restore_counter(chip: "Chip", network: Network) -> int:
    """The counter to resume with, which skips the frames that NV may have missed."""
    if chip.profile.zigbee_3:
        counter = _slot(chip, network.extended_pan_id)[1].frame_counter + _RESTORE_JUMP
    else:
        copy = chip.flash.load(NwkKey, Item.NWKKEY)
        counter = copy.frame_counter + _RESTORE_JUMP if any(copy.key) or not chip.secured else 0
    save_counter(chip, network, counter)
    return counter % 2**32


def first_counter(chip: "Chip", network: Network) -> int:
    """The counter of a new network, which takes a free slot unless it has had one before."""
    ids = {slot: material.extended_pan_id for slot, material in _materials(chip).items()}
    free = next((slot for slot, known in list(ids.items())[:-1] if known == NOBODY), None)
    if not ids:
        return 0
    if network.extended_pan_id in ids.values() or free is None:
        return restore_counter(chip, network)
    extended_pan_id = t.ExtendedPanId(network.extended_pan_id)
    chip.flash.store(free, SecurityMaterial(frame_counter=1, extended_pan_id=extended_pan_id))
    return 1
