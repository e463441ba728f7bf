"""A restore writes the children whose kind it knows, and flags no other as a child."""

import asyncio

import pytest

from tests.helpers import join
from tests.networks import back_up, device, network, restore, stick
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.mt.util import Relation
from zigpy_znp_alt.network import plan_restore, start_network
from zigpy_znp_alt.network.reading import stack_specific
from zigpy_znp_alt.nv.items import Item, Table
from zigpy_znp_alt.sim import Light, Radio, Sensor

WRITTEN = ["cc2531-1.2", "cc2531-3.0", "cc2652"]


def family(*relations):
    """A backup with a child of each relation; None where the backup does not say."""
    backup = network(derived=0, stored=0, plain=len(relations))
    info = backup.network_info
    info.children = list(info.nwk_addresses)
    known = zip(map(str, info.children), relations, strict=True)
    info.stack_specific[stack_specific.SECTION]["relations"] = {
        ieee: one for ieee, one in known if one
    }
    return backup


def running_children(radio):
    return {child.ieee for child in radio.node.children.values()}


def device_list(radio):
    items = Item.DEVICE_LIST.address, Item.DEVICE_LIST_KA_TIMEOUT.address
    nv = dict(radio.nv)
    return {at: nv[at] for at in nv if at in items or at.table == Table.DEVICE_LIST}


async def paired(radio, znp):
    """A sleepy child and a router that have joined a new network, and its backup."""
    await restore(znp, family())
    await start_network(znp)
    radio.node.permit_join(60)
    sensor = Sensor(radio.mesh)
    await asyncio.sleep(5)
    light = Light(radio.mesh)
    await asyncio.sleep(5)
    return sensor, light, await back_up(znp)


@pytest.mark.parametrize("firmware", WRITTEN)
async def test_the_rows_are_those_that_the_firmware_wrote(firmware):
    async with stick(firmware, changes={"children": 6}) as (radio, znp):
        sensor, light, backup = await paired(radio, znp)
        rows = device_list(radio)
        await restore(znp, network(2))
        assert device_list(radio) != rows
        assert not [loss for loss in (await restore(znp, backup)).losses if loss.what == "child"]
        assert device_list(radio) == rows
        await start_network(znp)
        assert running_children(radio) == {sensor.ieee, light.ieee}


@pytest.mark.parametrize("firmware", [*WRITTEN, "cc2538"])
async def test_the_plan_the_backup_and_the_stack_count_the_same_children(firmware):
    backup = family(Relation.AWAKE_ROUTER, None, *[Relation.SLEEPY_END_DEVICE] * 6)
    async with stick(firmware, network(2)) as (radio, znp):
        foreseen = await plan_restore(znp, backup.network_info, backup.node_info)
        plan = await restore(znp, backup)
        await start_network(znp)
        kept = running_children(radio)
        for found in (foreseen.result, plan.result, await back_up(znp)):
            assert set(found.network_info.children) == kept
    # The router gives way to end devices, and is no loss.
    assert kept == {device(1003 + n) for n in range(5 * (firmware in WRITTEN))}
    lost = {loss.ieee for loss in plan.losses if loss.what == "child"}
    assert lost == set(backup.network_info.children[1:]) - kept


async def test_the_plan_for_a_blank_radio_counts_its_children_or_says_that_it_cannot():
    with Radio("cc2652", build=20250321) as radio:
        async with Znp.open(radio.url) as znp:
            for count, kept, warnings in ((40, 40, 0), (60, 51, 1)):
                backup = family(*[Relation.SLEEPY_END_DEVICE] * count)
                plan = await plan_restore(znp, backup.network_info, backup.node_info)
                assert f"Children: {kept}" in plan.changes
                assert sum("assumes the smallest" in one for one in plan.warnings) == warnings


@pytest.mark.parametrize("firmware", WRITTEN)
@pytest.mark.sampled
async def test_a_backup_from_another_host_keeps_the_children_that_the_radio_has(firmware):
    async with stick(firmware) as (radio, znp):
        sensor, light, backup = await paired(radio, znp)
        del backup.network_info.stack_specific[stack_specific.SECTION]
        assert (await restore(znp, backup)).losses == ()
        await start_network(znp)
        assert running_children(radio) == {sensor.ieee, light.ieee}


@pytest.mark.parametrize("names_children", [True, False])
@pytest.mark.sampled
async def test_zigpy_knows_which_children_in_a_backup_from_another_host_are_sleepy(
    znp_app, znp_radio, znp_mesh, names_children
):
    await join(znp_app, sensor := Sensor(znp_mesh))
    await join(znp_app, light := Light(znp_mesh))
    backup = await znp_app.backups.create_backup(load_devices=True)
    info = backup.network_info
    del info.stack_specific[stack_specific.SECTION]
    info.children = [sensor.ieee, *[light.ieee] * (not names_children)]
    sensor.powered = False
    await znp_app.backups.restore_backup(network(2), create_new=False)

    await znp_app.backups.restore_backup(backup, create_new=False)
    found = await back_up(znp_app.znp)
    assert found.network_info.children == [sensor.ieee] * names_children
    assert stack_specific.SECTION not in info.stack_specific
