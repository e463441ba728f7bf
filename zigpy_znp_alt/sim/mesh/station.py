"""The state of one node, and the hooks through which a subclass hears what happens to it."""

from __future__ import annotations

import abc
import dataclasses
import math
from collections import deque
from collections.abc import Callable
from typing import Any

import zigpy.types as t
import zigpy.zdo.types as zdo_t

from zigpy_znp_alt.sim.mesh.air import Air
from zigpy_znp_alt.sim.mesh.clock import NEVER, Timer
from zigpy_znp_alt.sim.mesh.polling import IndirectQueue, Poller
from zigpy_znp_alt.sim.mesh.values import (
    NO_ADDRESS,
    WELL_KNOWN_KEY,
    Binding,
    Child,
    Confirm,
    Frame,
    InterPanFrame,
    Join,
    LinkKey,
    Network,
    Received,
    Role,
    Route,
    ignore,
    is_newer,
)

_RECORD_SIZE = 64


class Station:
    """A node's settings, addresses, tables, keys and timers.

    Delivery, membership and the ZDO server work on stations, and `Node` puts them together.

    The class attributes are settings, for a subclass or an instance to change. Times are seconds.
    """

    role = Role.ROUTER
    rx_on_when_idle = True
    """False makes an end device sleepy."""
    manufacturer_code = 0
    child_capacity = 20
    route_capacity = 250
    binding_capacity = 32
    hold_time = 7.68
    """How long a frame waits for a sleepy child."""
    ack_wait = 1.6
    ack_retries = 3
    retries_any_failure = False
    """Whether a frame that asks for an APS ack is sent again even if its first hop failed."""
    ignores_late_encrypted_acks = False
    """Whether the ack of an encrypted frame counts only until the frame has been repeated."""
    loses_mac_acks = False
    """Whether senders miss this node's MAC acks, so that a hop to it fails and yet arrives."""
    discovery_time = 1.0
    """How long a route discovery takes to fail."""
    no_ack_time = 0.0
    """How long the node tries a silent neighbour before it reports that a send has failed."""
    busy_time = 0.0
    """The same for a busy channel."""
    fragment_time = 0.0
    """When it gives up on fragments that nobody acknowledges. With 0, their retries decide."""
    broadcast_time = 3.0
    """How long the node remembers a broadcast, and waits before it obeys a channel change."""
    broadcast_capacity = math.inf
    """How many broadcasts it remembers. It drops those that it has no room for."""
    concentrator = False
    """Whether the node learns routes from the frames that reach it."""
    forgets_moved_children = False
    dismisses_unlisted_children = True
    """Whether an end device that polls, but is not in the list of children, is told to rejoin."""
    poll_interval = 3.0
    """The time between slow polls. With 0, the node polls only when it is woken."""
    fast_poll_interval = 0.03
    awake_time = 2.0
    """How long a sleepy node polls fast after traffic."""
    patience = 30.0
    """How long an end device waits for a silent parent."""
    seeking = False
    """Whether the node joins any open network while it has none."""
    rejoins = True
    preconfigured_key = WELL_KNOWN_KEY
    """The link key that the node joins with."""
    exchanges_link_key = True
    idle_channel: int | None = None
    """Where the node listens while it has no network."""

    def __init__(
        self, mesh: Air[Station], *, ieee: t.EUI64 | None = None, role: Role | None = None
    ) -> None:
        self.mesh = mesh
        self.ieee = mesh.new_ieee() if ieee is None else ieee
        if role is not None:
            self.role = role
        self.powered = True
        self.epoch = 0
        """How often the node has stopped. A timer that was set before a stop does not fire."""
        self.network: Network | None = None
        """The `Network` as this node knows it, even while it is off. None if it has none."""
        self.nwk = NO_ADDRESS
        """Its short address, which is 0xFFFE while it has no network."""
        self.parent: int | None = None
        """The short address of the node that it has joined through, or None."""
        self.depth = 0
        self.active_pan: tuple[int, int] | None = None
        """The channel and PAN id on which the node can be reached now."""
        self.frame_counter = 0
        self.heard_counters: dict[int, int] = {}
        """The latest frame counter of each coordinator that was heard, by its `id`."""
        self.link_keys: dict[t.EUI64, LinkKey] = {}
        self.children: dict[int, Child] = {}
        self.routes: dict[int, Route] = {}
        self.bindings: list[Binding] = []
        self.endpoints: dict[int, zdo_t.SimpleDescriptor] = {}
        self.node_descriptor: zdo_t.NodeDescriptor | None = None
        """If this or `power_descriptor` is None, it is derived from the settings."""
        self.power_descriptor: zdo_t.PowerDescriptor | None = None
        self.received: deque[Received] = deque(maxlen=_RECORD_SIZE)
        """The last 64 frames that it has accepted, each as a `Received`, the oldest first."""
        self.broadcasts: deque[float] = deque()
        """When each broadcast that the node has heard leaves its table."""
        self.permit_until = 0.0
        self.indirect_queue = IndirectQueue(self)
        self.poller = Poller(self)
        self._started = False
        self._tuned: int | None = None
        self._closing = NEVER
        mesh.nodes.append(self)
        mesh.note_change()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.ieee} 0x{self.nwk:04X}>"

    @property
    def ieee(self) -> t.EUI64:
        """The node's IEEE address; `id` is the same as a number."""
        return self._ieee

    @ieee.setter
    def ieee(self, ieee: t.EUI64) -> None:
        self._ieee = t.EUI64(ieee)
        self.id = int.from_bytes(bytes(ieee), "little")

    @property
    def routing(self) -> bool:
        """Whether the node relays frames and takes children."""
        return self.role is not Role.END_DEVICE

    @property
    def listening(self) -> bool:
        """Whether the receiver is on between polls."""
        return self.rx_on_when_idle or self.routing

    @property
    def capabilities(self) -> int:
        """The MAC capability flags."""
        return {Role.COORDINATOR: 0x8F, Role.ROUTER: 0x8E}.get(
            self.role, 0x8C if self.listening else 0x80
        )

    @property
    def channel(self) -> int | None:
        """The channel that the node is tuned to."""
        if self.active_pan:
            return self.active_pan[0]
        return (self._tuned or self.idle_channel) if self.powered else None

    @property
    def permitting(self) -> bool:
        """Whether devices may associate with this node."""
        return self.permit_until > 0

    @abc.abstractmethod
    def send(self, frame: Frame, confirm: Confirm = ignore) -> None:
        """Send a frame."""

    @abc.abstractmethod
    def announce(self) -> None:
        """Broadcast a Device_annce."""

    @abc.abstractmethod
    def leave(self, rejoin: bool = False) -> None:
        """Leave the network."""

    @abc.abstractmethod
    def review(self, delay: float) -> None:
        """React to a change in the mesh, after a delay."""

    def later(self, delay: float, callback: Callable[..., object], *args: Any) -> Timer:
        """Call back after a delay, unless the node stops first."""
        return self.mesh.clock.later(delay, self._fire, self.epoch, callback, args)

    def at(self, when: float, callback: Callable[..., object], *args: Any) -> Timer:
        """Call back at a time of the mesh's clock, unless the node stops first."""
        return self.mesh.clock.at(when, self._fire, self.epoch, callback, args)

    def _fire(self, epoch: int, callback: Callable[..., object], args: tuple[Any, ...]) -> None:
        if epoch == self.epoch:
            callback(*args)

    def start(self, network: Network, nwk: int = 0, parent: int | None = None) -> None:
        """Go on the air as a member of a network, without sending any frame."""
        self._set_started(False)
        self.network, self.nwk, self.parent = network, nwk, parent
        self.powered = True
        self._set_started(True)

    def update(self, **changes: Any) -> None:
        """Replace fields of the node's `Network`."""
        if self.network:
            self.network = dataclasses.replace(self.network, **changes)
            self._set_started(self._started)
            self.on_change()

    def tune(self, channel: int | None) -> None:
        """Leave the network's channel for another, or return to it with None."""
        self._tuned = channel
        self._set_started(self._started)

    def _set_started(self, started: bool) -> None:
        if self.active_pan:
            self.mesh.exit(self)
        self._started, self.active_pan, network = started, None, self.network
        if started and network and self._tuned in (None, network.channel):
            self.active_pan = (network.channel, network.pan_id)
            self.mesh.enter(self)
        self.mesh.note_change()

    def stop(self) -> None:
        """Go off the air, and lose what a reboot loses. Pending confirms never come."""
        if self.active_pan and self.role is Role.COORDINATOR:
            # Link status frames are not simulated. They would have told the routers in range the
            # latest frame counter of the coordinator, so they are told it here.
            for router, _ in self.mesh.routers_near(self):
                if router.active_pan == self.active_pan:
                    router.accept(self)
        self.epoch += 1
        self._tuned = None
        self._set_started(False)
        self.permit_until = 0.0
        self.routes.clear()
        self.indirect_queue.waiting.clear()
        self.poller.reset()

    def forget(self) -> None:
        """Stop, and keep nothing of the network but the frame counter."""
        self.stop()
        self.network, self.nwk, self.parent, self.depth = None, NO_ADDRESS, None, 0
        for table in (self.children, self.bindings, self.link_keys, self.heard_counters):
            table.clear()

    def power_off(self) -> None:
        """Lose power."""
        self.stop()
        self.powered = False

    def power_on(self) -> None:
        """Get power back, and carry on in the same network."""
        if not self.powered:
            self.powered = True
            self._set_started(self.network is not None)

    def serving_router(self) -> Station | None:
        """The router at which frames for this node leave the mesh: itself or its parent."""
        if self.routing:
            return self
        parent = self.mesh.find(self, self.parent)
        known = parent and self.nwk in parent.children and self.mesh.lqi(self, parent)
        return parent if known else None

    def wake(self, seconds: float | None = None) -> None:
        """Have a sleepy node poll fast for a while, by default for 2 s."""
        if not self.listening:
            self.poller.poll_fast(self.awake_time if seconds is None else seconds)

    def child(self, ieee: t.EUI64) -> Child | None:
        """The listed child with this address."""
        return next((child for child in self.children.values() if child.ieee == ieee), None)

    def add_child(self, child: Child) -> bool:
        """List a child, in place of any entry that it has. False if there is no room."""
        if listed := self.child(child.ieee):
            del self.children[listed.nwk]
        elif len(self.children) >= self.child_capacity:
            return False
        self.children[child.nwk] = child
        self.on_change()
        return True

    def remove_child(self, ieee: t.EUI64) -> Child | None:
        """Remove a child from the table, without telling it."""
        if child := self.child(ieee):
            del self.children[child.nwk]
            self.mesh.note_change()
            self.on_change()
        return child

    def add_binding(self, binding: Binding) -> bool:
        """Add a binding, unless it exists. False if the table is full."""
        if binding not in self.bindings:
            if len(self.bindings) >= self.binding_capacity:
                return False
            self.bindings.append(binding)
            self.on_change()
        return True

    def held(self, nwk: int) -> int:
        """How many frames wait for a sleepy child."""
        return len(self.indirect_queue.waiting.get(nwk, ()))

    def permit_join(self, seconds: float) -> None:
        """Let devices associate with this node: 0 closes, and 255 never does."""
        self.mesh.openings += seconds > 0
        self.open_until(math.inf if seconds == 255 else self.mesh.clock.now() + seconds)

    def open_until(self, when: float) -> None:
        """Let devices associate until a time of the mesh's clock."""
        was = self.permitting
        self._closing.cancel()
        self.permit_until = when if self.routing and when > self.mesh.clock.now() else 0.0
        if self.permitting:
            self.mesh.note_change()
            if when < math.inf:
                self._closing = self.at(when, self.open_until, 0.0)
        if self.permitting != was:
            self.on_permit(self.permitting)

    def trusts(self, sender: Station) -> bool:
        """Whether the sender's next frame would pass the checks of key and counter."""
        own, theirs = self.network, sender.network
        if own is None or theirs is None:
            return False
        if theirs.key is not own.key and theirs.key not in (own.key, own.alternate_key):
            return False
        return sender.frame_counter >= self.heard_counters.get(sender.id, 0)

    def accept(self, sender: Station) -> bool:
        """Check the key and the frame counter of the frame that a neighbour has just sent."""
        if not self.trusts(sender):
            return False
        if sender.role is Role.COORDINATOR:
            if sender.frame_counter == self.heard_counters.get(sender.id):
                return False
            self.heard_counters[sender.id] = sender.frame_counter
        own, theirs = self.network, sender.network
        # A frame under a newer key means that this node missed the switch, so it switches now.
        if own and theirs and is_newer(theirs.key.sequence, own.key.sequence):
            self.use_key(theirs.key.sequence)
        return True

    def count_frame(self) -> None:
        """Use up one value of the outgoing frame counter."""
        self.frame_counter += 1
        self.on_frame_counter()

    def use_key(self, sequence: int) -> None:
        """Make the alternate key active, if it has this sequence number."""
        network = self.network
        if network and network.alternate_key and network.alternate_key.sequence == sequence:
            self.heard_counters.clear()
            self.update(key=network.alternate_key, alternate_key=network.key)

    def resolve(self, ieee: t.EUI64) -> int | None:
        """The short address of a node of this network."""
        for child in self.children.values():
            if child.ieee == ieee:
                return child.nwk
        active_pan = self.active_pan
        return next(
            (n.nwk for n in self.mesh.nodes if n.active_pan == active_pan and n.ieee == ieee), None
        )

    def keep_route(self, dst: int, route: Route) -> None:
        """Store a route, in place of the oldest if the table is full."""
        self.routes.pop(dst, None)
        self.routes[dst] = route
        while len(self.routes) > self.route_capacity:
            del self.routes[next(iter(self.routes))]

    def receive(self, received: Received) -> None:
        """Take in a frame that has passed all checks."""
        self.received.append(received)
        for watcher in tuple(self.mesh.watchers):
            watcher(self, received)
        self.on_frame(received)

    def admit(self, join: Join) -> bytes | None:
        """As trust centre, the link key that protects the network key for a joiner; None refuses.

        A joiner that has another link key fails. For a secured rejoin any key means yes.
        """
        if not join.rejoin:
            self.link_keys.pop(join.ieee, None)
        return self.link_keys.get(join.ieee, LinkKey()).key

    def issue_link_key(self, ieee: t.EUI64) -> bytes | None:
        """As trust centre, a joiner's own link key; None leaves it the one that it joined with."""
        self.link_keys[ieee] = LinkKey(self.mesh.random.randbytes(16))
        return self.link_keys[ieee].key

    def link_key(self, ieee: t.EUI64) -> LinkKey | None:
        """The key for APS encryption with a peer. Its counters are advanced in place."""
        return self.link_keys.get(ieee, LinkKey() if self.role is Role.COORDINATOR else None)

    def may_join(self, network: Network) -> bool:
        """Whether this node's security settings let it join a network."""
        return True

    def on_link_key_verified(self, ieee: t.EUI64) -> None:
        """A joiner has proved that it has the key from `issue_link_key`."""

    def on_link_key_used(self, ieee: t.EUI64, key: LinkKey) -> None:
        """A counter of a link key has advanced."""

    def on_left(self, ieee: t.EUI64, nwk: int, parent: int | None, rejoin: bool) -> None:
        """Another node has left, as it said itself or its parent reported."""

    def on_permit_request(self, seconds: int, received: Received) -> None:
        """A Mgmt_Permit_Joining_req has come."""
        self.permit_join(seconds)

    def on_permit(self, permitting: bool) -> None:
        """The node has started or stopped permitting joins."""

    def on_frame(self, received: Received) -> None:
        """A frame has come, for any endpoint."""

    def on_inter_pan(self, frame: InterPanFrame, src: t.EUI64, pan_id: int, lqi: int) -> None:
        """An inter-PAN frame has come."""

    def on_route_record(self, src: int, relays: tuple[int, ...]) -> None:
        """A concentrator has learnt a new route. The relay next to `src` comes first."""

    def on_frame_counter(self) -> None:
        """The outgoing frame counter has advanced by one."""

    def on_change(self) -> None:
        """The network, the node's place in it, its children or its bindings have changed."""

    def on_joined(self, rejoined: bool) -> None:
        """This node has joined or rejoined."""

    def on_orphaned(self) -> None:
        """This end device has given up on its parent."""

    def on_removed(self, rejoin: bool) -> None:
        """This node has left, of its own accord or on request."""
