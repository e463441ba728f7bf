"""The radio as a router or an end device: getting onto a network, and back onto it."""

from collections.abc import Callable

import zigpy.types as t

from zigpy_znp_alt.mt.zdo import State
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim.firmware import factory
from zigpy_znp_alt.sim.firmware.chip import Chip
from zigpy_znp_alt.sim.firmware.stack import RUNNING
from zigpy_znp_alt.sim.mesh import Role
from zigpy_znp_alt.sim.mesh.values import CHANNELS

_SCAN_TIME = 0.1
_ANY_PAN = 0xFFFF


def prepare(chip: Chip) -> None:
    """Drop whatever network is stored, and take up the configured role."""
    flash, stack = chip.flash, chip.stack
    factory.discard_network(flash, chip.profile)
    stack.role = Role(chip.logical_type)
    nib = factory.blank_nib(flash, chip.profile)
    stack.prepare(nib.replace(state=RUNNING, key_loaded=True, capability_flags=stack.capabilities))


def join(chip: Chip, mask: int, done: Callable[[bool], None]) -> None:
    """Scan some channels once, and join an open network that fits the configuration."""
    flash = chip.flash
    pan_id = flash.number(Item.PANID)
    extended_pan_id = flash.read(Item.APS_USE_EXT_PANID, 8)

    def associate() -> None:
        chip.stack.membership.join(
            lambda status: done(not status),
            channels=[channel for channel in CHANNELS if mask >> channel & 1],
            pan_id=None if pan_id == _ANY_PAN else pan_id,
            extended_pan_id=t.EUI64(extended_pan_id) if any(extended_pan_id) else None,
        )

    chip.later(0, chip.set_state, State.DISCOVERING)
    chip.later(_SCAN_TIME, associate)


def find_parent(chip: Chip) -> None:
    """An end device that resumes is on its network only once a router has taken it back."""
    membership = chip.stack.membership

    def check(status: int) -> None:
        if status:
            membership.orphan()

    chip.set_state(State.REJOINING)
    membership.rejoin(check)
