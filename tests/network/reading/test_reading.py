import asyncio
import json
import random

import pytest
from zigpy.backups import NetworkBackup
from zigpy.exceptions import NetworkNotFormed

from tests.field import DUMPS, dump_path
from tests.networks import (
    ZIGBEE_3,
    back_up,
    counter_of,
    damage_of,
    essence,
    keys_of,
    network,
    new_network,
    restore,
    stick,
    writes,
)
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import IncompleteBackupError, NvError
from zigpy_znp_alt.mt import Frame, Status, system
from zigpy_znp_alt.network import read_network, start_network
from zigpy_znp_alt.network.reading.identity import Holds
from zigpy_znp_alt.network.reading.nv_contents import NvContents
from zigpy_znp_alt.network.reading.stored_network import StoredNetwork
from zigpy_znp_alt.nv.dump import read_dump
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.records import AddressEntry, AddressUse, Nib, SecurityMaterial
from zigpy_znp_alt.sim import FIRMWARES, Light, Radio

# PAN id, channel, frame counter, addresses, children, link keys, model and version.
REAL = {
    "cc2531-1.2": (0x1A62, 11, 1250, 3, 2, 0, "CC2531", "Z-Stack Home 1.2 20211115"),
    "cc2531-3.0": (0xB6AB, 15, 2501, 4, 4, 0, "CC2531", "Z-Stack 3.0.x 20190425"),
    "cc2538": (0xAA01, 20, 76002, 2, 1, 0, "CC2538", "Z-Stack 3.0.x 20201010"),
    "cc2652": (0x4402, 15, 7500, 8, 1, 7, "CC2652", "Z-Stack 20240710"),
}


def patch_nib(radio, **fields):
    radio.nv.store(Item.NIB, radio.nv.load(Nib, Item.NIB).replace(**fields))


@pytest.mark.parametrize("firmware", DUMPS)
async def test_real_sticks_are_read_in_few_requests_and_no_write(firmware):
    with Radio(firmware, nv=dump_path(firmware)) as radio:
        async with Znp.open(radio.url) as znp:
            before = dict(radio.nv)
            radio.clear_records()
            brief = await read_network(znp)
            assert len(radio.requests) <= 11
            radio.clear_records()
            steps = []
            whole = await read_network(znp, load_devices=True, progress=lambda *s: steps.append(s))
            assert len(radio.requests) <= 520
            assert dict(radio.nv) == before
    info, node = whole.network_info, whole.node_info
    sizes = map(len, (info.nwk_addresses, info.children, info.key_table))
    found = (info.pan_id, info.channel, counter_of(whole), *sizes, node.model, node.version)
    assert found == REAL[firmware]
    assert node.manufacturer == "Texas Instruments"
    assert brief.is_complete() and brief.is_compatible_with(whole)
    assert not brief.network_info.nwk_addresses
    assert steps == sorted(steps) and steps[-1][1] == steps[-1][2]
    assert ("garbled" in damage_of(whole)) == (firmware == "cc2652")
    assert essence(NetworkBackup.from_dict(json.loads(json.dumps(whole.as_dict())))) == essence(
        whole
    )
    from_dump = StoredNetwork.parse(NvContents.of_dump(read_dump(dump_path(firmware))))
    assert essence(from_dump.backup()) == essence(whole)


@pytest.mark.parametrize("firmware", DUMPS)
async def test_reset_sticks_have_no_network(firmware):
    with Radio(firmware, nv=dump_path(firmware, "reset")) as radio:
        async with Znp.open(radio.url) as znp:
            for call in (read_network, back_up, start_network):
                with pytest.raises(NetworkNotFormed):
                    await call(znp)
        assert (writes(radio), radio.network) == (0, None)


