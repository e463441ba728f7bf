"""Nodes for tests of the mesh and its devices."""

import asyncio

import zigpy.types as t

from zigpy_znp_alt.sim.mesh import Frame, Mesh, Network, NetworkKey, Node, Role

NETWORK = Network(
    0x1A62, t.EUI64.convert("dd:dd:dd:dd:dd:dd:dd:dd"), 15, NetworkKey(bytes(range(16)))
)


class Centre(Node):
    """A coordinator that notes what a firmware would tell its host."""

    role = Role.COORDINATOR

    def __init__(self, mesh=None, network=NETWORK, **kwargs):
        super().__init__(mesh or Mesh(), **kwargs)
        self.joins, self.leaves, self.records, self.inter_pan = [], [], [], []
        self.start(network)

    def admit(self, join):
        self.joins.append(join)
        return super().admit(join)

    def on_left(self, ieee, nwk, parent, rejoin):
        self.leaves.append((ieee, rejoin))

    def on_route_record(self, src, relays):
        self.records.append((src, relays))

    def on_inter_pan(self, frame, src, pan_id, lqi):
        self.inter_pan.append((src, frame.data))

    async def pair(self):
        """Open the network for as long as joining should take."""
        self.permit_join(2)
        await asyncio.sleep(20)
        self.received.clear()

    def swap(self, network=NETWORK, counter=None):
        """Replace this stick with one that was restored from its backup."""
        self.mesh.remove(self)
        other = Centre(self.mesh, network, ieee=self.ieee)
        other.frame_counter = self.frame_counter + 1250 if counter is None else counter
        other.link_keys = self.link_keys
        return other


def member(mesh, *near, role=Role.ROUTER, **settings):
    """A bare node that wants to join, in range of all or only of `near`."""
    node = Node(mesh, role=role)
    vars(node).update(seeking=True, forgets_moved_children=True, **settings)
    if near:
        mesh.place(node, *near)
    return node


def sleeper(mesh, *near, **settings):
    return member(mesh, *near, role=Role.END_DEVICE, rx_on_when_idle=False, **settings)


async def send(node, dst, data=b"hello", **options):
    """Send to an application endpoint, and return the confirm."""
    confirmed = asyncio.get_running_loop().create_future()
    options = {"src_ep": 1, "dst_ep": 1, "profile": 0x0104, "cluster": 6} | options
    dst = dst.nwk if isinstance(dst, Node) else dst
    node.send(Frame(dst=dst, data=data, **options), confirmed.set_result)
    status = await asyncio.wait_for(confirmed, 60)
    await asyncio.sleep(0.2)
    return status


def got(node, cluster=6):
    """The data of the frames that a node has received for a cluster."""
    return [r.frame.data for r in node.received if r.frame.cluster == cluster]
