"""The radio is not reset between hosts, so what they do to its endpoints must not add up."""

import asyncio
import functools

import pytest
from zigpy.zdo.types import SimpleDescriptor, ZDOCmd

from tests.helpers import Events, join, packet, until
from zigpy_znp_alt import Znp
from zigpy_znp_alt.errors import CannotSendError
from zigpy_znp_alt.link import Port
from zigpy_znp_alt.mt import Status, af, zdo
from zigpy_znp_alt.sim import Light
from zigpy_znp_alt.toolbox import standalone

pytestmark = pytest.mark.znp_firmware("cc2531-3.0")

EXTRA = {"endpoint": 5, "profile": 0x0104, "device_type": 1, "device_version": 0x11}
EXTRA |= {"input_clusters": [6], "output_clusters": [8]}


def registration(endpoint, profile=0x0104):
    return af.Register(endpoint=endpoint, profile=profile, device=5)


@pytest.fixture
async def light(znp_start_app, znp_mesh):
    """A member of a running network whose host has gone."""
    app = await znp_start_app()
    await join(app, light := Light(znp_mesh))
    await app.shutdown()
    return light


async def answers(app, light):
    """Whether a command reaches the light, and its answer the host."""
    events, before = Events(app), light.on
    await app.send_packet(packet(light.nwk, b"\x01\x01\x02"))
    await until(lambda: any(one.src.address == light.nwk for one in events.packets), 5)
    return light.on != before


async def test_deleting_endpoints_uses_up_the_heap_until_a_reset(light, znp):
    send = af.DataRequest(
        dst=light.nwk,
        dst_endpoint=1,
        src_endpoint=1,
        cluster=6,
        transaction=1,
        data=b"\x11\x01\x01",
    )
    assert (await znp.request(registration(1), check=False)).status == Status.APS_DUPLICATE_ENTRY
    for _ in range(50):
        await znp.request(af.Delete(endpoint=1))
        await znp.request(registration(1))
    assert (await znp.request(send, check=False)).status == Status.MEM_ERROR
    await znp.reset()
    await znp.request(registration(1))
    await znp.request(zdo.StartupFromApp())
    await asyncio.sleep(5)
    await znp.request(send)


@pytest.mark.znp_firmware("cc2531-1.2", "cc2531-3.0")
async def test_a_small_radio_stands_many_host_restarts(light, znp_start_app, znp_radio):
    boots = znp_radio.boots
    for _ in range(16):
        await (await znp_start_app()).shutdown()
    assert await answers(await znp_start_app(), light)
    assert znp_radio.boots == boots


async def test_tools_borrow_the_endpoints_of_the_application(light, znp_start_app, znp_radio):
    boots, endpoints = znp_radio.boots, dict(znp_radio.node.endpoints)
    async with standalone.PassiveApplication.open(Port(znp_radio.url)) as app:
        await app.start_network()
    async with Znp.open(znp_radio.url) as znp:
        await standalone.run_network(znp)
        async with standalone.touchlink(znp):
            pass
    assert znp_radio.node.endpoints == endpoints
    assert await answers(await znp_start_app(), light)
    assert znp_radio.boots == boots
    assert not any(isinstance(request, af.Delete) for request in znp_radio.requests)


async def test_touchlink_leaves_one_endpoint_beside_those_of_another_host(light, znp, znp_radio):
    await znp.request(af.Delete(endpoint=2))
    await znp.request(registration(2, 0x0101))
    for _ in range(2):
        async with standalone.touchlink(znp):
            pass
    profiles = {number: one.profile for number, one in znp_radio.node.endpoints.items()}
    assert profiles == {1: 0x0104, 2: 0x0101, 240: 0xC05E, 242: 0xA1E0}


@pytest.mark.parametrize(
    "change", [{}, {"profile": 0x0101}, {"device_type": 2}, {"output_clusters": [8, 6]}]
)
async def test_only_an_endpoint_that_differs_costs_a_reset(light, znp_start_app, znp_radio, change):
    await (await znp_start_app(additional_endpoints=[EXTRA | change])).shutdown()
    boots = znp_radio.boots
    app = await znp_start_app(additional_endpoints=[EXTRA])
    assert znp_radio.node.endpoints[5] == SimpleDescriptor(**EXTRA | {"device_version": 1})
    assert await answers(app, light)
    assert znp_radio.boots == boots + bool(change)


