"""Where a firmware keeps its tables, and in which form."""

from typing import NamedTuple, Self

from zigpy_znp_alt.client import Firmware
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.records import NwkKey

_RANGES = {
    Table.TCLK_TABLE: (Item.LEGACY_TCLK_TABLE_START, Item.LEGACY_TCLK_TABLE_END),
    Table.TCLK_IC_TABLE: (Item.LEGACY_TCLK_IC_TABLE_START, Item.LEGACY_TCLK_IC_TABLE_END),
    Table.APS_KEY_DATA_TABLE: (
        Item.LEGACY_APS_LINK_KEY_DATA_START,
        Item.LEGACY_APS_LINK_KEY_DATA_END,
    ),
    Table.NWK_SEC_MATERIAL_TABLE: (
        Item.LEGACY_NWK_SEC_MATERIAL_TABLE_START,
        Item.LEGACY_NWK_SEC_MATERIAL_TABLE_END,
    ),
}
_ARRAYS = {
    Table.ADDRMGR: Item.ADDRMGR,
    Table.BINDING_TABLE: Item.BINDING_TABLE,
    Table.DEVICE_LIST: Item.DEVICE_LIST,
}
_MAX_SUB_ID = 0x03FF


class Layout(NamedTuple):
    """All that is needed to make sense of NV, whether it is in a radio or in a dump."""

    aligned: bool
    """Whether structs have pad bytes, as on ARM chips."""
    zigbee_3: bool
    extended: bool
    """Whether tables have ids of their own, as on Z-Stack 3.x.0, rather than legacy item ids."""

    @classmethod
    def of(cls, firmware: Firmware) -> Self:
        return cls(firmware.aligned, firmware.is_zigbee_3, firmware.has_extended_tables)

    @classmethod
    def of_image(cls, image: dict[Address, bytes]) -> Self:
        """The layout of an image, judged by the items that even a blank radio has."""
        aligned = len(image.get(Item.NWKKEY.address, b"")) == NwkKey.size(aligned=True)
        extended = any(address.table != Table.LEGACY for address in image)
        return cls(aligned, extended or Item.BDBNODEISONANETWORK.address in image, extended)

    @property
    def marker(self) -> Item:
        """The item by which other hosts know a radio that is set up."""
        return Item.HAS_CONFIGURED_ZSTACK3 if self.zigbee_3 else Item.HAS_CONFIGURED_ZSTACK1

    def sub_ids(self, table: Table) -> tuple[Table, range]:
        """The table id and the sub ids that a table's slots can have. Not all need to exist."""
        if self.extended:
            return table, range(_MAX_SUB_ID + 1)
        first, last = _RANGES.get(table) or (_ARRAYS[table],) * 2
        return Table.LEGACY, range(first, last + 1)

    def address(self, table: Table, index: int = 0) -> Address:
        table_id, subs = self.sub_ids(table)
        return Address(table_id, subs[index])

    def is_in(self, table: Table, address: Address) -> bool:
        """Whether an address is that of one of a table's slots."""
        table_id, subs = self.sub_ids(table)
        return address.table == table_id and address.sub in subs
