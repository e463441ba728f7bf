"""Things that go wrong with a radio, on demand."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, TypedDict, Unpack

from zigpy_znp_alt.errors import DecodeError, FieldError
from zigpy_znp_alt.mt import Command, Frame, Request, Status, Undecoded, af, decode
from zigpy_znp_alt.mt.codec.framing import MAX_PAYLOAD, OVERHEAD, START
from zigpy_znp_alt.nv.items import Address
from zigpy_znp_alt.sim.firmware import Chip
from zigpy_znp_alt.sim.firmware.dispatch import Answer
from zigpy_znp_alt.sim.wire import Uart

Kind = type[Command] | tuple[type[Command], ...] | None

_SENDS = (af.DataRequest, af.DataRequestExt, af.DataRequestSrcRtg)
_MOST_NOISE = 16


class FaultyRadio(Protocol):
    """What the faults need of the `Radio` that they strike."""

    chip: Chip
    uart: Uart

    def execute(self, command: Command | Undecoded) -> Answer: ...

    def answer(self, command: Command | Undecoded, answer: Answer) -> None: ...

    def reboot(self, *, announce: bool) -> None: ...

    def hang(self, *, hears_reset: bool) -> None: ...

    def power_off(self, *, keep_link: bool) -> None: ...

    def power_on(self) -> None: ...


class When(TypedDict, total=False):
    """Which of the matching commands, frames or NV accesses a fault strikes. By default, all."""

    where: Callable[[Any], object]
    """A test of the request, the callback, or the NV address."""
    after: int
    """How many matches to let pass first."""
    rate: float
    """The probability of striking each match, from 0 to 1."""
    times: int
    """How often to strike at most."""


@dataclass(eq=False)
class Fault:
    """A fault in force, until it is spent or cancelled, or its `with` block ends."""

    _list: list["Fault"] = field(repr=False)
    _kind: Kind
    _act: Callable[..., Any] = field(repr=False)
    _when: When
    hits: int = 0
    """How often it has struck."""
    _chances: int = 0

    def cancel(self) -> None:
        """End the fault now. What it has already done to the radio is not undone."""
        if self in self._list:
            self._list.remove(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.cancel()

    def _strikes(self, subject: object, rng: random.Random) -> bool:
        when = self._when
        if self._kind and not isinstance(subject, self._kind):
            return False
        if "where" in when and not when["where"](subject):
            return False
        self._chances += 1
        if self._chances <= when.get("after", 0) or rng.random() >= when.get("rate", 1):
            return False
        self.hits += 1
        if self.hits >= when.get("times", math.inf):
            self.cancel()
        return True


@dataclass
class _Transmission:
    data: bytes
    copies: int = 1
    before: bytes = b""
    delay: float = 0.0
    overtaken: bool = False
    cuts: tuple[int, ...] = ()
    gap: float = 0.0


class Faults:
    """A radio's `faults`. Chance is seeded by the radio's seed.

    For the faults of the wire, `kind` selects frames from the radio: a callback's class selects
    that callback, a request's class its reply, and None every frame.
    """

    def __init__(self, radio: FaultyRadio, rng: random.Random) -> None:
        self._radio = radio
        self._random = rng
        self._wire: list[Fault] = []
        self._cuts: list[Fault] = []
        self._overrides: list[Fault] = []
        self._nv_reads: list[Fault] = []
        self._nv_writes: list[Fault] = []
        self._nv_full: list[Fault] = []
        self._stalls: list[Fault] = []
        self._bridge: list[Fault] = []
        radio.uart.passes = lambda data: self._first(self._bridge, data) is None
        chip = radio.chip
        chip.nv_fault = self._nv_fault
        chip.nv_full = lambda: self._first(self._nv_full, None) is not None
        chip.formation_stalls = lambda: self._first(self._stalls, None) is not None

    def clear(self) -> None:
        """Cancel every fault and override, and accept connections again."""
        nv = self._nv_reads, self._nv_writes, self._nv_full
        for faults in (self._wire, self._cuts, self._overrides, self._stalls, self._bridge, *nv):
            faults.clear()
        self._radio.uart.refusing_until = -math.inf

    def drop(self, kind: Kind = None, **when: Unpack[When]) -> Fault:
        """Lose frames. A request whose reply is lost has still been carried out."""
        return self._on_wire(kind, when, lambda sent: {"copies": 0})

    def duplicate(self, kind: Kind = None, **when: Unpack[When]) -> Fault:
        """Send frames twice."""
        return self._on_wire(kind, when, lambda sent: {"copies": 2 * sent.copies})

    def delay(
        self, kind: Kind = None, *, seconds: float, in_order: bool = True, **when: Unpack[When]
    ) -> Fault:
        """Send frames late. Those behind them wait too, unless `in_order` is false."""
        return self._on_wire(kind, when, lambda sent: {"delay": seconds, "overtaken": not in_order})

    def corrupt(self, kind: Kind = None, **when: Unpack[When]) -> Fault:
        """Flip one bit of each frame."""

        def flip(sent: _Transmission) -> dict[str, Any]:
            data = bytearray(sent.data)
            data[self._random.randrange(len(data))] ^= 1 << self._random.randrange(8)
            return {"data": bytes(data)}

        return self._on_wire(kind, when, flip)

    def split(self, kind: Kind = None, *, gap: float = 0.01, **when: Unpack[When]) -> Fault:
        """Send frames in two or three pieces, `gap` seconds apart."""

        def cut(sent: _Transmission) -> dict[str, Any]:
            cuts = {self._random.randrange(1, len(sent.data)) for _ in range(2)}
            return {"cuts": tuple(sorted(cuts)), "gap": gap}

        return self._on_wire(kind, when, cut)

    def noise(self, kind: Kind = None, *, data: bytes = b"", **when: Unpack[When]) -> Fault:
        """Put `data`, or a few random bytes, before frames."""

        def make(sent: _Transmission) -> dict[str, Any]:
            return {"before": data or self._random.randbytes(self._random.randint(1, _MOST_NOISE))}

        return self._on_wire(kind, when, make)

    def drop_partial_writes(self) -> Fault:
        """Lose each write of the host that is not exactly one frame, as some bridges do."""

        def is_partial(data: bytes) -> bool:
            return len(data) < OVERHEAD or data[:2] != bytes([START, (len(data) - OVERHEAD) % 256])

        return self._add(self._bridge, None, bool, When(where=is_partial))

    def override(
        self, kind: Kind, answer: Answer | Callable[[Any], Answer], **when: Unpack[When]
    ) -> Fault:
        """Answer commands in the firmware's place; the newest override that fits is used.

        An answer is a `Reply`, its payload, a whole `Frame`, a status, None for silence, or a
        function from the command to one of these.
        """
        act = answer if callable(answer) else lambda command: answer
        return self._add(self._overrides, kind, act, when)

    def ignore(self, kind: Kind = None, **when: Unpack[When]) -> Fault:
        """Neither carry out nor answer commands, as if they were lost on their way."""
        return self.override(kind, None, **when)

    def status(self, kind: Kind, status: int, **when: Unpack[When]) -> Fault:
        """Refuse requests with a status. Any other fields of the reply are zero."""

        def refuse(command: object) -> Answer:
            if not isinstance(command, Request):
                return None
            for size in range(MAX_PAYLOAD):
                payload = bytes([status]) + bytes(size)
                try:
                    command.REPLY.decode(payload, self._radio.chip.profile.generation)
                except DecodeError:
                    continue
                return payload
            return status

        return self.override(kind, refuse, **when)

    def confirm(self, status: int, *, seconds: float = 0.01, **when: Unpack[When]) -> Fault:
        """Accept sends from the host's endpoints, send nothing, and confirm them with a status."""

        def fail(send: af.DataRequest) -> Answer:
            confirm = af.DataConfirm(
                status=Status(status), endpoint=send.src_endpoint, transaction=send.transaction
            )
            self._radio.chip.later(seconds, self._radio.chip.board.emit, confirm)
            return Status.SUCCESS

        where = when.get("where", lambda send: True)
        when["where"] = lambda send: send.src_endpoint and where(send)
        return self.override(_SENDS, fail, **when)

    def cut_link(
        self, at: int = 0, kind: Kind = None, *, done: bool = False, refuse_for: float = 0.0
    ) -> Fault:
        """Drop the connection now or at the `at`-th command from now, and refuse it for a while.

        That command gets no reply, and is carried out only if `done`.
        """

        def cut() -> None:
            self._radio.uart.refusing_until = self._radio.chip.mesh.clock.now() + refuse_for
            self._radio.uart.cut()

        return self._at(at, kind, done, cut)

    def cut_power(
        self,
        at: int = 0,
        kind: Kind = None,
        *,
        done: bool = False,
        off_for: float = 0.0,
        keep_link: bool = False,
    ) -> Fault:
        """Cut the power as `cut_link` cuts the link. It is back after `off_for` seconds."""
        radio = self._radio

        def restore() -> None:
            if radio.chip.stack in radio.chip.mesh.nodes:
                radio.power_on()

        def cut() -> None:
            radio.power_off(keep_link=keep_link)
            if not off_for:
                restore()
            elif off_for < math.inf:
                radio.chip.mesh.clock.later(off_for, restore)

        return self._at(at, kind, done, cut)

    def reboot(
        self, at: int = 0, kind: Kind = None, *, done: bool = False, announce: bool = True
    ) -> Fault:
        """`Radio.reboot`, now or at the `at`-th command from now."""
        return self._at(at, kind, done, lambda: self._radio.reboot(announce=announce))

    def hang(
        self, at: int = 0, kind: Kind = None, *, done: bool = False, hears_reset: bool = False
    ) -> Fault:
        """`Radio.hang`, now or at the `at`-th command from now."""
        return self._at(at, kind, done, lambda: self._radio.hang(hears_reset=hears_reset))

    def fail_nv_reads(self, status: int = Status.FAILURE, **when: Unpack[When]) -> Fault:
        """Fail the host's reads of NV. `where` gets the item's `Address`."""
        return self._add(self._nv_reads, None, lambda: status, when)

    def fail_nv_writes(self, status: int = Status.NV_OPER_FAILED, **when: Unpack[When]) -> Fault:
        """Fail the host's writes, creations and deletions. `where` gets the item's `Address`."""
        return self._add(self._nv_writes, None, lambda: status, when)

    def fill_nv(self, **when: Unpack[When]) -> Fault:
        """Leave no room for the host to create an item."""
        return self._add(self._nv_full, None, bool, when)

    def stall_formation(self, **when: Unpack[When]) -> Fault:
        """Begin to form a network, and never finish.

        Noise does that too: `mesh.set_noise(15, 250)` stalls a formation on channel 15.
        """
        return self._add(self._stalls, None, bool, when)

    def serve(self, command: Command | Undecoded) -> None:
        """Answer a command from the host, subject to the faults. The radio calls this."""
        if cut := self._first(self._cuts, command):
            cut._act(command)
        elif override := self._first(self._overrides, command):
            self._radio.answer(command, override._act(command))
        else:
            self._radio.answer(command, self._radio.execute(command))

    def transmit(self, frame: Frame, subject: object) -> None:
        """Put a frame on the wire, subject to the faults. The radio calls this."""
        radio = self._radio
        line = radio.uart.outbound
        if not self._wire:
            line.send(frame.to_uart())
            return
        subject = subject or decode(frame, radio.chip.profile.generation)
        sent = _Transmission(frame.to_uart())
        for fault in tuple(self._wire):
            if fault._strikes(subject, self._random):
                vars(sent).update(fault._act(sent))

        def send(delay: float) -> None:
            if sent.before:
                line.send(sent.before, delay)
            spans = zip((0, *sent.cuts), (*sent.cuts, None), strict=True)
            for start, end in list(spans) * sent.copies:
                line.send(sent.data[start:end], delay, sent.gap if start else 0.0)

        if sent.overtaken:
            radio.chip.later(sent.delay, send, 0.0)
        else:
            send(sent.delay)

    def _add(self, faults: list[Fault], kind: Kind, act: Callable[..., Any], when: When) -> Fault:
        if unknown := when.keys() - When.__optional_keys__:
            raise TypeError(f"A fault takes where, after, rate and times, not {min(unknown)!r}")
        if not 0 <= when.get("rate", 1) <= 1:
            raise FieldError(f"rate must be from 0 to 1, not {when['rate']}")
        fault = Fault(faults, kind, act, when)
        if when.get("times", 1) > 0:
            faults.insert(0, fault)
        return fault

    def _on_wire(
        self, kind: Kind, when: When, change: Callable[[_Transmission], dict[str, Any]]
    ) -> Fault:
        return self._add(self._wire, kind, change, when)

    def _at(self, at: int, kind: Kind, done: bool, strike: Callable[[], None]) -> Fault:
        def act(command: Command | Undecoded) -> None:
            if done:
                self._radio.execute(command)
            strike()

        fault = self._add(self._cuts, kind, act, When(after=at - 1, times=int(at > 0)))
        if at <= 0:
            fault.hits = 1
            strike()
        return fault

    def _first(self, faults: list[Fault], subject: object) -> Fault | None:
        for fault in tuple(faults):
            if fault._strikes(subject, self._random):
                return fault
        return None

    def _nv_fault(self, writing: bool, address: Address) -> int:
        fault = self._first(self._nv_writes if writing else self._nv_reads, address)
        return int(fault._act()) if fault else 0
