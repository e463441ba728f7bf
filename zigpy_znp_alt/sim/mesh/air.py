"""The air: who hears whom, on which channel, and through how much noise."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Iterator

import zigpy.types as t

from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.sim.mesh.clock import NEVER, Clock
from zigpy_znp_alt.sim.mesh.node import Node
from zigpy_znp_alt.sim.mesh.values import (
    CHANNELS,
    FIRST_BROADCAST,
    Beacon,
    Network,
    NetworkKey,
    Received,
    Role,
)

Watcher = Callable[[Node, Received], object]

# Below this quality a link loses frames, and routes avoid it.
_WEAK_LINK = 50
# Above this energy a sender may find the channel busy.
_BUSY_ENERGY = 160
_SETTLE_TIME = 0.05


def _check(name: str, value: int, allowed: range) -> None:
    if value not in allowed:
        raise FieldError(f"{name} must be from {allowed[0]} to {allowed[-1]}, not {value!r}")


class Mesh:
    """The space that nodes share. Unless told otherwise, each is in range of all others."""

    def __init__(self, seed: int = 0) -> None:
        self.seed = seed
        self.random = random.Random(seed)
        self.clock = Clock()
        self.nodes: list[Node] = []
        self.neighbours: list[Node] = []
        """The coordinators that `add_neighbour` made."""
        self.noise: dict[int, int] = {}
        self.openings = 0
        """How often a node was told to permit joining."""
        # Keyed by IEEE address, so that a restored stick stands where the old one stood.
        self.links: dict[tuple[int, int], int] = {}
        self.remote: set[int] = set()
        self.watchers: list[Watcher] = []
        self._addresses: dict[int, list[Node]] = {}
        self._stirring = NEVER

    def remove(self, node: Node) -> None:
        """Take a node away for good."""
        node.power_off()
        for nodes in (self.nodes, self.neighbours):
            if node in nodes:
                nodes.remove(node)

    def close(self) -> None:
        """Switch every node off, and leave no timer in the loop."""
        for node in self.nodes:
            node.power_off()
        self.clock.clear()

    def watch(self, watcher: Watcher) -> Callable[[], None]:
        """Call `watcher(node, received)` for each frame that a node accepts. Returns the undo."""
        self.watchers.append(watcher)
        return lambda: self.watchers.remove(watcher)

    def set_link(self, a: Node, b: Node, lqi: int) -> None:
        """Set the quality between two nodes: 0 is out of range, and below 50 frames get lost."""
        _check("lqi", lqi, range(256))
        self.links[min(a.id, b.id), max(a.id, b.id)] = lqi
        self.stir()

    def place(self, node: Node, *near: Node, lqi: int = 180) -> None:
        """Move a node to where it hears only the nodes `near`."""
        self.links = {pair: value for pair, value in self.links.items() if node.id not in pair}
        self.remote.add(node.id)
        for other in near:
            self.set_link(node, other, lqi)
        self.stir()

    def lqi(self, a: Node, b: Node) -> int:
        """The quality of the link between two nodes; 0 if there is none."""
        pair = (a.id, b.id) if a.id < b.id else (b.id, a.id)
        if (lqi := self.links.get(pair)) is not None:
            return lqi
        if a.id in self.remote or b.id in self.remote:
            return 0
        return 120 + (a.id ^ b.id) % 131

    def set_noise(self, channel: int, energy: int) -> None:
        """Put noise on a channel. Above 160 some sends find it busy, and at 255 all do."""
        _check("channel", channel, CHANNELS)
        _check("energy", energy, range(256))
        self.noise[channel] = energy
        self.stir()

    def energy(self, channel: int) -> int:
        """What an energy scan reads on a channel, from 0 to 255."""
        used = any(node.channel == channel for node in self.neighbours)
        floor = (90 if used else 8) + (self.seed + channel * 7) % 13
        return max(floor, self.noise.get(channel, 0))

    def is_busy(self, channel: int) -> bool:
        """Draw whether a sender finds the channel busy."""
        excess = self.noise.get(channel, 0) - _BUSY_ENERGY
        return excess > 0 and self.random.random() * (255 - _BUSY_ENERGY) < excess

    def is_lost(self, lqi: int) -> bool:
        """Draw whether a link of this quality loses a frame."""
        return lqi < _WEAK_LINK and self.random.random() * _WEAK_LINK >= lqi

    def add_neighbour(
        self, channel: int, pan_id: int | None = None, extended_pan_id: t.EUI64 | None = None
    ) -> Node:
        """Start somebody else's network, and return its coordinator."""
        _check("channel", channel, CHANNELS)
        if pan_id is None:
            pan_id = self.random.randrange(1, FIRST_BROADCAST)
        _check("pan_id", pan_id, range(0xFFFF))
        node = Node(self, role=Role.COORDINATOR)
        key = NetworkKey(self.random.randbytes(16))
        node.start(Network(pan_id, extended_pan_id or node.ieee, channel, key))
        self.neighbours.append(node)
        return node

    def routers_near(self, listener: Node) -> Iterator[tuple[Node, Network]]:
        """The routers and coordinators that would answer a node's scan, with their networks."""
        for node in self.nodes:
            answers = node.air and node.routing and node is not listener
            if answers and node.network and self.lqi(listener, node):
                yield node, node.network

    def beacons(self, listener: Node, channels: Iterable[int] = CHANNELS) -> list[Beacon]:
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

    def pan_in_use(self, listener: Node, channel: int, pan_id: int) -> bool:
        """Whether a node that forms a network would hear its PAN id on the air already."""
        return any(node.air == (channel, pan_id) for node, _ in self.routers_near(listener))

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

    def enter(self, node: Node) -> None:
        """Make a node reachable at its short address."""
        self._addresses.setdefault(node.nwk, []).append(node)

    def exit(self, node: Node) -> None:
        """Undo `enter`."""
        self._addresses[node.nwk].remove(node)
        if not self._addresses[node.nwk]:
            del self._addresses[node.nwk]

    def find(self, asker: Node, nwk: int | None) -> Node | None:
        """The node that has this short address on the asker's channel and PAN id."""
        if asker.air and nwk is not None:
            for node in self._addresses.get(nwk, ()):
                if node.air == asker.air:
                    return node
        return None

    def members(self, asker: Node) -> list[Node]:
        """The other nodes on the asker's channel and PAN id."""
        air = asker.air
        return [node for node in self.nodes if air and node.air == air and node is not asker]

    def path(self, src: Node, dst: Node) -> tuple[int, ...] | None:
        """The relays of the shortest way that works in both directions, on good links if any."""
        first, last = src.gateway(), dst.gateway()
        if first is None or last is None:
            return None
        way = self._search(first, last, _WEAK_LINK) or self._search(first, last, 1)
        if way is None:
            return None
        return tuple(node.nwk for node in way if node is not src and node is not dst)

    def _search(self, first: Node, last: Node, least: int) -> list[Node] | None:
        def linked(a: Node, b: Node) -> bool:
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

    def stir(self) -> None:
        """Have nodes look again for a network or at their parent, because something changed.

        This stands in for their scans and idle polls, which so cost nothing while all is still.
        """
        # Reading the clock also starts it, if the mesh was built before the loop.
        due = self.clock.now() + _SETTLE_TIME
        if not self._stirring.pending:
            self._stirring = self.clock.at(due, self._review)

    def _review(self) -> None:
        for index, node in enumerate(list(self.nodes)):
            node.membership.review(0.05 + 0.3 * index / len(self.nodes))
