"""From the radio's callbacks to zigpy's packets, in the same call that read their bytes.

An incoming message of more than 220 bytes has to be fetched from the radio. Only the newest can be
freed safely, so the others stay in its memory for 15 s.

A steady stream of such messages can fill the radio's memory, and some are then lost. A message of
240 bytes never reached the host of an emulated CC2652. A community build for the CC2530 falls
silent when it receives more than 103 bytes (195 on Home 1.2 20211115), and is then reset.

The firmware reports less than zigpy has room for. A packet has no `rssi`, and a ZDO packet has no
`lqi` either. Its profile is that of the receiving endpoint, and any broadcast appears to be for
0xFFFC. The firmware answers ZDO requests itself, and passes on only responses and announcements.
"""

import asyncio
import collections
import contextlib
import functools
import logging
from collections.abc import Callable
from typing import Any

import zigpy.profiles.zgp
import zigpy.profiles.zha
import zigpy.profiles.zll
import zigpy.state
import zigpy.types as t
from zigpy.zdo.types import ZDOCmd

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import DecodeError, ZnpError
from zigpy_znp_alt.logs import Warnings
from zigpy_znp_alt.mt import af, zdo
from zigpy_znp_alt.traffic.endpoints import GREEN_POWER_CLUSTER, GREEN_POWER_ENDPOINT, Endpoints

_LOGGER = logging.getLogger(__name__)

INTER_PAN_ENDPOINT = 0xFE

_HOME_AUTOMATION = zigpy.profiles.zha.PROFILE_ID
_RETRIEVE_SIZE, _RETRIEVE_HEADER = 240, 2
_MAX_LONG_MESSAGES = 32


@functools.lru_cache(maxsize=2048)
def _address(value: int, mode: t.AddrMode = t.AddrMode.NWK) -> t.AddrModeAddress:
    """Building one costs more than decoding a whole frame, so packets share them."""
    number: Any = value
    return t.AddrModeAddress(addr_mode=mode, address=number)


_COORDINATOR = _address(0x0000)
# The firmware does not say which broadcast address a message was for.
_BROADCAST = _address(t.BroadcastAddress.ALL_ROUTERS_AND_COORDINATOR, t.AddrMode.Broadcast)

# zigpy annotates these with its own integer types, but only ever uses them as plain numbers.
_packet: Callable[..., t.ZigbeePacket] = t.ZigbeePacket


