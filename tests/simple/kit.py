"""Several radios on one mesh, each with a host of its own."""

import asyncio

import pytest

from zigpy_znp_alt import Znp
from zigpy_znp_alt.mt import af
from zigpy_znp_alt.sim import Radio
from zigpy_znp_alt.simple import AfNode, LogicalType, SimpleNode

COORDINATOR, ROUTER, END_DEVICE = LogicalType
EARLY = ("cc2480", "cc2530-znp")
SIMPLE = (*EARLY, "cc2531-1.2", "cc2531-3.0")
PROFILE = 0x0F10
UP, DOWN = 0x0001, 0x0002
NETWORK = {"channels": [15], "pan_id": 0x1234, "key": bytes(range(16, 32))}

early = pytest.mark.znp_firmware(*EARLY)
simple = pytest.mark.znp_firmware(*SIMPLE)
every = pytest.mark.znp_firmware(*SIMPLE, "cc2652")


class Site:
    """A CC2480 is reached by SPI, the others by UART. Each node gets its `radio` attached."""

    def __init__(self, mesh, firmware, stack):
        self.mesh, self.firmware, self._stack = mesh, firmware, stack
        self.radios = []
        self.api = "simple"

    def radio(self, firmware=None, **options):
        radio = Radio(firmware or self.firmware, mesh=self.mesh, **options)
        self.radios.append(self._stack.enter_context(radio))
        return radio

    async def connect(self, radio):
        link = "spi" if radio.firmware == "cc2480" else "uart"
        return await self._stack.enter_async_context(Znp.open(f"{radio.url}?link={link}"))

    async def node(self, radio=None, inputs=(), outputs=()):
        radio = radio or self.radio()
        znp = await self.connect(radio)
        if self.api == "simple":
            node = SimpleNode(znp, endpoint=2, profile=PROFILE, inputs=inputs, outputs=outputs)
        else:
            clusters = {"input_clusters": tuple(inputs), "output_clusters": tuple(outputs)}
            node = AfNode(znp, af.Register(endpoint=2, profile=PROFILE, device=0, **clusters))
        node.radio = radio
        return await self._stack.enter_async_context(node)

    async def coordinator(self, radio=None, **options):
        """One that is open to joining."""
        node = await self.node(radio, inputs=[UP], outputs=[DOWN])
        await node.start_new(COORDINATOR, **NETWORK | options)
        await node.permit_join(None)
        return node

    async def member(self, role, radio=None, **options):
        node = await self.node(radio, inputs=[DOWN], outputs=[UP])
        await node.start_new(role, **NETWORK | options)
        return node


async def heard(listener):
    return await asyncio.wait_for(anext(listener), 30)


async def exchange(src, dst, data=b"hello", **options):
    """Send by address, and see it arrive."""
    if isinstance(src, AfNode):
        options["endpoint"] = 2
    async with dst.messages() as messages:
        await src.send(UP, data, to=dst.radio.node.nwk, **options)
        message = await heard(messages)
    assert (message.src, message.data) == (src.radio.node.nwk, data)
