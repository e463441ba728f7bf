"""The types of configuration items: between text, Python values and the bytes in NV.

A conversion raises `ValueError` or `TypeError`, and `Setting` turns that into a message.
"""

import enum
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import zigpy.types as t

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Kind:
    """A type. `plain` gives a value's JSON form, and `show` the text that `parse` takes back."""

    name: str
    expected: str
    size: int
    parse: Callable[[str], Any]
    encode: Callable[[Any], bytes]
    decode: Callable[[bytes], Any]
    show: Callable[[Any], str] = str
    plain: Callable[[Any], Any] = lambda value: value


def _integer(text: str) -> int:
    return int(text, 16 if text.lower().startswith("0x") else 10)


def _little(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _pack(value: int, size: int, allowed: bool) -> bytes:
    if not isinstance(value, int) or not allowed:
        raise ValueError
    return value.to_bytes(size, "little")


def number(size: int, *, hex: bool = False, most: int | None = None) -> Kind:
    top = 256**size - 1 if most is None else most
    return Kind(
        f"u{8 * size}",
        f"a whole number from 0 to {top}, in decimal or after 0x",
        size,
        _integer,
        lambda value: _pack(value, size, 0 <= value <= top),
        _little,
        (lambda value: f"0x{value:0{2 * size}X}") if hex else str,
    )


def choice(names: type[enum.IntEnum] | type[enum.IntFlag]) -> Kind:
    """One byte with named values; flags combine with `|`, `+` or commas."""
    members, flags = names.__members__, issubclass(names, enum.IntFlag)

    def parse(text: str) -> int:
        words = re.split(r"\s*[|+,]\s*", text) if flags else [text]
        words = [word.upper().replace("-", "_") for word in words]
        return sum({members[word] if word in members else _integer(word) for word in words})

    def encode(value: int) -> bytes:
        known = not value & ~sum(members.values()) if flags else value in members.values()
        return _pack(value, 1, known)

    return Kind(
        "flags" if flags else "enum",
        f"{'any' if flags else 'one'} of {', '.join(members)}",
        1,
        parse,
        encode,
        lambda data: names(data[0]),
        lambda value: names(value).name or str(int(value)),
        int,
    )


def parse_hex(text: str) -> bytes:
    return bytes.fromhex(re.sub(r"^0x|[:-]", "", text.lower()))


def block(name: str, size: int) -> Kind:
    """Bytes as they are stored."""

    def encode(value: bytes) -> bytes:
        return bytes(iter(value))  # Not bytes(value), which takes a number for a length.

    expected = f"{size} bytes in hex"
    return Kind(name, expected, size, parse_hex, encode, bytes, bytes.hex, bytes.hex)


def _parse_channels(text: str) -> int:
    if text.lower().startswith("0x"):
        return int(text, 16)
    listed = [] if text.lower() == "none" else [int(word) for word in re.split(r"[\s,]+", text)]
    if not all(11 <= channel <= 26 for channel in listed):
        raise ValueError
    return sum({1 << channel for channel in listed})


def _channels(mask: int) -> list[int]:
    return [channel for channel in range(32) if int(mask) >> channel & 1]


def _encode_text(value: str) -> bytes:
    data = str.encode(value, "ascii")
    return bytes([len(data)]) + data.ljust(16, b"\0")


U8, U16, U32 = number(1), number(2), number(4)
X8, X16 = number(1, hex=True), number(2, hex=True)
KEY = block("key", 16)
BOOL = Kind(
    "bool",
    "true or false",
    1,
    lambda text: _TRUTH.get(text.lower()),
    lambda value: _pack(value, 1, value in (0, 1)),
    any,
    lambda value: str(bool(value)).lower(),
)
CHANNELS = Kind(
    "channels",
    "channels from 11 to 26, such as 15,20, or their mask after 0x",
    4,
    _parse_channels,
    lambda mask: _pack(mask, 4, not int(mask) & ~int(t.Channels.ALL_CHANNELS)),
    lambda data: t.Channels(_little(data)),
    lambda mask: ",".join(map(str, _channels(mask))) or "none",
    _channels,
)
ADDRESS = Kind(
    "address",
    "8 bytes in hex, such as 00:12:4b:00:01:02:03:04",
    8,
    lambda text: parse_hex(text)[::-1],
    KEY.encode,
    t.EUI64,
    plain=str,
)
TEXT = Kind(
    "text",
    "at most 16 ASCII characters",
    17,
    str,
    _encode_text,
    lambda data: data[1 : 1 + data[0]].decode("ascii", "replace"),
)
