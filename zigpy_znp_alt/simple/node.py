"""What nodes have in common: the start-up procedures, and staying on the network."""

import abc
import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any, Self

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import (
    DeliveryError,
    FieldError,
    FormationError,
    LinkLostError,
    NoNetworkError,
    RadioTimeoutError,
    ZnpError,
)
from zigpy_znp_alt.mt import Request, Status, af, app_cnf, sapi, system, util, zdo
from zigpy_znp_alt.mt.znp import LogicalType
from zigpy_znp_alt.nv.config import read_setting
from zigpy_znp_alt.nv.items import StartupOption
from zigpy_znp_alt.simple import checks, configuration, starting
from zigpy_znp_alt.simple.info import ON_NETWORK, NodeInfo, read_info
from zigpy_znp_alt.simple.transaction_ids import TransactionIds

_LOGGER = logging.getLogger(__name__)

START_TIMEOUT = 60.0
"""Seconds to wait for a network. An erased stick has been seen to need 76 for its first one."""
SEND_TIMEOUT = 30.0

_ENDPOINTS = range(1, 241)
_LONGEST_REGISTRATION = 0x49
_ALL_ROUTERS = 0xFFFC
_FOR_EVER = 255
_CHANNEL_TIME = 8.0
_FIRST_PAUSE = 5.0
_LONGEST_PAUSE = 300.0

Step = Callable[[], Awaitable[None]]
Endpoint = sapi.AppRegisterRequest | af.Register
Confirm = sapi.SendDataConfirm | af.DataConfirm


