"""One rule for every output file: it replaces only an older copy of the same thing."""

import json
import sqlite3
import zipfile
from pathlib import Path

import pytest

from tests.backups import sample_backup
from tests.cli.in_process import run
from zigpy_znp_alt.network.files import read_backup, write_backup
from zigpy_znp_alt.sim import Light, Radio, server


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def port():
    write_backup("sample.json", sample_backup())
    with Radio("cc2531-3.0") as radio:
        run("restore", radio.url, "sample.json", "-y")
        yield radio.url


def written(*command):
    return json.loads(run(*command, "--json").stdout)["file"]


def test_a_backup_replaces_only_an_older_one_of_its_network(port):
    own = json.loads(run("backup", port).stdout)
    key, strangers = own["network_key"], [{"ieee_address": f"{n:016x}"} for n in range(1, 9)]
    cases = [
        ({"network_key": key | {"frame_counter": 5}}, None),
        ({"channel": 11, "nwk_update_id": 2}, None),
        ({"devices": [*own["devices"], strangers[0] | {"nwk_address": "0001"}]}, None),
        ({"pan_id": "7a11"}, "another network,"),
        ({"extended_pan_id": "dd" * 8}, "another network,"),
        ({"coordinator_ieee": "00124b0009090909"}, "another network,"),
        ({"network_key": key | {"key": "11" * 16}}, "another network key"),
        ({"network_key": key | {"frame_counter": 10**6}}, "a later state"),
        ({"nwk_update_id": 4}, "a later state"),
        ({"channel": 11}, "on another channel"),
        ({"devices": [one | {"link_key": key} for one in strangers]}, "that the radio lacks"),
    ]
    for change, reason in cases:
        Path("old.json").write_text(old := json.dumps(own | change))
        said = run("backup", port, "-o", "old.json").stderr
        assert (Path("old.json").read_text() == old) == bool(reason), change
        assert reason in said if reason else "Warning" not in said
    # Each of the backups that were turned away is a newer copy of the one before.
    assert [path.name for path in Path().glob("old-*")] == ["old-2.json"]
    assert read_backup("old-2.json").network_info.pan_id == 0x0ABC


@pytest.mark.parametrize("command", [["backup"], ["nv", "dump"]], ids=" ".join)
@pytest.mark.sampled
def test_no_other_kind_of_file_is_replaced_unless_the_user_says_so(port, command):
    other = ["nv", "dump"] if command == ["backup"] else ["backup"]
    run(*other, port, "-o", "other.json")
    own = run(*command, port).stdout
    Path("notes.txt").write_text("Do not lose this.")
    Path("post.md").write_text(f"My own words.\n```\n{own}```\n")
    with zipfile.ZipFile("data.zip", "w") as archive:
        archive.writestr("coordinator_backup.json", own)
    (database := sqlite3.connect("zigbee.db")).execute("CREATE TABLE devices_v13 (ieee)")
    database.close()
    for path in map(Path, ("other.json", "notes.txt", "post.md", "data.zip", "zigbee.db")):
        before = path.read_bytes()
        assert written(*command, port, "-o", path) == f"{path.stem}-2{path.suffix}"
        assert path.read_bytes() == before
    assert written(*command, port, "-o", "notes.txt", "--overwrite") == "notes.txt"
    assert json.loads(Path("notes.txt").read_text()).keys() == json.loads(own).keys()
    Path("empty").touch()
    assert written(*command, port, "-o", "empty") == "empty"


def test_a_dump_replaces_only_an_older_one_of_its_network(port):
    dump = "nv", "dump", port, "-o", "nv.json"
    run(*dump)
    run("nv", "set", port, "USERDESC", "x", "-y")
    assert written(*dump) == "nv.json"
    assert written("nv", "dump", "sim://cc2531-1.2", "-o", "nv.json") == "nv-2.json"
    run("reset", port, "-y")
    assert written(*dump) == "nv-3.json"


async def test_two_simulators_do_not_overwrite_one_state_file():
    Path("state.json").touch()
    with server.prepare("cc2531-1.2", 0, "state.json") as one, Radio("cc2531-1.2", seed=5) as two:
        async with server.keep_state(one, "state.json"):
            async with server.keep_state(two, "state.json"):
                pass
            Light(one.mesh)
    for radio, path in ((two, "state.json"), (one, "state-2.json")):
        assert json.loads(Path(path).read_text())["factory_ieee"] == str(radio.chip.factory_ieee)


def test_run_adds_nothing_to_the_database_of_another_program():
    (database := sqlite3.connect("recorder.db")).execute("CREATE TABLE states (id)")
    database.close()
    before = Path("recorder.db").read_bytes()
    said = run("run", "sim://cc2531-1.2", "--database", "recorder.db", status=2).stderr
    assert ("another program" in said, Path("recorder.db").read_bytes()) == (True, before)


def test_a_capture_a_state_or_a_database_never_takes_the_place_of_another_file():
    write_backup("sample.json", sample_backup())
    before = Path("sample.json").read_bytes()
    for command in (
        ["info", "sim://cc2531-1.2", "--capture"],
        ["simulate", "cc2531-1.2", "--tcp", 0, "--state"],
        ["run", "sim://cc2531-1.2", "--database"],
    ):
        assert "sample.json" in run(*command, "sample.json", status=2).stderr
        assert Path("sample.json").read_bytes() == before
