"""Simulated Zigbee devices, and the parts to define more from zigpy's clusters."""

from zigpy_znp_alt.sim.devices.catalogue import Button, Light, Plug, Sensor, populate
from zigpy_znp_alt.sim.devices.cluster import Cluster
from zigpy_znp_alt.sim.devices.device import Device, SleepyDevice
from zigpy_znp_alt.sim.devices.green_power import GreenPowerSwitch
from zigpy_znp_alt.sim.devices.state import dump_mesh, load_mesh

__all__ = [
    "Button",
    "Cluster",
    "Device",
    "GreenPowerSwitch",
    "Light",
    "Plug",
    "Sensor",
    "SleepyDevice",
    "dump_mesh",
    "load_mesh",
    "populate",
]
