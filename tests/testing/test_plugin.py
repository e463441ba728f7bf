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


@pytest.mark.slow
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


@pytest.mark.formed
async def test_options_are_used_or_refused(znp_start_app, znp_mesh, tmp_path):
    with pytest.raises(TypeError, match="no option 'qiurks'"):
        await znp_start_app(qiurks=True)
    with pytest.raises(TypeError, match="either quirks or device_resolver"):
        await znp_start_app(quirks=True, device_resolver=print)
    with pytest.raises(FileNotFoundError, match="neither a file of quirks nor a folder"):
        await znp_start_app(quirks=tmp_path)
    resolved = []
    app = await znp_start_app(device_resolver=lambda device: resolved.append(device) or device)
    assert await pair(app, Light(znp_mesh)) is resolved[-1]


@pytest.mark.slow
def test_a_failure_in_a_handler_fails_the_test(tmp_path):
    source = """
import asyncio
import pytest
from zigpy_znp_alt.sim import Light, Mesh
from zigpy_znp_alt.sim.mesh import Frame

def asserts(fields):
    assert False, "in a handler"

async def fails_later(fields):
    await asyncio.sleep(1)
    pytest.fail("in a task")

async def returns_text(fields):
    return "done"

@pytest.mark.asyncio
@pytest.mark.parametrize("handler", [asserts, fails_later, returns_text, lambda f: 0, print])
async def test_it(handler):
    mesh = Mesh()
    centre, light = mesh.add_neighbour(15), Light(mesh)
    light.settle(centre.network, parent=centre)
    light.on_off.on("on", handler)
    centre.send(Frame(dst=light.nwk, dst_ep=1, profile=260, cluster=6, data=bytes([1, 1, 1])))
    await asyncio.sleep(2)
    print("status", centre.received[-1].frame.data[-1])
"""
    output = run_pytest(tmp_path, source, "--looptime", "--tb=short", "--show-capture=stdout")
    assert "4 failed, 1 passed" in output
    assert output.count("status 1") == 4
    for words in ("in a handler", "in a task", "on returned 'done'", "on returned 0"):
        assert words in output


async def test_a_radio_in_place_of_its_node_is_explained(znp_radio, znp_mesh):
    light = Light(znp_mesh)
    with pytest.raises(TypeError, match=r"A Radio is no node.*radio's `node`"):
        znp_mesh.set_link(znp_radio, light, 0)
    with pytest.raises(TypeError, match="A Radio is no node"):
        znp_mesh.place(light, znp_radio)


async def test_a_device_that_an_earlier_application_paired_is_explained(znp_start_app, znp_mesh):
    light = Light(znp_mesh)
    await pair(first := await znp_start_app(), light)
    await first.shutdown()
    second = await znp_start_app()
    with pytest.raises(TimeoutError, match=r"call its pair\(\) first"):
        await pair(second, light)
    light.pair()
    assert (await pair(second, light)).is_initialized
