"""SAPI: configuration items and device information."""

import struct

from zigpy_znp_alt.mt import Generation, Status, sapi
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim.firmware.chip import Chip
from zigpy_znp_alt.sim.firmware.commands.nv import write_item
from zigpy_znp_alt.sim.firmware.dispatch import Answer, handles
from zigpy_znp_alt.sim.firmware.flash import address_of
from zigpy_znp_alt.sim.mesh.values import NO_ADDRESS

_HIDDEN = (Item.NIB, Item.DEVICE_LIST, Item.ADDRMGR, Item.NWKKEY)
_LONGEST_VALUE = 247
_CC2480_ITEMS = bytes.fromhex("03 24 25 26 29 2B 2C 2E 2F 30 43 44 46 62 63 64 81 83 84 87")


def _is_hidden(chip: Chip, item: int) -> bool:
    cc2480 = chip.profile.generation == Generation.CC2480
    return item not in _CC2480_ITEMS if cc2480 else item in _HIDDEN


@handles(sapi.ReadConfiguration)
def read(chip: Chip, request: sapi.ReadConfiguration) -> Answer:
    """This reads the keys too, on a build whose SYS commands block them."""
    item = request.item
    value = b"" if _is_hidden(chip, item) else chip.flash.find(item)[:_LONGEST_VALUE]
    if item == Item.POLL_RATE_OLD16 and chip.profile.early:
        value = chip.flash.read(Item.POLL_RATE, 2)
    if not value or chip.nv_fault(False, address_of(item)):
        return bytes([Status.FAILURE if value else Status.INVALID_PARAMETER, item, 0])
    return bytes([Status.SUCCESS, item, len(value)]) + value


@handles(sapi.WriteConfiguration)
def write(chip: Chip, request: sapi.WriteConfiguration) -> Answer:
    if _is_hidden(chip, request.item):
        return Status.INVALID_PARAMETER
    return Status.FAILURE if write_item(chip, request.item, 0, request.value) else Status.SUCCESS


@handles(sapi.GetDeviceInfo)
def device_info(chip: Chip, request: sapi.GetDeviceInfo) -> Answer:
    stack, network = chip.stack, chip.stack.network
    values = [
        bytes([chip.ram.state]),
        bytes(stack.ieee),
        struct.pack("<H", stack.nwk),
        struct.pack("<H", (stack.parent or 0) if network else NO_ADDRESS),
        bytes(stack.parent_ieee),
        bytes([network.channel if network else 0]),
        struct.pack("<H", network.pan_id if network else NO_ADDRESS),
        bytes(network.extended_pan_id) if network else b"",
    ]
    parameter = request.parameter
    return struct.pack("<B8s", parameter, values[parameter] if parameter < len(values) else b"")
