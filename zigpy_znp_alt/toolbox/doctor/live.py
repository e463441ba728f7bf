"""What only a running network shows: noise, a radio that cannot send, and the state of the mesh.

The energy on a channel says little by itself. With released firmware on emulated chips, steady
noise that reads as 14% stops every message of a CC2652, and 12% those of a CC2530.
"""

import asyncio
import statistics
from collections.abc import Iterable, Iterator, Sequence

import zigpy.profiles.zha
import zigpy.types as t

from zigpy_znp_alt.errors import DeliveryError, FormationError, RadioTimeoutError, StatusError
from zigpy_znp_alt.mt import Status, system, zdo
from zigpy_znp_alt.network import Progress
from zigpy_znp_alt.toolbox.doctor.findings import Fact, Report, extend
from zigpy_znp_alt.toolbox.graph import MeshNode, Topology, describe_node
from zigpy_znp_alt.toolbox.standalone import PassiveApplication
from zigpy_znp_alt.toolbox.topology import scan_topology
from zigpy_znp_alt.zigbee.application import ControllerApplication

# Running a network may take a reset, which could lose it with one of these findings.
_UNSAFE = ("network-damaged", "network-unsaved", "start-would-erase", "network-key-blank")

# A reading is the peak of 138 ms, so the median of several leaves the network's own traffic out.
_ENERGY_EXPONENT, _READINGS = 3, 5
_NOISY_ENERGY = 128

# On emulated chips this is about -83 dBm for a CC2652, and -80 dBm for a CC2530.
_WEAK_LQI = 25

_PROBES = 3
# A ZCL Default Response, which no device answers, for an endpoint that is hardly ever used.
_PROBE = t.ZigbeePacket(
    src_ep=t.uint8_t(1),
    dst=t.AddrModeAddress(
        addr_mode=t.AddrMode.Broadcast, address=t.BroadcastAddress.ALL_ROUTERS_AND_COORDINATOR
    ),
    dst_ep=t.uint8_t(0xEF),
    profile_id=t.uint16_t(zigpy.profiles.zha.PROFILE_ID),
    cluster_id=t.uint16_t(0),
    data=t.SerializableBytes(b"\x18\x00\x0b\x00\x00"),
    radius=t.uint8_t(1),
)

# A search for this address needs a free slot, since hardly any radio has a route to it.
_NOBODY = 0xFFF7
# Searches that are under way hold their slots for up to 13 s.
_ROUTE_TRIES, _ROUTE_PAUSE = 4, 5.0


async def examine_live(
    app: ControllerApplication,
    report: Report,
    *,
    known: Sequence[MeshNode] = (),
    timeout: float = 300.0,
    progress: Progress | None = None,
) -> Report:
    """Add the air and the mesh to a `report` of `examine_radio`, on a running application.

    `known` and `timeout` are as for `scan_topology`.
    """
    if "network" in report.not_examined:
        return report
    rest = {part: how for part, how in report.not_examined.items() if part not in ("air", "mesh")}
    if obstacle := _obstacle(report):
        skipped = {"air": f"The air, since {obstacle}.", "mesh": f"The mesh, since {obstacle}."}
        return extend(report, (), skipped | rest)

    facts, boots = [], app.znp.counters["resets"]
    try:
        if isinstance(app, PassiveApplication):
            await app.start_with_devices()
        facts += await check_air(app)
        if not is_jammed(facts):
            facts += await _check_routes(app)
    except (DeliveryError, FormationError, RadioTimeoutError, StatusError) as error:
        facts.append(Fact("radio-jammed", f"The radio does not work. {error}"))
        rest = {"air": "The air, since the radio does not work."} | rest

    if is_jammed(facts):
        rest = {"mesh": "The mesh, since the radio cannot send."} | rest
    else:
        mesh = await scan_topology(app, known=known, timeout=timeout, progress=progress)
        facts += _check_mesh(mesh)
        if not mesh.complete:
            rest = {"mesh": f"The routers that were not reached within {timeout:g} s."} | rest
    if app.znp.counters["resets"] != boots:
        facts.append(Fact("radio-restarted", "The radio rebooted, or had to be reset"))
    return extend(report, facts, rest)


