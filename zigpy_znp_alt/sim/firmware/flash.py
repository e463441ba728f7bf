"""A radio's non-volatile memory."""

from collections.abc import Iterator, Mapping, MutableMapping
from typing import TypeVar

from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.records import Struct
from zigpy_znp_alt.sim.firmware.profile import Profile

S = TypeVar("S", bound=Struct)
Key = Address | int

# Where the tables of extended NV start on the firmwares that have legacy items only.
_LEGACY_TABLES = {
    Table.TCLK_TABLE: Item.LEGACY_TCLK_TABLE_START,
    Table.TCLK_IC_TABLE: Item.LEGACY_TCLK_IC_TABLE_START,
    Table.APS_KEY_DATA_TABLE: Item.LEGACY_APS_LINK_KEY_DATA_START,
    Table.NWK_SEC_MATERIAL_TABLE: Item.LEGACY_NWK_SEC_MATERIAL_TABLE_START,
}


def address_of(key: Key) -> Address:
    return Address(Table.LEGACY, int(key)) if isinstance(key, int) else key


class Flash(MutableMapping[Address, bytes]):
    """NV items by `Address`. A legacy item may also be named by its `Item` or its number.

    The firmware takes an item for what it expects there, whatever its size: see `read` and `write`.
    """

    def __init__(self, profile: Profile, image: Mapping[Address, bytes]) -> None:
        self._profile = profile
        self._items = {address_of(key): bytes(value) for key, value in image.items()}
        self.foreign: dict[tuple[int, int, int], bytes] = {}
        """The extended items that are not Z-Stack's, by system, item and sub id."""

    def __getitem__(self, key: Key) -> bytes:
        return self._items[address_of(key)]

    def __setitem__(self, key: Key, value: bytes) -> None:
        self._items[address_of(key)] = bytes(value)

    def __delitem__(self, key: Key) -> None:
        del self._items[address_of(key)]

    def __iter__(self) -> Iterator[Address]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return f"<NV of {len(self)} items>"

    def find(self, key: Key) -> bytes:
        """An item; empty if it is missing."""
        return self._items.get(address_of(key), b"")

    def search(self, addresses: list[Address], part: bytes, offset: int) -> Address | None:
        """The first of some items that has these bytes at an offset."""
        items = self._items
        return next((a for a in addresses if items.get(a, b"").startswith(part, offset)), None)

    def number(self, key: Key) -> int:
        """An item as an integer; 0 if it is missing."""
        return int.from_bytes(self.find(key), "little")

    def read(self, key: Key, size: int) -> bytes:
        """The start of an item, with zeros for what it lacks."""
        return self.find(key)[:size].ljust(size, b"\0")

    def write(self, key: Key, data: bytes) -> None:
        """Write over the start of an item, which keeps its size, or create it."""
        old = self.find(key) or data
        self[key] = data[: len(old)] + old[len(data) :]

    def create(self, key: Key, data: bytes) -> None:
        """Create an item unless it exists."""
        self._items.setdefault(address_of(key), data)

    def load(self, kind: type[S], key: Key) -> S:
        aligned = self._profile.aligned
        return kind.load(self.read(key, kind.size(aligned=aligned)), aligned=aligned)

    def store(self, key: Key, record: Struct) -> None:
        self.write(key, record.store(aligned=self._profile.aligned))

    def slot(self, table: Table, index: int) -> Address:
        """Where this firmware keeps an entry of a table that has one item for each."""
        if self._profile.simplelink:
            return Address(table, index)
        return Address(Table.LEGACY, _LEGACY_TABLES[table] + index)

    def slots(self, table: Table, count: int) -> list[Address]:
        return [self.slot(table, index) for index in range(count)]
