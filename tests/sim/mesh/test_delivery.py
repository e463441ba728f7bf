import asyncio
import dataclasses
import gc

import pytest

from tests.sim.mesh.kit import NETWORK, Centre, got, member, send, sleeper
from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.sim.mesh import Frame, InterPanFrame, LinkKey, NetworkKey, Role, Status


async def make_line():
    """A coordinator and three routers, each in range of its neighbours only."""
    nodes = [Centre()]
    for _ in range(3):
        nodes.append(member(nodes[0].mesh, nodes[-1]))
    await nodes[0].pair()
    return nodes


async def test_a_frame_arrives_with_its_last_hop_quality_and_radius():
    centre, _, b, c = await make_line()
    centre.mesh.set_link(b, c, 77)
    seen = []
    undo = centre.mesh.watch(lambda node, received: seen.append((node, received)))
    assert await send(centre, c, ack=True, radius=10, profile=0xC105) == Status.SUCCESS
    undo()
    await send(centre, c)
    [(node, received)] = seen
    assert (node, received.src, received.last_hop, received.lqi) == (c, 0, b.nwk, 77)
    assert (received.radius, received.broadcast, received.frame.profile) == (7, False, 0xC105)


async def test_addressing_by_ieee_and_to_oneself():
    centre, _, _, c = await make_line()
    assert await send(centre, c.ieee) == await send(centre, 0, b"me") == Status.SUCCESS
    assert (got(c), got(centre)) == ([b"hello"], [b"me"])
    assert await send(centre, centre.mesh.new_ieee()) == Status.UNKNOWN_DEVICE


async def test_radius_limits_unicasts_and_broadcasts():
    centre, a, b, c = await make_line()
    assert await send(centre, c, radius=2, ack=True) == Status.NO_APS_ACK
    await send(centre, 0xFFFF, radius=2)
    assert [len(got(node)) for node in (centre, a, b, c)] == [0, 1, 1, 0]


async def test_without_an_ack_success_covers_the_first_hop_only():
    centre, _, _, c = await make_line()
    await send(centre, c, b"first")
    c.power_off()
    assert await send(centre, c) == Status.SUCCESS
    assert await send(centre, c) == Status.NO_ROUTE
    assert got(c) == [b"first"]


async def test_a_dead_neighbour_fails_at_the_mac_and_then_has_no_route():
    centre, a, *_ = await make_line()
    await send(centre, a)
    a.power_off()
    assert [await send(centre, a) for _ in "12"] == [Status.NO_MAC_ACK, Status.NO_ROUTE]
    a.power_on()
    assert await send(centre, a, ack=True) == Status.SUCCESS


@pytest.mark.parametrize("repair", [True, False])
async def test_a_relay_repairs_a_route_if_it_may(repair):
    centre, a, b, c = await make_line()
    await send(centre, c, b"first")
    member(centre.mesh, a, c).start(NETWORK, 0x1234)
    b.power_off()
    await send(centre, c, repair=repair)
    assert got(c) == [b"first", b"hello"][: 1 + repair]


async def test_no_discovery_reaches_only_neighbours_and_known_routes():
    centre, a, _, c = await make_line()
    assert await send(centre, a, discover=False) == Status.SUCCESS
    assert await send(centre, c, discover=False) == Status.NO_ROUTE
    assert centre.discover_route(c.nwk)
    assert await send(centre, c, discover=False) == Status.SUCCESS


async def test_a_source_route_is_followed_and_kept():
    centre, a, b, _ = await make_line()
    centre.mesh.set_link(centre, b, 200)
    await send(centre, b, relays=(a.nwk,))
    await send(centre, b)
    assert [r.last_hop for r in b.received if r.frame.cluster == 6] == [a.nwk, a.nwk]
    assert await send(centre, b, relays=(0x4444,)) == Status.NO_MAC_ACK


async def test_a_concentrator_gets_one_route_record():
    centre, a, b, c = await make_line()
    centre.concentrator = True
    await send(c, 0)
    await send(c, 0)
    assert centre.records == [(c.nwk, (b.nwk, a.nwk))]
    assert await send(centre, c, discover=False, ack=True) == Status.SUCCESS


async def test_a_weak_link_is_avoided_and_loses_frames():
    centre, a, b, _ = await make_line()
    centre.mesh.set_link(centre, b, 25)
    await send(centre, b)
    assert b.received[-1].last_hop == a.nwk
    statuses = {await send(centre, b, relays=()) for _ in range(20)}
    assert statuses == {Status.SUCCESS, Status.NO_MAC_ACK}


async def test_sends_keep_their_order_across_a_route_discovery():
    centre, *_, c = await make_line()
    for number in range(20):
        centre.send(Frame(dst=c.nwk, dst_ep=1, cluster=6, data=bytes([number])))
        await asyncio.sleep(0.004)
    await asyncio.sleep(1)
    assert b"".join(got(c)) == bytes(range(20))


async def test_a_long_frame_arrives_whole():
    centre, *_, c = await make_line()
    assert await send(centre, c, bytes(300)) == Status.SUCCESS
    assert got(c) == [bytes(300)]


async def test_a_reboot_loses_routes_and_confirms():
    centre, *_, c = await make_line()
    confirms = []
    centre.send(Frame(dst=c.nwk, dst_ep=1, cluster=6, data=b"", ack=True), confirms.append)
    await asyncio.sleep(0.05)
    centre.stop()
    centre.start(NETWORK)
    await asyncio.sleep(60)
    assert (got(c), confirms, centre.routes) == ([b""], [], {})


