"""Device paths, `socket://` and all else that zigpy can open, through serialx."""

import asyncio
from typing import Any

import zigpy.serial

from zigpy_znp_alt.link.base import Link, Port
from zigpy_znp_alt.link.uart import UartLink

# A raw socket has no pins, and serialx would ignore them silently.
_SCHEMES_WITHOUT_PINS = ("socket://", "tcp://")


async def open_link(port: Port) -> Link:
    link = UartLink(port.url)
    transport: Any
    transport, _ = await zigpy.serial.create_serial_connection(
        asyncio.get_running_loop(),
        lambda: link,
        port.url,
        baudrate=port.baudrate,
        flow_control=port.flow_control,
    )
    pinless = port.url.lower().startswith(_SCHEMES_WITHOUT_PINS)
    await link.ready(None if pinless else transport.set_modem_pins)
    return link
