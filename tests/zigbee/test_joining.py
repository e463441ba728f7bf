import asyncio

import crccheck.crc
import pytest
import zigpy.types as t
import zigpy.util
from zigpy.zdo.types import ZDOCmd

from tests.helpers import Events, join, now, until
from zigpy_znp_alt import errors
from zigpy_znp_alt.mt import af, zdo
from zigpy_znp_alt.sim import Light, Radio, Sensor, mesh

ALL = pytest.mark.znp_firmware("all")
INSTALL_CODE = bytes.fromhex("83FED3407A939723A5C639B26916D505C3B5")


@ALL
async def test_joining_is_closed_until_permitted_and_closes_again(znp_app, znp_mesh):
    events = Events(znp_app)
    first = Light(znp_mesh)
    await asyncio.sleep(30)
    assert not first.joined
    await znp_app.permit(10)
    await asyncio.sleep(15)
    late = Light(znp_mesh)
    await asyncio.sleep(30)
    assert [device.ieee for device in events.joined] == [first.ieee]
    assert events.joined[0].model == first.model
    assert not late.joined


@pytest.mark.parametrize(
    ("firmware", "options"),
    [
        ("cc2531-1.2", {"build": 20190608}),
        ("cc2531-1.2", {}),
        ("cc2531-3.0", {}),
        ("cc2538", {}),
        ("cc2652", {"build": 20210120}),
        ("cc2652", {"stock": True}),
        ("cc2652", {}),
    ],
)
@pytest.mark.sampled
async def test_a_device_joins_through_one_router(znp_start_app, znp_mesh, firmware, options):
    with Radio(firmware, mesh=znp_mesh, **options) as radio:
        app = await znp_start_app(radio)
        await join(app, router := Light(znp_mesh), other := Light(znp_mesh))
        near, elsewhere = Sensor(znp_mesh), Sensor(znp_mesh)
        znp_mesh.place(near, router)
        znp_mesh.place(elsewhere, other)
        started = now()
        await app.permit(30, node=router.ieee)
        assert now() - started < 1  # The answer comes under the firmware's sequence number.
        await until(lambda: near.ieee in app.devices and app.devices[near.ieee].is_initialized)
        assert not elsewhere.joined

        # A router that stays open by itself must not get keys for others afterwards.
        await asyncio.sleep(60)
        other.permit_join(60)
        await asyncio.sleep(30)
        assert not elsewhere.joined


@ALL
async def test_joining_through_the_coordinator_alone_opens_no_router(znp_app, znp_mesh):
    await join(znp_app, router := Light(znp_mesh))
    near, far = Sensor(znp_mesh), Sensor(znp_mesh)
    znp_mesh.place(far, router)
    await znp_app.permit(30, node=znp_app.state.node_info.ieee)
    await asyncio.sleep(20)
    assert (near.joined, far.joined) == (True, False)


@pytest.mark.znp_firmware("cc2531-3.0", "cc2538", "cc2652")
async def test_an_install_code_locks_no_other_device_out(znp_app, znp_mesh):
    events = Events(znp_app)
    coded, plain = Light(znp_mesh, install_code=INSTALL_CODE), Light(znp_mesh)
    await znp_app.permit(20)
    await asyncio.sleep(30)
    assert not coded.joined

    another = Light(znp_mesh)
    key = zigpy.util.convert_install_code(INSTALL_CODE)
    await znp_app.permit_with_link_key(coded.ieee, key, 60)
    await asyncio.sleep(60)
    assert {d.ieee for d in events.joined if d.is_initialized} == {
        coded.ieee,
        plain.ieee,
        another.ieee,
    }


@pytest.mark.znp_firmware("cc2531-1.2")
async def test_old_firmware_says_that_it_has_no_install_codes(znp_app):
    with pytest.raises(errors.UnsupportedError, match="install codes"):
        await znp_app.permit_with_link_key(t.EUI64(bytes(range(8))), t.KeyData(bytes(16)))


async def test_a_device_that_does_not_announce_itself_joins_too(znp_app, znp_radio, znp_mesh):
    znp_radio.faults.drop(zdo.MsgCbIncoming, where=lambda message: message.cluster == 0x13)
    await join(znp_app, light := Light(znp_mesh))
    assert znp_app.devices[light.ieee].is_initialized


@ALL
async def test_leaving_is_reported_but_leaving_to_rejoin_is_not(znp_app, znp_mesh):
    await join(znp_app, light := Light(znp_mesh))
    events = Events(znp_app)
    light.leave(rejoin=True)
    await asyncio.sleep(30)
    assert not events.left
    light.leave()
    await asyncio.sleep(5)
    assert [device.ieee for device in events.left] == [light.ieee]


