"""Starting and stopping."""

import asyncio

import pytest
import voluptuous as vol
import zigpy.exceptions

from tests.field import dump_path
from tests.helpers import join, packet, until
from zigpy_znp_alt import errors
from zigpy_znp_alt.mt import Status, af, system, util, zdo
from zigpy_znp_alt.network.live.settings import LedMode
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim import Light, Radio, Sensor
from zigpy_znp_alt.zigbee.application import ControllerApplication

ALL = pytest.mark.znp_firmware("all")

REAL_NETWORKS = {
    "cc2531-1.2": (0x1A62, 11, "dd:dd:dd:dd:dd:dd:dd:dd"),
    "cc2531-3.0": (0xB6AB, 15, "62:92:32:46:3c:77:2d:b2"),
    "cc2538": (0xAA01, 20, "00:12:4b:00:09:d6:9f:4f"),
    "cc2652": (0x4402, 15, "a2:ba:38:a8:b5:e6:83:a0"),
}


def identity(app):
    info = app.state.network_info
    return info.pan_id, info.channel, str(info.extended_pan_id)


@ALL
@pytest.mark.parametrize("state", ["formed", "reset"])
async def test_a_real_stick_runs_its_own_network_or_forms_one(
    znp_start_app, znp_firmware, znp_mesh, state
):
    with Radio(znp_firmware, mesh=znp_mesh, nv=dump_path(znp_firmware, state)) as radio:
        app = await znp_start_app(radio)
        assert (identity(app) == REAL_NETWORKS[znp_firmware]) == (state == "formed")
        assert radio.network.pan_id == app.state.network_info.pan_id
        await join(app, light := Light(znp_mesh))
        await app.devices[light.ieee].endpoints[1].on_off.on()
        assert light.on


@ALL
async def test_a_host_restart_adopts_the_radio(znp_start_app, znp_radio, znp_mesh):
    first = await znp_start_app()
    await join(first, light := Light(znp_mesh))
    await first.permit(200)
    await first.shutdown()
    await asyncio.sleep(5)
    stranger = Sensor(znp_mesh)
    await asyncio.sleep(20)
    assert not stranger.joined

    boots, stored = znp_radio.boots, dict(znp_radio.nv)
    znp_radio.clear_records()
    second = await znp_start_app()
    assert identity(second) == identity(first)
    assert len(znp_radio.requests) <= 35
    assert znp_radio.boots == boots
    assert dict(znp_radio.nv) == stored
    await second.send_packet(packet(light.nwk))
    assert light.on


@ALL
async def test_probing_writes_nothing_and_lets_go(znp_radio):
    stored = dict(znp_radio.nv)
    assert await ControllerApplication.probe({"path": znp_radio.url})
    assert (dict(znp_radio.nv), znp_radio.boots, znp_radio.connected) == (stored, 1, False)
    znp_radio.hang()
    assert await ControllerApplication.probe({"path": znp_radio.url}) is False


@ALL
async def test_a_blank_radio_is_left_blank_without_auto_form(znp_radio):
    with pytest.raises(zigpy.exceptions.NetworkNotFormed):
        await ControllerApplication.new({"device": {"path": znp_radio.url}})
    assert not any(request.WRITES_NV for request in znp_radio.requests)


async def test_the_coordinator_is_a_whole_zigpy_device(znp_app, znp_radio):
    device = znp_app.get_device(nwk=0)
    assert (device.model, device.manufacturer) == ("CC2652", "Texas Instruments")
    assert device.node_desc.is_coordinator
    assert znp_app._concurrent_requests_semaphore.max_concurrency == 16


async def test_nothing_is_sent_without_a_network(znp_app):
    await znp_app.reset_network_info()
    with pytest.raises(zigpy.exceptions.DeliveryError, match="not running"):
        await znp_app.send_packet(packet(0x1234))
    with pytest.raises(zigpy.exceptions.NetworkNotFormed):
        await znp_app.start_network()
    await znp_app.watchdog_feed()
    await znp_app.form_network()
    await znp_app.start_network()
    await znp_app.send_packet(packet(0))


@ALL
async def test_a_restore_on_a_running_application_leaves_it_running(znp_app, znp_mesh):
    await join(znp_app, light := Light(znp_mesh))
    await znp_app.backups.restore_backup(await znp_app.backups.create_backup())
    await znp_app.devices[light.ieee].endpoints[1].on_off.on()
    assert light.on


@ALL
@pytest.mark.parametrize("asked", [-10, 3, 19.6, 40])
async def test_the_applied_transmit_power_is_reported(znp_app, znp_radio, asked):
    assert await znp_app.set_tx_power(asked) == znp_radio.tx_power
    assert znp_radio.tx_power == min(round(asked), znp_radio.profile.tx_power_range[1])


@pytest.mark.znp_firmware("cc2538", "cc2652")
async def test_a_reply_that_holds_the_power_is_no_failure(znp_start_app, znp_radio):
    znp_radio.override(system.SetTxPower, b"\0" if znp_radio.profile.simplelink else b"\x13")
    app = await znp_start_app(znp_config={"tx_power": 19})
    assert await app.set_tx_power(19) == 19


async def test_a_radio_that_refuses_any_power_starts_all_the_same(znp_start_app, znp_radio):
    znp_radio.faults.status(system.SetTxPower, Status.INVALID_PARAMETER)
    app = await znp_start_app(network={"country_code": "DE"})
    assert await app.set_tx_power(3) is None


