import asyncio
import contextlib

import pytest

from tests.homes import cancelled_after
from zigpy_znp_alt.errors import (
    CannotSendError,
    FieldError,
    LinkLostError,
    RadioResetError,
    RadioTimeoutError,
    StatusError,
)
from zigpy_znp_alt.mt import Status, af
from zigpy_znp_alt.sim import Light
from zigpy_znp_alt.testing import pair


@pytest.fixture
async def app(znp_start_app):
    return await znp_start_app(network={"channel": 15}, znp_config={"auto_reconnect": True})


@pytest.fixture
async def toggle(app, znp_mesh):
    """Switches a light through the network, and fails unless it obeys."""
    light = Light(znp_mesh)
    cluster = (await pair(app, light)).endpoints[1].on_off

    async def switch():
        was = light.on
        await cluster.toggle()
        assert light.on != was

    return switch


async def stay(app, seconds):
    async with app.inter_pan(20):
        await asyncio.sleep(seconds)


@pytest.mark.znp_firmware("all")
async def test_it_returns_however_the_block_ends(app, toggle, znp_radio):
    with contextlib.suppress(KeyError):
        async with app.inter_pan(20) as away:
            assert znp_radio.node.channel == 20
            raise KeyError
    assert znp_radio.node.channel == 15
    with pytest.raises(CannotSendError):
        await away.set_channel(25)
    for seconds in (0, 0.001, 0.5, 2):
        await cancelled_after(seconds, stay(app, 1))
        assert znp_radio.node.channel == 15
    await toggle()


@pytest.mark.znp_firmware("all")
async def test_it_returns_straight_after_a_send(app, toggle, znp_radio):
    async with app.inter_pan(20) as away:
        await away.send(None, 0x1000, b"\x11\x01\x00")
    assert znp_radio.node.channel == 15
    await toggle()


@pytest.mark.znp_firmware("all")
@pytest.mark.parametrize("channels", [[15], [20, 15], [20, 15, 25], [12], [20, 15, 15]], ids=str)
async def test_the_networks_own_channel_can_be_among_those_visited(
    app, toggle, znp_radio, channels
):
    boots = znp_radio.boots
    async with app.inter_pan(channels[0]) as away:
        for channel in channels:
            await away.set_channel(channel)
            assert znp_radio.node.channel == channel
    await toggle()
    assert znp_radio.boots == boots


@pytest.mark.znp_firmware("cc2531-1.2")
async def test_a_link_that_is_cut_on_the_networks_own_channel_leaves_it_running(
    app, toggle, znp_radio
):
    boots = znp_radio.boots
    async with app.inter_pan(20) as away:
        await away.set_channel(15)
        znp_radio.faults.cut_link()
    await asyncio.sleep(5)
    await toggle()
    assert znp_radio.boots == boots


async def test_sends_wait_for_the_return(app, toggle):
    async with app.inter_pan(20):
        sending = asyncio.create_task(toggle())
        await asyncio.sleep(1)
        assert not sending.done()
    await sending


async def test_a_deferred_change_is_waited_for(app, znp_radio):
    znp_radio.faults.status(
        af.InterPanCtl, Status.APS_NOT_ALLOWED, where=lambda c: c.channel, times=3
    )
    async with app.inter_pan(20):
        assert znp_radio.node.channel == 20


@pytest.mark.znp_firmware("all")
@pytest.mark.parametrize("fault", ["ignored", "unanswered", "crash"])
async def test_traffic_works_after_a_control_command_got_no_reply(app, toggle, znp_radio, fault):
    """As reported of a CC2652P in 2021, whose Touchlink scans timed out."""
    faults = znp_radio.faults
    if fault == "crash":
        faults.hang(1, af.InterPanCtl, hears_reset=True)
    else:
        (faults.ignore if fault == "ignored" else faults.drop)(af.InterPanCtl)
    with pytest.raises(RadioTimeoutError):
        await stay(app, 1)
    await toggle()


async def test_a_radio_that_will_not_return_is_reset(app, toggle, znp_radio):
    znp_radio.faults.status(af.InterPanCtl, Status.FAILURE, where=lambda c: not c.action)
    await stay(app, 1)
    await toggle()


async def test_a_refused_channel_is_an_error(app, toggle, znp_radio):
    with pytest.raises(FieldError):
        async with app.inter_pan(27):
            pass
    znp_radio.faults.status(af.InterPanCtl, Status.INVALID_PARAMETER, where=lambda c: c.channel)
    with pytest.raises(StatusError):
        await stay(app, 1)
    await toggle()


async def test_a_reboot_ends_it(app, toggle, znp_radio):
    async with app.inter_pan(20) as away:
        znp_radio.reboot()
        await asyncio.sleep(2)
        with pytest.raises(RadioResetError):
            await away.set_channel(25)
    await toggle()


@pytest.mark.znp_firmware("all")
async def test_a_radio_left_on_another_channel_by_a_cut_link_is_brought_back(
    app, toggle, znp_radio
):
    async with app.inter_pan(20) as away:
        znp_radio.faults.cut_link()
        with pytest.raises(LinkLostError):
            await away.set_channel(25)
    await asyncio.sleep(5)
    assert znp_radio.node.channel == 15
    await toggle()


async def test_a_radio_that_ignores_the_way_back_is_still_taken_over(app, toggle, znp_radio):
    async with app.inter_pan(20):
        znp_radio.faults.ignore(af.InterPanCtl)
        znp_radio.faults.cut_link()
    await asyncio.sleep(60)
    assert znp_radio.node.channel == 15
    await toggle()
