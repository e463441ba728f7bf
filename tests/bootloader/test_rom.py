"""`flash read` and `flash write` on a CC2652, and the order of their writes."""

import asyncio
import contextlib
import itertools
import json
from pathlib import Path

import pytest

from tests.cli.house import house
from tests.cli.in_process import run
from tests.releases import AMPLIFIED, BUILD, FLASH, RESONATOR, as_hex, cc2652
from zigpy_znp_alt import errors
from zigpy_znp_alt.bootloader.release import load_release
from zigpy_znp_alt.bootloader.rom import RomBootloader
from zigpy_znp_alt.link import Port
from zigpy_znp_alt.sim import Radio, state

NEW = cc2652()
SEND_DATA, SECTOR_ERASE, CRC32 = 0x24, 0x26, 0x27


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("new.hex").write_bytes(as_hex(NEW))


def changes(radio):
    return [packet for packet in radio.rom.packets if packet[0] in (SEND_DATA, SECTOR_ERASE)]


async def write(radio, **options):
    async with RomBootloader.open(Port(radio.url), **options) as rom:
        await rom.write(load_release("new.hex"))


@pytest.mark.parametrize("wiring", [True, "direct"])
def test_the_pins_start_the_bootloader_and_the_saved_flash_brings_the_network_back(wiring):
    with house("cc2652", reset_pins=wiring) as home:
        before = home.stored()
        result = run("flash", "write", home.url, "new.hex", "-y", "--json")
        assert json.loads(result.stdout)["started"]
        assert "not run on hardware" in result.stderr
        assert (home.stored(), home.radio.profile.build) == (None, BUILD)
        (saved,) = Path().glob("znp-flash-*.bin")
        run("flash", "write", home.url, saved, "-y")
        assert (home.stored(), home.radio.profile.build) == (before, 20240710)


def test_read_saves_the_whole_flash_and_changes_nothing():
    for options in ({"reset_pins": True}, {"bootloader": True}):
        with Radio(**options) as radio:
            run("flash", "read", radio.url, "-o", "old.bin", "--overwrite")
            assert Path("old.bin").read_bytes() == radio.rom.flash
            assert (changes(radio), radio.rom.active) == ([], False)


def test_a_silent_firmware_is_read_through_the_pins():
    with Radio(reset_pins=True) as radio:
        radio.rom.flash[:] = cc2652(None)
        radio.reboot()
        run("flash", "read", radio.url, "-o", "old.bin")
        assert Path("old.bin").read_bytes() == radio.rom.flash


@pytest.mark.parametrize("keep_link", [False, True], ids=["unplugged", "bridge"])
async def test_it_waits_for_the_button(keep_link):
    async def press():
        await asyncio.sleep(7)
        radio.power_off(keep_link=keep_link)
        await asyncio.sleep(3)
        radio.rom.button = True
        radio.power_on()
        radio.rom.button = False

    with Radio() as radio:
        with pytest.raises(errors.NoRadioError, match="button"):
            await write(radio, wait=5)
        await asyncio.gather(write(radio, wait=60), press())
        assert radio.rom.flash == NEW


@pytest.mark.parametrize(
    ("image", "status", "cause"),
    [
        ({"mode": AMPLIFIED}, 1, "is for a CC2652P"),
        ({"mode": RESONATOR}, 1, "is for a CC2652RB"),
        ({"size": 2 * FLASH}, 1, "704 KB"),
        ({"boot": 0x00FE0DC5}, 2, "disables"),
        ({"boot": 0xC5FE0DFF}, 2, "disables"),
        ({"protect": 0x7F}, 2, "write-protects"),
    ],
)
def test_no_flag_lets_a_wrong_image_through(image, status, cause):
    Path("bad.bin").write_bytes(cc2652(**image))
    with Radio(reset_pins=True) as radio:
        result = run("flash", "write", radio.url, "bad.bin", "-y", "--risk-lockout", status=status)
        assert (cause in result.stderr, changes(radio), radio.rom.active) == (True, [], False)


