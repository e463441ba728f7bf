"""Listening to the channels. Neither scan changes the stored network."""

import asyncio
import statistics
import struct

import zigpy.types as t
from zigpy.zdo.types import ZDOCmd

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import (
    DecodeError,
    FieldError,
    StatusError,
    UnsupportedError,
)
from zigpy_znp_alt.mt import Status, util, zdo
from zigpy_znp_alt.network import start_network
from zigpy_znp_alt.tasks import finish

# The firmware silently ignores a longer energy scan.
_MAX_ENERGY_EXPONENT = 5
_MAX_BEACON_EXPONENT = 14

_SUPERFRAME = 0.01536
_MARGIN = 10.0

# Status, scanned channels, transmissions, failures, count; a byte for each channel follows.
_NOTIFY = struct.Struct("<BIHHB")


def _scan_time(channels: t.Channels, exponent: int, most: int) -> float:
    """How long to wait for a scan, whose arguments this checks."""
    if not channels or int(channels) & ~int(t.Channels.ALL_CHANNELS):
        raise FieldError("channels must name at least one channel, all from 11 to 26")
    if exponent not in range(most + 1):
        raise FieldError(f"duration_exp must be from 0 to {most}, not {exponent}")
    return int(channels).bit_count() * ((1 << exponent) + 1) * _SUPERFRAME + _MARGIN


async def energy_scan(
    znp: Znp, channels: t.Channels, duration_exp: int, count: int
) -> dict[int, float]:
    """The mean energy (0 to 255) of each channel over `count` passes. The stack must run."""
    timeout = _scan_time(channels, duration_exp, _MAX_ENERGY_EXPONENT)
    if count < 1:
        raise FieldError(f"count must be at least 1, not {count}")
    await znp.request(zdo.MsgCbRegister(cluster=0xFFFF))
    request = zdo.MgmtNwkUpdateReq(dst=0, channels=channels, duration=duration_exp, count=1)
    passes = []
    for _ in range(count):
        with znp.expect(zdo.MsgCbIncoming, where=_is_own_scan, timeout=timeout) as notification:
            await znp.request(request)
            passes.append(_energies((await notification).data, request))
    return {c: statistics.fmean(one[c] for one in passes if c in one) for c in passes[0]}


def _is_own_scan(message: zdo.MsgCbIncoming) -> bool:
    return message.src == 0 and message.cluster == ZDOCmd.Mgmt_NWK_Update_rsp


def _energies(data: bytes, request: zdo.MgmtNwkUpdateReq) -> dict[int, int]:
    if data and data[0]:
        raise StatusError(f"The energy scan failed with status 0x{data[0]:02X}", request, data[0])
    try:
        mask = _NOTIFY.unpack_from(data)[1]
        scanned = [channel for channel in range(11, 27) if mask >> channel & 1]
        return dict(zip(scanned, data[_NOTIFY.size :], strict=True))
    except (struct.error, ValueError):
        raise DecodeError("The result of the energy scan is malformed") from None


async def beacon_scan(znp: Znp, channels: t.Channels, duration_exp: int) -> list[t.NetworkBeacon]:
    """A beacon for each router that is heard.

    Only a held stack can listen for them, so a running one is reset, and started again afterwards.
    """
    timeout = _scan_time(channels, duration_exp, _MAX_BEACON_EXPONENT)
    request = zdo.NwkDiscoveryReq(channels=channels, duration=duration_exp)
    if (await znp.request(util.GetDeviceInfo())).state != zdo.State.COORDINATOR:
        return await _listen(znp, request, timeout)

    async def resume() -> None:
        await znp.reset()  # An interrupted scan may still be running.
        await start_network(znp)

    await asyncio.sleep(znp.firmware.nv_save_delay)  # Let it store the latest joins.
    try:
        await znp.reset()
        return await _listen(znp, request, timeout)
    finally:
        await finish(resume())


async def _listen(znp: Znp, request: zdo.NwkDiscoveryReq, timeout: float) -> list[t.NetworkBeacon]:
    heard: dict[tuple[int, int, int], zdo.Beacon] = {}

    def collect(message: zdo.BeaconNotifyInd) -> None:
        heard.update({(b.channel, b.pan_id, b.src): b for b in message.beacons})

    with (
        znp.subscribe(zdo.BeaconNotifyInd, collect),
        znp.expect(zdo.NwkDiscoveryCnf, timeout=timeout) as done,
    ):
        try:
            await znp.request(request)
        except StatusError as error:
            if error.status != Status.NWK_INVALID_REQUEST:
                raise
            raise UnsupportedError(
                f"{znp.firmware.name} does not scan for networks while it is on one"
            ) from None
        await done
    return [_to_zigpy(beacon) for beacon in heard.values()]


def _to_zigpy(beacon: zdo.Beacon) -> t.NetworkBeacon:
    return t.NetworkBeacon(
        pan_id=t.PanId(beacon.pan_id),
        extended_pan_id=t.ExtendedPanId(beacon.extended_pan_id),
        channel=t.uint8_t(beacon.channel),
        permit_joining=beacon.permit_joining,
        stack_profile=t.uint8_t(beacon.stack_profile),
        nwk_update_id=t.uint8_t(beacon.update_id),
        lqi=t.uint8_t(beacon.lqi),
        src=t.NWK(beacon.src),
        depth=t.uint8_t(beacon.depth),
        router_capacity=beacon.router_capacity,
        device_capacity=beacon.device_capacity,
        protocol_version=t.uint8_t(beacon.protocol_version),
    )
