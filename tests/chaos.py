"""A busy network whose radio suffers every kind of fault. The benchmarks run it for longer."""

import asyncio
import collections
import itertools
import random

import zigpy.types as t
from zigpy.exceptions import DeliveryError

from tests.helpers import ACK, join, packet
from zigpy_znp_alt.mt import af, zdo
from zigpy_znp_alt.sim import SleepyDevice, populate

# No device serves this cluster, and a response needs no answer: a send is one frame on the air.
CLUSTER = 0xFC77
SENDERS = 24


def trouble_the_wire(faults):
    faults.drop(rate=0.0005)
    faults.corrupt(rate=0.0005)
    faults.ignore(rate=0.0002)
    faults.duplicate(rate=0.002)
    faults.split(rate=0.002, gap=0.2)
    faults.noise(rate=0.003)
    faults.noise(rate=0.001, data=b"\xfe\xf0\x44")
    faults.delay(rate=0.0005, seconds=2)
    faults.delay(af.DataConfirm, rate=0.001, seconds=3, in_order=False)
    for status in (0x10, 0x11, 0xC7):
        faults.status(af.DataRequest, status, rate=0.003)
    for status in (0xCD, 0xE1, 0xE9, 0xB7, 0xF0):
        faults.confirm(status, rate=0.002)
    faults.status(zdo.ExtRouteDisc, 0xC7, rate=0.2)
    faults.fail_nv_reads(rate=0.01)
    faults.fail_nv_writes(rate=0.5)
    faults.fill_nv(rate=0.5)


def disasters(radio, devices, rng):
    """Each strikes once when called."""

    def blackout():
        for device in rng.sample(devices, 5):
            device.power_off()
            radio.mesh.clock.later(20, device.power_on)

    return [
        radio.reboot,
        blackout,
        lambda: radio.hang(hears_reset=True),
        lambda: radio.faults.cut_link(refuse_for=5),
        lambda: radio.reboot(announce=False),
        lambda: radio.faults.cut_power(off_for=3),
        lambda: rng.choice(devices).rejoin(),
        lambda: radio.faults.cut_power(keep_link=True),
        lambda: rng.choice(devices).change_address(),
    ]


async def set_up(app, mesh, count):
    devices = populate(mesh, count)
    await join(app, *devices)
    return devices


async def run(app, radio, devices, *, sends, seed, disaster_every=1000):
    """Send numbered messages, and count the outcomes. A success that never arrived is `phantom`."""
    rng = random.Random(seed)
    outcomes = collections.Counter()
    arrived = {}
    numbers = iter(range(sends))
    awake = [device for device in devices if not isinstance(device, SleepyDevice)]
    strikes = itertools.cycle(disasters(radio, devices, rng))

    def watch(node, received):
        if received.frame.cluster == CLUSTER and received.frame.data in arrived:
            arrived[received.frame.data].append(node.ieee)

    async def send(number):
        device = rng.choice(devices if number % 20 == 0 else awake)
        data = b"\x18\x00\x0b" + number.to_bytes(4, "little")
        arrived[data] = []
        fields = {
            "extended_timeout": device not in awake,
            "priority": rng.choice(list(t.PacketPriority)),
        }
        try:
            nwk = app.devices[device.ieee].nwk
            await app.send_packet(packet(nwk, data, cluster_id=CLUSTER, tx_options=ACK, **fields))
        except DeliveryError:
            outcomes["failed"] += 1
            await asyncio.sleep(1)
        else:
            outcomes["delivered" if device.ieee in arrived[data] else "phantom"] += 1
        del arrived[data]

    async def sender():
        for number in numbers:
            if number % disaster_every == disaster_every // 2:
                next(strikes)()
            await send(number)

    trouble_the_wire(radio.faults)
    stop_watching = radio.mesh.watch(watch)
    await asyncio.gather(*(sender() for _ in range(SENDERS)))
    stop_watching()
    radio.faults.clear()
    return outcomes
