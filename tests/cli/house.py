"""A radio among its devices, for commands that run in this process."""

import asyncio
import contextlib
import signal
from typing import NamedTuple

from tests.cli.in_process import in_virtual_time
from tests.homes import member, stored
from tests.networks import network, restore, small_radio
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.network import start_network
from zigpy_znp_alt.sim import Button, Light, Radio

HOSTILE = '\x1b]0;x\x07\x9b2J\r\n\u202e[red]"];a->b\\'


class House(NamedTuple):
    radio: Radio
    light: Light
    button: Button

    @property
    def url(self):
        return self.radio.url

    def stored(self):
        return in_virtual_time(stored(self.radio))


@contextlib.contextmanager
def house(firmware="cc2531-3.0", **options):
    """Network 1a04 runs on channel 15, with light 0x1111 and behind it button 0x2222."""

    async def build():
        async with Znp.open(radio.url) as znp:
            await restore(znp, network(4, derived=0, stored=0, plain=0))
            await start_network(znp)
        light = member(Light, radio, lqi=200, nwk=0x1111)
        button = member(Button, radio, light, lqi=40, nwk=0x2222)
        await asyncio.sleep(5)
        return House(radio, light, button)

    with small_radio(firmware, **options) as radio:
        built = in_virtual_time(build())
        radio.clear_records()
        yield built


@contextlib.contextmanager
def ctrl_c_at(radio, kind):
    """Press Ctrl-C when the radio is next sent such a command."""

    def press(command):
        signal.raise_signal(signal.SIGINT)
        return radio.execute(command)

    with radio.faults.override(kind, press, times=1):
        yield


def is_harmless(text):
    return all(line.isprintable() for line in text.split("\n"))
