"""Each tool as a process. They mostly wait, so they run side by side."""

import asyncio
import json
import os
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
import zigpy.zdo.types as zdo_t

from tests.cli.house import HOSTILE, house, is_harmless
from tests.helpers import until
from tests.homes import home, member, stored
from tests.networks import device
from tests.processes import COMMAND, cli
from zigpy_znp_alt.mt import zdo
from zigpy_znp_alt.network import start_network
from zigpy_znp_alt.network.files import read_backup
from zigpy_znp_alt.nv.dump import write_dump
from zigpy_znp_alt.sim import Light, Radio
from zigpy_znp_alt.sim.server import serve_tcp
from zigpy_znp_alt.zigbee.application import ControllerApplication

pytestmark = pytest.mark.looptime(False)


@pytest.fixture
def port(tmp_path, monkeypatch):
    """A radio of its own for each process, with network 1a04."""
    monkeypatch.chdir(tmp_path)
    with house("cc2531-1.2") as built:
        write_dump("nv.json", dict(built.radio.nv))
    return "sim://cc2531-1.2?nv=nv.json&devices=1"


def side_by_side(commands, **environment):
    options = {"env": os.environ | environment, "encoding": "utf-8"}
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(lambda command: cli(*command.split(), **options), commands))


@pytest.mark.slow
def test_each_tool_on_a_terminal_that_knows_only_ascii(port):
    absent = device(1)
    cases = {
        f"scan energy {port} --passes 1": (0, r"15 +#+ .* in use"),
        f"scan networks {port} --channel 12": (1, "use a spare radio"),
        f"monitor {port} --start --only state_change --count 1": (0, "< ZDO_STATE_CHANGE_IND"),
        f"touchlink scan {port} --channel 11": (0, "factory new"),
        f"touchlink identify {port} {absent} --channel 12": (1, "does not answer"),
        f"touchlink reset {port} {absent}": (1, "Nothing was changed"),
        f"channel {port} 25 --dry-run": (0, "will move to channel 25"),
        f"rotate-key {port} --dry-run": (0, "will get a new network key"),
        "ports --json": (0, r"\A\["),
    }
    results = side_by_side(cases, PYTHONIOENCODING="ascii")
    for result, (status, pattern) in zip(results, cases.values(), strict=True):
        assert result.returncode == status, result.stderr
        assert re.search(pattern, result.stderr if status else result.stdout), result


@pytest.fixture
def done(tmp_path):
    """Runs a command that changes a radio, which must succeed, and gives its facts."""

    async def done(*words):
        words += "--yes", "--json", "--save-dir", tmp_path
        result = await asyncio.to_thread(cli, *words, timeout=300)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    return done


@pytest.mark.slow
async def test_a_light_follows_to_a_new_channel_and_to_a_new_key(done):
    async def change(command, *arguments):
        async with home("cc2531-1.2") as (radio, znp):
            await start_network(znp)
            await znp.close()
            light = member(Light, radio)
            old = radio.network
            async with serve_tcp(radio) as url:
                facts = await done(command, url, *arguments)
            saved = read_backup(facts["saved"][1]).network_info
            new = light.network
            assert (saved.channel, bytes(saved.network_key.key)) == (new.channel, new.key.key)
            return new.channel, new.key.key == old.key.key

    changes = change("channel", 25), change("rotate-key")
    assert await asyncio.gather(*changes) == [(25, True), (15, False)]


@pytest.mark.slow
async def test_a_network_is_formed_moved_and_erased_and_an_item_is_put_back(done):
    async def move(old, new):
        async with serve_tcp(old) as first, serve_tcp(new) as second:
            await done("form", first, "--channel", 20)
            formed = await stored(old)
            await done("migrate", first, second)
            assert formed
            assert (await stored(old), await stored(new)) == (None, formed)
            await done("reset", second)
            assert await stored(new) is None

    async def edit(radio):
        before = dict(radio.nv)
        async with serve_tcp(radio) as url:
            facts = await done("nv", "set", url, "PANID", "0x1a62")
            assert (await asyncio.to_thread(cli, "nv", "get", url, "PANID")).stdout == "0x1A62\n"
            await done("nv", "restore", url, *facts["saved"])
        assert dict(radio.nv) == before

    with Radio("cc2531-1.2") as old, Radio("cc2531-1.2") as new, Radio("cc2531-1.2") as third:
        await asyncio.gather(move(old, new), edit(third))


async def make_database(path):
    config = {"device": {"path": "sim://cc2652"}, "database_path": path, "ota": {"enabled": False}}
    app = await ControllerApplication.new(config, start_radio=False)
    known = app.add_device(device(1), 0x0777)
    known.node_desc = zdo_t.NodeDescriptor.deserialize(b"\x02" + bytes(12))[0]
    endpoint = known.add_endpoint(1)
    endpoint.profile_id, endpoint.device_type = 0x0104, 0
    endpoint.add_input_cluster(0).update_attribute(0x0005, HOSTILE)
    app.device_initialized(known)
    await app.shutdown()


@pytest.mark.slow
def test_topology_keeps_names_as_text_and_only_reads_the_database(port, tmp_path):
    asyncio.run(make_database("zigbee.db"))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    commands = [f"topology {port} --database zigbee.db {form}" for form in ("", "--dot", "--json")]
    *results, wrong = side_by_side([*commands, f"topology {port} --database nv.json"])
    tree, dot, text = (result.stdout for result in results)
    assert all(map(is_harmless, (tree, dot, text)))
    assert r"\x1b]0;x\x07\x9b2J\r\n\u202e[red]" in tree
    assert "a->b" in dot
    assert "a->b" not in re.sub(r'"(?:\\.|[^"\\])*"', "", dot)
    assert HOSTILE in [node["name"] for node in json.loads(text)["nodes"]]
    assert (wrong.returncode, wrong.stdout) == (2, "")
    assert "not a zigpy database" in wrong.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.slow
async def test_a_terminated_scan_starts_the_network_again():
    async with home("cc2531-3.0") as (radio, znp):
        await znp.close()
        before = await stored(radio)
        async with serve_tcp(radio) as url:
            process = await asyncio.create_subprocess_exec(
                *COMMAND, "scan", "networks", url, "--passes", "100", stderr=subprocess.PIPE
            )
            try:
                await until(lambda: radio.sent(zdo.NwkDiscoveryReq))
            finally:
                process.send_signal(signal.SIGTERM)
                _, errors = await process.communicate()
        assert (process.returncode, errors) == (130, b"Interrupted\n")
        assert (radio.node.channel, await stored(radio)) == (15, before)
