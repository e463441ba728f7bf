"""Forming in noise, and restoring: children, moves between generations, and power cuts."""

import asyncio
import contextlib
import itertools

import pytest
from zigpy.exceptions import NetworkNotFormed

from tests.firmware.lab import ALL_IMAGES, DEVICE, MAIN_IMAGES
from tests.helpers import until
from tests.networks import back_up, counter_of, essence, network, restore
from zigpy_znp_alt import Znp, toolbox
from zigpy_znp_alt.errors import FormationError, ZnpError
from zigpy_znp_alt.mt import util, zdo
from zigpy_znp_alt.network import operations, plan_restore, read_network, start_network
from zigpy_znp_alt.network.reading import stack_specific
from zigpy_znp_alt.nv.access import Nv
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.toolbox.standalone import touchlink

BUSY = -70
CHANNELS = range(11, 27)
OLD, NEW = network(1), network(2)


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


async def count_children(znp):
    """How many children the running stack has."""
    first, last = util.Relation.SLEEPY_END_DEVICE, util.Relation.AWAKE_ROUTER
    return (await znp.request(util.AssocCount(first=first, last=last))).count


async def test_a_backup_for_a_busy_channel_is_restored_to_a_blank_radio(lab, image):
    stick, other = await lab.open(image, DEVICE, emulated=True)
    backup = network(9)
    for channel in (backup.network_info.channel, 15):
        lab.noise(channel, BUSY)
    async with Znp.open(stick.url) as znp:
        await restore(znp, backup)

    lab.noise(backup.network_info.channel, -100)
    app = await lab.start(stick)
    router = await lab.pair(app, other)
    live = await router.network()
    assert (live.channel, live.pan_id) == (20, backup.network_info.pan_id)


async def test_a_blank_radio_scans_and_forms_beside_busy_channels(lab, image):
    (stick,) = await lab.open(image, emulated=True)
    for channel in (11, 15):
        lab.noise(channel, BUSY)
    znp = await lab.connect(stick)

    energy = (await toolbox.survey_energy(znp, passes=1)).mean
    assert set(sorted(energy, key=energy.get)[-2:]) == {11, 15}
    async with touchlink(znp) as initiator:
        assert await initiator.scan() == []
    with pytest.raises(NetworkNotFormed):
        await read_network(znp)

    formed = await operations.form_network(znp)
    assert formed.network_info.channel in (20, 25)


@pytest.mark.long
async def test_noise_on_every_channel_is_named_as_the_cause(lab, image):
    (stick,) = await lab.open(image, emulated=True)
    for channel in CHANNELS:
        lab.noise(channel, BUSY)
    znp = await lab.connect(stick)
    with pytest.raises(FormationError, match=r"any of the 16 channels.*now has no network"):
        await restore(znp, NEW)
    lab.noise(23, -100)
    await restore(znp, NEW)
    assert (await read_network(znp)).is_compatible_with(NEW)


async def house(lab, stick, *others):
    """Pair a sleepy child and a router, back the network up, and take it off the radio."""
    app = await lab.start(stick)
    child = await lab.pair(app, others[0], sleepy=True)
    router = await lab.pair(app, others[1])
    # A real sensor sleeps through a restore. This one polls, so it must not mind the silence.
    await Nv(child.znp).write(Item.POLL_FAILURE_RETRIES, b"\xff")
    backup = await app.backups.create_backup(load_devices=True)
    await app.shutdown()
    assert set(backup.network_info.children) == {child.ieee, router.ieee}
    async with Znp.open(stick.url) as znp:
        await restore(znp, OLD)  # Merely erased, Z-Stack 3 would keep its rows until it starts.
    return backup, child, router


async def restore_as_planned(stick, backup):
    async with Znp.open(stick.url) as znp:
        foreseen = await plan_restore(znp, backup.network_info, backup.node_info)
        plan = await operations.restore_backup(znp, backup)
    assert plan.result.network_info.children == foreseen.result.network_info.children
    return plan


ROUNDS = {
    "generations": ("cc2531-3.0", "cc2652", "cc2530-1.2"),
    "generations, the other way": ("cc2531-3.0", "cc2530-1.2", "cc2652"),
    "cc2652 builds": [one for one in ALL_IMAGES if one.startswith("cc2652")],
    "cc253x builds": [one for one in ALL_IMAGES if one.startswith("cc253")],
}


@pytest.mark.parametrize(
    "name",
    ["generations", "cc2652 builds", long("generations, the other way"), long("cc253x builds")],
)
async def test_a_network_goes_from_radio_to_radio_and_no_child_has_to_rejoin(lab, name):
    *sticks, one, other = await lab.open(*ROUNDS[name], DEVICE, DEVICE, emulated=True)
    for stick in sticks[1:]:
        stick.power("off")
    backup, child, router = await house(lab, sticks[0], one, other)
    child.znp.subscribe(zdo.StateChangeInd, (changes_of_state := []).append)

    for source, target in itertools.pairwise([*sticks, sticks[0]]):
        source.power("off")
        target.power("on")
        await asyncio.sleep(3)
        plan = await restore_as_planned(target, backup)
        app = await lab.start(target)
        assert await count_children(app.znp) == len(plan.result.network_info.children) == 2
        await lab.exchange(app, child, router)
        assert not changes_of_state, ROUNDS[name][target.index]
        backup = await app.backups.create_backup(load_devices=True)
        await app.shutdown()


