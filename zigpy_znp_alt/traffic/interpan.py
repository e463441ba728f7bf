"""Talking to devices outside the network, on any channel.

The firmware reports success for two ways back that leave the network dead. A CC2652 that is told to
return while it transmits stays on the other channel. A CC253x that is set to its network's channel
like any other keeps the network paused, and then ignores the command to return. So the only way to
that channel is to wait on a quiet one until all has been sent, and to return from there.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

import zigpy.profiles.zll
import zigpy.types as t

from zigpy_znp_alt.client import Listener, Znp
from zigpy_znp_alt.errors import (
    CannotSendError,
    FieldError,
    RadioResetError,
    StatusError,
    UnsupportedError,
    ZnpError,
)
from zigpy_znp_alt.mt import Status, af, zdo
from zigpy_znp_alt.tasks import finish
from zigpy_znp_alt.traffic.receiver import INTER_PAN_ENDPOINT

PROFILE = zigpy.profiles.zll.PROFILE_ID

_ANY_PAN = _BROADCAST = 0xFFFF

# The radio puts off a change of channel while it is transmitting.
_DEFERRED = (Status.APS_NOT_ALLOWED, Status.FAILURE, Status.MEM_ERROR)
_TRIES, _PAUSE = 20, 0.1

# Networks and Touchlink prefer other channels than these.
_QUIET_CHANNELS = (12, 13)
# A broadcast that the radio has heard is passed on after a random delay of less than this.
_DRAIN_TIME = 0.15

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
        self._boots = znp.counters["resets"]
        self._over = False
        self._home: int | None = None
        """The network's channel, while the radio may be on another."""

    async def set_channel(self, channel: int) -> None:
        check_channel(channel)
        self._check_away()
        home = self._home or (await self._znp.request(zdo.ExtNwkInfo())).channel
        if channel == home:
            await self._go_home()
        else:
            self._home = home
            await _control(self._znp, af.InterPanAction.SET_CHANNEL, channel=channel)

    async def send(self, dst: t.EUI64 | None, cluster: int, data: bytes) -> None:
        """Send to one device, or with None to all on the channel. Nothing confirms its arrival."""
        self._check_away()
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

    async def _go_home(self) -> None:
        if self._home is not None:
            quiet = next(one for one in _QUIET_CHANNELS if one != self._home)
            await _control(self._znp, af.InterPanAction.SET_CHANNEL, channel=quiet)
            await asyncio.sleep(_DRAIN_TIME)
        await return_to_network(self._znp)
        self._home = None

    @property
    def _has_rebooted(self) -> bool:
        return self._znp.counters["resets"] != self._boots

    def _check_away(self) -> None:
        if self._over:
            raise CannotSendError("The radio is back on its network; enter inter_pan again")
        if self._has_rebooted:
            raise RadioResetError("The radio rebooted, which ended its inter-PAN mode")


async def _control(znp: Znp, action: af.InterPanAction, *, channel: int | None = None) -> None:
    command = af.InterPanCtl(action=action, channel=channel)
    for _ in range(_TRIES - 1):
        try:
            await znp.request(command)
        except StatusError as error:
            if error.status not in _DEFERRED:
                raise
            await asyncio.sleep(_PAUSE)
        else:
            return
    await znp.request(command)


async def return_to_network(znp: Znp) -> None:
    """Tune a silent radio to its network's channel. It does nothing to one that is there."""
    with contextlib.suppress(UnsupportedError):  # Then it cannot have left.
        await _control(znp, af.InterPanAction.RETURN)


@contextlib.asynccontextmanager
async def inter_pan(
    znp: Znp,
    endpoint: int,
    channel: int,
    on_stranded: Callable[[], object],
    *,
    settle_time: float = _SETTLE_TIME,
) -> AsyncIterator[InterPan]:
    """Leave for `channel` and always return. If the radio will not, `on_stranded` must reset it."""
    check_channel(channel)
    away = InterPan(znp, endpoint)

    async def come_back() -> None:
        away._over = True
        if away._has_rebooted:
            return
        try:
            await away._go_home()
        except ZnpError:
            if znp.connected:  # A new connection brings the radio back by itself.
                on_stranded()
        else:
            await asyncio.sleep(settle_time)

    try:
        # Some builds crash on any inter-PAN command, so even this first one needs the clean-up.
        await znp.request(af.InterPanCtl(action=af.InterPanAction.REGISTER, endpoint=endpoint))
        await away.set_channel(channel)
        yield away
    finally:
        await finish(come_back())
