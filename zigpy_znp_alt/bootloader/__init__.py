"""Reading and writing the firmware of a CC2530 or CC2531 through its serial bootloader."""

from zigpy_znp_alt.bootloader.image import FirmwareImage
from zigpy_znp_alt.bootloader.session import Bootloader

__all__ = ["Bootloader", "FirmwareImage"]
