"""How many requests a restart, a backup and a restore take. Counts need no real time."""

import json
from collections.abc import Iterator
from typing import Any

import zigpy.backups

from benchmarks import rig
from benchmarks.report import Row
from benchmarks.rig import LIBRARIES, OURS
from tests.field import DUMPS, SHARED
from zigpy_znp_alt.mt import system
from zigpy_znp_alt.nv.dump import read_dump
from zigpy_znp_alt.sim import Radio, populate

_DUMP = SHARED / f"field/nv/{DUMPS['cc2652']}.formed.json"
_TABLE_SLOTS = 465
_NV_CHANGES = (
    system.OsalNvWrite,
    system.OsalNvWriteExt,
    system.OsalNvItemInit,
    system.OsalNvDelete,
    system.NvWrite,
    system.NvUpdate,
    system.NvCreate,
    system.NvDelete,
)


def _tally(radio: Radio) -> dict[str, int]:
    counts = radio.counts.copy()
    radio.clear_records()
    writes = sum(counts[kind] for kind in _NV_CHANGES)
    return {"requests": counts.total(), "resets": counts[system.ResetReq], "NV writes": writes}


async def _simulated_dump() -> Any:
    with Radio("cc2652", build=20220219) as radio:
        populate(radio.mesh, 40)
        async with rig.application(OURS, radio.url) as app:
            await rig.pair_all(app, 40)
        return dict(radio.nv)


async def _measure(library: str, dump: Any) -> dict[str, dict[str, int]]:
    # The real dump has the table sizes of this build.
    with Radio("cc2652", nv=dump, build=20220219) as radio:
        async with rig.application(library, radio.url):
            pass
        radio.clear_records()
        async with rig.application(library, radio.url) as app:
            restart = _tally(radio)
            saved = await app.backups.create_backup(load_devices=True)
            backup = _tally(radio)
    saved = zigpy.backups.NetworkBackup.from_dict(json.loads(json.dumps(saved.as_dict())))
    with Radio("cc2652", build=20220219) as radio:
        async with rig.application(library, radio.url, start=False) as app:
            await app.connect()
            radio.clear_records()
            await app.backups.restore_backup(saved, create_new=False)
            return {"Host restart": restart, "Backup": backup, "Restore": _tally(radio)}


def requests() -> Iterator[Row]:
    real = _DUMP.is_file()
    dump = read_dump(_DUMP) if real else rig.in_virtual_time(_simulated_dump())
    ours, theirs = (rig.in_virtual_time(_measure(library, dump)) for library in LIBRARIES)
    for work, unit, floor, target in (
        ("Host restart", "requests", None, 35),
        ("Host restart", "resets", None, 0),
        ("Host restart", "NV writes", None, 0),
        ("Backup", "requests", _TABLE_SLOTS, 520),
        ("Restore", "NV writes", None, 100),
        ("Restore", "requests", None, None),
    ):
        title = f"{work} of a {'real' if real else 'simulated'} CC2652R, {unit}"
        yield Row(title, ours[work][unit], theirs[work][unit], floor, target)
