"""Driving a simulated radio by bare commands, with none of the host's logic."""

import asyncio

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.link import Port, open_link
from zigpy_znp_alt.mt import Callback, Frame, af, app_cnf, system, zdo
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim import Light

ON = bytes([0x01, 0x01, 0x01])
PAN_ID = 0x1234
KEY = bytes(range(16))


class Bench:
    def __init__(self, radio, znp: Znp):
        self.radio, self.znp, self.mesh = radio, znp, radio.mesh
        self.callbacks = []
        znp.subscribe(Callback, self.callbacks.append)

    def heard(self, kind):
        return [message for message in self.callbacks if isinstance(message, kind)]

    async def ask(self, command):
        return await self.znp.request(command, check=False)

    async def status(self, command):
        return (await self.ask(command)).status

    async def write(self, item, value):
        await self.znp.request(system.OsalNvWrite(item=item, value=value))

    async def start(self, wait=3):
        reply = await self.znp.request(zdo.StartupFromApp())
        await asyncio.sleep(wait)
        return reply.status

    async def form(self, wait=3):
        await self.write(Item.PANID, PAN_ID.to_bytes(2, "little"))
        await self.write(Item.PRECFGKEY, KEY)
        await self.write(Item.CHANLIST, (1 << 15).to_bytes(4, "little"))
        if self.radio.profile.zigbee_3:
            await self.znp.request(app_cnf.BdbSetChannel(primary=True, channels=1 << 15))
            await self.znp.request(app_cnf.BdbSetChannel(primary=False, channels=0))
        await self.znp.request(af.Register(endpoint=1, profile=0x0104, device=5))
        return await self.start(wait)

    async def restart(self):
        await self.znp.reset()
        await self.znp.request(af.Register(endpoint=1, profile=0x0104, device=5))
        self.callbacks.clear()
        return await self.start()

    async def permit(self, seconds=60, dst=0xFFFC, wait=3):
        await self.znp.request(zdo.MgmtPermitJoinReq(dst=dst, duration=seconds))
        await asyncio.sleep(wait)

    async def join(self, kind=Light, **options):
        device = kind(self.mesh, **options)
        await self.permit()
        await self.permit(0, wait=0.1)
        self.callbacks.clear()
        return device

    def message(self, dst, **fields):
        usual = {"dst_endpoint": 1, "src_endpoint": 1, "cluster": 6, "transaction": 7, "data": ON}
        return af.DataRequest(dst=dst, **usual | fields)

    async def send(self, dst, **fields):
        """The status of a send's confirm."""
        with self.znp.expect(af.DataConfirm, timeout=60) as confirm:
            await self.znp.request(self.message(dst, **fields))
            return (await confirm).status


class Raw:
    """A link with no client on it."""

    @classmethod
    async def open(cls, url):
        raw = cls()
        raw.frames, raw.link = [], await open_link(Port(url))
        raw.link.on_frame = raw.frames.append
        return raw

    async def exchange(self, data, wait=1):
        """The frames that follow a frame or some bytes."""
        self.frames.clear()
        self.link.write_raw(data.to_uart() if isinstance(data, Frame) else data)
        await asyncio.sleep(wait)
        return list(self.frames)
