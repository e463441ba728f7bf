"""The configuration items of each firmware, read and written by name.

The defaults are those of TI's specifications for the CC2530-ZNP and the CC2480. For Z-Stack they
are those of cleared sticks, where some builds tune a few.
"""

import difflib
import functools
import types
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from zigpy_znp_alt.client import Firmware, Znp
from zigpy_znp_alt.errors import FieldError, NvError
from zigpy_znp_alt.mt import Generation, sapi
from zigpy_znp_alt.mt.znp import LogicalType
from zigpy_znp_alt.nv import kinds
from zigpy_znp_alt.nv.access import Nv, describe
from zigpy_znp_alt.nv.dump import parse_address
from zigpy_znp_alt.nv.items import Address, Item, StartupOption, Table
from zigpy_znp_alt.nv.kinds import ADDRESS, BOOL, CHANNELS, KEY, TEXT, U8, U16, U32, X8, X16, Kind

__all__ = ["Setting", "read_setting", "settings", "write_setting"]


@dataclass(frozen=True)
class Setting:
    """An NV item with a type. A `default` of None differs from radio to radio."""

    name: str
    """The item's name in capitals, such as `POLL_RATE`, by which `read_setting` finds it."""
    address: Address
    """Where this firmware keeps the item in NV."""
    kind: Kind
    default: Any
    """The value that the firmware starts out with, or None if that varies."""
    summary: str
    """What the item does, in a few words for a person."""
    secret: bool = False
    """Whether the value is a key, which must not be shown or logged."""

    def encode(self, value: Any) -> bytes:
        """The stored form of a value, or of its text."""
        try:
            if isinstance(value, str) and self.kind is not TEXT:
                value = self.kind.parse(value.strip())
            data = self.kind.encode(value)
        except (TypeError, ValueError, OverflowError):
            data = b""
        if len(data) != self.kind.size:
            raise FieldError(f"{self.name} must be {self.kind.expected}")
        return data

    def decode(self, data: bytes) -> Any:
        """The value in an item's stored bytes. Too few of them raise `NvError`."""
        if len(data) < self.kind.size:
            raise NvError(f"NV item {self.name} has {len(data)} bytes, not {self.kind.size}")
        return self.kind.decode(data[: self.kind.size])


_Row = tuple[Kind, Any, str]
_TIMEOUT = kinds.number(1, most=14)