@pytest.mark.znp_firmware("cc2531-3.0", "cc2538", "cc2652")
@pytest.mark.parametrize("reachable", [True, False])
async def test_removing_a_device_frees_its_slots(znp_app, znp_mesh, reachable):
    await join(znp_app, kept := Light(znp_mesh), removed := Light(znp_mesh))
    if not reachable:
        removed.power_off()
    await znp_app.remove(removed.ieee)
    await asyncio.sleep(60)
    info = (await znp_app.backups.create_backup()).network_info
    assert [key.partner_ieee for key in info.key_table] == [kept.ieee]
    assert info.children == [kept.ieee]
    assert (removed.ieee in info.nwk_addresses) != reachable
    assert removed.ieee not in znp_app.devices


@pytest.mark.znp_firmware("cc2531-3.0")
async def test_removing_the_coordinator_does_not_make_it_leave(znp_app, znp_radio):
    await znp_app.force_remove(znp_app.get_device(nwk=0))
    assert not znp_radio.sent(zdo.MgmtLeaveReq)


@pytest.mark.znp_firmware("cc2531-3.0")
async def test_closing_one_router_closes_the_coordinator_that_opened_with_it(
    znp_app, znp_radio, znp_mesh
):
    await join(znp_app, router := Light(znp_mesh))
    await znp_app.permit(200, node=router.ieee)
    await znp_app.permit(0, node=router.ieee)
    await asyncio.sleep(1)
    assert not znp_radio.node.permitting


async def test_routers_are_closed_at_shutdown_though_the_permit_seemed_to_fail(
    znp_app, znp_radio, znp_mesh
):
    await join(znp_app, router := Light(znp_mesh))
    znp_radio.faults.drop(zdo.MgmtPermitJoinReq, times=1)
    with pytest.raises(errors.DeliveryError):
        await znp_app.permit(200)
    await asyncio.sleep(10)
    assert router.permitting
    await znp_app.shutdown()
    await asyncio.sleep(1)
    assert not router.permitting


async def test_a_lost_request_does_not_leave_the_trust_centre_open(znp_app, znp_radio, znp_mesh):
    await join(znp_app, router := Light(znp_mesh))
    await znp_app.permit(10, node=router.ieee)
    znp_radio.faults.ignore(zdo.MgmtPermitJoinReq, times=1)
    await asyncio.sleep(60)
    router.permit_join(60)
    stranger = Sensor(znp_mesh)
    await asyncio.sleep(30)
    assert not stranger.joined


@pytest.mark.znp_firmware("cc2531-3.0", "cc2652")
async def test_a_device_cannot_open_the_network(znp_app, znp_mesh):
    await join(znp_app, router := Light(znp_mesh))
    zdo_frame = {"dst_ep": 0, "src_ep": 0, "profile": 0}
    router.send(mesh.Frame(dst=0xFFFC, cluster=0x0036, data=bytes([1, 180, 1]), **zdo_frame))
    await asyncio.sleep(5)
    stranger = Sensor(znp_mesh)
    await asyncio.sleep(30)
    assert not stranger.joined


async def test_a_start_that_is_cancelled_leaves_joining_closed(znp_app, znp_radio, znp_mesh):
    await join(znp_app, router := Light(znp_mesh))
    await znp_app.disconnect()
    znp_radio.reboot()
    await znp_app.connect()
    znp_radio.faults.delay(zdo.StateChangeInd, seconds=0.5)
    starting = asyncio.create_task(znp_app.start_network())
    await until(lambda: znp_radio.network)
    starting.cancel()
    await asyncio.wait([starting])
    await znp_app.shutdown()
    router.permit_join(60)
    stranger = Sensor(znp_mesh)
    await asyncio.sleep(30)
    assert not stranger.joined


async def test_a_device_that_is_paired_again_while_it_is_removed_keeps_its_key(
    znp_app, znp_radio, znp_mesh
):
    await join(znp_app, sensor := Sensor(znp_mesh))
    with znp_radio.faults.status(af.DataRequest, 0):  # It sleeps through the request to leave.
        await znp_app.remove(sensor.ieee)
        await asyncio.sleep(1)
    await znp_app.permit(20)
    sensor.leave(rejoin=True)
    await asyncio.sleep(15)
    znp_radio.faults.status(af.DataRequest, 0)
    await asyncio.sleep(30)
    info = (await znp_app.backups.create_backup()).network_info
    assert ([key.partner_ieee for key in info.key_table], info.children) == ([sensor.ieee],) * 2


@pytest.mark.parametrize("length", [6, 8, 12])
async def test_a_short_install_code_works_too(znp_app, znp_mesh, length):
    code = INSTALL_CODE[:length]
    code += crccheck.crc.CrcX25.calcbytes(code, byteorder="little")
    light = Light(znp_mesh, install_code=code)
    await znp_app.permit_with_link_key(light.ieee, zigpy.util.convert_install_code(code), 30)
    await asyncio.sleep(30)
    assert light.joined


