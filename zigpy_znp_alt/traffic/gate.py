"""Flow control: which send gets the radio's next buffer, and how often broadcasts may go.

A CC2530 or CC2531 has 5 buffers for sends, and a recent CC2652 has 30. Beyond that, the firmware
refuses sends or loses their confirms. A send that is not confirmed within 150 ms lets the next one
go, but keeps its buffer.

Sends to sleepy devices and to devices whose last send failed are slow, and so are zigpy's repeats
and searches for a route. A ZDO request counts as holding a buffer until it is answered, for at most
1 s, or for 8 s if it is slow.

A CC2530 or CC2531 is given only one message of more than 82 bytes at a time. Such a message stays
on its small heap until it is acknowledged, and five of them crashed Home 1.2 on an emulated chip.

The default pace of broadcasts fits a router with TI's own settings, and leaves a router with a
CC2531's community build a quarter of its table for other nodes. No pace takes more than three
quarters of the radio's own table.

So the pace is at most 23 broadcasts in 3.1 s on community builds of Z-Stack 3.x.0, 9 on other
community builds, and 7 on TI's own firmware.
"""

import asyncio
import collections
import contextlib
import heapq
import itertools
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from zigpy_znp_alt.errors import DeliveryError

MAX_WAIT = 60.0
"""How many seconds a send may wait for its turn."""

_FOR_LATECOMERS = 2
_TOP_PRIORITY = 1000

# Sends that come within so many seconds of each other belong to one burst.
_BURST_GAP = 0.02

# A router may hear a broadcast a little after the radio has confirmed it.
_EXPIRY_MARGIN = 0.1


@dataclass(slots=True)
class _Queue:
    slow: bool
    buffers: int
    """A send from this queue may go while fewer than this many buffers are in use."""
    waiting: list[tuple[int, int, asyncio.Future[None]]] = field(default_factory=list)


class Gate:
    """Shares the radio's buffers, so that devices that do not answer cannot take them all.

    A send is *in the window* while its confirm is expected at any moment, and at most `window`
    sends are. One whose confirm is late gives up that place, but keeps its buffer. A *slow* send,
    such as one to a sleepy device, takes no place in the window, and slow sends leave a third of
    the buffers to the others.

    Devices that have just died are not yet expected to be slow. So that a burst of sends to them
    cannot take every buffer, the last few are for sends that come after the burst.
    """

    def __init__(self, *, window: int, buffers: int) -> None:
        self.in_window = 0
        self.busy = 0
        self._window = window
        self._slow = _Queue(True, buffers - max(buffers // 3, 1))
        self._early = _Queue(False, max(buffers - _FOR_LATECOMERS, window))
        self._late = _Queue(False, buffers)
        self._queues = self._slow, self._early, self._late
        self._order = itertools.count()
        self._loop = asyncio.get_running_loop()
        self._burst_until = 0.0
        self._holds = 0
        self._closed: str | None = None

    def _has_room(self, queue: _Queue) -> bool:
        if self._holds or self.busy >= queue.buffers:
            return False
        return queue.slow or self.in_window < self._window

    def _take(self, slow: bool) -> None:
        self.busy += 1
        self.in_window += not slow

    def _queue_for_newcomer(self) -> _Queue:
        now = self._loop.time()
        if now > self._burst_until and (self._early.waiting or self.busy >= self._early.buffers):
            return self._late
        self._burst_until = now + _BURST_GAP
        return self._early

    async def enter(self, priority: int, slow: bool) -> None:
        if self._closed:
            raise DeliveryError(self._closed)
        queue = self._slow if slow else self._queue_for_newcomer()
        if self._has_room(queue):
            self._take(slow)
            return
        turn = self._loop.create_future()
        heapq.heappush(queue.waiting, (-priority, next(self._order), turn))
        try:
            async with asyncio.timeout(MAX_WAIT):
                await turn
        except (asyncio.CancelledError, TimeoutError):
            if turn.done() and not turn.cancelled() and not turn.exception():
                self.leave(in_window=not slow)
            raise

    @contextlib.asynccontextmanager
    async def slow_turn(self) -> AsyncIterator[None]:
        """Take a buffer for other slow work of the radio. It goes ahead of the slow sends."""
        await self.enter(_TOP_PRIORITY, slow=True)
        try:
            yield
        finally:
            self.leave(in_window=False)

    def stall(self) -> None:
        """A send's confirm is late: free its place in the window, but not its buffer."""
        self.in_window -= 1
        self._admit()

    def leave(self, *, in_window: bool) -> None:
        self.busy -= 1
        self.in_window -= in_window
        self._admit()

    def _admit(self) -> None:
        while ready := [q for q in self._queues if q.waiting and self._has_room(q)]:
            queue = min(ready, key=lambda q: q.waiting[0])
            turn = heapq.heappop(queue.waiting)[2]
            if not turn.done():
                self._take(queue.slow)
                turn.set_result(None)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Admit nothing for the length of a `with` block."""
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1
            self._admit()

    def close(self, reason: str) -> None:
        """Refuse all that wait, and all that come."""
        self._closed = reason
        for queue in self._queues:
            for _, _, turn in queue.waiting:
                if not turn.done():
                    turn.set_exception(DeliveryError(reason))
            queue.waiting.clear()


class Pace(NamedTuple):
    """At most so many broadcasts in any span of so many seconds."""

    broadcasts: int
    seconds: float


class Pacer:
    """Keeps broadcasts within the tables in which the radio and each router remember recent ones.

    A router whose table is full drops a broadcast, and nobody is told.
    """

    def __init__(self, *paces: Pace) -> None:
        self._paces = paces
        self._times = collections.deque[float](maxlen=max(pace.broadcasts for pace in paces))
        self._loop = asyncio.get_running_loop()

    def _delay(self, broadcasts: int, seconds: float) -> float:
        """How long it is until fewer than so many were sent in the last so many seconds."""
        if len(self._times) < broadcasts:
            return 0.0
        return self._times[-broadcasts] + seconds + _EXPIRY_MARGIN - self._loop.time()

    async def wait(self) -> None:
        """Return once every table has a free slot."""
        while True:
            if (delay := max(self._delay(*pace) for pace in self._paces)) <= 0.001:
                return
            await asyncio.sleep(delay)

    def record(self, replacing: float | None = None) -> float:
        """Count a broadcast from now, or move one that was counted at the time `replacing`."""
        if replacing is not None and replacing in self._times:
            self._times.remove(replacing)
        self._times.append(now := self._loop.time())
        return now

    @property
    def is_quiet(self) -> bool:
        """Whether a broadcast that nobody asked for can go out without holding up others."""
        return all(self._delay((count + 1) // 2, seconds) <= 0 for count, seconds in self._paces)
