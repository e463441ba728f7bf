import pytest

from tests.backups import sample_backup
from tests.field import DUMPS, dump_path
from tests.networks import WRITES, writes
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import CannotRestoreError, LinkLostError, NvError, UnsupportedError
from zigpy_znp_alt.network import leave_network
from zigpy_znp_alt.network.operations import form_network, restore_backup
from zigpy_znp_alt.network.reading.identity import Holds
from zigpy_znp_alt.network.reading.nv_contents import NvContents
from zigpy_znp_alt.network.reading.stored_network import StoredNetwork
from zigpy_znp_alt.nv.counters import LINK_MARGIN, MARGIN
from zigpy_znp_alt.nv.dump import UNREADABLE, read_dump
from zigpy_znp_alt.nv.image import read_image, write_image
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.records import TclkEntry
from zigpy_znp_alt.sim import Radio


def real(firmware, state="formed"):
    return read_dump(dump_path(firmware, state))


def stored(image):
    return StoredNetwork.parse(NvContents.of_dump(dict(image)))


def network(image):
    """All that a backup would hold but counters; None for no network."""
    if stored(image).identity.holds == Holds.NOTHING:
        return None
    backup = stored(image).backup()
    info = backup.network_info
    keys = [(key.partner_ieee, key.key) for key in info.key_table]
    identity = backup.node_info.ieee, info.pan_id, info.channel, info.network_key.key
    return identity, keys, info.children, info.nwk_addresses, info.stack_specific.get("zstack")


def counter(image):
    return stored(image).identity.frame_counter


def another(dump):
    """The dump with another network in it: address, key and PAN id differ."""
    changed = dict(dump)
    for item, offset in ((Item.EXTADDR, 0), (Item.NWK_ACTIVE_KEY_INFO, 5), (Item.NIB, -1)):
        value = bytearray(dump[item.address])
        value[offset if offset >= 0 else 33 if len(value) == 110 else 36] ^= 1
        changed[item.address] = bytes(value)
    return changed


@pytest.mark.parametrize("firmware", DUMPS)
async def test_a_dump_has_every_item_and_restoring_it_writes_nothing(firmware, znp_mesh):
    radio = Radio(firmware, mesh=znp_mesh, nv=real(firmware))
    async with Znp.open(radio.url) as znp:
        reading = await read_image(znp)
        assert reading.image.keys() >= real(firmware).keys() - {Item.POLL_RATE_OLD16.address}
        assert reading.image.items() <= dict(radio.nv).items()
        assert not reading.failed
        assert bool(reading.hidden) == (firmware == "cc2531-1.2")
        assert not (await write_image(znp, reading.image)).items
    assert (writes(radio), radio.boots) == (0, 1)


@pytest.mark.parametrize("firmware", DUMPS)
@pytest.mark.sampled
async def test_real_dumps_go_onto_a_new_radio_and_off_again(firmware, znp_mesh):
    radio, dump = Radio(firmware, mesh=znp_mesh), real(firmware)
    async with Znp.open(radio.url) as znp:
        await write_image(znp, dump)
        assert network(radio.nv) == network(dump)
        assert (reached := counter(radio.nv)) >= counter(dump) + MARGIN
        for old, new in zip(stored(dump).tables.keys, stored(radio.nv).tables.keys, strict=True):
            assert new.tx_counter >= old.tx_counter + LINK_MARGIN

        await write_image(znp, real(firmware, "reset"))
        assert network(radio.nv) is None
        await write_image(znp, dump)
        assert network(radio.nv) == network(dump)
        assert counter(radio.nv) >= reached


@pytest.mark.parametrize("firmware", DUMPS)
async def test_an_old_dump_does_not_turn_the_counter_back(firmware, znp_mesh):
    old = real(firmware)
    later = dict(old)
    for address, value in old.items():
        first = Item.LEGACY_NWK_SEC_MATERIAL_TABLE_START
        if address.table == Table.NWK_SEC_MATERIAL_TABLE or address.sub in (first, first + 1):
            if address.table in (Table.LEGACY, Table.NWK_SEC_MATERIAL_TABLE) and any(value):
                later[address] = (5_000_000).to_bytes(4, "little") + value[4:]
        elif firmware == "cc2531-1.2" and address == Item.NWKKEY.address:
            later[address] = value[:17] + (5_000_000).to_bytes(4, "little")
    radio = Radio(firmware, mesh=znp_mesh, nv=another(later))
    async with Znp.open(radio.url) as znp:
        await write_image(znp, old)
    assert network(radio.nv) == network(old)
    assert counter(radio.nv) >= 5_000_000


