"""A ZHA user switches to zigpy-znp-alt, restarts, changes sticks and goes back."""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from driver import HomeAssistant, until

from zigpy_znp_alt.sim import Light, Mesh, Radio, Sensor
from zigpy_znp_alt.sim.server import serve_tcp

PROJECT = Path(__file__).resolve().parents[2]
DOMAIN = "zigpy_znp_alt"
OURS, THEIRS = "zigpy-znp-alt", "zigpy-znp"
STARTED = time.monotonic()


def install(config, source):
    """Run the very commands of the manual."""
    page = (PROJECT / "docs/home-assistant.md").read_text()
    commands = re.search(rf"### From a {source}\n.*?```sh\n(.*?)```", page, re.DOTALL)[1]
    environment = {**os.environ, "CONFIG": str(config)}
    subprocess.run(["sh", "-ec", commands], cwd=PROJECT, env=environment, check=True)


def passed(what):
    print(f"ok after {time.monotonic() - STARTED:3.0f} s: {what}", flush=True)


class Scenario:
    def __init__(self, ha):
        self.ha = ha
        self.mesh = Mesh()
        self.radio = Radio("cc2652", mesh=self.mesh)
        self.light, self.sensor = Light(self.mesh), Sensor(self.mesh)

    async def runs_on(self, library):
        """ZHA is loaded on this library, and both devices work."""

        async def loaded():
            if (await self.ha.entry("zha"))["state"] != "loaded":
                return False
            found = await self.ha.ask("zha/network/settings")
            return found and found["settings"]["network_info"]["source"].startswith(prefix)

        prefix = f"{library}@"
        await until(f"ZHA runs on {library}", loaded)
        await self.devices_work()

    async def devices_work(self):
        async def entity(attribute, value, *states):
            for found in await self.ha.call("GET", "states"):
                if found["attributes"].get(attribute) == value and found["state"] in states:
                    return found["entity_id"]
            return None

        dimmable = ("supported_color_modes", ["brightness"])
        light = await until("the light is there", lambda: entity(*dimmable, "on", "off"))
        for service in ("turn_off", "turn_on"):
            await self.ha.call("POST", f"services/light/{service}", entity_id=light)
            assert self.light.on == (service == "turn_on")
        self.sensor.temperature = degrees = round(self.sensor.temperature) + 1
        thermometer = ("device_class", "temperature")
        await until("the sensor reports", lambda: entity(*thermometer, f"{degrees}.0"))

    async def begin_with_zigpy_znp(self, port):
        # Until onboarding is over, ZHA forms a network without asking.
        step = await self.ha.flow("zha", {"path": port})
        assert step["type"] == "create_entry", step
        await self.ha.call("POST", "services/zha/permit", duration=60)
        await self.runs_on(THEIRS)
        passed("ZHA forms a network and pairs with zigpy-znp")

    async def switch(self):
        step = await self.ha.flow(DOMAIN)
        assert "The library is missing" in step["description_placeholders"]["reason"], step
        passed("half an install is explained")

        install(self.ha.config, "clone")
        step = await self.ha.flow(DOMAIN, {})
        assert step["type"] == "create_entry", step
        await self.runs_on(OURS)
        assert (self.radio.tx_power, self.radio.led) == (3, True)
        passed("installed from a clone, ZHA reloads on our class and obeys znp_config")

        self.radio.reboot()
        await self.devices_work()
        passed("the radio reboots")

    async def diagnose(self):
        report = await self.ha.diagnostics(DOMAIN)
        assert report["active"], report
        assert report["firmware"]["chip"] == "CC2652"
        assert report["counters"]["radio"]["restarts"] == 1
        assert report["counters"]["traffic"]["tx_unicast"] > 0
        assert not re.search(r"([0-9a-f]{2}:?){8}", json.dumps(report), re.IGNORECASE), report
        assert len((await self.ha.diagnostics("zha"))["energy_scan"]) == 16
        assert (await self.ha.ask("zha/network/backups/create"))["is_complete"]
        passed("diagnostics without keys; ZHA's own diagnostics and backup")

    async def change_sticks(self):
        old, self.radio = self.radio, Radio("cc2652", mesh=self.mesh)
        async with serve_tcp(self.radio) as port:
            strategy = {"next_step_id": "migration_strategy_recommended"}
            step = await self.ha.flow("zha", {"path": port}, strategy)
            assert step.get("reason") == "reconfigure_successful", step
            await self.runs_on(OURS)
            assert self.radio.network and not old.network
            passed("ZHA's migration to another stick")
            await self.go_back()

    async def go_back(self):
        entry = (await self.ha.entry(DOMAIN))["entry_id"]
        await self.ha.ask("config_entries/disable", entry_id=entry, disabled_by="user")
        await self.runs_on(THEIRS)
        await self.ha.ask("config_entries/disable", entry_id=entry, disabled_by=None)
        await self.runs_on(OURS)
        await self.ha.call("DELETE", f"config/config_entries/entry/{entry}")
        await self.runs_on(THEIRS)
        passed("disabling or deleting the integration brings zigpy-znp back")

    async def run(self):
        integration = Path("custom_components", DOMAIN)
        shutil.copytree(PROJECT / integration, self.ha.config / integration)
        async with serve_tcp(self.radio) as port:
            async with self.ha.running():
                await self.begin_with_zigpy_znp(port)
                await self.switch()
                await self.diagnose()

            install(self.ha.config, "wheel")
            boots = self.radio.boots
            async with self.ha.running():
                await self.runs_on(OURS)
                assert self.radio.boots == boots, "zigpy-znp started first, and reset the radio"
                passed("installed from a wheel, a restart goes straight to our class")
                await self.change_sticks()


def check_log(text):
    for record in re.split(r"\n(?=\d{4}-\d\d-\d\d )", text):
        serious = re.search(r"Detected |^\S+ \S+ (ERROR|CRITICAL) ", record)
        assert not (serious and DOMAIN in record), record
    passed("no blocking call or error of ours in the log")


async def main(root, site):
    config = Path(tempfile.mkdtemp(dir=root / "tmp"))
    ha = HomeAssistant(root, site, config)
    try:
        await Scenario(ha).run()
        check_log(ha.log.read_text())
    except BaseException:
        print(f"Home Assistant's configuration and output.log are kept in {config}")
        print(*ha.log.read_text().splitlines()[-60:], sep="\n")
        raise
    shutil.copy(ha.log, root / "tmp/last-run.log")
    shutil.rmtree(config)


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]), sys.argv[2]))
