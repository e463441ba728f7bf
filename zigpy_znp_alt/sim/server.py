"""A simulated radio for other programs: on a TCP port or a pseudo-terminal."""

import asyncio
import contextlib
import os
import select
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

from zigpy_znp_alt import files
from zigpy_znp_alt.errors import FieldError, LinkError, UnsupportedError
from zigpy_znp_alt.sim import state
from zigpy_znp_alt.sim.devices import Device, populate
from zigpy_znp_alt.sim.radio import Radio

LOOPBACK = "127.0.0.1"

_CHUNK = 4096
_MOST_UNREAD = 1 << 20
_MOST_CLIENTS = 8
_PTY_POLL_TIME = 0.02
_SAVE_TIME = 10.0


class _Socket:
    """A TCP client. If it does not read, it loses bytes, as it would behind a serial bridge."""

    def __init__(self, transport: asyncio.WriteTransport) -> None:
        self._transport = transport
        self.abort, self.is_closing = transport.abort, transport.is_closing

    def write(self, data: bytes) -> None:
        if not self.is_closing() and self._transport.get_write_buffer_size() < _MOST_UNREAD:
            self._transport.write(data)


@contextlib.asynccontextmanager
async def serve_tcp(radio: Radio, port: int = 0, host: str = LOOPBACK) -> AsyncIterator[str]:
    """Serve a radio to one client after another, and yield its URL. Port 0 picks a free one."""
    turn = asyncio.Lock()
    clients: set[asyncio.Task[None]] = set()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = _Socket(writer.transport)
        with contextlib.suppress(OSError):
            async with turn:
                radio.uart.attach(client)
                try:
                    while (data := await reader.read(_CHUNK)) and radio.uart.host is client:
                        radio.uart.inbound.send(data)
                finally:
                    radio.uart.detach(client)

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(clients) >= _MOST_CLIENTS:
            writer.close()
            return
        task = asyncio.create_task(serve(reader, writer))
        clients.add(task)
        task.add_done_callback(clients.discard)
        task.add_done_callback(lambda _: writer.close())

    try:
        server = await asyncio.start_server(accept, host, port)
    except OSError as error:
        reason = os.strerror(code) if (code := error.errno or 0) > 0 else error.strerror or error
        raise LinkError(f"Cannot listen on port {port} of {host}: {reason}") from error
    try:
        address, port = server.sockets[0].getsockname()[:2]
        yield f"socket://[{address}]:{port}" if ":" in address else f"socket://{address}:{port}"
    finally:
        server.close()
        for task in clients:
            task.cancel()
        await asyncio.gather(*clients, return_exceptions=True)


class _Terminal:
    """The master side of a pseudo-terminal, for as long as one client has it open."""

    def __init__(self, master: int) -> None:
        self._master = master
        self.ended = asyncio.Event()
        self.abort, self.is_closing = self.ended.set, self.ended.is_set

    def write(self, data: bytes) -> None:
        with contextlib.suppress(OSError):
            os.write(self._master, data)

    def read(self, deliver: Callable[[bytes], None]) -> None:
        try:
            data = os.read(self._master, _CHUNK)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            deliver(data)
        else:
            self.ended.set()


async def _serve_terminal(radio: Radio, master: int) -> None:
    loop = asyncio.get_running_loop()
    poller = select.poll()
    poller.register(master, select.POLLIN)
    while True:
        # No event says that a client has opened the terminal. It just stops reporting a hang-up, so
        # it is polled.
        await asyncio.sleep(_PTY_POLL_TIME)
        if any(events == select.POLLHUP for _, events in poller.poll(0)):
            continue
        terminal = _Terminal(master)
        with contextlib.suppress(OSError):
            radio.uart.attach(terminal)
            loop.add_reader(master, terminal.read, radio.uart.inbound.send)
            try:
                await terminal.ended.wait()
            finally:
                loop.remove_reader(master)
                radio.uart.detach(terminal)


@contextlib.asynccontextmanager
async def serve_pty(radio: Radio) -> AsyncIterator[str]:
    """Serve a radio on a new pseudo-terminal, and yield its path."""
    if not hasattr(os, "openpty"):
        raise UnsupportedError("This system has no pseudo-terminals; use TCP")
    import tty  # Windows lacks it.

    master, slave = os.openpty()
    path = os.ttyname(slave)
    tty.setraw(slave)
    os.close(slave)
    os.set_blocking(master, False)
    task = asyncio.create_task(_serve_terminal(radio, master))
    try:
        yield path
    finally:
        task.cancel()
        await asyncio.wait([task])
        os.close(master)


def _holds_data(path: Path) -> bool:
    return path.exists() and not (path.is_file() and not path.stat().st_size)


def prepare(firmware: str, devices: int, path: files.StrPath | None, **options: Any) -> Radio:
    """The radio in the state file `path`, or a new one, among at least `devices`. This blocks."""
    if path is None or not _holds_data(Path(path)):
        radio = Radio(firmware, **options)
    elif Path(path).is_file():
        options.pop("nv", None)
        radio = state.load(path, firmware, **options)
    else:
        raise FieldError(f"The state must be an ordinary file, which {path} is not")
    present = sum(isinstance(node, Device) for node in radio.mesh.nodes)
    populate(radio.mesh, max(0, devices - present))
    return radio


@contextlib.asynccontextmanager
async def keep_state(radio: Radio, path: files.StrPath) -> AsyncIterator[None]:
    """Save a radio and its mesh at the start, every 10 s if they changed, and at the end.

    The file is replaced atomically. If another program writes it meanwhile, the saving goes on
    under a numbered name.
    """
    saved, file = None, await asyncio.to_thread(state.StateFile, path)
    leaving = asyncio.Event()

    async def save() -> None:
        nonlocal saved
        if (current := state.dump_radio(radio)) != saved:
            await asyncio.to_thread(file.write, current)
            saved = current

    async def repeat() -> None:
        while not leaving.is_set():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(leaving.wait(), _SAVE_TIME)
            # Only the last save has to work, and that one reports its failure.
            with contextlib.suppress(OSError):
                await save()

    await save()
    task = asyncio.create_task(repeat())
    try:
        yield
    finally:
        radio.chip.stack.save()
        leaving.set()
        await task
        await save()
