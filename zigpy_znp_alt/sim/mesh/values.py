"""The values that nodes keep and exchange."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass, field

import zigpy.types as t

WELL_KNOWN_KEY = b"ZigBeeAlliance09"
"""The default link key of Zigbee, with which a device joins unless it has an install code."""
CHANNELS = range(11, 27)

COORDINATOR = 0x0000
FIRST_BROADCAST = 0xFFF8
ROUTERS = 0xFFFC  # The broadcast to all routers and the coordinator.
AWAKE = 0xFFFD  # The broadcast to all nodes whose receiver is on when idle.
NO_ADDRESS = 0xFFFE
EVERYONE = 0xFFFF  # The broadcast to all nodes, even sleepy ones.

MAX_RADIUS = 30
HOP_TIME = 0.003


class Role(enum.IntEnum):
    """A node's logical type."""

    COORDINATOR = 0
    ROUTER = 1
    END_DEVICE = 2


class Status(enum.IntEnum):
    """How a send or a join ended, in Z-Stack's numbers.

    - `NO_ROUTE` (0xCD): no route works in both directions.
    - `NO_MAC_ACK` (0xE9): the next hop is gone, or nobody acknowledges a message's fragments.
    - `NO_APS_ACK` (0xB7): the destination's acknowledgement did not come, even after retries.
    - `EXPIRED` (0xF0): a sleepy child did not poll in time, or has moved to another parent.
    - `CHANNEL_BUSY` (0xE1): there is too much noise.
    - `NO_KEY` (0xA1): the sender has no link key to encrypt the frame with.
    - `NOT_ON_NETWORK` (0xC2): the sender is on no network.
    - `UNKNOWN_DEVICE` (0xC8): no node of the network has that IEEE address.
    """

    SUCCESS = 0x00
    NO_KEY = 0xA1
    NO_APS_ACK = 0xB7
    NOT_ON_NETWORK = 0xC2
    NOT_PERMITTED = 0xC3
    UNKNOWN_DEVICE = 0xC8
    NO_NETWORKS = 0xCA
    NO_ROUTE = 0xCD
    CHANNEL_BUSY = 0xE1
    NO_MAC_ACK = 0xE9
    EXPIRED = 0xF0


Confirm = Callable[[Status], object]


def ignore(status: Status) -> None:
    """Do nothing. This is the `Confirm` of a sender that has no use for the outcome."""


def is_newer(number: int, than: int) -> bool:
    """Compare two 8-bit sequence numbers."""
    return 0 < (number - than) % 256 < 128


@dataclass(frozen=True, slots=True)
class NetworkKey:
    """A network key and its sequence number."""

    key: bytes = field(repr=False)
    """The 16 secret bytes, which `repr` leaves out."""
    sequence: int = 0
    """The number by which frames name the key. A rotation raises it by one."""


@dataclass(slots=True)
class LinkKey:
    """A key that a node shares with one peer, and its frame counters."""

    key: bytes = field(default=WELL_KNOWN_KEY, repr=False)
    """The 16 secret bytes, by default `WELL_KNOWN_KEY`."""
    tx_counter: int = 0
    """The counter that the next frame to the peer will carry."""
    rx_counter: int = 0
    """The least counter that a frame from the peer must carry to be accepted."""


@dataclass(frozen=True, slots=True)
class Network:
    """A network as one node knows it."""

    pan_id: int
    """The 16-bit identifier that every frame carries."""
    extended_pan_id: t.EUI64
    """The 64-bit identifier by which a node knows its network when it rejoins."""
    channel: int
    """The channel that the node believes the network to be on, from 11 to 26."""
    key: NetworkKey
    """The `NetworkKey` that the node sends with."""
    alternate_key: NetworkKey | None = None
    """The next key during a rotation, and the former one after it. It is accepted too."""
    update_id: int = 0
    """A number that rises each time the network changes its channel."""


@dataclass(frozen=True, slots=True)
class Child:
    """An entry in a parent's table of children."""

    ieee: t.EUI64
    """The child's permanent address."""
    nwk: int
    """The short address under which the parent lists it."""
    router: bool = False
    """Whether it passes frames on, and so is not an end device."""
    sleepy: bool = False
    """Whether the parent has to hold its frames until it polls."""


