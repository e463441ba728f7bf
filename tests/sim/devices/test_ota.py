import asyncio
import struct

import pytest
from zigpy.zcl.clusters.general import Ota

from tests.updates import check_update, make_image
from zigpy_znp_alt.sim import Device, SleepyDevice
from zigpy_znp_alt.sim.mesh import Frame

OFFER = struct.pack("<HHI", 0xFFF1, 7, 2)


@pytest.mark.formed
async def test_a_sleepy_device_is_updated_in_spite_of_losses(znp_start_app, znp_radio, tmp_path):
    await check_update(znp_start_app, znp_radio, tmp_path, 3000, SleepyDevice)


class Updatable(Device):
    def build(self):
        self.use(Ota)


@pytest.fixture
async def offered(znp_clock, host):
    """A device that was offered 62 bytes, and a function that answers it and gives its requests."""
    device, _ = await host.pair(Updatable)
    host.node.on_frame = lambda received: None

    async def answer(body, seconds=1):
        host.node.received.clear()
        frame = {"src_ep": 1, "dst_ep": 1, "profile": 0x0104, "cluster": Ota.cluster_id}
        host.node.send(Frame(dst=device.nwk, data=b"\x19\x01" + body, **frame))
        await asyncio.sleep(seconds)
        return [received.frame.data[2:4].hex() for received in host.node.received]

    device.ota.query()
    await asyncio.sleep(1)
    assert await answer(b"\x02\x00" + OFFER + struct.pack("<I", 62)) == ["0300"]
    return device, answer


def block(data, offset=0):
    return b"\x05\x00" + OFFER + struct.pack("<IB", offset, len(data)) + data


async def test_an_image_with_a_wrong_header_is_refused(offered):
    device, answer = offered
    assert await answer(block(bytes(62)), 10) == ["0696"]
    assert device.ota.image is None


async def test_it_waits_when_told_to_and_gives_up_on_a_silent_host(offered):
    _, answer = offered
    assert await answer(b"\x05\x97" + struct.pack("<IIH", 0, 30, 0), 29) == []
    assert await answer(block(b"misplaced", 5), 100) == ["0300"] * 20


async def test_a_download_goes_on_after_a_power_cut(offered):
    device, answer = offered
    image = make_image(62)
    await answer(block(image[:40]))
    device.power_off()
    device.power_on()
    await asyncio.sleep(1)
    assert await answer(block(image[40:], 40)) == ["0600"]
    await answer(b"\x07" + OFFER + bytes(8), 2)
    assert (device.ota.image, device.find_cluster(Ota)["current_file_version"]) == (image, 2)
