import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from tests.backups import NETWORK_KEY, SEED, sample_backup
from tests.cli.in_process import run
from tests.processes import COMMAND, cli, simulator
from zigpy_znp_alt.network.files import parse_backup, read_backup, write_backup
from zigpy_znp_alt.nv.dump import read_dump
from zigpy_znp_alt.nv.items import Address, Item, Table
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

    assert "LEGACY_TCLK_TABLE_START+1" in run("reset", formed.url, "-y").stderr
    assert Item.NIB.address in read_dump(saved()[0])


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
    assert network_of(znp_radio).network_key.tx_counter == 5_000_000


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
        run("restore", formed.url, path, "-y")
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


def test_as_processes():
    with simulator("cc2531-1.2") as port:
        assert cli("form", port, "--channel", 25).stdout.endswith("on channel 25.\n")
        assert cli("restore", port, "sample.json", input="y\n").stdout.startswith("Restored")
        result = cli("backup", port)
        assert (parse_backup(result.stdout).network_info.channel, result.stderr) == (20, "")
        assert cli("migrate", port, "sim://cc2531-1.2", "-y").stdout.startswith("Moved network")
        assert cli("reset", port, "--yes").stdout == "The radio is erased.\n"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["backup", "sim://cc2652"], 1, "has no network"),
        (["restore", "missing-port", "missing.json"], 2, "missing.json"),
        (["migrate", "port", "./port"], 2, "same port"),
        (["form", "missing-port"], 3, "missing-port"),
    ],
)
def test_failures_as_processes(arguments, status, message):
    result = cli(*arguments)
    assert (result.returncode, result.stdout) == (status, "")
    assert message in result.stderr


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_at_the_question_ends_the_command():
    pipes = dict.fromkeys(("stdin", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "reset", "sim://cc2531-1.2"], **pipes) as process:
        asked = b""
        while b"[y/N]" not in asked and (more := process.stderr.read1()):
            asked += more
        process.send_signal(signal.SIGINT)
        assert process.wait(20) in (1, 130)
    assert b"[y/N]" in asked
    assert not saved()
