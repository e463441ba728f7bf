import asyncio
import itertools

import pytest
import zigpy.types as t
from zigpy.exceptions import DeliveryError

from tests.helpers import ACK, Events, counter, join, now, packet, until
from zigpy_znp_alt import Znp, network
from zigpy_znp_alt.mt import Status, af, app_cnf, system, util, zdo
from zigpy_znp_alt.sim import Light, Radio, Sensor
from zigpy_znp_alt.zigbee.application import ControllerApplication

pytestmark = pytest.mark.formed
ALL = pytest.mark.znp_firmware("all")
STARTS = (zdo.StartupFromApp, app_cnf.BdbStartCommissioning)


class House:
    """An application with a light."""

    def __init__(self, app, light):
        self.app, self.light, self.events = app, light, Events(app)

    async def works(self):
        await self.app.devices[self.light.ieee].endpoints[1].on_off.on()
        was_on = self.light.on
        await self.app.send_packet(packet(self.light.nwk, b"\x11\x01\x00", tx_options=ACK))
        return was_on and not self.light.on and not self.events.lost


@pytest.fixture
async def start(znp_start_app, znp_mesh):
    async def start(**config):
        app = await znp_start_app(**config)
        await join(app, light := Light(znp_mesh))
        return House(app, light)

    return start


@ALL
async def test_a_radio_that_reboots_is_started_again_as_it_was(start, znp_radio, znp_mesh):
    house = await start(znp_config={"tx_power": -3, "led_mode": "on"})
    await house.app.subscribe_to_multicast_group(t.Group(0x0042), 2)
    await house.app.permit(200)
    await asyncio.sleep(5)
    endpoints, boots = dict(znp_radio.node.endpoints), znp_radio.boots

    znp_radio.reboot()
    await asyncio.sleep(0.01)
    rebooted = now()
    await house.app.send_packet(packet(house.light.nwk, tx_options=ACK))
    assert now() - rebooted < 4  # The start takes up to 2.9 s.

    await asyncio.sleep(1)
    stranger = Sensor(znp_mesh)
    await asyncio.sleep(30)
    assert not stranger.joined
    assert (znp_radio.node.endpoints, znp_radio.tx_power, znp_radio.led) == (endpoints, -3, True)
    assert znp_radio.boots == boots + 1
    assert counter(house.app, "radio", "restarts") >= 1
    assert await house.works()


async def test_sends_in_flight_fail_at_once_on_a_reboot(start, znp_radio):
    house = await start()
    znp_radio.faults.drop(af.DataConfirm, times=3)
    sends = [house.app.send_packet(packet(nwk)) for nwk in (house.light.nwk, 0x1111, 0x2222)]
    results = asyncio.gather(*sends, return_exceptions=True)
    await asyncio.sleep(1)
    znp_radio.reboot()
    rebooted = now()
    assert all(isinstance(result, DeliveryError) for result in await results)
    assert now() - rebooted < 0.1


@ALL
@pytest.mark.sampled
async def test_a_reboot_at_any_step_of_the_restart_is_survived(start, znp_radio):
    house = await start()
    for step in range(1, 22):
        znp_radio.reboot()
        with znp_radio.faults.reboot(at=step, done=step % 2):
            await asyncio.sleep(25)
        await asyncio.sleep(40)
        assert await house.works()


@pytest.mark.parametrize("noticed_by", ["send", "watchdog"])
async def test_a_reboot_whose_indication_was_lost_is_noticed(start, znp_radio, noticed_by):
    house = await start(watchdog_enabled=noticed_by == "watchdog")
    znp_radio.reboot(announce=False)
    if noticed_by == "send":
        with pytest.raises(DeliveryError):
            await house.app.send_packet(packet(house.light.nwk))
    await until(lambda: znp_radio.network, timeout=35 if noticed_by == "watchdog" else 8)
    assert await house.works()


async def test_a_reboot_loop_ends_in_one_connection_lost(start, znp_radio):
    house = await start()
    for _ in range(20):
        znp_radio.reboot()
        await asyncio.sleep(3)
    await asyncio.sleep(120)
    (error,) = house.events.lost
    assert "keeps rebooting" in str(error)
    assert not znp_radio.connected


