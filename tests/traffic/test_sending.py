"""Every field of a packet, as a device sees it."""

import asyncio

import pytest
import zigpy.exceptions
import zigpy.types as t
from zigpy.zdo.types import SimpleDescriptor

from tests.helpers import ACK, Events, address, counter, join, now, packet
from zigpy_znp_alt import errors
from zigpy_znp_alt.mt import Status, af, system, zdo
from zigpy_znp_alt.sim import Light, Sensor

ALL = pytest.mark.znp_firmware("all")
EVERYONE = address(0xFFFF, t.AddrMode.Broadcast)
GROUP = address(0x1234, t.AddrMode.Group)


@pytest.fixture
async def light(znp_app, znp_mesh):
    light = Light(znp_mesh)
    await join(znp_app, light)
    light.received.clear()
    return light


def endpoint(number, profile):
    return {
        "endpoint": number,
        "profile": profile,
        "device_type": 5,
        "device_version": 0,
        "input_clusters": [],
        "output_clusters": [],
    }


@ALL
@pytest.mark.parametrize("mode", ["nwk", "ieee", "group", "broadcast", "broadcast as nwk"])
async def test_every_kind_of_address_reaches_the_light(znp_app, light, mode):
    await znp_app.devices[light.ieee].endpoints[1].add_to_group(GROUP.address, "")
    dst = {
        "nwk": light.nwk,
        "ieee": address(light.ieee, t.AddrMode.IEEE),
        "group": GROUP,
        "broadcast": EVERYONE,
        "broadcast as nwk": 0xFFFD,
    }[mode]
    await znp_app.send_packet(packet(dst, dst_ep=None if mode == "group" else 1))
    await asyncio.sleep(0.2)
    assert light.on


async def test_options_and_radius_reach_the_air(znp_app, light):
    await znp_app.send_packet(packet(light.nwk))
    secure = ACK | t.TransmitOptions.APS_Encryption
    await znp_app.send_packet(packet(light.nwk, tx_options=secure, radius=4))
    plain, secured = (received.frame for received in light.received)
    assert (plain.ack, plain.encrypt, plain.radius) == (False, False, 30)
    assert (secured.ack, secured.encrypt, secured.radius) == (True, True, 4)


@ALL
async def test_the_requested_profile_reaches_the_air(znp_app, znp_radio, light):
    asked = [(0x0104, 11), (0x0104, 2), (0xC05E, 1), (0xC105, 0xE8), (0x0109, 1), (0xFFFF, 1)]
    for _ in range(2):
        light.received.clear()
        for profile, source in asked:
            await znp_app.send_packet(packet(light.nwk, profile_id=profile, src_ep=source))
        seen = [(r.frame.profile, r.frame.src_ep) for r in light.received if r.frame.profile]
        assert seen == [
            (0x0104, 1),
            (0x0104, 1),
            (0xC05E, 2),
            (0xC105, 0xE8),
            (0x0109, 240),
            (0xFFFF, 1),
        ]
        znp_radio.reboot()
        await asyncio.sleep(5)


@pytest.mark.parametrize(("prefer", "source"), [(False, 7), (True, 1)])
async def test_an_additional_endpoint_sends_unless_endpoint_1_is_preferred(
    znp_start_app, znp_mesh, prefer, source
):
    app = await znp_start_app(
        additional_endpoints=[endpoint(7, 0x0104)], znp_config={"prefer_endpoint_1": prefer}
    )
    await join(app, light := Light(znp_mesh))
    await app.send_packet(packet(light.nwk, src_ep=7))
    assert light.received[-1].frame.src_ep == source


async def test_an_endpoint_can_be_added_while_running(znp_app, znp_radio):
    await znp_app.add_endpoint(SimpleDescriptor(**endpoint(9, 0xC216)))
    assert znp_radio.node.endpoints[9].profile == 0xC216


