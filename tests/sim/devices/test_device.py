import asyncio
import random

import pytest
import zigpy.types as t
import zigpy.util
from zigpy.zcl.clusters.closures import DoorLock
from zigpy.zcl.clusters.general import OnOff
from zigpy.zcl.foundation import Status

from tests.sim.mesh.kit import NETWORK, Centre, got, send
from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.sim.devices import Button, Device, Light, Plug, Sensor, populate
from zigpy_znp_alt.sim.mesh import Frame, LinkKey, Mesh


@pytest.mark.parametrize(
    ("kind", "router", "endpoints"),
    [(Light, True, [1, 242]), (Plug, True, [1]), (Sensor, False, [1]), (Button, False, [1])],
)
async def test_zigpy_interviews(host, kind, router, endpoints):
    _, seen = await host.pair(kind)
    assert seen.is_initialized
    assert (seen.manufacturer, seen.model) == ("zigpy-znp-alt", kind.__name__)
    assert seen.node_desc.is_router is router
    assert [endpoint.endpoint_id for endpoint in seen.non_zdo_endpoints] == endpoints


async def test_a_light_switches_and_dims(host):
    light, seen = await host.pair(Light)
    assert (await seen[1].on_off.toggle()).status == Status.SUCCESS
    assert light.on
    await seen[1].level.move_to_level(100, 0)
    await seen[1].level.step(1, 30, 0)
    assert light.level["current_level"] == 70
    await seen[1].level.move_to_level_with_on_off(0, 0)
    assert not light.on


async def test_groups_and_identify(host):
    light, seen = await host.pair(Light)
    groups = seen[1].groups
    await groups.add_if_identifying(4, "")
    await seen[1].identify.identify(3)
    await groups.add_if_identifying(5, "")
    assert (await seen[1].identify.identify_query()).timeout == 3
    assert (await groups.add(6, "")).status == Status.SUCCESS
    assert (await groups.remove(7)).status == (await groups.view(7)).status == Status.NOT_FOUND
    assert (await groups.get_membership([])).groups == [5, 6]
    for group, on in [(4, False), (5, True)]:
        await send(host.node, 0, b"\x01\x00\x01", group=group)
        assert light.on is on
    await asyncio.sleep(3)
    assert not light.identifying


def test_a_plug_measures_while_its_switch_is_watched():
    plug, seen = Plug(Mesh()), []
    plug.on_off.watch("on_off", seen.append)
    plug.on = True
    assert (seen, plug.meter["active_power"]) == ([True], 60)


async def test_reports_follow_binding_and_configuration(host):
    plug, seen = await host.pair(Plug)
    meter = seen[1].electrical_measurement
    await meter.configure_reporting("active_power", 5, 60, 10)

    async def reports(seconds):
        host.node.received.clear()
        await asyncio.sleep(seconds)
        return len(got(host.node, meter.cluster_id))

    assert await reports(100) == 0
    await meter.bind()
    await reports(1)
    plug.on = True
    assert (await reports(3), await reports(2), meter.get("active_power")) == (0, 1, 60)
    plug.meter["active_power"] = 65
    assert (await reports(50), await reports(80), meter.get("active_power")) == (0, 2, 65)
    await meter.configure_reporting("active_power", 0, 0xFFFF, 0)
    assert await reports(600) == 0


async def test_a_sensor_reports_unasked_and_stops_without_power(host):
    sensor, seen = await host.pair(Sensor)
    assert seen[1].temperature.get("measured_value") == round(sensor.temperature * 100)
    sensor.temperature = -3.5
    sensor.power_off()
    await asyncio.sleep(60)
    assert seen[1].temperature.get("measured_value") > 0
    sensor.power_on()
    await asyncio.sleep(2)
    assert seen[1].temperature.get("measured_value") == -350


