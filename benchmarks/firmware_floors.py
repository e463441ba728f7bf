"""The floors on released firmware: the requests that a job cannot do without, and no check."""

import itertools
from collections.abc import Iterable
from typing import Any

from tests.networks import restore as write_backup
from zigpy_znp_alt import Znp
from zigpy_znp_alt.network import start_network
from zigpy_znp_alt.network.reading.nv_contents import NvContents
from zigpy_znp_alt.network.reading.stack_state import ask_live
from zigpy_znp_alt.network.restoring.formation import run_throwaway
from zigpy_znp_alt.network.restoring.old_items import read_everything
from zigpy_znp_alt.nv.access import Nv
from zigpy_znp_alt.nv.items import Address, Item, Table

_IDENTITY = [item.address for item in (Item.NIB, Item.EXTADDR, Item.NWKKEY)]
_TABLES = (Table.ADDRMGR, Table.TCLK_TABLE, Table.APS_KEY_DATA_TABLE)


async def items_with(znp: Znp, backup: Any) -> NvContents:
    """Have the radio run a network, and return its items."""
    await write_backup(znp, backup)
    await start_network(znp)
    return (await read_everything(znp)).contents


async def _read(znp: Znp, held: NvContents, items: Iterable[Address]) -> None:
    for address in items:
        await Nv(znp).read(address, size=held.size(address))


async def form(znp: Znp) -> None:
    """The firmware forms a network of its own choice, and stores it."""
    await run_throwaway(znp)
    await znp.wait_until_saved()


async def restart(znp: Znp, held: NvContents) -> None:
    """Ask whether the network runs, and which it is."""
    await ask_live(znp)
    await _read(znp, held, _IDENTITY)


async def back_up(znp: Znp, held: NvContents) -> None:
    """Read each slot with an address or a key once, since no command says which are in use."""
    await _read(znp, held, itertools.chain(_IDENTITY, *map(held.slots, _TABLES)))


async def restore(znp: Znp, old: NvContents, new: NvContents) -> None:
    """Stop the stack, find the slots in use, write what differs, and have the firmware load it."""
    await znp.reset()
    await _read(znp, old, itertools.chain(*map(old.slots, (*_TABLES, Table.DEVICE_LIST))))
    for address, value in new.items.items():
        await Nv(znp).write(address, value, old=old.get(address))
    await znp.reset()
