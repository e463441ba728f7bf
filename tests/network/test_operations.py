import asyncio
import csv

import pytest

from tests.backups import NETWORK_KEY, sample_backup
from tests.field import shared
from tests.helpers import packet
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import CannotRestoreError, FormationError, NoNetworkError, ZnpError
from zigpy_znp_alt.mt import system, zdo
from zigpy_znp_alt.network import operations, read_network, start_network
from zigpy_znp_alt.network.files import read_backup
from zigpy_znp_alt.nv.counters import MARGIN
from zigpy_znp_alt.sim import Light, Radio
from zigpy_znp_alt.testing import pair


async def held_key(radio):
    radio.faults.clear()
    async with Znp.open(radio.url) as znp:
        try:
            return bytes((await read_network(znp)).network_info.network_key.key)
        except NoNetworkError:
            return None


@pytest.mark.znp_firmware("all")
@pytest.mark.sampled
async def test_every_field_backup_restores_to_its_listed_values(znp_firmware, znp_mesh):
    folder = shared("field/backups")
    index = await asyncio.to_thread((folder / "index.tsv").read_text)
    for row in csv.DictReader(index.splitlines(), delimiter="\t"):
        backup = await asyncio.to_thread(read_backup, folder / row["file"])
        with Radio(znp_firmware, mesh=znp_mesh) as radio:
            async with Znp.open(radio.url) as znp:
                plan = await operations.restore_backup(znp, backup)
                found = await operations.read_whole_network(znp)
                await start_network(znp)
            listed = int(row["pan_id"], 16), int(row["channel"])
            assert (radio.network.pan_id, radio.network.channel) == listed
        info, lost = found.network_info, [loss for loss in plan.losses if loss.what == "link key"]
        assert found.is_compatible_with(backup)
        assert info.channel in list(info.channel_mask)
        assert 0 <= info.network_key.tx_counter - int(row["frame_counter"]) - MARGIN <= 2500
        former_children = {loss.ieee for loss in plan.losses if loss.what == "child"}
        assert len({*info.nwk_addresses, *former_children}) == int(row["device_count"])
        assert len(info.key_table) + len(lost) == int(row["link_key_count"])
        assert not lost or znp_firmware == "cc2531-1.2"
        assert any("counter is 0" in w for w in plan.warnings) == (row["frame_counter"] == "0")


@pytest.mark.znp_firmware("cc2531-3.0")
async def test_after_a_migration_devices_obey_the_new_radio(znp_radio, znp_mesh, znp_start_app):
    light, new = Light(znp_mesh), Radio("cc2652", mesh=znp_mesh)
    app = await znp_start_app()
    nwk = (await pair(app, light)).nwk
    await app.shutdown()
    async with Znp.open(znp_radio.url) as source, Znp.open(new.url) as target:
        await operations.migrate_network(source, target)
    assert znp_radio.network is None
    assert await held_key(znp_radio) is None
    await (await znp_start_app(new)).send_packet(packet(nwk))
    await asyncio.sleep(1)
    assert light.on


@pytest.mark.parametrize("side", [0, 1])
async def test_a_cut_never_loses_the_network_nor_leaves_it_running_twice(side, znp_mesh):
    with Radio("cc2531-1.2", mesh=znp_mesh) as model:
        async with Znp.open(model.url) as znp:
            await operations.restore_backup(znp, sample_backup())
    outcomes = set()
    for at in range(1, 1000, 9):
        with (
            Radio("cc2531-1.2", mesh=znp_mesh, nv=dict(model.nv)) as old,
            Radio("cc2531-1.2", mesh=znp_mesh) as new,
        ):
            async with Znp.open(old.url) as source, Znp.open(new.url) as target:
                await start_network(source)
                (old, new)[side].faults.cut_link(at)
                try:
                    await operations.migrate_network(source, target)
                    break
                except ZnpError as error:
                    message = str(error)
            keys = await held_key(old), await held_key(new)
            assert NETWORK_KEY in keys
            assert not (old.network and new.network and old.network.pan_id == new.network.pan_id)
            if side == 0 and keys[1]:
                assert "unplug or reset the old one" in message
            outcomes.add(tuple(map(bool, keys)))
    assert outcomes >= ({(True, False), (True, True)} if side == 0 else {(True, False)})