async def test_a_button_reaches_the_coordinator_or_what_it_is_bound_to(host):
    light, _ = await host.pair(Light)
    button, seen = await host.pair(Button)
    button.press()
    await asyncio.sleep(1)
    assert [data[2] for data in got(host.node)] == [0x02]
    target = zigpy.zdo.types.MultiAddress(addrmode=3, ieee=light.ieee, endpoint=1)
    await seen.zdo.Bind_req(button.ieee, 1, 6, target)
    button.press()
    await asyncio.sleep(1)
    assert light.on


async def test_a_device_of_ones_own(host):
    class Lock(Device):
        def build(self):
            self.lock = self.serve(DoorLock, endpoint=2, lock_state=2)
            self.lock.on(DoorLock.ServerCommandDefs.lock_door, self.close)
            self.lock.on(DoorLock.ServerCommandDefs.unlock_door, lambda _: Status.NOT_AUTHORIZED)

        def close(self, fields):
            self.lock["lock_state"] = 1
            return DoorLock.ClientCommandDefs.lock_door_response.schema(0)

    lock, seen = await host.pair(Lock)
    assert (await seen[2].door_lock.lock_door()).command.name == "lock_door_response"
    assert (await seen[2].door_lock.unlock_door()).status == Status.NOT_AUTHORIZED
    assert await seen[2].door_lock.read_attributes(["lock_state"]) == ({"lock_state": 1}, {})
    with pytest.raises(FieldError, match="DoorLock has no attribute 'colour'"):
        lock.lock["colour"] = 1
    with pytest.raises(FieldError, match="lock_state"):
        lock.lock["lock_state"] = 256


@pytest.mark.parametrize(
    ("cluster", "request_", "reply"),
    [
        (6, "00 07 00 0000 9999", "18 07 01 0000 00 10 00 9999 86"),
        (6, "04 3412 07 00 0000", "1c 3412 07 01 0000 86"),
        (6, "01 07 01", "18 07 0b 01 00"),
        (6, "11 07 01", None),
        (6, "11 07 77", "18 07 0b 77 81"),
        (6, "00 07 0b 0a 00", None),
        (8, "01 07 00", "18 07 0b 00 80"),
        (9, "00 07 00 0000", "18 07 0b 00 c3"),
        (3, "00 07 02 0000 21 0500", "18 07 04 00"),
        (3, "00 07 02 0000 20 05", "18 07 04 8d 0000"),
        (3, "00 07 05 0000 21 0500", None),
        (6, "00 07 02 0000 10 01 9999 10 01", "18 07 04 88 0000 86 9999"),
        (6, "00 07 06 00 0000 20 0000 0100 01", "18 07 07 8d 00 0000"),
        (6, "00 07 08 00 0000", "18 07 09 8b 00 0000"),
        (8, "00 07 08 00 0000", "18 07 09 00 00 0000 20 0100 2c01 05"),
        (0, "00 07 0c 0400 02", "18 07 0d 00 0400 42 0500 42"),
        (3, "00 07 15 0000 01", "18 07 16 00 0000 21 07"),
        (3, "00 07 11 00 09", "18 07 12 01 00 01 40"),
    ],
)
async def test_answers_on_the_air(cluster, request_, reply):
    centre = Centre()
    light = Light(centre.mesh)
    light.settle(NETWORK)
    light.level.configure_reporting("current_level", 1, 300, 5)
    await send(centre, light, bytes.fromhex(request_), cluster=cluster)
    assert got(centre, cluster) == ([bytes.fromhex(reply)] if reply else [])


async def test_another_profile_or_endpoint_is_recorded_but_not_obeyed():
    centre = Centre()
    light = Light(centre.mesh)
    light.settle(NETWORK)
    await send(centre, light, b"\x01\x00\x01", profile=0x0109)
    await send(centre, light, b"\x01\x00\x01", dst_ep=2)
    assert (len(light.received), light.on) == (2, False)
    await send(centre, light, b"\x01\x00\x01", profile=0xFFFF, dst_ep=0xFF)
    assert light.on