WRECKS = {
    "short NIB": lambda radio: radio.nv.update({Item.NIB: radio.nv[Item.NIB][:60]}),
    "zeroed NIB": lambda radio: radio.nv.write(Item.NIB, bytes(116)),
    "erased NIB": lambda radio: radio.nv.write(Item.NIB, b"\xff" * 116),
    "missing NIB": lambda radio: radio.nv.pop(Item.NIB),
    "lost NIB, replaced at boot": lambda radio: patch_nib(
        radio, nwk=0xFFFE, channel=0, key_loaded=False
    ),
    "no channel": lambda radio: patch_nib(radio, channel=0),
    "no address": lambda radio: radio.nv.pop(Item.EXTADDR),
    "no key": lambda radio: [radio.nv.write(item, bytes(24)) for item in (0x3A, Item.NWKKEY)],
    "erased key": lambda radio: [radio.nv.write(i, b"\xff" * 24) for i in (0x3A, Item.NWKKEY)],
    "failing reads": lambda radio: radio.faults.fail_nv_reads(),
    "refused reads": lambda radio: radio.faults.fail_nv_reads(Status.INVALID_PARAMETER),
}


@pytest.mark.parametrize("firmware", ["cc2531-1.2", "cc2652"])
@pytest.mark.parametrize("wreck", WRECKS)
async def test_a_wreck_is_never_no_network_and_can_be_restored_over(firmware, wreck):
    async with stick(firmware, network()) as (radio, znp):
        WRECKS[wreck](radio)
        with pytest.raises(NvError, match="damaged") as caught:
            await read_network(znp)
        assert not isinstance(caught.value, NetworkNotFormed)
        if wreck != "no address":
            with pytest.raises(NvError):
                await start_network(znp)
        assert (writes(radio), radio.network) == (0, None)

        radio.faults.clear()
        plan = await restore(znp, network(2))
        assert (plan.current is None and bool(plan.damage)) != wreck.endswith("reads")
        assert essence(await back_up(znp), link_keys=False) == essence(network(2), link_keys=False)


@pytest.mark.parametrize("firmware", ZIGBEE_3)
async def test_reads_that_fail_from_the_middle_of_the_key_table(firmware):
    async with stick(firmware, wanted := network(derived=4)) as (radio, znp):
        failing = [
            *radio.nv.slots(Table.TCLK_TABLE, 6)[2:],
            *radio.nv.slots(Table.APS_KEY_DATA_TABLE, 3),
            *radio.nv.slots(Table.NWK_SEC_MATERIAL_TABLE, 5),
        ]
        radio.faults.fail_nv_reads(where=failing.__contains__)
        assert (await read_network(znp)).is_compatible_with(wanted)
        assert await start_network(znp)
        with pytest.raises(IncompleteBackupError, match="cannot read") as caught:
            await back_up(znp)
    partial = caught.value.backup
    assert partial.network_info.metadata["zigpy_znp_alt"]["complete"] is False
    assert len(keys_of(partial)) == 2 and keys_of(partial).items() <= keys_of(wanted).items()
    assert counter_of(partial) >= counter_of(wanted)


@pytest.mark.parametrize("table", [Table.ADDRMGR, Table.TCLK_TABLE])
async def test_a_slot_that_is_gone_hides_no_other_and_is_not_the_end_of_its_table(table):
    async with stick("cc2652", wanted := network(derived=4, stored=0)) as (radio, znp):
        del radio.nv[Address(table, 1)]
        with pytest.raises(IncompleteBackupError, match=rf"{table.name}\+1") as caught:
            await back_up(znp)
        rest = caught.value.backup.network_info
        assert len(rest.key_table) + len(rest.nwk_addresses) == 4 + 5 - 1
        await restore(znp, wanted)
        assert essence(await back_up(znp)) == essence(wanted)


async def test_a_copy_of_the_key_that_nothing_confirms_is_not_passed_off_as_the_key():
    async with stick("cc2652", network()) as (radio, znp):
        radio.nv[Item.NWK_ACTIVE_KEY_INFO] = bytes(17)
        assert essence(await back_up(znp)) == essence(network())
        radio.nv.write(Item.NWKKEY, bytes(range(17)))
        with pytest.raises(IncompleteBackupError, match="may be out of date"):
            await back_up(znp)


@pytest.mark.parametrize("rotated", [False, True])
async def test_a_blank_key_is_replaced_by_the_newest_of_its_copies(rotated):
    async with stick("cc2652", network()) as (radio, znp):
        sequence, *key = radio.nv[Item.NWK_ACTIVE_KEY_INFO]
        other = bytes(range(16))
        radio.nv[Item.NWK_ACTIVE_KEY_INFO] = bytes(17)
        radio.nv.write(Item.NWKKEY, bytes([sequence + rotated]) + other)
        await start_network(znp)
        assert radio.network.key.key == (other if rotated else bytes(key))