async def test_a_source_route_is_followed_and_one_that_failed_is_not(znp_app, znp_mesh, light):
    await join(znp_app, relay := Light(znp_mesh))
    await znp_app.send_packet(packet(light.nwk, source_route=[relay.nwk], tx_options=ACK))
    assert light.received[-1].last_hop == relay.nwk

    relay.power_off()
    light.received.clear()
    with pytest.raises(zigpy.exceptions.DeliveryError):
        await znp_app.send_packet(packet(light.nwk, source_route=[relay.nwk]))
    await znp_app.send_packet(packet(light.nwk, source_route=[relay.nwk], tx_options=ACK))
    assert light.received[-1].last_hop == 0


async def test_route_discovery_can_be_forced(znp_app, znp_radio, light):
    await znp_app.send_packet(packet(light.nwk, tx_options=t.TransmitOptions.FORCE_ROUTE_DISCOVERY))
    assert [request.dst for request in znp_radio.sent(zdo.ExtRouteDisc)] == [light.nwk]
    assert light.on


@ALL
@pytest.mark.parametrize("size", [82, 230, 231, 245, 1024])
async def test_a_long_message_arrives_whole(znp_app, light, size):
    messages = [bytes((n + at) % 251 for at in range(size)) for n in range(2)]
    await asyncio.gather(
        *(znp_app.send_packet(packet(light.nwk, m, tx_options=ACK)) for m in messages)
    )
    assert [r.frame.data for r in light.received if len(r.frame.data) > 50] == messages


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"dst": 0x1234, "data": bytes(1025)}, "at most 1024 bytes"),
        ({"dst": GROUP, "data": bytes(82)}, "at most 81 bytes"),
        ({"dst": EVERYONE, "data": bytes(83)}, "at most 82 bytes"),
        ({"dst": 0x1234, "data": bytes(238), "source_route": [1]}, "at most 237 bytes"),
        ({"dst": EVERYONE, "tx_options": t.TransmitOptions.APS_Encryption}, "no link key"),
        ({"dst": 0x1234, "profile_id": 0x10000}, "profile must be"),
        ({"dst": 0x1234, "radius": 300}, "radius must be an integer from 0 to 255"),
    ],
)
async def test_what_cannot_be_sent_is_refused_and_not_sent(znp_app, znp_radio, fields, cause):
    znp_radio.clear_records()
    with pytest.raises(zigpy.exceptions.DeliveryError, match=cause):
        await znp_app.send_packet(packet(**fields))
    assert not znp_radio.requests


@pytest.mark.skipif(not hasattr(t.ZigbeePacket(), "alias_src"), reason="zigpy has no aliases")
async def test_an_alias_is_refused_the_way_that_zigpy_expects(znp_app):
    with pytest.raises(NotImplementedError, match="alias"):
        await znp_app.send_packet(packet(EVERYONE, alias_src=0x1234, alias_seq=0))


async def test_sends_that_share_a_sequence_number_get_their_own_results(znp_app, znp_mesh, light):
    await join(znp_app, dead := Light(znp_mesh))
    dead.power_off()
    sends = (znp_app.send_packet(packet(d.nwk, tsn=7, tx_options=ACK)) for d in (dead, light))
    failed, delivered = await asyncio.gather(*sends, return_exceptions=True)
    assert isinstance(failed, zigpy.exceptions.DeliveryError)
    assert delivered is None


async def test_a_higher_priority_goes_first(znp_start_app, znp_radio):
    app = await znp_start_app(max_concurrent_requests=4)
    znp_radio.faults.confirm(Status.SUCCESS)
    znp_radio.clear_records()
    priorities = [*[t.PacketPriority.LOW] * 8, t.PacketPriority.NORMAL, t.PacketPriority.HIGH]
    await asyncio.gather(
        *(app.send_packet(packet(n, priority=p)) for n, p in enumerate(priorities, 1))
    )
    assert [send.dst for send in znp_radio.sent(af.DataRequest)] == [1, 2, 3, 4, 10, 9, 5, 6, 7, 8]


