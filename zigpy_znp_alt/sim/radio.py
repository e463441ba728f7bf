"""A simulated stick: a chip with its firmware, a UART, power and a reset pin."""

import collections
import functools
import itertools
import os
import random
import weakref
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, Self, TypeVar

import zigpy.types as t

from zigpy_znp_alt.errors import FieldError, FileFormatError
from zigpy_znp_alt.files import StrPath
from zigpy_znp_alt.link.base import Direction
from zigpy_znp_alt.mt import Callback, Command, Frame, Undecoded, decode, system
from zigpy_znp_alt.mt.codec.framing import OVERHEAD
from zigpy_znp_alt.nv.dump import read_dump
from zigpy_znp_alt.nv.items import Address, Item, StartupOption, Table
from zigpy_znp_alt.nv.records import NwkKey
from zigpy_znp_alt.sim.bootloader import Bootloader
from zigpy_znp_alt.sim.faults import Faults
from zigpy_znp_alt.sim.firmware import Chip, dispatch, factory, start
from zigpy_znp_alt.sim.firmware.flash import Flash
from zigpy_znp_alt.sim.firmware.pauses import NONE, Workload, measured
from zigpy_znp_alt.sim.firmware.peripherals import Peripherals
from zigpy_znp_alt.sim.firmware.profile import Profile, find_profile
from zigpy_znp_alt.sim.flashed import flashed_profile
from zigpy_znp_alt.sim.mesh import Mesh, Network, Node
from zigpy_znp_alt.sim.mesh.clock import NEVER
from zigpy_znp_alt.sim.rom import Rom
from zigpy_znp_alt.sim.spi import SpiSlave
from zigpy_znp_alt.sim.wire import Uart

C = TypeVar("C", bound=Command)

_RECORDED_REQUESTS = 4096
_RECORDED_FRAMES = 256
_TI_PREFIX = bytes.fromhex("004b1200")

_NUMBERS = itertools.count(1)
REACHABLE = weakref.WeakValueDictionary[str, "Radio"]()
"""The radios by URL."""
# The latest radios are kept alive, so that a caller that holds only the URL still reaches them.
_KEPT_ALIVE = collections.deque["Radio"](maxlen=16)


def _discard(data: bytes) -> None:
    """Drop the bytes, as a chip that is not running does."""


