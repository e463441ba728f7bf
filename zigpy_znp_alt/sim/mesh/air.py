"""The air: who hears whom, on which channel, and through how much noise."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, Protocol, Self, TypeVar

import zigpy.types as t

from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.sim.mesh.clock import NEVER, Clock
from zigpy_znp_alt.sim.mesh.values import (
    CHANNELS,
    FIRST_BROADCAST,
    Beacon,
    Child,
    Network,
    Received,
)

# Below this quality a link loses frames, and routes avoid it.
_WEAK_LINK = 50
# Above this energy a sender may find the channel busy.
_BUSY_ENERGY = 160
_SETTLE_TIME = 0.05


def check_range(name: str, value: int, allowed: range) -> None:
    if value not in allowed:
        raise FieldError(f"{name} must be from {allowed[0]} to {allowed[-1]}, not {value!r}")


def _check_nodes(*nodes: object) -> None:
    for node in nodes:
        if not hasattr(node, "active_pan"):
            raise TypeError(
                f"A {type(node).__name__} is no node of the mesh: give a simulated device, or a"
                " radio's `node`"
            )


class Transceiver(Protocol):
    """What the air needs to know of a node. `Station` describes each of these members."""

    id: int
    nwk: int
    active_pan: tuple[int, int] | None
    network: Network | None
    depth: int
    children: dict[int, Child]
    child_capacity: int

    @property
    def channel(self) -> int | None: ...

    @property
    def routing(self) -> bool: ...

    @property
    def permitting(self) -> bool: ...

    def serving_router(self) -> Transceiver | None: ...

    def trusts(self, sender: Self) -> bool: ...

    def review(self, delay: float) -> None: ...

    def power_off(self) -> None: ...


N_co = TypeVar("N_co", bound=Transceiver, covariant=True)


class Air(Generic[N_co]):
    """The nodes, the links between them and the noise. It answers questions and sends nothing."""

    def __init__(self, seed: int = 0) -> None:
        self.seed = seed
        """The number that decides every address, key and lost frame."""
        self.random = random.Random(seed)
        self.clock = Clock()
        self.nodes: list[N_co] = []
        self.neighbours: list[N_co] = []
        """The coordinators that `add_neighbour` made."""
        self.noise: dict[int, int] = {}
        """By channel, the energy that `set_noise` has put there."""
        self.openings = 0
        """How often a node was told to permit joining."""
        # Links are keyed by IEEE address, so a new radio that is restored with the address of an
        # old one has the same links.
        self.links: dict[tuple[int, int], int] = {}
        self.remote: set[int] = set()
        self.watchers: list[Callable[[N_co, Received], object]] = []
        self._addresses: dict[int, list[Any]] = {}
        self._review_timer = NEVER

    def remove(self, node: Transceiver) -> None:
        """Take a node away for good."""
        node.power_off()
        for nodes in (self.nodes, self.neighbours):
            nodes[:] = [other for other in nodes if other is not node]

    def close(self) -> None:
        """Switch every node off, and leave no timer in the loop."""
        for node in self.nodes:
            node.power_off()
        self.clock.clear()

    def watch(self, watcher: Callable[[N_co, Received], object]) -> Callable[[], None]:
        """Call `watcher(node, received)` for each frame that a node accepts. Returns the undo."""
        self.watchers.append(watcher)
        return lambda: self.watchers.remove(watcher)

    def set_link(self, a: Transceiver, b: Transceiver, lqi: int) -> None:
        """Set the quality between two nodes: 0 is out of range, and below 50 frames get lost."""
        _check_nodes(a, b)
        check_range("lqi", lqi, range(256))
        self.links[min(a.id, b.id), max(a.id, b.id)] = lqi
        self.note_change()

    def place(self, node: Transceiver, *near: Transceiver, lqi: int = 180) -> None:
        """Move a node to where it hears only the nodes `near`."""
        _check_nodes(node, *near)
        self.links = {pair: value for pair, value in self.links.items() if node.id not in pair}
        self.remote.add(node.id)
        for other in near:
            self.set_link(node, other, lqi)
        self.note_change()

    def lqi(self, a: Transceiver, b: Transceiver) -> int:
        """The quality of the link between two nodes; 0 if there is none."""
        pair = (a.id, b.id) if a.id < b.id else (b.id, a.id)
        if (lqi := self.links.get(pair)) is not None:
            return lqi
        if a.id in self.remote or b.id in self.remote:
            return 0
        return 120 + (a.id ^ b.id) % 131

    def set_noise(self, channel: int, energy: int) -> None:
        """Put noise on a channel. Above 160 some sends find it busy, and at 255 all do."""
        check_range("channel", channel, CHANNELS)
        check_range("energy", energy, range(256))
        self.noise[channel] = energy
        self.note_change()

    def energy(self, channel: int) -> int:
        """What an energy scan reads on a channel, from 0 to 255."""
        used = any(node.channel == channel for node in self.neighbours)
        floor = (90 if used else 8) + (self.seed + channel * 7) % 13
        return max(floor, self.noise.get(channel, 0))

    def is_busy(self, channel: int) -> bool:
        """Decide at random, by the noise, whether a sender finds the channel busy."""
        excess = self.noise.get(channel, 0) - _BUSY_ENERGY
        return excess > 0 and self.random.random() * (255 - _BUSY_ENERGY) < excess

    def is_lost(self, lqi: int) -> bool:
        """Decide at random whether a link of this quality loses a frame."""
        return lqi < _WEAK_LINK and self.random.random() * _WEAK_LINK >= lqi

    def routers_near(self, listener: Transceiver) -> Iterator[tuple[N_co, Network]]:
        """The routers and coordinators that would answer a node's scan, with their networks."""
        for node in self.nodes:
            answers = node.active_pan and node.routing and node is not listener
            if answers and node.network and self.lqi(listener, node):
                yield node, node.network

    def beacons(self, listener: Transceiver, channels: Iterable[int] = CHANNELS) -> list[Beacon]:
        """What a node hears when it scans for networks."""
        wanted = set(channels)
        return [
            Beacon(
                src=node.nwk,
                pan_id=network.pan_id,
                extended_pan_id=network.extended_pan_id,
                channel=network.channel,
                update_id=network.update_id,
                permit=node.permitting,
                capacity=len(node.children) < node.child_capacity,
                depth=node.depth,
                lqi=self.lqi(listener, node),
            )
            for node, network in self.routers_near(listener)
            if network.channel in wanted
        ]

    def pan_in_use(self, listener: Transceiver, channel: int, pan_id: int) -> bool:
        """Whether a node that forms a network would hear its PAN id on the air already."""
        return any(node.active_pan == (channel, pan_id) for node, _ in self.routers_near(listener))

    def new_ieee(self) -> t.EUI64:
        """A locally administered address that no node has."""
        taken = {node.id for node in self.nodes}
        while (number := 0x02 << 56 | self.random.getrandbits(40)) in taken:
            pass
        return t.EUI64(number.to_bytes(8, "little"))

    def new_address(self) -> int:
        """A short address that no node has, and no parent has given out."""
        taken = {nwk for node in self.nodes for nwk in (node.nwk, *node.children)}
        while (nwk := self.random.randrange(1, FIRST_BROADCAST)) in taken:
            pass
        return nwk

    def enter(self, node: Transceiver) -> None:
        """Make a node reachable at its short address."""
        self._addresses.setdefault(node.nwk, []).append(node)

    def exit(self, node: Transceiver) -> None:
        """Undo `enter`."""
        self._addresses[node.nwk].remove(node)
        if not self._addresses[node.nwk]:
            del self._addresses[node.nwk]

    def find(self, asker: Transceiver, nwk: int | None) -> N_co | None:
        """The node that has this short address on the asker's channel and PAN id."""
        if asker.active_pan and nwk is not None:
            candidates: Iterable[N_co] = self._addresses.get(nwk, ())
            for node in candidates:
                if node.active_pan == asker.active_pan:
                    return node
        return None

    def members(self, asker: Transceiver) -> list[N_co]:
        """The other nodes on the asker's channel and PAN id."""
        active_pan = asker.active_pan
        return [
            node
            for node in self.nodes
            if active_pan and node.active_pan == active_pan and node is not asker
        ]

    def path(self, src: Transceiver, dst: Transceiver) -> tuple[int, ...] | None:
        """The relays of the shortest two-way path. Weak links are a last resort."""
        first, last = src.serving_router(), dst.serving_router()
        if first is None or last is None:
            return None
        way = self._search(first, last, _WEAK_LINK) or self._search(first, last, 1)
        if way is None:
            return None
        return tuple(node.nwk for node in way if node is not src and node is not dst)

    def _search(
        self, first: Transceiver, last: Transceiver, least: int
    ) -> list[Transceiver] | None:
        def linked(a: Transceiver, b: Transceiver) -> bool:
            return self.lqi(a, b) >= least and a.trusts(b) and b.trusts(a)

        if first is last:
            return [first]
        if linked(first, last):
            return [first, last]
        unseen = [node for node in self.members(last) if node.routing and node is not first]
        ways = [[last]]
        for way in ways:
            rest = []
            for node in unseen:
                if not linked(node, way[0]):
                    rest.append(node)
                elif linked(first, node):
                    return [first, node, *way]
                else:
                    ways.append([node, *way])
            unseen = rest
        return None

    def note_change(self) -> None:
        """Have nodes look again for a network or at their parent, because something changed.

        Real nodes scan and poll all the time. Here they do so only after a change, so that an
        idle mesh costs no CPU.
        """
        # Reading the clock also starts it, if the mesh was built before the loop.
        due = self.clock.now() + _SETTLE_TIME
        if not self._review_timer.pending:
            self._review_timer = self.clock.at(due, self._review)

    def _review(self) -> None:
        for index, node in enumerate(list(self.nodes)):
            node.review(0.05 + 0.3 * index / len(self.nodes))
