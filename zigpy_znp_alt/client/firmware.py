"""What a radio's firmware is, and what follows from that.

The generation is told by the subsystems that SYS_PING names. Home 1.2 has no APP_CNF, 3.0.x has
APP_CNF and SAPI, and 3.x.0 has APP_CNF without SAPI. The product id is only a convention of the
community builds, so it is not used to tell these apart. Such a build gives its date as its
revision, and features follow that date. `NWKKEY` exists even on a blank radio, and its size (21 or
24) tells whether structs are aligned.

The two older specifications have no SYS_PING, so connecting also asks for SYS_VERSION. A release
before 2.6 is a CC2480 if its product id is 1, and otherwise a CC2530-ZNP.
"""

from dataclasses import dataclass

from zigpy_znp_alt.mt import Generation
from zigpy_znp_alt.mt.codec.framing import MAX_PAYLOAD, OVERHEAD
from zigpy_znp_alt.mt.system import Capabilities, VersionReply

_G1, _G2, _G3 = Generation.HOME_1_2, Generation.ZSTACK_3_0, Generation.ZSTACK_3_X

_NAMES = {
    Generation.CC2480: "Z-Accel",
    Generation.CC2530_ZNP: "CC2530-ZNP",
    _G1: "Z-Stack Home 1.2",
    _G2: "Z-Stack 3.0.x",
    _G3: "Z-Stack 3.x.0",
}

# Community builds shrink a CC2530's UART buffer to 128 bytes, and this one alone to 220. The source
# routing variant of this build is dated a day later, and has the small buffer.
_ROOMY_CC2530_BUILD = 20211115

# The most data in one send: without network security, and with it.
_DATA_SIZES = {Generation.CC2480: (84, 84), Generation.CC2530_ZNP: (99, 81)}


@dataclass(frozen=True, kw_only=True)
class PeripheralFacts:
    """What differs between the CC2480 and the CC2530-ZNP."""

    first_item: int
    """The id of the first of the application's NV items."""
    gpio_bits: tuple[int, ...]
    """The bit of each GPIO pin."""
    zero_clears: bool
    """Whether the GPIO command clears the pins whose bit is 0, not those whose bit is 1."""
    pull_ups: tuple[int, ...]
    """The GPIO pins that can be pulled up."""
    pull_downs: tuple[int, ...]
    tests_by_sys: bool
    """Whether SYS has the loopback and the RF test. Otherwise UTIL and an NV item do."""


_PERIPHERALS = {
    Generation.CC2480: PeripheralFacts(
        first_item=0x0300,
        gpio_bits=(0, 1, 4, 5),
        zero_clears=True,
        pull_ups=(2, 3),
        pull_downs=(),
        tests_by_sys=True,
    ),
    Generation.CC2530_ZNP: PeripheralFacts(
        first_item=0x0F01,
        gpio_bits=(0, 1, 2, 3),
        zero_clears=False,
        pull_ups=(0, 1, 2, 3),
        pull_downs=(0, 1, 2, 3),
        tests_by_sys=False,
    ),
}