@pytest.mark.parametrize("boot", [0xC5FE0FC5, 0xC5FF0DC5], ids=["pin", "level"])
def test_only_the_flag_allows_another_pin_or_level(boot):
    Path("other.bin").write_bytes(image := cc2652(boot=boot))
    with Radio(reset_pins=True) as radio:
        assert "DIO13 (low)" in run("flash", "write", radio.url, "other.bin", "-y", status=1).stderr
        assert not changes(radio)
        run("flash", "write", radio.url, "other.bin", "-y", "--risk-lockout")
        assert radio.rom.flash == image


@pytest.mark.parametrize(
    ("address", "word"), [(0x50001318, 0x8B99A02F), (0x4003002C, 32), (0x50001294, 0x30029000)]
)
def test_an_unknown_chip_is_left_alone(address, word):
    with Radio(bootloader=True) as radio:
        radio.rom.registers[address] = word
        assert "no CC26x2" in run("flash", "write", radio.url, "new.hex", "-y", status=1).stderr
        assert not changes(radio)


def test_a_no_or_a_protected_chip_erases_nothing():
    with Radio(reset_pins=True) as radio:
        run("flash", "write", radio.url, "new.hex", input="n\n", status=1)
        radio.rom.flash[-16] = 0xFE
        assert "protected" in run("flash", "write", radio.url, "new.hex", "-y", status=1).stderr
        assert (changes(radio), radio.rom.active) == ([], False)


async def test_after_any_packet_a_power_cut_leaves_the_bootloader_or_a_whole_firmware():
    with Radio(bootloader=True) as radio, Radio() as twin:
        old, states = bytes(radio.rom.flash), 0

        def cut_the_twin(data):
            nonlocal states
            if radio.rom.flash != twin.rom.flash:
                twin.rom.flash[:], states = radio.rom.flash, states + 1
                twin.rom.boot(pin_low=radio.rom.flash in (old, NEW))
                assert twin.rom.active
            return True

        radio.uart.passes = cut_the_twin
        await write(radio)
        assert (radio.rom.flash == NEW, states > 8) == (True, True)
        assert changes(radio)[-1] == bytes([SEND_DATA, 0, 0, 0, 0])


@pytest.mark.parametrize("harm", ["lost", "halved", "unnoticed", "no answer"])
@pytest.mark.sampled
async def test_a_damaged_packet_never_starts_a_wrong_firmware(harm):
    """Each data packet in turn is hit. Only the last one cannot be made up for at once."""
    for victim in itertools.count(1):
        with Radio(bootloader=True) as radio:
            seen = 0

            def damage(data, radio=radio, victim=victim):
                nonlocal seen
                if data[2:3] != bytes([SEND_DATA]) or (seen := seen + 1) != victim:
                    return True
                if harm == "halved":
                    radio.uart.divert(data[: len(data) // 2])
                elif harm == "unnoticed":
                    body = data[2:3] + bytes(byte ^ 0x55 for byte in data[3:])
                    radio.uart.divert(bytes([data[0], sum(body) & 0xFF]) + body)
                elif harm == "no answer":
                    host, radio.uart.host = radio.uart.host, None
                    radio.uart.divert(data)
                    radio.uart.host = host
                return False

            radio.uart.passes = damage
            with contextlib.suppress(errors.NvError):
                await write(radio)
            if seen < victim:
                assert victim > 5
                return
            if radio.rom.flash != NEW:
                assert seen == victim
                radio.reboot()
                assert radio.rom.active
                await write(radio)
            assert radio.rom.flash == NEW


async def test_a_good_configuration_is_not_erased_because_its_check_went_unanswered():
    with Radio(bootloader=True) as radio:
        lost = itertools.count()

        def passes(data):
            return data[2:3] != bytes([CRC32]) or radio.rom.flash != NEW or next(lost) >= 3

        radio.uart.passes = passes
        with pytest.raises(errors.RadioTimeoutError):
            await write(radio)
        assert radio.rom.flash == NEW


async def test_the_simulators_state_keeps_a_flashed_firmware():
    with Radio(bootloader=True) as radio:
        await write(radio)
        Path("state.json").write_text(json.dumps(state.dump_radio(radio)))
    with state.load("state.json", "cc2652") as radio:
        assert (radio.rom.flash == NEW, radio.profile.build) == (True, BUILD)
