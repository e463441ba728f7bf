"""Reading every item that a restore may write, and so may have to put back.

No command says which slots of a table are in use, so all are read, and on a CC2652 that takes
seconds. It is done while the old network still runs. Once the stack has saved its changes and has
been stopped, a second reading covers only the items that can have changed in between.
"""

import asyncio
import contextlib
import dataclasses

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import CannotRestoreError, RadioTimeoutError
from zigpy_znp_alt.mt import zdo
from zigpy_znp_alt.network.live import stack
from zigpy_znp_alt.network.reading.identity import Holds
from zigpy_znp_alt.network.reading.nv_contents import Known, NvContents, NvReader
from zigpy_znp_alt.network.reading.stack_state import ask_live, is_running
from zigpy_znp_alt.network.reading.stored_network import StoredNetwork
from zigpy_znp_alt.network.reading.tables import fetch_tables
from zigpy_znp_alt.network.restoring import nv_changes
from zigpy_znp_alt.nv.access import Progress, describe
from zigpy_znp_alt.nv.counters import MATERIAL
from zigpy_znp_alt.nv.items import Address, Item, Table

# From which byte on their slots are compared. A key's slot begins with counters, which a boot of
# Z-Stack 3.0.x raises even if the slot is free.
_LONG_TABLES = {Table.ADDRMGR: 0, Table.TCLK_TABLE: 8, Table.DEVICE_LIST: 0}
_SHORT_TABLES = (MATERIAL, Table.BINDING_TABLE, Table.APS_KEY_DATA_TABLE)

# A device may have joined just before the first reading, and not have been saved yet. It got the
# first free slot of each table. So if this many slots after the last used one are still free, no
# device has reached those behind them.
_WATCHED_SLOTS = 4

# Neither a running stack nor a boot changes these, as long as the radio has a sound network.
_SETTINGS = (
    Item.EXTADDR,
    Item.LOGICAL_TYPE,
    Item.PANID,
    Item.EXTENDED_PAN_ID,
    Item.APS_USE_EXT_PANID,
    Item.CHANLIST,
    Item.PRECFGKEY,
    Item.PRECFGKEYS_ENABLE,
    Item.ZDO_DIRECT_CB,
    Item.ZIGPY_ZNP_MIGRATION_ID,
    Item.HAS_CONFIGURED_ZSTACK1,
    Item.HAS_CONFIGURED_ZSTACK3,
)


async def read_everything(
    znp: Znp, progress: Progress | None = None, known: Known | None = None
) -> StoredNetwork:
    """Read the items of a network and all slots of its tables, other than the `known` ones."""
    reader = NvReader(znp, progress, known)
    layout = reader.contents.layout
    await reader.fetch(Item.NIB, *nv_changes.single_items(layout))
    await reader.fetch_table(MATERIAL)
    await reader.fetch_table(Table.BINDING_TABLE)
    if not layout.extended:
        await reader.fetch(Item.DEVICE_LIST_KA_TIMEOUT)
    await fetch_tables(reader, whole=True)
    return StoredNetwork.parse(reader.finish())


def check_link(stored: StoredNetwork) -> StoredNetwork:
    """Refuse a link that loses long replies, which would fail the restore and its undoing too."""
    if lost := [address for address, why in stored.contents.unread.items() if why.silent]:
        raise CannotRestoreError(
            f"The radio never answers a read of NV item {describe(lost[0])}, so a restore could"
            " not be checked: try another cable, adapter or firmware"
        )
    return stored


async def stop_and_read(
    znp: Znp, live: zdo.ExtNwkInfoReply, progress: Progress | None, *, wait_for_save: bool
) -> StoredNetwork:
    """Stop the stack as `stack.stop` does, and return what NV holds after that."""
    if not is_running(live):
        await stack.stop(znp, live, wait_for_save=False)
        return check_link(await read_everything(znp, progress))
    now, joins = asyncio.get_running_loop().time, list[zdo.TcDevInd]()
    saved_at, first = now() + znp.firmware.nv_save_delay, None
    with znp.subscribe(zdo.TcDevInd, joins.append):
        # A radio that is short of memory loses replies, and the reset is about to cure that.
        with contextlib.suppress(RadioTimeoutError, CannotRestoreError):
            first = check_link(await read_everything(znp, progress))
        if wait_for_save:
            await asyncio.sleep(saved_at - now())
            await znp.wait_until_saved()
        identity = first.identity if first else None
        await stack.stop(znp, await ask_live(znp), wait_for_save=False, identity=identity)
    if not first:
        return check_link(await read_everything(znp, progress))
    second = await read_everything(znp, known={} if joins else _lasting_items(first))
    if not joins and _distant_free_slots(second.contents) != _distant_free_slots(first.contents):
        second = await read_everything(znp)
    # A CC2530 with long tables names its devices only while it runs.
    if lookups := first.contents.lookups:
        second = StoredNetwork.parse(dataclasses.replace(second.contents, lookups=lookups))
    return check_link(second)


def _lasting_items(stored: StoredNetwork) -> Known:
    """The items that will be the same after the stack has saved its changes and been reset."""
    if stored.identity.holds != Holds.NETWORK or stored.identity.repairs:
        return {}
    contents = stored.contents
    lasting = [*(item.address for item in _SETTINGS), *_distant_free_slots(contents)]
    for table in (*_LONG_TABLES, *_SHORT_TABLES):
        # A table does not grow, so the slot behind its end stays missing.
        if 0 < (size := len(contents.slots(table))) < len(contents.layout.sub_ids(table)[1]):
            lasting.append(contents.layout.address(table, size))
    return {address: contents.get(address) for address in lasting if address not in contents.unread}


def _distant_free_slots(contents: NvContents) -> list[Address]:
    """The free slots at the end of each long table, without the first few of them.

    Each slot in use names another device, so slots that are alike are free ones.
    """
    found = []
    for table, start in _LONG_TABLES.items():
        slots = contents.slots(table)
        values = [(contents.get(slot) or b"")[start:] for slot in slots]
        used = len(slots)
        while used and values[used - 1] == values[-1] != b"":
            used -= 1
        found += slots[used + _WATCHED_SLOTS :]
    return found
