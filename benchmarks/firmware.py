"""What people wait for, on released firmware. The chips are emulated, and the clock is theirs."""

import asyncio
import functools
import statistics
from collections.abc import Awaitable, Callable, Iterable, Iterator
from typing import Any, NamedTuple

from zigpy.backups import NetworkBackup

from benchmarks import firmware_floors as floors
from benchmarks import rig
from benchmarks.report import Row
from benchmarks.rig import LIBRARIES
from tests.firmware.lab import Lab, Stick
from tests.networks import network
from zigpy_znp_alt import Znp
from zigpy_znp_alt.network import start_network

RESTART, FORM, BACKUP, RESTORE = "restart", "form and start", "backup", "restore"

# How many times as fast as zigpy-znp each job is to be. On Home 1.2, a restore's floor and the wait
# for the old network to be saved allow only 2.3, before anything is read back.
_TARGETS = {
    "cc2652": {RESTART: 15, FORM: 1.7, BACKUP: 1.6, RESTORE: 2.5},
    "cc2531-1.2": {RESTART: 10, FORM: 1.4, BACKUP: 1, RESTORE: 1.9},
}
IMAGES = tuple(_TARGETS)
_ROUNDS = 7
_COLUMNS = (*LIBRARIES, None)  # With no library, the floor is measured.

IDLE = 10
"""Seconds in which a radio finishes whatever the last step has set off."""


class Cost(NamedTuple):
    seconds: float
    flash_writes: int


Costs = dict[str, Cost]
Work = Callable[[Stick], Awaitable[list[Costs]]]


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


def _network(number: int, children: int, keys: int) -> NetworkBackup:
    """Each device has a link key or is a child, since zigpy-znp stores no others."""
    backup = network(number, derived=keys, stored=0, plain=children)
    info = backup.network_info
    info.children = sorted({*info.children, *list(info.nwk_addresses)[keys:]})
    return backup


async def _on_a_blank_chip(image: str, work: Work) -> list[Costs]:
    async with Lab() as lab:
        return await work(*await blank_chips(lab, image))


async def _forming(library: str | None, stick: Stick) -> list[Costs]:
    if not library:
        async with Znp.open(stick.url) as znp:
            return [{FORM: await _cost(stick, floors.form(znp))}]
    async with rig.application(library, stick.url, start=False) as app:
        return [{FORM: await _cost(stick, app.startup(auto_form=True))}]


async def _keeping(library: str | None, children: int, keys: int, stick: Stick) -> list[Costs]:
    """Two networks take turns on one chip, whose speed depends on how its flash is filled."""
    old, new = (_network(number, children, keys) for number in (1, 2))
    if not library:
        return await _floors_of_keeping(stick, old, new)
    async with rig.application(library, stick.url, start=False) as app:
        await app.connect()
        await app.backups.restore_backup(old)
    rounds = []
    for _ in range(_ROUNDS):
        rounds.append(await _round(library, stick, old, new))
        old, new = new, old
    return rounds


async def _round(library: str, stick: Stick, old: NetworkBackup, new: NetworkBackup) -> Costs:
    """Each job has a new connection, as when a host starts. Only the backup has an idle one."""
    connect = functools.partial(rig.application, library, stick.url, start=False)
    await asyncio.sleep(IDLE)
    async with rig.application(library, stick.url):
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


async def _floors_of_keeping(stick: Stick, *networks: NetworkBackup) -> list[Costs]:
    rounds = []
    async with Znp.open(stick.url) as znp:
        new, old = [await floors.items_with(znp, backup) for backup in networks]
        for _ in range(_ROUNDS):
            await start_network(znp)
            await asyncio.sleep(IDLE)
            rounds.append(
                {
                    RESTART: await _cost(stick, floors.restart(znp, old)),
                    BACKUP: await _cost(stick, floors.back_up(znp, old)),
                    RESTORE: await _cost(stick, floors.restore(znp, old, new)),
                }
            )
            old, new = new, old
    return rounds


def _rows(
    image: str, works: Iterable[Work], chips: int, targets: dict[str, float], note: str = ""
) -> Iterator[Row]:
    """The medians of each job. `works` has ours, zigpy-znp's and the floor's."""
    columns = [
        [costs for _ in range(chips) for costs in asyncio.run(_on_a_blank_chip(image, work))]
        for work in works
    ]
    for job in columns[0][0]:
        seconds = [statistics.median(one[job].seconds for one in column) for column in columns]
        writes = [statistics.median(one[job].flash_writes for one in column) for column in columns]
        limit = seconds[1] / targets[job] if job in targets else None
        yield Row(f"{image}, {job}{note}, s", *seconds, at_most=limit)
        yield Row("  flash writes", *writes)


def firmware_jobs() -> Iterator[Row]:
    for image, targets in _TARGETS.items():
        yield from _rows(image, [functools.partial(_forming, one) for one in _COLUMNS], 3, targets)
        works = [functools.partial(_keeping, one, 15, 0) for one in _COLUMNS]
        yield from _rows(image, works, 1, targets, ", 15 devices")


def firmware_keys() -> Iterator[Row]:
    for keys in (15, 150):
        works = [functools.partial(_keeping, one, 0, keys) for one in _COLUMNS]
        yield from _rows("cc2652", works, 1, {}, f", {keys} link keys")
