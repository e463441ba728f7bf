import asyncio

import pytest

from tests.homes import cancelled_after, home, member
from tests.networks import back_up, noise
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import FieldError, RadioTimeoutError, StatusError
from zigpy_znp_alt.mt import Status, zdo
from zigpy_znp_alt.network import start_network
from zigpy_znp_alt.network.live.rotation import rotate_network_key
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim import FIRMWARES, Button, Light, Sensor
from zigpy_znp_alt.sim.mesh import NetworkKey
from zigpy_znp_alt.testing import pair

KEY = noise("rotated")


def keys(*nodes):
    return {node.network.key for node in nodes}


@pytest.mark.znp_firmware("all")
@pytest.mark.sampled
async def test_all_devices_follow_and_a_restart_keeps_the_key(znp_start_app, znp_radio, znp_mesh):
    app = await znp_start_app()
    light, sensor = Light(znp_mesh), Sensor(znp_mesh)
    lamp = await pair(app, light)
    thermometer = await pair(app, sensor)
    far = member(Button, znp_radio, light)
    asleep = Button(znp_mesh)
    await pair(app, asleep)
    asleep.poll_interval = 600
    await asyncio.sleep(30)
    old = znp_radio.network.key.key

    await app.rotate_network_key(KEY)
    assert bytes(app.backups.most_recent_backup().network_info.network_key.key) == KEY
    assert znp_radio.nv[Item.PRECFGKEY.address] == KEY
    assert znp_radio.nv[Item.NWK_ACTIVE_KEY_INFO.address] == b"\x01" + KEY
    assert znp_radio.nv[Item.NWK_ALTERN_KEY_INFO.address] == b"\x00" + old

    znp_radio.reboot()
    await asyncio.sleep(5)
    await lamp.endpoints[1].on_off.on()
    values, _ = await thermometer.endpoints[1].temperature.read_attributes(["measured_value"])
    assert light.on
    assert values
    await asyncio.sleep(700)
    assert keys(znp_radio, light, sensor, far, asleep) == {NetworkKey(KEY, 1)}


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_a_sleeper_without_a_link_key_follows_where_the_firmware_lets_it_rejoin(firmware):
    async with home(firmware) as (radio, znp):
        asleep = member(Button, radio)
        asleep.poll_interval = 600
        await rotate_network_key(znp, KEY)
        await znp.reset()
        await start_network(znp)
        await asyncio.sleep(700)
        # Z-Stack 3.0.x sends no key under the well-known one to a device that rejoins.
        assert (asleep.network.key.key == KEY) == (firmware not in ("cc2531-3.0", "cc2538"))


@pytest.mark.parametrize("firmware", FIRMWARES)
@pytest.mark.parametrize("asleep", [False, True])
async def test_the_old_key_goes_if_no_child_needs_it_or_on_demand(firmware, asleep):
    async with home(firmware) as (radio, znp):
        light, old = member(Light, radio), radio.network.key
        member(Button, radio).poll_interval = 3600 if asleep else 3
        assert not await rotate_network_key(znp, KEY, forget_old_key=asleep)
        await asyncio.sleep(60)
        assert keys(radio, light) == {NetworkKey(KEY, old.sequence + 1)}
        assert not [item for item, value in radio.nv.items() if old.key in value]
        for item in (Item.NWK_ACTIVE_KEY_INFO, Item.NWK_ALTERN_KEY_INFO):
            assert radio.nv[item.address] == bytes([old.sequence + 1]) + KEY


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_a_power_cut_as_the_devices_switch_is_mended_by_rotating_again(firmware):
    async with home(firmware) as (radio, znp):
        light, old = member(Light, radio), radio.network.key
        rotating = asyncio.create_task(rotate_network_key(znp))
        while light.network.key == old:
            await asyncio.sleep(0.1)
        radio.faults.cut_power()
        with pytest.raises(ConnectionError):
            await rotating
        async with Znp.open(radio.url) as again:
            await start_network(again)
            assert radio.network.key == old
            await rotate_network_key(again, KEY)
        assert keys(radio, light) == {NetworkKey(KEY, old.sequence + 2)}


@pytest.mark.parametrize("seconds", [0.5, 5, 12])
async def test_an_interrupted_rotation_leaves_one_key_and_can_be_repeated(seconds):
    async with home() as (radio, znp):
        light, old = member(Light, radio), radio.network.key
        await cancelled_after(seconds, rotate_network_key(znp))
        assert keys(radio, light) == {old} or seconds == 12
        assert len(keys(radio, light)) == 1
        await rotate_network_key(znp)
        [new] = keys(radio, light)
        assert new != old
        assert bytes((await back_up(znp)).network_info.network_key.key) == new.key


@pytest.mark.parametrize(
    "fault",
    [
        lambda faults: faults.status(zdo.ExtUpdateNwkKey, Status.BUFFER_FULL, times=5),
        lambda faults: faults.drop(zdo.ExtSwitchNwkKey, times=1),
        lambda faults: faults.ignore(zdo.ExtSwitchNwkKey, times=1),
    ],
)
async def test_passing_faults_do_not_stop_it(fault):
    async with home() as (radio, znp):
        light = member(Light, radio)
        fault(radio.faults)
        await rotate_network_key(znp, KEY, [0x7777])
        assert {key.key for key in keys(radio, light)} == {KEY}


async def test_an_application_rides_out_a_reboot_at_the_switch(znp_app, znp_radio):
    light = member(Light, znp_radio)
    znp_radio.faults.reboot(1, zdo.ExtSwitchNwkKey, done=True)
    await znp_app.rotate_network_key(KEY)
    assert keys(znp_radio, light) == {NetworkKey(KEY, 1)}


@pytest.mark.parametrize("kind", [zdo.ExtUpdateNwkKey, zdo.ExtSwitchNwkKey])
async def test_a_refusal_leaves_the_old_key(kind):
    async with home() as (radio, znp):
        light, old = member(Light, radio), radio.network.key
        radio.faults.status(kind, Status.FAILURE)
        with pytest.raises(StatusError, match="key was not changed"):
            await rotate_network_key(znp)
        assert keys(radio, light) == {old}


async def test_a_radio_that_never_switches_is_reported():
    async with home() as (radio, znp):
        radio.faults.status(zdo.ExtSwitchNwkKey, Status.SUCCESS)
        with pytest.raises(RadioTimeoutError, match="rotate the key again"):
            await rotate_network_key(znp)


async def test_bad_keys_are_refused():
    async with home() as (radio, znp):
        for key in (b"", b"short", bytes(16), radio.network.key.key):
            with pytest.raises(FieldError):
                await rotate_network_key(znp, key)
        assert not radio.sent(zdo.ExtUpdateNwkKey)
