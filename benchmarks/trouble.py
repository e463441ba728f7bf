"""Latency beside silent devices and after a reboot, in virtual time at 115200 baud."""

import asyncio
import contextlib
import itertools
import math
import random
from collections.abc import Iterator
from typing import Any

import zigpy.types as t
from zigpy.exceptions import ZigbeeException

from benchmarks import rig
from benchmarks.report import Row
from benchmarks.rig import BAUD, LIBRARIES
from zigpy_znp_alt.sim import Button, Light, Radio

_SAMPLES = 500
_GIVE_UP = 600.0
_ACK = t.TransmitOptions.ACK

_sequence = itertools.count()


async def _try(app: Any, nwk: int, **fields: Any) -> bool:
    with contextlib.suppress(ZigbeeException, TimeoutError):
        await app.send_packet(rig.command(nwk, next(_sequence), tx_options=_ACK, **fields))
        return True
    return False


async def _time_to_switch(app: Any, light: Light) -> float:
    """Seconds until a command has been delivered, trying again ten times a second."""
    loop = asyncio.get_running_loop()
    start = loop.time()
    while not await _try(app, light.nwk):
        if loop.time() > start + _GIVE_UP:
            return math.inf
        await asyncio.sleep(0.1)
    return loop.time() - start


async def _percentile_99(app: Any, light: Light) -> float:
    rng, samples = random.Random(1), []
    for _ in range(_SAMPLES):
        await asyncio.sleep(rng.uniform(0.1, 0.5))
        samples.append(await _time_to_switch(app, light))
    return 1000 * sorted(samples)[_SAMPLES * 99 // 100 - 1]


async def _keep_sending(app: Any, nwk: int, sleepy: bool) -> None:
    while True:
        await _try(app, nwk, extended_timeout=sleepy)
        await asyncio.sleep(0.01)


async def _latency(library: str) -> tuple[float, float]:
    with Radio("cc2652", baud=BAUD) as radio:
        light, *dead = (Light(radio.mesh) for _ in range(11))
        sleepy = [Button(radio.mesh) for _ in range(10)]
        for device in (light, *dead, *sleepy):
            radio.mesh.place(device, radio.node)
        async with rig.application(library, radio.url) as app:
            await rig.pair_all(app, 21)
            await asyncio.sleep(30)
            idle = await _percentile_99(app, light)
            # A sleepy device that is alive would stay awake under such traffic.
            for device in dead + sleepy:
                device.power_off()
            async with asyncio.TaskGroup() as group:
                tasks = [
                    group.create_task(_keep_sending(app, device.nwk, device in sleepy))
                    for device in dead + sleepy
                ]
                busy = await _percentile_99(app, light)
                for task in tasks:
                    task.cancel()
    return idle, busy


def latency() -> Iterator[Row]:
    (idle, ours), (_, theirs) = (rig.in_virtual_time(_latency(name)) for name in LIBRARIES)
    yield Row("A command beside 20 stuck sends, p99, ms", ours, theirs, idle, at_most=2 * idle)


async def _reboot(library: str) -> float:
    with Radio("cc2652", baud=BAUD) as radio:
        light = Light(radio.mesh)
        async with rig.application(library, radio.url) as app:
            await rig.pair_all(app, 1)
            radio.reboot()
            return await _time_to_switch(app, light)


def reboot() -> Iterator[Row]:
    ours, theirs = (rig.in_virtual_time(_reboot(library)) for library in LIBRARIES)
    yield Row("From a reboot to the next command, s", ours, theirs, at_most=1)
