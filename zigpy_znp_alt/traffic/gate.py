"""Who may hand the radio a message next."""

import asyncio
import collections
import contextlib
import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

from zigpy_znp_alt.errors import DeliveryError

MAX_WAIT = 60.0
"""How many seconds a send may wait for its turn."""

_FOR_LATECOMERS = 2


@dataclass(slots=True)
class _Queue:
    slow: bool
    buffers: int
    """Its sends go while fewer than this many are in use."""
    waiting: list[tuple[int, int, asyncio.Future[None]]] = field(default_factory=list)


class Gate:
    """Shares the radio's buffers, so that devices that do not answer cannot take them all.

    A send is *brisk* while it may be confirmed any moment, and `window` of those run at once. A
    send that stalls gives its place in the window back, but keeps its buffer. One that is expected
    to be *slow* takes no place in the window, and leaves a third of the buffers to the others.

    Devices that have just died are not yet expected to be slow. So that a burst of sends to them
    cannot take every buffer, the last few are for sends that come once others have stalled.
    """

    def __init__(self, *, window: int, buffers: int) -> None:
        self.brisk = 0
        self.busy = 0
        self._window = window
        self._slow = _Queue(True, buffers - max(buffers // 3, 1))
        self._early = _Queue(False, max(buffers - _FOR_LATECOMERS, window))
        self._late = _Queue(False, buffers)
        self._queues = self._slow, self._early, self._late
        self._order = itertools.count()
        self._holds = 0
        self._closed: str | None = None

    def _has_room(self, queue: _Queue) -> bool:
        if self._holds or self.busy >= queue.buffers:
            return False
        return queue.slow or self.brisk < self._window

    def _take(self, slow: bool) -> None:
        self.busy += 1
        self.brisk += not slow

    async def enter(self, priority: int, slow: bool) -> None:
        if self._closed:
            raise DeliveryError(self._closed)
        late = self.busy >= self._early.buffers and self.busy > self.brisk
        queue = self._slow if slow else self._late if late else self._early
        if self._has_room(queue):
            self._take(slow)
            return
        turn = asyncio.get_running_loop().create_future()
        heapq.heappush(queue.waiting, (-priority, next(self._order), turn))
        try:
            async with asyncio.timeout(MAX_WAIT):
                await turn
        except (asyncio.CancelledError, TimeoutError):
            if turn.done() and not turn.cancelled() and not turn.exception():
                self.leave(brisk=not slow)
            raise

    async def reopened(self) -> None:
        """Wait out a hold, for what goes on the air but takes no buffer."""
        if self._holds:
            await self.enter(0, False)
            self.leave(brisk=True)

    def stall(self) -> None:
        self.brisk -= 1
        self._admit()

    def leave(self, *, brisk: bool) -> None:
        self.busy -= 1
        self.brisk -= brisk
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


class Pacer:
    """Keeps broadcasts within the table in which every router remembers the recent ones."""

    def __init__(self, slots: int, seconds: float) -> None:
        # The table also holds the broadcasts of other nodes.
        self._expiries = collections.deque[float](maxlen=slots - slots // 4)
        self._seconds = seconds + 0.1
        self._loop = asyncio.get_running_loop()

    async def wait(self) -> None:
        """Return once a slot is free."""
        while len(self._expiries) == self._expiries.maxlen:
            if (delay := self._expiries[0] - self._loop.time()) <= 0.001:
                break
            await asyncio.sleep(delay)

    def record(self) -> None:
        self._expiries.append(self._loop.time() + self._seconds)

    @property
    def is_quiet(self) -> bool:
        """Whether a broadcast that nobody asked for can go out without holding up others."""
        now = self._loop.time()
        return 2 * sum(expiry > now for expiry in self._expiries) < (self._expiries.maxlen or 0)
