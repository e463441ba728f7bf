"""Scans and inter-PAN, after each of which the network must carry on."""

import asyncio

import pytest
import zigpy.types as t

from tests.firmware.lab import CHANNEL, DEVICE
from zigpy_znp_alt.errors import UnsupportedError
from zigpy_znp_alt.mt import af
from zigpy_znp_alt.network import leave_network
from zigpy_znp_alt.toolbox import survey_networks
from zigpy_znp_alt.traffic import interpan

TOUCHLINK = 0x1000


async def test_an_energy_scan_finds_the_noise(lab, image):
    stick, other = await lab.open(image, DEVICE, formed=True)
    app = await lab.start(stick)
    router = await lab.pair(app, other)
    if lab.emulated:
        lab.noise(20, -60)
    energies = await app.energy_scan(t.Channels.ALL_CHANNELS, duration_exp=2, count=1)
    assert sorted(energies) == list(range(11, 27))
    if lab.emulated:
        assert energies[20] > max(energies[11], energies[26]) + 50
    await lab.exchange(app, router)


async def test_a_beacon_scan_finds_another_network(lab, image):
    other, stick = await lab.open(DEVICE, image, formed=True)
    neighbour = (await lab.start(other)).state.network_info
    znp = await lab.connect(stick)
    await leave_network(znp)  # Home 1.2 scans only without a network.
    found = await survey_networks(znp, [CHANNEL, 20])
    assert (CHANNEL, neighbour.pan_id, neighbour.extended_pan_id) in [
        (network.channel, network.pan_id, network.extended_pan_id) for network in found
    ]


async def test_a_router_answers_after_a_beacon_scan(lab, image):
    stick, other = await lab.open(image, DEVICE, formed=True)
    app = await lab.start(stick)
    router = await lab.pair(app, other)
    beacons = app.network_scan(t.Channels(1 << CHANNEL), duration_exp=4)
    if app.znp.firmware.is_zigbee_3:
        assert router.nwk in [beacon.src async for beacon in beacons]
    else:
        with pytest.raises(UnsupportedError, match="while it holds one"):
            await anext(beacons)
    await lab.exchange(app, router)


async def test_inter_pan_frames_pass_on_another_channel(lab, image):
    stick, other = await lab.open(image, DEVICE, formed=True)
    app = await lab.start(stick)
    router = await lab.pair(app, other)
    await router.znp.request(af.Register(endpoint=12, profile=interpan.PROFILE, device=0))
    async with (
        asyncio.timeout(30),
        interpan.inter_pan(router.znp, 12, 25, lambda: None) as far,
        app.inter_pan(25) as near,
        far.listen() as heard_far,
        near.listen() as heard_near,
    ):
        await near.send(None, TOUCHLINK, b"\x11\x01\x00 to all")
        asked = await anext(heard_far)
        assert asked.data == b"\x11\x01\x00 to all"
        await far.send(app.state.node_info.ieee, TOUCHLINK, b"\x19\x01\x01 to one")
        answer = await anext(heard_near)
        assert answer.data == b"\x19\x01\x01 to one"
        assert answer.src.to_bytes(8, "little") == bytes(router.ieee)
    await lab.exchange(app, router)

    # A bare return leaves a CC2652 on the other channel here, and a CC253x paused in the next case.
    async with app.inter_pan(25) as near:
        await near.send(None, TOUCHLINK, bytes(60))
    await lab.exchange(app, router)
    async with app.inter_pan(25) as near:
        await near.set_channel(app.state.network_info.channel)
    await lab.exchange(app, router)
