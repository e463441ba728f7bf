import json
from pathlib import Path

import pytest

from tests.cli.in_process import run
from tests.processes import cli
from zigpy_znp_alt.nv.dump import UNREADABLE, read_dump, write_dump
from zigpy_znp_alt.nv.items import Item


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def znp_firmware():
    return "cc2531-3.0"


def test_keys_are_hidden_unless_asked_for(znp_radio):
    key = znp_radio.nv[Item.PRECFGKEY.address].hex()
    for name in ([], ["PRECFGKEY"], ["0x0062"]):
        for form in ([], ["--json"]):
            assert key not in run("nv", "get", znp_radio.url, *name, *form).output
            assert key in run("nv", "get", znp_radio.url, *name, *form, "--show-keys").stdout
    shown = run("nv", "set", znp_radio.url, "PRECFGKEY", "ab" * 16, "-y", "--json").output
    assert key not in shown
    assert "abab" not in shown


def test_set_saves_first_and_the_saved_dump_undoes_it(znp_radio):
    facts = json.loads(run("nv", "set", znp_radio.url, "chanlist", "15,20", "-y", "--json").stdout)
    assert (facts["previous"], facts["value"], facts["changed"]) == ([], [15, 20], True)
    assert run("nv", "get", znp_radio.url, "CHANLIST").stdout == "15,20\n"
    undone = json.loads(run("nv", "restore", znp_radio.url, *facts["saved"], "-y", "--json").stdout)
    assert undone["items"] == ["CHANLIST"]
    assert run("nv", "get", znp_radio.url, "CHANLIST").stdout == "none\n"


def test_a_dry_run_a_no_and_an_equal_value_write_nothing(znp_radio):
    before = dict(znp_radio.nv)
    write_dump("nv.json", before | {Item.PANID.address: b"\x01\x00"})
    for command, *rest in (["set", "PANID", "1"], ["restore", "nv.json"]):
        assert "PANID" in run("nv", command, znp_radio.url, *rest, "--dry-run").stdout
        run("nv", command, znp_radio.url, *rest, input="n\n", status=1)
    assert "as it is" in run("nv", "set", znp_radio.url, "PANID", "0xffff").stderr
    assert dict(znp_radio.nv) == before
    assert [path.name for path in Path().iterdir()] == ["nv.json"]


def test_text_from_the_radio_stays_text(znp_radio):
    znp_radio.nv.write(Item.USERDESC, b"\x08\x1b[2J[b]\n".ljust(17, b"\0"))
    assert run("nv", "get", znp_radio.url, "USERDESC").stdout == "\\x1b[2J[b]\\n\n"
    assert "\\x1b[2J[b]" in run("nv", "get", znp_radio.url).stdout


def test_an_incomplete_dump_replaces_no_file(znp_radio):
    run("nv", "dump", znp_radio.url, "-o", "nv.json")
    znp_radio.faults.fail_nv_reads(where=lambda address: address == Item.NWKKEY.address)
    result = run("nv", "dump", znp_radio.url, "-o", "nv.json", "--json", status=1)
    facts = json.loads(result.stdout)
    assert (facts["file"], facts["unreadable"]) == ("nv-2.json", ["NWKKEY"])
    assert read_dump("nv-2.json") == read_dump("nv.json") | {Item.NWKKEY.address: UNREADABLE}


@pytest.mark.parametrize("znp_firmware", ["cc2531-1.2"])
def test_a_piped_dump_restores_to_its_own_generation_alone(znp_radio):
    Path("nv.json").write_text(cli("nv", "dump", "sim://cc2531-1.2").stdout, encoding="utf-16")
    port = znp_radio.url
    run("nv", "restore", port, "nv.json", "-y")
    assert run("nv", "set", port, "PANID", "0x1a62", "--yes").stdout == "PANID is written.\n"
    assert run("nv", "get", port, "PANID").stdout == "0x1A62\n"
    assert "1 of the radio's items changed" in run("nv", "restore", port, "nv.json", "-y").stdout

    refused = run("nv", "restore", "sim://cc2538", "nv.json", "--yes", status=1)
    assert "The dump is from Z-Stack Home 1.2" in refused.stderr


def test_a_bad_value_is_bad_input(znp_radio):
    refused = run("nv", "set", znp_radio.url, "PANID", "many", "--yes", status=2)
    assert "PANID must be a whole number" in refused.stderr
