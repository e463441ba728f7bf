import asyncio
import subprocess
import sys

import pytest

from zigpy_znp_alt.sim import FIRMWARES, Light, Radio, Sensor
from zigpy_znp_alt.testing import pair


def run_pytest(directory, source, *options):
    """Run a project of one file that has none of our settings."""
    (directory / "test_project.py").write_text(source)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest", *options]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True, timeout=60).stdout


@pytest.mark.znp_firmware("all")
async def test_pairing_and_switching(znp_app, znp_mesh, znp_firmware):
    light = Light(znp_mesh)
    device = await pair(znp_app, light)
    await device.endpoints[1].on_off.on()
    assert light.on
    assert znp_firmware in FIRMWARES
    assert await pair(znp_app, light) is device


async def test_a_device_that_cannot_join_is_named(znp_app, znp_mesh):
    sensor = Sensor(znp_mesh)
    sensor.power_off()
    with pytest.raises(TimeoutError, match=r"Sensor .* did not join within 60 s"):
        await pair(znp_app, sensor)


async def test_more_applications(znp_start_app, znp_mesh):
    first, second = await znp_start_app(), await znp_start_app(Radio("cc2538", mesh=znp_mesh))
    assert first.state.node_info.ieee != second.state.node_info.ieee


@pytest.mark.znp_firmware("cc2538", stock=True)
async def test_the_marker_passes_options(znp):
    assert (znp.firmware.chip, znp.firmware.build) == ("CC2538", None)


@pytest.fixture
async def slow_fixture(znp):
    await asyncio.sleep(3600)
    yield asyncio.get_running_loop().time()
    await asyncio.sleep(3600)


async def test_virtual_time_runs_on_from_set_up_to_tear_down(slow_fixture):
    assert asyncio.get_running_loop().time() == slow_fixture >= 3600


def test_strict_mode_without_looptime_and_the_frames_of_a_failure(tmp_path):
    source = """
import pytest
from zigpy_znp_alt.mt import system

@pytest.mark.asyncio
async def test_it(znp, znp_radio):
    await znp.request(system.OsalNvWrite(item=0x62, value=bytes([0xAB]) * 16))
    assert False
"""
    output = run_pytest(tmp_path, source, "-p", "no:looptime_plugin")
    assert "1 failed" in output
    assert "host > radio  OsalNvWrite(item=0x0062, offset=0, value=<16 bytes>)" in output
    assert "abab" not in output.lower()


def test_a_project_that_does_not_use_it_pays_nothing(tmp_path):
    source = """
import sys

def test_it():
    ours = {name for name in sys.modules if name.startswith("zigpy")}
    assert all(name == "zigpy_znp_alt" or ".testing" in name for name in ours)

def test_a_fixture_says_what_it_needs(znp):
    pass
"""
    (tmp_path / "pytest_asyncio.py").write_text("raise ImportError")
    output = run_pytest(tmp_path, source, "-p", "no:asyncio")
    assert "1 passed, 1 error" in output
    assert "install zigpy-znp-alt[testing]" in output
