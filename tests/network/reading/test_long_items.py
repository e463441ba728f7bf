"""A CC2530 is never asked for a reply that it cannot send, and is backed up all the same."""

import asyncio
import contextlib

import pytest
from zigpy.types import Channels

from tests.helpers import join
from tests.networks import essence, network, restore
from zigpy_znp_alt import Znp
from zigpy_znp_alt.errors import (
    CannotRestoreError,
    FormationError,
    IncompleteBackupError,
    NvBlockedError,
)
from zigpy_znp_alt.mt import system
from zigpy_znp_alt.mt.codec.framing import OVERHEAD
from zigpy_znp_alt.network import operations, start_network
from zigpy_znp_alt.network.live import scans
from zigpy_znp_alt.nv.access import Nv
from zigpy_znp_alt.nv.image import plan_image, read_image, write_image
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.sim import Light, Radio, Sensor
from zigpy_znp_alt.toolbox.doctor import examine_radio, repair_radio

ITEM = Address(Table.LEGACY, 0x0401)
OLD_HOME = {"firmware": "cc2530-1.2", "build": 20190608}
ZIGBEE_3 = {"firmware": "cc2530-3.0"}
short_of_room = pytest.mark.parametrize("options", [OLD_HOME, ZIGBEE_3], ids=["home", "zigbee-3"])


@contextlib.asynccontextmanager
async def stick(**options):
    with Radio(**options) as radio:
        async with Znp.open(radio.url) as znp:
            yield radio, znp


def a_network(number=1):
    return network(number, stored=0)


async def run_with_a_new_child(radio, znp):
    """The firmware puts a child that joins in the first free slot, which cannot be read."""
    await restore(znp, a_network())
    await start_network(znp)
    radio.node.permit_join(60)
    sensor = Sensor(radio.mesh)
    await asyncio.sleep(30)
    return sensor


def codes(report):
    return {finding.code for finding in report.findings}


@pytest.mark.parametrize(
    ("port", "chip", "longest"),
    [
        ("cc2530-1.2", "CC2530", 213),
        ("cc2530-1.2?build=20190608", "CC2530", 121),
        ("cc2530-1.2-source-routing", "CC2530", 121),
        ("cc2530-3.0", "CC2530", 121),
        ("cc2530-3.0?stock", "CC2530", None),
        ("cc2531-1.2", "CC2531", None),
        ("cc2531-3.0", "CC2531", None),
    ],
)
async def test_each_chip_is_read_as_far_as_it_can_send(port, chip, longest):
    async with Znp.open(f"sim://{port}") as znp:
        assert znp.firmware.chip == chip
        nv, value = Nv(znp), (bytes(range(256)) * 3)[: longest or 700]
        await nv.write(ITEM, value)
        assert await nv.read(ITEM) == value
        if longest:
            await nv.write(ITEM, b"x" + value)
            with pytest.raises(NvBlockedError, match=f"can send only the last {longest}"):
                await nv.read(ITEM)
            assert await nv.holds(ITEM, b"x" + value)
            assert not await nv.holds(ITEM, b"xx" + value[1:])
            assert not await nv.holds(ITEM, value)


async def test_a_hidden_item_is_not_fetched_by_the_simple_api_if_it_is_too_long_for_that():
    async with stick(**OLD_HOME) as (radio, znp):
        radio.nv[Item.PRECFGKEY] = bytes(121)
        with pytest.raises(NvBlockedError):
            await Nv(znp).read(Item.PRECFGKEY)
        assert not radio.muted


@pytest.mark.znp_firmware("cc2530-1.2", "cc2530-1.2-source-routing", "cc2530-3.0", nv={})
async def test_an_application_forms_pairs_and_backs_up(znp_app, znp_mesh, caplog):
    light, sensor = Light(znp_mesh), Sensor(znp_mesh)
    await join(znp_app, light, sensor)
    caplog.clear()

    backup = await znp_app.backups.create_backup(load_devices=True)

    assert backup.node_info.model == "CC2530"
    assert backup.network_info.nwk_addresses == {light.ieee: light.nwk, sensor.ieee: sensor.nwk}
    assert sensor.ieee in backup.network_info.children
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@short_of_room
async def test_a_running_network_is_backed_up_by_look_ups(options):
    wanted = a_network().network_info
    async with stick(**options) as (radio, znp):
        sizes = []
        znp.link.watch(lambda _, frame: sizes.append(len(frame.payload) + OVERHEAD))
        await restore(znp, a_network())
        await start_network(znp)
        found = (await operations.read_whole_network(znp)).network_info

    keys = {key.partner_ieee: key.key for key in wanted.key_table if radio.profile.zigbee_3}
    assert {key.partner_ieee: key.key for key in found.key_table} == keys
    assert found.children == wanted.children
    assert found.nwk_addresses.items() <= wanted.nwk_addresses.items()
    assert found.nwk_addresses.keys() >= {*wanted.children, *keys}
    assert "not its children may be missing" in found.metadata["zigpy_znp_alt"]["omitted"][0]
    assert max(sizes) == 128


