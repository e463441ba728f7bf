import asyncio

import pytest
import zigpy.types as t
import zigpy.util

from zigpy_znp_alt.mt import af, app_cnf, zdo
from zigpy_znp_alt.nv.items import Item, Table
from zigpy_znp_alt.nv.records import KeyDescriptor, TclkEntry, derive_link_key
from zigpy_znp_alt.sim import Light, Sensor, populate

firmware = pytest.mark.znp_firmware
zigbee_3 = firmware("cc2531-3.0", "cc2538", "cc2652")

CODE = bytes.fromhex("83FED3407A939723A5C639B26916D505C3B5")
SEALED = af.TxOptions.ACK | af.TxOptions.ENCRYPT


def entry(radio, index=0):
    return radio.nv.load(TclkEntry, radio.nv.slot(Table.TCLK_TABLE, index))


@firmware("all")
async def test_a_join_and_a_leave(running):
    await running.write(Item.ZDO_DIRECT_CB, b"\1")
    light = Light(running.mesh)
    await running.permit()
    kinds = [type(m) for m in running.callbacks if not isinstance(m, zdo.PermitJoinInd)]
    assert kinds == [zdo.MgmtPermitJoinRsp, zdo.TcDevInd, zdo.EndDeviceAnnceInd]
    assert await running.send(light.nwk, options=SEALED) == 0
    await running.ask(zdo.MgmtLeaveReq(dst=light.nwk, ieee=light.ieee))
    await asyncio.sleep(3)
    assert [(m.ieee, m.rejoin) for m in running.heard(zdo.LeaveInd)] == [(light.ieee, False)]
    assert not any(bytes(light.ieee) in value for value in running.radio.nv.values())


@zigbee_3
async def test_link_keys_are_derived_and_shift_with_each_fresh_join(running):
    radio, light = running.radio, await running.join()
    for shift in (0, 1):
        assert (entry(radio).ieee, entry(radio).attribute, entry(radio).shift) == (
            light.ieee,
            2,
            shift,
        )
        derived = derive_link_key(radio.nv[Item.TCLK_SEED], light.ieee, shift)
        assert light.link_keys[radio.ieee].key == derived
        light.pair()
        await running.permit()
    for _ in range(15):
        await running.send(light.nwk, options=SEALED)
    assert entry(radio).tx_counter == 10
    await running.restart()
    assert entry(radio).tx_counter == 21
    assert await running.send(light.nwk, options=SEALED) == 0


@pytest.mark.parametrize(
    "stays",
    [
        pytest.param(True, marks=firmware(stock=False)),
        pytest.param(False, marks=firmware(stock=True)),
    ],
)
@firmware("cc2531-3.0")
async def test_a_joiner_that_keeps_the_well_known_key(running, stays):
    light = Light(running.mesh)
    light.exchanges_link_key = False
    await running.permit()
    assert (entry(running.radio).ieee, entry(running.radio).attribute) == (light.ieee, 0xFF)
    await asyncio.sleep(15)
    assert (light.joined, any(entry(running.radio).ieee)) == (stays, False)


@pytest.mark.parametrize(
    "joins",
    [
        pytest.param(False, marks=firmware(build=20210120)),
        pytest.param(True, marks=firmware(build=20210708)),
    ],
)
async def test_joining_through_one_router(running, joins):
    router = await running.join()
    light = Light(running.mesh)
    await running.permit(dst=router.nwk)
    assert light.joined == joins


async def test_a_raw_broadcast_does_not_open_the_trust_centre(running):
    router = await running.join()
    light = Light(running.mesh)
    opening = {"src_endpoint": 0, "dst_endpoint": 0, "cluster": 0x36, "data": b"\1\x3c\1"}
    await running.ask(running.message(0xFFFC, **opening))
    await asyncio.sleep(5)
    assert router.permitting
    assert not light.joined
    await running.restart()
    await asyncio.sleep(20)
    assert light.joined


