"""zigpy's own format, which ZHA offers for download."""

import zigpy.types as t
from zigpy.backups import NetworkBackup
from zigpy.state import Key, NetworkInfo, NodeInfo

from zigpy_znp_alt.network.files.values import Value


def parse_key(field: Value, partner: Value) -> Key:
    return Key(
        key=field["key"].key(),
        tx_counter=field["tx_counter"].otherwise(0).counter(),
        rx_counter=field["rx_counter"].otherwise(0).counter(),
        seq=field["seq"].otherwise(0).byte(),
        partner_ieee=partner.long(),
    )


def _shared_key(field: Value) -> Key:
    return parse_key(field, field["partner_ieee"].otherwise("ff" * 8))


def parse(document: Value) -> NetworkBackup:
    # zigpy has announced version 2 for the fields that version 1 already has as optional ones.
    document["version"].check_version(2)
    info, node = document["network_info"], document["node_info"]
    channel, network_key = info["channel"].channel(), info["network_key"]
    network = NetworkInfo(
        extended_pan_id=t.ExtendedPanId(info["extended_pan_id"].long()),
        pan_id=t.PanId(info["pan_id"].short()),
        nwk_update_id=info["nwk_update_id"].otherwise(0).byte(),
        nwk_manager_id=info["nwk_manager_id"].otherwise(0).short(),
        channel=channel,
        channel_mask=info["channel_mask"].otherwise([int(channel)]).channels(),
        security_level=t.uint8_t(info["security_level"].otherwise(5).number(0, 7)),
        # No default is safe for these two: devices would ignore the coordinator.
        network_key=_shared_key(network_key).replace(
            tx_counter=network_key["tx_counter"].counter(), seq=network_key["seq"].byte()
        ),
        key_table=[parse_key(key, key["partner_ieee"]) for key in info["key_table"].elements()],
        children=[child.long() for child in info["children"].elements()],
        route_table={to.short(): hop.short() for to, hop in info["route_table"].pairs()},
        tx_power=info["tx_power"].number(-128, 127) if info["tx_power"] else None,
        nwk_addresses={ieee.long(): nwk.short() for ieee, nwk in info["nwk_addresses"].pairs()},
        stack_specific=info["stack_specific"].stack_specific(),
        metadata=info["metadata"].mapping(),
        source=info["source"].text(),
    )
    if info["tc_link_key"]:
        network.tc_link_key = _shared_key(info["tc_link_key"])
    return NetworkBackup(
        backup_time=document["backup_time"].time(),
        network_info=network,
        node_info=NodeInfo(
            nwk=node["nwk"].otherwise(0).short(),
            ieee=node["ieee"].long(),
            logical_type=node["logical_type"].role(),
            model=node["model"].text(),
            manufacturer=node["manufacturer"].text(),
            version=node["version"].text(),
        ),
    )
