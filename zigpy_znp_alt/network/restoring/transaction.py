"""Changing NV so that a power cut at any moment leaves the old network, the new one or none.

The NIB, the item that says which network a radio is on, is written in one request, which the flash
carries out whole or not at all. One such write withdraws the old network and another commits the
new one; all other writes lie between the two.
"""

import contextlib
from collections.abc import Iterable

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import NvBlockedError, NvError
from zigpy_znp_alt.network.reading.cc2530 import rebuild_tables
from zigpy_znp_alt.network.reading.identity import Holds, fetch_identity
from zigpy_znp_alt.network.reading.nv_contents import NvReader
from zigpy_znp_alt.network.reading.stack_state import ask_live
from zigpy_znp_alt.network.reading.stored_network import StoredNetwork
from zigpy_znp_alt.network.restoring import formation, nv_changes
from zigpy_znp_alt.nv.access import Nv, Progress, describe, ignore_progress
from zigpy_znp_alt.nv.counters import save_home_counter
from zigpy_znp_alt.nv.dump import Image
from zigpy_znp_alt.nv.items import Address, Item, StartupOption, Table
from zigpy_znp_alt.nv.records import PLACEHOLDER

_NIB = Item.NIB.address
_LINK_KEY_TABLES = (Table.TCLK_TABLE, Table.APS_KEY_DATA_TABLE)
_CLEAR_CONFIGURATION_AND_NETWORK = bytes([StartupOption.CLEAR_CONFIG | StartupOption.CLEAR_STATE])


