"""From a port's URL to an open link, or to an error that names the cause."""

import asyncio
import errno
import importlib
import re
import socket
import sys
from collections.abc import Awaitable, Callable

from zigpy_znp_alt.errors import FieldError, LinkError, LinkLostError, ZnpError
from zigpy_znp_alt.files import StrPath
from zigpy_znp_alt.link.base import OPEN_TIMEOUT, Link, Port
from zigpy_znp_alt.link.capture import Recorder

# Each kind of port has a module with `async def open_link(port)`, imported when first needed.
_SERIAL = "zigpy_znp_alt.link.serial"
_SCHEMES = {
    "pyserial": "zigpy_znp_alt.link.pyserial",
    "replay": "zigpy_znp_alt.link.replay",
    "sim": "zigpy_znp_alt.sim.port",
    "spi": "zigpy_znp_alt.link.spi",
}

_BUSY = "another program is using it (ZHA, Zigbee2MQTT, ModemManager?)"
_NOT_A_PORT = "it is not a serial port"
_CAUSES = {
    errno.ENOENT: "there is no such port; `zigpy-znp-alt ports` lists those that exist",
    errno.EACCES: "permission denied; add this user to the port's group, often dialout",
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,
    errno.EISDIR: _NOT_A_PORT,
    errno.ENOTTY: _NOT_A_PORT,
    errno.ECONNREFUSED: "the connection was refused; check the bridge's address and port",
}
_TEMPORARY_ERRORS = (errno.ENETUNREACH, errno.EHOSTUNREACH)


async def open_link(port: Port, *, capture: StrPath | None = None) -> Link:
    """Open a port, and record it to the file `capture` if that is given.

    `LinkLostError` means that it may work later, as after a network outage.
    """
    if capture is None:
        return await _open(port)
    recorder = await Recorder.create(capture)
    try:
        link = await _open(port)
    except BaseException:
        await recorder.close()
        raise
    recorder.attach(link)
    return link


async def _open(port: Port) -> Link:
    if port.baudrate <= 0:
        raise FieldError(f"baudrate must be a positive number, not {port.baudrate}")
    if port.flow_control not in ("hardware", "software", None):
        raise FieldError("flow_control must be 'hardware', 'software' or None")

    scheme, separator, _ = port.url.lower().partition("://")
    name = _SCHEMES.get(scheme, _SERIAL) if separator else _SERIAL
    try:
        module = sys.modules.get(name)
        if not hasattr(module, "open_link"):
            module = await asyncio.to_thread(importlib.import_module, name)
    except ModuleNotFoundError as error:
        extra = f"[{scheme}]" * (name != _SERIAL)
        advice = f"run `pip install '.{extra}'` in a clone of zigpy-znp-alt"
        raise LinkError(f"Cannot open {port.url}: {error.name} is missing; {advice}") from error
    opener: Callable[[Port], Awaitable[Link]] = vars(module)["open_link"]

    try:
        async with asyncio.timeout(OPEN_TIMEOUT):
            return await opener(port)
    except ZnpError:
        raise
    except Exception as error:
        # The serial libraries raise errors of many unrelated kinds, termios.error among them.
        raise _explain(port.url, error) from error


def _explain(url: str, error: Exception) -> LinkError:
    if isinstance(error, TimeoutError):
        return LinkLostError(f"Cannot open {url}: no answer within {OPEN_TIMEOUT:g} s")
    if isinstance(error, socket.gaierror):
        return LinkLostError(f"Cannot open {url}: the host name is not known")

    chain = (error, error.__cause__, error.__context__)
    code = next((e.args[0] for e in chain if e and e.args and isinstance(e.args[0], int)), 0)
    cause = _CAUSES.get(code) or error
    if code == errno.ENOENT and re.fullmatch(r"[\w.-]+:\d+", url):
        cause = f"there is no such port; for a network bridge, write socket://{url}"
    kind = (
        LinkLostError
        if isinstance(error, ConnectionError) or code in _TEMPORARY_ERRORS
        else LinkError
    )
    return kind(f"Cannot open {url}: {cause}")
