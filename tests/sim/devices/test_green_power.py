import asyncio

import pytest
import zigpy.device

from zigpy_znp_alt.sim.devices import GreenPowerSwitch, Light, dump_mesh, load_mesh

pytest.importorskip("zigpy.zgp.manager", reason="Commissioning came with zigpy 2.4")


async def test_a_switch_commissions_through_a_proxy(host):
    await host.pair(Light)
    await host.pair(Light)
    switch = GreenPowerSwitch(host.node.mesh)

    async def after(action):
        action()
        await asyncio.sleep(3)
        return [d for d in host.devices.values() if isinstance(d, zigpy.device.GreenPowerDevice)]

    assert await after(switch.commission) == []
    await host.green_power.permit_join(60)
    await asyncio.sleep(1)
    [seen] = await after(switch.commission)
    assert seen.src_id == switch.src_id

    presses = []
    seen.on_event(zigpy.device.GreenPowerCommandReceived.event_type, presses.append)
    host.node.received.clear()
    await after(switch.press)
    await after(lambda: switch.press(0x21))
    assert [press.command_id for press in presses] == [0x22, 0x21]
    assert [(r.src, r.frame.group) for r in host.node.received] == [(seen.nwk, 0x0B84)] * 2

    state = dump_mesh(host.node.mesh)
    assert state["devices"][0]["extra"]
    assert dump_mesh(load_mesh(state))["devices"] == state["devices"]

    assert await after(switch.decommission) == []
    host.node.received.clear()
    await after(switch.press)
    assert not host.node.received
