"""The spare hardware of a CC2480 or a CC2530-ZNP, the same way on both."""

import datetime
from collections.abc import Iterable, Mapping

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import FieldError, StatusError, UnsupportedError
from zigpy_znp_alt.mt import Status, system, util
from zigpy_znp_alt.mt.system import AdcChannel, GpioOperation, RfTestMode
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.simple import checks
from zigpy_znp_alt.simple.configuration import CHANNELS

_TIMERS = range(4)
_MILLISECONDS = range(1, 0x10000)
_PINS = range(4)
_PULL_DOWN_SHIFT = 4
_ADC_BITS = (7, 9, 10, 12)
_ADC_CHANNELS = tuple(channel for channel in AdcChannel if channel >= AdcChannel.AIN6)
_ITEM_SIZES = {1: 2, 2: 2, 3: 2, 4: 2, 5: 16, 6: 16}
_EPOCH = datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)
_SECOND = datetime.timedelta(seconds=1)
# The CC2480 counts from 2048 MHz, and channel 11 is at 2405 MHz.
_CHANNEL_11, _CHANNEL_SPACING = 2405 - 2048, 5
_STORED_MODES = {RfTestMode.RECEIVE: 1, RfTestMode.CARRIER: 2, RfTestMode.RANDOM_DATA: 3}


