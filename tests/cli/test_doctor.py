import asyncio
import json
from pathlib import Path

import pytest

from tests.cli.in_process import in_virtual_time, run
from tests.networks import network, restore, small_radio, writes
from tests.processes import cli
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.network.files import write_backup
from zigpy_znp_alt.nv.dump import read_dump, write_dump
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim import Radio

BACKUP = network()


@pytest.fixture
def radio(tmp_path, monkeypatch):
    """A radio with a network that its next reset would erase."""

    async def prepare():
        async with Znp.open(radio.url) as znp:
            await restore(znp, BACKUP)
        await asyncio.sleep(1)

    monkeypatch.chdir(tmp_path)
    with small_radio("cc2531-3.0") as radio:
        in_virtual_time(prepare())
        radio.nv[Item.STARTUP_OPTION] = b"\x02"
        radio.clear_records()
        yield radio


@pytest.mark.slow
def test_as_processes(radio):
    write_dump("nv.json", dict(radio.nv))
    dumped = cli("doctor", "--nv", "nv.json")
    assert (dumped.returncode, "serious  start-would-erase" in dumped.stdout) == (4, True)
    assert max(map(len, dumped.stdout.splitlines())) <= 80
    repaired = cli("doctor", "sim://cc2531-3.0?nv=nv.json", "--repair", "--yes", "--json")
    facts = json.loads(repaired.stdout)
    assert (repaired.returncode, facts["findings"]) == (0, [])
    assert [finding["code"] for finding in facts["repaired"]] == ["start-would-erase"]
    assert read_dump(*facts["saved"])[Item.STARTUP_OPTION.address] == b"\x02"


def test_the_report_has_no_key_and_changes_nothing(radio):
    write_backup("other.json", other := network(2))
    boots = radio.boots
    text = run("doctor", radio.url, "--backup", "other.json", "-vv", status=4).output
    facts = json.loads(
        run("doctor", radio.url, "--backup", "other.json", "--json", status=4).stdout
    )
    assert [(one["severity"], one["code"], one["repairable"]) for one in facts["findings"]] == [
        ("serious", "start-would-erase", True),
        ("serious", "backup-mismatch", False),
    ]
    assert facts["tables"]["link_keys"] == {"used": 2, "size": 6}
    assert facts["network"]["channel"] == 12
    shown = (text + json.dumps(facts)).replace(":", "").lower()
    for info in BACKUP.network_info, other.network_info:
        secrets = [bytes(key.key).hex() for key in (info.network_key, *info.key_table)]
        assert not any(
            one in shown for one in (*secrets, info.stack_specific["zstack"]["tclk_seed"])
        )
    assert (writes(radio), radio.boots) == (0, boots)


def test_nothing_is_written_without_consent_and_a_saved_dump(radio):
    run("doctor", radio.url, "--repair", input="n\n", status=1)
    run("doctor", radio.url, "--repair", "-y", "--save-dir", "missing", status=2)
    assert (writes(radio), list(Path().iterdir())) == (0, [])
    with radio.faults.fail_nv_writes():
        assert "could not write" in run("doctor", radio.url, "--repair", "-y", status=1).stderr
    assert "Repaired: start-would-erase" in run("doctor", radio.url, "--repair", "-y").stdout
    assert "nothing was changed" in run("doctor", radio.url, "--repair").stderr
    assert len(list(Path().iterdir())) == 2


def test_only_repair_may_pulse_the_reset_pin_of_a_silent_radio():
    with Radio("cc2531-1.2", reset_pins=True) as radio:
        radio.hang()
        assert "--repair" in run("doctor", radio.url, status=3).stderr
        assert radio.boots == 1
        assert "no-network" in run("doctor", radio.url, "--repair").stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "either PORT or --nv"),
        (["sim://cc2652", "--nv", "nv.json"], "either PORT or --nv"),
        (["--nv", "nv.json", "--repair"], "needs a radio"),
        (["--nv", "missing.json"], "No such file"),
        (["--nv", "backup.json"], "is a network backup"),
        (["--nv", "nv.json", "--backup", "nv.json"], "is an NV dump"),
    ],
)
def test_bad_input(arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_dump("nv.json", {})
    write_backup("backup.json", BACKUP)
    assert words in run("doctor", *arguments, status=2).stderr
