"""`Node` and `Mesh`, which put the other parts of this package together."""

from __future__ import annotations

import dataclasses

import zigpy.types as t
import zigpy.zdo.types as zdo_t

from zigpy_znp_alt.sim.mesh import delivery, zdo
from zigpy_znp_alt.sim.mesh.air import Air, check_range
from zigpy_znp_alt.sim.mesh.membership import Membership
from zigpy_znp_alt.sim.mesh.station import Station
from zigpy_znp_alt.sim.mesh.values import (
    AWAKE,
    CHANNELS,
    FIRST_BROADCAST,
    HOP_TIME,
    Confirm,
    Frame,
    InterPanFrame,
    Network,
    NetworkKey,
    Received,
    Role,
    Status,
    ignore,
)


class Node(Station):
    """A network, APS and ZDO layer: what simulated radios and simulated devices have in common.

    A coordinator that overrides no hook is a trust centre that admits everybody.
    """

    mesh: Mesh
    """The air that this node shares with the others."""

    def __init__(
        self, mesh: Mesh, *, ieee: t.EUI64 | None = None, role: Role | None = None
    ) -> None:
        super().__init__(mesh, ieee=ieee, role=role)
        self.membership = Membership(self)
        self.zdo = zdo.Server(self)

    def stop(self) -> None:
        """Go off the air, and abandon any join that is under way."""
        super().stop()
        self.membership.reset()

    def review(self, delay: float) -> None:
        """Look for a network or check on the parent, if there is a need to."""
        self.membership.review(delay)

    def receive(self, received: Received) -> None:
        """Take in a frame, and answer it if it is a ZDO request."""
        super().receive(received)
        if received.frame.dst_ep == 0 and received.frame.group is None:
            self.zdo.handle(received)

    def leave(self, rejoin: bool = False) -> None:
        """Leave the network, and say so."""
        if self.network:
            self.membership.leave(rejoin)

    def send(self, frame: Frame, confirm: Confirm = ignore) -> None:
        """Send a frame. Without an APS ack, success says only that the first hop took it."""
        dst = frame.dst if isinstance(frame.dst, int) else self.resolve(frame.dst)
        if not self.active_pan:
            self.later(0, confirm, Status.NOT_ON_NETWORK)
        elif dst is None:
            self.later(0, confirm, Status.UNKNOWN_DEVICE)
        else:
            self.wake()
            delivery.ApsTransfer(
                self, frame, dst if frame.group is None else AWAKE, confirm
            ).start()

    def send_bound(self, frame: Frame, confirm: Confirm = ignore) -> int:
        """Send a frame by each binding of its endpoint and cluster, and return how many."""
        bound = [b for b in self.bindings if (b.src_ep, b.cluster) == (frame.src_ep, frame.cluster)]
        for binding in bound:
            group = binding.dst if isinstance(binding.dst, int) else None
            dst = binding.dst if group is None else AWAKE
            copy = dataclasses.replace(frame, dst=dst, group=group, dst_ep=binding.dst_ep)
            self.send(copy, confirm)
        return len(bound)

    def send_inter_pan(self, frame: InterPanFrame, confirm: Confirm = ignore) -> None:
        """Send a frame outside the network, on the channel that the node is tuned to."""
        self.later(HOP_TIME, delivery.send_inter_pan, self, frame, confirm)

    def announce(self) -> None:
        """Broadcast a Device_annce."""
        body = self.nwk.to_bytes(2, "little") + bytes(self.ieee) + bytes([self.capabilities])
        self.zdo.request(AWAKE, zdo_t.ZDOCmd.Device_annce, body)

    def discover_route(self, dst: int) -> bool:
        """Look for a new route. `dst in node.routes` tells whether there is one."""
        self.routes.pop(dst, None)
        return delivery.find_route(self, dst) is not None

    def send_network_key(self, dst: int, key: NetworkKey, confirm: Confirm = ignore) -> None:
        """Keep a key as the alternate one, and hand it to one node or to many."""
        self.update(alternate_key=key)
        delivery.send_command(self, dst, lambda node: node.update(alternate_key=key), confirm)

    def switch_network_key(self, dst: int, sequence: int, confirm: Confirm = ignore) -> None:
        """Tell nodes to use their alternate key. After a broadcast the sender follows."""
        delivery.send_command(self, dst, lambda node: node.use_key(sequence), confirm)
        if dst >= FIRST_BROADCAST:
            self.later(self.broadcast_time, self.use_key, sequence)


class Mesh(Air[Node]):
    """The air that nodes share. Unless told otherwise, each is in range of all others.

    A hop takes 3 ms, and the order of events is the same in real and in virtual time. Links are
    remembered by IEEE address, so a restored stick stands where the old one stood.
    """

    def add_neighbour(
        self, channel: int, pan_id: int | None = None, extended_pan_id: t.EUI64 | None = None
    ) -> Node:
        """Start somebody else's network, and return its coordinator.

        It answers scans, makes noise, and can conflict with the PAN id of a new network.
        """
        check_range("channel", channel, CHANNELS)
        if pan_id is None:
            pan_id = self.random.randrange(1, FIRST_BROADCAST)
        check_range("pan_id", pan_id, range(0xFFFF))
        node = Node(self, role=Role.COORDINATOR)
        key = NetworkKey(self.random.randbytes(16))
        node.start(Network(pan_id, extended_pan_id or node.ieee, channel, key))
        self.neighbours.append(node)
        return node
