"""A command that a message advises is run, and must do what the message says."""

import ast
import json
import re
import shlex
from pathlib import Path

import pytest

import zigpy_znp_alt
from tests.backups import sample_backup
from tests.cli.house import house
from tests.cli.in_process import in_virtual_time, run
from tests.cli.test_conventions import flags, walk
from tests.networks import network, small_radio
from tests.toolbox import test_doctor as ills
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.network.files import parse_backup, write_backup
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.nv.records import Nib
from zigpy_znp_alt.sim import Radio
from zigpy_znp_alt.toolbox.doctor import examine_radio


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my files").mkdir()
    write_backup("sample.json", sample_backup())


def advised(result):
    return [shlex.split(line) for line in re.findall(r":\szigpy-znp-alt (.*)", result.output)]


def follow(result):
    assert advised(result)
    for command in advised(result):
        run(*command, "-y")


def pan_id(radio):
    return json.loads(run("info", radio.url, "--json").stdout)["pan_id"]


@pytest.mark.parametrize("firmware", ["cc2531-1.2", "cc2531-3.0", "cc2530-3.0"])
@pytest.mark.slow
def test_each_change_is_undone_by_the_command_that_it_prints(firmware):
    options = "-y", "--save-dir", "my files", "--baudrate", 57600
    with Radio(firmware) as radio:
        first = run("restore", radio.url, "sample.json", *options)
        run("nv", "dump", radio.url, "-o", "nv.json", status=int(firmware == "cc2530-3.0"))
        for command in (["form", radio.url, "--channel", 11], ["reset", radio.url]):
            follow(result := run(*command, *options))
            assert advised(result)[0][-2:] == ["--baudrate", "57600"]
            assert pan_id(radio) == "0abc"
        before = radio.nv[Item.USERDESC.address], radio.nv[Item.PANID.address]
        follow(run("nv", "set", radio.url, "USERDESC", "a b", *options))
        run(*advised(run("nv", "set", radio.url, "PANID", "1", *options))[-1], "-y")
        assert (radio.nv[Item.USERDESC.address], radio.nv[Item.PANID.address]) == before
        follow(first)
        assert pan_id(radio) is None
        if firmware != "cc2530-3.0":  # Its dump lacks the long tables, so no restore takes it.
            follow(run("nv", "restore", radio.url, "nv.json", *options))
            assert pan_id(radio) is None


@pytest.mark.parametrize("occupied", [False, True])
@pytest.mark.sampled
def test_a_migration_is_undone_on_both_radios(occupied):
    with Radio("cc2531-1.2") as old, Radio("cc2531-3.0", seed=5) as new:
        run("restore", old.url, "sample.json", "-y")
        if occupied:
            run("form", new.url, "--channel", 11)
        before = pan_id(old), pan_id(new)
        follow(run("migrate", old.url, new.url, "-y"))
        assert (pan_id(old), pan_id(new)) == before


def test_a_migration_to_a_radio_that_cannot_be_read_whole_is_undone_from_the_file():
    with Radio("cc2531-3.0") as old, Radio("cc2531-3.0", stock=True, seed=5) as new:
        run("restore", old.url, "sample.json", "-y")
        result = run("migrate", old.url, new.url, "-y")
        assert "erase or unplug the new radio" in result.stderr
        follow(result)
        assert parse_backup(run("backup", old.url).stdout).is_compatible_with(sample_backup())


def test_a_message_about_one_of_two_radios_names_it():
    with Radio("cc2531-3.0") as formed, Radio("cc2531-1.2", seed=5) as blank:
        run("restore", formed.url, "sample.json", "-y")
        for ports, status, words in (
            ((blank.url, formed.url), 1, "Error: The old radio: The radio has no network"),
            (("absent", formed.url), 3, "Error: The old radio: "),
            ((formed.url, "absent"), 3, "Error: The new radio: "),
            ((formed.url, blank.url, "-n"), 0, "Warning: The new radio: 00:15:8d"),
        ):
            assert words in run("migrate", *ports, status=status).stderr
        blank.faults.fail_nv_writes()
        said = run("migrate", formed.url, blank.url, "-y", status=1)
        assert ("Error: The new radio: " in said.stderr, advised(said)) == (True, [])


def test_the_recommended_channel_can_be_moved_to():
    with house("cc2531-1.2") as built:
        built.radio.mesh.set_noise(15, 150)
        follow(run("scan", "energy", built.url, "--passes", 1))
        assert built.light.network.channel == built.radio.node.channel != 15


