"""The callback bus, and the three ways to hear from it."""

import abc
import asyncio
import collections
import logging
from collections.abc import Callable, Generator, Hashable, Mapping
from typing import Any, Generic, Self, TypeVar

from zigpy_znp_alt.errors import FieldError, RadioTimeoutError
from zigpy_znp_alt.logs import Warnings
from zigpy_znp_alt.mt import Record

_LOGGER = logging.getLogger(__name__)

T = TypeVar("T")
Where = Callable[[T], bool] | Mapping[str, Hashable] | None
"""A predicate, or the values that some fields must have. Values are indexed, and so faster."""

# Subscribers by the values that they want in certain fields.
_Index = dict[Hashable, dict["Subscription", Callable[[Any], object]]]


class Subscription:
    """Lasts until `cancel` is called, or until its `with` block ends."""

    def __init__(self, index: _Index, key: Hashable, callback: Callable[[Any], object]) -> None:
        self._index = index
        self._key = key
        index.setdefault(key, {})[self] = callback

    def cancel(self) -> None:
        """Stop calling the function. Cancelling a second time does no harm."""
        group = self._index.get(self._key, {})
        if group.pop(self, None) and not group:
            del self._index[self._key]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.cancel()


class Bus:
    """Hands each event to the subscribers of its type, or of a base of its type.

    An event costs the same however many wait for other types, or for other values of its fields.
    """

    def __init__(self) -> None:
        self.waiters: dict[Waiter[Any], None] = {}
        self._indexes: dict[tuple[type, tuple[str, ...]], _Index] = {}
        self._routes: dict[type, list[tuple[tuple[str, ...], _Index]]] = {}
        self._warn = Warnings(_LOGGER)

    def __len__(self) -> int:
        return sum(len(group) for index in self._indexes.values() for group in index.values())

    def subscribe(
        self, kind: type[T], callback: Callable[[T], object], /, **values: Hashable
    ) -> Subscription:
        place = kind, tuple(values)
        if place not in self._indexes:
            self._indexes[place] = {}
            self._routes.clear()
        return Subscription(self._indexes[place], tuple(values.values()), callback)

    def publish(self, event: object) -> None:
        kind = type(event)
        route = self._routes.get(kind)
        if route is None:
            route = self._routes[kind] = [
                (names, index)
                for (base, names), index in self._indexes.items()
                if issubclass(kind, base)
            ]
        for names, index in route:
            key = names and tuple([getattr(event, name) for name in names])
            if group := index.get(key):
                for subscription in tuple(group):
                    # An earlier subscriber may have cancelled this one.
                    if callback := group.get(subscription):
                        try:
                            callback(event)
                        except Exception:
                            self._warn("A subscriber to %s failed", kind.__name__, exc_info=True)


class Waiter(abc.ABC, Generic[T]):
    """A subscription that somebody awaits, and that therefore has to be told of failure."""

    def __init__(self, bus: Bus, kind: type[T], where: Where[T]) -> None:
        self._bus = bus
        self._kind = kind
        values = where if isinstance(where, Mapping) else {}
        names = kind.layout().names if issubclass(kind, Record) else ()
        if unknown := values.keys() - names:
            raise FieldError(f"{kind.__name__} has no field {min(unknown)!r}")
        self._where = None if isinstance(where, Mapping) else where
        self._subscription = bus.subscribe(kind, self._offer, **values)
        bus.waiters[self] = None

    def _offer(self, message: T) -> None:
        try:
            wanted = self._where is None or self._where(message)
        except Exception as error:
            self.fail(error)
        else:
            if wanted:
                self._accept(message)

    def _detach(self) -> None:
        self._subscription.cancel()
        self._bus.waiters.pop(self, None)

    @abc.abstractmethod
    def _accept(self, message: T) -> None: ...

    @abc.abstractmethod
    def fail(self, error: Exception) -> None:
        """Raise `error` in whoever waits."""


class Expectation(Waiter[T]):
    """The next matching callback. Enter this, then send the request, and then await this."""

    def __init__(self, bus: Bus, kind: type[T], where: Where[T], timeout: float) -> None:
        super().__init__(bus, kind, where)
        self._timeout = timeout
        self._future: asyncio.Future[T] = asyncio.get_running_loop().create_future()

    def done(self) -> bool:
        """Whether the callback has come or the wait has failed, so that awaiting ends at once."""
        return self._future.done()

    def _accept(self, message: T) -> None:
        self._detach()
        if not self._future.done():
            self._future.set_result(message)

    def fail(self, error: Exception) -> None:
        self._detach()
        if not self._future.done():
            self._future.set_exception(error)
            self._future.exception()  # Keep asyncio from logging it if nobody awaits it.

    async def _wait(self) -> T:
        error = RadioTimeoutError(f"No {self._kind.__name__} came within {self._timeout:g} s")
        timer = asyncio.get_running_loop().call_later(self._timeout, self.fail, error)
        try:
            return await self._future
        finally:
            timer.cancel()
            self._detach()

    def __await__(self) -> Generator[Any, None, T]:
        return self._wait().__await__()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._detach()
        self._future.cancel()


class Listener(Waiter[T]):
    """Matching callbacks as an asynchronous iterator. When it is full, the oldest is dropped."""

    def __init__(self, bus: Bus, kind: type[T], where: Where[T], limit: int) -> None:
        if limit < 1:
            raise FieldError(f"limit must be at least 1, not {limit}")
        super().__init__(bus, kind, where)
        self.dropped = 0
        """How many callbacks were lost because `limit` others were waiting to be read."""
        self._queue = collections.deque[T](maxlen=limit)
        self._changed = asyncio.Event()
        self._end: Exception | None = None

    def _accept(self, message: T) -> None:
        self.dropped += len(self._queue) == self._queue.maxlen
        self._queue.append(message)
        self._changed.set()

    def fail(self, error: Exception) -> None:
        self._detach()
        self._end = self._end or error
        self._changed.set()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        while not self._queue:
            if self._end:
                raise self._end
            self._changed.clear()
            await self._changed.wait()
        return self._queue.popleft()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.fail(StopAsyncIteration())
