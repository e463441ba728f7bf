"""ZNP firmware, frame by frame."""

from zigpy_znp_alt.sim.firmware.chip import Chip
from zigpy_znp_alt.sim.firmware.commands import (  # noqa: F401 - importing registers the handlers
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

__all__ = ["FIRMWARES", "Chip"]
