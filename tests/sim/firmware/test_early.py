"""The CC2480 and the CC2530-ZNP, by bare commands."""

import asyncio
import csv
import json
import random
import re

import pytest

from tests.field import shared
from tests.mt.samples import sample
from tests.sim.bench import Bench, Raw
from zigpy_znp_alt import Znp, errors
from zigpy_znp_alt.mt import (
    Frame,
    Generation,
    Request,
    Status,
    af,
    catalogue,
    sapi,
    system,
    util,
    zdo,
)
from zigpy_znp_alt.mt.codec.early_commands import EARLY_COMMANDS
from zigpy_znp_alt.mt.codec.message import RPC_ERROR_ID
from zigpy_znp_alt.nv import config
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim import FIRMWARES, Light, Radio, state

pytestmark = pytest.mark.znp_firmware("cc2480", "cc2530-znp")


async def start(bench, role=0, **clusters):
    await bench.znp.request(sapi.WriteConfiguration(item=Item.LOGICAL_TYPE, value=bytes([role])))
    if bench.radio.firmware == "cc2530-znp":
        await config.write_setting(bench.znp, "ZDO_DIRECT_CB", True)
    await bench.znp.reset()
    await bench.znp.request(af.Register(endpoint=1, profile=0x0104, device=0, **clusters))
    await bench.znp.request(sapi.StartRequest())
    await asyncio.sleep(3)
    return bench.radio.node.nwk


@pytest.fixture
async def other(znp_clock, znp_radio):
    with Radio(znp_radio.firmware, mesh=znp_radio.mesh) as radio:
        async with Znp.open(radio.url) as znp:
            yield Bench(radio, znp)


