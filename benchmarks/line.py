"""What the 115200-baud line limits, in real time over loopback TCP."""

import asyncio
import statistics
import time
from collections.abc import Awaitable, Iterator
from typing import Any

from benchmarks import bare, rig
from benchmarks.report import Row
from benchmarks.rig import BAUD, LIBRARIES, OURS

_LIGHTS = 16
_SENDS_EACH = 40
_REPLY_SIZE = 6


async def _seconds(work: Awaitable[Any]) -> float:
    start = time.perf_counter()
    await work
    return time.perf_counter() - start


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


async def _throughput(library: str) -> list[float]:
    """Sends a second, by the library and, after ours, by a bare socket."""

    async def rate(send_all: Any) -> float:
        samples = [await _seconds(send_all()) for _ in range(5)]
        return _LIGHTS * _SENDS_EACH / statistics.median(samples)

    async def send_to(app: Any, nwk: int, index: int) -> None:
        for n in range(_SENDS_EACH):
            # zigpy-znp needs sequence numbers that differ between devices.
            await app.send_packet(rig.command(nwk, n * _LIGHTS + index))

    with rig.remote_radio(baud=BAUD, lights=_LIGHTS) as url:
        async with rig.application(library, url) as app:
            await rig.pair_all(app, _LIGHTS)
            lights = [device.nwk for device in app.devices.values() if device.nwk]
            rates = [
                await rate(
                    lambda: asyncio.gather(*(send_to(app, *p[::-1]) for p in enumerate(lights)))
                )
            ]
        if library == OURS:
            requests = [bare.request(nwk) for nwk in lights] * _SENDS_EACH
            async with bare.sender(url) as sender:
                rates.append(await rate(lambda: sender.send(requests)))
    return rates


def throughput() -> Iterator[Row]:
    (ours, floor), (theirs,) = (asyncio.run(_throughput(library)) for library in LIBRARIES)
    yield Row("Confirmed sends a second", ours, theirs, floor, at_least=0.9 * floor)
    # The firmware takes one request at a time, so a request and its reply cannot overlap.
    line_rate = BAUD / 10 / (len(bare.request(1)) + _REPLY_SIZE)
    yield Row("The same, against a radio that takes no time", ours, theirs, line_rate)