@dataclass(frozen=True, slots=True)
class Binding:
    """Where an endpoint sends a cluster: to a group id, or to an endpoint at an IEEE address."""

    src_ep: int
    """The sender's endpoint that the binding applies to."""
    cluster: int
    """The id of the cluster whose reports and commands it applies to."""
    dst: int | t.EUI64
    """A group id, or the IEEE address of one node."""
    dst_ep: int = 0xFF
    """The endpoint of that node. 0xFF is every endpoint."""


@dataclass(frozen=True, slots=True)
class Route:
    """The relays to a destination, nearest first, usable from the time `ready`."""

    relays: tuple[int, ...]
    ready: float = 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Frame:
    """An APS frame, and how to send it. The defaults suit ZDO."""

    dst: int | t.EUI64 = AWAKE
    """A short, broadcast or IEEE address. A frame for a `group` is broadcast."""
    group: int | None = None
    src_ep: int = 0
    dst_ep: int = 0
    """The endpoint that it is for. 0 is the ZDO, and 0xFF is every endpoint."""
    profile: int = 0
    """The profile id, such as 0x0104. A device's endpoint ignores frames of another profile."""
    cluster: int
    """The id of the cluster, or for the ZDO that of the command."""
    data: bytes = field(repr=False)
    """The payload, with its ZCL header or its ZDO sequence number."""
    radius: int = MAX_RADIUS
    ack: bool = False
    encrypt: bool = False
    relays: tuple[int, ...] | None = None
    """A source route, the sender's neighbour first. It is kept for later sends."""
    discover: bool = True
    """Whether the sender may look for a route."""
    repair: bool = True
    """Whether a relay may look for another route when its next hop fails."""
    alias: int | None = None
    """A short address to send from in place of the node's own, as Green Power proxies do."""


@dataclass(frozen=True, slots=True)
class Received:
    """A frame as it reached a node."""

    frame: Frame
    """The `Frame` as its sender made it, with its options."""
    src: int
    """The short address that it came from."""
    src_ieee: t.EUI64
    """The sender's permanent address."""
    dst: int
    """The short or broadcast address that the frame was sent to."""
    last_hop: int
    """The short address of the neighbour that handed it over."""
    lqi: int
    """The quality of the link from that neighbour, from 0 to 255."""
    radius: int
    """What is left of the radius."""

    @property
    def broadcast(self) -> bool:
        """Whether the frame was a broadcast or for a group."""
        return self.dst >= FIRST_BROADCAST


@dataclass(frozen=True, slots=True, kw_only=True)
class InterPanFrame:
    """A frame outside any network, for one IEEE address or for all in range."""

    dst: t.EUI64 | None = None
    """The IEEE address that it is for, or None for all in range."""
    profile: int
    """The profile id, which is 0xC05E for Touchlink."""
    cluster: int
    """The id of the cluster, which is 0x1000 for Touchlink."""
    data: bytes = field(repr=False)
    """The payload, with its ZCL header."""


@dataclass(frozen=True, slots=True)
class Join:
    """What a parent tells the trust centre about a device that is joining or rejoining."""

    ieee: t.EUI64
    """The device's permanent address."""
    nwk: int
    """The short address that it will have if it is let in."""
    parent: int
    """The short address of the router or coordinator that it has asked."""
    rejoin: bool
    """Whether it was a member already, so that joining need not be open."""
    secured: bool
    """The device has the network key already, so none is sent."""
    capabilities: int
    """Its MAC capability flags, which say whether it routes and whether it sleeps."""


@dataclass(frozen=True, slots=True)
class Beacon:
    """One router's answer to a scan."""

    src: int
    """The short address of the router that answered."""
    pan_id: int
    """The 16-bit identifier of its network."""
    extended_pan_id: t.EUI64
    """The 64-bit identifier of its network."""
    channel: int
    """The channel on which it answered."""
    update_id: int
    """A number that rises each time its network changes the channel."""
    permit: bool
    """Whether it lets devices join now."""
    capacity: bool
    """Whether it has room for another child."""
    depth: int
    """How many hops lie between it and the coordinator, counted by parents."""
    lqi: int
    """How well the scanning node heard it, from 0 to 255."""
