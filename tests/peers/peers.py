"""zigpy-znp and zigbee-herdsman, unmodified, each with a folder for its database and backup."""

import asyncio
import contextlib
import importlib
import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
from zigpy.exceptions import DeliveryError, NetworkNotFormed
from zigpy.zcl.clusters.general import Basic, OnOff

from tests.helpers import until

CHANNEL = 20
BOTH = {"Light", "Sensor"}
QUIET = {"ota": {"enabled": False}, "topology_scan_enabled": False, "backup_enabled": False}
_PATIENCE = 240
_NV_SAVE_TIME = 4


class Run(NamedTuple):
    """One run of a host. It asks each device for its model, and toggles each light."""

    start: str
    """formed, restored or resumed."""
    interviewed: set[str]
    answered: set[str]


def herdsman_dir():
    folder = os.environ.get("HERDSMAN_DIR")
    if not folder or not shutil.which("node"):
        pytest.skip("set HERDSMAN_DIR to a folder in which zigbee-herdsman is installed")
    return Path(folder).resolve()


async def use_devices(app, known):
    """The models that answer a zigpy application, which learns of the `known` devices first."""
    for device in known:
        if device.ieee not in app.devices:
            app.add_device(device.ieee, device.nwk)
    answered = set()
    for device in [device for device in app.devices.values() if device.nwk]:
        with contextlib.suppress(TimeoutError, DeliveryError):
            if not device.initializing:
                device.schedule_initialize()
            # A device that rejoins has its interview begun again.
            await until(lambda device=device: not device.initializing, _PATIENCE)
            if device.is_initialized:
                clusters = device.endpoints[1].in_clusters
                found, _ = await clusters[Basic.cluster_id].read_attributes(["model"])
                if found["model"] == "Light":
                    await clusters[OnOff.cluster_id].toggle()
                answered.add(found["model"])
    return answered


class ZigpyZnp:
    def __init__(self, folder):
        pytest.importorskip("zigpy_znp")
        self.backup = folder / "backup.json"
        self._database = folder / "zigbee.db"

    def configure(self, network):
        """It takes the network as it finds it."""

    async def run(self, port, *, pair=0, known=()):
        kind = importlib.import_module("zigpy_znp.zigbee.application").ControllerApplication
        config = {"device": {"path": port}, "database_path": str(self._database)}
        app = await kind.new(QUIET | config | {"network": {"channel": CHANNEL}}, start_radio=False)

        def interviewed():
            return {d.model for d in app.devices.values() if d.nwk and d.original_signature}

        try:
            await app.connect()
            start = "resumed"
            try:
                await app.load_network_info()
            except NetworkNotFormed:
                start = "formed"
            await app.initialize(auto_form=True)
            if pair:
                await app.permit(254)
                await until(lambda: len(interviewed()) == pair, _PATIENCE)
                await app.permit(0)
                # It resets the radio as it stops, which loses the addresses not yet in NV.
                await asyncio.sleep(_NV_SAVE_TIME)
            return Run(start, interviewed(), await use_devices(app, known))
        finally:
            await app.shutdown()

    async def back_up(self, port):
        tool = importlib.import_module("zigpy_znp.tools.network_backup")
        znp = tool.ZNP(tool.ControllerApplication.SCHEMA({"device": {"path": port}}))
        await znp.connect()
        try:
            self.backup.write_text(json.dumps(await tool.backup_network(znp)))
        finally:
            await znp.disconnect()

    async def restore(self, port, *, known):
        tool = importlib.import_module("zigpy_znp.tools.network_restore")
        document = json.loads(self.backup.read_text())
        tool.validate_backup_json(document)
        await tool.restore_network(port, document, counter_increment=2500)
        run = await self.run(port, known=known)
        return run._replace(start="restored") if run.start == "resumed" else run


class Herdsman:
    def __init__(self, folder):
        self._modules = herdsman_dir() / "node_modules"
        self.backup = folder / "coordinator_backup.json"
        self._database = folder / "database.db"
        self._network = {
            "panID": 0x1A62,
            "extendedPanID": [*range(1, 9)],
            "channelList": [CHANNEL],
            "networkKey": [*range(0x30, 0x40)],
        }

    def configure(self, network):
        """What a user puts in Zigbee2MQTT's configuration, which has room for one channel."""
        self._network = {
            "panID": network.pan_id,
            "extendedPanID": [*network.extended_pan_id][::-1],
            "channelList": [network.channel],
            "networkKey": [*network.key.key],
        }

    async def run(self, port, *, pair=0, known=()):
        job = {
            "port": port.replace("socket://", "tcp://"),
            "network": self._network,
            "database": str(self._database),
            "backup": str(self.backup),
            "pair": pair,
            "known": [(f"0x{bytes(device.ieee)[::-1].hex()}", device.nwk) for device in known],
        }
        process = await asyncio.create_subprocess_exec(
            *("node", Path(__file__).with_name("herdsman.js"), json.dumps(job)),
            env=os.environ | {"NODE_PATH": str(self._modules)},
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            output, log = await asyncio.wait_for(process.communicate(), _PATIENCE)
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()
        print(log.decode())
        assert process.returncode == 0, log.decode()
        result = json.loads(output)
        start = "formed" if result["start"] == "reset" else result["start"]
        return Run(start, set(result["interviewed"]), set(result["answered"]))

    async def back_up(self, port):
        """Each run has ended with a backup."""

    async def restore(self, port, *, known):
        """It restores its backup to a radio that has no network."""
        return await self.run(port, known=known)
