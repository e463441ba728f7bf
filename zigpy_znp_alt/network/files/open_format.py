"""The open coordinator backup format, which zigpy and Zigbee2MQTT share.

A device without `is_child` is a child, as in zigpy. `nwk_manager` is written and read high byte
first. zigpy writes it so too but swaps it on reading, which matters only if the network's manager
is not the coordinator.
"""

from typing import Any

import zigpy.types as t
from zigpy.backups import NetworkBackup
from zigpy.state import Key, NetworkInfo, NodeInfo

from zigpy_znp_alt import __version__
from zigpy_znp_alt.network.files.values import Value
from zigpy_znp_alt.network.files.zigpy_format import parse_key
from zigpy_znp_alt.nv.records import WELL_KNOWN_LINK_KEY

FORMAT = "zigpy/open-coordinator-backup"

# What zigpy keeps in `metadata.internal` beside the radio library's own metadata.
_RESERVED = ("node", "network", "link_key_seqs", "creation_time", "route_table", "tx_power")

# Texas Instruments, Ember, dresden elektronik and Jennic, whose addresses lack FF FE in the middle.
_VENDORS = tuple(map(bytes.fromhex, ("00124b", "000d6f", "00212e", "00158d")))


def _looks_real(address: bytes) -> bool:
    return address.startswith(_VENDORS) or address[3:5] == b"\xff\xfe"


def _is_from_ember(document: Value) -> bool:
    """Whether Zigbee2MQTT's `ember` or `ezsp` driver wrote this very file.

    A copy that zigpy or this library wrote keeps the source, but has a `creation_time`.
    """
    metadata, internal = document["metadata"], document["metadata"]["internal"]
    is_original = "herdsman" in str(metadata["source"].raw) and not internal["creation_time"]
    return is_original and bool(internal["ezspVersion"])


def _coordinator_address(document: Value) -> t.EUI64:
    """The address on the air. Zigbee2MQTT's `ember` driver writes it backwards.

    An address looks real if it has FF FE in the middle, or the prefix of a radio's vendor. One that
    looks real only backwards is turned round, unless zigpy or a Z-Stack driver wrote the file. One
    from an Ember radio that looks real neither way is refused, until the user repeats it in
    `metadata.internal.node.ieee`.
    """
    field, internal = document["coordinator_ieee"], document["metadata"]["internal"]
    written, copy = field.long(), internal["node"]["ieee"]
    turned = t.EUI64(written[::-1])
    as_written, backwards = _looks_real(bytes(turned)), _looks_real(bytes(written))
    if copy and copy.long() != written:
        field.note(f"differs from {copy.path}, which is ignored")
    if as_written:
        return written
    if copy or internal["znpVersion"]:
        # These writers copy the radio, which may itself have been given a reversed address.
        if backwards:
            field.note("looks reversed, but is kept: the radio that was backed up used it so")
        return written

    if _is_from_ember(document) and not backwards:
        raise field.error(
            f"could be {written} or, as Zigbee2MQTT reverses it for Ember radios, {turned}. Put"
            f" the address that Zigbee2MQTT shows both there and in {copy.path}"
        )
    if not backwards:
        return written
    field.note(f"is written backwards, and is read as {turned}")
    return turned


def _extended_pan_id(document: Value) -> t.ExtendedPanId:
    """The id on the air. Both of Zigbee2MQTT's drivers for Ember radios write it backwards."""
    field = document["extended_pan_id"]
    written = field.long()
    turned = t.ExtendedPanId(written[::-1])
    if not _is_from_ember(document) or turned == written:
        return t.ExtendedPanId(written)
    field.note(
        f"is written backwards by Zigbee2MQTT for Ember radios, and is read as {turned}. If `scan"
        f" networks` shows {written} for this network, reverse its bytes in the file"
    )
    return turned


def _add_devices(document: Value, network: NetworkInfo) -> None:
    listed = document["metadata"]["internal"]["link_key_seqs"].pairs()
    sequences = {address.long(): sequence.byte() for address, sequence in listed}
    children: dict[t.EUI64, None] = {}
    keys: dict[t.EUI64, Key] = {}
    for device in document["devices"].elements():
        ieee = device["ieee_address"].long()
        if device["is_child"].otherwise(True).flag():
            children[ieee] = None
        field = device["nwk_address"]
        if field and network.nwk_addresses.setdefault(ieee, field.short()) != field.short():
            field.note(f"is a second short address for {ieee}, and is ignored")
        if field := device["link_key"]:
            key = Key(
                key=field["key"].key(),
                tx_counter=field["tx_counter"].otherwise(0).counter(),
                rx_counter=field["rx_counter"].otherwise(0).counter(),
                seq=sequences.get(ieee, t.uint8_t(0)),
                partner_ieee=ieee,
            )
            first = keys.setdefault(ieee, key)
            if first.key != key.key:
                raise field.error(f"is a second link key for {ieee}; remove the wrong one")
            first.tx_counter = max(first.tx_counter, key.tx_counter)
    network.children, network.key_table = list(children), list(keys.values())
    for field in document["metadata"]["internal"]["network"]["more_link_keys"].elements():
        network.key_table.append(parse_key(field, field["partner_ieee"]))


