"""zigpy as the devices' client, on a bare node of the mesh."""

import asyncio

import pytest
import zigpy.application
import zigpy.types as t
import zigpy.zdo.types as zdo_t

from tests.sim.mesh.kit import NETWORK, Centre
from zigpy_znp_alt.sim.mesh import Frame


class Application(zigpy.application.ControllerApplication):
    async def _nothing(self, *args, **kwargs):
        pass

    connect = disconnect = force_remove = add_endpoint = permit_with_link_key = _nothing
    write_network_info = load_network_info = reset_network_info = _nothing
    _subscribe_to_multicast_group = _unsubscribe_from_multicast_group = _nothing

    async def start_network(self):
        self.node = Centre()
        self.node.on_frame = self._on_frame
        self.state.node_info.ieee, self.state.node_info.nwk = self.node.ieee, t.NWK(0)
        self.state.node_info.logical_type = zdo_t.LogicalType.Coordinator
        self.state.network_info.channel = NETWORK.channel
        self.add_device(self.node.ieee, 0).add_endpoint(1).profile_id = 0x0104

    async def permit_ncp(self, time_s=60):
        self.node.permit_join(time_s)

    async def send_packet(self, packet):
        grouped = packet.dst.addr_mode == t.AddrMode.Group
        self.node.send(
            Frame(
                dst=packet.dst.address,
                group=packet.dst.address if grouped else None,
                src_ep=packet.src_ep,
                dst_ep=packet.dst_ep or 0,
                profile=packet.profile_id,
                cluster=packet.cluster_id,
                data=packet.data.serialize(),
            )
        )

    def _on_frame(self, received):
        frame = received.frame
        mode = t.AddrMode.Broadcast if received.broadcast else t.AddrMode.NWK
        self.packet_received(
            t.ZigbeePacket(
                src=t.AddrModeAddress(t.AddrMode.NWK, received.src),
                dst=t.AddrModeAddress(mode, received.dst),
                src_ep=frame.src_ep,
                dst_ep=frame.dst_ep,
                profile_id=frame.profile,
                cluster_id=frame.cluster,
                data=t.SerializableBytes(frame.data),
            )
        )

    async def pair(self, kind, **kwargs):
        """A new device, and zigpy's view of it two seconds after joining was opened."""
        device = kind(self.node.mesh, **kwargs)
        await self.permit(2)
        await asyncio.sleep(2)
        return device, self.get_device(device.ieee)


@pytest.fixture
async def host(caplog):
    app = Application({"device": {"path": "none"}, "ota": {"enabled": False}})
    await app.start_network()
    yield app
    await app.shutdown()
    app.node.mesh.close()
    assert not [r for r in caplog.get_records("call") if r.name == "asyncio"]