@pytest.mark.parametrize("way", ["hears_reset", "pins"])
async def test_a_hanging_radio_is_reset(start, znp_radio, way):
    znp_radio.reset_pins = way == "pins"
    house = await start()
    boots = znp_radio.boots
    znp_radio.hang(hears_reset=way == "hears_reset")
    await asyncio.sleep(60)
    assert znp_radio.boots > boots
    assert await house.works()


async def test_a_radio_that_ignores_only_sends_is_reset(start, znp_radio):
    house = await start()
    boots = znp_radio.boots
    znp_radio.faults.ignore(af.DataRequest, where=lambda send: znp_radio.boots == boots)
    znp_radio.inject(bytes.fromhex("0a0000200050a01b12"))  # The tail of a frame.
    for _ in range(2):
        with pytest.raises(DeliveryError, match="did not answer"):
            await house.app.send_packet(packet(house.light.nwk))
    assert await house.works()


@pytest.mark.znp_firmware("cc2531-3.0", bootloader=True)
async def test_a_power_dip_that_leaves_the_bootloader_waiting_is_healed(start, znp_radio):
    house = await start()
    znp_radio.faults.cut_power(keep_link=True)
    await until(lambda: znp_radio.network, timeout=45)
    assert await house.works()


async def test_one_lost_frame_costs_no_reset(start, znp_radio):
    house = await start()
    boots = znp_radio.boots
    znp_radio.faults.drop(util.GetDeviceInfo, times=1)
    await asyncio.sleep(120)
    assert znp_radio.boots == boots
    assert await house.works()


@pytest.mark.parametrize("fault", ["hang", "cut"])
async def test_what_cannot_be_healed_is_reported_once(start, znp_radio, fault):
    house = await start()
    znp_radio.hang() if fault == "hang" else znp_radio.faults.cut_link()
    sends = [house.app.send_packet(packet(house.light.nwk)) for _ in range(5)]
    results = await asyncio.gather(*sends, return_exceptions=True)
    await asyncio.sleep(300)
    assert all(isinstance(result, DeliveryError) for result in results)
    assert len(house.events.lost) == 1
    with pytest.raises(ConnectionError):
        await house.app.watchdog_feed()


async def test_shutting_down_is_no_loss_and_leaves_no_task(start, znp_radio):
    before = asyncio.all_tasks()
    house = await start()
    await house.app.permit(100)
    znp_radio.hang()
    await until(lambda: counter(house.app, "radio", "timeouts"))
    await house.app.shutdown()
    await asyncio.sleep(1)
    assert not house.events.lost
    assert asyncio.all_tasks() == before


@pytest.mark.parametrize("fault", ["outage", "unplugged"])
async def test_with_the_option_the_link_is_made_again(start, znp_radio, fault):
    house = await start(znp_config={"auto_reconnect": True, "tx_power": -5})
    if fault == "outage":
        znp_radio.faults.cut_link(at=1, refuse_for=60)
    else:
        znp_radio.faults.cut_power(at=1, off_for=60)
    for _ in range(2):
        with pytest.raises(DeliveryError):
            await house.app.send_packet(packet(house.light.nwk))
    await asyncio.sleep(70)
    assert counter(house.app, "radio", "reconnects") == 1
    assert znp_radio.tx_power == -5
    assert await house.works()


async def test_reconnecting_never_forms_a_network(start, znp_radio):
    house = await start(znp_config={"auto_reconnect": True})
    znp_radio.faults.cut_link()
    async with Znp.open(znp_radio.url) as znp:
        await network.leave_network(znp)
    znp_radio.clear_records()
    await asyncio.sleep(120)
    assert len(house.events.lost) == 1
    assert not any(request.WRITES_NV for request in znp_radio.requests)


async def test_reconnecting_refuses_another_network(start, znp_start_app, znp_radio, znp_mesh):
    with Radio("cc2652", mesh=znp_mesh) as other:
        await (await znp_start_app(other)).shutdown()
        house = await start(znp_config={"auto_reconnect": True})
        znp_radio.faults.cut_link()
        house.app.config["device"]["path"] = other.url
        await asyncio.sleep(30)
    (error,) = house.events.lost
    assert "another network" in str(error)