def _keys(document: Value, coordinator: t.EUI64) -> tuple[Key, Key]:
    extra = document["metadata"]["internal"]["network"]
    ours, theirs, centre = extra["network_key"], document["network_key"], extra["tc_link_key"]
    network_key = Key(
        key=theirs["key"].key(),
        tx_counter=theirs["frame_counter"].counter(),
        rx_counter=ours["rx_counter"].otherwise(0).counter(),
        seq=theirs["sequence_number"].byte(),
        partner_ieee=ours["partner_ieee"].otherwise("ff" * 8).long(),
    )
    link_key = Key(
        key=centre["key"].otherwise(WELL_KNOWN_LINK_KEY.hex()).key(),
        tx_counter=centre["frame_counter"].otherwise(0).counter(),
        rx_counter=centre["rx_counter"].otherwise(0).counter(),
        seq=centre["sequence_number"].otherwise(0).byte(),
        partner_ieee=extra["tc_address"].otherwise(str(coordinator)).long(),
    )
    return network_key, link_key


def parse(document: Value) -> NetworkBackup:
    metadata = document["metadata"]
    internal, node = metadata["internal"], metadata["internal"]["node"]
    if (metadata["format"].text() or FORMAT).strip().lower() != FORMAT:
        raise metadata["format"].error(f"must be {FORMAT}")
    metadata["version"].check_version(1)

    ieee, channel = _coordinator_address(document), document["channel"].channel()
    mask = internal["network"]["channel_mask"] or document["channel_mask"]
    network_key, tc_link_key = _keys(document, ieee)
    network = NetworkInfo(
        extended_pan_id=_extended_pan_id(document),
        pan_id=t.PanId(document["pan_id"].short()),
        nwk_update_id=document["nwk_update_id"].otherwise(0).byte(),
        nwk_manager_id=internal["network"]["nwk_manager"].otherwise(0).short(),
        channel=channel,
        channel_mask=mask.otherwise([int(channel)]).channels(),
        security_level=t.uint8_t(document["security_level"].otherwise(5).number(0, 7)),
        network_key=network_key,
        tc_link_key=tc_link_key,
        route_table={to.short(): hop.short() for to, hop in internal["route_table"].pairs()},
        tx_power=internal["tx_power"].number(-128, 127) if internal["tx_power"] else None,
        stack_specific=document["stack_specific"].stack_specific(),
        metadata={name: raw for name, raw in internal.mapping().items() if name not in _RESERVED},
        source=metadata["source"].text(),
    )
    _add_devices(document, network)
    return NetworkBackup(
        backup_time=(internal["creation_time"] or internal["date"]).time(),
        network_info=network,
        node_info=NodeInfo(
            nwk=node["nwk"].otherwise(0).short(),
            ieee=ieee,
            logical_type=node["type"].role(),
            model=node["model"].text(),
            manufacturer=node["manufacturer"].text(),
            version=node["version"].text(),
        ),
    )


def build(backup: NetworkBackup) -> dict[str, Any]:
    """zigpy's document, with what it leaves out added where other readers pass over it."""
    info = backup.network_info
    # The format has one key for a device. Z-Stack can have a derived one and a stored one.
    first: dict[t.EUI64, Key] = {}
    more = [key for key in info.key_table if first.setdefault(key.partner_ieee, key) != key]
    # zigpy needs its own types here, and lets metadata overwrite its own entries.
    typed = info.replace(
        pan_id=t.PanId(info.pan_id),
        key_table=list(first.values()),
        nwk_manager_id=t.NWK(info.nwk_manager_id),
        nwk_addresses={ieee: t.NWK(nwk) for ieee, nwk in info.nwk_addresses.items()},
        metadata={name: raw for name, raw in info.metadata.items() if name not in _RESERVED},
    )
    node = backup.node_info.replace(nwk=t.NWK(backup.node_info.nwk))
    document = backup.replace(network_info=typed, node_info=node).as_open_coordinator_json()

    extra = document["metadata"]["internal"]["network"]
    extra["tc_link_key"]["rx_counter"] = info.tc_link_key.rx_counter
    extra["tc_link_key"]["sequence_number"] = info.tc_link_key.seq
    extra["network_key"] = {
        "rx_counter": info.network_key.rx_counter,
        "partner_ieee": bytes(info.network_key.partner_ieee)[::-1].hex(),
    }
    # zigbee-herdsman restores only if the mask is its one channel, and otherwise forms anew.
    if document["channel_mask"] != [info.channel]:
        extra["channel_mask"], document["channel_mask"] = document["channel_mask"], [info.channel]
    if more:
        extra["more_link_keys"] = [key.as_dict() for key in more]
    if "@" not in (info.source or ""):  # zigpy-znp insists on name@version.
        document["metadata"]["source"] = f"zigpy-znp-alt@{__version__}"
    return document
