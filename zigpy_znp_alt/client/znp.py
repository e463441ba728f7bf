"""`Znp`: a radio's requests and callbacks."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Self, TypedDict, TypeVar, Unpack

from zigpy_znp_alt.client import handshake
from zigpy_znp_alt.client.bus import Bus, Expectation, Listener, Subscription, Where
from zigpy_znp_alt.client.firmware import Firmware
from zigpy_znp_alt.client.requests import RequestQueue
from zigpy_znp_alt.errors import LinkLostError, NoRadioError, RadioResetError, RadioTimeoutError
from zigpy_znp_alt.files import StrPath
from zigpy_znp_alt.link import Link, Port, open_link
from zigpy_znp_alt.link.base import FlowControl
from zigpy_znp_alt.mt import (
    Callback,
    Frame,
    FrameType,
    Order,
    Reply,
    Request,
    Subsystem,
    Undecoded,
    decode,
    system,
    zdo,
)
from zigpy_znp_alt.mt.codec.message import DEFAULT_TIMEOUT

_LOGGER = logging.getLogger(__name__)

C = TypeVar("C", bound=Callback | Undecoded)
R = TypeVar("R", bound=Reply)

CALLBACK_TIMEOUT = 30.0
RESET_TIMEOUT = 30.0

_SRSP = int(FrameType.SRSP)

# Messages and news of routes. Any other callback may tell of a change that the radio will store.
_AF_CALLBACK = int(FrameType.AREQ | Subsystem.AF)
_ROUTING = (zdo.SrcRtgInd, zdo.ConcentratorInd)


class Options(TypedDict, total=False):
    """The keywords of `Znp.open` and `Znp.connect`."""

    baudrate: int
    flow_control: FlowControl
    capture: StrPath | None
    """Record the link to this file."""
    skip_bootloader: bool
    """Whether a silent radio gets the bootloader's skip byte, and then a pulse on its pins."""
    pin_states: handshake.PinStates
    may_reset: bool
    """Whether a radio that stays silent is reset, by its pins or by a request. On by default."""
    request_timeout: float
    """Seconds to wait for a reply, where the command has no timeout of its own."""