@zigbee_3
@pytest.mark.parametrize("form", [1, 2])
async def test_install_codes(running, form):
    coded, plain = Light(running.mesh, install_code=CODE), Light(running.mesh)
    key = CODE if form == 1 else bytes(zigpy.util.convert_install_code(CODE))
    await running.znp.request(app_cnf.BdbAddInstallCode(format=form, ieee=coded.ieee, key=key))
    assert entry(running.radio).attribute == 0
    await running.ask(app_cnf.BdbSetJoinUsesInstallCodeKey(enabled=True))
    await running.permit()
    assert (coded.joined, plain.joined, entry(running.radio).attribute) == (True, False, 2)
    await running.ask(app_cnf.BdbSetJoinUsesInstallCodeKey(enabled=False))
    await running.permit(wait=20)
    assert plain.joined


@firmware("all")
async def test_three_keys_are_stored_whole(running):
    addresses = [t.EUI64([n] * 8) for n in range(1, 5)]
    additions = [zdo.SecAddLinkKey(nwk=9, ieee=ieee, key=bytes(ieee) * 2) for ieee in addresses]
    assert [await running.status(addition) for addition in additions] == [0, 0, 0, 0x11]
    await running.ask(zdo.SecDeviceRemove(ieee=addresses[1]))
    assert await running.status(additions[3]) == 0
    await asyncio.sleep(3)
    await running.restart()
    assert running.radio.node.link_key(addresses[3]).key == b"\4" * 16
    assert await running.status(zdo.SecEntryLookupExt(ieee=addresses[1])) == 0xC8


@firmware("all")
async def test_rotating_the_network_key(running):
    light, nv = await running.join(), running.radio.nv
    old = nv[Item.PRECFGKEY]
    await running.ask(zdo.ExtUpdateNwkKey(dst=0xFFFF, sequence=1, key=b"n" * 16))
    await running.ask(zdo.ExtSwitchNwkKey(dst=0xFFFF, sequence=1))
    assert nv.load(KeyDescriptor, Item.NWK_ALTERN_KEY_INFO).sequence == 1
    await asyncio.sleep(15)
    assert (nv[Item.NWK_ACTIVE_KEY_INFO], nv[Item.PRECFGKEY]) == (b"\1" + b"n" * 16, old)
    await running.restart()
    assert await running.send(light.nwk, options=af.TxOptions.ACK) == 0


@firmware("cc2531-3.0")
async def test_slots_marked_free_in_the_simplelink_way_keep_devices_out(running):
    await running.znp.reset()
    running.radio.nv[Item.ADDRMGR] = b"\xff" * 682
    await running.start()
    assert not (await running.join()).joined


@pytest.mark.slow
async def test_400_devices_join_and_the_tables_fill(running):
    radio, devices = running.radio, populate(running.mesh, 400)
    await running.permit(254, wait=16)
    assert all(device.joined for device in devices)
    assert {m.ieee for m in running.heard(zdo.TcDevInd)} == {device.ieee for device in devices}
    assert len(radio.node.children) == 50
    assert all(entry(radio, index).attribute == 2 for index in range(200))
    assert sum(a.table == Table.ADDRMGR and v[0] != 0xFF for a, v in radio.nv.items()) == 257
    assert await running.send(devices[-4].nwk, options=af.TxOptions.ACK) == 0


@firmware("cc2531-1.2", "cc2531-3.0", "cc2652")
async def test_only_a_cc2652_has_a_polling_child_rejoin_that_it_does_not_list(running):
    sensor, rejoins = await running.join(Sensor), running.radio.firmware == "cc2652"
    running.radio.node.remove_child(sensor.ieee)
    await asyncio.sleep(120)
    assert bool(running.heard(zdo.TcDevInd)) == rejoins
    assert await running.send(sensor.nwk) == (0 if rejoins else 0xCD)
