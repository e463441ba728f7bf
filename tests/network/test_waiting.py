"""Backups and restores wait, read and reset no more than they must, and lose nothing by that."""

import asyncio

import pytest

from tests.helpers import now, until
from tests.networks import ZIGBEE_3, back_up, essence, kept_by, keys_of, network, restore, stick
from zigpy_znp_alt import Znp
from zigpy_znp_alt.errors import FormationError
from zigpy_znp_alt.mt import af, system, util, zdo
from zigpy_znp_alt.network import start_network
from zigpy_znp_alt.nv.items import Item, Table
from zigpy_znp_alt.nv.records import Nib
from zigpy_znp_alt.sim import FIRMWARES, Light
from zigpy_znp_alt.testing import pair
from zigpy_znp_alt.zigbee.application import ControllerApplication

OLD, NEW, KEYLESS = network(1), network(2), network(3, derived=0, stored=0)
ROOMY = {"children": 20, "addresses": 40, "link_keys": 20}

# Without the radio's own pauses, time passes only when the host waits.
pytestmark = pytest.mark.znp_firmware(pauses=False)


async def seconds(work):
    start = now()
    await work
    return now() - start


async def start_and_idle(znp):
    await start_network(znp)
    await asyncio.sleep(10)


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_an_idle_network_is_backed_up_without_a_wait(firmware):
    async with stick(firmware, OLD) as (_, znp):
        await start_and_idle(znp)
        assert await seconds(back_up(znp)) == 0


async def test_messages_are_no_reason_to_wait(znp_app, znp_mesh):
    light = Light(znp_mesh)
    device = await pair(znp_app, light)
    await asyncio.sleep(20)
    with znp_app.znp.expect(af.IncomingMsg) as answer:
        await device.endpoints[1].on_off.on()
        await answer
    assert await seconds(znp_app.znp.wait_until_saved()) == 0


async def test_a_new_connection_waits_for_what_may_have_happened_before_it():
    async with stick("cc2652", OLD) as (radio, znp):
        await start_and_idle(znp)
        light = Light(radio.mesh)
        radio.node.permit_join(60)
        await until(lambda: light.joined)
        await znp.close()
        async with Znp.open(radio.url) as again:
            assert light.ieee in (await back_up(again)).network_info.nwk_addresses


async def test_a_join_whose_callbacks_were_garbled_is_in_the_next_backup():
    async with stick("cc2652", OLD) as (radio, znp):
        await start_and_idle(znp)
        light = Light(radio.mesh)
        with radio.faults.corrupt():
            radio.node.permit_join(60)
            await until(lambda: light.joined)
            await asyncio.sleep(0.3)
        assert light.ieee in (await back_up(znp)).network_info.nwk_addresses


async def test_a_change_that_the_host_has_asked_for_is_in_the_next_backup():
    async with stick("cc2652", OLD) as (_, znp):
        await start_and_idle(znp)
        (child,) = OLD.network_info.children
        await znp.request(util.AssocRemove(ieee=child))
        assert (await back_up(znp)).network_info.children == []


@pytest.mark.parametrize("firmware", ["cc2531-3.0", "cc2652"])
async def test_a_link_key_that_is_exchanged_during_the_wait_is_in_the_backup(firmware):
    async with stick(firmware, OLD) as (radio, znp):
        await start_and_idle(znp)
        light = Light(radio.mesh)
        with znp.expect(zdo.TcDevInd) as admitted:
            radio.node.permit_join(60)
            await admitted
        assert light.ieee in keys_of(await back_up(znp))


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_a_restore_resets_to_stop_the_stack_and_to_load_the_keys_and_the_network(firmware):
    async with stick(firmware, KEYLESS) as (radio, znp):

        async def resets_for(backup):
            radio.clear_records()
            await restore(znp, backup)
            return radio.counts[system.ResetReq]

        assert await resets_for(network(4, derived=0, stored=0)) == 1
        await start_and_idle(znp)
        assert await resets_for(KEYLESS) == 2
        await start_and_idle(znp)
        assert await resets_for(NEW) == (3 if firmware in ZIGBEE_3 else 2)


