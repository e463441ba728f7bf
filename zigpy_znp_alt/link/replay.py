"""`replay://FILE`: a capture that plays the radio's part."""

import asyncio

from zigpy.zdo.types import ZDOCmd

from zigpy_znp_alt.errors import FieldError, FileFormatError
from zigpy_znp_alt.link.base import Link, Port
from zigpy_znp_alt.link.capture import Entry, read_capture
from zigpy_znp_alt.link.masking import Masker
from zigpy_znp_alt.mt import Frame, FrameType, af, decode, util, zdo
from zigpy_znp_alt.mt.codec.message import RPC_ERROR_ID, RpcErrorCode

# Concurrent tasks may send in another order, so a request is sought this many frames ahead.
_LOOK_AHEAD = 200

_SENDS = (af.DataRequest, af.DataRequestExt, af.DataRequestSrcRtg)

# Older captures lack these requests of a start, so they are refused in the radio's place.
_NEWER = (
    util.GpioRead().to_frame(),
    zdo.MsgCbRegister(cluster=ZDOCmd.Mgmt_Permit_Joining_req).to_frame(),
)


class ReplayLink(Link):
    """Gives each request its recorded reply, and each callback once the host has caught up with it.

    A request that the capture does not hold ends the link, with an error that names it.
    """

    def __init__(self, url: str, entries: list[Entry], connections: int = 1) -> None:
        """`entries` are those of one connection, out of so many in the capture."""
        super().__init__(url)
        self._hint = f". It holds {connections} connections, and ?connection=N picks one" * (
            connections > 1
        )
        self._loop = asyncio.get_running_loop()
        self._left = entries[::-1]
        self._masker = Masker()
        self._time = entries[0].time
        self._timer: asyncio.TimerHandle | None = None
        # Transaction ids are random, so this maps the recorded ones to those of the present host.
        self._transactions: dict[int, int] = {}
        self._play()

    @property
    def remaining(self) -> int:
        """How many recorded frames have not been played yet."""
        return len(self._left)

    def write_raw(self, data: bytes) -> None:
        """Ignore the bytes, because a capture holds only frames."""

    def _transmit(self, frame: Frame) -> None:
        sent = self._masker.mask("to_radio", frame)
        nearest = range(len(self._left) - 1, max(len(self._left) - _LOOK_AHEAD, 0) - 1, -1)
        at = next((at for at in nearest if self._matches(self._left[at], sent)), None)
        if at is None and frame in _NEWER:
            refusal = bytes([RpcErrorCode.UNKNOWN_COMMAND, *frame[:2]])
            self._loop.call_soon(self._deliver, Frame(*RPC_ERROR_ID, refusal))
            return
        if at is None:
            wanted = next(
                (e.frame for e in reversed(self._left) if e.direction == "to_radio"), None
            )
            recorded = repr(decode(wanted)) if wanted else "nothing more"
            cause = f"the host sent {decode(frame)!r}, where the capture has {recorded}{self._hint}"
            self._loop.call_soon(self._end, ValueError(cause))
            return

        request = self._left.pop(at)
        if at == len(self._left):
            self._time = request.time
        else:
            self._answer_early(at)
        self._play()

    def _matches(self, entry: Entry, sent: Frame) -> bool:
        if entry.direction != "to_radio" or entry.frame[:2] != sent[:2]:
            return False
        recorded, new = decode(entry.frame), decode(sent)
        if not (isinstance(recorded, _SENDS) and isinstance(new, _SENDS)):
            return entry.frame == sent
        if recorded.replace(transaction=new.transaction) != new:
            return False
        self._transactions[recorded.transaction] = new.transaction
        return True

    def _answer_early(self, before: int) -> None:
        for at in reversed(range(before)):
            frame = self._left[at].frame
            if frame.cmd0 >= FrameType.SRSP:
                self._loop.call_soon(self._deliver, self._left.pop(at).frame)
            if frame.cmd0 & FrameType.SREQ:
                return

    def _play(self) -> None:
        if not self._timer and self._left and self._left[-1].direction == "from_radio":
            self._timer = self._loop.call_later(self._left[-1].time - self._time, self._next)

    def _next(self) -> None:
        self._timer = None
        if self._left and self._left[-1].direction == "from_radio":
            entry = self._left.pop()
            self._time = entry.time
            self._deliver(entry.frame)
        self._play()

    def _deliver(self, frame: Frame) -> None:
        if self.ended.done():
            return
        self._masker.mask("from_radio", frame)
        if isinstance(confirm := decode(frame), af.DataConfirm):
            transaction = self._transactions.get(confirm.transaction, confirm.transaction)
            frame = confirm.replace(transaction=transaction).to_frame()
        self._receive(frame)

    def _release(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._end(None)


async def open_link(port: Port) -> Link:
    path, _, number = port.url.partition("://")[2].partition("?connection=")
    if number and not number.isdecimal():
        raise FieldError(f"connection must be a number from 0, not {number!r}")
    everything = await asyncio.to_thread(read_capture, path)
    entries = [entry for entry in everything if entry.connection == int(number or 0)]
    if not entries:
        raise FileFormatError(f"{path} has no frames of connection {number or 0}")
    return ReplayLink(port.url, entries, len({entry.connection for entry in everything}))