# Sections 4.2 of the CC2530-ZNP specification and 6.2 of the CC2480's.
_SPECIFIED: dict[Item, _Row] = {
    Item.STARTUP_OPTION: (kinds.choice(StartupOption), 0, "What the next boot or start clears"),
    Item.LOGICAL_TYPE: (kinds.choice(LogicalType), 0, "The role, from the next boot on"),
    Item.POLL_FAILURE_RETRIES: (U8, 2, "Failed polls before an end device rejoins"),
    Item.INDIRECT_MSG_TIMEOUT: (U8, 7, "Seconds that a message waits for a sleepy child"),
    Item.APS_FRAME_RETRIES: (U8, 3, "Repeats of a message that is not acknowledged"),
    Item.APS_ACK_WAIT_DURATION: (U16, 3000, "Milliseconds to wait for an acknowledgement"),
    Item.BINDING_TIME: (U16, 8000, "Milliseconds to wait for an answer to a bind"),
    Item.USERDESC: (TEXT, None, "The user descriptor"),
    Item.PANID: (X16, 0xFFFF, "The PAN id to form or join; 0xFFFF is any"),
    Item.CHANLIST: (CHANNELS, 1 << 11, "The channels to form or join on"),
    Item.PRECFGKEY: (KEY, bytes(range(16)), "The network key to form with"),
    Item.PRECFGKEYS_ENABLE: (BOOL, True, "Whether joining devices have the key already"),
    Item.SECURITY_MODE: (BOOL, False, "Whether the network is encrypted"),
    Item.BCAST_RETRIES: (U8, 2, "Repeats of a broadcast"),
    Item.PASSIVE_ACK_TIMEOUT: (U8, 5, "Tenths of a second before a broadcast is repeated"),
    Item.BCAST_DELIVERY_TIME: (U8, 30, "Tenths of a second that a broadcast lives"),
    Item.ROUTE_EXPIRY_TIME: (U8, 60, "Seconds until an idle route expires; 0 is never"),
}
_POLL_RATE = "Milliseconds between polls; 0 is never"
_FIRST_POLL_RATE: dict[Item, _Row] = {
    Item.POLL_RATE_OLD16: (kinds.number(2, most=65000), 2000, _POLL_RATE),
}
_FAST_POLL_RATES: dict[Item, _Row] = {
    Item.QUEUED_POLL_RATE: (U16, 100, "Milliseconds to the next poll after receiving"),
    Item.RESPONSE_POLL_RATE: (U16, 100, "Milliseconds to the next poll after sending"),
}
_SINCE_CC2530: dict[Item, _Row] = {
    Item.ZDO_DIRECT_CB: (BOOL, False, "Whether ZDO responses come as their own callbacks"),
    Item.USE_DEFAULT_TCLK: (BOOL, True, "Whether all devices join with one link key"),
}
_RF_TEST: dict[Item, _Row] = {
    Item.RF_TEST_PARMS: (kinds.block("bytes", 4), bytes(4), "The RF test to run at the next boot"),
}
_ZSTACK: dict[Item, _Row] = {
    Item.EXTADDR: (ADDRESS, None, "The radio's IEEE address"),
    Item.START_DELAY: (U8, 10, "Milliseconds before the stack starts"),
    Item.DATA_RETRIES: (U8, 2, "Repeats of a frame that the next hop misses"),
    Item.STACK_PROFILE: (U8, 2, "The stack profile; 2 is Zigbee PRO"),
    Item.EXTENDED_PAN_ID: (ADDRESS, None, "The extended PAN id that Home 1.2 forms with"),
    Item.CONCENTRATOR_ENABLE: (BOOL, True, "Whether it announces many-to-one routes"),
    Item.CONCENTRATOR_DISCOVERY: (U8, 120, "Seconds between those announcements"),
    Item.CONCENTRATOR_RADIUS: (U8, 10, "Hops that those announcements travel"),
    Item.POLL_RATE: (U32, 1000, _POLL_RATE),
    Item.CONCENTRATOR_RC: (BOOL, False, "Whether it says that it caches source routes"),
    Item.NWK_MGR_MODE: (BOOL, True, "Whether it acts as the network manager"),
    Item.SRC_RTG_EXPIRY_TIME: (U8, 10, "Seconds until an idle source route expires"),
    Item.ROUTE_DISCOVERY_TIME: (U8, 5, "Seconds that a route discovery lasts"),
    Item.ROUTER_OFF_ASSOC_CLEANUP: (BOOL, False, "Whether children heard via others are dropped"),
    Item.NWK_LEAVE_REQ_ALLOWED: (BOOL, True, "Whether it obeys a request to leave"),
    Item.NWK_CHILD_AGE_ENABLE: (BOOL, False, "Whether silent children are dropped"),
    Item.APS_ACK_WAIT_MULTIPLIER: (U8, 2, "Scales the wait for an awake device's ack"),
    Item.APS_USE_EXT_PANID: (ADDRESS, bytes(8), "The extended PAN id to form or join; 0 is any"),
    Item.APS_USE_INSECURE_JOIN: (BOOL, True, "Whether it may join without security"),
    Item.COMMISSIONED_NWK_ADDR: (X16, 0xFFFE, "The short address to rejoin with"),
    Item.APS_NONMEMBER_RADIUS: (U8, 2, "Hops that a multicast travels outside its group"),
    Item.APS_DUPREJ_TIMEOUT_INC: (U16, 1000, "Milliseconds in a tick of duplicate rejection"),
    Item.APS_DUPREJ_TIMEOUT_COUNT: (U8, 10, "Ticks for which a message is remembered"),
    Item.APS_DUPREJ_TABLE_SIZE: (U16, 5, "Messages remembered to reject duplicates"),
    Item.NWK_PARENT_INFO: (X8, 0, "The keep-alives that it takes from children"),
    Item.NWK_ENDDEV_TIMEOUT_DEF: (_TIMEOUT, 8, "A child's default timeout, 2^n minutes"),
    Item.END_DEV_TIMEOUT_VALUE: (_TIMEOUT, 8, "The timeout that it asks for, 2^n minutes"),
    Item.END_DEV_CONFIGURATION: (X8, 0, "The flags sent with that request"),
    Item.SECURE_PERMIT_JOIN: (BOOL, True, "Whether the trust centre starts open"),
    Item.APS_LINK_KEY_TYPE: (U8, 1, "Trust centre link keys: 0 unique, 1 global"),
    Item.APS_ALLOW_R19_SECURITY: (BOOL, False, "Whether pre-2012 command security is allowed"),
    Item.TRUSTCENTER_ADDR: (ADDRESS, bytes(8), "The trust centre's IEEE address"),
    Item.SCAN_DURATION: (_TIMEOUT, 5, "The exponent of the scan time when starting"),
    Item.NWKMGR_MIN_TX: (U8, 20, "Frames sent before interference is judged"),
    Item.SAPI_ENDPOINT: (X8, 0xE0, "The endpoint of the Simple API"),
}
_BEFORE_SIMPLELINK: dict[Item, _Row] = {
    Item.REJOIN_POLL_RATE: (U16, 440, "Milliseconds between polls while rejoining"),
    Item.NWK_MODE: (U8, 2, "The topology: 0 star, 1 tree, 2 mesh"),
    Item.SECURITY_MODE: (U8, 4, "The security mode that it was built with"),
}
_ZIGBEE_3: dict[Item, _Row] = {
    Item.BDBNODEISONANETWORK: (BOOL, False, "Whether a start resumes the stored network"),
    Item.TCLK_SEED: (KEY, None, "The seed of the devices' link keys"),
}