class Receiver:
    def __init__(
        self,
        znp: Znp,
        endpoints: Endpoints,
        deliver: Callable[[t.ZigbeePacket], object],
        counters: zigpy.state.CounterGroups,
        out_of_reach: set[int],
    ) -> None:
        self.permit_sequences: dict[int, int] = {}
        """By router, the sequence number that zigpy awaits its permit-join response under."""
        self._znp = znp
        self._profiles = endpoints.profiles
        self._deliver = deliver
        self._traffic = counters["traffic"]
        self._received = self._traffic["rx"]
        self._out_of_reach = out_of_reach
        self._warn = Warnings(_LOGGER)
        self._last_copy: tuple[object, int] | None = None
        self._long_messages = collections.deque[af.IncomingMsgExt](maxlen=_MAX_LONG_MESSAGES)
        self._retriever: asyncio.Task[None] | None = None
        znp.subscribe(af.IncomingMsg, self._on_message)
        znp.subscribe(af.IncomingMsgExt, self._on_extended)
        znp.subscribe(zdo.MsgCbIncoming, self._on_zdo)

    def _on_message(self, message: af.IncomingMsg) -> None:
        self._out_of_reach.discard(message.src)
        self._pass_on(message, _address(message.src), message.data)

    def _pass_on(
        self, message: af.IncomingMsg | af.IncomingMsgExt, src: t.AddrModeAddress, data: bytes
    ) -> None:
        # A frame does not say its profile; the firmware has matched it against the endpoint's.
        endpoint = message.dst_endpoint
        profile = self._profiles.get(endpoint, _HOME_AUTOMATION)
        if message.src_endpoint == GREEN_POWER_ENDPOINT and message.cluster == GREEN_POWER_CLUSTER:
            # Community builds hand groups that they have no slot for to endpoint 1.
            endpoint, profile = GREEN_POWER_ENDPOINT, zigpy.profiles.zgp.PROFILE_ID

        dst = _COORDINATOR
        if message.group or message.was_broadcast:
            dst = _address(message.group, t.AddrMode.Group) if message.group else _BROADCAST
            # A frame for every endpoint comes once for each, and zigpy would act on each.
            family = _HOME_AUTOMATION if profile == zigpy.profiles.zll.PROFILE_ID else profile
            copy = (message.src, message.src_endpoint, message.timestamp, family, dst, data)
            previous, self._last_copy = self._last_copy, (copy, endpoint)
            if previous and previous[0] == copy and previous[1] != endpoint:
                return

        self._hand_over(
            _packet(
                src=src,
                src_ep=message.src_endpoint,
                dst=dst,
                dst_ep=endpoint,
                tsn=message.sequence,
                profile_id=profile,
                cluster_id=message.cluster,
                data=t.SerializableBytes(data),
                radius=message.radius or 0,
                lqi=message.lqi,
            )
        )

    def _hand_over(self, packet: t.ZigbeePacket) -> None:
        self._received.increment()
        try:
            self._deliver(packet)
        except Exception as error:
            # zigpy raises on some payloads, such as an empty one. Its text may quote them.
            self._traffic["rx_rejected"].increment()
            template = "zigpy could not handle a message of cluster 0x%04X from %s (%s)"
            source = packet.src and packet.src.address
            self._warn(template, packet.cluster_id, source, type(error).__name__)

    def _on_zdo(self, message: zdo.MsgCbIncoming) -> None:
        self._out_of_reach.discard(message.src)
        sequence = message.sequence
        if message.cluster == ZDOCmd.Mgmt_Permit_Joining_req:
            return  # The firmware answers it, and zigpy would do so again.
        if message.cluster == ZDOCmd.Mgmt_Permit_Joining_rsp:
            if message.src == 0 and 0 not in self.permit_sequences:
                return  # The radio's answer to itself.
            # The firmware chose the request's number, and does not tell it.
            sequence = self.permit_sequences.pop(message.src, sequence)
        self._hand_over(
            _packet(
                src=_address(message.src),
                src_ep=0,
                dst=_BROADCAST if message.was_broadcast else _COORDINATOR,
                dst_ep=0,
                tsn=sequence,
                profile_id=0,
                cluster_id=message.cluster,
                data=t.SerializableBytes(bytes([sequence]) + message.data),
            )
        )

    def _on_extended(self, message: af.IncomingMsgExt) -> None:
        if message.src_endpoint == INTER_PAN_ENDPOINT:
            return
        if len(message.data) == message.length:
            self._pass_on(message, _source(message), message.data)
            return
        self._long_messages.append(message)
        self._retriever = self._retriever or asyncio.create_task(self._retrieve_all())

    async def _retrieve_all(self) -> None:
        try:
            while self._long_messages:
                message = self._long_messages.popleft()
                try:
                    await self._retrieve(message)
                except ZnpError as error:
                    self._traffic["rx_rejected"].increment()
                    self._warn("A long message was lost: %s", error)
        finally:
            self._retriever = None

    async def _retrieve(self, message: af.IncomingMsgExt) -> None:
        data = b""
        size = min(_RETRIEVE_SIZE, self._znp.firmware.max_reply_size - _RETRIEVE_HEADER)
        for index in range(0, message.length, size):
            length = min(size, message.length - index)
            part = af.DataRetrieve(timestamp=message.timestamp, index=index, length=length)
            data += (await self._znp.request(part, priority=t.PacketPriority.HIGH)).data
            if len(data) != index + length:
                raise DecodeError("the radio returned less of it than it had announced")
        self._pass_on(message, _source(message), data)
        # Freeing any long message but the newest corrupts the firmware's list. Others expire.
        if not self._long_messages:
            with contextlib.suppress(ZnpError):
                free = af.DataRetrieve(timestamp=message.timestamp, index=0, length=0)
                await self._znp.request(free, priority=t.PacketPriority.CRITICAL + 1)

    async def close(self) -> None:
        if task := self._retriever:
            task.cancel()
            await asyncio.wait([task])


def _source(message: af.IncomingMsgExt) -> t.AddrModeAddress:
    if message.mode == af.AddressMode.IEEE:
        ieee = t.EUI64(message.src.to_bytes(8, "little"))
        return t.AddrModeAddress(addr_mode=t.AddrMode.IEEE, address=ieee)
    return _address(message.src & 0xFFFF)  # The other six bytes are junk.
