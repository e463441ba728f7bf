"""A radio with a running network on channel 15, and devices that are members of it already."""

import asyncio
import contextlib
import itertools

from tests.networks import back_up, essence, network, stick
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import NoNetworkError
from zigpy_znp_alt.network import start_network


@contextlib.asynccontextmanager
async def home(firmware="cc2652", state="running", **options):
    """A radio and a connection to it. `state` is running, held or blank."""
    holding = None if state == "blank" else network(4, derived=0, stored=0, plain=0)
    async with stick(firmware, holding, **options) as (radio, znp):
        if state == "running":
            await start_network(znp)
        try:
            yield radio, znp
        finally:
            radio.mesh.close()


def member(kind, radio, parent=None, lqi=180, nwk=None):
    """A device that hears its parent alone."""
    parent = parent or radio.node
    device = kind(radio.mesh)
    radio.mesh.place(device, parent, lqi=lqi)
    device.settle(radio.network, nwk, parent=parent)
    return device


async def stored(radio):
    """What the next host finds on a radio, apart from counters; None for no network."""
    async with Znp.open(radio.url) as znp:
        with contextlib.suppress(NoNetworkError):
            return essence(await back_up(znp))
    return None


async def cancelled_after(seconds, work):
    task = asyncio.ensure_future(work)
    await asyncio.sleep(seconds)
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()


async def each_cut(firmware, state, tool, prepare=lambda radio: None):
    """Cut the link at each command of a tool in turn, and yield the radio and what it had."""
    for at in itertools.count(1):
        async with home(firmware, state) as (radio, znp):
            prepared = prepare(radio)
            before = None if state == "blank" else essence(await back_up(znp))
            cut = radio.faults.cut_link(at, done=True)
            with contextlib.suppress(ConnectionError):
                await tool(znp)
            if not cut.hits:
                assert at > 3
                return
            await asyncio.sleep(10)
            yield radio, before, prepared
