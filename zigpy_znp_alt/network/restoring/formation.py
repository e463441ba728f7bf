"""Having the firmware create the NIB and the tables that a network is written into.

It creates them only when it forms a network, and their sizes differ from build to build. So a radio
without them first forms a throwaway network. That has the `PLACEHOLDER` extended PAN id, so that it
reads as no network if a power cut leaves it behind.

The firmware never finishes forming on a channel that is always busy. So the channels are tried one
at a time, the network's own first. Each gets 10 s from when the radio begins to listen, and the
first gets 100 s more if all 16 fail. Before it listens, the firmware sets up its NV. An erased
radio has been seen to need 76 s to form, so that step may take 150 s. Energy scans and Touchlink on
a radio without a network start it in the same way.
"""

import asyncio
import logging
import secrets

from zigpy.types import Channels

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import FormationError
from zigpy_znp_alt.mt import app_cnf, zdo
from zigpy_znp_alt.mt.codec.message import START_TIMEOUT
from zigpy_znp_alt.network.live import stack
from zigpy_znp_alt.network.live.stack import Start
from zigpy_znp_alt.network.reading.nv_contents import NvContents
from zigpy_znp_alt.network.reading.tables import COUNT_SIZE, EXTENDED_ROW_SIZE, child_row_size
from zigpy_znp_alt.nv.access import Nv
from zigpy_znp_alt.nv.dump import Image
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.records import PLACEHOLDER, AddressEntry, Nib

_LOGGER = logging.getLogger(__name__)

# The first four lie between or above the usual Wi-Fi channels.
_CHANNELS = (15, 20, 25, 26, 11, 14, 19, 24, 12, 13, 16, 17, 18, 21, 22, 23)
# A quiet channel takes the firmware a second. On a loud one it tries again for up to eight.
_LISTENING_TIME = 10.0
_SAVE_TIMEOUT = 20.0
_SAVE_POLL_PERIOD = 0.2

# The address manager has a slot for each link key and each child, and a few more.
_LEAST_CHILDREN, _LEAST_EXTENDED_CHILDREN, _OTHER_ADDRESSES = 10, 50, 7

_ARRAYS = (
    Item.ADDRMGR,
    Item.DEVICE_LIST,
    Item.DEVICE_LIST_KA_TIMEOUT,
    Item.BINDING_TABLE,
    Item.APS_LINK_KEY_TABLE,
)


def nib_template(contents: NvContents) -> Nib | None:
    """A NIB that this firmware made as a coordinator. Much of it differs from build to build."""
    nib = contents.record(Nib, Item.NIB)
    if not nib or contents.size(Item.NIB) != Nib.size(aligned=contents.layout.aligned):
        return None
    formed = nib.nwk == 0 and nib.is_formed()
    return nib if formed or nib.extended_pan_id == PLACEHOLDER else None


def foreign_tables(contents: NvContents) -> list[Address]:
    """The arrays that another firmware made, whose sizes this one cannot work with."""
    layout = contents.layout
    foreign_seed = layout.zigbee_3 and contents.size(Item.TCLK_SEED) not in (0, 16)
    if layout.extended or not (
        foreign_seed or contents.size(Item.ADDRMGR) % AddressEntry.size(aligned=layout.aligned)
    ):
        return []
    return [item.address for item in _ARRAYS if contents.size(item)]


def has_nib_and_tables(contents: NvContents) -> bool:
    """Whether the items exist that a network is written into."""
    has_tables = contents.slots(Table.ADDRMGR) and contents.slots(Table.DEVICE_LIST)
    return bool(nib_template(contents) and has_tables)


