"""Standard output and error that cannot hold up the radio, a time limit or a signal.

Whatever is not a terminal is written by a thread. When its reader stops reading, only that thread
waits. A stream that was closed before the start acts as a pipe whose reader has gone.

`run`, `monitor`, `simulate` and `call --wait` keep up to 1 MiB waiting for their reader, and then
leave lines out. When they end, or when any command is interrupted, a stalled reader gets 2 s, and a
warning counts the lost lines. Other results wait for their reader, as they must for `less`.
"""

import asyncio
import contextlib
import io
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from zigpy_znp_alt.cli.status import Exit

# Beyond this many unwritten bytes, a live command leaves lines out.
_MAX_BACKLOG = 1 << 20
# A pipe takes this much whole or not at all, so giving up on a reader cuts no line in two.
_CHUNK = 4096
# How long a command that has been told to end waits for a reader that takes nothing.
_PATIENCE = 2.0


class _Sink:
    """The bytes that wait for one file descriptor, and the thread that writes them."""

    def __init__(self, descriptor: int, error: OSError | None = None) -> None:
        self.descriptor = descriptor
        self.error = error
        self.on_error: Callable[[OSError], object] = lambda error: None
        self.may_drop = self.impatient = self.lost_result = False
        self.dropped_lines = 0
        self._backlog = bytearray()
        self._changed = threading.Condition()
        threading.Thread(target=self._work, name="output", daemon=True).start()

    def add(self, data: bytes, *, is_result: bool) -> None:
        with self._changed:
            if _may_wait() and not self.impatient:
                self._changed.wait_for(lambda: len(self._backlog) < _MAX_BACKLOG)
            if self.error:
                # A remark that nobody hears is no reason to stop halfway through a restore.
                if is_result:
                    self.lost_result = True
                    raise self.error
            elif self.may_drop and len(self._backlog) >= _MAX_BACKLOG:
                self.dropped_lines += data.count(b"\n")
            else:
                self._backlog += data
                self._changed.notify_all()

    def drain(self) -> None:
        """Wait until all is written, or if `impatient`, until the reader has stopped reading."""
        with self._changed:
            while self._backlog:
                if not self._changed.wait(_PATIENCE) and self.impatient:
                    self.dropped_lines += self._backlog.count(b"\n")
                    self._backlog.clear()

    def _work(self) -> None:
        while not self.error:
            with self._changed:
                self._changed.wait_for(lambda: self._backlog)
                chunk = self._backlog[: self._backlog.rfind(b"\n", 0, _CHUNK) + 1 or _CHUNK]
            try:
                written = os.write(self.descriptor, chunk)
            except BlockingIOError:  # Another process has made the pipe non-blocking.
                threading.Event().wait(0.01)
                continue
            except OSError as error:
                # Without its number, click does not turn a broken pipe into the status 1.
                self.error = BrokenPipeError() if isinstance(error, ConnectionError) else error
                self.lost_result = True
                self.on_error(self.error)
                written = sys.maxsize
            with self._changed:
                del self._backlog[:written]
                self._changed.notify_all()


def _may_wait() -> bool:
    """Only a command without an event loop, such as `decode`, goes at its reader's pace."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return threading.current_thread() is threading.main_thread()
    return False


class _Stream(io.RawIOBase):
    def __init__(self, sink: _Sink, descriptor: int) -> None:
        self._sink, self._descriptor = sink, descriptor

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def write(self, data: Any) -> int:
        if block := bytes(data):
            self._sink.add(block, is_result=self._descriptor == 1)
        return len(block)


_sinks: dict[str, _Sink] = {}


def hurry() -> None:
    """The command has been told to end, so it no longer waits long for a reader."""
    for sink in _sinks.values():
        sink.impatient = True


def go_live(on_error: Callable[[OSError], object] = lambda error: None) -> None:
    """Declare a command that prints until it is stopped. It loses lines rather than wait.

    `on_error` is called in the running loop if standard output fails.
    """
    loop = asyncio.get_running_loop()

    def tell(error: OSError) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has ended already.
            loop.call_soon_threadsafe(on_error, error)

    hurry()
    for sink in _sinks.values():
        sink.may_drop = True
    if "stdout" in _sinks:
        _sinks["stdout"].on_error = tell


def is_output_error(error: BaseException) -> bool:
    return "stdout" in _sinks and error is _sinks["stdout"].error


def _take_over(name: str, descriptor: int) -> None:
    stream = getattr(sys, name)
    if stream is None:
        sink = _Sink(descriptor, BrokenPipeError())
    elif stream.isatty():
        return
    elif "stdout" in _sinks and os.path.sameopenfile(1, descriptor):
        sink = _sinks["stdout"]  # With `2>&1`, one queue keeps the order of the lines.
    else:
        sink = _Sink(descriptor)
    _sinks[name] = sink
    raw: Any = _Stream(sink, descriptor)
    encoding = getattr(stream, "encoding", "utf-8")
    setattr(sys, name, io.TextIOWrapper(raw, encoding, "backslashreplace", write_through=True))


def _fill_closed_descriptors() -> None:
    """Otherwise the serial port would be opened as standard output."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """Guard the process's own streams. If the result is lost, the exit status says so."""
    before = sys.stdout, sys.stderr
    if before != (sys.__stdout__, sys.__stderr__):  # A program that calls us has its own plans.
        yield
        return
    _fill_closed_descriptors()
    _take_over("stdout", 1)
    _take_over("stderr", 2)
    status: str | int | None = 0
    try:
        try:
            yield
        except SystemExit as ending:
            status = ending.code
        except OSError as error:
            if not is_output_error(error):
                raise
        finally:
            lost = _finish()
    except KeyboardInterrupt:
        status = Exit.INTERRUPTED
    finally:
        sys.stdout, sys.stderr = before
        _sinks.clear()
    sys.exit(status or lost)


def _finish() -> int:
    """Write what still waits, and return the exit status that the output alone would give."""
    status = 0
    if result := _sinks.get("stdout"):
        result.drain()
        if result.dropped_lines:
            lines = f"{result.dropped_lines:,} lines"
            print(f"Warning: {lines} were left out, as nothing read the output", file=sys.stderr)
            status = Exit.NO_READER
        elif result.lost_result and isinstance(result.error, BrokenPipeError):
            status = Exit.NO_READER
        elif result.lost_result:
            print(f"Error: The output cannot be written: {result.error}", file=sys.stderr)
            status = Exit.BAD_INPUT
    if "stderr" in _sinks:
        _sinks["stderr"].drain()
    return status