async def test_an_endpoint_that_the_radio_does_not_describe_is_registered_anew(
    light, znp_start_app, znp_radio
):
    boots = znp_radio.boots
    znp_radio.faults.drop(zdo.MsgCbIncoming, where=lambda m: m.cluster == ZDOCmd.Simple_Desc_rsp)
    assert await answers(await znp_start_app(), light)
    assert znp_radio.boots == boots + 1


async def test_one_lost_answer_costs_no_reset(light, znp_start_app, znp_radio):
    boots = znp_radio.boots
    lost = znp_radio.faults.drop(
        zdo.MsgCbIncoming, where=lambda m: m.cluster == ZDOCmd.Simple_Desc_rsp, times=1
    )
    await znp_start_app()
    assert (lost.hits, znp_radio.boots) == (1, boots)


@pytest.mark.parametrize("status", [Status.SUCCESS, Status.MEM_ERROR])
async def test_a_busy_radio_is_asked_again_and_not_reset(light, znp_start_app, znp_radio, status):
    boots = znp_radio.boots
    znp_radio.faults.status(zdo.SimpleDescReq, status, times=6)
    assert await answers(await znp_start_app(), light)
    assert znp_radio.boots == boots


async def test_a_repeated_answer_is_not_taken_for_the_next_endpoint(
    light, znp_start_app, znp_radio
):
    boots = znp_radio.boots
    late = functools.partial(
        znp_radio.faults.delay,
        zdo.MsgCbIncoming,
        in_order=False,
        where=lambda message: message.cluster == ZDOCmd.Simple_Desc_rsp,
    )
    # The first answer comes after that to the repeated question, and before that to the next.
    late(seconds=1.1, times=1)
    late(seconds=0.25, after=1)
    assert await answers(await znp_start_app(), light)
    assert znp_radio.boots == boots


async def test_an_endpoint_of_the_firmware_itself_is_replaced(light, znp_start_app, znp_radio):
    def build_in(request):
        znp_radio.execute(registration(242, 0xA1E0))
        return znp_radio.execute(request)

    znp_radio.reboot()
    await asyncio.sleep(2)
    znp_radio.faults.override(zdo.MsgCbRegister, build_in)
    assert await answers(await znp_start_app(), light)
    assert znp_radio.node.endpoints[242].input_clusters == [0x0021]


async def test_an_endpoint_can_be_changed_while_the_network_runs(light, znp_start_app, znp_radio):
    app = await znp_start_app()
    boots = znp_radio.boots
    for device_type, resets in ((1, 0), (1, 0), (2, 1)):
        await app.add_endpoint(SimpleDescriptor(**EXTRA | {"device_type": device_type}))
        assert znp_radio.node.endpoints[5].device_type == device_type
        assert znp_radio.boots == boots + resets
    assert await answers(app, light)


async def test_the_endpoints_of_other_profiles_are_used_again(light, znp_start_app, znp_radio):
    boots = znp_radio.boots
    for profile in (0x0101, 0x0109, 0x0101, 0x0109):
        app = await znp_start_app()
        await app.send_packet(packet(light.nwk, profile_id=profile))
        await app.shutdown()
    assert [znp_radio.node.endpoints[number].profile for number in (239, 240)] == [0x0109, 0x0101]
    assert (len(znp_radio.node.endpoints), znp_radio.boots) == (5, boots)


async def test_endpoints_that_are_left_behind_do_not_pile_up(light, znp_start_app, znp_radio):
    async with Znp.open(znp_radio.url) as znp:
        for number in range(10, 19):
            await znp.request(registration(number))
    await znp_start_app()
    assert set(znp_radio.node.endpoints) == {1, 2, 242}


@pytest.mark.znp_firmware("cc2652")
async def test_a_send_says_when_others_have_taken_all_endpoints(znp_app):
    for number in range(200, 241):
        await znp_app.znp.request(registration(number))
    with pytest.raises(CannotSendError, match="left too many"):
        await znp_app.send_packet(packet(0x1234, profile_id=0x0101))


async def test_an_adopted_endpoint_gets_this_hosts_fragmentation(light, znp_start_app):
    for options, expected in (
        ({"fragment_delay": 80, "fragment_window": 3}, (80, 3)),
        ({}, (50, 1)),
    ):
        app = await znp_start_app(znp_config=options)
        found = await app.znp.request(af.ApsfConfigGet(endpoint=1))
        assert (found.frame_delay, found.window_size) == expected
        await app.shutdown()
