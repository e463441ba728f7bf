"""Whole NV images, and their files in zigpy-znp's dump format."""

import json
from typing import Any

from zigpy_znp_alt import files
from zigpy_znp_alt.errors import FileFormatError
from zigpy_znp_alt.nv.items import Address, Item, Table

__all__ = ["read_dump", "write_dump"]

Image = dict[Address, bytes]

UNREADABLE = b""
"""In a dump, the value of an item that the radio has and could not read. No item is empty."""

RANGES = {
    start: Item[start.name.replace("_START", "_END")]
    for start in Item
    if start.name.endswith("_START")
}


def name_of(address: Address) -> str:
    """What a dump calls an item within its table."""
    table, sub = address
    if table == Table.LEGACY:
        for start, end in RANGES.items():
            if start <= sub <= end:
                return f"{start.name}+{sub - start}"
        if Item(sub).name in Item.__members__:
            return Item(sub).name
    return f"0x{sub:04X}"


def _sub_id(table: Table, name: str) -> int:
    base, _, index = name.strip().upper().partition("+")
    known = table == Table.LEGACY and base in Item.__members__
    sub = (Item[base] if known else int(base, 16)) + int(index or 0)
    if not 0 <= sub <= 0xFFFF:
        raise ValueError(name)
    return sub


def parse_address(name: str) -> Address | None:
    """The item meant by a name such as NIB, 0x0021 or TCLK_TABLE+3, if any is."""
    base, _, index = name.partition("+")
    try:
        if index and base in Table.__members__:
            return Address(Table[base], _sub_id(Table[base], f"0+{index}"))
        if base in Item.__members__ or base.startswith("0X"):
            return Address(Table.LEGACY, _sub_id(Table.LEGACY, name))
    except ValueError:
        pass
    return None


def from_json(document: Any, source: object = "the dump") -> Image:
    if isinstance(document, dict) and document.keys() & {"network_info", "coordinator_ieee"}:
        raise FileFormatError(f"{source} is a network backup, not an NV dump; use `restore`")
    if not isinstance(document, dict) or Table.LEGACY.name not in document:
        raise FileFormatError(f"{source} is not an NV dump: it has no LEGACY section")
    image: Image = {}
    for section, items in document.items():
        if section not in Table.__members__ or not isinstance(items, dict):
            raise FileFormatError(f"{source}: {section[:40]!r} is not a table of NV items")
        for name, value in items.items():
            place = f"{source}: {section}.{name[:60]!r}"
            try:
                address = Address(Table[section], _sub_id(Table[section], name))
            except ValueError:
                raise FileFormatError(f"{place} is not an NV item") from None
            try:
                image[address] = bytes.fromhex(value)
            except (TypeError, ValueError):
                raise FileFormatError(f"{place} must be a string of hex bytes") from None
    return image


def to_json(image: Image) -> dict[str, dict[str, str]]:
    document: dict[str, dict[str, str]] = {Table.LEGACY.name: {}}
    for address, value in sorted(image.items()):
        document.setdefault(address.table.name, {})[name_of(address)] = value.hex()
    return document


def format_dump(image: Image) -> str:
    """The text of a dump file, keys included."""
    return json.dumps(to_json(image), indent=4) + "\n"


def read_dump(path: files.StrPath) -> Image:
    """Load a dump file. This blocks."""
    return from_json(files.read_json(path), path)


def write_dump(path: files.StrPath, image: Image) -> None:
    """Save a dump file, atomically and for its owner alone. This blocks."""
    files.write_atomic(path, format_dump(image).encode())
