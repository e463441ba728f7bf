"""Replacing the network key without pairing anything again."""

import asyncio
from collections.abc import Iterable

import zigpy.types as t

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import FieldError, RadioTimeoutError, StatusError
from zigpy_znp_alt.mt import Request, Status, StatusReply, zdo
from zigpy_znp_alt.network import read_network
from zigpy_znp_alt.nv.access import Nv
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.nv.records import KeyDescriptor
from zigpy_znp_alt.tasks import finish

_EVERYONE = int(t.BroadcastAddress.ALL_DEVICES)

# Broadcasts are not acknowledged, so each goes out more than once.
_REPEATS, _REPEAT_PAUSE = 3, 1.0

# How long a parent holds a message for a sleeping child.
_HOLD_TIME = 8.0

_BUSY = (Status.MEM_ERROR, Status.BUFFER_FULL, Status.MAC_TRANSACTION_OVERFLOW)
_TRIES, _PAUSE = 30, 0.5


async def rotate_network_key(znp: Znp, key: bytes, sleepers: Iterable[int] = ()) -> None:
    """Hand out `key`, and then switch the running network to it.

    `sleepers` are the short addresses of devices that may sleep through a broadcast, and so get a
    copy of their own. Until the switch, a failure leaves the network on its old key.
    """
    if len(key) != 16 or len(set(key)) == 1:
        raise FieldError("key must be 16 random bytes")
    current = (await read_network(znp)).network_info.network_key
    if key == bytes(current.key):
        raise FieldError("key is the network's key already")
    sequence = (current.seq + 1) % 256

    await _broadcast(znp, zdo.ExtUpdateNwkKey(dst=_EVERYONE, sequence=sequence, key=key))
    for nwk in sleepers:
        await _send(znp, zdo.ExtUpdateNwkKey(dst=nwk, sequence=sequence, key=key))
        await asyncio.sleep(_PAUSE)
    await asyncio.sleep(_HOLD_TIME)
    await finish(_switch(znp, KeyDescriptor(sequence=sequence, key=key)))


async def _send(znp: Znp, command: Request[StatusReply]) -> Status:
    for _ in range(_TRIES):
        if (status := (await znp.request(command, check=False)).status) not in _BUSY:
            break
        await asyncio.sleep(_PAUSE)
    return status


async def _broadcast(znp: Znp, command: Request[StatusReply]) -> None:
    for _ in range(_REPEATS):
        if status := await _send(znp, command):
            message = f"The key was not changed: {command.NAME} failed with {status.name}"
            raise StatusError(message, command, status)
        await asyncio.sleep(_REPEAT_PAUSE)


async def _switch(znp: Znp, new: KeyDescriptor) -> None:
    command = zdo.ExtSwitchNwkKey(dst=_EVERYONE, sequence=new.sequence)
    if status := await _send(znp, command):
        raise StatusError(
            f"The key was not changed: the switch failed with {status.name}", command, status
        )

    # The coordinator follows its own order only after a while. A device that missed the order
    # switches when it first hears the new key in use.
    for _ in range(_TRIES):
        await asyncio.sleep(_PAUSE)
        if bytes((await read_network(znp)).network_info.network_key.key) == new.key:
            break
    else:
        raise RadioTimeoutError("The devices were told to switch keys, but the radio has not")

    # zigbee-herdsman resumes a radio only if all its copies of the key agree.
    await asyncio.sleep(_HOLD_TIME)
    nv = Nv(znp)
    await nv.write(Item.PRECFGKEY, new.key)
    await nv.write(Item.NWK_ALTERN_KEY_INFO, new.encode())
