"""Reads a radio's state and addresses through the Simple API, or through ZDO if it has none."""

from dataclasses import dataclass

import zigpy.types as t

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.mt import sapi, system, zdo
from zigpy_znp_alt.mt.sapi import DeviceInfo

ON_NETWORK = (zdo.State.COORDINATOR, zdo.State.ROUTER, zdo.State.END_DEVICE)


@dataclass(frozen=True, kw_only=True)
class NodeInfo:
    """What a radio says of itself now. Off a network, only `state` and `ieee` mean anything."""

    state: zdo.State
    """The role that it runs in, or how far it has got with starting."""
    ieee: t.EUI64
    """Its permanent address, by which other nodes can `find` it or `bind` to it."""
    nwk: int
    """Its short address, which other nodes give as `to`. That of a coordinator is 0."""
    parent: int
    """The short address of the node through which it has joined."""
    parent_ieee: t.EUI64
    """The permanent address of that node."""
    channel: int
    """The channel that its network is on, from 11 to 26."""
    pan_id: int
    """The 16-bit identifier of its network."""
    extended_pan_id: t.ExtendedPanId
    """The 64-bit identifier of its network."""


async def _value(znp: Znp, parameter: DeviceInfo) -> bytes:
    return (await znp.request(sapi.GetDeviceInfo(parameter=parameter))).value


async def _number(znp: Znp, parameter: DeviceInfo, size: int) -> int:
    return int.from_bytes((await _value(znp, parameter))[:size], "little")


async def read_state(znp: Znp) -> zdo.State:
    if znp.firmware.has_simple_api:
        return zdo.State(await _number(znp, DeviceInfo.STATE, 1))
    return (await znp.request(zdo.ExtNwkInfo())).state


async def read_info(znp: Znp) -> NodeInfo:
    if not znp.firmware.has_simple_api:
        live = await znp.request(zdo.ExtNwkInfo())
        return NodeInfo(ieee=(await znp.request(system.GetExtAddr())).ieee, **vars(live))
    return NodeInfo(
        state=await read_state(znp),
        ieee=t.EUI64(await _value(znp, DeviceInfo.IEEE)),
        nwk=await _number(znp, DeviceInfo.NWK, 2),
        parent=await _number(znp, DeviceInfo.PARENT_NWK, 2),
        parent_ieee=t.EUI64(await _value(znp, DeviceInfo.PARENT_IEEE)),
        channel=await _number(znp, DeviceInfo.CHANNEL, 1),
        pan_id=await _number(znp, DeviceInfo.PAN_ID, 2),
        extended_pan_id=t.ExtendedPanId(await _value(znp, DeviceInfo.EXTENDED_PAN_ID)),
    )
