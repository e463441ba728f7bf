import asyncio
import datetime

import pytest

from tests.helpers import now
from tests.simple.kit import early
from zigpy_znp_alt import errors
from zigpy_znp_alt.mt import system
from zigpy_znp_alt.mt.system import AdcChannel, GpioOperation, RfTestMode
from zigpy_znp_alt.simple import Peripherals

cc2530 = pytest.mark.znp_firmware("cc2530-znp")


@pytest.fixture
def radio(site):
    return site.radio()


@pytest.fixture
async def znp(site, radio):
    return await site.connect(radio)


@pytest.fixture
def chip(znp):
    return Peripherals(znp)


@early
async def test_timers(chip, znp):
    expired, started = [], now()
    znp.subscribe(system.OsalTimerExpired, lambda m: expired.append((m.timer, now() - started)))
    for timer, milliseconds in (0, 65535), (1, 100), (2, 200), (3, 300), (1, 400):
        await chip.start_timer(timer, milliseconds)
    assert await chip.stop_timer(2)
    await asyncio.sleep(70)
    assert [(timer, round(at, 2)) for timer, at in expired] == [(3, 0.3), (1, 0.4), (0, 65.53)]
    assert not await chip.stop_timer(3)


@early
async def test_the_adc_drops_the_noise_below_its_resolution(chip, radio):
    radio.peripherals.analogue |= {AdcChannel.AIN6: 0.25, AdcChannel.AIN7: 0.75}
    samples = [await chip.read_adc(AdcChannel.AIN6, bits=bits) for bits in (7, 9, 10, 12)]
    assert samples == [16, 64, 128, 512]
    assert await chip.read_adc(AdcChannel.DIFFERENTIAL) == -1024
    assert 0 < await chip.read_adc(AdcChannel.TEMPERATURE) < await chip.read_adc(AdcChannel.VOLTAGE)


@early
async def test_pins(chip, radio, znp_firmware):
    pins = radio.peripherals
    assert await chip.read_pins() == (True,) * 4
    await chip.configure_pins(outputs=[0, 2], pull_ups=[3])
    await chip.write_pins({2: False})
    assert pins.outputs == {0: True, 2: False}
    await chip.toggle_pins(0, 2)
    assert await chip.read_pins() == (False, False, True, True)
    await chip.write_pins({0: True, 2: False})
    pins.inputs |= {1: True, 3: False}
    assert await chip.read_pins() == (True, True, False, False)

    # The bytes of sections 6.1.11 and 4.1.12.
    sent = {command.operation: command.value for command in radio.sent(system.Gpio)}
    wanted = {"cc2480": (0x11, 0x13, 0xEF), "cc2530-znp": (0x05, 0x07, 0x04)}[znp_firmware]
    operations = GpioOperation.SET_DIRECTION, GpioOperation.SET_INPUT_MODE, GpioOperation.CLEAR
    assert tuple(sent[operation] for operation in operations) == wanted


@cc2530
async def test_pull_downs(chip, radio):
    await chip.configure_pins(pull_ups=[0], pull_downs=[1, 3])
    assert radio.sent(system.Gpio)[0].value == 0xA4
    assert await chip.read_pins() == (True, False, False, False)


@early
async def test_random_numbers_and_loopback(chip, znp):
    assert len({await chip.random() for _ in range(8)}) == 8
    size = znp.firmware.max_request_size
    for data in (b"", b"\xfe\x00", bytes(range(size))):
        assert await chip.loopback(data) == data
    with pytest.raises(errors.FieldError, match=f"at most {size}"):
        await chip.loopback(bytes(size + 1))


@cc2530
async def test_the_clock(chip, znp):
    epoch = datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)
    await chip.set_time(datetime.datetime.fromisoformat("2024-02-29T00:59:30+01:00"))
    await asyncio.sleep(60)
    assert (await chip.get_time()).isoformat() == "2024-02-29T00:00:30+00:00"
    reply = await znp.request(system.GetTime())
    assert (reply.year, reply.month, reply.day, reply.hour, reply.second) == (2024, 2, 29, 0, 30)
    await znp.reset()
    assert await chip.get_time() == epoch
    await asyncio.sleep(60)
    await chip.set_time(epoch)
    assert await chip.get_time() == epoch
    with pytest.raises(errors.StatusError):
        await znp.request(system.SetTime(year=2023, month=2, day=29))


@pytest.mark.znp_firmware("cc2480")
async def test_what_a_cc2480_lacks_is_not_sent_to_it(chip, radio):
    radio.clear_records()
    for call in (
        chip.get_time(),
        chip.configure_pins(pull_ups=[1]),
        chip.configure_pins(pull_downs=[2]),
    ):
        with pytest.raises(errors.UnsupportedError):
            await call
    assert not radio.requests


@pytest.mark.parametrize("mode", RfTestMode)
@early
async def test_the_rf_test_lasts_until_a_reset(chip, znp, radio, mode, znp_firmware):
    await chip.start_rf_test(mode, 26, power=0xD5)
    await asyncio.sleep(1)
    assert radio.peripherals.rf_test == (mode, 2480, 0xD5)
    if znp_firmware == "cc2530-znp":
        with pytest.raises(errors.RadioTimeoutError):
            await znp.reset()
        radio.hold_reset(True)
        radio.hold_reset(False)
        await asyncio.sleep(1)
    else:
        await znp.reset()
    assert radio.peripherals.rf_test is None
    assert await chip.loopback(b"back") == b"back"


@early
async def test_the_application_s_items_outlast_factory_defaults(site, znp_firmware):
    node = await site.node()
    chip = Peripherals(node.znp)
    values = {number: bytes([number]) * (2 if number < 5 else 16) for number in range(1, 7)}
    for number, value in values.items():
        await chip.write_item(number, value)
    await node.restore_defaults()
    assert {number: await chip.read_item(number) for number in values} == values
    assert node.radio.nv[{"cc2480": 0x0305, "cc2530-znp": 0x0F06}[znp_firmware]] == values[6]


@cc2530
async def test_bad_arguments_reach_no_radio(chip, radio):
    radio.clear_records()
    for call in (
        chip.start_timer(4, 1),
        chip.start_timer(0, 65536),
        chip.stop_timer(-1),
        chip.read_adc(AdcChannel.AIN0),
        chip.read_adc(AdcChannel.AIN6, bits=8),
        chip.configure_pins(outputs=[4]),
        chip.configure_pins(outputs=[1], pull_ups=[1]),
        chip.write_pins({0: True, 4: False}),
        chip.toggle_pins(4),
        chip.set_time(datetime.datetime(2024, 1, 1)),
        chip.set_time(datetime.datetime(1999, 1, 1, tzinfo=datetime.UTC)),
        chip.start_rf_test(RfTestMode.CARRIER, 27, power=0),
        chip.start_rf_test(3, 11, power=0),
        chip.read_item(0),
        chip.write_item(1, bytes(3)),
    ):
        with pytest.raises(errors.FieldError):
            await call
    assert not radio.requests


async def test_later_firmware_is_refused(znp):
    with pytest.raises(errors.UnsupportedError, match=r"mt\.system"):
        Peripherals(znp)