@pytest.mark.parametrize("firmware", DUMPS)
async def test_dumps_of_other_firmwares_are_refused_untouched(firmware, znp_mesh):
    radio = Radio(firmware, mesh=znp_mesh)
    async with Znp.open(radio.url) as znp:
        for other in DUMPS.keys() - {firmware}:
            with pytest.raises(CannotRestoreError, match="The dump is from Z-Stack"):
                await write_image(znp, real(other))
    assert (writes(radio), radio.boots) == (0, 1)


@pytest.mark.parametrize(
    ("address", "value", "message"),
    [
        (Item.NWK_ACTIVE_KEY_INFO.address, None, "lacks NWK_ACTIVE_KEY_INFO"),
        (Address(Table.TCLK_TABLE, 7), None, r"lacks TCLK_TABLE\+7"),
        (Item.NIB.address, bytes(110), "NIB has 110 bytes"),
        (Item.PANID.address, b"\x01", "PANID has 1 bytes"),
        (Address(Table.TCLK_TABLE, 199), UNREADABLE, r"could not read TCLK_TABLE\+199"),
        (Item.APP_ITEM_1.address, b"\x01", "cannot store APP_ITEM_1"),
        (Item.GROUP_TABLE.address, bytes(300), "cannot store GROUP_TABLE"),
        (Address(Table.TCLK_TABLE, 200), b"\x01" * 20, "only 200 slots"),
    ],
)
async def test_a_dump_that_does_not_fit_is_refused(znp, znp_radio, address, value, message):
    dump = real("cc2652") | {address: value}
    with pytest.raises(CannotRestoreError, match=message):
        await write_image(znp, {key: data for key, data in dump.items() if data is not None})
    assert not writes(znp_radio)


async def test_one_setting_takes_one_write(znp, znp_radio):
    dump = (await read_image(znp)).image | {Item.BCAST_RETRIES.address: b"\x03"}
    assert (await write_image(znp, dump)).items == ["BCAST_RETRIES"]
    assert writes(znp_radio) == 1


@pytest.mark.parametrize("firmware", ["cc2531-1.2", "cc2531-3.0", "cc2652"])
async def test_a_cut_at_any_write_leaves_the_old_network_the_new_or_none(firmware, znp_mesh):
    new = real(firmware)
    old = another(new)
    radio = Radio(firmware, mesh=znp_mesh, nv=old)
    states = []

    def watch(command):
        answer = radio.execute(command)
        states.append(dict(radio.nv))
        return answer

    radio.override(WRITES, watch)
    async with Znp.open(radio.url) as znp:
        await write_image(znp, new)
    # Each state is booted, as after a power cut.
    outcomes = [network(Radio(firmware, mesh=znp_mesh, nv=state).nv) for state in states]
    allowed = [network(old), None, network(new)]
    stages = [allowed.index(outcome) for outcome in outcomes]
    assert stages == sorted(stages)
    assert stages[-1] == 2


async def test_a_lost_link_ends_a_dump(znp, znp_radio):
    znp_radio.faults.cut_link(100)
    with pytest.raises(LinkLostError):
        await read_image(znp)


async def test_after_a_failed_write_the_old_network_is_back(znp_mesh):
    old = another(real("cc2531-3.0"))
    radio = Radio("cc2531-3.0", mesh=znp_mesh, nv=old)
    radio.faults.fail_nv_writes(where=lambda at: at == Item.NWK_ACTIVE_KEY_INFO.address)
    async with Znp.open(radio.url) as znp:
        with pytest.raises(NvError, match="Its old items are in place"):
            await write_image(znp, real("cc2531-3.0"))
    assert network(radio.nv) == network(old)


@pytest.mark.parametrize("firmware", ["cc2531-1.2", "cc2531-3.0"])
async def test_after_a_reboot_midway_the_old_network_is_back(firmware, znp_mesh):
    old = another(real(firmware))
    radio = Radio(firmware, mesh=znp_mesh, nv=old)
    radio.faults.reboot(3, WRITES)
    async with Znp.open(radio.url) as znp:
        with pytest.raises(NvError, match="Its old items are in place"):
            await write_image(znp, real(firmware))
    assert network(radio.nv) == network(old)