class Radio:
    """A stick that has just been plugged in. Hosts reach it at `url`.

    - `mesh` is the `Mesh` to stand in. By default the radio gets one of its own.
    - `nv` is a dump file in zigpy-znp's format, or a mapping of items. Items left by another
      firmware are fine, but the dump of another chip is refused.
    - `build` is the date of a community build as YYYYMMDD, and `stock` is TI's own firmware.
    - `ieee` is the factory address. An address in `nv` stays in force until it is erased.
    - `seed` varies addresses, keys and chance. The same seed gives the same run, apart from the
      host's own chance.
    - `baud` paces both directions at that rate. Without it, bytes take no time.
    - `bootloader` starts a CC253x in its serial bootloader, which it leaves after 60 s or on the
      byte 0xEF. It starts a CC2652 in the bootloader of its ROM. That of a CC2538 is not simulated.
    - With `reset_pins`, RTS resets the chip, and DTR then holds it in its ROM bootloader. The value
      "direct" is a board without the usual gate between the two pins.
    - `changes` replaces fields of the firmware's profile, as in `{"children": 5}`.
    - With `pauses`, it is as slow as the real firmware. It reads nothing during a start or while it
      works on NV. A boot takes its time after a reset request, the reset pin or the bootloader, but
      a new `Radio`, `reboot` and `power_on` are ready at once.
    """

    pauses_by_default: ClassVar[bool] = False
    """What `pauses` is when it is not given. The pytest plugin sets this."""

    def __init__(
        self,
        firmware: str = "cc2652",
        *,
        mesh: Mesh | None = None,
        nv: Mapping[Address, bytes] | StrPath | None = None,
        build: int | None = None,
        stock: bool = False,
        ieee: t.EUI64 | str | None = None,
        seed: int = 0,
        baud: int | None = None,
        bootloader: bool = False,
        reset_pins: bool | Literal["direct"] = False,
        changes: Mapping[str, Any] | None = None,
        pauses: bool | None = None,
    ) -> None:
        self.profile = profile = find_profile(firmware, build, stock, changes or {})
        if baud is not None and baud <= 0:
            raise FieldError(f"baud must be a positive number, not {baud}")
        if bootloader and profile.aligned and not profile.simplelink:
            raise FieldError(f"The bootloader of a {firmware} is not simulated")
        image = _load_image(nv, profile)
        self.firmware = firmware
        """The name that the radio was made with, such as "cc2652"."""
        self.mesh = Mesh(seed) if mesh is None else mesh
        """The air around the radio, which is where to add devices."""
        self.reset_pins = reset_pins
        """Whether the host's RTS and DTR are wired to the chip, as given when it was made."""
        self.requests = collections.deque[Command | Undecoded](maxlen=_RECORDED_REQUESTS)
        """The host's last 4096 commands, decoded, the oldest first."""
        self.counts = collections.Counter[type[Command | Undecoded]]()
        """How many commands of each kind the host has sent."""
        self.frames = collections.deque[tuple[Direction, Frame]](maxlen=_RECORDED_FRAMES)
        """The last 256 frames both ways, before any fault of the wire."""
        self.boots = 0
        """How often the firmware has started, counting the first time."""
        self.muted = False
        """Whether a frame has outgrown a CC2530's send buffer, which silences it until a reset."""
        self.spi: SpiSlave | None = None
        """The SPI slave of the latest host that came by SPI."""

        # Two sticks in one mesh differ, even with the same seed.
        rng = random.Random(f"{firmware} {seed} {len(self.mesh.nodes)}")
        own = image.get(Item.EXTADDR.address, b"")
        address = _parse_ieee(ieee, own, rng.randbytes(4) + _TI_PREFIX)
        paused = self.pauses_by_default if pauses is None else pauses
        times = measured(profile) if paused else NONE
        self.chip = Chip(self, profile, times, self.mesh, image, address, rng)
        self._workload = Workload(times, self.nv) if paused else None
        on_overflow = self.hang if profile.simplelink else None
        self.uart = Uart(self.mesh.clock, self._on_frame, baud, profile.receive_buffer, on_overflow)
        self.faults = Faults(self, random.Random(seed))
        """The `Faults` through which a test makes later commands go wrong."""
        self.override = self.faults.override
        """A shorter way to write `faults.override`."""
        self.bootloader: Bootloader | None = None
        """A CC253x's serial bootloader, whose `image` is the flash. Faults strike it too."""
        self.rom: Rom | None = None
        """A CC2652's flash and ROM bootloader."""
        if profile.simplelink:
            reset = functools.partial(self.restart, hard=True)
            self.rom = Rom(profile, self.nv, bytes(address), self.inject, reset)
            self.rom.button = bootloader
        elif bootloader:
            self.bootloader = Bootloader(firmware, self.nv, self.mesh.clock, self._on_frame)
        self._changes = changes or {}
        self._booting = NEVER
        self._obeys_while_hung: Callable[[object], bool] | None = None
        self._in_reset = False
        self._url = f"sim://{firmware}/{next(_NUMBERS)}"
        self.powered = False
        self.power_on()
        if self.rom:
            self.rom.button = False

    def __repr__(self) -> str:
        return f"<Radio {self._url} {self.ieee}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def url(self) -> str:
        """The port of this very radio, for one host after another in this process."""
        if self._url not in REACHABLE and self.node in self.mesh.nodes:
            REACHABLE[self._url] = self
            _KEPT_ALIVE.append(self)
        return self._url

    @property
    def nv(self) -> Flash:
        """The NV items by `Address`, `Item` or number, to read and to tamper with."""
        return self.chip.flash

    @property
    def node(self) -> Node:
        """The radio as a node of the mesh, with its children, routes and endpoints."""
        return self.chip.stack

    @property
    def ieee(self) -> t.EUI64:
        """The address that the radio uses now, which a restore can change."""
        return self.node.ieee

    @property
    def network(self) -> Network | None:
        """The network that is running; None while the stack is held."""
        return self.node.network

    @property
    def connected(self) -> bool:
        """Whether a host has the radio's port open."""
        return self.uart.host is not None

    @property
    def tx_power(self) -> int:
        """The applied power in dBm, which no command reads back."""
        return self.chip.ram.tx_power

    @property
    def led(self) -> bool:
        """Whether the LED is lit, which no command reads back."""
        return self.chip.ram.led

    @property
    def peripherals(self) -> Peripherals:
        """The spare hardware of the two old firmwares.

        A test sets `inputs`, the levels by pin, and `analogue`, the shares of full scale by ADC
        channel. It can watch `outputs` and `rf_test`.
        """
        return self.chip.peripherals

    def sent(self, kind: type[C]) -> list[C]:
        """The recorded commands of one kind."""
        return [command for command in self.requests if isinstance(command, kind)]

    def clear_records(self) -> None:
        """Empty `requests`, `counts` and `frames`, so that a test sees only what follows."""
        for record in (self.requests, self.counts, self.frames):
            record.clear()

    def transcript(self, count: int = 40) -> str:
        """The last frames, decoded and without keys, one a line."""
        lines = []
        for direction, frame in list(self.frames)[-count:]:
            arrow = "host > radio" if direction == "to_radio" else "host < radio"
            lines.append(f"{arrow}  {decode(frame, self.profile.generation)!r}")
        return "\n".join(lines)

    def inject(self, what: Callback | Frame | bytes) -> None:
        """Send the host a callback, any frame, or raw bytes."""
        if isinstance(what, bytes):
            self.uart.outbound.send(what)
        else:
            self.emit(what)

    def execute(self, command: Command | Undecoded) -> dispatch.Answer:
        """Have the firmware carry out a command and return its answer, as an override may want."""
        if self.bootloader and self.bootloader.active:
            return self.bootloader.execute(command)
        answer = dispatch.execute(self.chip, command)
        return None if self._obeys_while_hung else answer  # The command may have crashed it.

    def reboot(self, *, announce: bool = True) -> None:
        """Reboot now, as after a crash. The link stays up."""
        if self.powered:
            self._halt()
            self._start_up(system.ResetReason.WATCHDOG, announce)

    def power_off(self, *, keep_link: bool = False) -> None:
        """Pull the plug. The link goes too, unless a bridge with its own power keeps it."""
        self._halt()
        self.powered = False
        if not keep_link:
            self.uart.cut()

    def power_on(self) -> None:
        """Plug the stick in again. It boots, and its network waits for the host to start it."""
        if not self.powered:
            self.powered = True
            self._start_up(system.ResetReason.POWER_UP)

    def hang(self, *, hears_reset: bool = False) -> None:
        """Stop answering, until a reboot, the reset pin or a power cycle.

        With `hears_reset`, a reset request from the host ends the hang too.
        """
        if not self.powered:
            return
        self._halt()
        self.uart.divert = None
        self._obeys_while_hung = lambda command: (
            hears_reset and isinstance(command, system.ResetReq)
        )

    def busy(self, seconds: float) -> None:
        """Read no commands for a while, as in NV work.

        They wait in the receive buffer. Too many of them deafen a CC2530 for a while, and hang a
        CC2652.
        """
        self.uart.pause(seconds)

    def close(self) -> None:
        """Take the radio out of its mesh for good."""
        self.power_off()
        self.faults.clear()
        self.mesh.remove(self.node)
        REACHABLE.pop(self._url, None)
        if self in _KEPT_ALIVE:
            _KEPT_ALIVE.remove(self)

    def set_pins(self, *, dtr: bool, rts: bool) -> None:
        """Set the modem lines. RTS holds the chip in reset, but through a gate only without DTR.

        If DTR is set when the reset ends, the chip stays in its ROM bootloader.
        """
        gate_blocks = dtr and self.reset_pins != "direct"
        self.hold_reset(bool(self.reset_pins) and rts and not gate_blocks, boot=not dtr)

    def hold_reset(self, held: bool, *, boot: bool = True) -> None:
        """Drive the chip's own reset pin."""
        was, self._in_reset = self._in_reset, held
        if held:
            self._halt()
        elif was and (boot or self.rom) and self.powered:
            reason = system.ResetReason.EXTERNAL
            # The ROM bootloader is up at once. It is the firmware that takes its time.
            seconds = (self.chip.pauses if boot else NONE).boot
            self._booting = self.mesh.clock.later(seconds, self._start_up, reason, True, not boot)

    def emit(self, message: Callback | Frame) -> None:
        """Send a callback or a frame to the host. The chip calls this."""
        if isinstance(message, Frame):
            self.transmit(message, None)
        else:
            self.transmit(message.to_frame(self.profile.generation), message)

    def restart(self, *, hard: bool) -> None:
        """Reset the chip. The chip calls this itself."""
        self.chip.halt()
        self._obeys_while_hung, self.uart.divert = None, _discard
        if hard and self.profile.usb:
            self.uart.cut()
        self._booting.cancel()
        reason = system.ResetReason.WATCHDOG
        self._booting = self.mesh.clock.later(self.chip.pauses.boot, self._start_up, reason)

    def transmit(self, frame: Frame, subject: object) -> None:
        """Put a frame on the wire. `subject` is the callback in it, or the request it answers."""
        self.muted |= len(frame.payload) + OVERHEAD > self.profile.longest_frame
        # Frames wait for the wire on the heap, and one that finds no room there is lost.
        if not self.muted and self.uart.outbound.backlog <= self.chip.ram.heap:
            self.frames.append(("from_radio", frame))
            self.faults.transmit(frame, subject)

    def answer(self, command: Command | Undecoded, answer: dispatch.Answer) -> None:
        if frame := dispatch.to_frame(command, answer, self.profile):
            self.transmit(frame, command)

    def _on_frame(self, frame: Frame) -> None:
        command = dispatch.parse(frame, self.profile)
        self.frames.append(("to_radio", frame))
        self.requests.append(command)
        self.counts[type(command)] += 1
        if self._obeys_while_hung and not self._obeys_while_hung(command):
            return
        held = self.chip.ram.state in start.IDLE
        if self._workload and (pause := self._workload.pause_before(command, held=held)):
            self.chip.later(pause, self.faults.serve, command)
            self.busy(pause)
        else:
            self.faults.serve(command)

    def _halt(self) -> None:
        self._booting.cancel()
        self.chip.halt()
        if self.bootloader:
            self.bootloader.halt()
        self.uart.reset()
        self._obeys_while_hung, self.uart.divert = None, _discard

    def _start_up(
        self, reason: system.ResetReason, announce: bool = True, boot_pin: bool = False
    ) -> None:
        """A serial bootloader listens first, unless the watchdog reset a chip with a good image."""

        def run() -> None:
            self.uart.divert = _discard
            self._booting = self.mesh.clock.later(self.chip.pauses.boot, self._boot, reason)

        loader = self.bootloader
        if self.rom and (rom := self.rom.boot(boot_pin)):
            self.uart.divert = rom
        elif loader and (reason != system.ResetReason.WATCHDOG or not loader.trusts_image):
            self.uart.divert = loader.receive
            loader.enter(run)
        else:
            self._boot(reason, announce)

    def _install(self, image: bytearray) -> bool:
        """Become the firmware that an image names, if it names one."""
        profile = flashed_profile(image, self.profile, self._changes)
        if profile and profile is not self.profile:
            self.profile, self.uart.buffer_size = profile, profile.receive_buffer
            self.chip.install(profile)
        return profile is not None

    def _boot(self, reason: system.ResetReason, announce: bool = True) -> None:
        if self.bootloader and not self.bootloader.intact:
            return
        if self.bootloader:
            self._install(self.bootloader.image)
        elif self.rom and self.rom.touched and not self._install(self.rom.flash):
            return  # It is no coordinator's firmware, so it says nothing.
        self.muted = False
        clears = StartupOption.CLEAR_CONFIG in factory.options(self.nv)
        indication = self.chip.boot(reason)
        self._obeys_while_hung = self.uart.divert = None
        self.boots += 1
        if self.peripherals.rf_test:
            self.uart.divert = _discard  # The test runs in place of the firmware.
        elif announce and self.connected:
            if clears and self.profile.simplelink:
                self.inject(b"\0")  # The line stays low for a while.
            self.emit(indication)


def _parse_ieee(ieee: t.EUI64 | str | None, stored: bytes, made_up: bytes) -> t.EUI64:
    if ieee is None:
        return t.EUI64(stored if len(stored) == 8 and stored != b"\xff" * 8 else made_up)
    try:
        return t.EUI64.convert(ieee) if isinstance(ieee, str) else t.EUI64(ieee)
    except (ValueError, AssertionError):
        raise FieldError(f"ieee must look like 00:12:4b:00:01:02:03:04, not {ieee!r}") from None


def _load_image(
    nv: Mapping[Address, bytes] | StrPath | None, profile: Profile
) -> Mapping[Address, bytes]:
    """Leftovers of another firmware are allowed, but not the NV of another chip."""
    image = read_dump(nv) if isinstance(nv, str | os.PathLike) else nv or {}
    size = NwkKey.size(aligned=profile.aligned)
    if profile.simplelink:
        alien = Item.LEGACY_TCLK_TABLE_START.address in image
    else:
        alien = Address(Table.TCLK_TABLE, 0) in image
    if alien or len(image.get(Item.NWKKEY.address, bytes(size))) != size:
        raise FileFormatError(f"The NV dump is from another kind of chip than {profile.name}")
    return image
