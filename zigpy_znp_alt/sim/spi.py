"""A radio's SPI slave, pin by pin, behind the calls of python-periphery's `SPI` and `GPIO`.

A host breaches the handshake in any of these cases:

- The clock runs while MRDY is high, before SRDY has fallen, between the host's frame and the rise
  of SRDY, or past the end of the transaction.
- MRDY rises in the middle of either frame, or before SRDY has risen. A host that has waited 0.4 s
  may give up.
- A frame is no POLL, SREQ or AREQ.
- `poll` or `read_event` would block.
"""

import collections
import enum
import errno
import select
import socket
from collections.abc import Callable
from typing import NamedTuple, NoReturn, Protocol, TypeVar

from zigpy_znp_alt.link.spi_link import Wires
from zigpy_znp_alt.mt import Callback, Deframer, Frame, FrameType, system
from zigpy_znp_alt.sim.firmware.profile import Profile
from zigpy_znp_alt.sim.mesh import Mesh
from zigpy_znp_alt.sim.wire import Uart

Data = TypeVar("Data", bytes, bytearray, list[int])

_HEADER_SIZE = 3
_TYPE_MASK = 0xE0
_UNDRIVEN = 0xFF
# The specifications have no timeout. A host that has waited this long may give up.
_LEAST_HOST_TIMEOUT = 0.4
_MOST_CALLBACKS = 4096
# The kernel keeps this many edges of a line, and drops the oldest.
_MOST_EDGES = 16
_RESET_IND = system.ResetInd.CMD0, system.ResetInd.CMD1


class SpiRadio(Protocol):
    """What the slave needs of the `Radio` that it is wired to."""

    profile: Profile
    mesh: Mesh
    uart: Uart
    boots: int
    spi: "SpiSlave | None"

    def hold_reset(self, held: bool) -> None: ...


class HandshakeError(OSError):
    """The host broke the SPI handshake. periphery's errors are `OSError`s too."""


class EdgeEvent(NamedTuple):
    edge: str
    timestamp: int


class _State(enum.Enum):
    IDLE = enum.auto()
    RECEIVING = enum.auto()
    WORKING = enum.auto()
    SENDING = enum.auto()


class Line:
    """A GPIO line as the host has opened it: an output if it has `on_write`."""

    def __init__(self, slave: "SpiSlave", on_write: Callable[[bool], None] | None = None) -> None:
        self._slave = slave
        self._on_write = on_write
        self._edges = collections.deque[EdgeEvent](maxlen=_MOST_EDGES)
        self._host_end, self._own_end = socket.socketpair()
        self._host_end.setblocking(False)
        self._own_end.setblocking(False)
        self.level = True

    @property
    def fd(self) -> int:
        """Readable for as long as there are edges to read."""
        return self._host_end.fileno()

    def read(self) -> bool:
        self._slave.check_connected()
        return self.level

    def write(self, value: bool) -> None:
        if not isinstance(value, bool):
            raise TypeError("A line takes True or False")
        if self._on_write is None:
            raise OSError(None, "An input cannot be written")
        if value != self.level:
            self._on_write(value)
            self.level = value

    def poll(self, timeout: float | None = None) -> bool:
        if self._on_write:
            raise OSError(None, "An output cannot be polled")
        self._slave.check_connected()
        if timeout != 0 and not self._edges:
            self._slave.reject("poll() with a timeout blocks the event loop")
        return bool(select.select([self._host_end], [], [], 0)[0])

    def read_event(self) -> EdgeEvent:
        if not self._edges:
            self._slave.reject("read_event() without an edge blocks the event loop")
        if len(self._edges) == 1:
            self._host_end.recv(1)
        return self._edges.popleft()

    def close(self) -> None:
        self._host_end.close()
        self._own_end.close()

    def drive(self, level: bool, now: float) -> None:
        """Set the level of an input. The slave calls this."""
        if level != self.level and self.fd >= 0:
            self.level = level
            if not self._edges:
                self._own_end.send(b"\0")
            self._edges.append(EdgeEvent("rising" if level else "falling", int(now * 1e9)))