class Node(abc.ABC):
    """A radio in any role. Once started, it comes back by itself after a reboot or a lost parent.

    Use it in `async with`, or call `close`.
    """

    def __init__(self, znp: Znp, endpoints: Sequence[Endpoint], start: Request[Any]) -> None:
        numbers = checks.each_within("the endpoints", (e.endpoint for e in endpoints), _ENDPOINTS)
        if not numbers or len(numbers) < len(endpoints):
            raise FieldError("A node needs at least one endpoint, and each with its own number")
        if any(len(each.encode()) > _LONGEST_REGISTRATION for each in endpoints):
            raise FieldError("An endpoint has room for 32 inputs and outputs in all")
        self.znp = znp
        """The connection that the node was made with, for commands that it has no method for."""
        self._endpoints = endpoints
        self._start_command = start
        self._transaction_ids = TransactionIds(znp.firmware.send_buffers)
        self._procedure = asyncio.Lock()
        self._on_network = asyncio.Event()
        self._secured = True
        self._watches = contextlib.ExitStack()
        self._task: asyncio.Task[None] | None = None
        self._resetting = False

    @abc.abstractmethod
    def _permit(self, dst: int, seconds: int) -> Request[Any]: ...

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Stop looking after the radio, which stays on its network. The `Znp` stays open."""
        self._watches.close()
        self._on_network.clear()
        if task := self._task:
            self._cancel_recovery()
            await asyncio.wait([task])

    @property
    def on_network(self) -> bool:
        """Whether it can send now. It is false before a start, and while the node recovers."""
        return self._on_network.is_set() and self.znp.connected

    @property
    def max_data_size(self) -> int:
        """The most bytes in one message.

        That is 84 on a CC2480, and 81 on a CC2530-ZNP, or 99 without security. With later firmware
        it is 105 on a CC2530 or CC2531, and 127 on other chips.
        """
        return self.znp.firmware.max_data_size(secured=self._secured)

    async def info(self) -> NodeInfo:
        """Ask the radio for its present state, its addresses and its network."""
        return await read_info(self.znp)

    async def configure(self, **settings: Any) -> None:
        """Store configuration items by name, as in `poll_rate=500`, for the next start."""
        await configuration.write(self.znp, await configuration.check(self.znp, settings))

    async def start_new(
        self,
        role: LogicalType,
        *,
        channels: Iterable[int] = configuration.CHANNELS,
        pan_id: int | None = None,
        key: bytes | None = None,
        force: bool = False,
        timeout: float = START_TIMEOUT,
        **settings: Any,
    ) -> NodeInfo:
        """Form a new network as its coordinator, or join an open one in another role.

        By default any of the `channels` 11 to 26 and any `pan_id` will do. The two old
        specifications advise a PAN id of at most 0x3FFF. Z-Stack 3.x.0 forms nothing while any of
        its channels is busy, so after half of `timeout` they are tried one by one.

        All nodes need the same `key` of 16 bytes. Without one the coordinator draws a key, and
        sends it to those that join. The two old firmwares default to no encryption. This switches
        it on, unless it is given `security_mode=False`, which a CC2530-ZNP built without `SECURE=1`
        needs.

        `force` gives up a network that the radio holds. Other keywords are as for `configure`, and
        all are checked before the first write.
        """
        async with self._procedure:
            values = await configuration.for_new_network(
                self.znp, role, channels, pan_id, key, settings
            )
            await self._stop(force)
            await configuration.write(self.znp, values)
            await configuration.set_option(self.znp, StartupOption.CLEAR_STATE)
            if role == LogicalType.COORDINATOR and self.znp.firmware.stalls_on_any_busy_channel:
                return await self._form_despite_noise(timeout)
            return await self._restart(LogicalType(role), timeout)

    async def _form_despite_noise(self, timeout: float) -> NodeInfo:
        """Let the firmware choose a channel for half the time, then offer it one at a time."""
        mask = await read_setting(self.znp, "CHANLIST")
        singles = [1 << channel for channel in configuration.CHANNELS if mask >> channel & 1]
        if len(singles) == 1:
            return await self._restart(LogicalType.COORDINATOR, timeout)
        clock = asyncio.get_running_loop().time
        end = clock() + timeout
        for channels, limit in [(mask, timeout / 2), *((one, _CHANNEL_TIME) for one in singles)]:
            await self.configure(chanlist=channels)
            with contextlib.suppress(FormationError):
                return await self._restart(LogicalType.COORDINATOR, min(limit, end - clock()))
            if clock() >= end:
                break
        raise FormationError(
            f"The radio formed no network within {timeout:g} s, and is stopped:"
            " name a quiet channel, or allow more time"
        )

    async def resume(self, *, timeout: float = START_TIMEOUT) -> NodeInfo:
        """Reset the radio, and carry on in the network that it holds."""
        async with self._procedure:
            if await configuration.holds_network(self.znp) is False:
                raise NoNetworkError("The radio holds no network to resume: call start_new")
            await self.close()
            await configuration.set_option(self.znp, StartupOption.NONE)
            return await self._restart(None, timeout)

    async def restore_defaults(self, *, force: bool = False) -> None:
        """Give up the network, and put all configuration items back to their defaults.

        The application's own NV items are kept. A radio that holds a network needs `force`.
        """
        async with self._procedure:
            await self._stop(force)
            option = StartupOption.CLEAR_CONFIG | StartupOption.CLEAR_STATE
            await configuration.set_option(self.znp, option)
            await self.znp.reset()

    async def wait_for_network(self, *, timeout: float = START_TIMEOUT) -> None:
        """Wait until the node is back after a reboot, or after losing its parent."""
        back: asyncio.Future[Any] = asyncio.ensure_future(self._on_network.wait())
        try:
            ends = back, self.znp.link.ended
            await asyncio.wait(ends, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
        finally:
            back.cancel()
        if self.znp.connected and not back.done():
            raise RadioTimeoutError(f"The node is on no network after {timeout:g} s")
        self._check_network()

    async def permit_join(self, seconds: int | None = 60, *, at: int = _ALL_ROUTERS) -> None:
        """Let devices join at all routers, or `at` one short address, for up to 254 seconds.

        0 closes, and None has no end. Many builds admit a device only while the coordinator is open
        too. The old firmwares come onto a network open to all, so a node closes its own radio each
        time. A Z-Stack 3 radio that joins opens the rest of its network for 180 s, as Zigbee 3.0
        asks.
        """
        if seconds is not None:
            checks.within("seconds", seconds, range(_FOR_EVER))
        command = self._permit(at, _FOR_EVER if seconds is None else seconds)
        self._check_network()
        await self.znp.request(command)

    async def poll(self) -> None:
        """As an end device, ask the parent for messages now. The CC2480 cannot."""
        self._check_network()
        await self.znp.request(util.DataReq())

    async def _stop(self, force: bool) -> None:
        """Reset the radio, as a running stack would save its network and undo CLEAR_STATE."""
        if not force:
            await configuration.require_no_network(self.znp)
        await self.close()
        await self.znp.reset()

    async def _restart(self, new_role: LogicalType | None, timeout: float) -> NodeInfo:
        await self.znp.reset()
        try:
            async with asyncio.timeout(timeout) as limit:
                await self._start(new_role)
        except TimeoutError:
            if not limit.expired():
                raise
            await self.znp.reset()  # Or else it would keep looking, and join unattended.
            raise FormationError(
                f"The radio is on no network after {timeout:g} s, and is stopped. A coordinator"
                " needs a quiet channel. Others need a parent in range, and for a first join"
                " one that is open and has the same channel, PAN id and security"
            ) from None
        self._watch()
        try:
            await configuration.set_option(self.znp, StartupOption.NONE)
            if new_role is not None:
                await asyncio.sleep(self.znp.firmware.nv_save_delay)
            return await self.info()
        except BaseException:
            await self.close()
            raise

    async def _start(self, new_role: LogicalType | None) -> None:
        if self.znp.firmware.has_optional_security:
            self._secured = await read_setting(self.znp, "SECURITY_MODE")
        for endpoint in self._endpoints:
            await self.znp.request(endpoint)
        await starting.start(self.znp, self._start_command, new_role)
        await self._finish_start()

    async def _finish_start(self) -> None:
        # Older firmware permits joining as soon as it is on a network, so close that.
        if (info := await self.info()).state != zdo.State.END_DEVICE:
            await self.znp.request(self._permit(info.nwk, 0))
        if info.state == zdo.State.COORDINATOR and self.znp.firmware.is_zigbee_3:
            # TI's stock 3.0.x would evict nodes with older firmware 15 s after they have joined.
            await self.znp.request(app_cnf.BdbSetTcRequireKeyExchange(enabled=False))
        self._on_network.set()

    def _watch(self) -> None:
        znp, watch = self.znp, self._watches.enter_context
        watch(znp.subscribe(zdo.StateChangeInd, self._on_state))
        watch(znp.subscribe(system.ResetInd, self._on_end))
        watch(znp.on_lost(self._on_end))
        watch(znp.on_reboot(lambda error: self._start_recovery(self._resume_after_reboot)))

    def _on_end(self, cause: object) -> None:
        """A reset that somebody else asked for leaves the node stopped."""
        self._on_network.clear()
        if not self._resetting:
            self._cancel_recovery()

    def _on_state(self, message: zdo.StateChangeInd) -> None:
        if message.state not in ON_NETWORK and self.on_network:
            self._on_network.clear()
            self._start_recovery(self._rejoin)

    def _start_recovery(self, step: Step) -> None:
        self._cancel_recovery()
        self._task = asyncio.create_task(self._recover(step), name=f"Node on {self.znp.link.url}")

    def _cancel_recovery(self) -> None:
        if self._task:
            self._task.cancel()
        self._task = None

    async def _recover(self, step: Step) -> None:
        """Run a step of recovery. While it fails, pause, reset the radio and resume again."""
        pause = _FIRST_PAUSE
        while self.znp.connected:
            try:
                return await step()
            except ZnpError as error:
                _LOGGER.warning("The node on %s is not back yet: %s", self.znp.link.url, error)
            await asyncio.sleep(pause)
            step, pause = self._start_over, min(2 * pause, _LONGEST_PAUSE)
        return None

    async def _rejoin(self) -> None:
        joined = await starting.wait_until_on_network(self.znp)
        await (self._finish_start() if joined else self._start_over())

    async def _start_over(self) -> None:
        self._resetting = True
        try:
            await self.znp.reset()
        finally:
            self._resetting = False
        await self._resume_after_reboot()

    async def _resume_after_reboot(self) -> None:
        # The firmware sets CLEAR_STATE when it is told to leave its network.
        if StartupOption.CLEAR_STATE in await read_setting(self.znp, "STARTUP_OPTION"):
            _LOGGER.warning("The radio on %s has left its network", self.znp.link.url)
        else:
            _LOGGER.warning("The radio on %s has rebooted; resuming", self.znp.link.url)
            await self._start(None)

    def _check_network(self) -> None:
        if not self.znp.connected:
            raise LinkLostError(f"The connection to {self.znp.link.url} has ended")
        if not self.on_network:
            raise DeliveryError(
                "The node is on no network: start it, or wait for it to come back",
                status=Status.NWK_INVALID_REQUEST,
            )

    async def _deliver(
        self,
        request: sapi.SendDataRequest | af.DataRequest,
        field: str,
        kind: type[Confirm],
        timeout: float,
    ) -> None:
        """Send a request with a transaction id in `field`, and wait for the matching confirm."""
        checks.fits(request.data, self.max_data_size)
        async with self._transaction_ids.take() as number:
            self._check_network()
            with self.znp.expect(
                kind, where=lambda confirm: getattr(confirm, field) == number, timeout=timeout
            ) as confirmed:
                reply = await self.znp.request(request.replace(**{field: number}), check=False)
                status = getattr(reply, "status", None) or (await confirmed).status
        if status:
            message = f"The message for 0x{request.dst:04X} was not delivered: {status.name}"
            raise DeliveryError(message, status=status)
