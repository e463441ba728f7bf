"""Simulated Z-Stack radios, the air around them, and devices to pair with them."""

from zigpy_znp_alt.sim.devices import (
    Button,
    Cluster,
    Device,
    GreenPowerSwitch,
    Light,
    Plug,
    Sensor,
    SleepyDevice,
    populate,
)
from zigpy_znp_alt.sim.faults import Fault, Faults
from zigpy_znp_alt.sim.firmware import FIRMWARES
from zigpy_znp_alt.sim.mesh import Mesh
from zigpy_znp_alt.sim.radio import Radio
from zigpy_znp_alt.sim.spi import SpiSlave

__all__ = [
    "FIRMWARES",
    "Button",
    "Cluster",
    "Device",
    "Fault",
    "Faults",
    "GreenPowerSwitch",
    "Light",
    "Mesh",
    "Plug",
    "Radio",
    "Sensor",
    "SleepyDevice",
    "SpiSlave",
    "populate",
]
