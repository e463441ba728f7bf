"""Small things that the tests of the adapter share."""

import asyncio

import zigpy.types as t
from zigpy.zcl.clusters.general import OnOff

HOME_AUTOMATION = 0x0104
ACK = t.TransmitOptions.ACK


def now():
    return asyncio.get_running_loop().time()


def address(value, mode=t.AddrMode.NWK):
    return t.AddrModeAddress(addr_mode=mode, address=value)


def packet(dst, data=b"\x11\x01\x01", **fields):
    """A packet for a short address or an `AddrModeAddress`; by default it switches a light on."""
    fields = {
        "src_ep": 1,
        "dst_ep": 1,
        "profile_id": HOME_AUTOMATION,
        "cluster_id": OnOff.cluster_id,
        **fields,
    }
    dst = dst if isinstance(dst, t.AddrModeAddress) else address(dst)
    return t.ZigbeePacket(dst=dst, data=t.SerializableBytes(data), **fields)


def counter(app, group, name):
    return app.state.counters[group][name].value


class Events:
    """Records what an application tells its listeners, and the packets that it is handed."""

    def __init__(self, app):
        self.lost, self.joined, self.left, self.packets = [], [], [], []
        self.connection_lost = self.lost.append
        self.device_joined = self.joined.append
        self.device_left = self.left.append
        app.add_listener(self)
        received = app.packet_received
        app.packet_received = lambda packet: (self.packets.append(packet), received(packet))


async def until(condition, timeout=120):
    async with asyncio.timeout(timeout):
        while not condition():
            await asyncio.sleep(0.05)


async def join(app, *devices):
    """Pair several devices at once, and let the broadcasts of that die down."""
    await app.permit(254)
    await until(
        lambda: all(getattr(app.devices.get(d.ieee), "original_signature", 0) for d in devices)
    )
    await app.permit(0)
    await asyncio.sleep(20)