async def test_children_of_unknown_kind_answer_once_they_have_rejoined(lab, image):
    stick, *others = await lab.open(image, DEVICE, DEVICE)
    backup, child, router = await house(lab, stick, *others)
    del backup.network_info.stack_specific[stack_specific.SECTION]  # As from another host.
    plan = await restore_as_planned(stick, backup)
    assert plan.result.network_info.children == []
    assert {loss.ieee for loss in plan.losses if loss.what == "child"} == {child.ieee, router.ieee}

    app = await lab.start(stick)
    if not app.znp.firmware.has_extended_tables:  # Older firmware does not ask it to rejoin.
        await child.reboot()
        await child.join(backup.network_info.channel)
    await asyncio.sleep(35)  # Routers tell their neighbours of themselves every 15 s.
    await lab.exchange(app, child, router)


@pytest.mark.parametrize("build", [*MAIN_IMAGES, *map(long, ALL_IMAGES[len(MAIN_IMAGES) :])])
async def test_the_stack_has_as_many_children_as_the_plan_when_they_do_not_all_fit(lab, build):
    (stick,) = await lab.open(build, emulated=True)
    crowd = network(derived=0, stored=0, plain=120)
    info = crowd.network_info
    info.children = list(info.nwk_addresses)
    info.stack_specific[stack_specific.SECTION]["relations"] = {
        str(ieee): 1 for ieee in info.children
    }
    znp = await lab.connect(stick)
    plan = await restore(znp, crowd)
    await start_network(znp)
    await asyncio.sleep(30)
    kept = plan.result.network_info.children
    assert len(kept) + sum(loss.what == "child" for loss in plan.losses) == 120
    assert await count_children(znp) == len(kept) >= 5
    assert (await back_up(znp)).network_info.children == kept


async def test_a_child_that_joined_just_before_a_restore_is_seen_and_cleared(lab, image):
    stick, other = await lab.open(image, DEVICE, formed=True)
    app = await lab.start(stick)
    child = await lab.device(other, sleepy=True)
    await app.permit(120)
    await child.join(app.state.network_info.channel)
    async with app.maintenance() as znp:
        plan = await restore(znp, NEW)
        assert plan.current.network_info.children == [child.ieee]
        assert await whole_network(znp) is NEW


async def test_a_restored_network_outlives_a_power_cycle_before_its_first_start(lab, image):
    (stick,) = await lab.open(image, emulated=True, formed=True)
    async with Znp.open(stick.url) as znp:
        await restore(znp, NEW)
    stick.power("cycle")
    await asyncio.sleep(3)
    assert await whole_network(await lab.connect(stick)) is NEW


async def cut_a_restore(stick, backup, at):
    """Lose power at that flash operation of a restore, if it has so many, and boot again."""
    async with Znp.open(stick.url) as znp:
        stick.cut_at(at)
        restoring = asyncio.create_task(restore(znp, backup))
        await until(lambda: restoring.done() or stick.status["power"] == "off", 300)
        stick.cut_at(0)
        if stick.status["power"] == "on":
            await restoring
            return
    with contextlib.suppress(ZnpError):
        await restoring
    stick.power("on")
    await asyncio.sleep(3)


async def whole_network(znp):
    """OLD, NEW or None: the one that the radio holds whole, and runs."""
    try:
        found = await back_up(znp)
    except NetworkNotFormed:
        with pytest.raises(NetworkNotFormed):
            await start_network(znp)
        return None
    backup, link_keys = OLD if found.is_compatible_with(OLD) else NEW, znp.firmware.is_zigbee_3
    assert essence(found, link_keys=link_keys) == essence(backup, link_keys=link_keys)
    assert counter_of(found) >= counter_of(backup)
    await start_network(znp)
    live, info = await znp.request(zdo.ExtNwkInfo()), backup.network_info
    assert (live.channel, live.pan_id) == (info.channel, info.pan_id)
    assert (await znp.request(util.GetDeviceInfo())).ieee == backup.node_info.ieee
    assert (await read_network(znp)).is_compatible_with(backup)
    assert await count_children(znp) == len(info.children)
    return backup


async def count_flash_operations(stick, *backups):
    """How many the last of these restores takes."""
    async with Znp.open(stick.url) as znp:
        for backup in backups:
            before = stick.status
            await restore(znp, backup)
    return sum(stick.status[kind] - before[kind] for kind in ("writes", "erases"))


@pytest.mark.parametrize("cuts", [3, long(30)])
async def test_a_power_cut_in_a_restore_leaves_the_old_network_the_new_one_or_none(
    lab, image, cuts
):
    (stick,) = await lab.open(image, emulated=True)
    total = await count_flash_operations(stick, OLD, NEW)
    had, wanted, found = NEW, OLD, []
    for step in range(cuts):
        await cut_a_restore(stick, wanted, 1 + (total - 1) * step // (cuts - 1))
        async with Znp.open(stick.url) as znp:
            left = await whole_network(znp)
            found.append("none" if left is None else "old" if left is had else "new")
            await restore(znp, wanted)
            assert await whole_network(znp) is wanted
        had, wanted = wanted, had
    assert found[0] == "old" and "none" in found


@pytest.mark.parametrize("part", [0.5, *(long(step / 12) for step in range(13) if step != 6)])
async def test_a_power_cut_in_the_first_restore_leaves_the_new_network_or_none(lab, image, part):
    stick, twin = await lab.open(image, image, emulated=True)
    total = await count_flash_operations(twin, NEW)
    twin.power("off")

    await cut_a_restore(stick, NEW, 1 + int((total - 1) * part))
    znp = await lab.connect(stick)
    assert await whole_network(znp) is not OLD
    await restore(znp, NEW)
    assert await whole_network(znp) is NEW
