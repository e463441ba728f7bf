"""The items that only the firmware can create, and the throwaway network that makes it do so."""

import asyncio
import secrets

from zigpy.types import Channels

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import FormationError
from zigpy_znp_alt.mt import app_cnf, zdo
from zigpy_znp_alt.network import stack
from zigpy_znp_alt.network.identity import PLACEHOLDER
from zigpy_znp_alt.network.snapshot import Snapshot
from zigpy_znp_alt.network.tables import COUNT_SIZE, child_row_size
from zigpy_znp_alt.nv.access import Nv
from zigpy_znp_alt.nv.dump import Image
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.records import AddressEntry, Nib

_QUIET_CHANNELS = Channels(sum(1 << channel for channel in (11, 15, 20, 25)))
_SAVE_TIMEOUT = 20.0
_SAVE_POLL_PERIOD = 0.2

# The address manager has a slot for each link key and each child, and a few more.
_LEAST_CHILDREN, _OTHER_ADDRESSES = 10, 7

_ARRAYS = (
    Item.ADDRMGR,
    Item.DEVICE_LIST,
    Item.DEVICE_LIST_KA_TIMEOUT,
    Item.BINDING_TABLE,
    Item.APS_LINK_KEY_TABLE,
)


def template(snapshot: Snapshot) -> Nib | None:
    """A NIB that this firmware made as a coordinator. Much of it differs from build to build."""
    nib = snapshot.record(Nib, Item.NIB)
    if not nib or snapshot.size(Item.NIB) != Nib.size(aligned=snapshot.layout.aligned):
        return None
    formed = nib.nwk == 0 and nib.is_formed()
    return nib if formed or nib.extended_pan_id == PLACEHOLDER else None


def leftovers(snapshot: Snapshot) -> list[Address]:
    """The arrays that another firmware made, whose sizes this one cannot work with."""
    layout = snapshot.layout
    foreign_seed = layout.zigbee_3 and snapshot.size(Item.TCLK_SEED) not in (0, 16)
    if layout.extended or not (
        foreign_seed or snapshot.size(Item.ADDRMGR) % AddressEntry.size(aligned=layout.aligned)
    ):
        return []
    return [item.address for item in _ARRAYS if snapshot.size(item)]


def is_built(snapshot: Snapshot) -> bool:
    """Whether the items exist that a network is written into."""
    has_tables = snapshot.slots(Table.ADDRMGR) and snapshot.slots(Table.DEVICE_LIST)
    return bool(template(snapshot) and has_tables)


def assume_built(snapshot: Snapshot) -> Snapshot:
    """For planning: the snapshot with the smallest tables that the firmware could create."""
    layout = snapshot.layout
    if snapshot.tables_hidden or (snapshot.slots(Table.ADDRMGR) and not leftovers(snapshot)):
        return snapshot
    count = len(snapshot.slots(Table.TCLK_TABLE)) + _LEAST_CHILDREN + _OTHER_ADDRESSES
    row = b"\xff" * AddressEntry.size(aligned=layout.aligned)
    if layout.extended:
        return snapshot.updated({Address(Table.ADDRMGR, index): row for index in range(count)})
    children = bytes(COUNT_SIZE) + b"\xff" * child_row_size(layout) * _LEAST_CHILDREN
    arrays = {Item.ADDRMGR: row * count, Item.DEVICE_LIST: children}
    return snapshot.updated({item.address: value for item, value in arrays.items()})


def formation_inputs(channels: Channels) -> Image:
    inputs = {
        Item.APS_USE_EXT_PANID: bytes(PLACEHOLDER),
        Item.EXTENDED_PAN_ID: bytes(PLACEHOLDER),
        Item.LOGICAL_TYPE: b"\x00",
        Item.PANID: b"\xff\xff",
        Item.CHANLIST: channels.serialize(),
        Item.PRECFGKEY: secrets.token_bytes(16),
        Item.PRECFGKEYS_ENABLE: b"\x00",
    }
    return {item.address: value for item, value in inputs.items()}


async def form_throwaway(znp: Znp, channel: int) -> None:
    """Form a network that reads as none, wait until it is saved, and hold the stack again."""
    nv = Nv(znp)
    for channels in (Channels(1 << channel), _QUIET_CHANNELS):
        for address, value in formation_inputs(channels).items():
            await nv.write(address, value)
        if await try_forming(znp, channels):
            break
        await znp.reset()
    else:
        raise FormationError(
            "The radio could not form a network on any channel tried, most likely because of noise:"
            " move it away from USB 3 ports, disks and Wi-Fi on an extension cable"
        )
    if nv.layout.zigbee_3:  # Other hosts do not know the placeholder, but they heed this flag.
        await nv.write(Item.BDBNODEISONANETWORK, b"\x00")
    await _wait_until_saved(znp, nv)
    await znp.reset()


async def try_forming(znp: Znp, channels: Channels) -> bool:
    if not znp.firmware.is_zigbee_3:
        return await stack.run(znp, zdo.StartupFromApp())
    await Nv(znp).write(Item.BDBNODEISONANETWORK, b"\x00")
    await znp.request(app_cnf.BdbSetChannel(primary=True, channels=channels))
    await znp.request(app_cnf.BdbSetChannel(primary=False, channels=Channels.NO_CHANNELS))
    formation = app_cnf.CommissioningModes.FORMATION
    return await stack.run(znp, app_cnf.BdbStartCommissioning(mode=formation))


async def _wait_until_saved(znp: Znp, nv: Nv) -> None:
    await asyncio.sleep(znp.firmware.nv_save_delay)
    for _ in range(int(_SAVE_TIMEOUT / _SAVE_POLL_PERIOD)):
        saved = Snapshot(nv.layout, {Item.NIB.address: await nv.read(Item.NIB) or b""})
        if (nib := template(saved)) and nib.is_formed():
            return
        await asyncio.sleep(_SAVE_POLL_PERIOD)
    raise FormationError("The radio formed a network but did not save it: flash its firmware again")