@pytest.mark.parametrize(("generation", "column"), [("CC2480", "cc2480"), ("CC2530_ZNP", "cc2530")])
def test_the_lists_are_those_of_the_specifications(generation, column):
    with shared("specs/mt-commands.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    omitted = "SYS_OSAL_.*TIMER.*|ZDO_(BEACON_NOTIFY_IND|JOIN_CNF|NWK_DISCOVERY_CNF)"
    wanted = {
        (int(row["cmd0"], 16), int(row["cmd1"], 16))
        for row in rows
        if row[column][:1].isdigit() or (column == "cc2530" and re.fullmatch(omitted, row["name"]))
    }
    assert EARLY_COMMANDS[Generation[generation]] == wanted


async def test_every_listed_request_is_answered(znp_radio):
    generation, raw, refused = znp_radio.profile.generation, await Raw.open(znp_radio.url), set()
    for ids in sorted(EARLY_COMMANDS[generation]):
        if issubclass(kind := catalogue.by_id(*ids), Request):
            request = sample(kind, random.Random(kind.NAME), generation)
            frames = await raw.exchange(request.to_frame(generation), wait=0.01)
            (reply,) = (frame for frame in frames if frame.cmd0 >= 0x60)
            if reply[:2] == RPC_ERROR_ID:
                refused.add(kind.NAME)
            else:
                kind.REPLY.decode(reply.payload, generation)
    certificates = {"UTIL_ZCL_KEY_EST_INIT_EST", "UTIL_ZCL_KEY_EST_SIGN"}
    assert refused == (certificates if generation == Generation.CC2530_ZNP else set())


async def test_a_ping_is_refused_or_ignored(znp_radio):
    frames = await (await Raw.open(znp_radio.url)).exchange(system.Ping().to_frame())
    assert frames == ([] if znp_radio.firmware == "cc2480" else [Frame(0x60, 0, b"\x02\x21\x01")])


async def test_the_defaults_are_those_of_the_specifications(znp):
    for name, setting in config.settings(znp.firmware.generation).items():
        value = await config.read_setting(znp, setting)
        if name == "USERDESC":
            assert value.startswith(("CCZACC06 x", "CC2530-ZNP x"))
        else:
            assert value == setting.default, name


async def test_the_role_is_read_at_boot_and_the_network_starts_open(bench):
    await bench.znp.request(sapi.WriteConfiguration(item=Item.LOGICAL_TYPE, value=b"\x01"))
    await bench.znp.request(sapi.StartRequest())
    light = Light(bench.mesh)
    await asyncio.sleep(600)
    assert bench.heard(sapi.StartConfirm) == [sapi.StartConfirm(status=Status.SUCCESS)]
    assert bench.heard(zdo.StateChangeInd)[-1].state == zdo.State.COORDINATOR
    assert light.network
    assert bench.radio.node.permitting


async def test_an_application_registers_once_a_boot(bench):
    application = sapi.AppRegisterRequest(endpoint=2, profile=1)
    assert [await bench.status(application) for _ in range(2)] == [0, Status.APS_ILLEGAL_REQUEST]
    await bench.znp.reset()
    assert await bench.status(application) == Status.SUCCESS


async def test_layouts_and_limits(bench, other):
    await start(bench)
    nwk = await start(other, 1)
    cc2480 = bench.radio.firmware == "cc2480"
    size = 84 if cc2480 else 99
    assert await bench.status(bench.message(nwk, data=bytes(size + 1))) == Status.INVALID_PARAMETER
    assert await bench.send(nwk, data=bytes(size)) == Status.SUCCESS
    await bench.znp.request(zdo.NodeDescReq(dst=nwk, nwk=nwk))
    await asyncio.sleep(1)

    def length(of, kind):
        (frame,) = (f for _, f in of.radio.frames if f[:2] == (kind.CMD0, kind.CMD1))
        return len(frame.payload)

    assert length(other, af.IncomingMsg) == 17 + size
    assert length(bench, zdo.NodeDescRsp) == (15 if cc2480 else 18)
    assert len(bench.heard(zdo.NodeDescRsp)) == 1


async def test_end_device_binding_and_the_user_descriptor(bench, other):
    await start(bench, input_clusters=(6,))
    nwk = await start(other, 1, output_clusters=(6,))
    for each, clusters in (bench, {"input_clusters": (6,)}), (other, {"output_clusters": (6,)}):
        own = {"nwk": each.radio.node.nwk, "ieee": each.radio.ieee, "endpoint": 1}
        await each.znp.request(zdo.EndDeviceBindReq(dst=0, profile=0x0104, **own, **clusters))
    await bench.znp.request(zdo.UserDescSet(dst=nwk, nwk=nwk, descriptor=b"Porch"))
    await asyncio.sleep(1)
    await bench.znp.request(zdo.UserDescReq(dst=nwk, nwk=nwk))
    await asyncio.sleep(1)
    assert [each.heard(zdo.EndDeviceBindRsp)[0].status for each in (bench, other)] == [0, 0]
    assert [(b.cluster, b.dst) for b in other.radio.node.bindings] == [(6, bench.radio.ieee)]
    assert bench.heard(zdo.UserDescRsp)[0].descriptor == b"Porch"
    assert await config.read_setting(other.znp, "USERDESC") == "Porch"


@pytest.mark.znp_firmware("cc2530-znp")
async def test_joining_a_parent_that_a_scan_found(bench, other):
    await start(bench)
    await config.write_setting(other.znp, "LOGICAL_TYPE", "END_DEVICE")
    await other.znp.reset()
    await other.znp.request(zdo.NwkDiscoveryReq(channels=1 << 11, duration=2))
    await asyncio.sleep(1)
    (beacon,) = other.heard(zdo.BeaconNotifyInd)[0].beacons
    place = {name: getattr(beacon, name) for name in ("channel", "pan_id", "extended_pan_id")}
    with other.znp.expect(zdo.JoinCnf) as joined:
        await other.znp.request(zdo.JoinReq(parent=0, depth=0, **place))
        assert (await joined).nwk in bench.radio.node.children


@pytest.mark.znp_firmware("cc2530-znp")
async def test_binding_by_a_match_or_by_hand(bench, other):
    await start(bench, input_clusters=(6,))
    await start(other, 1, output_clusters=(6,))
    other.znp.send(zdo.AutoFindDestination(endpoint=1))
    await asyncio.sleep(1)
    entry = {"src_endpoint": 1, "dst_endpoint": 1, "clusters": (8,)}
    await other.znp.request(util.BindAddEntry(mode=af.AddressMode.GROUP, dst=5, **entry))
    bound = [(binding.cluster, binding.dst) for binding in other.radio.node.bindings]
    assert bound == [(6, bench.radio.ieee), (8, 5)]
    assert bench.heard(zdo.MatchDescRspSent)[0].nwk == other.radio.node.nwk


async def test_a_state_file_keeps_the_network(bench, tmp_path):
    await start(bench)
    (tmp_path / "state.json").write_text(json.dumps(state.dump_radio(bench.radio)))
    with state.load(tmp_path / "state.json", bench.radio.firmware) as radio:
        async with Znp.open(radio.url) as znp:
            await start(Bench(radio, znp))
            assert radio.network == bench.radio.network


async def test_a_port_makes_one_and_zigpy_s_list_leaves_it_out(znp_firmware):
    async with Znp.open(f"sim://{znp_firmware}?link=spi&seed=3") as znp:
        assert znp.link.lockstep
    assert znp_firmware not in FIRMWARES
    with pytest.raises(errors.FieldError, match="no community builds"):
        await Znp.connect(f"sim://{znp_firmware}?build=20240710")
    with pytest.raises(errors.FieldError, match="uart or spi"):
        await Znp.connect(f"sim://{znp_firmware}?link=usb")


@pytest.mark.znp_firmware("cc2480")
async def test_a_cc2480_shows_only_the_application_s_items(znp):
    for request in (system.OsalNvRead(item=Item.PANID), sapi.ReadConfiguration(item=Item.EXTADDR)):
        with pytest.raises(errors.StatusError):
            await znp.request(request)
