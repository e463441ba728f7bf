"""The `sim://` scheme: a radio in this process, behind a transport in memory."""

import asyncio
import errno
import urllib.parse
from collections.abc import Callable
from typing import Any

from zigpy_znp_alt.errors import FieldError, LinkError
from zigpy_znp_alt.link.base import Link, Port
from zigpy_znp_alt.link.spi_link import SpiLink
from zigpy_znp_alt.link.uart import UartLink
from zigpy_znp_alt.nv.dump import read_dump
from zigpy_znp_alt.sim.devices import populate
from zigpy_znp_alt.sim.radio import REACHABLE, Radio
from zigpy_znp_alt.sim.spi import SpiSlave

_FLAGS = {"": True, "1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_FLAG = (lambda text: _FLAGS[text.lower()], "true or false")

# How to read each option, and what it may be.
_OPTIONS: dict[str, tuple[Callable[[str], object], str]] = {
    "devices": (int, "a number of devices"),
    "build": (int, "a date as YYYYMMDD"),
    "stock": _FLAG,
    "nv": (str, "the path of an NV dump"),
    "seed": (int, "a whole number"),
    "baud": (int, "a baud rate such as 115200"),
    "pauses": _FLAG,
    "bootloader": _FLAG,
    "reset_pins": _FLAG,
    "link": (lambda text: {"uart": "uart", "spi": "spi"}[text.lower()], "uart or spi"),
}


class _Pipe(asyncio.Transport):
    """Bytes reach the other side on a later turn of the loop, as they would through a real port."""

    def __init__(self, radio: Radio, protocol: asyncio.Protocol) -> None:
        super().__init__()
        self._loop = asyncio.get_running_loop()
        self._uart = radio.uart
        self._protocol = protocol
        self._closing = False
        self._cut = False
        self._unread = bytearray()
        self._far_end = _FarEnd(self)
        self._uart.attach(self._far_end)
        protocol.connection_made(self)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if not self._closing:
            self._loop.call_soon(self._arrive, bytes(data))

    def _arrive(self, data: bytes) -> None:
        if not self._cut:
            self._uart.inbound.send(data)

    def feed(self, data: bytes) -> None:
        if not self.is_closing():
            if not self._unread:
                self._loop.call_soon(self._flush)
            self._unread += data

    def _flush(self) -> None:
        data = bytes(self._unread)
        self._unread.clear()
        if self._cut or not self._closing:
            self._protocol.data_received(data)

    def get_write_buffer_size(self) -> int:
        return 0

    def is_closing(self) -> bool:
        return self._closing or self._loop.is_closed()

    def close(self) -> None:
        self._end(None)

    abort = close

    def cut(self) -> None:
        self._cut = True
        self._end(ConnectionResetError(errno.ECONNRESET, "Connection reset by peer"))

    def _end(self, error: Exception | None) -> None:
        if not self.is_closing():
            self._closing = True
            self._uart.detach(self._far_end)
            self._loop.call_soon(self._protocol.connection_lost, error)


class _FarEnd:
    """A pipe as the radio sees it."""

    def __init__(self, pipe: _Pipe) -> None:
        self.write, self.abort, self.is_closing = pipe.feed, pipe.cut, pipe.is_closing


def _read_options(query: str) -> dict[str, Any]:
    options = {}
    for pair in filter(None, query.split("&")):
        key, _, text = map(urllib.parse.unquote, pair.partition("="))
        if key not in _OPTIONS:
            raise FieldError(f"sim:// has no option {key!r}; it has {', '.join(_OPTIONS)}")
        read, allowed = _OPTIONS[key]
        try:
            options[key] = read(text)
        except (KeyError, ValueError):
            raise FieldError(f"The option {key} must be {allowed}, not {text!r}") from None
    return options


async def _make_radio(name: str, options: dict[str, Any]) -> Radio:
    devices = options.pop("devices", 0)
    if path := options.get("nv"):
        try:
            options["nv"] = await asyncio.to_thread(read_dump, path)
        except OSError as error:
            raise FieldError(f"The option nv must name a dump: {path}: {error.strerror}") from None
    elif "nv" in options:
        raise FieldError(f"The option nv must be {_OPTIONS['nv'][1]}")
    radio = Radio(name, **options)
    populate(radio.mesh, devices)
    return radio


async def open_link(port: Port) -> Link:
    """Reach the radio that has this `url`, or make one that lives as long as the link."""
    place, _, query = port.url.partition("://")[2].partition("?")
    name, _, number = place.lower().partition("/")
    options = _read_options(query)
    connect = _connect_spi if options.pop("link", None) == "spi" else _connect_uart
    if not number:
        radio = await _make_radio(name, options)
    elif options:
        raise FieldError(f"{port.url} names a radio that exists, so it takes no options but link")
    elif found := REACHABLE.get(f"sim://{name}/{number}"):
        radio = found
    else:
        raise LinkError(f"Cannot open {port.url}: this process has no such simulated radio")
    if not radio.powered:
        raise ConnectionRefusedError(errno.ECONNREFUSED, "Connection refused")
    try:
        link = await connect(port.url, radio)
    except OSError as error:
        if error.errno != errno.EBUSY:
            raise
        raise LinkError(
            f"Cannot open {port.url}: another program or fixture is this radio's host;"
            " shut that one down first"
        ) from error
    if not number:
        link.ended.add_done_callback(lambda _: radio.mesh.close())
    return link


async def _connect_spi(url: str, radio: Radio) -> Link:
    async def run(call: Callable[[], Any]) -> Any:
        await asyncio.sleep(0)
        return call()

    return SpiLink(url, SpiSlave(radio).wires, run)


async def _connect_uart(url: str, radio: Radio) -> Link:
    link = UartLink(url)

    async def set_pins(*, dtr: bool, rts: bool) -> None:
        radio.set_pins(dtr=dtr, rts=rts)

    _Pipe(radio, link)
    await link.ready(set_pins if radio.reset_pins else None)
    return link
