"""Formats that nothing writes any more: Zigbee2MQTT's NV items, and the old bellows tool's."""

from typing import TypeVar

import zigpy.types as t
from zigpy.backups import NetworkBackup
from zigpy.state import Key, NetworkInfo, NodeInfo
from zigpy.zdo.types import LogicalType

from zigpy_znp_alt.network.files.values import EPOCH, Value
from zigpy_znp_alt.nv.records import (
    WELL_KNOWN_LINK_KEY,
    KeyDescriptor,
    Nib,
    SecurityMaterial,
    Struct,
)

S = TypeVar("S", bound=Struct)

_EMBER_ROLES = {1: LogicalType.Coordinator, 2: LogicalType.Router}


def _record(kind: type[S], item: Value) -> S:
    """An NV item in either layout: its length tells which."""
    data = item["value"].octets()
    sizes = {kind.size(aligned=aligned): aligned for aligned in (True, False)}
    if len(data) not in sizes:
        allowed = " or ".join(map(str, sorted(sizes)))
        raise item.error(f"must have {allowed} bytes, not {len(data)}")
    return kind.load(data, aligned=sizes[len(data)])


def _frame_counter(items: Value, nib: Nib) -> int:
    item = (
        items["ZCD_NV_EX_NWK_SEC_MATERIAL_TABLE"]
        or items["ZCD_NV_LEGACY_NWK_SEC_MATERIAL_TABLE_START"]
    )
    if not item:
        items.note("holds no frame counter, so 0 is assumed")
        return 0
    material = _record(SecurityMaterial, item)
    if bytes(material.extended_pan_id) not in (bytes(nib.extended_pan_id), b"\xff" * 8):
        item.note("is for another extended PAN id, but its frame counter is the only one there is")
    return material.frame_counter


def parse_nv_items(document: Value) -> NetworkBackup:
    """Zigbee2MQTT's backups until 2021: some raw NV items, of which the NIB has the last word."""
    if (document["adapterType"].text() or "").strip().lower() != "zstack":
        raise document["adapterType"].error("must be zStack")
    items = document["data"]
    nib = _record(Nib, items["ZCD_NV_NIB"])
    if not 11 <= nib.channel <= 26:
        raise items["ZCD_NV_NIB"].error("describes no network")
    address = items["ZCD_NV_EXTADDR"]["value"].octets()
    if len(address) != 8:
        raise items["ZCD_NV_EXTADDR"].error("must have 8 bytes")

    if active := items["ZCD_NV_NWK_ACTIVE_KEY_INFO"]:
        descriptor = _record(KeyDescriptor, active)
    else:
        key = items["ZCD_NV_PRECFGKEY"]["value"].key()
        descriptor = KeyDescriptor(sequence=0, key=bytes(key))
        active.note("is missing, so the key that the network was formed with is used")
    network = NetworkInfo(
        extended_pan_id=nib.extended_pan_id,
        pan_id=t.PanId(nib.pan_id),
        nwk_update_id=t.uint8_t(nib.update_id),
        nwk_manager_id=t.NWK(nib.manager),
        channel=t.uint8_t(nib.channel),
        channel_mask=nib.channel_mask & t.Channels.ALL_CHANNELS,
        security_level=t.uint8_t(nib.security_level),
        network_key=Key(
            key=t.KeyData(descriptor.key),
            seq=t.uint8_t(descriptor.sequence),
            tx_counter=t.uint32_t(_frame_counter(items, nib)),
        ),
        source="zigbee-herdsman@legacy",
    )
    node = NodeInfo(t.NWK(nib.nwk), t.EUI64(address), LogicalType.Coordinator)
    network.tc_link_key.partner_ieee = node.ieee
    return NetworkBackup(backup_time=document["time"].time(), network_info=network, node_info=node)


def _ember_key(field: Value) -> Key:
    return Key(
        key=field["key"].key(),
        tx_counter=field["outgoingFrameCounter"].counter(),
        rx_counter=field["incomingFrameCounter"].otherwise(0).counter(),
        seq=field["sequenceNumber"].otherwise(0).byte(),
    )


def parse_bellows(document: Value) -> NetworkBackup:
    """What `bellows backup` printed until 2021: Ember's structs, with numbers in decimal."""
    channel, pan = document["radioChannel"].channel(), document["panId"]
    network = NetworkInfo(
        extended_pan_id=t.ExtendedPanId(document["extendedPanId"].long()),
        pan_id=t.PanId(pan.number(0, 0xFFFF)),
        nwk_update_id=document["nwkUpdateId"].otherwise(0).byte(),
        nwk_manager_id=t.NWK(document["nwkManagerId"].otherwise(0).number(0, 0xFFFF)),
        channel=channel,
        channel_mask=document["channels"].otherwise([int(channel)]).channels(),
        security_level=t.uint8_t(5),
        network_key=_ember_key(document["network_key"]),
        key_table=[
            _ember_key(key).replace(partner_ieee=key["partnerEUI64"].long())
            for key in document["key_table"].elements()
        ],
        source="bellows@legacy",
    )
    if power := document["radioTxPower"]:
        network.tx_power = (power.number(-128, 255) + 128) % 256 - 128  # Printed without a sign.
    if (field := document["tc_link_key"]) and bytes(field["key"].key()) != WELL_KNOWN_LINK_KEY:
        network.stack_specific = {"ezsp": {"hashed_tclk": bytes(field["key"].key()).hex()}}
        field.note("is taken for Ember's hashed key; devices join with the well-known key")
    node = NodeInfo(
        nwk=t.NWK(document["node_id"].otherwise(0).number(0, 0xFFFF)),
        ieee=document["node_ieee"].long(),
        logical_type=_EMBER_ROLES.get(
            document["node_type"].otherwise(1).byte(), LogicalType.EndDevice
        ),
    )
    network.tc_link_key.partner_ieee = node.ieee
    return NetworkBackup(backup_time=EPOCH, network_info=network, node_info=node)
