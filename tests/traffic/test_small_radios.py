"""Work that overruns the tables or the heap of a CC2531, unless the host holds back."""

import asyncio

import pytest

from tests.helpers import ACK, counter, now, packet, until
from tests.homes import member
from zigpy_znp_alt.sim import Light
from zigpy_znp_alt.toolbox import scan_topology

pytestmark = pytest.mark.znp_firmware("cc2531-1.2")


@pytest.fixture
def distant_lights(znp_app, znp_radio):
    """Lights behind two routers, to which the radio has no routes, as after a boot."""
    relays = [member(Light, znp_radio) for _ in range(2)]
    return [member(Light, znp_radio, relays[number % 2]) for number in range(24)]


async def test_more_devices_than_the_radio_can_search_for_at_once(znp_app, distant_lights):
    sends = (znp_app.send_packet(packet(light.nwk, tx_options=ACK)) for light in distant_lights)
    await asyncio.gather(*sends)
    assert all(light.on for light in distant_lights)


async def test_sends_that_wait_for_room_to_search_do_not_hold_up_a_light(znp_app, znp_radio):
    light = member(Light, znp_radio)
    sends = (znp_app.send_packet(packet(0x1000 + n, tx_options=ACK)) for n in range(20))
    absent = asyncio.gather(*sends, return_exceptions=True)
    await asyncio.sleep(3)
    assert not absent.done()
    while not absent.done():
        started = now()
        await znp_app.send_packet(packet(light.nwk, tx_options=ACK))
        assert now() - started < 0.1
        await asyncio.sleep(0.2)


async def test_a_topology_scan_reaches_every_router(znp_app, distant_lights):
    topology = await scan_topology(znp_app)
    assert [node.answer for node in topology.nodes] == ["answered"] * 27


async def test_interviews_beside_absent_devices(znp_app, znp_radio, distant_lights):
    for number in range(12):
        znp_app.handle_join(0x1000 + number, znp_radio.mesh.new_ieee(), 0)
    for light in distant_lights[:6]:
        znp_app.handle_join(light.nwk, light.ieee, 0)
    await until(lambda: all(znp_app.devices[it.ieee].is_initialized for it in distant_lights[:6]))


async def test_long_messages_to_absent_devices_do_not_crash_it(znp_app, znp_radio):
    light = member(Light, znp_radio)
    sends = (znp_app.send_packet(packet(0x1000 + n, bytes(200))) for n in range(6))
    absent = asyncio.gather(*sends, return_exceptions=True)
    await asyncio.sleep(1)
    started = now()
    await znp_app.send_packet(packet(light.nwk, tx_options=ACK))
    assert now() - started < 0.2
    await absent
    await znp_app.send_packet(packet(light.nwk, bytes(200)))
    assert counter(znp_app, "radio", "timeouts") == 0
