"""zigpy-cli's radio commands, as processes, on a simulator in this one."""

import asyncio
import json
import os
import sys
from pathlib import Path

import pytest

from zigpy_znp_alt.sim import Light
from zigpy_znp_alt.sim.server import serve_tcp

pytest.importorskip("zigpy_cli", reason="zigpy-cli is not installed; .ci/hosts runs these tests")

pytestmark = pytest.mark.looptime(False)


@pytest.fixture
async def radio(znp_radio):
    async def run(*arguments, name="znp_alt", status=0):
        process = await asyncio.create_subprocess_exec(
            *(Path(sys.executable).with_name("zigpy-alt"), "radio", name, port),
            *map(str, arguments),
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            output, errors = map(bytes.decode, await asyncio.wait_for(process.communicate(), 180))
        finally:
            if process.returncode is None:
                process.kill()
        assert process.returncode == status, errors
        assert "Traceback" not in errors, errors
        return errors if status else output

    async with serve_tcp(znp_radio) as port:
        yield run


@pytest.mark.znp_firmware("cc2652", "cc2531-1.2")
async def test_form_permit_backup_reset_restore(radio, znp_radio, znp_mesh, tmp_path):
    light, path = Light(znp_mesh), tmp_path / "backup.json"
    await radio("form")
    await radio("permit", "--join-time", 5)
    assert light.joined
    pan_id = znp_radio.network.pan_id
    assert f"0x{pan_id:04X}" in await radio("info")

    await radio("backup", path)
    assert len(json.loads(path.read_text())["devices"]) == 1

    await radio("reset")
    assert "no network" in await radio("info", status=1)

    await radio("restore", path)
    for name in ("znp_alt", "znp"):
        assert f"0x{pan_id:04X}" in await radio("info", name=name)


async def test_scans_a_change_of_channel_and_no_capture(radio, znp_radio, znp_mesh):
    await radio("form")
    znp_mesh.set_noise(12, 255)
    znp_mesh.add_neighbour(channel=13, pan_id=0x1234)

    assert "12     100.00%" in await radio("energy-scan", "--num-scans", 0)
    found = await radio("network-scan", "--num-scans", 1, "--channels", "12,13")
    assert "network: 0x1234" in found
    assert "rssi: n/a" in found

    await radio("change-channel", "--channel", 24)
    assert znp_radio.network.channel == 24

    assert "cannot capture" in await radio("packet-capture", "--output", os.devnull, status=1)
