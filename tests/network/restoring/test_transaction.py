"""A restore is cut or made to fail at every request, and only three outcomes may be found.

Requests that find the radio in the same state end the same way, so one of each run stands for all.
"""

import asyncio
import contextlib

import pytest
from zigpy.exceptions import FormationFailure, NetworkNotFormed

from tests.networks import (
    ZIGBEE_3,
    back_up,
    counter_of,
    essence,
    kept_by,
    network,
    new_network,
    restore,
    stick,
    writes,
)
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import LinkLostError, ZnpError
from zigpy_znp_alt.mt import Status, system
from zigpy_znp_alt.network import leave_network, read_network, start_network
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.nv.records import Nib
from zigpy_znp_alt.sim import FIRMWARES
from zigpy_znp_alt.zigbee.application import ControllerApplication

OLD, NEW = network(1, derived=1, plain=0), network(2, derived=1, plain=0)


def tiny(firmware, **options):
    changes = {"children": 1, "addresses": 5, "link_keys": 2 * (firmware in ZIGBEE_3)}
    return stick(firmware, changes=changes, **options)


async def image_of(firmware, backup):
    async with tiny(firmware, holding=backup) as (radio, _):
        return dict(radio.nv)


async def moments(firmware, image, work, **options):
    """The number of each request of `work` that is the first to find the radio in a new state."""
    async with tiny(firmware, nv=image, **options) as (radio, znp):
        states = []

        def note(request):
            states.append((dict(radio.nv), radio.network, radio.boots))

        radio.faults.ignore(where=note)
        await work(znp)
    return [n + 1 for n, state in enumerate(states) if not n or state != states[n - 1]]


def formed_for_peers(radio):
    """What zigpy-znp asks. zigbee-herdsman compares the PAN ids, which is stricter."""
    nib = radio.nv.load(Nib, Item.NIB)
    flagged = radio.firmware not in ZIGBEE_3 or radio.nv.number(Item.BDBNODEISONANETWORK) == 1
    return bool(nib.channel and nib.key_loaded and flagged)


async def outcome(radio, znp):
    """Which network the radio holds and runs, whole."""
    try:
        found = await back_up(znp)
    except NetworkNotFormed:
        with pytest.raises(NetworkNotFormed):
            await start_network(znp)
        return None
    backup = OLD if found.is_compatible_with(OLD) else NEW
    assert kept_by(radio.firmware, found) == kept_by(radio.firmware, backup)
    await start_network(znp)
    assert radio.network.key.key == bytes(backup.network_info.network_key.key)
    assert radio.ieee == backup.node_info.ieee
    assert radio.node.frame_counter > counter_of(backup)
    return backup


@pytest.mark.parametrize("firmware", FIRMWARES)
@pytest.mark.parametrize("cut", ["link", "power"])
@pytest.mark.parametrize("before", [OLD, None], ids=["formed", "blank"])
async def test_a_cut_at_any_request_leaves_the_old_network_the_new_one_or_none(
    firmware, cut, before
):
    image, seen = await image_of(firmware, before), []
    for at in await moments(firmware, image, lambda znp: restore(znp, NEW)):
        async with tiny(firmware, nv=image) as (radio, znp):
            (radio.faults.cut_link if cut == "link" else radio.faults.cut_power)(at)
            with pytest.raises(LinkLostError):
                await restore(znp, NEW)
            await asyncio.sleep(5)
            async with Znp.open(radio.url) as again:
                seen.append(found := await outcome(radio, again))
                # A throwaway network hides from the peers only by a flag that the host clears.
                if before or (firmware in ZIGBEE_3 and cut == "power"):
                    assert formed_for_peers(radio) == bool(found)
                if not found and len(seen) % 8 == 0:
                    await restore(again, NEW)
                    assert await outcome(radio, again) is NEW
    order = [found for n, found in enumerate(seen) if not n or found is not seen[n - 1]]
    assert order == [*[OLD] * bool(before), None, NEW]


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_the_old_counter_outlives_a_power_cut_in_the_middle(firmware):
    async with tiny(firmware, holding=OLD) as (radio, znp):
        radio.faults.cut_power(6, system.OsalNvWriteExt)
        with pytest.raises(LinkLostError, match="the new one or none"):
            await restore(znp, NEW)
        async with Znp.open(radio.url) as again:
            await restore(again, network(1, derived=1, plain=0, counter=1))
            assert counter_of(await read_network(again)) >= counter_of(OLD)