async def test_one_late_answer_does_not_give_up_the_led(znp_start_app, znp_radio):
    app = await znp_start_app(znp_config={"led_mode": "on"})
    znp_radio.faults.delay(util.LedControl, seconds=1, times=1)
    for _ in range(2):
        znp_radio.reboot()
        await asyncio.sleep(10)
    await app.watchdog_feed()
    assert znp_radio.led


async def test_our_power_option_outranks_the_country_s(znp_start_app, znp_radio):
    await znp_start_app(znp_config={"tx_power": 19}, network={"country_code": "DE"})
    assert znp_radio.tx_power == 19


@ALL
async def test_the_led_is_off_by_default_and_can_be_set(znp_app, znp_radio):
    await znp_app.permit(10)
    await asyncio.sleep(1)
    assert not znp_radio.led
    with pytest.raises(errors.FieldError, match="off, on, blink"):
        await znp_app.set_led("disco")
    assert await znp_app.set_led("on")
    znp_radio.reboot()
    await asyncio.sleep(5)
    assert znp_radio.led


@pytest.mark.znp_firmware("cc2531-3.0", changes={"leds": False})
async def test_a_radio_that_ignores_the_led_command_starts_all_the_same(znp_app):
    assert not await znp_app.set_led(LedMode.ON)


async def test_the_build_s_tuning_is_changed_only_on_request(znp_start_app, znp_radio):
    options = {"concentrator_period": 30, "route_cache": False, "fragment_window": 3}
    app = await znp_start_app(znp_config=options)
    assert (znp_radio.nv[Item.CONCENTRATOR_DISCOVERY], znp_radio.nv[Item.CONCENTRATOR_RC]) == (
        b"\x1e",
        b"\0",
    )
    assert (await app.znp.request(af.ApsfConfigGet(endpoint=1))).window_size == 3
    assert znp_radio.nv[Item.NWK_CHILD_AGE_ENABLE] == b"\x01"


@ALL
@pytest.mark.parametrize("trouble", [None, "reboot", "cancel"])
async def test_the_network_moves_to_another_channel(znp_start_app, znp_radio, znp_mesh, trouble):
    app = await znp_start_app(network={"channel": 15})
    await join(app, light := Light(znp_mesh))
    if trouble == "reboot":
        znp_radio.faults.reboot(at=3, kind=zdo.ExtNwkInfo)
    move = asyncio.create_task(app.move_network_to_channel(25))
    await asyncio.sleep(1.5)
    if trouble == "cancel":
        move.cancel()
    await asyncio.wait([move])
    assert move.cancelled() if trouble == "cancel" else move.result() is None

    znp_radio.reboot()
    await until(lambda: znp_radio.network)
    assert (znp_radio.network.channel, app.state.network_info.channel) == (25, 25)
    await app.devices[light.ieee].endpoints[1].on_off.on()
    assert light.on


async def test_a_move_that_would_split_the_network_is_refused(znp_start_app, znp_radio):
    app = await znp_start_app(network={"channel": 15, "update_id": 254})
    znp_radio.clear_records()
    with pytest.raises(errors.FieldError, match="11 to 26"):
        await app.move_network_to_channel(27)
    with pytest.raises(errors.UnsupportedError, match="update ids"):
        await app.move_network_to_channel(20)
    assert not znp_radio.sent(af.DataRequestExt)


async def test_packet_capture_says_that_it_is_impossible(znp_app):
    with pytest.raises(errors.UnsupportedError, match="cannot capture"):
        await anext(znp_app.packet_capture(channel=11))


@pytest.mark.znp_firmware("cc2538", "cc2652")
async def test_the_firmware_s_statistics_are_read_where_it_has_any(znp_app, znp_radio):
    await asyncio.sleep(100)
    if znp_radio.profile.diagnostics:
        assert znp_app.state.counters["firmware"]["aps_tx_broadcast"].value > 0
    else:
        assert len(znp_radio.sent(system.ZdiagsGetStats)) == 1
    assert len(znp_radio.sent(util.GetDeviceInfo)) >= 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tx_power": 23}, "from -22 to 22.*tx_power"),
        ({"led_mode": "disco"}, "off, on, blink, flash, toggle.*led_mode"),
        ({"skip_bootloader": "maybe"}, "true or false.*skip_bootloader"),
        ({"sync_request_timeout": "3"}, "seconds, 0 or more.*sync_request_timeout"),
        ({"connect_rts_pin_states": [True]}, "differ in length"),
        ({"txpower": 1}, "'txpower'; the options are tx_power, led_mode"),
    ],
)
async def test_a_bad_option_names_its_key_and_the_allowed_values(options, message):
    with pytest.raises(vol.Invalid, match=message):
        ControllerApplication({"device": {"path": "sim://cc2652"}, "znp_config": options})


async def test_a_checked_configuration_can_be_checked_again():
    options = {"led_mode": False, "tx_power": 5}
    once = ControllerApplication.SCHEMA({"device": {"path": "x"}, "znp_config": options})
    assert (
        ControllerApplication({"device": once["device"], "znp_config": once["znp_config"]}).config[
            "znp_config"
        ]
        == once["znp_config"]
    )