@pytest.mark.znp_firmware("cc2531-1.2")
async def test_one_radio_under_two_names_keeps_its_network(znp, znp_radio, monkeypatch):
    await operations.restore_backup(znp, sample_backup())
    with pytest.raises(CannotRestoreError, match="same port"):
        await operations.migrate_network(znp, znp)
    monkeypatch.setattr(operations, "same_port", lambda one, other: False)
    with pytest.raises(FormationError, match="same radio"):
        await operations.migrate_network(znp, znp)
    assert bytes((await read_network(znp)).network_info.network_key.key) == NETWORK_KEY


def test_names_of_one_port(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyUSB0")
    assert operations.same_port(f"{tmp_path}/by-id", f"pyserial://{tmp_path}/ttyUSB0")
    assert operations.same_port("socket://localhost:6638", "tcp://127.0.0.1:6638")
    assert not operations.same_port("socket://localhost:6638", "socket://localhost:6639")
    assert not operations.same_port(f"{tmp_path}/ttyUSB0", f"{tmp_path}/ttyUSB1")


@pytest.mark.znp_firmware("all")
async def test_form_picks_the_quiet_channel(znp, znp_radio, znp_mesh):
    for channel in (11, 15, 20):
        znp_mesh.set_noise(channel, 150)
    ieee = znp_radio.ieee
    formed = await operations.form_network(znp)
    assert znp_radio.network is None
    await start_network(znp)
    assert (znp_radio.network.channel, znp_radio.ieee) == (25, ieee)
    assert (await read_network(znp)).is_compatible_with(formed)


async def test_form_says_what_it_left_if_the_scan_fails(znp, znp_radio):
    znp_radio.faults.ignore(zdo.MgmtNwkUpdateReq)
    with pytest.raises(FormationError, match="formed on channel 15"):
        await operations.form_network(znp)


async def test_form_says_what_it_left_if_the_quiet_channel_cannot_be_stored(
    znp, znp_radio, znp_mesh
):
    for channel in (11, 15, 20):
        znp_mesh.set_noise(channel, 150)
    znp_radio.faults.fail_nv_writes(where=lambda _: znp_radio.sent(zdo.MgmtNwkUpdateReq), times=1)
    with pytest.raises(FormationError, match="formed on channel 15"):
        await operations.form_network(znp)
    assert (await read_network(znp)).network_info.channel == 15


async def cancel_at(radio, kind, work):
    def carry_out(request):
        task.cancel()
        return radio.execute(request)

    radio.override(kind, carry_out, times=1)
    task = asyncio.create_task(work)
    with pytest.raises(asyncio.CancelledError):
        await task


@pytest.mark.znp_firmware("cc2531-1.2")
async def test_a_cancellation_that_comes_too_late_says_so(znp, znp_radio, znp_mesh, caplog):
    await cancel_at(znp_radio, zdo.MgmtNwkUpdateReq, operations.form_network(znp))
    assert "formed on channel 15, and has replaced" in caplog.text
    with Radio("cc2531-1.2", mesh=znp_mesh) as new:
        async with Znp.open(new.url) as target:
            await cancel_at(znp_radio, system.ResetReq, operations.migrate_network(znp, target))
        assert await held_key(new)
    assert "has been moved" in caplog.text
    with pytest.raises(NoNetworkError):
        await read_network(znp)


@pytest.mark.znp_firmware("cc2531-1.2")
async def test_saving_never_replaces_a_file(znp, tmp_path):
    assert (await operations.save_radio(znp, tmp_path)).is_dump
    await operations.restore_backup(znp, sample_backup())
    saves = [await operations.save_radio(znp, tmp_path) for _ in range(3)]
    assert len({save.path for save in saves if not save.is_dump}) == 3


async def test_zigpy_s_margin_does_not_hide_a_counter_of_zero(znp_app, caplog):
    assert "frame counter is 0" not in caplog.text
    await znp_app.backups.restore_backup(sample_backup(counter=0))
    assert "frame counter is 0" in caplog.text