@pytest.mark.znp_firmware("cc2531-3.0")
async def test_the_firmware_has_booted_with_the_link_keys_before_the_network_is_back(
    znp, znp_radio
):
    await restore_backup(znp, sample_backup())
    dump, slot = another((await read_image(znp)).image), znp_radio.nv.slot(Table.TCLK_TABLE, 0)
    entry = TclkEntry.decode(dump[slot])
    dump[slot] = entry.replace(tx_counter=70_000).encode()
    seen = []
    znp_radio.faults.ignore(
        WRITES,
        where=lambda write: seen.append((write.item, znp_radio.boots)),
    )
    await write_image(znp, dump)
    boots = dict(seen)
    assert boots[Item.NIB] > boots[slot.sub]


@pytest.mark.znp_firmware("cc2531-3.0")
async def test_a_dump_whose_table_could_not_be_read_to_its_end_says_so(znp, znp_radio):
    await restore_backup(znp, sample_backup())
    first, *tail = znp_radio.nv.slots(Table.TCLK_TABLE, 40)
    with znp_radio.faults.fail_nv_reads(where=tail.__contains__):
        dump = (await read_image(znp)).dump
    assert not stored(dump).complete
    with pytest.raises(CannotRestoreError, match="incomplete: its radio could not read"):
        await write_image(znp, dump)

    del znp_radio.nv[first]
    reading = await read_image(znp)
    assert reading.gaps == [first] and tail[-1] in reading.image


async def test_a_setting_that_could_not_be_read_is_left_as_it_is(znp):
    dump = (await read_image(znp)).image | {Item.USERDESC.address: UNREADABLE}
    assert not (await write_image(znp, dump)).items


async def test_unreadable_items_are_named_and_the_rest_is_read(znp, znp_radio):
    znp_radio.faults.fail_nv_reads(where=lambda at: at == Address(Table.TCLK_TABLE, 7))
    reading = await read_image(znp)
    assert reading.failed == ["TCLK_TABLE+7"]
    assert Address(Table.TCLK_TABLE, 199) in reading.image


@pytest.mark.znp_firmware("cc2652", stock=True)
async def test_stock_firmware_hides_its_tables(znp):
    reading = await read_image(znp)
    assert {"TCLK_TABLE", "PRECFGKEY"} <= set(reading.hidden)
    with pytest.raises(UnsupportedError, match="no access to its tables"):
        await write_image(znp, reading.image)


@pytest.mark.znp_firmware("all")
@pytest.mark.parametrize("erase", ["leave", "blank dump"])
@pytest.mark.sampled
async def test_the_counter_outlives_a_time_without_a_network(znp, znp_radio, erase):
    blank = (await read_image(znp)).image
    await restore_backup(znp, sample_backup())
    old = (await read_image(znp)).image
    await restore_backup(znp, sample_backup(counter=5_000_000))
    await (leave_network(znp) if erase == "leave" else write_image(znp, blank))
    assert network(znp_radio.nv) is None
    await write_image(znp, old)
    assert network(znp_radio.nv) == network(old)
    assert counter(znp_radio.nv) >= 5_000_000


@pytest.mark.parametrize("erase", ["leave", "blank dump", "nothing"])
@pytest.mark.parametrize("firmware", DUMPS)
@pytest.mark.sampled
async def test_old_slots_of_a_real_stick_do_not_push_out_the_last_counter(
    firmware, erase, znp_mesh
):
    radio = Radio(firmware, nv=real(firmware, "reset"), mesh=znp_mesh)
    async with Znp.open(radio.url) as znp:
        await restore_backup(znp, sample_backup(counter=5_000_000))
        if erase == "leave":
            await leave_network(znp)
        elif erase == "blank dump":
            await write_image(znp, real(firmware, "reset"))
        await form_network(znp, channel=20)
        await restore_backup(znp, sample_backup())
    assert counter(radio.nv) >= 5_000_000


async def test_a_dump_from_before_a_new_key_and_channel_gets_warnings(znp):
    await restore_backup(znp, backup := sample_backup())
    old, info = (await read_image(znp)).image, backup.network_info
    key = info.network_key.replace(key=bytes(range(16)), seq=info.network_key.seq + 1)
    backup.network_info = info.replace(network_key=key, channel=25, nwk_update_id=99)
    await restore_backup(znp, backup)
    notes = " ".join((await write_image(znp, old)).notes)
    assert "key was changed after this dump" in notes
    assert "moved to channel 25" in notes