async def test_noise():
    centre, a, *_ = await make_line()
    centre.mesh.set_noise(15, 255)
    assert await send(centre, a) == await send(centre, 0xFFFD) == Status.CHANNEL_BUSY
    centre.mesh.set_noise(15, 160)
    assert await send(centre, a) == Status.SUCCESS
    with pytest.raises(FieldError, match="channel must be from 11 to 26"):
        centre.mesh.set_noise(27, 0)


@pytest.mark.parametrize(
    ("dst", "reached"), [(0xFFFC, [1, 0, 0]), (0xFFFD, [1, 1, 0]), (0xFFFF, [1, 1, 1])]
)
async def test_who_hears_a_broadcast(dst, reached):
    centre = Centre()
    router = member(centre.mesh)
    nodes = [router, member(centre.mesh, role=Role.END_DEVICE), sleeper(centre.mesh, router)]
    await centre.pair()
    await send(centre, dst)
    await asyncio.sleep(4)
    assert [len(got(node)) for node in nodes] == reached


async def test_a_sleepy_child_gets_frames_when_it_polls():
    centre = Centre()
    child = sleeper(centre.mesh, poll_interval=600)
    await centre.pair()
    loop = asyncio.get_running_loop()
    start = loop.time()
    assert await send(centre, child) == Status.EXPIRED
    assert loop.time() - start == pytest.approx(centre.hold_time + 0.2, abs=0.01)

    waiting = asyncio.create_task(send(centre, child))
    await asyncio.sleep(5)
    assert (centre.held(child.nwk), got(child)) == (1, [])
    await send(child, 0)
    assert (await waiting, centre.held(child.nwk), got(child)) == (Status.SUCCESS, 0, [b"hello"])


async def test_aps_retries_deliver_once():
    centre = Centre()
    centre.ack_wait = 1
    child = sleeper(centre.mesh, member(centre.mesh))
    await centre.pair()
    for _ in range(3):
        assert await send(centre, child, ack=True) == Status.SUCCESS
        await asyncio.sleep(5)
    assert got(child) == [b"hello"] * 3


@pytest.mark.parametrize(
    "wrong",
    [
        {"pan_id": 0x1A63},
        {"channel": 20},
        {"key": NetworkKey(bytes(16))},
        {"key": NetworkKey(NETWORK.key.key, 1)},
        {},
    ],
    ids=["pan", "channel", "key", "key sequence", "counter"],
)
async def test_devices_ignore_a_bad_restore(wrong):
    centre = Centre()
    centre.frame_counter = 5000
    nodes = [member(centre.mesh), sleeper(centre.mesh)]
    await centre.pair()
    bad = centre.swap(dataclasses.replace(NETWORK, **wrong), counter=None if wrong else 1250)
    await asyncio.sleep(120)
    for node in nodes:
        assert await send(bad, node, ack=True) == Status.NO_ROUTE
    await send(bad, 0xFFFF)
    assert not any(map(got, nodes))

    good = bad.swap(counter=10_000)
    await asyncio.sleep(5)
    assert [await send(good, node, ack=True) for node in nodes] == [Status.SUCCESS] * 2


async def test_a_router_knows_the_counter_without_having_been_addressed():
    centre = Centre()
    busy, idle = member(centre.mesh), member(centre.mesh)
    await centre.pair()
    backup = centre.frame_counter + 10
    for _ in range(20):
        await send(centre, busy)
    assert await send(centre.swap(counter=backup), idle) == Status.NO_ROUTE


async def test_aps_encryption_needs_the_key_and_a_fresh_counter():
    centre, a, b, _ = await make_line()
    assert await send(centre, a, ack=True, encrypt=True) == Status.SUCCESS
    assert await send(a, 0, ack=True, encrypt=True) == Status.SUCCESS
    assert await send(a, b, encrypt=True) == Status.NO_KEY
    key = centre.link_keys[a.ieee]
    for bad in (LinkKey(key.key, 0), LinkKey(bytes(16), 100), LinkKey()):
        centre.link_keys[a.ieee] = bad
        assert await send(centre, a, ack=True, encrypt=True) == Status.NO_APS_ACK
    assert len(got(a)) == 1


async def test_inter_pan_frames_follow_the_channel():
    centre, a, *_ = await make_line()
    other = Centre(centre.mesh, dataclasses.replace(NETWORK, channel=25))
    for channel in (20, 25):
        centre.tune(channel)
        centre.send_inter_pan(InterPanFrame(profile=0xC05E, cluster=0x1000, data=bytes([channel])))
        assert await send(centre, a) == Status.NOT_ON_NETWORK
    centre.tune(None)
    assert other.inter_pan == [(centre.ieee, bytes([25]))]
    assert await send(centre, a) == Status.SUCCESS


async def test_traffic_leaves_nothing_behind():
    centre = Centre()
    router = member(centre.mesh)
    nodes = [router, sleeper(centre.mesh), sleeper(centre.mesh, router)]
    await centre.pair()
    sizes, statuses = [], set()
    for _ in range(3):
        for node in nodes * 300:
            frame = Frame(dst=node.nwk, dst_ep=1, cluster=6, data=b"", ack=True)
            centre.send(frame, statuses.add)
        await asyncio.sleep(30)
        gc.collect()
        sizes.append(len(gc.get_objects()))
    assert statuses == {Status.SUCCESS}
    assert sizes[2] - sizes[1] < 100
