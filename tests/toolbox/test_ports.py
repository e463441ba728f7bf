import pytest
import serialx

from zigpy_znp_alt import toolbox


def port(usb_id, manufacturer=None, product=None, interface=0, device="/dev/ttyUSB0"):
    vid, pid = (int(part, 16) for part in usb_id.split(":")) if usb_id else (None, None)
    return serialx.SerialPortInfo(
        device, device, vid, pid, None, manufacturer, product, None, None, interface
    )


@pytest.mark.parametrize(
    ("info", "verdict"),
    [
        (port("0451:16a8", "Texas Instruments", "TI CC2531 USB CDC"), "likely"),
        (port("0451:bef3", "Texas Instruments", "XDS110"), "likely"),
        (port("0451:bef3", "Texas Instruments", "XDS110", interface=3), "no"),
        (port("10c4:ea60", "ITead", "Sonoff Zigbee 3.0 USB Dongle Plus"), "likely"),
        (port("10c4:ea60", "Itead", "Sonoff Zigbee 3.0 USB Dongle Plus V2"), "no"),
        (port("10c4:ea60", "SONOFF", "SONOFF Dongle Plus MG24"), "no"),
        (port("303a:4001", "SONOFF", "SONOFF Dongle Max CC2674P10"), "likely"),
        (port("10c4:ea60", "Silicon Labs", "slae.sh cc2652rb stick"), "likely"),
        (port("10c4:ea60", "SMLIGHT", "SMLIGHT SLZB-07p7"), "likely"),
        (port("10c4:ea60", "SMLIGHT", "SMLIGHT SLZB-07"), "no"),
        (port("10c4:ea60", "SMLIGHT", "SMLIGHT SLZB-06M"), "no"),
        (port("0403:6015", "dresden elektronik", "ConBee III"), "no"),
        (port("1a86:7523", None, "USB Serial"), "possible"),
        (port("2341:0043", "Arduino", "Uno"), "no"),
        (port(None), "no"),
    ],
    ids=lambda value: getattr(value, "product", value),
)
def test_sticks_are_told_apart(monkeypatch, info, verdict):
    monkeypatch.setattr(serialx, "list_serial_ports", lambda: [info])
    assert [found.stick for found in toolbox.list_ports()] == [verdict]


def test_the_likely_ones_come_first(monkeypatch):
    infos = [port(None, device="a"), port("1a86:7523", device="b"), port("0451:16a8", device="c")]
    monkeypatch.setattr(serialx, "list_serial_ports", lambda: infos)
    found = [(one.path, one.usb_id) for one in toolbox.list_ports()]
    assert found == [("c", "0451:16a8"), ("b", "1a86:7523"), ("a", None)]