AGAIN, LAST = ["backup -o now.json", "restore now.json -y"], ["restore last.json -y"]
REMEDIES = [
    ("network-damaged", ills.setting(Item.NIB, b"\xaa" * 110), LAST),
    ("network-key-blank", ills.setting(Item.NWK_ACTIVE_KEY_INFO, bytes(17)), LAST),
    ("pan-id-reserved", lambda r: ills.change(r, Nib, Item.NIB, pan_id=0xFFFF), LAST),
    ("not-coordinator", lambda r: ills.change(r, Nib, Item.NIB, nwk=0x1234), LAST),
    ("counter-behind", ills.lose_counter, LAST),
    ("link-key-damaged", lambda r: ills.change_link_key(r, attribute=0), LAST),
    ("items-disagree", ills.setting(Item.PRECFGKEY, b"?" * 16), AGAIN),
    ("unusable-addresses", ills.mark_free_slots_wrongly, AGAIN),
    ("duplicate-address", lambda r: ills.put_address(r, 9, r.nv[Item.ADDRMGR][11:22]), AGAIN),
    ("well-known-key", ills.setting(Item.NWK_ACTIVE_KEY_INFO, bytes(range(17))), ["rotate-key -y"]),
    ("counter-near-end", lambda r: ills.set_counter(r, 0xFFFF_0000), ["form --channel 11 -y"]),
    ("start-would-erase", ills.setting(Item.STARTUP_OPTION, b"\x03"), ["doctor --repair -y"]),
]


@pytest.mark.parametrize(("code", "harm", "steps"), REMEDIES, ids=[one[0] for one in REMEDIES])
@pytest.mark.sampled
def test_the_doctors_advice_ends_its_finding(code, harm, steps):
    async def examine(radio):
        async with Znp.open(radio.url) as znp:
            return {one.code: one.advice for one in (await examine_radio(znp)).findings}

    with small_radio("cc2531-3.0") as radio:
        write_backup("last.json", network())
        run("restore", radio.url, "last.json", "-y")
        harm(radio)
        advice = in_virtual_time(examine(radio))[code]
        for command, *rest in map(str.split, steps):
            assert f"`{command}" in advice
            run(command, radio.url, *rest)
        assert code not in in_virtual_time(examine(radio))


def test_a_file_of_the_wrong_kind_names_the_command_that_takes_it():
    port = "sim://cc2531-1.2"
    run("nv", "dump", port, "-o", "nv.json")
    for wrong, file in ((["restore"], "nv.json"), (["nv", "restore"], "sample.json")):
        (right,) = re.findall("`(.*?)`", run(*wrong, port, file, status=2).stderr)
        run(*right.split(), port, file, "-y")


def test_an_error_names_a_command_that_lists_what_there_is():
    for command, status in (
        (["info", "absent"], 3),
        (["call", "absent", "QQQQQQQQ"], 2),
        (["nv", "dump", "sim://cc2480"], 1),
    ):
        (words,) = re.findall("`(.*?)`", run(*command, status=status).stderr)
        named = words.removeprefix("zigpy-znp-alt ")
        run(*named.split(), *command[-1:] * (named == words))


def test_each_command_and_option_that_a_message_names_exists():
    commands = dict(walk())
    known = {flag for command in commands.values() for flag in flags(command)} | {"--help"}
    for path in Path(zigpy_znp_alt.__file__).parent.rglob("*.py"):
        if "--" not in (source := path.read_text()) or path.name.startswith(("plugin", "pasted")):
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert set(re.findall(r" (--[a-z][a-z-]+)", node.value)) <= known, path
                for words, flag in re.findall(r"`([a-z -]+?) (--[a-z-]+)", node.value):
                    assert flag in flags(commands[tuple(words.split())]), path


def test_the_losses_of_a_large_network_are_summarised_and_all_are_in_the_json():
    backup = json.loads(Path("sample.json").read_text())
    key = backup["devices"][0]["link_key"]
    backup["devices"] = [
        {"ieee_address": f"{n:016x}", "nwk_address": f"{n:04x}", "link_key": key}
        for n in range(1, 401)
    ]
    Path("large.json").write_text(json.dumps(backup))
    result = run("restore", "sim://cc2531-1.2", "large.json", "-y", "--json")
    assert ("and 394 more" in result.stderr, len(result.stderr) < 2000) == (True, True)
    assert len(json.loads(result.stdout)["losses"]) > 400