@pytest.mark.znp_firmware("cc2652")
async def test_a_device_that_joins_during_a_backup_is_in_it_whole(znp_app, znp_mesh, caplog):
    """The firmware saves a joiner's link key at once, and its address seconds later."""
    await znp_app.permit(60)
    await asyncio.sleep(10)
    backup = asyncio.create_task(znp_app.backups.create_backup(load_devices=True))
    await asyncio.sleep(1)
    light = Light(znp_mesh)
    info = (await backup).network_info
    assert (info.nwk_addresses, info.children) == ({light.ieee: light.nwk}, [light.ieee])
    assert "in spite of faults" not in caplog.text


@ALL
@pytest.mark.parametrize("seconds", [0, 5])
@pytest.mark.parametrize("through", ["one", "all"])
async def test_a_permit_that_is_cut_short_closes_the_trust_centre(
    znp_app, znp_mesh, through, seconds
):
    await join(znp_app, router := Light(znp_mesh))
    await znp_app.permit(250, node=router.ieee)
    await znp_app.permit(seconds, node=router.ieee if through == "one" else None)
    await asyncio.sleep(15)
    router.permit_join(60)
    stranger = Sensor(znp_mesh)
    await asyncio.sleep(30)
    assert not stranger.joined


async def test_closing_one_router_leaves_another_open(znp_app, znp_mesh):
    await join(znp_app, one := Light(znp_mesh), other := Light(znp_mesh))
    await znp_app.permit(250, node=other.ieee)
    await znp_app.permit(5, node=one.ieee)
    await asyncio.sleep(15)
    late = Sensor(znp_mesh)
    await asyncio.sleep(30)
    assert late.joined


@pytest.mark.znp_firmware("cc2531-3.0", stock=True)
async def test_a_device_from_before_zigbee_3_is_not_evicted(znp_app, znp_radio, znp_mesh):
    for _ in range(2):
        light = Light(znp_mesh)
        light.exchanges_link_key = False
        await znp_app.permit(10)
        await asyncio.sleep(40)
        assert light.joined
        znp_radio.reboot()  # Which brings the firmware's own policy back.
        await asyncio.sleep(10)


async def test_a_known_device_has_its_new_address_at_once_and_joins_later(
    znp_app, znp_radio, znp_mesh
):
    await join(znp_app, light := Light(znp_mesh))
    events, device = Events(znp_app), znp_app.devices[light.ieee]
    stranger = t.EUI64(bytes(range(8)))
    znp_radio.inject(zdo.TcDevInd(nwk=0x4242, ieee=light.ieee, parent=0))
    znp_radio.inject(zdo.TcDevInd(nwk=0x4343, ieee=stranger, parent=0))
    await asyncio.sleep(0.1)
    assert device.nwk == 0x4242
    await asyncio.sleep(4.7)
    assert not events.joined
    await asyncio.sleep(0.4)
    assert {(one.ieee, one.nwk) for one in events.joined} == {
        (light.ieee, 0x4242),
        (stranger, 0x4343),
    }


@pytest.mark.parametrize("address_is_stale", [False, True])
async def test_a_parent_s_answer_is_no_sign_of_life(znp_app, znp_radio, znp_mesh, address_is_stale):
    await join(znp_app, light := Light(znp_mesh))
    znp_mesh.place(sensor := Sensor(znp_mesh), light)
    await join(znp_app, sensor)
    events, device, nwk = Events(znp_app), znp_app.devices[sensor.ieee], sensor.nwk
    sensor.power_off()
    device.last_seen = 1e9
    device.nwk ^= address_is_stale
    with pytest.raises(errors.DeliveryError):
        await device.endpoints[1].identify.identify(1, expect_reply=False)
    await asyncio.sleep(5)
    assert znp_radio.sent(zdo.NwkAddrReq)
    assert (device.last_seen, device.nwk, events.joined) == (1e9, nwk, [])


@pytest.mark.znp_firmware("cc2531-1.2", "cc2531-3.0")
async def test_joining_that_a_router_opens_is_closed_whether_or_not_the_radio_reports_it(
    znp_app, znp_radio, znp_mesh
):
    await join(znp_app, router := Light(znp_mesh))
    znp_radio.clear_records()
    router.zdo.request(0xFFFC, ZDOCmd.Mgmt_Permit_Joining_req, bytes([180, 1]))
    await asyncio.sleep(3)
    assert [request.duration for request in znp_radio.sent(zdo.MgmtPermitJoinReq)] == [0]
    assert not (znp_radio.node.permitting or znp_radio.chip.trust.open)
