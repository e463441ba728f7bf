"""The serial ports of this machine, judged by what USB says of them. None is opened."""

import re
from dataclasses import dataclass
from typing import Literal

import serialx

Verdict = Literal["likely", "possible", "no"]

_TI = 0x0451
_TI_LAUNCHPAD = 0xBEF3
_TI_PRODUCTS = {0x16A8: "CC2531", 0x16C8: "CC2538", _TI_LAUNCHPAD: "TI LaunchPad"}

# Most sticks have the id of an ordinary USB serial chip, so only their names tell them apart.
_BRIDGES = {
    (0x10C4, 0xEA60): "CP210x",
    (0x1A86, 0x7523): "CH340",
    (0x1A86, 0x55D4): "CH9102",
    (0x0403, 0x6001): "FT232R",
    (0x0403, 0x6015): "FT230X",
}

_OTHER_CHIP = "Zigbee radio without Z-Stack"

# The first pattern that matches a port's name decides.
_NAMES: tuple[tuple[str, Verdict, str], ...] = (
    (r"dongle plus v2|mg2\d|slzb-06m|slzb-07\b|skyconnect|zbt-\d|conbee|zigate", "no", _OTHER_CHIP),
    (r"z-?wave|zwa-\d", "no", "Z-Wave radio"),
    (r"\bcc(?:253[018]|26[57]\d|135\d)", "likely", "TI radio"),
    (r"sonoff.*dongle plus", "likely", "Sonoff ZBDongle-P"),
    (r"slzb-0\dp|slzb-06\b", "likely", "SMLIGHT SLZB"),
    (r"electrolama|\bzzh", "likely", "Electrolama zzh"),
    (r"zigstar", "likely", "ZigStar"),
    (r"tubeszb", "possible", "TubesZB, which has several kinds of radio"),
)


@dataclass(frozen=True, kw_only=True)
class SerialPort:
    """A serial port of this computer, and whether it looks like a stick."""

    path: str
    """The name to give as PORT: the one that survives a reboot, where there is one."""
    device: str
    """The device that `path` leads to at present, such as /dev/ttyUSB0."""
    usb_id: str | None
    """The vendor and product ids, such as "10c4:ea60", or None if it is not on USB."""
    manufacturer: str | None
    """The maker's name as the USB device states it, if it does."""
    product: str | None
    """The model's name as the USB device states it, if it does."""
    serial_number: str | None
    """What tells two sticks of one model apart, if the USB device has that."""
    stick: Verdict
    """Whether it is a Z-Stack radio."""
    reason: str
    """Why `stick` is what it is, in a few words for a person."""


def list_ports() -> list[SerialPort]:
    """All serial ports, the likely sticks first. This blocks."""
    ports = []
    for info in serialx.list_serial_ports():
        stick, reason = _judge(info)
        usb_id = None if info.vid is None else f"{info.vid:04x}:{info.pid or 0:04x}"
        ports.append(
            SerialPort(
                path=info.device,
                device=info.resolved_device,
                usb_id=usb_id,
                manufacturer=info.manufacturer,
                product=info.product,
                serial_number=info.serial_number,
                stick=stick,
                reason=reason,
            )
        )
    return sorted(ports, key=lambda p: (p.stick != "likely", p.stick == "no", p.path))


def _judge(info: serialx.SerialPortInfo) -> tuple[Verdict, str]:
    if info.vid is None or info.pid is None:
        return "no", "not on USB"
    if (info.vid, info.pid) == (_TI, _TI_LAUNCHPAD) and info.interface_num:
        return "no", "debug port of a TI LaunchPad"
    if info.vid == _TI and info.pid in _TI_PRODUCTS:
        return "likely", _TI_PRODUCTS[info.pid]
    name = f"{info.manufacturer} {info.product}".lower().replace("_", " ")
    for pattern, verdict, reason in _NAMES:
        if re.search(pattern, name):
            return verdict, reason
    if bridge := _BRIDGES.get((info.vid, info.pid)):
        return "possible", f"{bridge} serial chip, which many sticks have"
    return "no", "unknown USB device"
