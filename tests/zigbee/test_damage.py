"""A radio whose memory is damaged is never a dead end, and loses nothing that it still has."""

import asyncio
from datetime import timedelta

import pytest
from zigpy.exceptions import CannotWriteNetworkSettings, NetworkNotFormed

from tests.helpers import join
from zigpy_znp_alt.errors import CannotRestoreError, FormationError, NvError
from zigpy_znp_alt.nv.dump import read_dump
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.records import Nib
from zigpy_znp_alt.sim import Light
from zigpy_znp_alt.zigbee.application import ControllerApplication


@pytest.fixture
async def connect(znp_radio, tmp_path):
    """Connects an application that knows where its database is, without opening one."""
    apps = []

    async def connect(*backups, folder=tmp_path):
        config = {"device": {"path": znp_radio.url}, "database_path": str(folder / "zigbee.db")}
        quiet = {"ota": {"enabled": False}, "topology_scan_enabled": False, "backup_enabled": False}
        apps.append(app := ControllerApplication(config | quiet))
        app.backups.backups += backups
        await app.connect()
        return app

    yield connect
    for app in apps:
        await app.shutdown()


def drop(radio, table):
    for address in [address for address in radio.nv if address.table == table]:
        del radio.nv[address]


async def damage(app, radio, what=Item.NIB):
    await asyncio.sleep(5)
    await app.shutdown()
    radio.power_off()
    if isinstance(what, Table):
        drop(radio, what)
    else:
        del radio.nv[what]
    radio.power_on()
    await asyncio.sleep(5)


def keys(backup):
    return {key.partner_ieee: key.key for key in backup.network_info.key_table}


@pytest.mark.parametrize(
    ("znp_firmware", "what"),
    [("cc2652", Item.NIB), ("cc2652", Table.DEVICE_LIST), ("cc2531-1.2", Item.NIB)],
)
@pytest.mark.sampled
async def test_a_start_restores_the_backup_and_keeps_devices_that_joined_later(
    znp_app, znp_radio, znp_mesh, connect, tmp_path, what
):
    backup = await znp_app.backups.create_backup()
    await join(znp_app, light := Light(znp_mesh))
    whole = await znp_app.backups.create_backup()
    await damage(znp_app, znp_radio, what)

    app = await connect(backup.replace(backup_time=backup.backup_time - timedelta(days=1)))
    await app.initialize(auto_form=True)
    restored = app.backups.most_recent_backup()
    assert znp_radio.network
    assert restored.supersedes(whole)
    assert restored.network_info.network_key.tx_counter > 400_000
    assert keys(restored) == keys(whole)
    assert restored.network_info.nwk_addresses[light.ieee] == light.nwk
    [saved] = tmp_path.glob("znp-damaged-nv-*.json")
    assert bytes(backup.network_info.network_key.key) in read_dump(saved)[Item.NWKKEY.address]


@pytest.mark.znp_firmware("cc2652", "cc2531-1.2")
@pytest.mark.sampled
async def test_only_a_person_can_form_over_damage(znp_app, znp_radio, connect, tmp_path):
    await damage(znp_app, znp_radio)
    app, before = await connect(), dict(znp_radio.nv)
    for _ in range(2):
        with pytest.raises(NvError, match="damaged") as caught:
            await app.initialize(auto_form=True)
        assert not isinstance(caught.value, NetworkNotFormed)
        await app.shutdown()
        await app.connect()
    with pytest.raises(NetworkNotFormed) as caught:
        await app.load_network_info()
    assert isinstance(caught.value, NvError)
    assert dict(znp_radio.nv) == before
    assert len(list(tmp_path.iterdir())) == 1

    await app.form_network()
    await app.start_network()
    assert znp_radio.network


async def test_damage_that_cannot_be_saved_is_not_overwritten(
    znp_app, znp_radio, connect, tmp_path
):
    await damage(znp_app, znp_radio)
    app, before = await connect(folder=tmp_path / "absent"), dict(znp_radio.nv)
    with pytest.raises(CannotRestoreError, match="cannot be saved"):
        await app.reset_network_info()
    assert dict(znp_radio.nv) == before


async def test_a_bad_table_keeps_the_last_backup_until_the_network_changes(
    znp_app, znp_radio, znp_mesh, caplog
):
    await join(znp_app, light := Light(znp_mesh))
    good = await znp_app.backups.create_backup()
    drop(znp_radio, Table.TCLK_TABLE)
    assert await znp_app.backups.create_backup() is good
    assert znp_app.backups.backups == [good]
    assert "TCLK_TABLE is missing" in caplog.text

    await znp_app.move_network_to_channel(25)
    moved = znp_app.backups.most_recent_backup()
    assert moved.network_info.channel == 25
    assert keys(moved) == {light.ieee: keys(good)[light.ieee]}

    del znp_radio.nv[Item.NIB]
    assert await znp_app.backups.create_backup() is moved


async def test_a_link_key_entry_without_its_padding_is_whole(znp_app, znp_radio, znp_mesh):
    await join(znp_app, light := Light(znp_mesh))
    good = await znp_app.backups.create_backup()
    slot = Address(Table.TCLK_TABLE, 0)
    assert bytes(light.ieee) in znp_radio.nv[slot]
    znp_radio.nv[slot] = znp_radio.nv[slot][:19]
    assert keys(await znp_app.backups.create_backup()) == keys(good)
    assert znp_app.backup_gaps == ()
    await znp_app.backups.restore_backup(good)
    assert keys(znp_app.backups.most_recent_backup()) == keys(good)

    znp_radio.nv[slot] = znp_radio.nv[slot][:18]
    await znp_app.backups.create_backup()
    assert "18 bytes" in znp_app.backup_gaps[0]


async def test_a_radio_that_is_out_of_reach_gives_the_last_backup(znp_app, znp_radio):
    good = await znp_app.backups.create_backup()
    znp_radio.hang()
    assert await znp_app.backups.create_backup() is good


async def test_a_failed_restore_is_one_that_home_assistant_explains(znp_app, znp_radio):
    znp_radio.faults.fail_nv_writes()
    with pytest.raises(CannotWriteNetworkSettings, match="not written") as caught:
        await znp_app.form_network()
    assert isinstance(caught.value, FormationError)


async def test_a_network_can_be_formed_on_a_radio_that_was_a_router(znp_app, znp_radio, connect):
    await asyncio.sleep(5)
    await znp_app.shutdown()
    znp_radio.power_off()
    nib = Nib.load(znp_radio.nv[Item.NIB], aligned=True)
    znp_radio.nv[Item.NIB] = nib.replace(nwk=0x1234).store(aligned=True)
    znp_radio.nv[Item.LOGICAL_TYPE] = b"\x01"
    znp_radio.power_on()
    app = await connect()
    await app.form_network()
    assert app.state.node_info.nwk == 0
    assert app.state.network_info.extended_pan_id != nib.extended_pan_id
