"""What the 115200-baud line limits."""

import asyncio
import statistics
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

from benchmarks import bare, rig
from benchmarks.report import Row
from benchmarks.rig import BAUD, LIBRARIES, OURS, THEIRS
from zigpy_znp_alt.sim import Light, Radio

_LIGHTS = 16
_SENDS_EACH = 40
_REPLY_SIZE = 6


async def _seconds(work: Awaitable[Any]) -> float:
    now = asyncio.get_running_loop().time
    start = now()
    await work
    return now() - start


async def _restart(library: str) -> float:
    with rig.remote_radio(baud=BAUD) as url:
        async with rig.application(library, url):
            pass
        samples = []
        for _ in range(7):
            async with rig.application(library, url, start=False) as app:
                samples.append(await _seconds(app.startup()))
    return statistics.median(samples)


def restart() -> Iterator[Row]:
    ours, theirs = (asyncio.run(_restart(library)) for library in LIBRARIES)
    yield Row("Host restart, s", ours, theirs, at_most=theirs / 3)


async def _rate(send_all: Callable[[], Awaitable[Any]]) -> float:
    return _LIGHTS * _SENDS_EACH / statistics.median([await _seconds(send_all()) for _ in range(5)])


async def _send_to_lights(library: str, url: str) -> tuple[float, list[int]]:
    """Sends a second with all lights at once, and their addresses."""

    async def send_to(index: int, nwk: int) -> None:
        for n in range(_SENDS_EACH):
            # zigpy-znp needs sequence numbers that differ between devices.
            await app.send_packet(rig.command(nwk, n * _LIGHTS + index))

    async with rig.application(library, url) as app:
        await rig.pair_all(app, _LIGHTS)
        lights = [device.nwk for device in app.devices.values() if device.nwk]
        rate = await _rate(lambda: asyncio.gather(*map(send_to, range(_LIGHTS), lights)))
    return rate, lights


async def _over_tcp() -> tuple[float, float, float]:
    with rig.remote_radio(baud=BAUD, lights=_LIGHTS) as url:
        theirs, _ = await _send_to_lights(THEIRS, url)
    with rig.remote_radio(baud=BAUD, lights=_LIGHTS) as url:
        ours, lights = await _send_to_lights(OURS, url)
        requests = [bare.request(nwk) for nwk in lights] * _SENDS_EACH
        async with bare.sender(url) as sender:
            return ours, theirs, await _rate(lambda: sender.send(requests))


async def _in_memory(library: str) -> float:
    with Radio("cc2652", baud=BAUD) as radio:
        for _ in range(_LIGHTS):
            Light(radio.mesh)
        return (await _send_to_lights(library, radio.url))[0]


def throughput() -> Iterator[Row]:
    ours, theirs, floor = asyncio.run(_over_tcp())
    yield Row("Confirmed sends a second", ours, theirs, floor, at_least=0.9 * floor)
    ours, theirs = (rig.in_virtual_time(_in_memory(library)) for library in LIBRARIES)
    # The firmware takes one request at a time, so a request and its reply cannot overlap.
    floor = BAUD / 10 / (len(bare.request(1)) + _REPLY_SIZE)
    yield Row("The same if only the line takes time", ours, theirs, floor, at_least=0.9 * floor)
