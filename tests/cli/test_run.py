"""`run` and `info` over a real pty and real TCP."""

import asyncio
import json
import os
import signal
import socket
from subprocess import PIPE

import pytest

from tests.cli import in_process
from tests.field import dump_path
from tests.processes import COMMAND, cli
from zigpy_znp_alt.sim import FIRMWARES, Light, Radio, Sensor, populate, server
from zigpy_znp_alt.sim.mesh import Frame
from zigpy_znp_alt.zigbee.application import ControllerApplication


async def run_until(port, done, *options):
    """The events of `run` up to the one for which `done(events)` holds; then Ctrl-C."""
    arguments = [*COMMAND, "run", port, "--json", "--seconds", "90", *map(str, options)]
    process = await asyncio.create_subprocess_exec(*arguments, stdout=PIPE, stderr=PIPE)
    events = []
    async for line in process.stdout:
        events.append(json.loads(line))
        if done(events):
            process.send_signal(signal.SIGINT)
            break
    errors = (await process.communicate())[1].decode()
    assert (process.returncode, done(events)) == (0, True), (errors, events)
    assert "Traceback" not in errors
    return events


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


async def form_join_and_carry_on(firmware, serve, database):
    def paired(events):
        reports = [event for event in of_kind(events, "message") if event["cluster"] == 0x0402]
        return len(of_kind(events, "interviewed")) == 2 and bool(reports)

    with Radio(firmware) as radio:
        populate(radio.mesh, 2)
        async with serve(radio) as port:
            options = "--permit", 60, "--channel", 20, "--database", database
            events = await run_until(port, paired, *options)
            pan_id, devices, is_on = await switch_the_light(port, database)

    started = events[0]
    assert (started["event"], started["channel"]) == ("started", 20)
    assert {event["model"] for event in of_kind(events, "interviewed")} == {"Light", "Sensor"}
    assert len(of_kind(events, "joined")) == 2
    assert (f"{pan_id:04x}", devices, is_on) == (started["pan_id"], 3, True)


@pytest.mark.parametrize("serve", [server.serve_pty, server.serve_tcp], ids=["pty", "tcp"])
@pytest.mark.slow
def test_a_network_is_formed_joined_and_carried_on_with_each_firmware(serve, tmp_path):
    async def side_by_side():  # This is in real time, most of which is waiting.
        cases = (form_join_and_carry_on(name, serve, tmp_path / name) for name in FIRMWARES)
        return await asyncio.gather(*cases, return_exceptions=True)

    for firmware, failure in zip(FIRMWARES, asyncio.run(side_by_side()), strict=True):
        if failure:
            raise AssertionError(firmware) from failure


def test_the_demo_shows_its_devices():
    result = in_process.run("run", "sim://cc2531-3.0?devices=3", "--seconds", 3)
    assert result.stderr == ""
    assert result.stdout.count("interviewed") == 3
    assert "temperature: measured_value=" in result.stdout


@pytest.mark.parametrize("firmware", FIRMWARES)
def test_a_sleeping_child_is_found_again_without_a_database(firmware):
    with Radio(firmware) as radio:
        Sensor(radio.mesh)
        in_process.run("run", radio.url, "--seconds", 20)
        output = in_process.run("run", radio.url, "--seconds", 30, "--permit", 0).stdout
    assert "interviewed" in output
    assert "temperature: measured_value=" in output


def test_a_message_that_may_hold_a_key_is_not_shown():
    with Radio("cc2531-3.0") as radio:
        light, key = Light(radio.mesh), bytes(range(16))
        report = b"\x18\x01\x0a\x00\x00\x41\x10" + key
        frame = Frame(dst=0, src_ep=1, dst_ep=1, profile=0x0104, cluster=0x1000, data=report)
        radio.mesh.clock.later(30, light.send, frame)
        output = in_process.run("run", radio.url, "--seconds", 60, "--json").stdout
    (event,) = (e for e in map(json.loads, output.splitlines()) if e.get("cluster") == 0x1000)
    assert event["data"] is None
    assert key.hex() not in output


def test_a_real_stick_shows_its_network_and_no_key():
    port = f"sim://cc2652?nv={dump_path('cc2652')}"
    text = in_process.run("info", port).stdout
    facts = json.loads(in_process.run("info", port, "--json").stdout)
    network = {"pan_id": "4402", "extended_pan_id": "a2ba38a8b5e683a0", "channel": 15}
    assert (network | {"chip": "CC2652"}).items() <= facts.items()
    assert "a2ba38a8b5e683a0" in text
    assert "4c4e72b8" not in (text + str(facts)).replace(":", "")


@pytest.mark.parametrize("firmware", ["cc2652", "cc2480"])
def test_info_always_has_all_its_keys(firmware):
    facts = json.loads(in_process.run("info", f"sim://{firmware}", "--json").stdout)
    assert (facts["update_id"], facts["frame_counter"]) == (None, None)
    assert {"ieee", "running"} <= facts.keys()


def test_a_blank_stick_has_no_network():
    facts = json.loads(cli("info", "sim://cc2531-1.2", "--json").stdout)
    assert (facts["firmware"], facts["network"], facts["pan_id"]) == (
        "Z-Stack Home 1.2",
        None,
        None,
    )


@pytest.mark.slow
def test_bad_input_gives_one_line_with_its_cause(tmp_path):
    def as_process(*arguments, status):  # Sockets and SQLite's thread need real time.
        result = cli(*arguments)
        assert result.returncode == status
        return result

    (database := tmp_path / "text.db").write_text("This is no database. " * 50)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        cases = [
            (in_process.run, ("info", tmp_path / "absent"), 3, "no such port"),
            (as_process, ("run", f"socket://127.0.0.1:{closed.getsockname()[1]}"), 3, "refused"),
            (in_process.run, ("run", "sim://cc2652?device=1"), 2, "devices"),
            (as_process, ("run", "sim://cc2652", "--database", database), 2, "database"),
        ]
        for run, arguments, status, cause in cases:
            result = run(*arguments, status=status)
            assert result.stdout == ""
            assert cause in result.stderr
            assert result.stderr.count("\n") == 1


def test_a_silent_port_is_given_up():
    ends = os.openpty()
    result = in_process.run("run", os.ttyname(ends[1]), status=3)
    for end in ends:
        os.close(end)
    assert result.stderr.startswith("Error: No answer from")


def test_a_database_serves_one_network(tmp_path):
    options = "--database", tmp_path / "zigbee.db", "--seconds", 5
    with Radio("cc2531-3.0") as own, Radio("cc2531-3.0") as other:
        in_process.run("run", own.url, *options)
        in_process.run("form", other.url, "--channel", 20)
        assert "belongs to network" in in_process.run("run", other.url, *options, status=2).stderr
        in_process.run("channel", own.url, 25, "-y", "--save-dir", tmp_path)
        assert "channel 25" in in_process.run("run", own.url, *options).stdout