# Z-Stack's defaults are those of cleared sticks. Some builds tune a few of them.
_ZSTACK_DEFAULTS = {
    Item.BINDING_TIME: 16000,
    Item.USERDESC: "",
    Item.PRECFGKEY: None,
    Item.PRECFGKEYS_ENABLE: False,
    Item.ROUTE_EXPIRY_TIME: 30,
}
_HOME_DEFAULTS = {Item.BCAST_DELIVERY_TIME: 20, Item.CONCENTRATOR_DISCOVERY: 60}
_ZIGBEE_3_DEFAULTS = {
    Item.CHANLIST: 0,
    Item.NWK_PARENT_INFO: 1,
    Item.SCAN_DURATION: 4,
    Item.ZDO_DIRECT_CB: True,
}
_SIMPLELINK_DEFAULTS = {
    Item.POLL_RATE: 3000,
    Item.POLL_FAILURE_RETRIES: 3,
    Item.CONCENTRATOR_RC: True,
    Item.SRC_RTG_EXPIRY_TIME: 255,
}

_CC2480 = _SPECIFIED | _FIRST_POLL_RATE | _FAST_POLL_RATES
_COMMON = _SPECIFIED | _SINCE_CC2530 | _ZSTACK
del _COMMON[Item.SECURITY_MODE]
_HOME = _COMMON | _FAST_POLL_RATES | _BEFORE_SIMPLELINK
_CATALOGUE: dict[Generation, tuple[dict[Item, _Row], dict[Item, Any]]] = {
    Generation.CC2480: (_CC2480, {}),
    Generation.CC2530_ZNP: (_CC2480 | _SINCE_CC2530 | _RF_TEST, {}),
    Generation.HOME_1_2: (_HOME, _ZSTACK_DEFAULTS | _HOME_DEFAULTS),
    Generation.ZSTACK_3_0: (_HOME | _ZIGBEE_3, _ZSTACK_DEFAULTS | _ZIGBEE_3_DEFAULTS),
    Generation.ZSTACK_3_X: (
        _COMMON | _ZIGBEE_3,
        _ZSTACK_DEFAULTS | _ZIGBEE_3_DEFAULTS | _SIMPLELINK_DEFAULTS,
    ),
}

