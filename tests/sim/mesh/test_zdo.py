import asyncio
import random

import pytest
import zigpy.types as t
import zigpy.zdo.types as zdo_t
from zigpy.zdo.types import Status, ZDOCmd

from tests.sim.mesh.kit import Centre, got, member, send, sleeper


async def make_nodes():
    centre = Centre()
    router = member(centre.mesh)
    router.endpoints[3] = zdo_t.SimpleDescriptor(3, 0x0104, 0x0100, 1, [0, 6], [0x19])
    child = sleeper(centre.mesh, router)
    await centre.pair()
    return centre, router, child


async def ask(centre, dst, cluster, *fields):
    """Every response, as zigpy reads it."""
    centre.received.clear()
    centre.zdo.request(dst, cluster, t.serialize(fields, zdo_t.CLUSTERS[cluster][1]))
    await asyncio.sleep(5)
    layout = zdo_t.CLUSTERS[cluster | 0x8000][1]
    return [t.deserialize(data[1:], layout)[0] for data in got(centre, cluster | 0x8000)]


async def test_addresses():
    centre, router, child = await make_nodes()
    [found] = await ask(centre, 0xFFFD, ZDOCmd.NWK_addr_req, child.ieee, 0, 0)
    assert found[:3] == [Status.SUCCESS, child.ieee, child.nwk]
    assert await ask(centre, 0xFFFD, ZDOCmd.NWK_addr_req, centre.mesh.new_ieee(), 0, 0) == []
    assert await ask(centre, router.nwk, ZDOCmd.IEEE_addr_req, router.nwk, 1, 0) == [
        [Status.SUCCESS, router.ieee, router.nwk, 1, 0, [child.nwk]]
    ]


async def test_descriptors():
    centre, router, child = await make_nodes()
    [(_, _, node)] = await ask(centre, child.nwk, ZDOCmd.Node_Desc_req, child.nwk)
    assert node.is_end_device and not node.is_receiver_on_when_idle
    [(_, _, power)] = await ask(centre, child.nwk, ZDOCmd.Power_Desc_req, child.nwk)
    assert power.current_power_source == zdo_t.PowerSources.DisposableBattery
    nwk = router.nwk
    assert await ask(centre, nwk, ZDOCmd.Active_EP_req, nwk) == [[0, nwk, [3]]]
    [(_, _, simple)] = await ask(centre, nwk, ZDOCmd.Simple_Desc_req, nwk, 3)
    assert simple.as_dict() == router.endpoints[3].as_dict()
    assert await ask(centre, nwk, ZDOCmd.Simple_Desc_req, nwk, 4) == [[0x83, nwk, None]]
    assert await ask(centre, nwk, ZDOCmd.Node_Desc_req, child.nwk) == [[0x89, child.nwk, None]]
    for clusters, answers in [([6], [[0, nwk, [3]]]), ([8], [])]:
        request = (0xFFFD, 0x0104, clusters, [])
        assert await ask(centre, 0xFFFD, ZDOCmd.Match_Desc_req, *request) == answers


async def test_bindings():
    centre, router, _ = await make_nodes()
    router.binding_capacity = 1
    mine = (router.ieee, 3, 6, zdo_t.MultiAddress(addrmode=3, ieee=centre.ieee, endpoint=1))
    group = (router.ieee, 3, 6, zdo_t.MultiAddress(addrmode=1, nwk=7))
    for cluster, binding, status in [
        (ZDOCmd.Bind_req, group, Status.SUCCESS),
        (ZDOCmd.Bind_req, mine, Status.TABLE_FULL),
        (ZDOCmd.Unbind_req, mine, Status.NO_ENTRY),
        (ZDOCmd.Unbind_req, group, Status.SUCCESS),
        (ZDOCmd.Bind_req, mine, Status.SUCCESS),
        (ZDOCmd.Bind_req, mine, Status.SUCCESS),
    ]:
        assert await ask(centre, router.nwk, cluster, *binding) == [[status]]
    table = await ask(centre, router.nwk, ZDOCmd.Mgmt_Bind_req, 0)
    assert table == [[0, 1, 0, [zdo_t.Binding(*mine)]]]


