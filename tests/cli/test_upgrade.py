import itertools
import json
import os
from pathlib import Path
from unittest.mock import ANY

import pytest

from tests.cli.house import house
from tests.cli.in_process import in_virtual_time, run
from tests.helpers import ACK, packet
from tests.releases import AMPLIFIED, BUILD, as_hex, as_zip, cc253x, cc2652
from zigpy_znp_alt.mt import bootloader as boot
from zigpy_znp_alt.mt import system
from zigpy_znp_alt.network.files import read_backup
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim import Radio
from zigpy_znp_alt.zigbee.application import ControllerApplication

RECORD = Path("znp-upgrade.json")
SAMPLES = Path(__file__).parents[1] / "samples"
SEND_DATA, SECTOR_ERASE = b"\x24", b"\x26"
# The ROM's read, erase, data, CRC and reset; then the firmware's NV write, reset and start.
STEPS = [bytes.fromhex(ids) for ids in ("2a", "26", "24", "27", "25", "211d", "4100", "2f05")]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("new.zip").write_bytes(as_zip({"new.hex": as_hex(cc2652())}))


def upgrade(home, *options, image="new.zip", status=0):
    return run("upgrade", home.url, image, "--yes", *options, status=status)


def light_answers(home):
    async def ask():
        config = {"device": {"path": home.url}, "ota": {"enabled": False}, "backup_enabled": False}
        app = await ControllerApplication.new(config)
        try:
            await app.send_packet(packet(0x1111, tx_options=ACK))
        finally:
            await app.shutdown()
        return True

    return in_virtual_time(ask())


def erased(radio):
    return any(packet.startswith(SECTOR_ERASE) for packet in radio.rom.packets)


def cut_when(radio, condition, *, power=True):
    """Cut the power or the link in place of the first write of the host that fits."""

    def passes(data):
        if not condition(data):
            return True
        radio.uart.passes = lambda data: True
        if power:
            radio.power_off()
            radio.power_on()
        else:
            radio.uart.cut()
        return False

    radio.uart.passes = passes


def cut_while_flashing(home):
    cut_when(home.radio, lambda data: data[2:3] == SEND_DATA)
    assert "Run this command again" in upgrade(home, status=3).stderr


def test_the_stick_gets_the_new_build_and_keeps_its_network():
    with house("cc2652", reset_pins=True) as home:
        before = home.stored()
        result = upgrade(home, "--json")
        facts = json.loads(result.stdout)
        assert facts["previous"].endswith("20240710") and facts["firmware"].endswith(str(BUILD))
        assert "not run on hardware" in result.stderr
        assert read_backup(facts["saved"][0]).network_info.pan_id == 0x1A04
        assert (home.stored(), RECORD.exists(), light_answers(home)) == (before, False, True)


def test_a_dry_run_or_a_no_changes_nothing():
    with house("cc2652", reset_pins=True) as home:
        assert f"build {BUILD}" in upgrade(home, "--dry-run").stdout
        run("upgrade", home.url, "new.zip", input="n\n", status=1)
        Path("new.zip").write_bytes(cc2652(boot=0xC5FE0FC5))
        assert "--risk-lockout" in upgrade(home, "--dry-run", status=1).stderr
        home.radio.reset_pins = False
        assert "not checked" in upgrade(home, "--dry-run").stderr
        assert (erased(home.radio), [*Path().iterdir()]) == (False, [Path("new.zip")])


def test_a_wrong_image_erases_nothing():
    with house("cc2652", reset_pins=True) as home:
        for image, status, cause in (
            (cc2652(None, text=b"ti.router"), 2, "router"),
            (cc2652(None), 2, "no known firmware"),
            (cc2652(boot=0x00FFFFFF), 2, "JTAG"),
            (cc2652(boot=0xC5FE0FC5), 1, "DIO15"),
            (cc253x(), 1, "the stick is a CC2652"),
        ):
            Path("new.zip").write_bytes(image)
            assert cause in upgrade(home, status=status).stderr
        assert (erased(home.radio), RECORD.exists(), light_answers(home)) == (False, False, True)


def test_without_a_whole_backup_nothing_is_erased():
    with Radio(reset_pins=True) as blank:
        assert "nothing is erased" in upgrade(blank, status=1).stderr
        assert not erased(blank)
    with house("cc2652", reset_pins=True) as home:
        with home.radio.faults.fail_nv_reads(where=lambda address: address.table == 4):
            assert "nothing is erased" in upgrade(home, status=1).stderr
        home.radio.nv[Item.NIB] = home.radio.nv[Item.NIB][:-9]
        home.radio.reboot()
        assert "nothing is erased" in upgrade(home, status=1).stderr
        assert not erased(home.radio)


def commands_of_an_upgrade():
    """The command in each write of the host."""
    kinds = []

    def note(data):
        is_frame = data[0] == 0xFE and len(data) == data[1] + 5
        kinds.append(data[2:4] if is_frame else data[2:3])
        return True

    with house("cc2652", reset_pins=True) as home:
        home.radio.uart.passes = note
        upgrade(home)
    return kinds


@pytest.mark.slow
def test_after_a_cut_at_any_step_a_second_run_finishes_the_job():
    """The cuts come at the first and the last use of each command that marks a step.

    With EVERY_CUT=1 they come at every write of the host, which takes many minutes.
    """
    kinds = commands_of_an_upgrade()
    uses = [[number for number, kind in enumerate(kinds) if kind == step] for step in STEPS]
    steps = sorted({numbers[end] for numbers in uses for end in (0, -1)})
    if "EVERY_CUT" in os.environ:
        steps = range(len(kinds))
    for step in steps:
        for old in Path().glob("znp-*"):
            old.unlink()
        with house("cc2652", reset_pins=True) as home:
            before, writes = home.stored(), itertools.count()
            cut_when(home.radio, lambda _, n=writes, at=step: next(n) == at, power=step % 2)
            run("upgrade", home.url, "new.zip", "--yes", status=ANY)
            saved = {path: path.read_bytes() for path in Path().glob("znp-backup-*")}
            upgrade(home)
            assert saved == {path: path.read_bytes() for path in saved}, step
            assert (home.stored(), home.radio.profile.build) == (before, BUILD), step
            assert light_answers(home) and not RECORD.exists(), step