class _UartHost:
    """Connects to the radio's UART as a host would, so that the slave gets the radio's frames."""

    def __init__(self, on_frame: Callable[[Frame], None], abort: Callable[[], None]) -> None:
        self._on_frame = on_frame
        self._deframer = Deframer()
        self.abort = abort
        self.closed = False

    def write(self, data: bytes) -> None:
        for frame in self._deframer.feed(data):
            self._on_frame(frame)

    def is_closing(self) -> bool:
        return self.closed


class SpiSlave:
    """Wires a radio up for SPI, as `SpiSlave(radio)`, for testing a host of your own.

    It stands in for python-periphery's `SPI`, and `mrdy`, `srdy` and `reset` for its `GPIO`. Call
    them in the event loop that the radio runs in. A call that breaks the handshake raises
    `OSError`, and is listed in `breaches`.
    """

    latency = 0.0
    """Seconds from MRDY's fall to SRDY's, and from the end of a frame to SRDY's rise."""
    hasty = False
    """Whether the slave starts another transaction if MRDY is still low after a frame."""

    def __init__(self, radio: SpiRadio) -> None:
        self._radio = radio
        self._clock = radio.mesh.clock
        self._uart_host = _UartHost(self._on_frame, self._cut)
        radio.uart.attach(self._uart_host)
        radio.spi = self
        self.mrdy = Line(self, self._on_mrdy)
        """The line that the host lowers to begin a transaction, and raises to end it."""
        self.srdy = Line(self)
        """The line on which the radio answers. The host can read it, and wait for its edges."""
        self.reset = Line(self, self._on_reset)
        """The chip's reset pin, which holds it in reset while it is low."""
        self.breaches: list[str] = []
        """A sentence for each time that the host has broken the handshake."""
        self.transactions = collections.Counter[FrameType]()
        """How many frames of each type the host has sent."""
        self._callbacks = collections.deque[Frame](maxlen=_MOST_CALLBACKS)
        self._racing_callbacks = collections.deque[Frame]()
        self._buffer = bytearray()
        self._state = _State.IDLE
        self._since = 0.0
        self._boots = radio.boots
        self._selected = False
        self._frame_taken = False
        """Whether a frame has gone in since MRDY fell."""
        self._host_excused = False
        """Whether the host cannot know the slave's state, after a reboot or a long silence."""
        self._timer = self._clock.later(0, self._offer)

    @property
    def wires(self) -> Wires:
        return Wires(self, self.mrdy, self.srdy, self.reset)

    def race(self, callback: Callback) -> None:
        """Have SRDY fall for a callback just as the host next lowers MRDY on an idle bus."""
        self._racing_callbacks.append(callback.to_frame(self._radio.profile.generation))

    def transfer(self, data: Data) -> Data:
        """Clock some bytes out to the radio, and return as many that it has clocked back."""
        if not isinstance(data, bytes | bytearray | list):
            raise TypeError("A transfer takes bytes, a bytearray or a list")
        self.check_connected()
        if not self._selected:
            self.reject("the clock ran while MRDY was high")
        return type(data)(self._shift(byte) for byte in bytes(data))

    def close(self) -> None:
        """Release the radio's port for another host. Later transfers raise `OSError`."""
        self._uart_host.closed = True
        self._timer.cancel()
        self._radio.uart.detach(self._uart_host)

    def check_connected(self) -> None:
        if self._uart_host.closed:
            raise OSError(errno.ENODEV, "No such device")

    def reject(self, breach: str) -> NoReturn:
        self.breaches.append(breach)
        raise HandshakeError(f"Breach of the SPI handshake: {breach}")

    def _cut(self) -> None:
        self.close()
        self._drive(not self.srdy.level)

    def _drive(self, level: bool) -> None:
        self.srdy.drive(level, self._clock.now())

    def _enter(self, state: _State) -> None:
        self._timer.cancel()
        self._state, self._since = state, self._clock.now()

    def _after_latency(self, step: Callable[..., None], *arguments: object) -> None:
        self._timer.cancel()
        self._timer = self._clock.later(self.latency, step, *arguments)

    def _on_mrdy(self, high: bool) -> None:
        if high:
            self._check_end()
        elif self._boots != self._radio.boots:
            self._restart()
        self._selected, self._frame_taken = not high, False
        if self._state in (_State.IDLE, _State.RECEIVING):
            self._host_excused = False
        if not high and self._racing_callbacks and self._state is _State.IDLE:
            self._callbacks.append(self._racing_callbacks.popleft())
            self._offer()
        elif self._state is _State.IDLE:
            self._after_latency(self._offer)

    def _check_end(self) -> None:
        if self._host_excused or self._uart_host.closed or self._state is _State.IDLE:
            return
        if self._state is _State.WORKING:
            if self._clock.now() - self._since < _LEAST_HOST_TIMEOUT:
                self.reject("MRDY rose before SRDY did")
            self._host_excused = True
        elif self._state is _State.SENDING:
            self.reject("MRDY rose before the radio's frame was read to its end")
        elif self._buffer or not self._frame_taken:
            self.reject("MRDY rose before the host's frame was whole")

    def _on_reset(self, high: bool) -> None:
        self._radio.hold_reset(not high)
        if not high:
            self._restart()

    def _restart(self) -> None:
        self._boots = self._radio.boots
        self._enter(_State.IDLE)
        self._buffer.clear()
        self._callbacks.clear()
        self._host_excused = self._selected
        self._drive(True)

    def _offer(self) -> None:
        """Lower SRDY if the host waits for that, or if there is a callback for it to fetch."""
        if self._state is not _State.IDLE or self._radio.uart.divert:
            return
        if (not self._frame_taken or self.hasty) if self._selected else self._callbacks:
            self._enter(_State.RECEIVING)
            self._drive(False)

    def _shift(self, byte: int) -> int:
        if self._state is _State.SENDING and (self._frame_taken or self._host_excused):
            sent = self._buffer.pop(0)
            if not self._buffer:
                self._finish()
            return sent
        if self._state is _State.RECEIVING and not self._frame_taken:
            self._buffer.append(byte)
            if len(self._buffer) == _HEADER_SIZE + self._buffer[0]:
                self._take(Frame(self._buffer[1], self._buffer[2], bytes(self._buffer[3:])))
            return 0
        if self._host_excused:
            return _UNDRIVEN
        if not self._frame_taken:
            when = "before SRDY fell"
        elif self._state is _State.WORKING:
            when = "after the host's frame, before SRDY rose"
        else:
            when = "past the end of the transaction"
        return self.reject(f"the clock ran {when}")

    def _take(self, frame: Frame) -> None:
        kind = frame.cmd0 & _TYPE_MASK
        self._buffer.clear()
        if kind >= FrameType.SRSP or (kind == FrameType.POLL and frame != Frame(0, 0)):
            self.reject(f"{frame!r} is no POLL, SREQ or AREQ")
        self.transactions[FrameType(kind)] += 1
        self._frame_taken = True
        self._enter(_State.WORKING)
        if kind == FrameType.POLL:
            self._after_latency(self._send, self._callbacks.popleft() if self._callbacks else frame)
        else:
            self._after_latency(self._pass_on, frame)

    def _pass_on(self, frame: Frame) -> None:
        # The firmware stays in a request, with SRDY low, until it has a reply.
        if frame.cmd0 & _TYPE_MASK == FrameType.AREQ:
            self._drive(True)
            self._finish()
        self._radio.uart.inbound.send(frame.to_uart())

    def _send(self, frame: Frame) -> None:
        self._enter(_State.SENDING)
        self._buffer[:] = bytes([len(frame.payload), frame.cmd0, frame.cmd1]) + frame.payload
        self._drive(True)

    def _finish(self) -> None:
        self._frame_taken = True
        self._enter(_State.IDLE)
        self._offer()

    def _on_frame(self, frame: Frame) -> None:
        if frame[:2] == _RESET_IND:
            self._restart()
        if frame.cmd0 & _TYPE_MASK != FrameType.SRSP:
            self._callbacks.append(frame)
            if not self._timer.pending:
                self._after_latency(self._offer)
        elif self._state is _State.WORKING:
            self._send(frame)
