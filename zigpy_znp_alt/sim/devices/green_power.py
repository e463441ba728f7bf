"""Green Power: a battery-free switch, and the proxy that passes its frames on."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from typing import Any

import zigpy.types as t
from zigpy.zcl.clusters.greenpower import GreenPowerProxy
from zigpy.zgp.crypto import encrypt_security_key

from zigpy_znp_alt.sim.devices.device import Device, SleepyDevice
from zigpy_znp_alt.sim.devices.encoding import NO_DEFAULT_RESPONSE, SPECIFIC, header
from zigpy_znp_alt.sim.mesh import Frame
from zigpy_znp_alt.sim.mesh.values import AWAKE, FIRST_BROADCAST, HOP_TIME

_ENDPOINT = 242
_PROFILE = 0xA1E0
_PROXY_BASIC = 0x0061
_TABLE_SIZE = 20
_DEFAULT_WINDOW = 180

_TOGGLE = 0x22
_COMMISSIONING = 0xE0
_DECOMMISSIONING = 0xE1
# Security level 2 (counter and MIC) with an individual key, as the five bits that frames carry.
_SECURITY = 2 | 4 << 2


@dataclass(frozen=True, slots=True)
class GreenPowerFrame:
    """A Green Power device's frame. `key` protects it, unless it is empty."""

    src_id: int
    counter: int
    command: int
    payload: bytes = field(repr=False)
    key: bytes = field(repr=False)


@dataclass(slots=True)
class _Pairing:
    key: bytes = field(repr=False)
    counter: int
    sink: int
    """A group id or, if not `grouped`, a short address."""
    grouped: bool


def _alias(src_id: int) -> int:
    low = src_id & 0xFFFF
    for alias in (low, low ^ src_id >> 16):
        if 0 < alias < FIRST_BROADCAST:
            return alias
    return low - 8 if low else 7