async def test_a_host_may_connect_and_disconnect_in_a_loop(start, znp_radio):
    house = await start()
    boots = znp_radio.boots
    for _ in range(5):
        await house.app.disconnect()
        await house.app.connect()
        await house.app.start_network()
        assert await house.works()
    assert znp_radio.boots == boots


async def test_a_bridge_that_takes_whole_frames_only_loses_nothing(start, znp_radio):
    partial = znp_radio.faults.drop_partial_writes()
    house = await start()
    await house.app.disconnect()
    await house.app.connect()
    await house.app.start_network()
    assert await house.works()
    assert not partial.hits


@pytest.mark.znp_firmware("cc2538")
async def test_a_real_reboot_frame_starts_the_radio_again(start, znp_radio):
    house = await start()
    znp_radio.reboot(announce=False)
    znp_radio.inject(bytes.fromhex("fe064180000202020702c0"))
    await until(lambda: znp_radio.network, timeout=3)
    assert await house.works()


@pytest.mark.znp_firmware("cc2531-1.2", "cc2652", nv={})
@pytest.mark.parametrize("start_time", [2.5, 35])
async def test_a_slow_radio_is_formed_and_healed_under_a_busy_watchdog(znp_radio, start_time):
    znp_radio.faults.delay(STARTS, seconds=start_time)
    app = ControllerApplication({"device": {"path": znp_radio.url}, "ota": {"enabled": False}})
    app._watchdog_period = 1
    events = Events(app)
    await app.startup(auto_form=True)
    znp_radio.reboot()
    await asyncio.sleep(0.1)
    await app.send_packet(packet(0))
    await app.shutdown()
    assert not events.lost


@pytest.mark.parametrize("fault", ["drop", "reboot"])
async def test_one_mishap_before_the_network_runs_is_no_loss(znp_app, znp_radio, fault):
    await znp_app.reset_network_info()
    events = Events(znp_app)
    if fault == "drop":
        struck = znp_radio.faults.drop(system.Ping, times=1)
    else:
        struck = znp_radio.faults.reboot(1, system.Ping)
    await asyncio.sleep(100)
    assert (struck.hits, events.lost) == (1, [])


async def test_a_slow_reboot_loop_ends_too(start, znp_radio):
    house = await start()
    znp_radio.override(STARTS, lambda _: znp_radio.chip.later(20, znp_radio.reboot) and None)
    znp_radio.reboot()
    await asyncio.sleep(300)
    assert len(house.events.lost) == 1


async def test_a_reboot_during_a_health_check_costs_no_reset(start, znp_radio):
    house = await start()
    boots = znp_radio.boots
    znp_radio.faults.cut_power(1, util.GetDeviceInfo, off_for=2.4, keep_link=True)
    await asyncio.sleep(60)
    assert znp_radio.boots == boots + 1
    assert await house.works()


async def test_reconnecting_resets_a_radio_that_cannot_be_adopted(start, znp_radio):
    house = await start(znp_config={"auto_reconnect": True})
    boots = znp_radio.boots
    znp_radio.faults.status(zdo.MsgCbRegister, Status.MEM_ERROR, times=1)
    znp_radio.faults.cut_link()
    await asyncio.sleep(30)
    assert znp_radio.boots == boots + 1
    assert await house.works()


async def test_healing_outlives_a_disconnect_that_came_just_as_it_began(start, znp_radio):
    house = await start()
    znp_radio.faults.status(af.DataRequest, Status.FAILURE, times=1)
    with pytest.raises(DeliveryError):
        await house.app.send_packet(packet(house.light.nwk))
    await house.app.connect()
    await house.app.start_network()
    znp_radio.reboot()
    await asyncio.sleep(5)
    assert await house.works()


async def test_a_link_that_is_lost_while_shutting_down_is_no_loss(start, znp_radio):
    house = await start()
    znp_radio.faults.cut_link(1, zdo.MgmtPermitJoinReq)
    await house.app.shutdown()
    await asyncio.sleep(1)
    assert not house.events.lost


async def test_a_running_network_outlives_a_second_start_that_is_cancelled(start, znp_radio):
    house = await start()
    znp_radio.faults.delay(zdo.MsgCbRegister, seconds=1, times=1)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(house.app.start_network(), 0.5)
    assert await house.works()