def is_jammed(facts: Iterable[Fact]) -> bool:
    """Whether these facts show that no message gets out."""
    return any(fact.code in ("radio-jammed", "channel-jammed") for fact in facts)


def _obstacle(report: Report) -> str | None:
    codes = {finding.code for finding in report.findings}
    if code := next((code for code in _UNSAFE if code in codes), None):
        return f"running the network could lose it: see `{code}`"
    if report.channel is None or "not-coordinator" in codes:
        return "the radio has no network of its own"
    return None


async def check_air(app: ControllerApplication) -> list[Fact]:
    """Steady noise stops a radio at a low reading already, so it is also made to send."""
    channel = int(app.state.network_info.channel)
    mask = t.Channels(1 << channel)
    readings = [
        (await app.energy_scan(mask, _ENERGY_EXPONENT, 1))[channel] for _ in range(_READINGS)
    ]
    energy, busy = statistics.median(readings), 0
    for _ in range(_PROBES):
        try:
            await app.send_packet(_PROBE)
        except DeliveryError as error:
            if error.status != Status.MAC_CHANNEL_ACCESS_FAILURE:
                await app.znp.request(system.Ping())  # A lost link is no jam, and is raised here.
                return [Fact("radio-jammed", f"A test message failed. {error}")]
            busy += 1
    text = f"The energy on channel {channel} is {energy / 255:.0%} of the scale"
    if busy:
        text += f", and it was too busy for {busy} of {_PROBES} test messages"
    if busy == _PROBES:
        return [Fact("channel-jammed", text)]
    return [Fact("channel-noisy", text)] if busy or energy >= _NOISY_ENERGY else []


async def _check_routes(app: ControllerApplication) -> list[Fact]:
    for attempt in range(_ROUTE_TRIES):
        await asyncio.sleep(_ROUTE_PAUSE if attempt else 0)
        reply = await app.znp.request(zdo.ExtRouteDisc(dst=_NOBODY, radius=1), check=False)
        if reply.status != Status.NWK_TABLE_FULL:
            return []
    return [Fact("routes-full", "The radio has no room for another route")]


def _check_mesh(mesh: Topology) -> Iterator[Fact]:
    others = mesh.nodes[1:]
    silent = [node for node in others if node.answer == "silent"]
    routers = [node for node in silent if node.role == "router"]
    # Sleeping devices are silent too, so that alone proves nothing while the radio has a child.
    is_deserted = len(routers) > 1 or (len(silent) > 1 and not mesh.links)
    if is_deserted and mesh.complete and not mesh.answering:
        text = f"None of the {len(silent)} devices that were asked answers"
        yield Fact("mesh-silent", text, tuple(map(describe_node, silent)))
        return
    if routers:
        text = f"Routers that do not answer: {len(routers)} of {len(routers) + len(mesh.answering)}"
        yield Fact("routers-silent", text, tuple(map(describe_node, routers)))
    weak = tuple(
        f"{describe_node(node)}: LQI {lqi} to 0x{parent.nwk:04X}"
        for _, node, parent, lqi in mesh.tree()
        if parent and lqi and lqi < _WEAK_LQI and node.answer != "silent"
    )
    if weak:
        text = f"Devices whose best path ends in a link with an LQI below {_WEAK_LQI}: {len(weak)}"
        yield Fact("weak-links", text, weak)
    if mesh.complete:
        yield from _check_missing(mesh)


def _check_missing(mesh: Topology) -> Iterator[Fact]:
    heard = {link.target for link in mesh.links} | {node.ieee for node in mesh.answering}
    missing = tuple(
        describe_node(node)
        for node in mesh.nodes[1:]
        if node.ieee not in heard and (node.role, node.answer) != ("router", "silent")
    )
    if missing:
        text = f"Known devices that are in no neighbour table: {len(missing)}"
        yield Fact("devices-missing", text, missing)
