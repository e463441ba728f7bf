"""An asyncio radio library for Texas Instruments Z-Stack (ZNP) Zigbee coordinators."""

__version__ = "0.1.0"
