"""A mesh that was paired on one firmware answers on any other."""

import asyncio
import contextlib

import pytest

from tests.networks import ZIGBEE_3, back_up, keys_of, network, new_network, restore, small_radio
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.mt import af
from zigpy_znp_alt.network import start_network
from zigpy_znp_alt.network.files import format_backup, parse_backup
from zigpy_znp_alt.network.operations import restore_backup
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


@pytest.mark.parametrize("margin", [0, 100_000])
async def test_after_reflashing_a_backup_whose_counter_is_0_needs_its_margin(margin):
    mesh = Mesh()
    with small_radio("cc2652", mesh=mesh) as old:
        light = Light(mesh)
        async with Znp.open(old.url) as znp:
            await restore(znp, network(derived=0, stored=0, plain=0))
            await start(znp)
            old.node.permit_join(60)
            await asyncio.sleep(20)
            backup = await back_up(znp)
    backup.network_info.network_key.tx_counter = 0

    with small_radio("cc2652", mesh=mesh) as new:
        async with Znp.open(new.url) as znp:
            plan = await restore_backup(znp, backup, margin=margin)
            assert "frame counter is 0" in plan.warnings[0]
            await start(znp)
            with contextlib.nullcontext() if margin else pytest.raises(TimeoutError):
                assert await answers(znp, light, encrypted=True)
    mesh.close()
