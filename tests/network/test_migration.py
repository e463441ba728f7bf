"""A mesh that was paired on one firmware answers on any other."""

import asyncio

import pytest

from tests.networks import ZIGBEE_3, back_up, keys_of, new_network, restore, small_radio
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.mt import af
from zigpy_znp_alt.network import start_network
from zigpy_znp_alt.network.files import format_backup, parse_backup
from zigpy_znp_alt.sim import FIRMWARES, Light, Mesh, Sensor

READ_MODEL = bytes.fromhex("0001000500")


async def start(znp):
    await start_network(znp)
    await znp.request(af.Register(endpoint=1, profile=0x0104, device=5))


async def answers(znp, device, *, encrypted):
    options = af.TxOptions.ENCRYPT if encrypted else af.TxOptions.NONE
    ask = {"dst_endpoint": 1, "src_endpoint": 1, "cluster": 0, "transaction": 1, "data": READ_MODEL}
    with znp.expect(
        af.IncomingMsg, where=lambda message: (message.src, message.cluster) == (device.nwk, 0)
    ) as answer:
        await znp.request(af.DataRequest(dst=device.nwk, options=options, **ask))
        return device.model.encode() in (await answer).data


@pytest.mark.parametrize("source", FIRMWARES)
@pytest.mark.parametrize("target", FIRMWARES)
async def test_a_live_mesh_moves_without_pairing(source, target):
    mesh = Mesh()
    with small_radio(source, mesh=mesh) as old:
        devices = light, _, far = Light(mesh), Sensor(mesh), Sensor(mesh)
        mesh.place(far, light)
        async with Znp.open(old.url) as znp:
            await restore(znp, new_network())
            await start(znp)
            old.node.permit_join(60)
            await asyncio.sleep(20)
            backup = parse_backup(format_backup(await back_up(znp)))
            assert len(keys_of(backup)) == 3 * (source in ZIGBEE_3)
            for device in devices:
                assert await answers(znp, device, encrypted=source in ZIGBEE_3)
    addresses = [device.nwk for device in devices]

    with small_radio(target, mesh=mesh) as new:
        async with Znp.open(new.url) as znp:
            await restore(znp, backup)
            await start(znp)
            await asyncio.sleep(10)
            for device in devices:
                assert await answers(znp, device, encrypted={source, target} <= set(ZIGBEE_3))
    assert [device.nwk for device in devices] == addresses
    mesh.close()
