import contextlib
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.backups import NETWORK_KEY, SEED, sample_backup
from tests.cli.in_process import run
from tests.processes import COMMAND, cli
from zigpy_znp_alt.network.files import parse_backup, read_backup, write_backup
from zigpy_znp_alt.nv.dump import read_dump, write_dump
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.records import Nib
from zigpy_znp_alt.sim import Radio


@pytest.fixture
def znp_firmware():
    return "cc2531-3.0"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder that holds the sample backup alone."""
    monkeypatch.chdir(tmp_path)
    write_backup("sample.json", sample_backup())


@pytest.fixture
def formed(znp_radio, tmp_path_factory):
    run("restore", znp_radio.url, "sample.json", "-y", "--save-dir", tmp_path_factory.mktemp("old"))
    return znp_radio


@pytest.fixture
def spare(znp_mesh):
    return Radio("cc2531-1.2", mesh=znp_mesh)


def saved():
    return sorted(Path().glob("znp-*.json"))


def network_of(radio):
    return parse_backup(run("backup", radio.url).stdout).network_info


def has_no_network(radio):
    return "has no network" in run("backup", radio.url, status=1).stderr


def test_backup_prints_only_the_json(formed):
    result = run("backup", formed.url)
    assert result.stderr == ""
    assert json.loads(result.stdout)["network_key"]["frame_counter"] == 80_000
    result = run("backup", formed.url, "-o", "z.json", "--format", "zigpy", "--json")
    assert json.loads(result.stdout)["network"]["link_keys"] == 2
    assert json.loads(Path("z.json").read_text())["network_info"]["pan_id"] == "0ABC"


def test_an_incomplete_backup_is_not_passed_off_as_whole(formed, spare):
    slot = Address(Table.LEGACY, Item.LEGACY_TCLK_TABLE_START + 1)
    formed.faults.fail_nv_reads(where=lambda address: address == slot)
    assert run("backup", formed.url, status=1).stdout == ""
    assert "--allow-incomplete" in run("backup", formed.url, "-o", "sample.json", status=1).stderr
    assert read_backup("sample.json") == sample_backup()
    assert "read whole" in run("migrate", formed.url, spare.url, "-y", status=1).stderr

    result = run("backup", formed.url, "-o", "part.json", "--allow-incomplete", "--json")
    assert json.loads(result.stdout)["complete"] is False
    assert "marked as incomplete" in run("restore", spare.url, "part.json", "-n").stderr

    result = run("backup", formed.url, "-o", "sample.json", "--allow-incomplete", "--json")
    assert json.loads(result.stdout)["file"] == "sample-2.json"
    assert read_backup("sample.json") == sample_backup()


@pytest.mark.parametrize(
    "command", [["reset"], ["nv", "set", "USERDESC", "x"]], ids=["reset", "nv"]
)
@pytest.mark.parametrize("stock", [False, True], ids=["damaged", "stock"])
@pytest.mark.sampled
def test_what_is_saved_of_a_radio_that_cannot_be_read_whole_can_be_put_back(command, stock):
    with Radio("cc2531-3.0", stock=stock) as radio:
        run("restore", radio.url, "sample.json", "-y")
        slot = Address(Table.LEGACY, Item.LEGACY_TCLK_TABLE_START + 1)
        if not stock:
            radio.faults.fail_nv_reads(where=slot.__eq__)
        said = run(*command[:2], radio.url, *command[2:], "-y").stderr
        assert "It lacks" in said
        radio.faults.clear()
        run("reset", radio.url, "-y")
        undo = said.partition("To put it back: zigpy-znp-alt ")[2].splitlines()[0]
        run(*undo.split(), "-y")
        found = parse_backup(run("backup", radio.url, "--allow-incomplete").stdout)
    assert found.is_compatible_with(sample_backup())


def test_what_a_stock_firmware_hides_is_said_once():
    with Radio("cc2531-3.0", stock=True) as radio:
        run("restore", radio.url, "sample.json", "-y")
        assert run("backup", radio.url, status=1).stderr.count("TCLK_SEED") == 1
        assert run("backup", radio.url, "--allow-incomplete").stderr.count("TCLK_SEED") == 1


@pytest.mark.parametrize("change", [{"pan_id": 0xFFFF}, {"nwk": 0x1234}], ids=["PAN id", "router"])
def test_a_radio_whose_backup_would_be_refused_is_saved_as_a_dump(formed, change):
    formed.nv.store(Item.NIB, nib := formed.nv.load(Nib, Item.NIB).replace(**change))
    if "pan_id" in change:
        assert "`nv dump` saves" in run("backup", formed.url, status=1).stderr
    run("restore", formed.url, "sample.json", "-y")
    assert network_of(formed).pan_id == 0x0ABC
    assert read_dump(*saved())[Item.NIB.address] == nib.encode()


@pytest.mark.parametrize(("ending", "status"), [("--dry-run", 0), ("n\n", 1), ("", 1)])
def test_a_dry_run_or_a_no_changes_nothing_anywhere(formed, spare, ending, status):
    before = [(dict(radio.nv), radio.boots) for radio in (formed, spare)]
    options, answer = ([ending], "") if status == 0 else ([], ending)
    for command, *rest in (["restore", "sample.json"], ["migrate", spare.url], ["form"], ["reset"]):
        result = run(command, formed.url, *rest, *options, input=answer, status=status)
        assert "network 0abc on channel 20, with 3 known devices" in result.output
        assert "nothing was changed" in result.output.lower()
    assert [(dict(radio.nv), radio.boots) for radio in (formed, spare)] == before
    assert not saved()


def test_a_restore_says_what_is_lost_once_and_shows_no_key(spare):
    result = run("restore", spare.url, "sample.json", "--json", "-v", input="y\n")
    facts = json.loads(result.stdout[result.stdout.index("{") :])
    assert [loss["what"] for loss in facts["losses"]].count("link key") == 2
    assert result.stderr.count("no slot for its link key") == 1
    assert facts["saved"] == [str(path) for path in saved()]
    for key in (NETWORK_KEY, SEED):
        assert key.hex() not in result.output.replace(":", "")


def test_a_counter_of_zero_gets_a_warning_and_a_chosen_margin(znp_radio):
    write_backup("zero.json", sample_backup(counter=0))
    result = run("restore", znp_radio.url, "zero.json", "-y", "--counter-margin", 5_000_000)
    assert "frame counter is 0" in result.stderr
    found = network_of(znp_radio)
    assert found.network_key.tx_counter == 5_000_000
    assert all(key.tx_counter > 4_990_000 for key in found.key_table)


def test_nothing_is_changed_if_the_radio_cannot_be_saved(formed, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in run("reset", formed.url, "-y", status=2).stderr
    assert network_of(formed).pan_id == 0x0ABC
    assert not saved()


def test_the_saved_file_undoes_a_reset_or_a_new_network(formed):
    for command in ("reset", "form"):
        result = run(command, formed.url, "-y", "--json")
        (path,) = json.loads(result.stdout)["saved"]
        assert path in result.stderr
        assert has_no_network(formed) if command == "reset" else not network_of(formed).key_table
        undone = run("restore", formed.url, path, "-y")
        assert ("replaces another network" in undone.stderr) == (command == "form")
        assert bytes(network_of(formed).network_key.key) == NETWORK_KEY
    assert len(saved()) == 4


def test_form_asks_nothing_of_an_empty_radio(znp_radio):
    facts = json.loads(run("form", znp_radio.url, "--channel", 13, "--json").stdout)
    assert (facts["previous"], facts["saved"], facts["network"]["channel"]) == (None, [], 13)
    assert network_of(znp_radio).channel == 13


def test_migrate(formed, spare):
    facts = json.loads(run("migrate", formed.url, spare.url, "-y", "--json").stdout)
    assert network_of(spare).pan_id == 0x0ABC
    assert has_no_network(formed)
    assert len(read_backup(facts["saved"][0]).network_info.key_table) == 2


@pytest.mark.slow
def test_as_processes(formed):
    write_dump("nv.json", dict(formed.nv))
    port = "sim://cc2531-3.0?nv=nv.json"
    result = cli("backup", port)
    assert (parse_backup(result.stdout).network_info.channel, result.stderr) == (20, "")
    assert cli("restore", port, "sample.json", input="y\n").stdout.startswith("Restored")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["backup", "sim://cc2652"], 1, "has no network"),
        (["restore", "missing-port", "missing.json"], 2, "missing.json"),
        (["migrate", "port", "./port"], 2, "same port"),
        (["form", "missing-port"], 3, "missing-port"),
    ],
)
def test_failures(arguments, status, message):
    result = run(*arguments, status=status)
    assert result.stdout == ""
    assert message in result.stderr


# Only the question's own handler can act on it.
DEAF = """
import signal
from zigpy_znp_alt.cli import main
signal.signal(signal.SIGINT, signal.SIG_IGN)
main()
"""


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_at_the_question_ends_the_command():
    pipes = dict.fromkeys(("stdin", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", DEAF, "reset", "sim://cc2531-1.2"]
    with subprocess.Popen(command, **pipes) as process:
        asked = b""
        while b"[y/N]" not in asked and (more := process.stderr.read1()):
            asked += more
        # Python sleeps through a signal that comes just before it begins to read the answer.
        for _ in range(30):
            process.send_signal(signal.SIGINT)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(2)
        assert process.returncode in (1, 130)
    assert b"[y/N]" in asked
    assert not saved()


def test_a_backup_replaces_that_of_its_own_network_and_of_no_other(formed):
    run("backup", formed.url, "-o", "sample.json")
    own = read_backup("sample.json")
    assert own.network_info.network_key.tx_counter == 80_000
    run("form", formed.url, "-y", "--channel", 11)
    assert "another network" in run("backup", formed.url, "-o", "sample.json").stderr
    assert read_backup("sample.json") == own
    assert read_backup("sample-2.json").network_info.channel == 11


@pytest.mark.parametrize("to", ["sim://cc2652", "SIM://cc2652/", "sim://cc2652?devices=1"])
def test_a_network_is_not_moved_to_a_radio_that_ends_with_the_command(formed, to):
    assert "--dry-run" in run("migrate", formed.url, to, "-y", status=2).stderr
    assert network_of(formed).pan_id == 0x0ABC


@pytest.mark.parametrize("command", ["form", "reset"])
def test_no_way_back_is_promised_where_there_is_none(command):
    with Radio("cc2652", stock=True) as radio:
        run("form", radio.url, "--channel", 15)
        assert "cannot be undone" in run(command, radio.url, input="n\n", status=1).stderr
        assert "put it back" not in run(command, radio.url, "-y").stderr


def test_odd_files(formed):
    assert "Is a directory" in run("backup", formed.url, "-o", "new/", status=2).stderr
    Path("twice.json").write_text('{"channel": 11,' + Path("sample.json").read_text()[1:])
    assert "twice, with" in run("restore", formed.url, "twice.json", status=2).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs a shell and /dev/stdout")
@pytest.mark.slow
def test_odd_streams(formed):
    write_dump("nv.json", dict(formed.nv))
    command = f"{shlex.join(COMMAND)} backup 'sim://cc2531-3.0?nv=nv.json'"
    subprocess.run(f"echo first >log; {command} -o /dev/stdout >>log", shell=True, check=True)
    assert Path("log").read_text().startswith("first\n{")
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as unread:
        assert subprocess.run(command, shell=True, stdout=unread, check=False).returncode == 141