@pytest.mark.parametrize("fault", ["no confirm", "full"])
async def test_a_radio_whose_sends_are_jammed_is_reset(start, znp_radio, fault):
    house = await start()
    boots = znp_radio.boots
    jammed = {"where": lambda _: znp_radio.boots == boots}
    if fault == "full":
        znp_radio.faults.status(af.DataRequest, Status.BUFFER_FULL, **jammed)
    else:
        znp_radio.faults.drop(af.DataConfirm, **jammed)
    for _ in range(5 if fault == "no confirm" else 3):  # As many as take 30 s after the first.
        assert znp_radio.boots == boots
        with pytest.raises(DeliveryError):
            await house.app.send_packet(packet(house.light.nwk))
    await asyncio.sleep(5)
    assert znp_radio.boots == boots + 1
    assert await house.works()


@pytest.mark.parametrize("at", [1, 2, 5])
@pytest.mark.parametrize("fault", ["reboot", "cut_link", "refusal"])
async def test_trouble_while_devices_are_told_to_move_does_not_split_the_network(
    start, znp_radio, fault, at
):
    house = await start(znp_config={"auto_reconnect": True})
    if fault == "refusal":
        sends = itertools.count(1)
        last = 2 if at == 1 else 99

        def refused(send):
            return at <= next(sends) <= last

        znp_radio.faults.status(af.DataRequestExt, Status.FAILURE, where=refused)
    else:
        getattr(znp_radio.faults, fault)(at, af.DataRequestExt, done=True)
    await house.app.move_network_to_channel(25)
    assert counter(house.app, "traffic", "tx_failed")
    await asyncio.sleep(15)
    assert house.app.backups.most_recent_backup().network_info.channel == 25
    assert await house.works()


async def test_a_move_that_no_device_was_told_of_leaves_the_coordinator(start, znp_radio):
    house = await start()
    znp_radio.faults.status(af.DataRequestExt, Status.FAILURE)
    with pytest.raises(DeliveryError):
        await house.app.move_network_to_channel(25)
    await asyncio.sleep(15)
    assert await house.works()


async def test_a_move_ends_when_the_link_stays_down_and_can_be_run_again(start, znp_radio):
    house = await start(znp_config={"auto_reconnect": True})
    znp_radio.faults.cut_link(2, af.DataRequestExt, refuse_for=100)
    with pytest.raises(ConnectionError):
        await house.app.move_network_to_channel(25)
    await asyncio.sleep(60)
    await house.app.move_network_to_channel(25)
    assert await house.works()


async def test_a_link_that_is_lost_in_inter_pan_mode_costs_no_reset(start, znp_radio):
    house = await start(znp_config={"auto_reconnect": True})
    boots = znp_radio.boots
    async with house.app.inter_pan(11):
        znp_radio.faults.cut_link()
        await asyncio.sleep(10)
    await asyncio.sleep(10)
    assert await house.works()
    assert znp_radio.boots == boots


@pytest.mark.parametrize("second", ["reboot", "cut_link"])
@pytest.mark.parametrize("first", ["reboot", "cut_link"])
@pytest.mark.slow
async def test_a_move_outlives_a_second_fault_at_any_step_of_the_healing(
    start, znp_radio, first, second
):
    house = await start(znp_config={"auto_reconnect": True})
    for step in range(1, 40):
        channel = 25 - step % 2 * 5
        struck = getattr(znp_radio.faults, first)(1, af.DataRequestExt, done=True)
        move = asyncio.create_task(house.app.move_network_to_channel(channel))
        await until(lambda fault=struck: fault.hits)
        with getattr(znp_radio.faults, second)(step, done=True):
            await move
        await asyncio.sleep(30)
        assert znp_radio.network.channel == channel
        assert await house.works()


async def test_waiting_for_a_healing_covers_a_fault_that_comes_just_as_it_ends(start, znp_radio):
    house = await start()
    supervisor, boots = house.app._supervisor, znp_radio.boots

    async def report_a_hang_once_healed():
        await supervisor.settled()
        supervisor.report_fault(hung=True)

    async def boots_once_healed():
        await supervisor.settled()
        return znp_radio.boots

    # Both tasks are woken by the end of this check, and the first runs before the second.
    supervisor.report_fault(hung=False)
    _, seen = await asyncio.gather(report_a_hang_once_healed(), boots_once_healed())
    assert seen == boots + 1
    assert await house.works()
