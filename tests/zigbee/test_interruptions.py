"""A reboot or a lost link at every command of a longer piece of work."""

import asyncio
import contextlib
import itertools

import pytest
import zigpy.exceptions
import zigpy.types as t

from tests.helpers import ACK, Events, join, packet
from zigpy_znp_alt.errors import ZnpError
from zigpy_znp_alt.sim import Light, mesh
from zigpy_znp_alt.zigbee.application import ControllerApplication

pytestmark = [pytest.mark.formed, pytest.mark.znp_firmware("cc2531-3.0")]

LONG = bytes(range(200)) * 2
FAILURES = (ZnpError, zigpy.exceptions.RadioException, zigpy.exceptions.ControllerException)


@pytest.fixture(params=["reboot", "cut_link"])
def strike(request, znp_radio):
    return lambda step: getattr(znp_radio.faults, request.param)(at=step, done=step % 2)


async def test_a_start_either_works_or_fails_cleanly(znp_radio, strike, caplog):
    tasks = asyncio.all_tasks()
    for step in itertools.count(1):
        znp_radio.reboot()
        app = ControllerApplication(
            {"device": {"path": znp_radio.url}, "ota": {"enabled": False}, "backup_enabled": False}
        )
        events = Events(app)
        with strike(step) as fault, contextlib.suppress(*FAILURES):
            await app.startup()
            fault.cancel()
            await asyncio.sleep(5)
            assert events.lost or znp_radio.network
        await app.shutdown()
        await asyncio.sleep(1)
        assert len(events.lost) <= 1
        assert (asyncio.all_tasks(), znp_radio.connected) == (tasks, False)
        if not fault.hits:
            break
    assert step > 20
    assert not [record for record in caplog.records if record.exc_info]


async def heal(app, radio, light):
    radio.reboot()
    await asyncio.sleep(5)


async def send_long(app, radio, light):
    light.received.clear()
    await app.send_packet(packet(light.nwk, LONG, tx_options=ACK))
    assert LONG in [received.frame.data for received in light.received]


async def receive_long(app, radio, light):
    light.send(mesh.Frame(dst=0, dst_ep=1, src_ep=1, profile=0x0104, cluster=6, data=LONG))
    await asyncio.sleep(5)


async def permit(app, radio, light):
    await app.permit(10)


async def scan(app, radio, light):
    await app.energy_scan(t.Channels.CHANNEL_15, 2, 1)
    async for _ in app.network_scan(t.Channels.CHANNEL_15, 2):
        pass


@pytest.mark.parametrize("work", [heal, send_long, receive_long, permit, scan])
@pytest.mark.sampled
async def test_the_network_carries_on(znp_start_app, znp_radio, znp_mesh, strike, work, caplog):
    app = await znp_start_app(znp_config={"auto_reconnect": True}, watchdog_enabled=False)
    await join(app, light := Light(znp_mesh))
    events = Events(app)
    for step in itertools.count(1):
        with strike(step) as fault, contextlib.suppress(*FAILURES):
            await work(app, znp_radio, light)
        await asyncio.sleep(20)
        await send_long(app, znp_radio, light)
        assert not znp_radio.node.permitting
        if not fault.hits:
            break
    assert step > 2
    assert not events.lost
    assert {p.data.serialize() for p in events.packets if len(p.data.serialize()) > 99} <= {LONG}
    assert not [record for record in caplog.records if record.exc_info]
