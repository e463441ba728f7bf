"""SAPI: configuration items and device information, as coordinator hosts use them."""

import struct

from zigpy_znp_alt.mt import Status, sapi
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim.firmware.chip import Chip
from zigpy_znp_alt.sim.firmware.commands.nv import write_item
from zigpy_znp_alt.sim.firmware.dispatch import Answer, handles
from zigpy_znp_alt.sim.firmware.flash import address_of
from zigpy_znp_alt.sim.mesh.values import NO_ADDRESS

_HIDDEN = (Item.NIB, Item.DEVICE_LIST, Item.ADDRMGR, Item.NWKKEY)
_LONGEST_VALUE = 247


@handles(sapi.ReadConfiguration)
def read(chip: Chip, request: sapi.ReadConfiguration) -> Answer:
    """This reads the keys too, on a build whose SYS commands block them."""
    item = request.item
    value = b"" if item in _HIDDEN else chip.flash.find(item)[:_LONGEST_VALUE]
    if status := chip.nv_fault(False, address_of(item)) if value else Status.INVALID_PARAMETER:
        return bytes([status, item, 0])
    return bytes([Status.SUCCESS, item, len(value)]) + value


@handles(sapi.WriteConfiguration)
def write(chip: Chip, request: sapi.WriteConfiguration) -> Answer:
    if request.item in _HIDDEN:
        return Status.INVALID_PARAMETER
    return write_item(chip, request.item, 0, request.value)


@handles(sapi.GetDeviceInfo)
def device_info(chip: Chip, request: sapi.GetDeviceInfo) -> Answer:
    stack, network = chip.stack, chip.stack.network
    values = [
        bytes([chip.ram.state]),
        bytes(stack.ieee),
        struct.pack("<H", stack.nwk),
        struct.pack("<H", 0 if network else NO_ADDRESS),
        b"",
        bytes([network.channel if network else 0]),
        struct.pack("<H", network.pan_id if network else NO_ADDRESS),
        bytes(network.extended_pan_id) if network else b"",
    ]
    parameter = request.parameter
    return struct.pack("<B8s", parameter, values[parameter] if parameter < len(values) else b"")
