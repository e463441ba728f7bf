"""A node on the Simple API: one endpoint, whose clusters are called commands."""

import asyncio
from collections.abc import Iterable

import zigpy.types as t

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.client.bus import Listener
from zigpy_znp_alt.errors import FieldError, RadioTimeoutError, StatusError, UnsupportedError
from zigpy_znp_alt.mt import Status, sapi
from zigpy_znp_alt.mt.fields import NO_IEEE
from zigpy_znp_alt.nv.config import read_setting
from zigpy_znp_alt.simple import checks
from zigpy_znp_alt.simple.node import SEND_TIMEOUT, Node

# Above 64 seconds, the specifications allow binding for ever, but the firmware only for 64.
_BIND_SECONDS = range(65)
_FOR_EVER = 255
_BIND_MARGIN = 5.0
_BIND_FAILURES = {
    Status.SAPI_TIMEOUT: "no device in the network allows binding to it",
    Status.SAPI_IN_PROGRESS: "the radio is still seeking a device for an earlier binding",
    Status.APS_TABLE_FULL: "the binding table is full",
}


class SimpleNode(Node):
    """A node that exchanges numbered commands through TI's Simple API.

    All nodes of an application have the same `endpoint`, from 1 to 240, and the same `profile`.
    `inputs` and `outputs` are the commands that it takes and sends, and matter only to `bind`.
    There may be 32 commands at most, of 16 bits each.
    """

    def __init__(
        self,
        znp: Znp,
        *,
        endpoint: int,
        profile: int,
        inputs: Iterable[int] = (),
        outputs: Iterable[int] = (),
        device: int = 0,
        version: int = 0,
    ) -> None:
        if not znp.firmware.has_simple_api:
            raise UnsupportedError(f"{znp.firmware.name} has no Simple API: use an AfNode")
        self._application = sapi.AppRegisterRequest(
            endpoint=endpoint,
            profile=profile,
            device=device,
            version=version,
            input_commands=tuple(inputs),
            output_commands=tuple(outputs),
        )
        super().__init__(znp, [self._application], sapi.StartRequest())
        self._binding = asyncio.Lock()

    def _permit(self, dst: int, seconds: int) -> sapi.PermitJoiningRequest:
        return sapi.PermitJoiningRequest(dst=dst, duration=seconds)

    async def allow_bind(self, seconds: int | None = 60) -> None:
        """Answer those who `bind` without an address. 0 stops that; None has no end.

        Each answer brings a `sapi.AllowBindConfirm`. The longest time is 64 seconds.
        """
        if seconds is not None:
            checks.within("seconds", seconds, _BIND_SECONDS)
        self._check_network()
        await self.znp.request(sapi.AllowBind(duration=_FOR_EVER if seconds is None else seconds))

    async def bind(self, command: int, ieee: t.EUI64 | None = None) -> None:
        """Bind a command to a device, or to the first that allows binding and has the command.

        A device that is named need not exist. Otherwise `StatusError` is raised if none answers
        within the setting `binding_time`.
        """
        request = sapi.BindDevice(command=command, ieee=NO_IEEE if ieee is None else ieee)
        own = self._application
        if request.ieee == NO_IEEE and command not in (*own.input_commands, *own.output_commands):
            raise FieldError(f"Command 0x{command:04X} is not among this node's inputs or outputs")
        async with self._binding:  # The firmware seeks one device at a time.
            self._check_network()
            timeout = await read_setting(self.znp, "BINDING_TIME") / 1000 + _BIND_MARGIN
            with self.znp.expect(
                sapi.BindConfirm, where=lambda confirm: confirm.command == command, timeout=timeout
            ) as confirmed:
                await self.znp.request(request)
                status = (await confirmed).status
        if status:
            reason = _BIND_FAILURES.get(status, status.name)
            raise StatusError(f"Cannot bind command 0x{command:04X}: {reason}", request, status)

    async def unbind(self, command: int) -> None:
        """Remove all bindings of a command."""
        self._check_network()
        await self.znp.request(sapi.BindDevice(create=False, command=command))

    async def find(self, ieee: t.EUI64, *, timeout: float = 10.0) -> int:
        """Ask the network for the short address of a device.

        It raises `RadioTimeoutError` if none answers.
        """
        request = sapi.FindDeviceRequest(ieee=ieee)
        self._check_network()
        with self.znp.expect(
            sapi.FindDeviceConfirm,
            where=lambda found: bytes(found.ieee) == bytes(ieee),
            timeout=timeout,
        ) as confirmed:
            await self.znp.request(request)
            try:
                return (await confirmed).nwk
            except RadioTimeoutError:
                raise RadioTimeoutError(
                    f"No device answered for {t.EUI64(ieee)} within {timeout:g} s"
                ) from None

    async def send(
        self,
        command: int,
        data: bytes,
        *,
        to: int = sapi.BINDING_ADDRESS,
        ack: bool = True,
        radius: int = 30,
        timeout: float = SEND_TIMEOUT,
    ) -> None:
        """Send to a short or a broadcast address, or by binding, and wait for the confirm.

        With `ack`, the destination confirms. Without it, and for a broadcast, the first hop does.
        """
        request = sapi.SendDataRequest(
            dst=to, command=command, handle=0, ack=ack, radius=radius, data=data
        )
        await self._deliver(request, "handle", sapi.SendDataConfirm, timeout)

    def messages(
        self, command: int | None = None, *, limit: int = 1024
    ) -> Listener[sapi.ReceiveDataIndication]:
        """Incoming messages, of one command or of all. Use it in `async with` and `async for`."""
        return self.znp.listen(
            sapi.ReceiveDataIndication,
            where=lambda message: command in (None, message.command),
            limit=limit,
        )
