"""Touchlink as an initiator: find lights that are close by, make one blink, or reset it."""

import asyncio
import contextlib
import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import zigpy.types as t
from zigpy.zcl import foundation
from zigpy.zcl.clusters import lightlink
from zigpy.zcl.clusters.lightlink import LightLink

from zigpy_znp_alt.errors import DeliveryError, FieldError
from zigpy_znp_alt.mt import af
from zigpy_znp_alt.traffic.interpan import InterPan, check_channel

# Lights prefer the first four.
CHANNELS = (11, 15, 20, 25, 12, 13, 14, 16, 17, 18, 19, 21, 22, 23, 24, 26)

_REQUESTS = LightLink.ServerCommandDefs
_RESPONSE = LightLink.ClientCommandDefs.scan_rsp

# A command of the cluster, from its client, that wants no default response.
_FRAME_CONTROL = 0x11

_LISTEN_TIME = 0.25
# A light without a network hops between channels, so the first one is asked several times.
_FIRST_CHANNEL_SCANS = 5
_RESTART_TIME = 1.5
_LONGEST_IDENTIFY = 0xFFFE


@dataclass(frozen=True, kw_only=True)
class TouchlinkTarget:
    """A device that answered a scan."""

    ieee: t.EUI64
    """The address to give to `identify` or `factory_reset`."""
    channel: int
    """The channel on which it answered."""
    lqi: int
    """How well its answer was heard, from 0 to 255. The nearest device is usually heard best."""
    factory_new: bool
    """Whether it has no network, in which case the PAN ids and the address mean nothing."""
    pan_id: int
    """The 16-bit identifier of the network that it belongs to."""
    extended_pan_id: t.EUI64
    """The 64-bit identifier of that network."""
    nwk: int
    """Its short address in that network."""


class Touchlink:
    """Touchlink on a radio that is in inter-PAN mode. Devices answer only from very close by."""

    def __init__(self, radio: InterPan) -> None:
        self._radio = radio
        self._sequence = 0
        self._transaction = 0

    async def scan(
        self,
        channels: Iterable[int] = CHANNELS,
        *,
        progress: Callable[[str, int, int], None] | None = None,
    ) -> list[TouchlinkTarget]:
        """The devices that answer, the nearest first."""
        channels = _checked(channels)
        heard: list[TouchlinkTarget] = []
        for done, channel in enumerate(channels, 1):
            heard += await self._scan_channel(channel)
            if progress:
                progress("scanning", done, len(channels))
        # So close by, a device is also heard on the channels beside its own.
        best = {target.ieee: target for target in sorted(heard, key=lambda target: target.lqi)}
        return sorted(best.values(), key=lambda target: -target.lqi)

    async def identify(
        self, ieee: t.EUI64, seconds: int = 5, channels: Iterable[int] = CHANNELS
    ) -> TouchlinkTarget:
        """Find a device and make it blink. `DeliveryError` means that it was not found."""
        if seconds not in range(_LONGEST_IDENTIFY + 1):
            raise FieldError(f"seconds must be from 0 to {_LONGEST_IDENTIFY}, not {seconds!r}")
        target = await self._find(ieee, channels)
        await self._send(ieee, _REQUESTS.identify, identify_duration=seconds)
        await asyncio.sleep(_LISTEN_TIME)  # The frame must leave before the channel changes.
        return target

    async def factory_reset(self, ieee: t.EUI64, channels: Iterable[int] = CHANNELS) -> bool:
        """Find a device and make it forget its network.

        Returns whether it afterwards said that it has none; one that is slow to restart does not.
        """
        target = await self._find(ieee, channels)
        await self._send(ieee, _REQUESTS.reset_to_factory_new)
        await asyncio.sleep(_RESTART_TIME)
        try:
            return (await self._find(ieee, (*CHANNELS[:4], target.channel))).factory_new
        except DeliveryError:
            return False

    async def _find(self, ieee: t.EUI64, channels: Iterable[int]) -> TouchlinkTarget:
        """Stay on the device's channel: it obeys only within 8 s of the scan that it answered."""
        for channel in _checked(channels):
            for target in await self._scan_channel(channel):
                if target.ieee == ieee:
                    return target
        raise DeliveryError(
            f"{ieee} does not answer Touchlink. Bring it within 10 cm of the radio, and switch it"
            " off and on just before"
        )

    async def _scan_channel(self, channel: int) -> list[TouchlinkTarget]:
        await self._radio.set_channel(channel)
        self._transaction = 1 + secrets.randbelow(0xFFFFFFFF)
        heard = []
        async with self._radio.listen() as messages:
            for _ in range(_FIRST_CHANNEL_SCANS if channel == CHANNELS[0] else 1):
                await self._send(None, _REQUESTS.scan, **_INITIATOR)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_LISTEN_TIME):
                        async for message in messages:
                            heard.append(self._parse(message, channel))
        return [target for target in heard if target]

    async def _send(self, dst: t.EUI64 | None, command: Any, **fields: Any) -> None:
        self._sequence = (self._sequence + 1) % 256
        body = command.schema(inter_pan_transaction_id=self._transaction, **fields).serialize()
        header = bytes([_FRAME_CONTROL, self._sequence, command.id])
        await self._radio.send(dst, LightLink.cluster_id, header + body)

    def _parse(self, message: af.IncomingMsgExt, channel: int) -> TouchlinkTarget | None:
        if (message.cluster, message.mode) != (LightLink.cluster_id, af.AddressMode.IEEE):
            return None
        schema: Any = _RESPONSE.schema
        try:
            header, body = foundation.ZCLHeader.deserialize(message.data)
            answer, _ = schema.deserialize(body)
        except ValueError:
            return None
        if (header.command_id, answer.inter_pan_transaction_id) != (
            _RESPONSE.id,
            self._transaction,
        ):
            return None
        return TouchlinkTarget(
            ieee=t.EUI64(message.src.to_bytes(8, "little")),
            channel=channel,
            lqi=message.lqi,
            factory_new=bool(answer.touchlink_info.factory_new),
            pan_id=int(answer.pan_id),
            extended_pan_id=answer.epid,
            nwk=int(answer.nwk_addr),
        )


# A coordinator that always listens; it starts links and can assign addresses.
_INITIATOR = {
    "zigbee_information": lightlink.ZigbeeInformation.deserialize(b"\x04")[0],
    "touchlink_information": lightlink.ScanRequestInformation.deserialize(b"\x12")[0],
}


def _checked(channels: Iterable[int]) -> list[int]:
    unique = list(dict.fromkeys(channels))
    for channel in unique:
        check_channel(channel)
    return unique