async def test_sends_to_one_device_keep_their_order_through_retries(znp_app, znp_radio, light):
    znp_radio.faults.status(af.DataRequest, Status.BUFFER_FULL, rate=0.4)
    payloads = [bytes([0x11, n, 2]) for n in range(30)]
    await asyncio.gather(*(znp_app.send_packet(packet(light.nwk, data)) for data in payloads))
    assert [received.frame.data for received in light.received] == payloads
    assert counter(znp_app, "traffic", "tx_retries") > 5


@ALL
async def test_a_burst_of_50_group_messages_all_arrive(znp_app, light):
    light.broadcast_capacity = 9
    await znp_app.devices[light.ieee].endpoints[1].add_to_group(GROUP.address, "")
    light.received.clear()
    payloads = [bytes([0x11, n, 2]) for n in range(50)]
    await asyncio.gather(*(znp_app.send_packet(packet(GROUP, data)) for data in payloads))
    await asyncio.sleep(1)
    assert [received.frame.data for received in light.received] == payloads


@pytest.mark.parametrize(
    ("options", "at_once", "seconds"),
    [
        ({}, 9, 6.2),
        ({"broadcast_limit": 4, "broadcast_period": 9}, 4, 54.6),
        ({"broadcast_limit": 255}, 23, 3.1),
        ({"broadcast_period": 0}, 23, 3.1),
    ],
)
async def test_the_pace_of_broadcasts_is_an_option(
    znp_start_app, znp_radio, options, at_once, seconds
):
    app = await znp_start_app(znp_config=options)
    await asyncio.sleep(10)
    znp_radio.clear_records()
    started = now()
    sends = asyncio.gather(*(app.send_packet(packet(GROUP)) for _ in range(25)))
    await asyncio.sleep(1)
    assert len(znp_radio.sent(af.DataRequestExt)) == at_once
    await sends
    assert now() - started == pytest.approx(seconds, abs=0.3)


async def test_a_broadcast_needs_no_confirm(znp_app, znp_radio, light):
    znp_radio.faults.drop(af.DataConfirm)
    started = now()
    await znp_app.send_packet(packet(EVERYONE))
    assert light.on
    assert now() - started < 0.5


@ALL
@pytest.mark.parametrize("kind", [Sensor, Light], ids=["sleepy", "dead"])
@pytest.mark.sampled
async def test_devices_that_do_not_answer_do_not_hold_up_a_light(znp_app, znp_mesh, light, kind):
    silent = [kind(znp_mesh) for _ in range(20)]
    await join(znp_app, *silent)
    for device in silent:
        device.power_off()

    async def keep_trying(device):
        options = {"tx_options": ACK, "extended_timeout": kind is Sensor}
        while True:
            with pytest.raises(zigpy.exceptions.DeliveryError):
                await znp_app.send_packet(packet(device.nwk, **options))

    tasks = [asyncio.create_task(keep_trying(device)) for device in silent]
    for _ in range(20):
        await asyncio.sleep(0.77)
        started = now()
        await znp_app.send_packet(packet(light.nwk, tx_options=ACK))
        assert now() - started < 0.05
    assert not any(task.done() for task in tasks)
    for task in tasks:
        task.cancel()


async def test_a_cancelled_send_leaves_nothing_behind(znp_app, znp_radio, light):
    events = Events(znp_app)
    znp_radio.faults.delay(af.DataConfirm, seconds=1)
    for delay in (0, 0.0001, 0.01, 0.5):
        tasks = [asyncio.create_task(znp_app.send_packet(packet(0x100 + n))) for n in range(40)]
        await asyncio.sleep(delay)
        for task in tasks:
            task.cancel()
    znp_radio.faults.clear()
    await asyncio.sleep(60)
    await znp_app.send_packet(packet(light.nwk, tx_options=ACK))
    assert light.on
    assert not events.lost