class Peripherals:
    """The timers, converter, pins, clock, tests and spare NV items of a CC2480 or a CC2530-ZNP.

    Whatever a chip lacks raises `UnsupportedError`. The CC2480 has no way to refuse a command, so
    one that its specification lacks is not even sent.
    """

    def __init__(self, znp: Znp) -> None:
        if (facts := znp.firmware.peripherals) is None:
            raise UnsupportedError(
                f"The peripherals of {znp.firmware.name} differ from board to board:"
                " send the commands of mt.system yourself"
            )
        self._znp = znp
        self._facts = facts

    async def start_timer(self, timer: int, milliseconds: int) -> None:
        """Start timer 0 to 3, or start it afresh. A `system.OsalTimerExpired` follows.

        The longest time is 65535 ms. The CC2530-ZNP's specification omits the timers, though
        Z-Stack has them.
        """
        checks.within("timer", timer, _TIMERS)
        checks.within("milliseconds", milliseconds, _MILLISECONDS)
        await self._znp.request(system.OsalStartTimer(timer=timer, milliseconds=milliseconds))

    async def stop_timer(self, timer: int) -> bool:
        """Whether the timer was still running."""
        request = system.OsalStopTimer(timer=checks.within("timer", timer, _TIMERS))
        try:
            await self._znp.request(request)
        except StatusError as error:
            if error.status != Status.INVALID_EVENT_ID:
                raise
            return False
        return True

    async def read_adc(self, channel: AdcChannel, *, bits: int = 12) -> int:
        """A signed sample of 7, 9, 10 or 12 bits. The pins A0 and A1 are `AIN6` and `AIN7`.

        The other values of `system.AdcChannel` to use are `DIFFERENTIAL`, `TEMPERATURE` and
        `VOLTAGE`.
        """
        if channel not in _ADC_CHANNELS:
            raise FieldError(f"channel must be one of {', '.join(c.name for c in _ADC_CHANNELS)}")
        if bits not in _ADC_BITS:
            raise FieldError(f"bits must be one of {_ADC_BITS}, not {bits!r:.40}")
        request = system.AdcRead(channel=channel, resolution=_ADC_BITS.index(bits))
        return (await self._znp.request(request)).value >> 16 - bits

    async def configure_pins(
        self,
        *,
        outputs: Iterable[int] = (),
        pull_ups: Iterable[int] = (),
        pull_downs: Iterable[int] = (),
    ) -> None:
        """Set up all of the GPIO pins 0 to 3. Those that are not named are floating inputs.

        The CC2480 can pull only the pins 2 and 3, and only up.
        """
        driven = checks.each_within("outputs", outputs, _PINS)
        up = checks.each_within("pull_ups", pull_ups, _PINS)
        down = checks.each_within("pull_downs", pull_downs, _PINS)
        if twice := driven & up | driven & down | up & down:
            raise FieldError(f"Pin {min(twice)} is named twice")
        if unable := up.difference(self._facts.pull_ups) | down.difference(self._facts.pull_downs):
            pin, chip = min(unable), self._znp.firmware.chip
            way = "up" if pin in up else "down"
            raise UnsupportedError(f"The {chip} cannot pull pin {pin} {way}")
        modes = self._mask(set(_PINS) - up - down) | self._mask(down) << _PULL_DOWN_SHIFT
        await self._gpio(GpioOperation.SET_INPUT_MODE, modes)
        await self._gpio(GpioOperation.SET_DIRECTION, self._mask(driven))

    async def write_pins(self, levels: Mapping[int, bool]) -> None:
        """Set the level of some outputs. Those that go high do so first."""
        pins = checks.each_within("the pins", levels, _PINS)
        if high := self._mask(pin for pin in pins if levels[pin]):
            await self._gpio(GpioOperation.SET, high)
        if low := self._mask(pin for pin in pins if not levels[pin]):
            await self._gpio(GpioOperation.CLEAR, low ^ 0xFF if self._facts.zero_clears else low)

    async def toggle_pins(self, *pins: int) -> None:
        """Invert the level of these outputs, all in one command."""
        mask = self._mask(checks.each_within("the pins", pins, _PINS))
        await self._gpio(GpioOperation.TOGGLE, mask)

    async def read_pins(self) -> tuple[bool, ...]:
        """The levels of the pins 0 to 3."""
        levels = await self._gpio(GpioOperation.READ, 0)
        return tuple(bool(levels >> bit & 1) for bit in self._facts.gpio_bits)

    def _mask(self, pins: Iterable[int]) -> int:
        return sum(1 << self._facts.gpio_bits[pin] for pin in pins)

    async def _gpio(self, operation: GpioOperation, value: int) -> int:
        return (await self._znp.request(system.Gpio(operation=operation, value=value))).value

    async def random(self) -> int:
        """Sixteen random bits."""
        return (await self._znp.request(system.Random())).value

    async def get_time(self) -> datetime.datetime:
        """The clock, which each reset puts back to the start of 2000. The CC2480 has none."""
        return _EPOCH + (await self._znp.request(system.GetTime())).seconds * _SECOND

    async def set_time(self, moment: datetime.datetime) -> None:
        """Set the clock from a `datetime` that has a time zone. The CC2480 has no clock."""
        if moment.utcoffset() is None:
            raise FieldError("moment needs a time zone, such as datetime.UTC")
        if not 0 <= (seconds := (moment - _EPOCH) // _SECOND) < 2**32:
            raise FieldError("moment must be from 2000 to February 2136")
        await self._znp.request(system.SetTime(seconds=seconds))

    async def loopback(self, data: bytes) -> bytes:
        """Have the radio echo some bytes, to test the wire.

        The CC2480 takes up to 250 bytes, and the CC2530-ZNP 115.
        """
        checks.fits(data, self._znp.firmware.max_request_size)
        if self._facts.tests_by_sys:
            return (await self._znp.request(system.TestLoopback(data=data))).data
        return (await self._znp.request(util.Loopback(data=data))).data

    async def start_rf_test(self, mode: RfTestMode, channel: int, *, power: int) -> None:
        """Take the radio off its network for a test. `power` is the value of the chip's register.

        A CC2480 ends the test on any reset. A CC2530 answers nothing until its reset pin does.
        """
        checks.within("mode", mode, range(len(RfTestMode)))
        checks.within("channel", channel, CHANNELS)
        checks.within("power", power, range(256))
        if self._facts.tests_by_sys:
            frequency = _CHANNEL_11 + _CHANNEL_SPACING * (channel - CHANNELS[0])
            self._znp.send(system.TestRf(mode=mode, frequency=frequency, power=power))
        else:
            value = bytes([_STORED_MODES[mode], channel, power, 0])
            await self._znp.request(system.OsalNvWrite(item=Item.RF_TEST_PARMS, value=value))
            self._znp.send(system.ResetReq(type=system.ResetType.HARD))

    async def read_item(self, number: int) -> bytes:
        """One of the application's NV items: 1 to 4 have two bytes, 5 and 6 have sixteen."""
        return (await self._znp.request(system.OsalNvRead(item=self._item(number)))).value

    async def write_item(self, number: int, value: bytes) -> None:
        """Store one of the items of `read_item`. The value must have exactly the item's size."""
        item = self._item(number)
        if len(value) != _ITEM_SIZES[number]:
            raise FieldError(f"Item {number} has {_ITEM_SIZES[number]} bytes, not {len(value)}")
        await self._znp.request(system.OsalNvWrite(item=item, value=value))

    def _item(self, number: int) -> int:
        checks.within("number", number, range(1, len(_ITEM_SIZES) + 1))
        return self._facts.first_item + number - 1
