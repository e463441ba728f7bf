"""Either library in front of the same simulated CC2652, in virtual time or over loopback TCP."""

import asyncio
import contextlib
import importlib
import multiprocessing
import selectors
from collections.abc import AsyncIterator, Coroutine, Iterator
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import looptime
import zigpy.serial
import zigpy.types as t

from zigpy_znp_alt.sim import Light, Radio
from zigpy_znp_alt.sim.port import REACHABLE, _Pipe
from zigpy_znp_alt.sim.server import serve_tcp

T = TypeVar("T")

OURS, THEIRS = LIBRARIES = ("zigpy_znp_alt", "zigpy_znp")
BAUD = 115200
SWITCH_ON = b"\x11\x01\x01"  # It asks for no response.

_QUIET = {"ota": {"enabled": False}, "topology_scan_enabled": False, "backup_enabled": False}

protocols: list[asyncio.Protocol] = []
"""The protocol of the latest connection, to hand bytes to."""

_open_serial = zigpy.serial.create_serial_connection


class _SerialPipe(_Pipe):
    async def set_modem_pins(self, **levels: bool) -> None:
        """They lead nowhere, as on a socket."""


async def _open(loop: Any, protocol_factory: Any, url: str, **options: Any) -> Any:
    """zigpy-znp knows no sim://, so zigpy's own function learns it."""
    protocols[:] = [protocol := protocol_factory()]
    if url in REACHABLE:
        return _SerialPipe(REACHABLE[url], protocol), protocol
    return await _open_serial(loop, lambda: protocol, url, **options)


zigpy.serial.create_serial_connection = _open


@contextlib.asynccontextmanager
async def application(
    library: str, url: str, *, start: bool = True, **config: Any
) -> AsyncIterator[Any]:
    """A started application, which forms a network if it has to; or one that is not connected."""
    kind = importlib.import_module(f"{library}.zigbee.application").ControllerApplication
    config |= {"device": {"path": url}, "network": {"channel": 15}}
    app = await kind.new(_QUIET | config, start_radio=False)
    try:
        if start:
            await app.startup(auto_form=True)
        yield app
    finally:
        await app.shutdown()


def command(nwk: int, sequence: int, **fields: Any) -> t.ZigbeePacket:
    """The packet that switches a device on."""
    return t.ZigbeePacket(
        src=t.AddrModeAddress(addr_mode=t.AddrMode.NWK, address=0),
        src_ep=1,
        dst=t.AddrModeAddress(addr_mode=t.AddrMode.NWK, address=nwk),
        dst_ep=1,
        tsn=sequence % 256,
        profile_id=0x0104,
        cluster_id=0x0006,
        data=t.SerializableBytes(SWITCH_ON),
        **fields,
    )


async def pair_all(app: Any, count: int) -> None:
    """Let that many devices join and be interviewed, and the air fall quiet."""
    await app.permit(254)
    async with asyncio.timeout(250):
        while sum(d.is_initialized for d in app.devices.values() if d.nwk) < count:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    await app.permit(0)
    await asyncio.sleep(3)


def in_virtual_time(work: Coroutine[Any, Any, T]) -> T:
    with asyncio.Runner(loop_factory=looptime.new_event_loop) as runner:
        runner.get_loop().setup_looptime(start=None, noop_cycles=0, _enabled=True)
        return runner.run(work)


@contextlib.contextmanager
def remote_radio(*, baud: int | None = None, lights: int = 0) -> Iterator[str]:
    """The URL of a blank radio in another process, whose CPU time is therefore not ours.

    With no lights, it confirms every send at once.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_run_radio, args=(theirs, baud, lights), daemon=True)
    process.start()
    theirs.close()
    try:
        yield ours.recv()
    finally:
        process.kill()
        process.join()


def _run_radio(parent: Connection, baud: int | None, lights: int) -> None:
    async def serve() -> None:
        radio = Radio("cc2652", baud=baud)
        for _ in range(lights):
            Light(radio.mesh)
        if not lights:
            radio.faults.confirm(0, seconds=0)
        async with serve_tcp(radio) as url:
            parent.send(url)
            await asyncio.Event().wait()

    # epoll rounds timeouts up to a millisecond, in which the line carries eleven bytes.
    loop = asyncio.SelectorEventLoop(selectors.SelectSelector())
    loop.run_until_complete(serve())