def test_an_unfinished_upgrade_touches_no_other_stick_and_keeps_its_pin_check():
    with house("cc2652", reset_pins=True) as home:
        cut_while_flashing(home)
        with Radio(reset_pins=True, seed=9) as other:
            assert "another stick" in upgrade(other, status=1).stderr
            run("form", other.url, "--channel", "20")
            assert "another network" in upgrade(other, status=1).stderr
            assert not erased(other)
        Path("other.bin").write_bytes(cc2652(boot=0xC5FE0FC5))
        assert "DIO13" in upgrade(home, image="other.bin", status=1).stderr
        Path("elsewhere").mkdir()
        assert "same folder" in upgrade(home, "--save-dir", "elsewhere", status=1).stderr
        upgrade(home)
        assert light_answers(home)


def test_an_upgrade_is_finished_from_the_record_of_an_earlier_release():
    sample = (SAMPLES / "upgrade-record.json").read_text()
    with house("cc2652", reset_pins=True, ieee="00:12:4b:00:0a:0b:0c:0d") as home:
        before = home.stored()
        cut_while_flashing(home)
        next(Path().glob("znp-backup-*")).rename(json.loads(sample)["backup"])
        RECORD.write_text(sample)
        Path("other.bin").write_bytes(cc2652(boot=0xC5FE0FC5))
        assert "DIO13" in upgrade(home, image="other.bin", status=1).stderr
        upgrade(home)
        assert (home.stored(), RECORD.exists()) == (before, False)


def test_a_forgotten_record_does_not_take_the_network_back_in_time():
    with house("cc2652", reset_pins=True) as home:
        cut_while_flashing(home)
        record = RECORD.read_bytes()
        upgrade(home)
        run("channel", home.url, "20", "--yes")
        later = home.stored()
        RECORD.write_bytes(record)
        upgrade(home)
        assert home.stored() == later
        RECORD.write_text('{"backup": 1}')
        assert "no record" in upgrade(home, status=2).stderr


def test_a_forgotten_record_is_no_licence_to_erase_a_network_that_cannot_be_read_whole():
    def counter():
        return json.loads(run("backup", home.url).stdout)["network_key"]["frame_counter"]

    def upgrade_with_the_record(status):
        RECORD.write_bytes(record)
        with home.radio.faults.fail_nv_reads(where=is_unreadable):
            return upgrade(home, status=status)

    def is_unreadable(address):
        return address.table == 4 and not erased(home.radio)

    with house("cc2652", reset_pins=True) as home:
        cut_while_flashing(home)
        record = RECORD.read_bytes()
        upgrade(home)
        home.radio.rom.packets.clear()
        before, devices = counter(), home.stored()
        assert "joined since" in upgrade_with_the_record(0).stderr
        assert (counter() > before, home.stored()) == (True, devices)
        run("channel", home.url, "20", "--yes")
        home.radio.rom.packets.clear()
        assert "nothing is erased" in upgrade_with_the_record(1).stderr
        assert not erased(home.radio)


def test_a_second_run_judges_the_image_by_the_configuration_that_last_ran():
    """The board's own build looks like one for another chip, and one image has a wrong pin."""
    Path("new.zip").write_bytes(cc2652(mode=AMPLIFIED))
    Path("risky.bin").write_bytes(cc2652(mode=AMPLIFIED, boot=0xC5FE0FC5))
    with house("cc2652", reset_pins=True) as home:
        flash = home.radio.rom.flash
        flash[-88:] = cc2652(mode=AMPLIFIED)[-88:]
        cut_when(home.radio, lambda data: flash[-39] == 15)
        upgrade(home, "--risk-lockout", image="risky.bin", status=3)
        assert "--risk-lockout" in upgrade(home, image="risky.bin", status=1).stderr
        cut_while_flashing(home)
        Path("cc2531.bin").write_bytes(cc253x())
        assert str(RECORD) in upgrade(home, image="cc2531.bin", status=1).stderr
        upgrade(home)
        assert light_answers(home)


@pytest.mark.parametrize(
    ("old", "version", "build", "cut_at"),
    [
        ("cc2531-1.2", "0202020702", 20190425, boot.WriteReq),
        ("cc2531-1.2", "0202020702", 20190425, boot.EnableReq),
        ("cc2531-3.0", "0200020603", 20211115, None),
    ],
)
@pytest.mark.sampled
def test_a_cc2531_changes_its_generation(old, version, build, cut_at):
    Path("new.zip").write_bytes(as_zip({"new.bin": cc253x("CC2531", version, build)}))
    with house(old, bootloader=True, reset_pins=True) as home:
        if cut_at:
            home.radio.faults.cut_power(1, cut_at, done=True, off_for=0)
            # The new firmware may start on the old one's NV, which must not pass for the network.
            home.radio.faults.cut_link(1, system.OsalNvWrite)
            upgrade(home, status=3)
            home.radio.faults.clear()
        upgrade(home)
        assert (home.radio.profile.build, light_answers(home)) == (build, True)
        Path("new.zip").write_bytes(cc253x("CC2530"))
        assert "the stick is a CC2531" in upgrade(home, status=1).stderr