async def test_a_counter_that_a_boot_has_erased_is_not_passed_off_as_the_counter():
    async with stick("cc2652", network()) as (radio, znp):
        radio.nv[Item.STARTUP_OPTION] = b"\x80"
        await znp.reset()
        with pytest.raises(IncompleteBackupError, match="erased the frame counter"):
            await back_up(znp)


async def test_a_counter_slot_that_is_refused_is_not_taken_for_a_missing_one():
    async with stick("cc2531-3.0", network()) as (radio, znp):
        slots = range(
            Item.LEGACY_NWK_SEC_MATERIAL_TABLE_START, Item.LEGACY_NWK_SEC_MATERIAL_TABLE_END
        )
        radio.faults.fail_nv_reads(Status.INVALID_PARAMETER, where=lambda item: item.sub in slots)
        with pytest.raises(IncompleteBackupError, match="frame counters is unreadable"):
            await back_up(znp)


async def test_a_long_read_that_hangs_does_not_become_an_empty_table():
    async with stick("cc2531-3.0", wanted := network()) as (radio, znp):
        radio.faults.ignore(system.OsalNvReadExt, where=lambda read: read.item == Item.ADDRMGR)
        with pytest.raises(IncompleteBackupError, match="ADDRMGR") as caught:
            await back_up(znp)
    derived = dict(list(keys_of(wanted).items())[:2])
    assert keys_of(caught.value.backup) == derived


async def test_a_refused_key_item_is_asked_for_only_once_a_read():
    async with stick("cc2531-3.0", wanted := network()) as (radio, znp):
        refusal = Frame(0x61, 0x1C, bytes.fromhex("0200"))
        radio.override(system.OsalNvReadExt, refusal, where=lambda read: read.item in (0x3A, 0x3B))
        assert essence(await back_up(znp)) == essence(wanted)
        assert [read.item for read in radio.sent(system.OsalNvReadExt)].count(0x3A) == 1
        await restore(znp, network(2))
        assert essence(await back_up(znp)) == essence(network(2))


async def test_leftovers_of_another_firmware_are_survived_and_cleared_by_a_restore():
    async with stick("cc2531-3.0", wanted := network()) as (radio, znp):
        size = len(radio.nv[Item.ADDRMGR])
        radio.nv[Item.TCLK_SEED] += bytes(16)
        radio.nv[Item.ADDRMGR] = radio.nv[Item.ADDRMGR][: 8 * 11]
        found = await back_up(znp)
        assert essence(found) == essence(wanted)
        assert "another firmware" in damage_of(found)
        await restore(znp, found)
        assert (len(radio.nv[Item.TCLK_SEED]), len(radio.nv[Item.ADDRMGR])) == (16, size)
        found = await back_up(znp)
        assert essence(found) == essence(wanted)
        assert not damage_of(found)


async def test_a_network_outlives_an_upgrade_from_home_1_2_without_an_erase():
    async with stick("cc2531-1.2", wanted := network()) as (radio, _):
        image = dict(radio.nv)
    async with stick("cc2531-3.0", nv=image) as (radio, znp):
        assert (await read_network(znp)).is_compatible_with(wanted)
        await start_network(znp)
        assert radio.node.frame_counter > counter_of(wanted)


async def test_the_counter_outlives_a_downgrade_to_home_1_2_without_an_erase():
    async with stick("cc2531-3.0", network(counter=10)) as (radio, znp):
        await restore(znp, wanted := network(counter=900_000))
        image = dict(radio.nv)
    async with stick("cc2531-1.2", nv=image) as (radio, znp):
        assert counter_of(await read_network(znp)) == counter_of(wanted)
        await start_network(znp)
        assert radio.node.frame_counter > counter_of(wanted)


async def test_no_key_is_dropped_for_a_fault_in_the_address_table():
    async with stick("cc2652", wanted := network()) as (radio, znp):
        for index in range(24):
            radio.nv[Address(Table.ADDRMGR, index)] = b"\xff" * 12
        found = await back_up(znp)
    *derived, (_, stored) = keys_of(wanted).items()
    assert keys_of(found) == dict(derived)
    assert found.network_info.stack_specific["zigpy_znp_alt"]["orphaned_keys"] == [stored.hex()]
    assert "no entry in the address table" in damage_of(found)
    assert stored.hex() not in damage_of(found)