# An item without a type is treated as secret unless it is listed here.
_OPEN_TABLES = {*Table} - {Table.LEGACY, Table.TCLK_IC_TABLE, Table.APS_KEY_DATA_TABLE}
_OPEN_ITEMS = {
    *range(Item.NWK_ACTIVE_KEY_INFO),
    *range(Item.NWK_ALTERN_KEY_INFO + 1, Item.PRECFGKEY),
    *range(Item.LEGACY_NWK_SEC_MATERIAL_TABLE_START, Item.NWKKEY),
    *range(Item.NWKKEY + 1, Item.SAS_TC_MASTER_KEY),
    *range(Item.LEGACY_TCLK_TABLE_START, Item.LEGACY_TCLK_TABLE_END + 1),
    *range(Item.HAS_CONFIGURED_ZSTACK1, Item.UNKNOWN),
}


@functools.cache
def settings(generation: Generation) -> Mapping[str, Setting]:
    """The configuration items of a firmware, by name."""
    rows, defaults = _CATALOGUE[generation]
    found = {}
    for item, (kind, default, summary) in sorted(rows.items()):
        name = item.name.removesuffix("_OLD16")
        setting = Setting(name, item.address, kind, None, summary, kind is KEY)
        if (default := defaults.get(item, default)) is not None:
            setting = replace(setting, default=setting.decode(setting.encode(default)))
        found[name] = setting
    return types.MappingProxyType(found)


async def find_setting(znp: Znp, name: str) -> Setting:
    """A configuration item by name or id. Any other NV item that exists has the type `bytes`."""
    known = settings(znp.firmware.generation)
    plain = name.strip().upper().replace("-", "_").removeprefix("ZCD_NV_")
    address = known[plain].address if plain in known else parse_address(plain)
    if setting := next((each for each in known.values() if each.address == address), None):
        return setting
    if address and znp.firmware.can_run_zigpy and (size := await Nv(znp).length(address)):
        legacy = address.table == Table.LEGACY
        is_open = address.sub in _OPEN_ITEMS if legacy else address.table in _OPEN_TABLES
        kind = kinds.block("bytes", size)
        return Setting(describe(address), address, kind, None, "Raw bytes", not is_open)
    close = [] if address else difflib.get_close_matches(plain, known, 1)
    hint = f"; did you mean {close[0]}?" if close else ""
    raise FieldError(f"This radio ({znp.firmware.name}) has no NV item {name[:40]!r}{hint}")


def _through_simple_api(firmware: Firmware, setting: Setting) -> bool:
    """On the oldest firmwares, the SYS commands reach only the application's own items."""
    return not firmware.can_run_zigpy and setting.address.sub <= 0xFF


async def _read(znp: Znp, setting: Setting) -> bytes | None:
    if _through_simple_api(znp.firmware, setting):
        return (await znp.request(sapi.ReadConfiguration(item=setting.address.sub))).value
    return await Nv(znp).read(setting.address)


async def read_setting(znp: Znp, setting: Setting | str) -> Any:
    """An item's value; None if this radio has never stored it."""
    setting = await find_setting(znp, setting) if isinstance(setting, str) else setting
    data = await _read(znp, setting)
    return None if data is None else setting.decode(data)


async def write_setting(znp: Znp, setting: Setting | str, value: Any) -> bool:
    """Store a value, or its text. False if the item had it already."""
    setting = await find_setting(znp, setting) if isinstance(setting, str) else setting
    data = setting.encode(value)
    if _through_simple_api(znp.firmware, setting):
        if changed := await _read(znp, setting) != data:
            await znp.request(sapi.WriteConfiguration(item=setting.address.sub, value=data))
        return changed
    if setting.address == Item.POLL_RATE.address:
        # Z-Stack 3.x.0 keeps a table of rates there, of which this is the first.
        data += (await _read(znp, setting) or b"")[len(data) :]
    return await Nv(znp).write(setting.address, data)
