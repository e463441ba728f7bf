"""What people wait for, on released firmware. The chips are emulated, and the clock is theirs."""

import asyncio
import collections
import functools
import statistics
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, NamedTuple

from benchmarks import firmware_floors as floors
from benchmarks import rig
from benchmarks.report import Row
from benchmarks.rig import LIBRARIES
from tests.firmware.lab import Lab, Stick
from tests.networks import network
from zigpy_znp_alt import Znp

RESTART, FORM, BACKUP, RESTORE = "restart", "form and start", "backup", "restore"

# How many times as fast as zigpy-znp each job is to be.
_TARGETS = {
    "cc2652": {RESTART: 15, FORM: 1.7, BACKUP: 1.6, RESTORE: 2.5},
    "cc2531-1.2": {RESTART: 10, FORM: 1.4, BACKUP: 1, RESTORE: 2.4},
}
IMAGES = tuple(_TARGETS)
_ROUNDS = 5

IDLE = 10
"""Seconds in which a radio finishes whatever the last step has set off."""


class Cost(NamedTuple):
    seconds: float
    flash_writes: int


Costs = dict[str, Cost]
Measure = Callable[..., Awaitable[Costs]]


async def _cost(stick: Stick, work: Awaitable[Any]) -> Cost:
    now = asyncio.get_running_loop().time
    writes, start = stick.status["writes"], now()
    await work
    return Cost(now() - start, stick.status["writes"] - writes)


async def blank_chips(lab: Lab, *images: str) -> list[Stick]:
    """Chips that have booted. The first is past the wait of its bootloader."""
    sticks = await lab.open(*images, emulated=True)
    async with Znp.open(sticks[0].url):
        await asyncio.sleep(IDLE)
    return sticks


def _networks(devices: int) -> list[Any]:
    """Two networks in which every device has a link key."""
    return [network(number, derived=devices, stored=0, plain=0) for number in (1, 2)]


async def _forming(library: str, stick: Stick) -> Costs:
    async with rig.application(library, stick.url, start=False) as app:
        return {FORM: await _cost(stick, app.startup(auto_form=True))}


async def _floor_of_forming(stick: Stick) -> Costs:
    async with Znp.open(stick.url) as znp:
        return {FORM: await _cost(stick, floors.form(znp))}


async def _keeping(library: str, stick: Stick, devices: int) -> Costs:
    """Each job has a new connection, as when a host starts. Only the backup has an idle one."""
    old, new = _networks(devices)
    connect = functools.partial(rig.application, library, stick.url, start=False)
    async with connect() as app:
        app.backups.add_backup(old)
        await app.startup(auto_form=True)
        await asyncio.sleep(IDLE)
    await asyncio.sleep(IDLE)
    async with connect() as app:
        costs = {RESTART: await _cost(stick, app.startup())}
        await asyncio.sleep(IDLE)
        costs[BACKUP] = await _cost(stick, app.backups.create_backup(load_devices=True))
        if app.state.network_info.nwk_addresses != old.network_info.nwk_addresses:
            raise RuntimeError(f"{library} did not read back the devices that it had restored")
    await asyncio.sleep(IDLE)
    async with connect() as app:
        await app.connect()
        costs[RESTORE] = await _cost(stick, app.backups.restore_backup(new, create_new=False))
    return costs


async def _floors_of_keeping(stick: Stick, devices: int) -> Costs:
    async with Znp.open(stick.url) as znp:
        new, old = [await floors.items_with(znp, backup) for backup in _networks(devices)]
        await asyncio.sleep(IDLE)
        return {
            RESTART: await _cost(stick, floors.restart(znp, old)),
            BACKUP: await _cost(stick, floors.back_up(znp, old)),
            RESTORE: await _cost(stick, floors.restore(znp, old, new)),
        }


def _medians(image: str, measure: Callable[[Stick], Awaitable[Costs]]) -> Costs:
    async def on_a_new_chip() -> Costs:
        async with Lab() as lab:
            return await measure(*await blank_chips(lab, image))

    samples = collections.defaultdict(list)
    for _ in range(_ROUNDS):
        for job, cost in asyncio.run(on_a_new_chip()).items():
            samples[job].append(cost)
    return {
        job: Cost(*map(statistics.median, zip(*costs, strict=True)))
        for job, costs in samples.items()
    }


def _rows(
    image: str, work: Measure, bare: Measure, targets: dict[str, float], **size: int
) -> Iterator[Row]:
    ours, theirs = (_medians(image, functools.partial(work, one, **size)) for one in LIBRARIES)
    floor = _medians(image, functools.partial(bare, **size))
    for job in ours:
        seconds, writes = zip(ours[job], theirs[job], floor[job], strict=True)
        title = ", ".join([image, job, *(f"{count} {what}" for what, count in size.items())])
        limit = theirs[job].seconds / targets[job] if job in targets else None
        yield Row(f"{title}, s", *seconds, at_most=limit)
        yield Row("  flash writes", *writes)


def firmware_jobs() -> Iterator[Row]:
    for image, targets in _TARGETS.items():
        yield from _rows(image, _forming, _floor_of_forming, targets)
        yield from _rows(image, _keeping, _floors_of_keeping, targets, devices=15)


def firmware_large() -> Iterator[Row]:
    yield from _rows("cc2652", _keeping, _floors_of_keeping, {}, devices=150)
