"""ZNP firmware, frame by frame. Importing a module of `commands` registers its handlers."""

from zigpy_znp_alt.sim.firmware.chip import Chip
from zigpy_znp_alt.sim.firmware.commands import (
    af,
    app_cnf,
    binding,
    nv,
    peripherals,
    roles,
    sapi,
    simple,
    system,
    util,
    zdo,
    zdo_local,
)
from zigpy_znp_alt.sim.firmware.profile import FIRMWARES

HANDLERS = (
    af,
    app_cnf,
    binding,
    nv,
    peripherals,
    roles,
    sapi,
    simple,
    system,
    util,
    zdo,
    zdo_local,
)

__all__ = ["FIRMWARES", "Chip"]
