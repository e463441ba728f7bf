import dataclasses

import pytest
import zigpy.types as t

from tests.field import DUMPS, dump_path
from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.mt import Generation, sapi
from zigpy_znp_alt.mt.znp import LogicalType
from zigpy_znp_alt.nv.config import (
    find_setting,
    read_setting,
    settings,
    write_setting,
)
from zigpy_znp_alt.nv.dump import read_dump
from zigpy_znp_alt.nv.items import Item, StartupOption
from zigpy_znp_alt.sim import FIRMWARES

GENERATIONS = {
    "cc2531-1.2": Generation.HOME_1_2,
    "cc2531-3.0": Generation.ZSTACK_3_0,
    "cc2538": Generation.ZSTACK_3_0,
    "cc2652": Generation.ZSTACK_3_X,
}
# What these sticks' builds tune, or a start had already changed.
TUNED = {
    "cc2538": "BCAST_DELIVERY_TIME CONCENTRATOR_RC ROUTE_DISCOVERY_TIME APS_ALLOW_R19_SECURITY",
    "cc2531-3.0": "BCAST_DELIVERY_TIME",
    "cc2652": "INDIRECT_MSG_TIMEOUT STARTUP_OPTION",
}


def test_the_items_of_the_specifications():
    """Id, size and default, from sections 4.2 and 6.2."""
    cc2480 = {
        "STARTUP_OPTION": (0x03, 1, 0),
        "LOGICAL_TYPE": (0x87, 1, 0),
        "POLL_RATE": (0x24, 2, 2000),
        "QUEUED_POLL_RATE": (0x25, 2, 100),
        "RESPONSE_POLL_RATE": (0x26, 2, 100),
        "POLL_FAILURE_RETRIES": (0x29, 1, 2),
        "INDIRECT_MSG_TIMEOUT": (0x2B, 1, 7),
        "APS_FRAME_RETRIES": (0x43, 1, 3),
        "APS_ACK_WAIT_DURATION": (0x44, 2, 3000),
        "BINDING_TIME": (0x46, 2, 8000),
        "USERDESC": (0x81, 17, None),
        "PANID": (0x83, 2, 0xFFFF),
        "CHANLIST": (0x84, 4, 0x800),
        "PRECFGKEY": (0x62, 16, bytes(range(16))),
        "PRECFGKEYS_ENABLE": (0x63, 1, True),
        "SECURITY_MODE": (0x64, 1, False),
        "BCAST_RETRIES": (0x2E, 1, 2),
        "PASSIVE_ACK_TIMEOUT": (0x2F, 1, 5),
        "BCAST_DELIVERY_TIME": (0x30, 1, 30),
        "ROUTE_EXPIRY_TIME": (0x2C, 1, 60),
    }
    cc2530 = cc2480 | {"ZDO_DIRECT_CB": (0x8F, 1, False), "USE_DEFAULT_TCLK": (0x6D, 1, True)}
    cc2530["RF_TEST_PARMS"] = (0x0F07, 4, bytes(4))
    for generation, expected in ((Generation.CC2480, cc2480), (Generation.CC2530_ZNP, cc2530)):
        found = settings(generation).values()
        assert {s.name: (s.address.sub, s.kind.size, s.default) for s in found} == expected


@pytest.mark.parametrize("firmware", DUMPS)
def test_sizes_and_defaults_are_those_of_real_sticks(firmware):
    formed, cleared = (read_dump(dump_path(firmware, state)) for state in ("formed", "reset"))
    different = set()
    for name, setting in settings(GENERATIONS[firmware]).items():
        stored = cleared.get(setting.address) or formed[setting.address]
        assert len(stored) == setting.kind.size or (name, len(stored)) == ("POLL_RATE", 40)
        if setting.default not in (None, setting.decode(stored)):
            different.add(name)
    assert different == set(TUNED.get(firmware, "").split())


@pytest.mark.parametrize("generation", Generation)
def test_what_is_shown_can_be_typed_back(generation):
    for setting in settings(generation).values():
        if setting.default is not None:
            typed = setting.encode(setting.kind.show(setting.default))
            assert setting.decode(typed) == setting.default


