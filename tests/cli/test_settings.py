"""`channel` and `rotate-key`."""

import json
import os
import shlex
from pathlib import Path

import pytest
from zigpy.zdo.types import ZDOCmd

from tests.cli.house import ctrl_c_at, house
from tests.cli.in_process import run
from tests.homes import member
from tests.networks import writes
from zigpy_znp_alt.mt import af, zdo
from zigpy_znp_alt.network.files import read_backup
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim import FIRMWARES, Button, Light

# The arguments of each, a command that begins its change, and the one that ends it.
CHANGES = {
    "channel": ([25], (af.DataRequest, af.DataRequestExt), zdo.MgmtNwkUpdateReq),
    "rotate-key": ([], zdo.ExtUpdateNwkKey, zdo.ExtSwitchNwkKey),
}
QUESTIONS = ZDOCmd.Node_Desc_req, ZDOCmd.Mgmt_Lqi_req


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def home():
    with house() as built:
        yield built


def settings(node):
    return node.network.channel, node.network.key.key


def settings_in(path):
    info = read_backup(path).network_info
    return info.channel, bytes(info.network_key.key)


@pytest.mark.parametrize("firmware", FIRMWARES)
@pytest.mark.parametrize("command", CHANGES)
@pytest.mark.sampled
def test_devices_follow_and_both_states_are_saved(command, firmware):
    with house(firmware) as home:
        old = settings(home.radio)
        result = run(command, home.url, *CHANGES[command][0], "-y", "--json", "-vv")
        facts, new = json.loads(result.stdout), settings(home.radio)
        assert (facts["changed"], facts["channel"]) == (True, new[0])
        assert [settings_in(path) for path in facts["saved"]] == [old, new]
        assert (new[0] != old[0], new[1] != old[1]) == (command == "channel", command != "channel")
        for _, key in (old, new):
            assert key.hex() not in result.output.replace(":", "").replace(" ", "")

        home.radio.reboot()
        assert "no answer: 0" in run("topology", home.url).stdout
        assert settings(home.radio) == settings(home.light) == new


@pytest.mark.parametrize("command", CHANGES)
def test_nothing_is_sent_without_consent_or_a_saved_copy(home, command, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    arguments, begin, _ = CHANGES[command]
    words = command, home.url, *arguments
    assert "network 1a04 on channel 15" in run(*words, "--dry-run").stdout
    facts = json.loads(run(*words, "--dry-run", "--json").stdout)
    assert (facts["dry_run"], facts["changed"]) == (True, False)
    assert "Every router must have power" in run(*words, input="n\n", status=1).stderr
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in run(*words, "-y", status=2).stderr
    sent = (request for request in home.radio.requests if isinstance(request, begin))
    assert all(getattr(one, "cluster", None) in QUESTIONS for one in sent)
    assert not writes(home.radio)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("command", CHANGES)
def test_ctrl_c_waits_for_a_change_that_has_begun(home, command):
    arguments, _, end = CHANGES[command]
    old = settings(home.radio)
    with ctrl_c_at(home.radio, end):
        result = run(command, home.url, *arguments, "-y", "--json", status=130)
    after = json.loads(result.stdout)["saved"][1]
    assert settings(home.radio) == settings(home.light) == settings_in(after) != old


@pytest.mark.parametrize("done", [False, True])
@pytest.mark.parametrize("command", CHANGES)
def test_a_power_cut_is_mended_by_running_it_again(home, command, done):
    arguments, _, end = CHANGES[command]
    old = settings(home.radio)
    home.radio.faults.cut_power(1, end, done=done)
    assert "same command again" in run(command, home.url, *arguments, "-y", status=3).stderr
    run(command, home.url, *arguments, "-y")
    assert settings(home.radio) == settings(home.light) != old


@pytest.mark.parametrize("command", CHANGES)
def test_silent_routers_are_listed_before_the_question_and_after_the_change(home, command):
    arguments, begin, _ = CHANGES[command]
    off, late = member(Light, home.radio, nwk=0x3333), member(Light, home.radio, nwk=0x4444)
    off.power_off()
    asked = run(command, home.url, *arguments, input="n\n", status=1).stderr
    assert f"would be left behind:\n  0x3333 {off.ieee}\n" in asked.partition("[y/N]")[0]
    assert "they are there already" in " ".join(asked.split())

    def switch_off(request):
        late.power_off()
        return home.radio.execute(request)

    def begins(request):
        return getattr(request, "cluster", None) in (None, ZDOCmd.Mgmt_NWK_Update_req)

    home.radio.override(begin, switch_off, where=begins)
    facts = json.loads(run(command, home.url, *arguments, "-y", "--json").stdout)
    keys = "silent_before", "followed", "left_behind"
    assert [{one["nwk"] for one in facts[key]} for key in keys] == [
        {"3333"},
        {"1111"},
        {"3333", "4444"},
    ]


def test_a_radio_that_cannot_send_moves_alone_only_by_force(home):
    home.radio.mesh.set_noise(15, 255)
    assert "too busy" in run("channel", home.url, 25, "-y", status=1).stderr
    assert "cannot send" in run("rotate-key", home.url, "-y", status=1).stderr
    assert settings(home.radio) == settings(home.light)
    assert "followed: 0 of 1" in run("channel", home.url, 25, "-y", "--force").stdout


def test_a_router_that_was_left_behind_is_fetched_as_advised(home):
    home.light.power_off()
    text = run("channel", home.url, 25, "-y").stdout
    assert "followed: 0 of 1" in text
    assert "back to channel 15, and then to channel 25" in text
    assert "\nadvanced:\n  channel: 25\n" in text
    home.light.power_on()
    run("channel", home.url, 15, "-y")
    assert "followed: 1 of 1" in run("channel", home.url, 25, "-y").stdout


def test_the_advised_command_shows_the_new_key_as_zigbee2mqtt_takes_it(home):
    text = run("rotate-key", home.url, "-y").stdout
    line = f"network_key: {list(home.radio.network.key.key)}\n"
    assert line not in text + run("info", home.url).stdout
    assert line in run(*shlex.split(text.splitlines()[-1])[1:]).stdout


def test_the_channel_in_use_needs_no_move(home):
    assert "already" in run("channel", home.url, 15).stdout
    assert not list(Path().iterdir())


def test_the_old_key_stays_only_for_a_sleeper_and_can_be_forgotten(home):
    def spare():
        return home.radio.nv[Item.NWK_ALTERN_KEY_INFO.address][1:]

    assert not json.loads(run("rotate-key", home.url, "-y", "--json").stdout)["old_key_kept"]
    assert spare() == (old := home.radio.network.key.key)

    member(Button, home.radio).poll_interval = 3600
    facts = json.loads(run("rotate-key", home.url, "-y", "--json").stdout)
    assert (spare(), facts["old_key_kept"]) == (old, True)
    assert "restore the file" in facts["advice"][-1]
    run("restore", home.url, facts["saved"][1], "-y")
    assert spare() == home.light.network.key.key != old

    assert "restore" not in run("rotate-key", home.url, "-y", "--forget-old-key").stdout
    assert spare() == home.light.network.key.key


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("channel missing 27", 2, "27"),
        ("channel missing 20", 3, "missing"),
        ("channel sim://cc2531-1.2 20 -y", 1, "no network"),
        ("rotate-key sim://cc2531-1.2 -y", 1, "no network"),
    ],
)
def test_failures(command, status, message):
    assert message in run(*command.split(), status=status).stderr
