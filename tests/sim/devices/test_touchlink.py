import asyncio

import pytest
from zigpy.zcl.clusters.lightlink import LightLink

from tests.sim.mesh.kit import Centre
from zigpy_znp_alt.sim.devices import Light
from zigpy_znp_alt.sim.mesh import InterPanFrame

SCAN = "11 01 00 78563412 04 12"


async def touch(centre, text):
    centre.send_inter_pan(InterPanFrame(profile=0xC05E, cluster=0x1000, data=bytes.fromhex(text)))
    await asyncio.sleep(0.1)


@pytest.mark.parametrize(("joined", "channel"), [(True, 15), (False, 11)])
async def test_a_light_answers_a_scan_on_its_channel(joined, channel):
    centre = Centre()
    light = Light(centre.mesh)
    if joined:
        await centre.pair()
    for tried in (11, 15, 20):
        centre.tune(tried)
        await touch(centre, SCAN)
    [(src, data)] = centre.inter_pan
    answer, rest = LightLink.ClientCommandDefs.scan_rsp.schema.deserialize(data[3:])
    assert (src, data[:3], rest) == (light.ieee, b"\x19\x01\x01", b"")
    assert (answer.inter_pan_transaction_id, answer.logical_channel) == (0x12345678, channel)
    assert (answer.touchlink_info.factory_new, answer.device_id) == (not joined, 0x0101)


async def test_identify_and_reset_need_a_recent_scan_from_nearby():
    centre = Centre()
    light, far = Light(centre.mesh), Light(centre.mesh)
    centre.mesh.set_link(centre, far, 60)
    await centre.pair()
    await touch(centre, SCAN)
    await touch(centre, "11 02 07 00000001")
    await touch(centre, "11 02 06 78563412 ffff")
    assert (light.joined, light.identifying, far.identifying) == (True, True, False)
    await asyncio.sleep(8)
    await touch(centre, "11 03 07 78563412")
    assert light.joined
    await touch(centre, SCAN)
    await touch(centre, "11 03 07 78563412")
    assert (light.joined, far.joined, centre.leaves) == (False, True, [(light.ieee, False)])
