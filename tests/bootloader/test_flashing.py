import asyncio
import gzip
import itertools

import pytest

from tests.homes import home, member, stored
from tests.images import IMAGE, SIZE, enabled, from_hex, sealed, xmodem
from zigpy_znp_alt import Znp, errors
from zigpy_znp_alt.bootloader import Bootloader, FirmwareImage
from zigpy_znp_alt.mt import bootloader as boot
from zigpy_znp_alt.sim import Light, Radio

pytestmark = pytest.mark.znp_firmware("cc2531-3.0", bootloader=True)

HEX = ":020000040000FA\r\n:10000000020100FFFFFFFFFFFFFFFFFFFFFFFFFFFA\r\n"


async def flash(radio, data=IMAGE):
    async with Bootloader.open(radio.url) as bootloader:
        await bootloader.write(FirmwareImage(data))
        return await bootloader.run()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "is empty"),
        (IMAGE[:-1], "239,615 bytes.*cut short"),
        (IMAGE + b"\xff", "239,617 bytes"),
        (bytes(256 * 1024), "whole flash"),
        (bytes(352 * 1024), "cc2538-bsl"),
        (IMAGE[:-1] + b"?", "CRC"),
        (bytes(SIZE), "CRC"),
        (HEX.encode(), r"Intel HEX.*\.bin"),
        (f"\n{HEX.lower()}".encode("utf-16"), "Intel HEX"),
        (gzip.compress(IMAGE), "unpack"),
        (b"\n\n<!DOCTYPE html>", "web page"),
        (b'{\n "LEGACY": {}}', "JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_a_wrong_file_is_told_for_what_it_is(data, words, tmp_path):
    (path := tmp_path / "fw.bin").write_bytes(data)
    with pytest.raises(errors.FileFormatError, match=rf"fw\.bin .*{words}"):
        FirmwareImage.load(path)


@pytest.mark.parametrize("shadow", [b"\x10\x20", b"\xff\xff"], ids=["whole", "blank shadow"])
def test_a_copy_of_firmware_from_a_hex_is_given_its_crc(shadow, tmp_path):
    (path := tmp_path / "fw.bin").write_bytes(IMAGE[:0x90] + b"\x10\x20" + shadow + IMAGE[0x94:])
    image = FirmwareImage.load(path)
    assert (bytes(image), image.had_crc) == (IMAGE, False)


def test_a_crc_of_zero_is_stored_as_a5a5():
    body = IMAGE[:-2] + xmodem(IMAGE[:0x90] + IMAGE[0x94:-2]).to_bytes(2)
    image = FirmwareImage(sealed(body))
    assert (image.crc, image.intact) == (0xA5A5, True)


async def test_no_moment_of_a_write_could_boot_half_an_image_or_lose_the_network():
    async with home("cc2531-3.0", bootloader=True) as (radio, znp):
        member(Light, radio)
        await asyncio.sleep(5)
        await znp.close()
        network, loader = await stored(radio), radio.bootloader
        radio.faults.cut_power()
        nv, moments = dict(radio.nv), []

        def watch(order):
            answer = radio.execute(order)
            moments.append(not loader.trusts_image or loader.intact)
            return answer

        radio.override(boot.WriteReq, watch)
        radio.override(boot.EnableReq, watch, where=lambda _: moments.append(dict(radio.nv) == nv))
        # As another tool saves an image: with the shadow that vouches for it.
        assert await flash(radio, enabled(IMAGE))
        assert len(moments) > 117 + 3 * 31
        assert all(moments)
        assert loader.image == enabled(IMAGE)
        assert radio.counts[boot.ReadReq] >= SIZE // 64
        assert await stored(radio) == network


async def test_after_a_cut_anywhere_running_again_succeeds(znp_radio):
    cuts = znp_radio.faults.cut_link, znp_radio.faults.cut_power
    znp_radio.nv[0x0F01] = b"ok"
    # Every command up to the CRC's block and beyond, then around page borders, then in verifying.
    points = *range(1, 9), *range(33, 37), 66, 67, 99, 150, 212, 213, 214, 215, 300
    for at, cut in itertools.product(points, cuts):
        cut(at, done=at % 2 == 0)
        with pytest.raises((errors.LinkError, errors.NoRadioError)):
            await flash(znp_radio)
        assert not znp_radio.bootloader.trusts_image or znp_radio.bootloader.intact
        if not znp_radio.bootloader.intact:
            await asyncio.sleep(3600)
    assert not znp_radio.counts[boot.EnableReq]
    znp_radio.uart.inbound.send(bytes.fromhex("fe424d01"))  # The cut fell inside a frame.
    assert await flash(znp_radio)
    assert (znp_radio.bootloader.image, znp_radio.nv[0x0F01]) == (enabled(IMAGE), b"ok")


@pytest.mark.slow
async def test_a_bad_wire_and_a_write_that_did_not_take_are_overcome(znp_radio):
    faults = znp_radio.faults
    faults.ignore(boot.WriteReq, rate=0.05)
    faults.drop(boot.WriteReq, rate=0.05)
    faults.duplicate(rate=0.05)
    faults.corrupt(boot.ReadReq, rate=0.002)
    lie = boot.WriteRsp(status=boot.BootStatus.SUCCESS).to_frame()
    faults.override(boot.WriteReq, lie, after=40, times=1)
    faults.drop(boot.EnableReq)
    assert await flash(znp_radio)
    assert znp_radio.bootloader.image == enabled(IMAGE)


@pytest.mark.slow
async def test_an_image_that_does_not_read_back_is_never_enabled(znp_radio):
    stuck = boot.ReadRsp(status=boot.BootStatus.SUCCESS, address=0x200, data=bytes(64))
    znp_radio.override(boot.ReadReq, stuck.to_frame(), where=lambda order: order.address == 0x200)
    async with Bootloader.open(znp_radio.url) as bootloader:
        with pytest.raises(errors.FileFormatError, match="CRC"):
            await bootloader.write(FirmwareImage(IMAGE[:-1] + b"?"))
        assert not znp_radio.counts[boot.WriteReq]
        with pytest.raises(errors.NvError, match="offset 0x00800"):
            await bootloader.write(FirmwareImage(IMAGE))
        with pytest.raises(errors.NvError, match="not known to be whole"):
            await bootloader.run()
    assert not znp_radio.counts[boot.EnableReq]


@pytest.mark.parametrize(
    ("kind", "answer", "words"),
    [
        (boot.ReadReq, boot.ReadRsp(status=boot.BootStatus.FAILURE), "less room"),
        (boot.HandshakeReq, boot.HandshakeRsp.decode(bytes.fromhex("000100000001")), "cc2538-bsl"),
    ],
)
async def test_a_bootloader_with_another_layout_gets_no_write(znp_radio, kind, answer, words):
    znp_radio.override(kind, answer.to_frame())
    with pytest.raises(errors.UnsupportedError, match=words):
        await flash(znp_radio)
    assert not znp_radio.counts[boot.WriteReq]


async def test_a_bootloader_that_falls_silent_is_reported(znp_radio):
    znp_radio.faults.hang(5)
    with pytest.raises(errors.RadioTimeoutError, match="stopped answering"):
        await flash(znp_radio)


@pytest.mark.parametrize("wired", [True, False])
async def test_only_a_wired_reset_pin_brings_the_bootloader_back(wired):
    with Radio("cc2531-1.2", bootloader=True, reset_pins=wired) as radio:
        await asyncio.sleep(61)
        try:
            async with Bootloader.open(radio.url):
                pass
        except errors.NoRadioError as error:
            assert "within 60 seconds" in str(error)
        assert radio.bootloader.active == wired


@pytest.mark.parametrize("firmware", ["cc2652", "cc2538"])
async def test_other_chips_are_sent_to_their_tools_and_run_on(firmware):
    async with home(firmware, reset_pins=True) as (radio, znp):
        await znp.close()
        with pytest.raises(errors.UnsupportedError, match="cc2538-bsl"):
            await flash(radio)
        assert radio.network


@pytest.mark.znp_firmware("cc2652", bootloader=False, reset_pins=True)
async def test_a_busy_cc2652_is_neither_flooded_nor_reset(znp_radio):
    znp_radio.busy(9)
    with pytest.raises(errors.UnsupportedError, match="cc2538-bsl"):
        await flash(znp_radio)
    assert znp_radio.boots == 1


@pytest.mark.znp_firmware("cc2530-3.0", bootloader=False)
async def test_a_cc2530_that_runs_its_firmware_is_told_so_and_not_deafened(znp_radio):
    with pytest.raises(errors.NoRadioError, match="runs its firmware"):
        await flash(znp_radio)
    async with asyncio.timeout(0.1), Znp.open(znp_radio.url):
        assert znp_radio.boots == 1


async def test_the_longest_half_frame_does_not_hide_the_bootloader(znp_radio):
    znp_radio.uart.inbound.send(b"\xfe\xfa")
    async with Bootloader.open(znp_radio.url):
        assert znp_radio.bootloader.active


async def test_firmware_without_a_crc_must_read_the_same_twice(znp_radio):
    znp_radio.bootloader.image[:] = from_hex(IMAGE)
    wrong = boot.ReadRsp(status=boot.BootStatus.SUCCESS, address=0x200, data=bytes(64))
    znp_radio.override(boot.ReadReq, wrong.to_frame(), where=lambda o: o.address == 0x200, times=1)
    async with Bootloader.open(znp_radio.url) as bootloader:
        with pytest.raises(errors.NvError, match="differs from one read to the next"):
            await bootloader.read()
