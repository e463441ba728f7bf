import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from zigpy_znp_alt.sim import Light, Sensor

EXAMPLES = Path(__file__).parents[1] / "examples"


def load(name):
    return runpy.run_path(str(EXAMPLES / name))["main"]


@pytest.mark.znp_firmware("all")
@pytest.mark.sampled
async def test_gateway_pairs_switches_and_reads(znp_radio, znp_mesh, capsys):
    light, sensor = Light(znp_mesh), Sensor(znp_mesh)
    sensor.temperature = 18.5

    await load("gateway.py")(znp_radio.url, database=None, seconds=30)

    assert light.on
    assert f"{sensor.ieee} measures 18.5 degrees" in capsys.readouterr().out


@pytest.mark.znp_firmware("all")
async def test_low_level_reads_and_leaves_the_radio_alone(znp_radio, capsys):
    boots = znp_radio.boots

    await load("low_level.py")(znp_radio.url)

    output = capsys.readouterr().out
    assert f"Address: {znp_radio.ieee}" in output
    assert "Callback: " in output
    assert znp_radio.boots == boots


@pytest.mark.parametrize(
    ("command", "expected"),
    [(["gateway.py", "--seconds", "0"], "Running on channel"), (["low_level.py"], "CC2652")],
)
@pytest.mark.slow
def test_runs_as_a_script_on_the_simulator(command, expected):
    result = subprocess.run(
        [sys.executable, *command], cwd=EXAMPLES, capture_output=True, text=True, timeout=120
    )
    assert result.returncode == 0, result.stderr
    assert expected in result.stdout
