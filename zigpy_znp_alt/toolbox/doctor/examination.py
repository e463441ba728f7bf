"""A radio and a dump both become a `StoredNetwork`, and get the same examination."""

import dataclasses
from collections.abc import Sequence

from zigpy.backups import NetworkBackup

from zigpy_znp_alt import files
from zigpy_znp_alt.client import Firmware, Znp
from zigpy_znp_alt.errors import FileFormatError, NvError, RadioTimeoutError
from zigpy_znp_alt.link.masking import is_masked
from zigpy_znp_alt.mt import system, zdo
from zigpy_znp_alt.network import Progress
from zigpy_znp_alt.network.live import stack
from zigpy_znp_alt.network.live.stack import run_stored
from zigpy_znp_alt.network.reading.identity import Holds
from zigpy_znp_alt.network.reading.nv_contents import NvContents, NvReader, UnreadItem
from zigpy_znp_alt.network.reading.stack_state import ask_live, is_running, network_lock
from zigpy_znp_alt.network.reading.stored_network import StoredNetwork
from zigpy_znp_alt.network.restoring.old_items import read_everything
from zigpy_znp_alt.nv.access import Nv, describe
from zigpy_znp_alt.nv.counters import MATERIAL
from zigpy_znp_alt.nv.dump import Image, read_dump
from zigpy_znp_alt.nv.items import Item, Table
from zigpy_znp_alt.nv.records import AddressEntry
from zigpy_znp_alt.tasks import finish
from zigpy_znp_alt.toolbox.doctor import checks
from zigpy_znp_alt.toolbox.doctor.comparison import compare, compare_database, lists_all_devices
from zigpy_znp_alt.toolbox.doctor.findings import Fact, Report, gather
from zigpy_znp_alt.toolbox.doctor.repairs import plan_repairs
from zigpy_znp_alt.toolbox.graph import MeshNode

_HIDDEN_KEY = UnreadItem(size=16, hidden=True)

_NOT_EXAMINED = {
    "firmware": "The firmware's build, which a dump does not name.",
    "air": "Noise on the channel, and whether the radio can send: use `doctor --live` or"
    " `scan energy`.",
    "mesh": "Whether the devices answer, and how good their links are: use `doctor --live` or"
    " `topology`.",
    "backup": "Whether your backup fits the radio: use `--backup`.",
    "database": "Whether the radio knows the devices of ZHA or Zigbee2MQTT: use `--database`.",
}
_DEVICES_HIDDEN = (
    "Which of the database's devices the radio lacks: it does not show its whole list."
)


async def examine_radio(
    znp: Znp,
    *,
    backup: NetworkBackup | None = None,
    known: Sequence[MeshNode] = (),
    progress: Progress | None = None,
) -> Report:
    """What is wrong with a radio, and how it differs from `backup` and from the `known` devices.

    It reads the radio's memory and sends nothing. A running network runs on.
    """
    if not znp.firmware.can_run_zigpy:
        return Report(
            firmware=znp.firmware,
            findings=gather(checks.check_firmware(znp.firmware)),
            not_examined={
                "network": "The network, the air and the mesh, which this firmware hides."
            },
        )
    async with network_lock(znp):
        stored, live = await _read(znp, progress)
    # A real radio whose key is the placeholder has a key that anyone can guess.
    masked = znp.link.url.lower().startswith("replay://")
    return _examine(stored, live, znp.firmware, backup, known, masked=masked)


async def examine_unresponsive(znp: Znp, error: RadioTimeoutError) -> Report:
    """The report on a radio that `examine_radio` failed on, if it still answers a ping.

    A radio that has leaked its memory has room only for the shortest replies.
    """
    await znp.request(system.Ping())
    return Report(
        firmware=znp.firmware,
        findings=gather([Fact("radio-jammed", str(error)), *checks.check_firmware(znp.firmware)]),
        not_examined={"network": "The network, the air and the mesh, until the radio works."},
    )


def examine_dump(
    path: files.StrPath, *, backup: NetworkBackup | None = None, known: Sequence[MeshNode] = ()
) -> Report:
    """`examine_radio` for the file of an NV dump. This blocks."""
    image = read_dump(path)
    if not image.get(Item.NWKKEY.address):
        raise FileFormatError(f"{path} is incomplete: it lacks NWKKEY, which every radio has")
    contents = NvContents.of_dump(image)
    # A dump does not give the size of an unreadable item. Assume the usual size, since any other
    # would be reported as a leftover of another firmware.
    row = AddressEntry.size(aligned=contents.layout.aligned)
    for item, size in (Item.TCLK_SEED, _HIDDEN_KEY.size), (Item.ADDRMGR, row):
        if item.address in contents.unread:
            contents.unread[item.address] = UnreadItem(size, hidden=False)
    stored = StoredNetwork.parse(_with_hidden(contents))
    masked = bool((key := stored.identity.key) and is_masked(key.key))
    return _examine(stored, None, None, backup, known, masked=masked)


