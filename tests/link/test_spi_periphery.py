"""`spi://` through the installed python-periphery, whose ioctls reach the simulated slave."""

import asyncio
import ctypes
import errno
import fcntl
import os
import select
import struct
import threading

import periphery.gpio
import pytest
from blockbuster import blockbuster_ctx
from periphery.gpio_cdev1 import Cdev1GPIO
from periphery.gpio_cdev2 import Cdev2GPIO

from zigpy_znp_alt import Znp, errors
from zigpy_znp_alt.mt import system
from zigpy_znp_alt.sim import SpiSlave

pytestmark = [pytest.mark.znp_firmware("cc2480"), pytest.mark.looptime(False)]

LINES = ["mrdy", "srdy", "reset"]
SPI_SETTINGS = {0x40016B01: "mode", 0x40016B03: "bits", 0x40046B04: "speed"}
SPI_MESSAGE = 0x40206B00


class Kernel:
    """spidev and both versions of the GPIO character device, by the ioctl numbers of Linux."""

    def __init__(self, slave, folder):
        self.slave, self.loop = slave, asyncio.get_running_loop()
        self.bus, self.chip = folder / "spidev", folder / "gpiochip"
        self.bus.touch()
        self.chip.touch()
        self.settings, self.claims, self.lines, self.pipes = {}, {}, {}, []
        self.transfer_threads = set()

    def url(self, query="mrdy=0&srdy=1&reset=2"):
        return f"spi://{self.bus}?chip={self.chip}&{query}"

    def ioctl(self, fd, number, argument, *rest):
        if number in SPI_SETTINGS:
            self.settings[SPI_SETTINGS[number]] = argument[0]
        elif number == SPI_MESSAGE:
            self.transfer_threads.add(threading.current_thread())
            data = self.in_loop(ctypes.string_at(argument.tx_buf, argument.len))
            ctypes.memmove(argument.rx_buf, data, len(data))
        else:
            self.gpio(fd, number, argument)

    def in_loop(self, data):
        async def transfer():
            return self.slave.transfer(data)

        return asyncio.run_coroutine_threadsafe(transfer(), self.loop).result(30)

    def gpio(self, fd, number, argument):
        match number:
            case 0x8044B401:
                argument.lines = len(LINES)
            case 0xC100B405:
                argument.name = LINES[argument.offset].upper().encode()
            case 0xC048B402:
                argument.name = LINES[argument.line_offset].upper().encode()
            case 0xC250B407:
                config = argument.config
                level = config.attrs[0].attr.data.values if config.flags & 0x08 else None
                edges = config.flags >> 4 & 3
                argument.fd = self.claim(argument.offsets[0], level, edges, "<QI36x")
            case 0xC16CB403:
                level = argument.default_values[0] if argument.flags & 0x02 else None
                argument.fd = self.claim(argument.lineoffsets[0], level, 0, "")
            case 0xC030B404:
                argument.fd = self.claim(argument.lineoffset, None, argument.eventflags, "<QI4x")
            case 0xC010B40E:
                argument.bits = self.lines[fd].read()
            case 0xC040B408:
                argument.values[0] = self.lines[fd].read()
            case 0xC010B40F:
                self.lines[fd].write(bool(argument.bits))
            case 0xC040B409:
                self.lines[fd].write(bool(argument.values[0]))
            case _:
                raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")

    def claim(self, offset, level, edges, layout):
        if offset >= len(LINES):
            raise OSError(errno.EINVAL, "Invalid argument")
        line = getattr(self.slave, LINES[offset])
        self.claims[LINES[offset]] = level, edges
        theirs, ours = os.pipe()
        os.set_blocking(ours, False)
        self.lines[theirs] = line
        self.pipes.append(ours)

        def pass_edges():
            while line.poll(0):
                edge, timestamp = line.read_event()
                if not self.is_released(ours):
                    os.write(ours, struct.pack(layout, timestamp, 1 if edge == "rising" else 2))

        if edges:
            self.loop.call_soon_threadsafe(self.loop.add_reader, line.fd, pass_edges)
        return theirs

    def is_released(self, pipe):
        poller = select.poll()
        poller.register(pipe, select.POLLERR)
        return bool(poller.poll(0))

    def close(self):
        self.loop.remove_reader(self.slave.srdy.fd)
        self.slave.wires.close()
        released = all(map(self.is_released, self.pipes))
        for pipe in self.pipes:
            os.close(pipe)
        return released


@pytest.fixture
async def kernel(znp_radio, tmp_path, monkeypatch):
    kernel = Kernel(SpiSlave(znp_radio), tmp_path)
    monkeypatch.setattr(fcntl, "ioctl", kernel.ioctl)
    yield kernel
    assert kernel.close(), "a GPIO line is still claimed"
    assert kernel.slave.breaches == []


@pytest.mark.parametrize("abi", [Cdev1GPIO, Cdev2GPIO])
async def test_every_call_works_and_none_blocks_the_loop(kernel, znp_radio, monkeypatch, abi):
    monkeypatch.setattr(periphery.gpio, "CdevGPIO", abi)
    with blockbuster_ctx():
        async with Znp.open(kernel.url("mrdy=0&srdy=SRDY&reset=2&speed=4000000")) as znp:
            assert (znp.firmware.chip, znp_radio.boots) == ("CC2480", 1)
            data = bytes(range(250))
            assert (await znp.request(system.TestLoopback(data=data))).data == data
            await znp.reset()
            with znp.expect(system.ResetInd) as booted:
                for held in (True, False):
                    await znp.link.set_pins(dtr=False, rts=held)
                assert (await booted).reason == system.ResetReason.EXTERNAL

    assert kernel.settings == {"mode": 0, "bits": 8, "speed": 4_000_000}
    assert kernel.claims == {"mrdy": (1, 0), "srdy": (None, 3), "reset": (1, 0)}
    assert threading.current_thread() not in kernel.transfer_threads
    for thread in kernel.transfer_threads:
        await asyncio.to_thread(thread.join, 30)
        assert not thread.is_alive()


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("mrdy=0&srdy=1&reset=9", r"reset \(line 9 of .*no such line"),
        ("mrdy=0&srdy=GPIO25", "no line has that name"),
    ],
)
async def test_a_wrong_line_is_named_and_the_others_are_released(kernel, query, words):
    with pytest.raises(errors.LinkError, match=words):
        await Znp.connect(kernel.url(query))


@pytest.mark.parametrize("missing", ["bus", "chip"])
async def test_a_missing_device(kernel, missing):
    getattr(kernel, missing).unlink()
    with pytest.raises(errors.LinkError, match="does not exist"):
        await Znp.connect(kernel.url())


async def test_a_file_that_is_no_spi_device(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(errors.LinkError, match="another kind of device"):
        await Znp.connect(f"spi://{tmp_path}/file?chip={tmp_path}/file&mrdy=0&srdy=1")


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("", "GPIO line of mrdy and srdy"),
        ("mrdy=0&srdy=", "srdy needs a value"),
        ("mrdy=0&srdy=00", "a GPIO line of their own"),
        ("mrdy=0&srdy=1&speed=4000001", "from 1 to 4000000"),
        ("mrdy=0&srdy=1&speed=fast", "from 1 to 4000000"),
        ("mrdy=0&srdy=1&baud=1", "no option 'baud'"),
    ],
)
async def test_a_bad_url_opens_nothing(kernel, query, words):
    with pytest.raises(errors.FieldError, match=words):
        await Znp.connect(kernel.url(query))
    assert not kernel.settings
