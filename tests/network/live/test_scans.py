import asyncio
import contextlib

import pytest
import zigpy.types as t

from tests.homes import cancelled_after, each_cut, home, member, stored
from tests.networks import back_up, essence, writes
from zigpy_znp_alt.errors import (
    DecodeError,
    FieldError,
    FormationError,
    NvError,
    RadioTimeoutError,
    UnsupportedError,
)
from zigpy_znp_alt.mt import zdo
from zigpy_znp_alt.network import start_network
from zigpy_znp_alt.network.live import scans
from zigpy_znp_alt.network.operations import on_air
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim import FIRMWARES, Light
from zigpy_znp_alt.testing import pair

ALL = t.Channels.ALL_CHANNELS
STATES = ("running", "held", "blank")


async def energy(znp):
    async with on_air(znp):
        return await scans.energy_scan(znp, ALL, 2, 2)


async def beacons(znp):
    return await scans.beacon_scan(znp, ALL, 2)


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_scans_hear_the_air_and_leave_the_radio_as_it_was(firmware, state):
    async with home(firmware, state) as (radio, znp):
        before = None if state == "blank" else essence(await back_up(znp))
        radio.mesh.set_noise(22, 200)
        radio.mesh.add_neighbour(25, 0x1234)
        found = await energy(znp)
        assert (list(found), found[22]) == (list(range(11, 27)), 200)
        if state == "blank" or znp.firmware.is_zigbee_3:
            assert [(b.channel, b.pan_id) for b in await beacons(znp)] == [(25, 0x1234)]
        assert bool(radio.network) == (state == "running")
        assert state == "blank" or not writes(radio)
        await znp.close()
        assert await stored(radio) == before


@pytest.mark.parametrize("tool", [energy, beacons])
@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("firmware", ["cc2531-1.2", "cc2652"])
async def test_an_interrupted_scan_leaves_the_radio_as_it_was(firmware, state, tool):
    if tool is beacons and firmware == "cc2531-1.2" and state != "blank":
        firmware = "cc2531-3.0"  # Home 1.2 refuses.
    async with home(firmware, state) as (radio, znp):
        before = None if state == "blank" else essence(await back_up(znp))
        for seconds in (0, 0.01, 0.05, 0.1, 0.3, 1, 2, 2.6, 3, 4):
            await cancelled_after(seconds, tool(znp))
            await asyncio.sleep(15)
            assert bool(radio.network) == (state == "running"), seconds
        await znp.close()
        assert await stored(radio) == before


@pytest.mark.parametrize(
    ("firmware", "state", "tool"),
    [
        ("cc2531-1.2", "blank", energy),
        ("cc2652", "blank", energy),
        ("cc2531-3.0", "held", energy),
        ("cc2531-3.0", "running", beacons),
    ],
)
@pytest.mark.sampled
async def test_a_cut_link_neither_loses_a_network_nor_makes_one(firmware, state, tool):
    async for radio, before, _ in each_cut(firmware, state, tool):
        assert await stored(radio) == before
        radio.reboot()
        assert await stored(radio) == before


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_a_blank_radio_scans_though_the_usual_channels_are_jammed(firmware):
    async with home(firmware, "blank") as (radio, znp):
        for channel in set(range(11, 27)) - {23}:
            radio.mesh.set_noise(channel, 255)
        light = Light(radio.mesh)
        found = await energy(znp)
        assert min(found, key=found.get) == 23
        assert not light.joined
        radio.mesh.set_noise(23, 255)
        with pytest.raises(FormationError, match="any of the 16 channels"):
            await energy(znp)
        await znp.close()
        assert await stored(radio) is None


async def test_a_damaged_network_is_not_taken_for_a_blank_radio():
    async with home(state="held") as (radio, znp):
        radio.nv[Item.NIB.address] = b"\x55" * 116
        with pytest.raises(NvError, match="damaged"):
            await energy(znp)
        assert not writes(radio)


@pytest.mark.parametrize("state", ["running", "held"])
@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_the_reset_of_a_scan_does_not_set_off_a_pending_erase(firmware, state):
    async with home(firmware, state) as (radio, znp):
        key = (await back_up(znp)).network_info.network_key.key
        radio.nv[Item.STARTUP_OPTION.address] = b"\x03"
        with contextlib.suppress(UnsupportedError):
            await beacons(znp)
        await start_network(znp)
        assert radio.network.key.key == bytes(key)


@pytest.mark.parametrize("state", ["running", "held"])
async def test_home_1_2_refuses_a_network_scan_and_keeps_its_network(state):
    async with home("cc2531-1.2", state) as (radio, znp):
        boots = radio.boots
        with pytest.raises(UnsupportedError, match=r"Home 1\.2 refuses"):
            await beacons(znp)
        assert bool(radio.network) == (radio.boots == boots) == (state == "running")
        assert not writes(radio)


async def test_a_lost_or_short_energy_result_is_an_error():
    async with home() as (radio, znp):
        with radio.faults.drop(zdo.MsgCbIncoming), pytest.raises(RadioTimeoutError):
            await energy(znp)
        short = zdo.MsgCbIncoming(
            src=0, was_broadcast=False, cluster=0x8038, secured=False, sequence=1, dst=0, data=b"\0"
        )
        asyncio.get_running_loop().call_later(0.5, radio.inject, short)
        with pytest.raises(DecodeError):
            await energy(znp)


@pytest.mark.parametrize("arguments", [(0, 2, 1), (1 << 5, 2, 1), (ALL, 15, 1), (ALL, 2, 0)])
@pytest.mark.parametrize("scan", [scans.energy_scan, scans.beacon_scan])
async def test_bad_arguments_never_reach_the_radio(znp, znp_radio, scan, arguments):
    znp_radio.clear_records()
    with pytest.raises(FieldError):
        await scan(znp, *arguments)
    assert not znp_radio.requests


@pytest.mark.znp_firmware("all")
async def test_an_application_scans_and_goes_on_working(znp_app, znp_radio, znp_mesh):
    light = Light(znp_mesh)
    device = await pair(znp_app, light)
    member(Light, znp_radio)
    znp_mesh.set_noise(12, 150)
    znp_mesh.add_neighbour(26, 0x1234)
    assert (await znp_app.energy_scan(ALL, 2, 3))[12] == 150
    scan = znp_app.network_scan(ALL, 2)
    if znp_app.znp.firmware.is_zigbee_3:
        heard = [beacon.pan_id async for beacon in scan]
        assert sorted(heard) == sorted([0x1234, *[znp_radio.network.pan_id] * 2])
    else:
        with pytest.raises(UnsupportedError):
            await anext(scan)
    await device.endpoints[1].on_off.on()
    assert light.on