class Znp:
    """A connection to a radio. Get one from `open` or `connect`."""

    firmware: Firmware
    """What the radio is and can do, as found on connecting."""

    def __init__(self, link: Link, *, request_timeout: float = DEFAULT_TIMEOUT) -> None:
        """Use a link that is open. This sends nothing, so `firmware` stays unset."""
        self.link = link
        self._request_timeout = request_timeout
        self._requests = RequestQueue(link)
        self._bus = Bus()
        self._end: LinkLostError | None = None
        self._resets_requested = 0
        self._now = asyncio.get_running_loop().time
        self._last_change = self._now()  # Nothing is known of the time before.
        self._garbled = 0
        link.on_frame = self._on_frame
        link.on_lost = self._on_lost

    @classmethod
    async def connect(cls, url: str, **options: Unpack[Options]) -> Self:
        """Open a port, wake its radio and identify the firmware. A network keeps running."""
        if unknown := options.keys() - Options.__optional_keys__:
            allowed = ", ".join(sorted(Options.__optional_keys__))
            raise TypeError(f"Unknown option {min(unknown)!r}; the options are {allowed}")
        port = Port(url, options.get("baudrate", Port.baudrate), options.get("flow_control"))
        link = await open_link(port, capture=options.get("capture"))
        znp = cls(link, request_timeout=options.get("request_timeout", DEFAULT_TIMEOUT))
        try:
            await znp._identify(options)
        except BaseException:
            await znp.close()
            raise
        return znp

    @classmethod
    @contextlib.asynccontextmanager
    async def open(cls, url: str, **options: Unpack[Options]) -> AsyncIterator[Self]:
        """`connect` for the length of an `async with` block."""
        znp = await cls.connect(url, **options)
        try:
            yield znp
        finally:
            await znp.close()

    async def _identify(self, options: Options) -> None:
        loop = asyncio.get_running_loop()
        prompt = loop.time() + handshake.PROBE_TIME
        answer = await self._wake(options)
        was_silent = loop.time() >= prompt
        try:
            self.firmware = await handshake.identify(self.request, answer)
        except (RadioResetError, RadioTimeoutError):
            # Opening the port resets some boards, which can garble a frame. Behind a TCP bridge
            # that reset may come after the first answer.
            self.firmware = await handshake.identify(self.request, await self._wake(options))
        if was_silent and not self.firmware.aligned:
            # A CC2530 whose receive buffer has overflowed answers for a while, and then no more.
            await handshake.flush(self.link)
        self._requests.generation = self.firmware.generation
        del self.link.counters["stray_replies"]  # The answers to the probes.
        _LOGGER.debug("Connected to %s: %s", self.link.url, self.firmware)

    async def _wake(self, options: Options) -> Frame:
        try:
            return await handshake.wake(
                self.link,
                skip_bootloader=options.get("skip_bootloader", True),
                pin_states=options.get("pin_states", handshake.RESET_PULSE),
                may_reset=options.get("may_reset", True),
            )
        except NoRadioError:
            self._check_open()
            raise

    async def close(self) -> None:
        """Release the port and fail whatever still waits. The radio is left as it is."""
        self._shut(LinkLostError(f"The connection to {self.link.url} is closed"))
        await self.link.close()

    @property
    def connected(self) -> bool:
        """False for good once the link has been lost or closed."""
        return self._end is None

    @property
    def counters(self) -> Mapping[str, int]:
        """How often each kind of trouble was seen on this link."""
        return self.link.counters

    async def request(
        self,
        command: Request[R],
        *,
        priority: int = 0,
        timeout: float | None = None,
        check: bool = True,
    ) -> R:
        """Send a request when its turn comes (higher priorities first) and return its reply.

        A failure status raises `StatusError` unless `check` is false. The timeout runs from the
        moment at which the request goes out.
        """
        self._check_open()
        if not isinstance(command, Request):
            raise TypeError(f"{command!r} is no instance of a command that has a reply")
        if timeout is None:
            own = command.TIMEOUT
            timeout = self._request_timeout if own == DEFAULT_TIMEOUT else own
        try:
            reply: R = await self._requests.submit(command, priority, timeout, check)
        finally:
            if command.WRITES_NV:
                self._last_change = self._now()
        return reply

    def send(self, command: Order) -> None:
        """Send a command that has no reply, at once."""
        self._check_open()
        _LOGGER.debug("Sending %r", command)
        self.link.write(command.to_frame(self._requests.generation))

    async def reset(self, *, timeout: float = RESET_TIMEOUT) -> system.ResetInd:
        """Reboot the radio and wait until it is back. Its network is then not yet started."""
        soft = self.firmware.can_run_zigpy  # Older firmware takes type 1 as "enter the bootloader".
        self._resets_requested += 1
        try:
            with self.expect(system.ResetInd, timeout=timeout) as booted:
                self.send(system.ResetReq(type=system.ResetType(soft)))
                return await booted
        finally:
            self._resets_requested -= 1

    async def wait_until_saved(self) -> None:
        """Wait until the radio has stored the changes that it has told of, such as a device's join.

        The firmware does that `firmware.nv_save_delay` seconds after a change. If this connection
        has carried nothing but messages and reads for that long, there is no wait.
        """
        garbled = self.counters.get("discarded_bytes", 0) + self.counters.get("bad_checksums", 0)
        if garbled != self._garbled:  # A frame that was lost may have told of a change.
            self._garbled, self._last_change = garbled, self._now()
        await asyncio.sleep(self._last_change + self.firmware.nv_save_delay - self._now())

    def subscribe(self, kind: type[C], callback: Callable[[C], object]) -> Subscription:
        """Call `callback` with each message of a kind, straight from the link's read."""
        return self._bus.subscribe(kind, callback)

    def expect(
        self, kind: type[C], *, where: Where[C] = None, timeout: float = CALLBACK_TIMEOUT
    ) -> Expectation[C]:
        """The next message of a kind. The timeout runs from the moment at which it is awaited.

        `where` is a test, or field values such as `{"src": 0x1234}`, which are faster to match.
        """
        self._check_open()
        return Expectation(self._bus, kind, where, timeout)

    def listen(self, kind: type[C], *, where: Where[C] = None, limit: int = 1024) -> Listener[C]:
        """All messages of a kind from now on, of which at most `limit` wait to be read."""
        self._check_open()
        return Listener(self._bus, kind, where, limit)

    def on_lost(self, callback: Callable[[LinkLostError], object]) -> Subscription:
        """Call `callback` once if the link is lost. Closing it is no loss."""
        return self._bus.subscribe(LinkLostError, callback)

    def on_reboot(self, callback: Callable[[RadioResetError], object]) -> Subscription:
        """Call `callback` whenever the radio reboots without `reset` having asked it to."""
        return self._bus.subscribe(RadioResetError, callback)

    def _check_open(self) -> None:
        if self._end:
            raise LinkLostError(str(self._end))

    def _on_frame(self, frame: Frame) -> None:
        if frame.cmd0 >= _SRSP:
            self._requests.on_reply(frame)
            return
        message = decode(frame, self._requests.generation)
        _LOGGER.debug("Received %r", message)
        if frame.cmd0 != _AF_CALLBACK and type(message) not in _ROUTING:
            self._last_change = self._now()
        if type(message) is Undecoded:
            self.link.count("malformed_frames" if message.expected else "unknown_frames")
        elif type(message) is system.ResetInd:
            self._on_boot(message)
            return
        self._bus.publish(message)

    def _on_boot(self, message: system.ResetInd) -> None:
        self.link.count("resets")
        error = RadioResetError(f"The radio rebooted ({message.reason.name.lower()})")
        self._requests.abort(error)
        self._bus.publish(message)
        if not self._resets_requested:
            for waiter in list(self._bus.waiters):
                if isinstance(waiter, Expectation):
                    waiter.fail(error)
            self._bus.publish(error)

    def _on_lost(self, error: LinkLostError) -> None:
        if not self._end:
            self._shut(error)
            self._bus.publish(error)

    def _shut(self, error: LinkLostError) -> None:
        self._end = self._end or error
        self._requests.abort(error)
        for waiter in list(self._bus.waiters):
            waiter.fail(error)