@pytest.mark.parametrize(
    ("name", "text", "stored", "value"),
    [
        ("ZCD_NV_PANID", "0x1A62", "621a", 0x1A62),
        ("0x0083", "6754", "621a", 0x1A62),
        ("chanlist", "15, 20", "00801000", t.Channels.from_channel_list([15, 20])),
        ("logical-type", "end-device", "02", LogicalType.END_DEVICE),
        ("STARTUP_OPTION", "clear_config | CLEAR_STATE", "03", StartupOption(3)),
        ("NWK_LEAVE_REQ_ALLOWED", "off", "00", False),
        ("USERDESC", "attic", "056174746963" + "00" * 11, "attic"),
        ("EXTADDR", "00:12:4b:00:01:02:03:04", "04030201004b1200", [4, 3, 2, 1, 0, 0x4B, 0x12, 0]),
        ("POLL_RATE", "7500", "4c1d0000" + "00" * 36, 7500),
        ("TCLK_TABLE+3", "01" * 20, "01" * 20, b"\x01" * 20),
    ],
)
async def test_writing_by_name(znp, znp_radio, name, text, stored, value):
    assert await write_setting(znp, name, text)
    assert znp_radio.nv[(await find_setting(znp, name)).address].hex() == stored
    assert await read_setting(znp, name) == value
    assert not await write_setting(znp, name, value)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("PANID", "65536", "from 0 to 65535"),
        ("PANID", "1a62", "after 0x"),
        ("PANID", 1.5, "whole number"),
        ("CHANLIST", "10", "channels from 11 to 26"),
        ("LOGICAL_TYPE", "3", "one of COORDINATOR, ROUTER, END_DEVICE"),
        ("STARTUP_OPTION", "0x10", "any of"),
        ("ZDO_DIRECT_CB", "maybe", "true or false"),
        ("USERDESC", "x" * 300, "at most 16"),
        ("PRECFGKEY", "c0ffee", "16 bytes in hex$"),
        ("PRECFGKEY", 16, "16 bytes in hex$"),
        ("NWKKEY", "00", "24 bytes"),
        ("PAN_ID", "1", "did you mean PANID"),
        ("QUEUED_POLL_RATE", "1", "has no NV item"),
        ("TCLK_TABLE+999", "00", "has no NV item"),
    ],
)
async def test_a_bad_value_never_reaches_the_radio(znp, znp_radio, name, value, message):
    before = dict(znp_radio.nv)
    with pytest.raises(FieldError, match=message):
        await write_setting(znp, name, value)
    assert dict(znp_radio.nv) == before


@pytest.mark.znp_firmware(*FIRMWARES)
async def test_every_item_of_a_new_radio_can_be_read(znp):
    for name, setting in settings(znp.firmware.generation).items():
        assert setting.encode(await read_setting(znp, name))


async def test_items_that_hold_keys_are_secret(znp):
    for name in ("PRECFGKEY", "TCLK_SEED", "NWKKEY", "0x003A", "0x003B", "APS_KEY_DATA_TABLE+0"):
        assert (await find_setting(znp, name)).secret
    for name in ("PANID", "TCLK_TABLE+0"):
        assert not (await find_setting(znp, name)).secret


@pytest.mark.parametrize("generation", [Generation.CC2480, Generation.CC2530_ZNP])
@pytest.mark.znp_firmware("cc2531-1.2")
async def test_the_oldest_firmwares_are_asked_through_the_simple_api(znp, znp_radio, generation):
    znp.firmware = dataclasses.replace(znp.firmware, generation=generation)
    znp_radio.clear_records()
    assert await write_setting(znp, "PANID", 0x1234)
    assert await read_setting(znp, "PANID") == 0x1234
    assert znp_radio.nv[Item.PANID.address] == b"\x34\x12"
    assert znp_radio.counts.keys() == {sapi.ReadConfiguration, sapi.WriteConfiguration}