class Transaction:
    """The writes of one restore. The stack must be stopped, and `before` is what its NV held."""

    def __init__(self, znp: Znp, before: StoredNetwork, progress: Progress | None = None) -> None:
        self._znp = znp
        self._nv = Nv(znp)
        self._before = before
        self._progress = progress or ignore_progress
        self._rebuilt = rebuild_tables(before.contents)
        self._touched: dict[Address, None] = {}
        self.erased_hidden_tables = False
        """Whether something is gone that could not be read, and so cannot be put back."""

    @property
    def overwrote_unknown_devices(self) -> bool:
        """Whether a CC2530's tables were overwritten, with devices that could not be read."""
        written = self._touched.keys() & self._rebuilt.items.keys()
        return bool(written) and any(one.makes_incomplete for one in self._rebuilt.missing)

    async def withdraw(self) -> None:
        """Mark the NIB as no network, which leaves the old keys and tables in place."""
        for address, value in save_home_counter(
            self._before.contents.items, self._nv.layout
        ).items():
            await self._nv.write(address, value)
        self._touched.update(dict.fromkeys([_NIB, Item.APS_USE_EXT_PANID.address]))
        await self._withdraw()

    async def _withdraw(self) -> None:
        reader = NvReader(self._znp)
        await reader.fetch(_NIB)
        if nib := formation.nib_template(reader.contents):
            withdrawn = nib.withdrawn().store(aligned=self._nv.layout.aligned)
            await self._write(_NIB, withdrawn, old=reader.contents.get(_NIB))
            return
        identity = await fetch_identity(reader)
        if identity.holds != Holds.NOTHING or (identity.nib and identity.nib.key_loaded):
            # A missing NIB counts as damage, unless this item has the placeholder.
            await self._write(Item.APS_USE_EXT_PANID.address, bytes(PLACEHOLDER))
            await self._nv.delete(_NIB)

    async def erase(self) -> None:
        """Have the firmware clear its keys and configuration. It keeps its frame counters."""
        await self._nv.write(Item.STARTUP_OPTION, _CLEAR_CONFIGURATION_AND_NETWORK)
        await self._znp.reset()

    async def clear_host_marks(self) -> None:
        """Remove the marks by which other hosts know a radio that is set up."""
        if self._nv.layout.zigbee_3:
            await self._nv.write(Item.BDBNODEISONANETWORK, b"\x00")
        await self._nv.delete(self._nv.layout.marker)
        await self._nv.delete(Item.ZIGPY_ZNP_MIGRATION_ID)

    async def create_tables(self, channel: int) -> None:
        """Have the firmware create the items that are missing. The radio must have no network."""
        self._progress("forming", 0, 1)
        contents = self._before.contents
        self._touched.update(dict.fromkeys([*contents.items, *contents.unread]))
        for address in (stale := formation.foreign_tables(contents)):
            await self._nv.delete(address)
        if contents.tables_hidden:  # Nothing else empties tables that are out of reach.
            await self.clear_host_marks()
            self.erased_hidden_tables = True
            await self.erase()
        elif stale or self._before.identity.holds != Holds.NOTHING:
            await self._nv.write(Item.STARTUP_OPTION, b"\x00")
            await self._znp.reset()
        await formation.form_throwaway(self._znp, channel)
        await self._withdraw()
        self._progress("forming", 1, 1)

    async def commit(self, changes: nv_changes.NvChanges, present: Image) -> None:
        """Write and verify everything, and only then the NIB.

        The radio must have no network, and `present` is what its other items hold.
        """
        items = changes.items
        # What could not be read is hardest to put back, so it is touched last.
        ordered = sorted(items, key=lambda address: bool(self._before.contents.tail(address)))
        for done, address in enumerate(ordered):
            self._progress("writing", done, len(items))
            self._touched[address] = None
            await self._nv.write(address, items[address], old=present.get(address))
        self._progress("writing", len(items), len(items))
        for done, (address, value) in enumerate(items.items(), start=1):
            await self._verify(address, value, old=present.get(address))
            self._progress("verifying", done, len(items))
        await self._write_nib_with_reset(changes.nib.store(aligned=self._nv.layout.aligned), items)

    async def _write_nib_with_reset(self, nib: bytes | None, written: Iterable[Address]) -> None:
        """Write the NIB, and reset the radio so that it loads the items that were `written`.

        Z-Stack 3 loads the counters of link keys at boot, but the NIB only when it is started. If
        link keys have changed, it is therefore reset before that write too, so that no cut leaves
        the new network with the old counters. A reset always follows the write, since only a boot
        shows that the flash has kept the NIB.
        """
        layout = self._nv.layout
        if layout.zigbee_3 and any(
            layout.is_in(table, address) for address in written for table in _LINK_KEY_TABLES
        ):
            await self._znp.reset()
        await (self._write(_NIB, nib) if nib else self._nv.delete(_NIB))
        await self._znp.reset()

    async def _write(self, address: Address, value: bytes, old: bytes | None = None) -> None:
        if await self._nv.write(address, value, old=old):
            await self._verify(address, value, old)

    async def _verify(self, address: Address, value: bytes | None, old: bytes | None) -> None:
        try:
            kept = await self._nv.holds(address, value, size=len(old or b""))
        except NvBlockedError:
            if address in self._before.contents.unread:
                return
            raise
        if not kept:
            raise NvError(
                f"NV item {describe(address)} does not keep what is written to it:"
                " erase and flash the radio's firmware"
            )

    async def roll_back(self) -> bool:
        """Undo everything. False if the radio is left with no network."""
        had_network = self._before.identity.holds != Holds.NOTHING
        if not self._touched:
            return had_network
        if (await ask_live(self._znp)).state:
            await self._znp.reset()
        old = self._old_items()
        unknown = self._touched.keys() & self._before.contents.unread.keys() - old.keys()
        if had_network and not unknown:
            await self._put_back(old)
            return True
        await self._withdraw()
        await self.clear_host_marks()
        if ieee := old.get(Item.EXTADDR.address):
            await self._nv.write(Item.EXTADDR, ieee)
        return False

    def _old_items(self) -> Image:
        identity, hidden = self._before.identity, {}
        if identity.key:
            items = nv_changes.key_items(identity.key.sequence, identity.key.key)
            hidden = {item.address: value for item, value in items.items()}
        return hidden | self._rebuilt.items | self._before.contents.items | identity.repairs

    async def _put_back(self, old: Image) -> None:
        # A boot with no network may have changed single items that were never written.
        singles = [item.address for item in nv_changes.single_items(self._nv.layout)]
        suspects = dict.fromkeys([*(one for one in singles if one in old), *self._touched])
        changed = {one: old.get(one) for one in suspects if await self._differs(one, old.get(one))}
        if not changed:
            return
        await self._withdraw()
        changed.pop(_NIB, None)
        # The placeholder in this item marks a missing NIB as intended, so it goes after the NIB.
        last = Item.APS_USE_EXT_PANID.address
        changed.pop(last, None)
        for address, value in changed.items():
            await (self._write(address, value) if value else self._nv.delete(address))
        await self._write_nib_with_reset(old.get(_NIB), changed)
        if last in old:
            await self._nv.write(last, old[last])

    async def _differs(self, address: Address, value: bytes | None) -> bool:
        with contextlib.suppress(NvError):
            return await self._nv.read(address) != value
        return address in self._touched
