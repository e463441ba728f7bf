"""From zigpy's packet to the command that sends it.

Most fields of a packet are sent as they are given. These are the exceptions:

- If the radio refuses an IEEE address in `dst`, the short address that zigpy knows is tried.
- A `dst_ep` of None means every endpoint, and a `radius` of 0 means 30 hops.
- A message with the profile 0xFFFF can go from any endpoint.
- Groups and broadcasts ignore the option `ACK`. They refuse `APS_Encryption` and a source route.
- `FORCE_ROUTE_DISCOVERY` first seeks a route for 1.3 s, at most every 3 s for one device.
- The radio stores a `source_route` for later sends. If it fails, the next try takes an ordinary
  route. A message with one holds 239 bytes, less 2 for each relay.
- Z-Stack cannot send under another address. So `alias_src` raises the `NotImplementedError` on
  which zigpy falls back.
- `src`, `tsn` and `non_member_radius` are not used.

On some CC2530 builds, a message of about 110 to 230 bytes overflows the serial buffer.
"""

import functools
from dataclasses import dataclass
from typing import Any

import zigpy.types as t
from zigpy.zdo.types import ZDOCmd

from zigpy_znp_alt.errors import CannotSendError
from zigpy_znp_alt.mt import Request, StatusReply, af, zdo
from zigpy_znp_alt.mt.codec.framing import MAX_PAYLOAD
from zigpy_znp_alt.traffic.endpoints import WILDCARD_PROFILE

MAX_MESSAGE = 1024
"""The longest unicast. The radio holds it whole, and a CC2531 has some 3 kB of heap."""

MAX_BROADCAST = 82
"""What fits one radio frame; only unicasts are fragmented."""

DEFAULT_RADIUS = 30
FIRST_BROADCAST_ADDRESS = 0xFFF8

_SOURCE_ROUTE_OVERHEAD = 11
_UNICAST = (af.AddressMode.NWK, af.AddressMode.IEEE)
_MODES: dict[int, af.AddressMode] = {mode.value: mode for mode in af.AddressMode}


def is_zdo(packet: t.ZigbeePacket) -> bool:
    return packet.dst_ep == 0 and packet.profile_id == 0


def is_permit_join(packet: t.ZigbeePacket) -> bool:
    return (
        packet.cluster_id == ZDOCmd.Mgmt_Permit_Joining_req
        and is_zdo(packet)
        and len(packet.data.serialize()) >= 3
    )


@dataclass(slots=True)
class Outgoing:
    """A checked packet, in the firmware's terms. Retries may change its address and its route."""

    packet: t.ZigbeePacket
    mode: af.AddressMode
    address: int
    is_unicast: bool
    data: bytes
    options: af.TxOptions
    relays: tuple[int, ...]
    priority: int
    rediscover: bool
    """zigpy forces a route discovery when it repeats a request."""
    src_endpoint: int = 0

    @classmethod
    def of(cls, packet: t.ZigbeePacket, priority: int) -> "Outgoing":
        dst = packet.dst
        if dst is None or dst.address is None:
            raise CannotSendError("The packet has no destination")
        if getattr(packet, "alias_src", None) is not None:  # zigpy 2.3 has no aliases.
            raise CannotSendError("Z-Stack cannot send under another node's address (an alias)")

        mode = _MODES[dst.addr_mode]
        raw: Any = dst.address
        address = int.from_bytes(raw, "little") if mode is af.AddressMode.IEEE else int(raw)
        if mode is af.AddressMode.NWK and address >= FIRST_BROADCAST_ADDRESS:
            mode = af.AddressMode.BROADCAST
        options, rediscover = _options(packet.tx_options, packet.profile_id == WILDCARD_PROFILE)
        relays = tuple(packet.source_route or ())
        data = bytes(packet.data.serialize())
        unicast = mode in _UNICAST
        message = cls(packet, mode, address, unicast, data, options, relays, priority, rediscover)
        message._check()
        return message

    def _check(self) -> None:
        if self.is_unicast:
            limit, kind = MAX_MESSAGE, "A message"
            if self.relays:
                limit = MAX_PAYLOAD - _SOURCE_ROUTE_OVERHEAD - 2 * len(self.relays)
                kind = f"A message through {len(self.relays)} given relays"
        elif self.relays or af.TxOptions.ENCRYPT in self.options:
            raise CannotSendError(
                "A broadcast or group message has no source route and no link key"
            )
        elif self.mode is af.AddressMode.GROUP:
            limit, kind = MAX_BROADCAST - 1, "A group message"  # Its header is a byte longer.
        else:
            limit, kind = MAX_BROADCAST, "A broadcast"
        if len(self.data) > limit:
            raise CannotSendError(f"{kind} holds at most {limit} bytes, not {len(self.data)}")

    def readdress(self, nwk: int) -> None:
        self.mode, self.address = af.AddressMode.NWK, nwk

    def command(self, transaction: int) -> Request[StatusReply]:
        """The command that sends the message, or that reserves the buffer for a long one."""
        packet, data = self.packet, self.data
        if (
            not self.src_endpoint
            and self.mode is not af.AddressMode.IEEE
            and is_permit_join(packet)
        ):
            # Only this command also tells the trust centre.
            return zdo.MgmtPermitJoinReq(mode=self.mode, dst=self.address, duration=data[1])
        common: dict[str, Any] = {
            "dst": self.address,
            "dst_endpoint": 0xFF if packet.dst_ep is None else packet.dst_ep,
            "src_endpoint": self.src_endpoint,
            "cluster": packet.cluster_id,
            "transaction": transaction,
            "options": self.options,
            "radius": packet.radius or DEFAULT_RADIUS,
        }
        if self.relays:
            return af.DataRequestSrcRtg(**common, relays=self.relays, data=data)
        inline = len(data) <= af.MAX_INLINE_OUT
        if inline and self.mode is af.AddressMode.NWK:
            return af.DataRequest(**common, data=data)
        return af.DataRequestExt(
            **common, mode=self.mode, length=len(data), data=data if inline else b""
        )

    def __str__(self) -> str:
        if self.mode is af.AddressMode.IEEE:
            return str(t.EUI64(self.address.to_bytes(8, "little")))
        kind = "" if self.is_unicast else f"{self.mode.name.lower()} "
        return f"{kind}0x{self.address:04X}"


@functools.cache
def _options(asked: t.TransmitOptions, wildcard: bool) -> tuple[af.TxOptions, bool]:
    """The firmware's options, and whether to discover a route first."""
    options = af.TxOptions(
        af.TxOptions.ACK * (t.TransmitOptions.ACK in asked)
        + af.TxOptions.ENCRYPT * (t.TransmitOptions.APS_Encryption in asked)
        + af.TxOptions.WILDCARD_PROFILE * wildcard
    )
    return options, t.TransmitOptions.FORCE_ROUTE_DISCOVERY in asked
