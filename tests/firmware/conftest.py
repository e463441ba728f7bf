"""Tests on TI's released firmware. `make test` leaves them out; `make test-firmware` runs them.

A test takes the fixture `lab` (see `lab.py`) and opens its radios from it. One that also takes
`image` runs on a coordinator of each generation, and one that takes `any_image` on every
coordinator image. On the emulator, the event loop runs on the chips' clock (see `clock.py`).

Tests that are marked `long` run only with FIRMWARE_LONG=1. FIRMWARE_CACHE names a folder that keeps
formed chips from one run to the next.
"""

import asyncio
import os
from pathlib import Path

import pytest

from tests.firmware.lab import ALL_IMAGES, MAIN_IMAGES, PORTS, Lab
from zigpy_znp_alt import Znp
from zigpy_znp_alt.network.operations import save_radio

SAVED = Path("saved-sticks")


def pytest_configure(config):
    config.addinivalue_line("markers", "long: runs only with FIRMWARE_LONG=1.")


def pytest_report_header():
    if PORTS:
        return f"These tests ERASE {', '.join(PORTS)}. Their NV is first saved in {SAVED}/."
    return None


def pytest_generate_tests(metafunc):
    for name, images in (("image", MAIN_IMAGES), ("any_image", ALL_IMAGES)):
        if name in metafunc.fixturenames:
            metafunc.parametrize(name, ["stick"] if PORTS else images)


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.looptime(False))
            if item.get_closest_marker("long"):
                item.add_marker(pytest.mark.timeout(4 * 3600))
                if not os.environ.get("FIRMWARE_LONG"):
                    item.add_marker(pytest.mark.skip(reason="a long test: set FIRMWARE_LONG=1"))


@pytest.fixture(scope="session", autouse=True)
def _sticks_are_saved():
    """No test runs unless every stick has been saved."""

    async def save():
        for number, url in enumerate(PORTS, 1):
            (folder := SAVED / f"stick-{number}").mkdir(parents=True, exist_ok=True)
            async with Znp.open(url) as znp:
                saved = await save_radio(znp, folder, dump=True)
            if saved.missing and not saved.backup:
                pytest.fail(f"Some of the NV of {url} cannot be read, so nothing was changed")

    if PORTS:
        if "PYTEST_XDIST_WORKER" in os.environ:
            pytest.fail("Real sticks serve one test at a time: run this without -n")
        asyncio.run(save())


@pytest.fixture
async def lab(tmp_path_factory):
    cache = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        cache = cache.parent  # All workers of one run share it.
    async with Lab(Path(os.environ.get("FIRMWARE_CACHE", cache))) as lab:
        yield lab