@pytest.mark.parametrize(
    ("firmware", "kind", "slot"),
    [
        ("cc2652", system.NvRead, {"item": Table.ADDRMGR, "sub": 30}),
        ("cc2531-3.0", system.OsalNvReadExt, {"item": Item.LEGACY_TCLK_TABLE_START + 15}),
    ],
)
async def test_a_restore_reads_the_far_end_of_a_table_once(firmware, kind, slot):
    async with stick(firmware, OLD, changes=ROOMY) as (radio, znp):
        await start_and_idle(znp)
        radio.clear_records()
        await restore(znp, NEW)
        assert sum(slot.items() <= one.as_dict().items() for one in radio.sent(kind)) == 1


async def test_a_running_radio_with_no_memory_for_long_replies_is_restored():
    async with stick("cc2531-3.0", OLD) as (radio, znp):
        await start_and_idle(znp)
        boots = radio.boots
        radio.faults.ignore(
            system.OsalNvReadExt, where=lambda read: read.item == Item.NIB and radio.boots == boots
        )
        await restore(znp, NEW)
        assert essence(await back_up(znp)) == essence(NEW)


async def test_a_radio_that_forgets_its_writes_to_the_nib_at_boot_keeps_its_old_network():
    async with stick("cc2652", OLD) as (radio, znp):
        old_nib = radio.nv[Item.NIB]
        with (
            znp.subscribe(system.ResetInd, lambda _: radio.nv.update({Item.NIB: old_nib})),
            pytest.raises(FormationError, match="does not have the network that was written"),
        ):
            await restore(znp, NEW)
        assert essence(await back_up(znp)) == essence(OLD)


@pytest.mark.parametrize("firmware", FIRMWARES)
@pytest.mark.parametrize("new", [NEW, KEYLESS], ids=["with link keys", "without"])
async def test_a_flash_that_loses_only_the_committing_write_fails_the_restore(firmware, new):
    async with stick(firmware, OLD) as (radio, znp):
        withdrawn = Nib.load(radio.nv[Item.NIB], aligned=znp.firmware.aligned).withdrawn()

        def lose_the_commit(_):
            if bytes(new.network_info.extended_pan_id) in radio.nv[Item.NIB]:
                radio.nv[Item.NIB] = withdrawn.store(aligned=znp.firmware.aligned)

        with (
            znp.subscribe(system.ResetInd, lose_the_commit),
            pytest.raises(FormationError, match="does not have the network that was written"),
        ):
            await restore(znp, new)
        assert kept_by(firmware, await back_up(znp)) == kept_by(firmware, OLD)


async def test_a_reading_during_a_restore_does_not_empty_the_backup_that_follows(znp_app):
    restoring = asyncio.create_task(znp_app.backups.restore_backup(NEW))
    await asyncio.sleep(0.1)
    await znp_app.load_network_info()
    await restoring
    assert keys_of(znp_app.backups.most_recent_backup()) == keys_of(NEW)


@pytest.mark.parametrize("firmware", FIRMWARES)
@pytest.mark.parametrize("count", [1, 9])
async def test_devices_that_joined_just_before_a_restore_are_seen_and_cleared(firmware, count):
    changes = ROOMY | ({} if firmware in ZIGBEE_3 else {"link_keys": 0})
    async with stick(firmware, OLD, changes=changes) as (radio, znp):
        await start_and_idle(znp)
        lights = [Light(radio.mesh) for _ in range(count)]
        radio.node.permit_join(60)
        await until(lambda: all(light.joined for light in lights))
        plan = await restore(znp, NEW)
        assert {light.ieee for light in lights} <= plan.current.network_info.nwk_addresses.keys()
        assert kept_by(firmware, await back_up(znp)) == kept_by(firmware, NEW)


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_the_backup_after_a_restore_is_what_the_radio_holds_and_needs_no_reading(firmware):
    async with stick(firmware, OLD) as (radio, znp):
        await znp.close()
        app = ControllerApplication({"device": {"path": radio.url}})
        await app.connect()
        radio.clear_records()
        await app.backups.restore_backup(NEW)
        last_reset = max(n for n, one in enumerate(radio.requests) if type(one) is system.ResetReq)
        assert len(radio.requests) - last_reset < 16
        made = app.backups.most_recent_backup()
        assert essence(made) == essence(await app.backups.create_backup())
        assert app.backup_gaps == ()
        await app.shutdown()