async def repair_radio(znp: Znp, *, progress: Progress | None = None) -> None:
    """Mend every finding that is `repairable`. Save a dump first.

    A running network may be reset, and is then started again, without the host's endpoints. A power
    cut leaves the network whole, and a cancellation waits for the end.
    """
    if not znp.firmware.can_run_zigpy:
        return
    async with network_lock(znp):
        stored, live = await _read(znp, progress)
    await finish(_repair(znp, stored, live, progress))


async def _repair(
    znp: Znp, stored: StoredNetwork, live: zdo.ExtNwkInfoReply, progress: Progress | None
) -> None:
    repairs, stopped = plan_repairs(stored, live), False
    try:
        async with network_lock(znp):
            await _write(znp, repairs.at_once)
            if not repairs.when_held:
                return
            if stopped := live.state != zdo.State.HELD:
                await stack.stop(znp, live, wait_for_save=True)
                repairs = plan_repairs(await read_everything(znp, progress), None)
            await _write(znp, repairs.when_held)
            await znp.reset()  # The firmware loads some tables only when it boots.
    finally:
        if stopped and is_running(live) and znp.connected:
            await run_stored(znp)


async def _write(znp: Znp, items: Image) -> None:
    nv = Nv(znp)
    for address, value in items.items():
        await nv.write(address, value)
        if await nv.read(address) != value:
            raise NvError(
                f"NV item {describe(address)} does not keep what is written to it: make a backup,"
                " erase and flash the radio's firmware, and restore"
            )


async def _read(znp: Znp, progress: Progress | None) -> tuple[StoredNetwork, zdo.ExtNwkInfoReply]:
    if is_running(live := await ask_live(znp)):
        await znp.wait_until_saved()
    stored = await read_everything(znp, progress)
    if not stored.contents.layout.zigbee_3:
        reader = NvReader(znp)
        await reader.fetch(Item.BDBNODEISONANETWORK)
        stored = StoredNetwork.parse(stored.contents.updated(reader.contents.items))
    return stored, live


def _with_hidden(contents: NvContents) -> NvContents:
    """Infer from the items that a dump lacks which ones TI's stock firmware has kept hidden."""
    layout = contents.layout
    if not layout.zigbee_3 or layout.extended or contents.slots(Table.TCLK_TABLE):
        return contents
    if layout.aligned and not contents.slots(MATERIAL):
        layout, contents.tables_hidden = layout._replace(extended=True), True
    elif contents.size(Item.TCLK_SEED):
        return contents
    keys = [Item.NWK_ACTIVE_KEY_INFO.address, Item.TCLK_SEED.address]
    if not contents.tables_hidden:
        keys += map(layout.address, (Table.TCLK_TABLE, Table.APS_KEY_DATA_TABLE))
    unread = {address: _HIDDEN_KEY for address in keys if not contents.size(address)}
    return dataclasses.replace(contents, layout=layout, unread=contents.unread | unread)


def _examine(
    stored: StoredNetwork,
    live: zdo.ExtNwkInfoReply | None,
    firmware: Firmware | None,
    backup: NetworkBackup | None,
    known: Sequence[MeshNode],
    *,
    masked: bool,
) -> Report:
    def facts_of(stored: StoredNetwork) -> list[Fact]:
        facts = [*checks.check_network(stored, live, masked=masked)]
        facts += checks.check_firmware(firmware) if firmware else ()
        facts += compare(stored, backup, masked=masked) if backup else ()
        facts += compare_database(stored, known) if known else ()
        return facts

    # A finding is repairable if it disappears when the repairs are applied to a copy.
    repairs = plan_repairs(stored, live)
    mended = StoredNetwork.parse(stored.contents.updated(repairs.at_once | repairs.when_held))
    facts, identity = facts_of(stored), stored.identity
    examined = {"firmware": firmware, "backup": backup, "database": known}
    not_examined = {part: how for part, how in _NOT_EXAMINED.items() if not examined.get(part)}
    if known and not lists_all_devices(stored):
        not_examined["database"] = _DEVICES_HIDDEN
    report = Report(
        firmware=firmware,
        ieee=identity.ieee,
        tables=tuple(checks.table_use(stored)),
        findings=gather(facts, set(facts) - set(facts_of(mended))),
        not_examined=not_examined,
    )
    if identity.holds != Holds.NETWORK or not identity.nib:
        return report
    return dataclasses.replace(
        report,
        channel=identity.nib.channel,
        pan_id=identity.nib.pan_id,
        extended_pan_id=identity.nib.extended_pan_id,
        frame_counter=None if stored.contents.tables_hidden else identity.frame_counter,
    )
