"""MT frames, and finding them in a stream of bytes that may hold noise."""

import enum
from collections.abc import Container
from typing import NamedTuple

from zigpy_znp_alt.errors import DecodeError

START = 0xFE
MAX_PAYLOAD = 250
OVERHEAD = 5


class FrameType(enum.IntEnum):
    """The top three bits of cmd0."""

    POLL = 0x00
    SREQ = 0x20
    AREQ = 0x40
    SRSP = 0x60


class Subsystem(enum.IntEnum):
    """The low five bits of cmd0."""

    RPC = 0x00
    SYS = 0x01
    MAC = 0x02
    NWK = 0x03
    AF = 0x04
    ZDO = 0x05
    SAPI = 0x06
    UTIL = 0x07
    DEBUG = 0x08
    APP = 0x09
    ZNP = 0x0B
    BOOTLOADER = 0x0D
    APP_CNF = 0x0F
    GP = 0x15


# The values of cmd0 that can travel each way.
TO_RADIO = frozenset(range(0x20, 0x60))
FROM_RADIO = frozenset(range(0x40, 0x80))


def checksum(data: bytes) -> int:
    result = 0
    for byte in data:
        result ^= byte
    return result


class Frame(NamedTuple):
    """One MT frame, without the start byte, length and checksum that a UART adds."""

    cmd0: int
    """The first byte of the id, which holds the `FrameType` and the `Subsystem`."""
    cmd1: int
    """The second byte of the id, which numbers the command within its subsystem."""
    payload: bytes = b""
    """The encoded fields. They may hold a key, so `repr` leaves them out."""

    @classmethod
    def from_uart(cls, data: bytes) -> "Frame":
        """Parse exactly one frame with its start byte and checksum."""
        if len(data) < OVERHEAD or data[0] != START:
            raise DecodeError(f"a frame starts with 0xFE and has at least {OVERHEAD} bytes")
        if data[1] != len(data) - OVERHEAD:
            raise DecodeError(f"the length byte says {data[1]}, not {len(data) - OVERHEAD}")
        if checksum(data[1:]):
            raise DecodeError("the checksum is wrong")
        return cls(data[2], data[3], data[4:-1])

    def to_uart(self) -> bytes:
        """The frame with its start byte and checksum."""
        size = len(self.payload)
        check = size ^ self.cmd0 ^ self.cmd1 ^ checksum(self.payload)
        return b"%c%c%c%c%b%c" % (START, size, self.cmd0, self.cmd1, self.payload, check)

    def __repr__(self) -> str:
        # The payload is not shown, because it may hold a key.
        return f"Frame({self.cmd0:02X} {self.cmd1:02X}, <{len(self.payload)} bytes>)"


class Deframer:
    """Turns a UART's bytes into frames, skipping what cannot be one.

    It keeps at most one incomplete frame, however long the rest of that takes to arrive.
    """

    def __init__(self, accept: Container[int] = FROM_RADIO) -> None:
        self._accept = accept
        self.pending = b""
        """The start of a frame whose end has not arrived."""
        self.discarded = 0
        """How many bytes were part of no frame."""
        self.bad_checksums = 0

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that `data` completes."""
        if self.pending:
            data = self.pending + data
        frames = []
        at, size = 0, len(data)
        while at < size:
            if data[at] == START:
                if size - at < 3:
                    break
                if data[at + 1] <= MAX_PAYLOAD and data[at + 2] in self._accept:
                    end = at + data[at + 1] + OVERHEAD
                    if end > size:
                        break
                    if not checksum(data[at + 1 : end]):
                        # Skipping the named tuple's own constructor halves the cost.
                        parts = data[at + 2], data[at + 3], data[at + 4 : end - 1]
                        frames.append(tuple.__new__(Frame, parts))
                        at = end
                        continue
                    self.bad_checksums += 1
            following = data.find(START, at + 1)
            if following < 0:
                following = size
            self.discarded += following - at
            at = following
        self.pending = data[at:]
        return frames

    def rescue(self) -> list[Frame]:
        """Return the frames that noise with a start byte holds up. Call this when input stalls.

        A payload can hold bytes that look like a frame, so finding one proves nothing. The start
        counts as false only if good frames run from behind it to the very end of the input.
        """
        held = self.pending
        if not any(self._is_clean(held[at:]) for at in range(1, len(held)) if held[at] == START):
            return []
        self.pending = b""
        self.discarded += 1
        return self.feed(held[1:]) + self.rescue()

    def _is_clean(self, data: bytes) -> bool:
        trial = Deframer(self._accept)
        return bool(trial.feed(data)) and not trial.discarded