class Proxy:
    """Makes a router a Green Power proxy, on endpoint 242."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._table: dict[int, _Pairing] = {}
        self._open_until = 0.0
        self._unicast = False
        device.add_endpoint(_ENDPOINT, _PROXY_BASIC, _PROFILE)
        cluster = device.use(GreenPowerProxy, _ENDPOINT)
        cluster["gpp_max_table_entries"] = _TABLE_SIZE
        commands = GreenPowerProxy.ClientCommandDefs
        cluster.on(commands.proxy_commissioning_mode, self._commissioning_mode)
        cluster.on(commands.pairing, self._pair)

    def _commissioning_mode(self, fields: Any) -> None:
        window = _DEFAULT_WINDOW if fields.window is None else fields.window
        self._open_until = self._device.mesh.clock.now() + (window if fields.options.enter else 0)
        self._unicast = bool(fields.options.unicast)

    def _pair(self, fields: Any) -> None:
        src_id = int(fields.gpd_id)
        if fields.options.remove_gpd or not fields.options.add_sink:
            self._table.pop(src_id, None)
        elif src_id in self._table or len(self._table) < _TABLE_SIZE:
            grouped = fields.sink_group is not None
            sink = int(fields.sink_group if grouped else fields.sink_nwk_addr)
            counter = int(fields.frame_counter or 0)
            self._table[src_id] = _Pairing(bytes(fields.key or b""), counter, sink, grouped)

    def forward(self, frame: GreenPowerFrame, lqi: int) -> bool:
        """Pass a frame to the sink, if its device is paired or is being commissioned."""
        commands = GreenPowerProxy.ServerCommandDefs
        if frame.command == _COMMISSIONING:
            if self._device.mesh.clock.now() >= self._open_until:
                return False
            address: dict[str, Any] = {"dst": 0} if self._unicast else {"dst": AWAKE}
            self._tunnel(commands.commissioning_notification.id, 1 << 11, frame, lqi, address)
            return True
        pairing = self._table.get(frame.src_id)
        if pairing is None or pairing.key != frame.key or frame.counter <= pairing.counter:
            return False
        pairing.counter = frame.counter
        options = (1 << 5 if pairing.grouped else 1 << 3) | _SECURITY << 6 | 1 << 14
        address = {"group" if pairing.grouped else "dst": pairing.sink}
        self._tunnel(commands.notification.id, options, frame, lqi, address)
        return True

    def _tunnel(
        self, command: int, options: int, frame: GreenPowerFrame, lqi: int, address: dict[str, Any]
    ) -> None:
        device = self._device
        data = (
            header(SPECIFIC | NO_DEFAULT_RESPONSE, None, device.next_sequence(), command)
            + struct.pack("<HIIB", options, frame.src_id, frame.counter, frame.command)
            + t.LVBytes(frame.payload).serialize()
            + struct.pack("<HB", device.nwk, lqi & 0xC0 | 10 + lqi // 8)
        )
        flooded = address.get("dst", AWAKE) == AWAKE
        device.send(
            Frame(
                **address,
                src_ep=_ENDPOINT,
                dst_ep=_ENDPOINT,
                profile=_PROFILE,
                cluster=GreenPowerProxy.cluster_id,
                data=data,
                alias=_alias(frame.src_id) if flooded else None,
            )
        )

    def clear(self) -> None:
        """Forget every pairing."""
        self._table.clear()
        self._open_until = 0.0

    def dump(self) -> list[Any]:
        """The pairings, as JSON values."""
        return [[i, p.key.hex(), p.counter, p.sink, p.grouped] for i, p in self._table.items()]

    def load(self, rows: list[Any]) -> None:
        """Take back what `dump` gave."""
        for src_id, key, counter, sink, grouped in rows:
            pairing = _Pairing(bytes.fromhex(key), int(counter), t.uint16_t(sink), bool(grouped))
            self._table[int(src_id)] = pairing


class GreenPowerSwitch(SleepyDevice):
    """A switch that lives on the energy of a press. It never joins, and needs a proxy in range."""

    model = "Green Power switch"
    seeking = False

    def build(self) -> None:
        """Choose at random the id and the key that the factory would have set."""
        self.src_id = self.mesh.random.randrange(0x01000000, 0x02000000)
        self._key = self.mesh.random.randbytes(16)

    def commission(self) -> None:
        """Ask to be paired, which works while the proxies are in commissioning mode."""
        key, mic = encrypt_security_key(self.src_id, self._key)
        # An on/off switch with a rising sequence number, a protected key and a counter.
        payload = bytes([0x02, 0x81, _SECURITY | 0xE0]) + key + mic
        self._transmit(_COMMISSIONING, payload + struct.pack("<I", self.frame_counter + 1), b"")

    def decommission(self) -> None:
        """Ask to be forgotten."""
        self._transmit(_DECOMMISSIONING, b"", self._key)

    def press(self, command: int = _TOGGLE) -> None:
        """Send a Green Power command: Toggle, unless another is given."""
        self._transmit(command, b"", self._key)

    def _transmit(self, command: int, payload: bytes, key: bytes) -> None:
        self.count_frame()
        frame = GreenPowerFrame(self.src_id, self.frame_counter, command, payload, key)
        self.later(HOP_TIME, self._reach, frame)

    def _reach(self, frame: GreenPowerFrame) -> None:
        served = set()
        for node, _ in self.mesh.routers_near(self):
            # Proxies of one network would send the same frame, and only the first copy counts.
            if node.active_pan in served or not isinstance(node, Device):
                continue
            if node.on_green_power(frame, self.mesh.lqi(self, node)):
                served.add(node.active_pan)

    def dump_extra(self) -> Any:
        """Save the id and the key, by which proxies know the switch."""
        return [self.src_id, self._key.hex()]

    def load_extra(self, extra: Any) -> None:
        """Take back the id and key."""
        self.src_id = int(t.uint32_t(extra[0]))
        self._key = bytes(t.KeyData(bytes.fromhex(extra[1])).serialize())