@pytest.mark.znp_firmware("cc2531-3.0")
async def test_sends_that_were_cancelled_before_their_turn_hold_no_buffer(
    znp_app, znp_radio, light
):
    znp_radio.faults.delay(system.Ping, seconds=1)
    busy = asyncio.create_task(znp_app.znp.request(system.Ping()))
    for _ in range(3):
        tasks = [asyncio.create_task(znp_app.send_packet(packet(n))) for n in range(4)]
        await asyncio.sleep(0)
        for task in tasks:
            task.cancel()
        await asyncio.sleep(0.2)
    await busy
    started = now()
    await znp_app.send_packet(packet(light.nwk))
    assert now() - started < 0.05


@pytest.mark.parametrize("number", [0, 255])
async def test_the_firmware_s_own_endpoints_cannot_be_replaced(znp_app, znp_radio, number):
    znp_radio.clear_records()
    with pytest.raises(errors.FieldError, match="1 to 254"):
        await znp_app.add_endpoint(SimpleDescriptor(**endpoint(number, 0x0104)))
    assert not znp_radio.requests


@ALL
@pytest.mark.parametrize("burst", ["ZDO to sleepers", "acks to the far dead"])
@pytest.mark.sampled
async def test_a_burst_that_nobody_answers_does_not_hold_up_a_light(
    znp_app, znp_mesh, light, burst
):
    sleepers = burst.startswith("ZDO")
    silent = [(Sensor if sleepers else Light)(znp_mesh) for _ in range(20)]
    for device in [] if sleepers else silent:
        znp_mesh.place(device, light)
    lights = [light, *(Light(znp_mesh) for _ in range(3))]
    await join(znp_app, *silent, *lights)
    fields = {"tx_options": ACK}
    if sleepers:
        fields = {"src_ep": 0, "dst_ep": 0, "profile_id": 0, "cluster_id": 5}
        fields |= {"data": b"\x01\x00\x00", "extended_timeout": True}
    for device in silent:
        device.power_off()
    sends = (znp_app.send_packet(packet(device.nwk, **fields)) for device in silent)
    waiting = asyncio.gather(*sends, return_exceptions=True)
    for _ in range(10):
        await asyncio.sleep(1.37)
        started = now()
        scene = (znp_app.send_packet(packet(each.nwk, tx_options=ACK)) for each in lights)
        await asyncio.gather(*scene)
        assert now() - started < 0.15
    assert all((error is None) == sleepers for error in await waiting)


@pytest.mark.znp_firmware("cc2531-3.0")
@pytest.mark.parametrize(
    "fields",
    [
        {"tx_options": ACK},
        {"tx_options": t.TransmitOptions.FORCE_ROUTE_DISCOVERY},
        {"src_ep": 0, "dst_ep": 0, "profile_id": 0},
    ],
    ids=["commands", "repeats", "ZDO"],
)
async def test_searches_for_absent_devices_do_not_hold_up_a_light(znp_app, light, fields):
    sends = (znp_app.send_packet(packet(0x1000 + n, **fields)) for n in range(20))
    absent = asyncio.gather(*sends, return_exceptions=True)
    while not absent.done():
        await asyncio.sleep(0.05)
        started = now()
        await znp_app.send_packet(packet(light.nwk, tx_options=ACK))
        assert now() - started < 0.2
    assert {error.status for error in await absent if error} <= {Status.NWK_NO_ROUTE}


@pytest.mark.znp_firmware("cc2531-3.0")
async def test_a_zdo_request_that_is_answered_frees_its_buffer_at_once(znp_app, light):
    started = now()
    for _ in range(30):
        request = {"data": b"\x01" + light.nwk.to_bytes(2, "little"), "extended_timeout": True}
        await znp_app.send_packet(
            packet(light.nwk, src_ep=0, dst_ep=0, profile_id=0, cluster_id=5, **request)
        )
    assert now() - started < 1
