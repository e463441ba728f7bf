"""Real dumps, frames and backups, which lie beside the checkout and are not part of it."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

DUMPS = {
    "cc2531-1.2": "CC2531-ZStack1",
    "cc2531-3.0": "CC2531-ZStack3",
    "cc2538": "CC2538-ZStack3",
    "cc2652": "CC2652R-ZStack4",
}


def shared(name):
    """The path of a reference file; skips the test where there is none."""
    if not (SHARED / Path(name).parts[0]).exists():
        pytest.skip("the reference data from real sticks is not beside this checkout")
    return SHARED / name


def dump_path(firmware, state="formed"):
    """The NV dump of a real stick, "formed" or "reset"."""
    return shared(f"field/nv/{DUMPS[firmware]}.{state}.json")