async def test_malformed_frames_harm_nobody(caplog):
    centre, draw = Centre(), random.Random(0)
    light = Light(centre.mesh)
    light.settle(NETWORK)
    for (endpoint, cluster, server), _ in list(light.clusters.items()) * 500:
        head = [draw.choice([0, 1, 1, 5]) | (0 if server else 8), 0, draw.randrange(0x16)]
        body = bytes(draw.choice([0, 0, 1, 0x21, 0x48, draw.randrange(256)]) for _ in range(30))
        data = (bytes(head) + body)[: draw.randrange(34)]
        centre.send(
            Frame(dst=light.nwk, dst_ep=endpoint, profile=0xFFFF, cluster=cluster, data=data)
        )
    await asyncio.sleep(1)
    assert not [record for record in caplog.records if record.exc_info]
    assert await send(centre, light, ack=True) == 0


async def test_moving_and_changing_address(host):
    light, _ = await host.pair(Light)
    sensor, seen = await host.pair(Sensor)
    sensor.rejoin(light)
    await asyncio.sleep(1)
    assert sensor.parent == light.nwk
    host.node.remove_child(sensor.ieee)
    light.change_address(0x2222)
    sensor.change_address(0x3333)
    await asyncio.sleep(1)
    assert (sensor.parent, seen.nwk) == (0x2222, 0x3333)
    assert await seen[1].power.read_attributes([0x21]) == ({0x21: 200}, {})


async def test_removal_resets_a_device(host):
    light, seen = await host.pair(Light)
    await seen[1].on_off.on()
    await seen[1].on_off.bind()
    await seen[1].groups.add(5, "")
    await host.remove(light.ieee)
    await asyncio.sleep(1)
    assert (light.joined, light.on, light.bindings, light.groups) == (False, False, [], {1: set()})
    host.node.open_until(host.node.mesh.clock.now() + 5)
    light.pair()
    await asyncio.sleep(1)
    assert light.joined


async def test_install_code():
    code = bytes.fromhex("83FED3407A939723A5C639B26916D505C3B5")
    centre = Centre()
    centre.admit = lambda join: bytes.fromhex("66B6900981E1EE3CA4206B6B861C02BB")
    devices = [Plug(centre.mesh, install_code=code), Plug(centre.mesh)]
    await centre.pair()
    assert [device.joined for device in devices] == [True, False]
    with pytest.raises(FieldError, match="CRC"):
        Plug(centre.mesh, install_code=code[:-1] + b"\0")


async def test_settled_devices_are_members_already():
    mesh, ieee = Mesh(), t.EUI64.convert("00:12:4b:00:01:02:03:04")
    light, sensor = populate(mesh, 2)
    keys = {ieee: LinkKey(bytes(16))}
    light.settle(NETWORK, 0x1234, link_keys=keys, heard={ieee: 5000})
    sensor.settle(NETWORK, 0x5678, parent=light)
    centre = Centre(mesh, ieee=ieee)
    centre.link_keys[light.ieee] = LinkKey(bytes(16))
    assert await send(centre, 0x1234) == 0xCD
    centre.frame_counter = 5000
    assert await send(centre, 0x1234, ack=True, encrypt=True) == 0
    assert await send(centre, 0x5678, ack=True) == 0
    assert not centre.joins


def test_populate():
    assert [type(d) for d in populate(Mesh(), 5)] == [Light, Sensor, Plug, Button, Light]
    with pytest.raises(FieldError, match="from 0 to 2000"):
        populate(Mesh(), 10**9)


def test_every_zigpy_cluster_can_be_served():
    device = Device(Mesh())
    for definition in zigpy.zcl.clusters.CLUSTERS_BY_ID.values():
        cluster = device.serve(definition, endpoint=2)
        assert all(len(cluster.typed(name)) >= 1 for name in cluster.values)
    assert OnOff.cluster_id in device.endpoints[2].input_clusters