async def cut_short(firmware, image, backup, at):
    """What NV holds after a power cut at a request of a restore."""
    async with tiny(firmware, nv=image) as (radio, znp):
        radio.faults.cut_power(at)
        with pytest.raises(LinkLostError):
            await restore(znp, backup)
        return dict(radio.nv)


async def halfway(firmware, before):
    image = await image_of(firmware, before)
    cuts = await moments(firmware, image, lambda znp: restore(znp, NEW))
    return await cut_short(firmware, image, NEW, cuts[len(cuts) * 2 // 3])


@pytest.mark.parametrize("firmware", ["cc2531-1.2", "cc2531-3.0", "cc2652"])
@pytest.mark.sampled
async def test_a_second_cut_on_the_way_back_leaves_the_old_network_or_none(firmware):
    image, seen = await halfway(firmware, OLD), set()
    stale = network(1, derived=1, plain=0, counter=1)
    for at in await moments(firmware, image, lambda znp: restore(znp, stale)):
        async with tiny(firmware, nv=await cut_short(firmware, image, stale, at)) as (radio, znp):
            seen.add(found := bool(await outcome(radio, znp)))
            if not found:
                await restore(znp, stale)
                assert await outcome(radio, znp) is OLD
    assert seen == {False, True}


async def test_a_cut_leaves_no_child_without_its_timeout_after_the_next_restore():
    timeouts = Item.DEVICE_LIST_KA_TIMEOUT.address
    image = await image_of("cc2531-1.2", new_network())
    async with tiny("cc2531-1.2", nv=image) as (radio, znp):
        radio.nv[timeouts] = b"\xff" * 5 * (len(radio.nv[Item.DEVICE_LIST]) // 8)

        def cut(request):
            radio.faults.cut_power()

        radio.override(system.OsalNvWriteExt, cut, where=lambda w: w.item == timeouts.sub, times=1)
        with pytest.raises(LinkLostError):
            await restore(znp, NEW)
        async with Znp.open(radio.url) as again:
            await restore(again, NEW)
        assert radio.nv[timeouts][:5] != b"\xff" * 5


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_after_a_cut_zigpy_restores_its_last_backup(firmware):
    async with tiny(firmware, nv=await halfway(firmware, OLD)) as (radio, znp):
        assert await outcome(radio, znp) is None
        await znp.close()
        config = {"device": {"path": radio.url}, "ota": {"enabled": False}}
        app = ControllerApplication(config)
        app.backups.add_backup(network(1, derived=1, plain=0, counter=1))
        try:
            await app.startup(auto_form=True)
            assert radio.network.pan_id == OLD.network_info.pan_id
            assert radio.node.frame_counter > counter_of(OLD)
            assert app.backups.most_recent_backup().is_compatible_with(OLD)
        finally:
            await app.shutdown()


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_with_full_nv_the_old_network_stays(firmware):
    async with tiny(firmware, holding=OLD) as (radio, znp):
        del radio.nv[Item.ZIGPY_ZNP_MIGRATION_ID]
        radio.faults.fill_nv()
        with pytest.raises(FormationFailure, match="what it had before"):
            await restore(znp, NEW)
        assert await outcome(radio, znp) is OLD


@pytest.mark.parametrize("firmware", ["cc2531-3.0", "cc2652"])
async def test_on_a_stock_build_a_cut_leaves_one_network_or_none(firmware):
    old, new = new_network(), new_network(channel=25, pan_id=0x2525)
    async with tiny(firmware, holding=old, stock=True) as (radio, znp):
        image, seen = dict(radio.nv), set()
    for at in await moments(firmware, image, lambda znp: restore(znp, new), stock=True):
        async with tiny(firmware, nv=image, stock=True) as (radio, znp):
            radio.faults.cut_power(at)
            with pytest.raises(LinkLostError):
                await restore(znp, new)
            async with Znp.open(radio.url) as again:
                with contextlib.suppress(NetworkNotFormed):
                    await start_network(again)
            seen.add(radio.network and (radio.network.pan_id, radio.network.channel))
    assert seen == {(0x1A09, 20), None, (0x2525, 25)}


async def test_a_stock_build_that_has_erased_its_hidden_tables_says_so():
    async with tiny("cc2652", holding=new_network(), stock=True) as (radio, znp):
        radio.faults.stall_formation()
        with pytest.raises(FormationFailure, match="without its link keys"):
            await restore(znp, new_network(channel=25))
        assert (await read_network(znp)).network_info.channel == 20


def reboot(radio, at, task):
    radio.faults.reboot(at)


def cancel(radio, at, task):
    def carry_out(request):
        task.cancel()
        return radio.execute(request)

    radio.faults.override(None, carry_out, after=at - 1, times=1)


@pytest.mark.parametrize("firmware", ["cc2531-1.2", "cc2652"])
@pytest.mark.parametrize("trouble", [reboot, cancel])
@pytest.mark.sampled
async def test_trouble_while_the_link_is_up_puts_the_old_network_back(firmware, trouble):
    image = await image_of(firmware, OLD)
    for at in (await moments(firmware, image, lambda znp: restore(znp, NEW)))[::2]:
        async with tiny(firmware, nv=image) as (radio, znp):
            task = asyncio.create_task(restore(znp, NEW))
            trouble(radio, at, task)
            await asyncio.wait([task])
            # A reboot that takes the place of a reset does no harm.
            failed = task.cancelled() or isinstance(task.exception(), ZnpError)
            assert failed or (trouble is reboot and task.result())
            assert await outcome(radio, znp) is (OLD if failed else NEW)


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_an_item_that_cannot_be_written_leaves_the_old_network_running(firmware):
    image = await image_of(firmware, OLD)
    for item in (Item.NIB, Item.EXTADDR, Item.NWK_ALTERN_KEY_INFO, Item.NWKKEY):
        async with tiny(firmware, nv=image) as (radio, znp):
            await start_network(znp)
            radio.faults.fail_nv_writes(where=item.address.__eq__)
            with pytest.raises(FormationFailure, match=r"0x0A.*flash.*what it had before"):
                await restore(znp, NEW)
            assert radio.network.pan_id == OLD.network_info.pan_id
            assert await outcome(radio, znp) is OLD


async def test_a_write_that_is_acknowledged_and_not_kept_is_caught():
    async with tiny("cc2652", holding=OLD) as (radio, znp):
        radio.faults.status(system.NvWrite, Status.SUCCESS, after=2, times=1)
        with pytest.raises(FormationFailure, match="does not keep"):
            await restore(znp, NEW)
        assert await outcome(radio, znp) is OLD


async def test_flash_that_dies_halfway_leaves_no_network_and_says_so():
    async with tiny("cc2652", holding=OLD) as (radio, znp):
        radio.faults.fail_nv_writes(after=5)
        with pytest.raises(FormationFailure, match="could not be put back"):
            await restore(znp, NEW)
        assert await outcome(radio, znp) is None


async def test_a_failure_after_a_throwaway_network_puts_the_old_one_back():
    async with tiny("cc2531-3.0", holding=OLD) as (radio, znp):
        radio.nv[Item.TCLK_SEED] += bytes(16)
        radio.faults.fail_nv_writes(where=Item.EXTADDR.address.__eq__)
        with pytest.raises(FormationFailure, match="what it had before"):
            await restore(znp, NEW)
        assert await outcome(radio, znp) is OLD


async def test_a_start_and_a_backup_wait_for_a_restore():
    async with tiny("cc2652", holding=OLD) as (radio, znp):
        writing = asyncio.create_task(restore(znp, NEW))
        while not writes(radio):
            await asyncio.sleep(0.001)
        found, started, _ = await asyncio.gather(back_up(znp), start_network(znp), writing)
        assert started and essence(found) == essence(NEW)


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_a_power_cut_while_leaving_leaves_the_network_or_none(firmware):
    image = await image_of(firmware, OLD)
    for at in await moments(firmware, image, leave_network):
        async with tiny(firmware, nv=image) as (radio, znp):
            radio.faults.cut_power(at)
            with contextlib.suppress(LinkLostError):
                await leave_network(znp)
            async with Znp.open(radio.url) as again:
                assert await outcome(radio, again) in (OLD, None)
