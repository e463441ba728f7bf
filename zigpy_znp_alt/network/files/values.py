"""The values in a backup file, in any usual spelling. An error names its field, never its value.

Hex may have either case, `0x`, and separators between its bytes. Short addresses and PAN ids may
lack their leading zeros. Numbers may be in quotes, and keys may be lists of bytes.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import zigpy.types as t
from zigpy.state import JSON_TO_LOGICAL_TYPE
from zigpy.zdo.types import LogicalType

from zigpy_znp_alt.errors import FileFormatError

EPOCH = datetime.fromtimestamp(0, UTC)

_SEPARATORS = re.compile(r"[\s:.,_-]+")


@dataclass(frozen=True, repr=False)
class Value:
    """A place in a JSON document. Null counts as absent."""

    raw: Any
    source: object
    notify: Callable[[str], object]
    path: str = ""

    def error(self, problem: str) -> FileFormatError:
        return FileFormatError(f"{self.source}: {self.path} {problem}")

    def note(self, remark: str) -> None:
        """Say what was made of a value that could not be taken as it stands."""
        self.notify(f"{self.source}: {self.path} {remark}")

    def _wrong(self, expected: str) -> FileFormatError:
        return self.error("is missing" if self.raw is None else f"must be {expected}")

    def _at(self, path: str, raw: Any) -> "Value":
        return Value(raw, self.source, self.notify, path)

    def __bool__(self) -> bool:
        return self.raw is not None

    def __getitem__(self, name: str) -> "Value":
        return self._at(f"{self.path}.{name}".lstrip("."), self.mapping().get(name))

    def otherwise(self, default: Any) -> "Value":
        return self if self else self._at(self.path, default)

    def mapping(self) -> dict[str, Any]:
        if self and not isinstance(self.raw, dict):
            raise self._wrong("an object")
        return self.raw or {}

    def pairs(self) -> Iterator[tuple["Value", "Value"]]:
        for index, (name, raw) in enumerate(self.mapping().items()):
            path = f"{self.path}[{index}]"
            yield self._at(f"the name of {path}", name), self._at(path, raw)

    def elements(self) -> list["Value"]:
        if self and not isinstance(self.raw, list):
            raise self._wrong("a list")
        return [self._at(f"{self.path}[{i}]", raw) for i, raw in enumerate(self.raw or ())]

    def text(self) -> str | None:
        if isinstance(self.raw, dict | list):
            raise self._wrong("text")
        return str(self.raw) if self else None

    def flag(self) -> bool:
        spelling = str(self.raw).strip().lower()
        if spelling not in ("true", "false", "1", "0"):
            raise self._wrong("true or false")
        return spelling in ("true", "1")

    def number(self, low: int, high: int) -> int:
        raw = self.raw
        if isinstance(raw, str) and re.fullmatch(r"-?[0-9]{1,12}|0[xX][0-9a-fA-F]+", raw.strip()):
            raw = int(raw, 16 if "x" in raw.lower() else 10)
        if type(raw) not in (int, float) or not low <= raw <= high or raw != int(raw):
            raise self._wrong(f"a whole number from {low} to {high}")
        return int(raw)

    def byte(self) -> t.uint8_t:
        return t.uint8_t(self.number(0, 0xFF))

    def counter(self) -> t.uint32_t:
        return t.uint32_t(self.number(0, 0xFFFFFFFF))

    def channel(self) -> t.uint8_t:
        return t.uint8_t(self.number(11, 26))

    def channels(self) -> t.Channels:
        """A list of channels, or a bit mask."""
        if isinstance(self.raw, list):
            return t.Channels(sum({1 << item.channel() for item in self.elements()}))
        mask = self.counter()
        if mask & ~int(t.Channels.ALL_CHANNELS):
            raise self._wrong("a list of channels from 11 to 26")
        return t.Channels(mask)

    def octets(self) -> bytes:
        """A list of bytes, bare or as Node.js prints a buffer."""
        listed = self["data"] if isinstance(self.raw, dict) else self
        if not listed:
            raise listed._wrong("a list of bytes")
        return bytes(item.byte() for item in listed.elements())

    def _hex(self, size: int, *, pad: bool) -> bytes:
        text = self.raw.strip().lower() if isinstance(self.raw, str) else ""
        groups = [group.removeprefix("0x") for group in _SEPARATORS.split(text, 2 * size)]
        digits = "".join(g.zfill(2) if g and len(groups) == size else g for g in groups)
        if digits and pad:
            digits = digits.zfill(2 * size)
        if not re.fullmatch(f"[0-9a-f]{{{2 * size}}}", digits):
            raise self._wrong(f"{2 * size} hex digits, in quotes")
        return bytes.fromhex(digits)

    def short(self) -> t.NWK:
        """A short address or a PAN id. Zigbee2MQTT writes these without leading zeros."""
        if type(self.raw) is not int:
            return t.NWK(int.from_bytes(self._hex(2, pad=True)))
        if 10 <= self.raw <= 9999:
            raise self.error("could be decimal or hex; write it as 4 hex digits, in quotes")
        return t.NWK(self.number(0, 0xFFFF))

    def long(self) -> t.EUI64:
        """An IEEE address or an extended PAN id. Only after 0x may leading zeros be left out."""
        is_number = re.fullmatch(r"0x\w+", str(self.raw).strip().lower()) is not None
        return t.EUI64(self._hex(8, pad=is_number)[::-1])

    def key(self) -> t.KeyData:
        data = self.octets() if isinstance(self.raw, list | dict) else self._hex(16, pad=False)
        if len(data) != 16:
            raise self._wrong("16 bytes long")
        return t.KeyData(data)

    def role(self) -> LogicalType:
        name = _SEPARATORS.sub("_", (self.text() or "coordinator").strip().lower())
        if name not in JSON_TO_LOGICAL_TYPE:
            raise self._wrong(f"one of {', '.join(JSON_TO_LOGICAL_TYPE)}")
        return JSON_TO_LOGICAL_TYPE[name]

    def time(self) -> datetime:
        """A time in ISO or HTTP form. No restore depends on it, so a bad one is no error."""
        if not self:
            return EPOCH
        parsers: tuple[Callable[[str], datetime], ...]
        parsers = (datetime.fromisoformat, parsedate_to_datetime)
        for parse in parsers:
            try:
                time = parse(str(self.raw).strip())
            except (ValueError, OverflowError):
                continue
            return time if time.tzinfo else time.replace(tzinfo=UTC)
        self.note("is not a date, and is ignored")
        return EPOCH

    def check_version(self, newest: int) -> None:
        if (version := self.otherwise(newest).number(0, 0xFFFF)) > newest:
            raise self.error(f"is {version}, newer than {newest}; update zigpy-znp-alt to read it")

    def stack_specific(self) -> dict[str, Any]:
        """The object as it is, but for Z-Stack's seed, which gets its plain spelling."""
        zstack = {name: raw for name, raw in self["zstack"].mapping().items() if raw is not None}
        if seed := self["zstack"]["tclk_seed"]:
            zstack["tclk_seed"] = bytes(seed.key()).hex()
        return self.mapping() | ({"zstack": zstack} if "zstack" in self.mapping() else {})
