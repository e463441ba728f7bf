"""The raw NV items that make up a network, and reading them from a radio."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Self, TypeVar

from zigpy.types import EUI64

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import NvError, RadioTimeoutError
from zigpy_znp_alt.mt import util, zdo
from zigpy_znp_alt.mt.util import Relation
from zigpy_znp_alt.nv.access import ItemId, Nv, Progress, TooLongError, address_of, ask
from zigpy_znp_alt.nv.dump import UNREADABLE, Image
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.layout import Layout
from zigpy_znp_alt.nv.records import ChildEntry, Struct

_NOT_FOUND = 0xFFFE

S = TypeVar("S", bound=Struct)

Known = Mapping[Address, bytes | None]
"""Items that need not be asked for, with None for one that is missing."""

_LONG_ITEMS = {
    item.address for item in (Item.NIB, Item.ADDRMGR, Item.DEVICE_LIST, Item.DEVICE_LIST_KA_TIMEOUT)
}


class Lookups(NamedTuple):
    children: list[ChildEntry]
    """In the order of the device list."""
    addresses: dict[EUI64, int]
    """The short address of each device that was found in the address table."""


async def look_up(znp: Znp, devices: Iterable[EUI64]) -> Lookups | None:
    """Ask the stack for its children, and for their addresses and those of `devices`.

    This is for a CC2530 whose tables are too long to be read from NV. No command lists the address
    table, but one translates an address that the host knows. Returns None if the stack has not
    loaded its network: Home 1.2 does that when it boots, and Z-Stack 3 when it is started.
    """
    if (await ask(znp, zdo.ExtNwkInfo())).nwk >= _NOT_FOUND:
        return None
    found, candidates = Lookups([], {}), list(devices)
    for index in range(0x100):
        child = await ask(znp, util.AssocFindDevice(index=index))
        if child.nwk >= _NOT_FOUND:
            break
        if Relation.PARENT < child.relation < Relation.NEIGHBOR:
            found.children.append(
                ChildEntry(
                    nwk=child.nwk,
                    address_index=child.address_index,
                    relation=child.relation,
                    status=child.flags,
                )
            )
            candidates.append((await ask(znp, util.AddrmgrNwkAddrLookup(nwk=child.nwk))).ieee)
    # Neither reply has a status, so an address counts only if it translates both ways.
    for ieee in dict.fromkeys(candidates):
        nwk = (await ask(znp, util.AddrmgrExtAddrLookup(ieee=ieee))).nwk
        if nwk < _NOT_FOUND and (await ask(znp, util.AddrmgrNwkAddrLookup(nwk=nwk))).ieee == ieee:
            found.addresses[ieee] = nwk
    return found


class UnreadItem(NamedTuple):
    """An item that exists, and whose value is not known."""

    size: int
    hidden: bool
    """Whether the firmware never shows it, so that nothing is wrong with the radio."""
    silent: bool = False
    """Whether the reply never came, which is the link's fault rather than the item's."""
    tail: bytes = b""
    """The end of an item that is too long for a CC2530 to send."""


@dataclasses.dataclass
class NvContents:
    """The items that were read from a radio or a dump, and those that could not be."""

    layout: Layout
    items: Image = dataclasses.field(default_factory=dict, repr=False)
    unread: dict[Address, UnreadItem] = dataclasses.field(default_factory=dict)
    tables_hidden: bool = False
    """Whether the tables are out of reach altogether, as on stock Z-Stack 3.x.0."""
    lookups: Lookups | None = None
    """What the stack said of its devices, if their tables are too long to be read."""

    @classmethod
    def of_dump(cls, image: Image) -> Self:
        items = {address: value for address, value in image.items() if value != UNREADABLE}
        unread = dict.fromkeys(image.keys() - items.keys(), UnreadItem(size=1, hidden=False))
        return cls(Layout.of_image(image), items, unread)

    def get(self, item: ItemId) -> bytes | None:
        return self.items.get(address_of(item))

    def size(self, item: ItemId) -> int:
        address = address_of(item)
        unread = self.unread.get(address)
        return unread.size if unread else len(self.items.get(address, b""))

    def tail(self, item: ItemId) -> bytes:
        """The end of an item that is too long to be read; empty for any other."""
        unread = self.unread.get(address_of(item))
        return unread.tail if unread else b""

    def record(self, kind: type[S], item: ItemId) -> S | None:
        """An item as the firmware takes it, which ignores any bytes too many."""
        aligned = self.layout.aligned
        data = kind.padded(self.get(item) or b"", aligned=aligned)
        size = kind.size(aligned=aligned)
        return kind.load(data[:size], aligned=aligned) if len(data) >= size else None

    def slots(self, table: Table) -> list[Address]:
        """The items of a table, readable or not."""
        table_id, subs = self.layout.sub_ids(table)
        slots = []
        for sub in subs:
            if not self.size(address := Address(table_id, sub)):
                break
            slots.append(address)
        return slots

    def updated(self, changes: Image) -> Self:
        unread = {address: why for address, why in self.unread.items() if address not in changes}
        return dataclasses.replace(self, items=self.items | changes, unread=unread)


class NvReader:
    """Fills a `NvContents`. It asks for no item twice, and notes what it cannot read."""

    def __init__(
        self, znp: Znp, progress: Progress | None = None, known: Known | None = None
    ) -> None:
        self._znp = znp
        self._nv = Nv(znp)
        self._progress = progress
        self._known = known or {}
        self._asked = set(self._known)
        firmware, layout = znp.firmware, self._nv.layout
        # No command tells the size of a table, so progress goes by what is usual.
        self._usual = 540 if layout.extended else 240 if layout.aligned else 80
        hidden = layout.extended and not firmware.has_extended_nv
        items = {address: value for address, value in self._known.items() if value}
        self.contents = NvContents(layout, items, tables_hidden=hidden)

    async def fetch(self, *items: ItemId, size: int = 0) -> None:
        for address in map(address_of, items):
            if address in self._asked or (address.table and self.contents.tables_hidden):
                continue
            self._asked.add(address)
            try:
                value = await self._nv.read(address, size=size)
            except TooLongError as error:
                self.contents.unread[address] = UnreadItem(error.size, hidden=True, tail=error.tail)
            except (NvError, RadioTimeoutError) as error:
                await self._note_failure(address, error)
            else:
                if value is not None:
                    self.contents.items[address] = value
            if self._progress:
                self._progress("reading", len(self._asked), max(self._usual, len(self._asked) + 1))

    async def fetch_table(
        self, table: Table, *, size: int = 0, until: Callable[[Address], bool] | None = None
    ) -> None:
        """Read a table to its end, or `until` an item is the last one wanted."""
        table_id, subs = self.contents.layout.sub_ids(table)
        for sub in subs:
            await self.fetch(address := Address(table_id, sub), size=size)
            found = self.contents.size(address)
            # A slot that NV has lost must not hide those behind it.
            probe = not (found or until or self.contents.tables_hidden) and sub + 1 in subs
            if (
                probe
                and address not in self._known
                and (found := await self._nv.length_of_next(address))
            ):
                self.contents.unread[address] = UnreadItem(found, hidden=False)
            elif not found or (until and until(address)):
                return
            size = max(size, found)

    async def fetch_lookups(self, devices: Iterable[EUI64]) -> None:
        self.contents.lookups = await look_up(self._znp, devices)

    def finish(self) -> NvContents:
        if self._progress:
            total = max(self._usual, len(self._asked) + 1)
            self._progress("reading", total, total)
        return self.contents

    async def _note_failure(self, address: Address, error: Exception) -> None:
        # Some links lose only long replies. If a short item times out, the radio is gone.
        silent = isinstance(error, RadioTimeoutError)
        if silent and address not in _LONG_ITEMS:
            raise error
        size = await self._nv.length(address)
        self.contents.unread[address] = UnreadItem(size, self._nv.hides(address, error), silent)
