"""`pyserial://`: the UART through pyserial-asyncio, for gateways that are built on pyserial."""

import asyncio

import serial
import serial_asyncio

from zigpy_znp_alt.link.base import Link, Port
from zigpy_znp_alt.link.uart import UartLink


async def open_link(port: Port) -> Link:
    target = port.url.partition("://")[2]
    is_socket = target.startswith("socket://")
    device = await asyncio.to_thread(
        serial.serial_for_url,
        target,
        baudrate=port.baudrate,
        rtscts=port.flow_control == "hardware",
        xonxoff=port.flow_control == "software",
        exclusive=True,
    )
    link = UartLink(port.url)
    await serial_asyncio.connection_for_serial(asyncio.get_running_loop(), lambda: link, device)

    async def set_pins(*, dtr: bool, rts: bool) -> None:
        await asyncio.to_thread(setattr, device, "dtr", dtr)
        await asyncio.to_thread(setattr, device, "rts", rts)

    await link.ready(None if is_socket else set_pins)
    return link
