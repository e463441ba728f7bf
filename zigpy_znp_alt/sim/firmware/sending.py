"""Frames on their way out, and the buffers and tables that they take up."""

import collections
import math
from collections.abc import Callable

from zigpy_znp_alt.mt import Status
from zigpy_znp_alt.mt.system import Statistic
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim.firmware.core import WORKING_HEAP, Core
from zigpy_znp_alt.sim.firmware.route_searches import RouteSearches, Search
from zigpy_znp_alt.sim.mesh import Frame, Node
from zigpy_znp_alt.sim.mesh.values import FIRST_BROADCAST, HOP_TIME

_MOST_RELAYS = 12
# A message in fragments keeps a copy of its data and a record of this size on the heap. The
# request that brought it leaves a hole beside them, which nothing large can use.
_FRAGMENT_RECORD = 40
_LONGEST_REQUEST = 240
_NEVER_EXPIRES = 255
_CHILD_TIMEOUT = 256 * 60
# Children whose IEEE address starts with this are never aged out.
_AGELESS_PREFIX = "00:15:8d"


class Sender:
    def __init__(self, core: Core, node: Node) -> None:
        self._core = core
        self._node = node
        self._in_flight = collections.Counter[int | None]()
        self._awaiting_acks = 0
        self._heap_in_use = 0
        self._searches = RouteSearches(core)
        self._waiting = collections.deque[float]()
        self._broadcasts = collections.deque[float]()
        self._source_routes: dict[int, float] = {}
        self._aging: set[int] = set()
        self._busy_until = 0.0

    @property
    def transmitting(self) -> bool:
        """Whether the MAC layer is busy with a frame just now."""
        return self._core.mesh.clock.now() < self._busy_until

    def occupy(self) -> None:
        """Keep the MAC layer busy for the time of one frame."""
        self._busy_until = self._core.mesh.clock.now() + HOP_TIME / 2

    def send(self, frame: Frame, confirm: Callable[[int], object] | None = None) -> Status:
        """Accept a frame for sending, or return why not. Only an accepted one is confirmed."""
        core, node = self._core, self._node
        if not node.active_pan:
            return Status.NWK_INVALID_REQUEST
        if core.ram.inter_pan_channel and not core.profile.simplelink:
            # A CC253x that has come back to its channel as to any other keeps its network paused.
            return Status.SUCCESS
        dst = frame.dst if isinstance(frame.dst, int) else node.resolve(frame.dst)
        broadcast = frame.group is not None or (dst or 0) >= FIRST_BROADCAST
        size = len(frame.data) + (frame.group is not None)  # A group is longer than an endpoint.
        fragmented = size > core.profile.frame_data[core.secured]
        if broadcast and fragmented:
            return Status.INVALID_PARAMETER
        acked = frame.ack and not broadcast
        if dst != node.nwk and not self._has_buffer(None if broadcast else dst, acked):
            return Status.BUFFER_FULL
        heap = size + min(size, _LONGEST_REQUEST) + _FRAGMENT_RECORD if fragmented else 0
        if heap and not self._has_heap():
            return Status.MEM_ERROR
        if status := self._take_broadcast_slot() if broadcast else self._take_route(frame, dst):
            return status
        # Fragments are repeated until their own time is up, whatever becomes of the search.
        search = None if broadcast or fragmented else self._search_before(frame, dst)
        if search is Search.STARTED and self._count_waiting() >= core.profile.waiting_sends:
            return Status.MEM_ERROR
        self._in_flight[dst] += 1
        self._awaiting_acks += acked
        self._heap_in_use += heap
        self.occupy()

        def finish(status: int) -> None:
            self._awaiting_acks -= acked
            self._heap_in_use -= heap
            self._finish(dst, broadcast, status, confirm)

        if search is Search.REFUSED:
            node.later(HOP_TIME, finish, Status.NWK_NO_ROUTE)
            return Status.SUCCESS
        if search is Search.BLOCKED:
            node.later(node.discovery_time, finish, Status.NWK_NO_ROUTE)
        else:
            node.send(frame, finish)
        if search and dst not in node.routes:
            self._waiting.append(core.mesh.clock.now() + node.discovery_time)
        return Status.SUCCESS

    def discover_route(self, dst: int) -> Status:
        """Search for a new route because the host asks for it."""
        search = self._searches.begin(dst, answered=self._path_to(dst) is not None)
        if search is Search.REFUSED:
            return Status.NWK_TABLE_FULL
        if search is not Search.BLOCKED:
            self._node.discover_route(dst)
        return Status.SUCCESS

    def _path_to(self, dst: int) -> tuple[int, ...] | None:
        node = self._node
        target = node.mesh.find(node, dst)
        return node.mesh.path(node, target) if target else None

    def _search_before(self, frame: Frame, dst: int | None) -> Search | None:
        """Search for a route if the frame needs one. A frame for a neighbour does not."""
        node = self._node
        if dst is None or not node.routing or not frame.discover or frame.relays is not None:
            return None
        if dst == node.nwk or dst in node.routes or dst in node.children:
            return None
        path = self._path_to(dst)
        return None if path == () else self._searches.begin(dst, answered=path is not None)

    def _count_waiting(self) -> int:
        """How many frames wait for a route that will not be found."""
        while self._waiting and self._waiting[0] <= self._core.mesh.clock.now():
            self._waiting.popleft()
        return len(self._waiting)

    def _has_heap(self) -> bool:
        """Whether there is room for the fragments of one more message."""
        core = self._core
        if core.ram.heap - self._heap_in_use >= WORKING_HEAP:
            return True
        if not core.profile.checks_heap:
            core.board.hang()
        return False

    def _has_buffer(self, dst: int | None, acked: bool) -> bool:
        profile = self._core.profile
        if self._count_waiting() > profile.waiting_sends:
            return False
        if acked and self._awaiting_acks >= profile.waiting_sends:
            return False
        child = None if dst is None else self._node.children.get(dst)
        if child and child.sleepy and self._in_flight[dst] >= profile.held_per_child:
            return False
        return self._in_flight.total() < profile.buffers

    def _take_broadcast_slot(self) -> Status:
        now, slots = self._core.mesh.clock.now(), self._broadcasts
        while slots and slots[0] <= now:
            slots.popleft()
        if len(slots) >= self._core.profile.broadcasts:
            return Status.BUFFER_FULL
        slots.append(now + self._node.broadcast_time)
        return Status.SUCCESS

    def _take_route(self, frame: Frame, dst: int | None) -> Status:
        core, relays = self._core, frame.relays
        if not relays or dst is None:
            return Status.SUCCESS
        if len(relays) > _MOST_RELAYS or any(not 0 < relay < FIRST_BROADCAST for relay in relays):
            return Status.INVALID_PARAMETER
        now = core.mesh.clock.now()
        self._source_routes = routes = {
            other: until
            for other, until in self._source_routes.items()
            if until > now and other != dst and other in self._node.routes
        }
        if len(routes) >= core.profile.source_routes:
            return Status.MEM_ERROR
        life = core.flash.number(Item.SRC_RTG_EXPIRY_TIME)
        routes[dst] = math.inf if life == _NEVER_EXPIRES else now + life
        return Status.SUCCESS

    def _finish(
        self, dst: int | None, broadcast: bool, status: int, confirm: Callable[[int], object] | None
    ) -> None:
        core = self._core
        self._in_flight[dst] -= 1
        if not self._in_flight[dst]:
            del self._in_flight[dst]
        unicast = Statistic.APS_TX_UNICAST_FAIL if status else Statistic.APS_TX_UNICAST_SUCCESS
        core.ram.statistics[Statistic.APS_TX_BROADCAST if broadcast else unicast] += 1
        silent = status == Status.MAC_TRANSACTION_EXPIRED and dst not in self._aging
        if silent and dst is not None and core.flash.number(Item.NWK_CHILD_AGE_ENABLE):
            self._aging.add(dst)
            self._node.later(_CHILD_TIMEOUT, self._age, dst)
        if confirm:
            confirm(status)

    def _age(self, nwk: int) -> None:
        """Remove a child that has gone. Only children that missed a frame are checked for this."""
        stack = self._node
        self._aging.discard(nwk)
        child, node = stack.children.get(nwk), stack.mesh.find(stack, nwk)
        gone = node is None or node.serving_router() is not stack
        if child and gone and not str(child.ieee).startswith(_AGELESS_PREFIX):
            stack.remove_child(child.ieee)