async def test_neighbours_and_routes():
    centre, router, child = await make_nodes()
    [(_, table)] = await ask(centre, router.nwk, ZDOCmd.Mgmt_Lqi_req, 0)
    assert [(n.ieee, n.relationship, n.lqi) for n in table.NeighborTableList] == [
        (child.ieee, zdo_t.Relationship.Child, 180),
        (centre.ieee, zdo_t.Relationship.Parent, centre.mesh.lqi(centre, router)),
    ]
    await send(centre, child)
    [(_, table)] = await ask(centre, 0, ZDOCmd.Mgmt_Rtg_req, 0)
    assert (child.nwk, router.nwk) in [(r.DstNWK, r.NextHop) for r in table.RoutingTableList]


@pytest.mark.parametrize("through_parent", [False, True])
async def test_leave(through_parent):
    centre, router, child = await make_nodes()
    dst = router.nwk if through_parent else child.nwk
    assert await ask(centre, dst, ZDOCmd.Mgmt_Leave_req, child.ieee, 0) == [[Status.SUCCESS]]
    assert (child.network, centre.leaves) == (None, [(child.ieee, False)])


async def test_permit():
    centre, router, _ = await make_nodes()
    assert await ask(centre, 0xFFFC, ZDOCmd.Mgmt_Permit_Joining_req, 60, 1) == []
    assert (router.permitting, centre.permitting) == (True, False)
    assert await ask(centre, router.nwk, ZDOCmd.Mgmt_Permit_Joining_req, 0, 1) == [[0]]
    assert not router.permitting


@pytest.mark.parametrize(("count", "scans"), [(0, 0), (2, 2), (6, 0)])
async def test_energy_scan(count, scans):
    nodes = await make_nodes()
    centre = nodes[0]
    centre.mesh.set_noise(26, 222)
    update = zdo_t.NwkUpdate(t.Channels.ALL_CHANNELS, 2, count)
    results = await ask(centre, 0, ZDOCmd.Mgmt_NWK_Update_req, update)
    assert [(len(result[4]), result[4][-1]) for result in results] == [(16, 222)] * scans


@pytest.mark.parametrize(("update_id", "channel"), [(0, 15), (1, 25)])
async def test_channel_change_needs_a_higher_update_id(update_id, channel):
    nodes = await make_nodes()
    centre, _, child = nodes
    update = zdo_t.NwkUpdate(t.Channels.CHANNEL_25, 0xFE, nwkUpdateId=update_id)
    for dst in (0xFFFD, 0):
        centre.zdo.request(dst, ZDOCmd.Mgmt_NWK_Update_req, update.serialize())
    await asyncio.sleep(8)
    assert {node.channel for node in nodes} == {channel}
    assert await send(centre, child, ack=True) == 0


async def test_unknown_requests_are_refused_unless_claimed():
    centre, router, _ = await make_nodes()
    router.zdo.claimed.add(0x0011)
    for cluster in (0x0010, 0x0011):
        await send(centre, router, b"\x07", src_ep=0, dst_ep=0, cluster=cluster)
    assert (got(centre, 0x8010), got(centre, 0x8011)) == ([b"\x07\x84"], [])


async def test_malformed_requests_harm_nobody(caplog):
    centre, router, _ = await make_nodes()
    draw = random.Random(0)
    for cluster in list(range(0x40)) * 20:
        body = draw.choice([b"", router.nwk.to_bytes(2, "little"), bytes(router.ieee)])
        if cluster != ZDOCmd.Mgmt_Leave_req:
            centre.zdo.request(router.nwk, cluster, body + draw.randbytes(draw.randrange(16)))
    await asyncio.sleep(1)
    assert not caplog.records
    assert await send(centre, router, ack=True) == 0