@dataclass(frozen=True, kw_only=True)
class Firmware:
    """Found once, on connecting. To learn what the radio can do, ask this and not its version."""

    generation: Generation
    """The family of firmware, which decides the layouts of commands and of NV."""
    version: VersionReply
    """The radio's own reply to `system.Version`."""
    capabilities: Capabilities
    """The subsystems of commands that the radio names in its answer to a ping."""
    aligned: bool
    """Whether NV structs have padding, as on ARM chips."""
    has_extended_nv: bool
    """Whether the host can reach NV tables by index, as on community builds of Z-Stack 3.x.0."""
    is_cc2530: bool = False
    """Whether it is a CC2530 that runs the firmware which it shares with the CC2531."""

    def _since(self, builds: dict[Generation, int]) -> bool:
        """Whether this is a community build of at least the date given for its generation."""
        first = builds.get(self.generation)
        return first is not None and self.build is not None and self.build >= first

    @property
    def name(self) -> str:
        """The generation as people write it, such as "Z-Stack Home 1.2"."""
        return _NAMES[self.generation]

    @property
    def chip(self) -> str:
        """The chip. "CC2652" stands for its whole family, whose members no command tells apart."""
        if self.generation == Generation.CC2480:
            return "CC2480"
        if self.generation == Generation.CC2530_ZNP or self.is_cc2530:
            return "CC2530"
        return "CC2652" if self.generation == _G3 else "CC2538" if self.aligned else "CC2531"

    @property
    def build(self) -> int | None:
        """The date of a community build as YYYYMMDD; None for TI's stock firmware."""
        return self.version.revision or None

    @property
    def can_run_zigpy(self) -> bool:
        """Whether it has the NV access and the ZDO callbacks that the adapter is built on."""
        return self.generation in _G1 | _G2 | _G3

    @property
    def has_simple_api(self) -> bool:
        """Whether a `SimpleNode` can run on it, which is so for all but Z-Stack 3.x.0."""
        return self.generation != _G3

    @property
    def scans_with_a_network(self) -> bool:
        """Whether it listens for beacons while NV holds a network."""
        return self.generation != _G1

    @property
    def stalls_on_any_busy_channel(self) -> bool:
        """Whether one busy channel in its mask keeps it from forming on the others."""
        return self.generation == _G3

    @property
    def is_zigbee_3(self) -> bool:
        """Whether it has BDB commissioning, install codes and a link key for each device."""
        return self.generation in _G2 | _G3

    @property
    def has_extended_tables(self) -> bool:
        """Whether its tables live in extended NV, which stock builds give no access to."""
        return self.generation == _G3

    @property
    def max_request_size(self) -> int:
        """The longest payload that is safe to send: a CC2530's UART buffer can be 128 bytes."""
        return 250 if self.aligned or self.generation == Generation.CC2480 else 115

    @property
    def max_reply_size(self) -> int:
        """The longest payload that it can send. A longer one mutes it until it is reset."""
        if not self.is_cc2530 or self.build is None:
            return MAX_PAYLOAD
        return (220 if self.build == _ROOMY_CC2530_BUILD else 128) - OVERHEAD

    def max_data_size(self, *, secured: bool = True) -> int:
        """The most data in one plain AF or Simple API send, with or without network security."""
        if self.generation in _DATA_SIZES:
            return _DATA_SIZES[self.generation][secured]
        # The Simple API counts the bytes that it receives in a signed byte.
        return min(self.max_request_size - 10, 127)

    @property
    def has_optional_security(self) -> bool:
        """Whether the item SECURITY_MODE switches the network's encryption on and off."""
        return self.generation in _DATA_SIZES

    @property
    def starts_by_zdo(self) -> bool:
        """Whether it has ZDO_STARTUP_FROM_APP. Otherwise only the Simple API can start it."""
        return self.generation != Generation.CC2480

    @property
    def peripherals(self) -> PeripheralFacts | None:
        """How its spare hardware is driven, where a specification says so."""
        return _PERIPHERALS.get(self.generation)

    @property
    def nv_save_delay(self) -> float:
        """How many seconds after a change the NIB and the tables reach NV."""
        return 2.5 if self.generation == _G3 else 0.7

    @property
    def reports_applied_tx_power(self) -> bool:
        return self.generation != _G3

    @property
    def tx_power_range(self) -> tuple[int, int]:
        """The least and the most dBm that some board with this firmware can apply."""
        if self.generation == _G3:
            return -20, 20 if self._since({_G3: 20211217}) else 5
        return -22, 22

    @property
    def can_remove_child(self) -> bool:
        return self._since({_G3: 20200805})

    @property
    def can_add_child(self) -> bool:
        return self._since({_G3: 20201026})

    @property
    def can_disable_join_led(self) -> bool:
        return self._since({_G1: 20211115, _G3: 20211217})

    @property
    def joins_through_one_router(self) -> bool:
        """Whether opening a single router also opens the trust centre."""
        return self._since({_G1: 20211115, _G3: 20210708})

    @property
    def accepts_any_profile(self) -> bool:
        """Whether an endpoint also receives the frames of other profiles than its own."""
        return self._since({_G1: 20211115, _G3: 20210708})

    @property
    def forwards_all_groups(self) -> bool:
        """Whether endpoint 1 receives the messages of groups that it is not in."""
        return self._since({_G1: 20190217, _G2: 0, _G3: 0})

    @property
    def send_window(self) -> int:
        """How many sends it can work on at once."""
        return 16 if self._since({_G3: 0}) else 8 if self.aligned else 4

    @property
    def send_buffers(self) -> int:
        """How many sends it can hold while they wait for a route, an ack or a poll."""
        if self.generation in _G1 | _G2 and not self.aligned:
            return 5
        if self._since({_G3: 20210708}):
            return 30 if self._since({_G3: 20221226}) else 20
        return 16 if self._since({_G3: 0}) else 10

    @property
    def ack_time(self) -> float:
        """For how many seconds it tries to get a message acknowledged, with its own settings."""
        return 4.1 if self._since({_G3: 20210708}) else 19.3

    @property
    def has_small_heap(self) -> bool:
        """Whether a few long messages can take all of its 3 kB of heap."""
        return not self.aligned

    @property
    def route_search_time(self) -> float:
        """For how many seconds each search for a route takes up a place in its table."""
        return 13.0 if self.aligned and self.build else 5.0

    @property
    def broadcast_slots(self) -> tuple[int, float]:
        """How many broadcasts its table holds, and for how many seconds each."""
        return (30, 3.0) if self._since({_G3: 0}) else (9 if self.build is None else 12, 3.0)

    def __str__(self) -> str:
        return f"{self.chip}, {self.name}, {f'build {self.build}' if self.build else 'stock build'}"