def with_smallest_tables(contents: NvContents) -> NvContents:
    """For a dry run: the contents with the smallest tables that the firmware could create."""
    layout = contents.layout
    if contents.tables_hidden or (contents.slots(Table.ADDRMGR) and not foreign_tables(contents)):
        return contents
    least = _LEAST_EXTENDED_CHILDREN if layout.extended else _LEAST_CHILDREN
    count = len(contents.slots(Table.TCLK_TABLE)) + least + _OTHER_ADDRESSES
    row = b"\xff" * AddressEntry.size(aligned=layout.aligned)
    if layout.extended:
        addresses = {Address(Table.ADDRMGR, index): row for index in range(count)}
        child = b"\xff" * EXTENDED_ROW_SIZE
        rows = {Address(Table.DEVICE_LIST, index): child for index in range(least + 1)}
        return contents.updated(addresses | rows)
    children = bytes(COUNT_SIZE) + b"\xff" * child_row_size(layout) * (least + 1)
    arrays = {Item.ADDRMGR: row * count, Item.DEVICE_LIST: children}
    return contents.updated({item.address: value for item, value in arrays.items()})


def _formation_inputs(channels: Channels) -> Image:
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
    """Form a throwaway network, wait until it is saved, and stop the stack again."""
    await run_throwaway(znp, channel)
    await _wait_for_nib(znp, Nv(znp))
    await znp.reset()


async def run_throwaway(znp: Znp, first_channel: int = _CHANNELS[0]) -> None:
    """Have a stopped stack form and run a throwaway network, on the first channel that allows it.

    The channels are tried one at a time, because Z-Stack 3.x.0 never finishes forming while any
    channel of its mask is busy.
    """
    channels = dict.fromkeys([first_channel, *_CHANNELS])
    # If all fail, the radio may be slow rather than jammed, so the last try is a patient one.
    tries = [*((one, _LISTENING_TIME) for one in channels), (first_channel, START_TIMEOUT * 2 / 3)]
    for channel, listening in tries:
        outcome = await _try_forming(znp, Channels(1 << channel), listening)
        if outcome == Start.RUNNING:
            break
        await znp.reset()
        if outcome == Start.TIMED_OUT:
            raise FormationError(
                f"The radio did not form a network within {START_TIMEOUT:g} s, though no busy"
                " channel held it up: unplug it and try again, or flash its firmware again"
            )
        _LOGGER.warning("The radio cannot form a network on channel %d, which seems busy", channel)
    else:
        raise FormationError(
            "The radio could not form a network on any of the 16 channels. Such noise comes from"
            " close by: move it away from USB 3 ports, disks and Wi-Fi on an extension cable"
        )
    if znp.firmware.is_zigbee_3:  # Other hosts do not know the placeholder, but heed this flag.
        await Nv(znp).write(Item.BDBNODEISONANETWORK, b"\x00")


async def _try_forming(znp: Znp, channels: Channels, listening: float) -> Start:
    nv = Nv(znp)
    for address, value in _formation_inputs(channels).items():
        await nv.write(address, value)
    command: stack.StartCommand = zdo.StartupFromApp()
    if znp.firmware.is_zigbee_3:
        await nv.write(Item.BDBNODEISONANETWORK, b"\x00")
        await znp.request(app_cnf.BdbSetChannel(primary=True, channels=channels))
        await znp.request(app_cnf.BdbSetChannel(primary=False, channels=Channels.NO_CHANNELS))
        command = app_cnf.BdbStartCommissioning(mode=app_cnf.CommissioningModes.FORMATION)
    return await stack.send_start(znp, command, START_TIMEOUT, listening=listening)


async def _wait_for_nib(znp: Znp, nv: Nv) -> None:
    await asyncio.sleep(znp.firmware.nv_save_delay)
    for _ in range(int(_SAVE_TIMEOUT / _SAVE_POLL_PERIOD)):
        saved = NvContents(nv.layout, {Item.NIB.address: await nv.read(Item.NIB) or b""})
        if (nib := nib_template(saved)) and nib.is_formed():
            return
        await asyncio.sleep(_SAVE_POLL_PERIOD)
    raise FormationError("The radio formed a network but did not save it: flash its firmware again")
