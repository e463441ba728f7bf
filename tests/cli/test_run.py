"""`run` and `info` as processes, over a real pty and real TCP."""

import asyncio
import json
import os
import signal
import socket
import subprocess

import pytest

from tests.field import dump_path
from tests.processes import COMMAND, cli, simulator
from zigpy_znp_alt.sim import FIRMWARES
from zigpy_znp_alt.zigbee.application import ControllerApplication


def run_until(port, done, *options):
    """The events of `run` up to the one for which `done(events)` holds; then Ctrl-C."""
    arguments = [*COMMAND, "run", port, "--json", "--seconds", "60", *map(str, options)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    events = []
    with subprocess.Popen(arguments, preexec_fn=_default_interrupt, **pipes) as process:
        for line in process.stdout:
            events.append(json.loads(line))
            if done(events):
                process.send_signal(signal.SIGINT)
                break
        errors = process.communicate(timeout=30)[1]
    assert (process.returncode, done(events)) == (0, True), (errors, events)
    assert "Traceback" not in errors
    return events


def _default_interrupt():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # A background job inherits "ignore".


def of_kind(events, kind):
    return [event for event in events if event["event"] == kind]


async def switch_the_light(port, database):
    config = {"device": {"path": port}, "database_path": str(database), "ota": {"enabled": False}}
    app = await ControllerApplication.new(config | {"backup_enabled": False})
    try:
        (light,) = (device for device in app.devices.values() if device.model == "Light")
        await light.endpoints[1].on_off.on()
        values, _ = await light.endpoints[1].on_off.read_attributes(["on_off"])
        return app.state.network_info.pan_id, len(app.devices), values["on_off"]
    finally:
        await app.shutdown()


@pytest.mark.parametrize("transport", [("--pty",), ()], ids=["pty", "tcp"])
@pytest.mark.parametrize("firmware", FIRMWARES)
def test_a_network_is_formed_joined_and_carried_on(firmware, transport, tmp_path):
    database = tmp_path / "zigbee.db"

    def paired(events):
        reports = [event for event in of_kind(events, "message") if event["cluster"] == 0x0402]
        return len(of_kind(events, "interviewed")) == 2 and bool(reports)

    with simulator(firmware, "--devices", 2, *transport) as port:
        events = run_until(port, paired, "--permit", 60, "--channel", 20, "--database", database)
        pan_id, devices, is_on = asyncio.run(switch_the_light(port, database))

    started = events[0]
    assert (started["event"], started["channel"]) == ("started", 20)
    assert {event["model"] for event in of_kind(events, "interviewed")} == {"Light", "Sensor"}
    assert len(of_kind(events, "joined")) == 2
    assert (f"{pan_id:04x}", devices, is_on) == (started["pan_id"], 3, True)


def test_the_demo_shows_its_devices():
    result = cli("run", "sim://cc2531-3.0?devices=3", "--seconds", 3)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("interviewed") == 3
    assert "Temperature Measurement: measured_value=" in result.stdout


def test_a_real_stick_shows_its_network_and_no_key():
    port = f"sim://cc2652?nv={dump_path('cc2652')}"
    text, facts = cli("info", port).stdout, json.loads(cli("info", port, "--json").stdout)
    network = {"pan_id": "4402", "extended_pan_id": "a2ba38a8b5e683a0", "channel": 15}
    assert (network | {"chip": "CC2652"}).items() <= facts.items()
    assert "a2ba38a8b5e683a0" in text
    assert "4c4e72b8" not in (text + str(facts)).replace(":", "")


def test_a_blank_stick_has_no_network():
    facts = json.loads(cli("info", "sim://cc2531-1.2", "--json").stdout)
    assert (facts["firmware"], facts["network"], facts["pan_id"]) == (
        "Z-Stack Home 1.2",
        None,
        None,
    )


def test_bad_input_gives_one_line_with_its_cause(tmp_path):
    (tmp_path / "text.db").write_text("This is no database. " * 50)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        cases = [
            (("info", tmp_path / "absent"), 3, "no such port"),
            (("run", f"socket://127.0.0.1:{closed.getsockname()[1]}"), 3, "refused"),
            (("run", "sim://cc2652?device=1"), 2, "devices"),
            (("run", "sim://cc2652", "--database", tmp_path / "text.db"), 2, "database"),
        ]
        for arguments, status, cause in cases:
            result = cli(*arguments)
            assert (result.returncode, result.stdout) == (status, "")
            assert cause in result.stderr
            assert result.stderr.count("\n") == 1


def test_a_silent_port_is_given_up():
    ends = os.openpty()
    result = cli("run", os.ttyname(ends[1]))
    for end in ends:
        os.close(end)
    assert result.returncode == 3
    assert result.stderr.startswith("Error: No answer from")
