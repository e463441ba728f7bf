"""Talking to devices outside the network, on any channel."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

import zigpy.profiles.zll
import zigpy.types as t

from zigpy_znp_alt.client import Listener, Znp
from zigpy_znp_alt.errors import FieldError, StatusError, ZnpError
from zigpy_znp_alt.mt import Status, af
from zigpy_znp_alt.tasks import finish
from zigpy_znp_alt.traffic.receiver import INTER_PAN_ENDPOINT

PROFILE = zigpy.profiles.zll.PROFILE_ID

_ANY_PAN = _BROADCAST = 0xFFFF

# The radio puts off a change of channel while it is transmitting.
_DEFERRED = (Status.APS_NOT_ALLOWED, Status.FAILURE, Status.MEM_ERROR)
_TRIES, _PAUSE = 20, 0.1

# How long the stack needs after its return before it sends reliably.
_SETTLE_TIME = 3.0


def check_channel(channel: int) -> None:
    if channel not in range(11, 27):
        raise FieldError(f"channel must be from 11 to 26, not {channel!r}")


class InterPan:
    """The radio while it is away from its network, which meanwhile is not served."""

    def __init__(self, znp: Znp, endpoint: int) -> None:
        self._znp = znp
        self._endpoint = endpoint

    async def set_channel(self, channel: int) -> None:
        check_channel(channel)
        await self._control(af.InterPanCtl(action=af.InterPanAction.SET_CHANNEL, channel=channel))

    async def send(self, dst: t.EUI64 | None, cluster: int, data: bytes) -> None:
        """Send to one device, or with None to all on the channel. Nothing confirms its arrival."""
        await self._znp.request(
            af.DataRequestExt(
                mode=af.AddressMode.NWK if dst is None else af.AddressMode.IEEE,
                dst=_BROADCAST if dst is None else int.from_bytes(bytes(dst), "little"),
                dst_endpoint=INTER_PAN_ENDPOINT,
                dst_pan_id=_ANY_PAN,
                src_endpoint=self._endpoint,
                cluster=cluster,
                transaction=0,
                length=len(data),
                data=data,
            )
        )

    def listen(self) -> Listener[af.IncomingMsgExt]:
        """The inter-PAN frames that arrive from now on."""
        return self._znp.listen(
            af.IncomingMsgExt, where=lambda message: message.src_endpoint == INTER_PAN_ENDPOINT
        )

    async def _control(self, command: af.InterPanCtl) -> None:
        for _ in range(_TRIES - 1):
            try:
                await self._znp.request(command)
            except StatusError as error:
                if error.status not in _DEFERRED:
                    raise
                await asyncio.sleep(_PAUSE)
            else:
                return
        await self._znp.request(command)


@contextlib.asynccontextmanager
async def inter_pan(
    znp: Znp, endpoint: int, channel: int, on_stranded: Callable[[], object]
) -> AsyncIterator[InterPan]:
    """Leave for `channel` and always return. If the radio will not, `on_stranded` must reset it."""
    check_channel(channel)
    away = InterPan(znp, endpoint)

    async def come_back() -> None:
        try:
            await away._control(af.InterPanCtl(action=af.InterPanAction.RETURN))
        except ZnpError:
            on_stranded()
        else:
            await asyncio.sleep(_SETTLE_TIME)

    await znp.request(af.InterPanCtl(action=af.InterPanAction.REGISTER, endpoint=endpoint))
    try:
        await away.set_channel(channel)
        yield away
    finally:
        await finish(come_back())
