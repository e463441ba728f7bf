"""A mesh and its devices as JSON values. They hold keys in the clear."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

import zigpy.types as t

from zigpy_znp_alt.errors import FileFormatError
from zigpy_znp_alt.sim.devices.attributes import standard
from zigpy_znp_alt.sim.devices.catalogue import MOST_DEVICES, Button, Light, Plug, Sensor
from zigpy_znp_alt.sim.devices.cluster import Cluster
from zigpy_znp_alt.sim.devices.device import Device, SleepyDevice
from zigpy_znp_alt.sim.devices.encoding import encode
from zigpy_znp_alt.sim.devices.green_power import GreenPowerSwitch
from zigpy_znp_alt.sim.mesh import Binding, Child, LinkKey, Mesh, Network, NetworkKey, Node, Role
from zigpy_znp_alt.sim.mesh.values import CHANNELS

VERSION = 1
_KINDS: tuple[type[Device], ...] = (
    Device,
    SleepyDevice,
    Light,
    Plug,
    Sensor,
    Button,
    GreenPowerSwitch,
)
_FLAGS = ("seeking", "rejoins", "exchanges_link_key")
_TIMES = ("poll_interval", "awake_time", "patience")


def dump_mesh(mesh: Mesh) -> dict[str, Any]:
    """The links, the noise, the devices and the neighbouring networks, as JSON values.

    They have `"version": 1`, and hold keys in the clear. Radios, routes, open joining and frames in
    flight are left out.
    """
    return {
        "version": VERSION,
        "seed": mesh.seed,
        "random": copy.copy(mesh.random).getrandbits(48),
        "noise": sorted(map(list, mesh.noise.items())),
        "links": [[f"{a:x}", f"{b:x}", lqi] for (a, b), lqi in mesh.links.items()],
        "remote": [f"{number:x}" for number in sorted(mesh.remote)],
        "neighbours": [_dump_node(node) for node in mesh.neighbours],
        "devices": [_dump_device(node) for node in mesh.nodes if isinstance(node, Device)],
    }


def load_mesh(state: Any, kinds: Iterable[type[Device]] = ()) -> Mesh:
    """A new mesh from what `dump_mesh` gave. `kinds` are the classes of your own devices.

    Anything else raises `FileFormatError`.
    """
    if not isinstance(state, dict) or "version" not in state:
        raise FileFormatError("This is not a saved mesh")
    if state["version"] != VERSION:
        raise FileFormatError(f"The saved mesh is not of version {VERSION}: upgrade zigpy-znp-alt")
    classes = {kind.__name__: kind for kind in (*_KINDS, *kinds)}
    mesh, where = Mesh(), "the air"
    try:
        _load_air(mesh, state)
        for index, saved in enumerate(state["devices"]):
            where = f"device {index + 1}"
            if saved["kind"] not in classes:
                raise FileFormatError(f"{where} is a {saved['kind']!a:.40}: pass its class")
            kind, ieee = classes[saved["kind"]], _ieee(saved["ieee"])
            if "diagnostics" in saved:
                device = kind.from_diagnostics(mesh, dict(saved["diagnostics"]), ieee=ieee)
            else:
                device = kind(mesh, ieee=ieee)
            _load_device(device, saved)
        mesh.random.seed(_number(state["random"], 48))
    except (ValueError, TypeError, LookupError, AttributeError, AssertionError) as error:
        mesh.close()
        # Other errors may quote a key.
        detail = error if isinstance(error, FileFormatError) else f"{where} is damaged"
        raise FileFormatError(f"The saved mesh cannot be loaded: {detail}") from None
    return mesh


def _number(value: Any, bits: int) -> int:
    if type(value) is not int or not 0 <= value < 1 << bits:
        raise ValueError
    return value


def _seconds(value: Any) -> float:
    if value != 0 and not 0.001 <= value < 1e9:
        raise ValueError
    return float(value)


def _ieee(text: str) -> t.EUI64:
    return t.EUI64(_bytes(text.replace(":", ""), 8)[::-1])


def _bytes(text: str, length: int) -> bytes:
    if len(data := bytes.fromhex(text)) != length:
        raise ValueError
    return data


def _load_air(mesh: Mesh, state: dict[str, Any]) -> None:
    if len(state["devices"]) + len(state["neighbours"]) > 2 * MOST_DEVICES:
        raise FileFormatError(f"it has more than {2 * MOST_DEVICES} nodes")
    mesh.seed = int(state["seed"])
    for channel, energy in state["noise"]:
        mesh.set_noise(channel, energy)
    mesh.links = {(int(a, 16), int(b, 16)): _number(lqi, 8) for a, b, lqi in state["links"]}
    mesh.remote = {int(number, 16) for number in state["remote"]}
    for saved in state["neighbours"]:
        mesh.neighbours.append(Node(mesh, ieee=_ieee(saved["ieee"]), role=Role.COORDINATOR))
        _load_node(mesh.neighbours[-1], saved)


def _dump_network(network: Network) -> dict[str, Any]:
    return {
        "pan_id": network.pan_id,
        "extended_pan_id": str(network.extended_pan_id),
        "channel": network.channel,
        "update_id": network.update_id,
        "keys": [[k.key.hex(), k.sequence] for k in (network.key, network.alternate_key) if k],
    }


def _load_network(saved: dict[str, Any]) -> Network:
    keys = [NetworkKey(_bytes(key, 16), _number(sequence, 8)) for key, sequence in saved["keys"]]
    return Network(
        pan_id=_number(saved["pan_id"], 16),
        extended_pan_id=_ieee(saved["extended_pan_id"]),
        channel=CHANNELS[CHANNELS.index(saved["channel"])],
        key=keys[0],
        alternate_key=keys[1] if keys[1:] else None,
        update_id=_number(saved["update_id"], 8),
    )


def _dump_node(node: Node) -> dict[str, Any]:
    return {
        "ieee": str(node.ieee),
        "powered": node.powered,
        "network": _dump_network(node.network) if node.network else None,
        "nwk": node.nwk,
        "parent": node.parent,
        "depth": node.depth,
        "frame_counter": node.frame_counter,
        "heard": {f"{number:x}": counter for number, counter in node.heard_counters.items()},
        "preconfigured_key": node.preconfigured_key.hex(),
        "link_keys": {
            str(ieee): [key.key.hex(), key.tx_counter, key.rx_counter]
            for ieee, key in node.link_keys.items()
        },
        "children": [[str(c.ieee), c.nwk, c.router, c.sleepy] for c in node.children.values()],
        "bindings": [
            [b.src_ep, b.cluster, b.dst if isinstance(b.dst, int) else str(b.dst), b.dst_ep]
            for b in node.bindings
        ],
        "settings": {name: getattr(node, name) for name in (*_FLAGS, *_TIMES)},
    }


def _load_node(node: Node, saved: dict[str, Any]) -> None:
    for name in (*_FLAGS, *_TIMES):
        value = saved["settings"][name]
        setattr(node, name, bool(value) if name in _FLAGS else _seconds(value))
    node.depth = _number(saved["depth"], 8)
    node.frame_counter = _number(saved["frame_counter"], 32)
    node.heard_counters = {int(n, 16): _number(count, 33) for n, count in saved["heard"].items()}
    node.preconfigured_key = _bytes(saved["preconfigured_key"], 16)
    for ieee, (key, tx, rx) in saved["link_keys"].items():
        node.link_keys[_ieee(ieee)] = LinkKey(_bytes(key, 16), _number(tx, 33), _number(rx, 33))
    for ieee, nwk, router, sleepy in saved["children"]:
        node.children[nwk] = Child(_ieee(ieee), _number(nwk, 16), bool(router), bool(sleepy))
    for src_ep, cluster, dst, dst_ep in saved["bindings"]:
        dst = _ieee(dst) if isinstance(dst, str) else _number(dst, 16)
        binding = Binding(_number(src_ep, 8), _number(cluster, 16), dst, _number(dst_ep, 8))
        node.bindings.append(binding)
    if saved["network"] is not None:
        parent = None if saved["parent"] is None else _number(saved["parent"], 16)
        node.start(_load_network(saved["network"]), _number(saved["nwk"], 16), parent)
    if not saved["powered"]:
        node.power_off()


def _dump_device(device: Device) -> dict[str, Any]:
    real = device.real_device
    clusters = (_dump_cluster(cluster, bool(real)) for cluster in device.clusters.values())
    return {
        "kind": type(device).__name__,
        **({"diagnostics": real.as_json()} if real else {}),
        **_dump_node(device),
        "groups": [[endpoint, sorted(groups)] for endpoint, groups in device.groups.items()],
        "clusters": [entry for entry in clusters if entry["values"] or "behaviour" in entry],
        "extra": device.dump_extra(),
    }


def _load_device(device: Device, saved: dict[str, Any]) -> None:
    # The values come first, so that the device is not yet on a network to tell of them.
    clusters = [(_load_cluster(device, entry), entry) for entry in saved["clusters"]]
    _load_node(device, saved)
    for cluster, entry in clusters:
        for name, (least, most, change) in entry["reporting"].items():
            cluster.configure_reporting(name, _number(least, 16), _number(most, 16), abs(change))
    for endpoint, groups in saved["groups"]:
        device.groups[endpoint].update(_number(group, 16) for group in groups)
    device.load_extra(saved["extra"])
    if device.active_pan:
        device.resume()


def _dump_cluster(cluster: Cluster, imitated: bool) -> dict[str, Any]:
    # An imitated cluster may have been given a quirk's class, which the loader will not have.
    known = (standard(cluster.id) if imitated else cluster.definition).attributes_by_name
    improvised = {
        attribute.name: [int(attribute.id), int(attribute.zcl_type), cluster.codes(attribute)[0]]
        for attribute in map(cluster.attribute, cluster.values)
        if known.get(attribute.name) != attribute
    }
    behaviour = cluster.behaviour.dump()
    return {
        "endpoint": cluster.endpoint,
        "id": cluster.id,
        "server": cluster.server,
        "values": {name: encode(value).hex() for name, value in cluster.values.items()},
        "reporting": {name: [r.least, r.most, r.change] for name, r in cluster.reporting.items()},
        **({"improvised": improvised} if improvised else {}),
        **({"behaviour": behaviour} if behaviour else {}),
    }


def _load_cluster(device: Device, saved: dict[str, Any]) -> Cluster:
    if device.real_device:
        add = device.serve if saved["server"] else device.use
        add(_number(saved["id"], 16), saved["endpoint"]).values.clear()
    cluster = device.clusters[saved["endpoint"], saved["id"], saved["server"]]
    own = (
        cluster.definition.attributes_by_name if cluster.definition != standard(cluster.id) else {}
    )
    for name, (number, type_id, code) in saved.get("improvised", {}).items():
        if name not in own or own[name].zcl_type != type_id:
            code = None if code is None else _number(code, 16)
            cluster.attributes.improvise(_number(number, 16), _number(type_id, 8), code, name)
    for name, text in saved["values"].items():
        cluster[name], _ = cluster.attribute(name).type.deserialize(bytes.fromhex(text))
    if "behaviour" in saved:
        cluster.behaviour.load(saved["behaviour"])
    return cluster