@short_of_room
async def test_what_a_restore_wrote_can_be_read_whole(options):
    async with stick(**options) as (radio, znp):
        await restore(znp, network())
        found, keyed = await operations.read_whole_network(znp), radio.profile.zigbee_3
    assert essence(found, link_keys=keyed) == essence(network(), link_keys=keyed)


async def test_home_1_2_names_its_children_even_while_it_is_held():
    async with stick(**OLD_HOME) as (radio, znp):
        sensor = await run_with_a_new_child(radio, znp)
        await znp.reset()
        found = (await operations.read_whole_network(znp)).network_info
    assert set(found.children) == {sensor.ieee, *a_network().network_info.children}


async def test_children_that_a_held_radio_cannot_name_make_a_backup_incomplete():
    async with stick(**ZIGBEE_3) as (radio, znp):
        await run_with_a_new_child(radio, znp)
        await znp.reset()
        with pytest.raises(IncompleteBackupError, match="only while its network runs") as caught:
            await operations.read_whole_network(znp)
    assert caught.value.backup.is_compatible_with(a_network())


@short_of_room
@pytest.mark.parametrize("running", [True, False])
@pytest.mark.sampled
async def test_a_restore_that_fails_puts_the_old_network_back(options, running):
    async with stick(**options) as (radio, znp):
        await run_with_a_new_child(radio, znp)
        before = await operations.read_whole_network(znp)
        if not running:
            await znp.reset()
        # The radio accepts the end of the new address table, and keeps the old one, which differs.
        end = radio.profile.addresses * 11

        def is_last_part(write):
            return write.item == Item.ADDRMGR and write.offset + len(write.value) == end

        radio.nv[Item.ADDRMGR] = radio.nv[Item.ADDRMGR][:-1] + b"\x00"
        radio.override(system.OsalNvWriteExt, 0, where=is_last_part, times=1)

        named = running or options is OLD_HOME
        outcome = "what it had before" if named else "its old network, but some of its devices"
        with pytest.raises(FormationError, match=f"ADDRMGR does not keep.*has {outcome}"):
            await restore(znp, a_network(2))

        await start_network(znp)
        assert radio.network.pan_id == before.network_info.pan_id
        if named:
            after = (await operations.read_whole_network(znp)).network_info
            assert set(after.children) == set(before.network_info.children)
            assert after.nwk_addresses.items() >= before.network_info.nwk_addresses.items()


@short_of_room
async def test_the_doctor_notes_the_long_table_and_leaves_it_alone(options):
    async with stick(**options) as (radio, znp):
        await restore(znp, a_network())
        # An entry that the doctor frees on a radio whose table it can read.
        garbled = b"\x01\x34\x12" + b"\x01" * 8
        table = radio.nv[Item.ADDRMGR]
        radio.nv[Item.ADDRMGR] = table = table[:-110] + garbled + table[-99:]
        await start_network(znp)

        report = await examine_radio(znp, backup=a_network())
        await repair_radio(znp)

        assert codes(report) >= {"table-too-long", "garbled-address"}
        assert not codes(report) & {"orphaned-entry", "nv-hidden", "nv-unreadable"}
        assert "Only the backup lists" not in repr(report)
        assert radio.nv[Item.ADDRMGR] == table


async def test_a_dump_marks_the_long_table_and_is_not_restored():
    async with stick(**ZIGBEE_3) as (radio, znp):
        await restore(znp, a_network())
        whole, reading = dict(radio.nv), await read_image(znp)
        assert reading.failed == ["ADDRMGR"]
        with pytest.raises(CannotRestoreError, match="could not read ADDRMGR"):
            plan_image(znp, reading, reading.dump)
        with pytest.raises(CannotRestoreError, match="ADDRMGR has 682 bytes"):
            plan_image(znp, reading, whole | {Item.ADDRMGR.address: bytes(682)})

        await restore(znp, a_network(2))
        await write_image(znp, whole)
        assert radio.nv[Item.ADDRMGR] == whole[Item.ADDRMGR.address]


async def test_a_scan_leaves_out_only_a_channel_that_is_too_crowded_to_report(caplog):
    async with stick(**ZIGBEE_3) as (radio, znp):
        for channel, count in {11: 5, 15: 6, 20: 5}.items():
            for pan_id in range(1, count + 1):
                radio.mesh.add_neighbour(channel, pan_id)
        beacons = await scans.beacon_scan(znp, Channels.ALL_CHANNELS, 2)
        assert not radio.muted
    assert [beacon.channel for beacon in beacons] == [11] * 5 + [20] * 5
    assert "Channel 15 is left out" in caplog.text