async def test_address_flags_combine_and_a_gap_in_the_stored_keys_is_harmless():
    async with stick("cc2652", wanted := network(derived=1, stored=3)) as (radio, znp):
        del wanted.network_info.key_table[1]
        await restore(znp, wanted)
        assert not any(radio.nv[Address(Table.APS_KEY_DATA_TABLE, 0)])
        entry = radio.nv.load(AddressEntry, slot := Address(Table.ADDRMGR, 1))
        radio.nv.store(slot, entry.replace(use=entry.use | AddressUse.BINDING))
        assert essence(await back_up(znp)) == essence(wanted)


@pytest.mark.parametrize("pan_id", [0xFFFF, 0x1A02])
async def test_only_the_nib_says_which_network_it_is(pan_id):
    async with stick("cc2538", network()) as (radio, znp):
        patch_nib(radio, pan_id=pan_id)
        found = await read_network(znp)
    assert found.network_info.pan_id == pan_id
    assert found.is_complete() == (not damage_of(found)) == (pan_id != 0xFFFF)


async def test_a_network_with_no_counter_slot_of_its_own_uses_the_last():
    async with stick("cc2652", network(counter=10)) as (radio, znp):
        for index, slot in enumerate(radio.nv.slots(Table.NWK_SEC_MATERIAL_TABLE, 5)):
            radio.nv[slot] = (9000 - index).to_bytes(4, "little") + b"\xff" * 8
        assert counter_of(await read_network(znp)) == 8996
        assert radio.nv.load(SecurityMaterial, slot).frame_counter == 8996


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_a_running_stack_is_read_as_it_is_now(firmware):
    async with stick(firmware, network()) as (radio, znp):
        await start_network(znp)
        await asyncio.sleep(10)
        radio.node.update(channel=25, update_id=7)
        info = (await read_network(znp)).network_info
        assert (info.channel, info.nwk_update_id) == (25, 7)

        light = Light(radio.mesh)
        radio.node.permit_join(60)
        while not light.joined:
            await asyncio.sleep(0.01)
        assert (await back_up(znp)).network_info.nwk_addresses[light.ieee] == light.nwk


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_stock_builds_form_start_and_say_what_they_hide(firmware):
    async with stick(firmware, stock=True) as (radio, znp):
        for wanted in (new_network(channel=15), new_network(channel=20)):
            await restore(znp, wanted)
            assert await start_network(znp)
            found = await back_up(znp)
            assert found.is_complete()
            assert (
                found.network_info.channel == radio.network.channel == wanted.network_info.channel
            )
            assert bytes(found.network_info.network_key.key) == radio.network.key.key
            assert ("hides" in damage_of(found)) == (firmware in ZIGBEE_3)


@pytest.mark.parametrize("firmware", ["cc2531-1.2", "cc2531-3.0", "cc2652"])
async def test_no_content_breaks_the_parser(firmware):
    async with stick(firmware, network()) as (radio, _):
        image = dict(radio.nv)
    rng, layout = random.Random(1), NvContents.of_dump(image).layout
    for _ in range(60):
        items = dict(image)
        for address in rng.sample(sorted(image), 25):
            items[address] = rng.randbytes(rng.choice([len(image[address]), rng.randint(1, 130)]))
        stored = StoredNetwork.parse(NvContents(layout, items))
        if stored.identity.holds == Holds.NETWORK:
            assert json.dumps(stored.backup().as_open_coordinator_json())
        else:
            assert stored.identity.holds == Holds.DAMAGED_NETWORK and stored.damage


async def test_a_blank_seed_and_an_unreadable_list_of_children_are_reported():
    async with stick("cc2531-3.0", wanted := network()) as (radio, znp):
        radio.nv[Item.TCLK_SEED.address] = bytes(16)
        radio.faults.fail_nv_reads(where=Item.DEVICE_LIST.address.__eq__)
        found = await back_up(znp)
    assert "blank seed" in damage_of(found)
    assert "cannot read NV item DEVICE_LIST" in damage_of(found)
    assert found.network_info.children == wanted.network_info.children
