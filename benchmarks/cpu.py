"""CPU time per message, and how it grows with the number of devices, waiters and frames."""

import asyncio
import contextlib
import functools
import gc
import statistics
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Any

import zigpy.types as t

from benchmarks import bare, rig
from benchmarks.report import Row
from benchmarks.rig import LIBRARIES, OURS
from zigpy_znp_alt.mt import af

_ROUNDS = 15
_DEVICES = 40
_FLAT = 1.5  # What "does not grow" allows for caches and noise.

# A round of work; it returns the number of messages in it.
Work = Callable[[], Awaitable[int]]


async def _microseconds(*works: Work, rounds: int = _ROUNDS) -> list[float]:
    """The median for each. They take turns, so that all meet the same load on the machine."""
    samples: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for work, own in zip(works, samples, strict=True):
            gc.collect()
            start = time.process_time()
            count = await work()
            own.append((time.process_time() - start) / count * 1e6)
    return [statistics.median(own) for own in samples]


@contextlib.asynccontextmanager
async def _hosts(devices: int) -> AsyncIterator[list[tuple[Any, asyncio.Protocol]]]:
    """Each library's application and protocol, on a radio of its own."""
    async with contextlib.AsyncExitStack() as stack:
        hosts = []
        for library in LIBRARIES:
            url = stack.enter_context(rig.remote_radio())
            app = await stack.enter_async_context(rig.application(library, url))
            _add_devices(app, devices)
            hosts.append((app, rig.protocols[0]))
        yield hosts


def _add_devices(app: Any, count: int) -> None:
    for nwk in range(len(app.devices), count + 1):
        app.add_device(t.EUI64(nwk.to_bytes(8, "little")), nwk)


def _reports(count: int, devices: int = _DEVICES) -> list[bytes]:
    """Temperature reports from each device in turn."""
    fields = {"group": 0, "cluster": 0x0402, "src_endpoint": 1, "dst_endpoint": 1, "sequence": 0}
    fields |= {"was_broadcast": False, "lqi": 120, "secured": False, "last_hop": 1, "radius": 29}
    messages = (
        af.IncomingMsg(
            src=1 + n % devices,
            timestamp=n,
            data=b"\x18%c\x0a\0\0\x29\x34\x08" % (n % 256),
            **fields,
        )
        for n in range(count)
    )
    return [message.to_frame().to_uart() for message in messages]


async def _receive(
    app: Any, read: Callable[[bytes], object], reads: list[bytes], count: int
) -> int:
    """Hand over the reads, and wait until zigpy has been given every packet."""
    packets = 0

    def packet_received(packet: t.ZigbeePacket) -> None:
        nonlocal packets
        packets += 1

    app.packet_received = packet_received
    for start in range(0, len(reads), 50):
        for data in reads[start : start + 50]:
            read(data)
        await asyncio.sleep(0)
    async with asyncio.timeout(600):
        while packets < count:  # noqa: ASYNC110
            await asyncio.sleep(0)
    return count


def _receiving(hosts: list[Any], reads: list[bytes], count: int | None = None) -> list[Work]:
    return [
        functools.partial(_receive, app, protocol.data_received, reads, count or len(reads))
        for app, protocol in hosts
    ]


def _sending(hosts: list[Any], devices: int) -> list[Work]:
    packets = [rig.command(1 + n % devices, n) for n in range(400)]

    async def send(app: Any) -> int:
        for packet in packets:
            await app.send_packet(packet)
        return len(packets)

    return [functools.partial(send, app) for app, _ in hosts]


def _add_waiters(app: Any, library: str, sources: range) -> list[Any]:
    """Waits, by each library's own API, for messages from devices that stay silent."""
    if library == OURS:
        return [app.znp.expect(af.IncomingMsg, where={"src": nwk}) for nwk in sources]
    from zigpy_znp.commands import AF

    return [
        app._znp.wait_for_response(AF.IncomingMsg.Callback(partial=True, SrcAddr=nwk))
        for nwk in sources
    ]


async def _per_message() -> list[Row]:
    reports = _reports(2000)

    async def receive_bare() -> int:
        for frame in reports:
            bare.receive(frame, id)
        return len(reports)

    with rig.remote_radio() as url:
        async with rig.application(OURS, url):
            pass
        async with bare.sender(url) as sender, _hosts(_DEVICES) as hosts:
            request = [bare.request(1)]

            async def send_bare() -> int:
                for _ in range(400):
                    await sender.send(request)
                return 400

            received = await _microseconds(*_receiving(hosts, reports), receive_bare)
            sent = await _microseconds(*_sending(hosts, _DEVICES), send_bare)
    return [
        Row("CPU per received message, µs", *received, at_most=received[1] / 10),
        Row("CPU per confirmed send, µs", *sent, at_most=sent[1] / 3),
    ]


def _pair(title: str, sizes: tuple[int, int], figures: list[float]) -> list[Row]:
    return [
        Row(title.format(sizes[0]), *figures[:2]),
        Row(title.format(sizes[1]), *figures[2:], at_most=_FLAT * figures[0]),
    ]


async def _growth() -> list[Row]:
    async with _hosts(40) as few, _hosts(400) as many:
        works = _receiving(few, _reports(2000, 40)) + _receiving(many, _reports(2000, 400))
        rows = _pair("Received with {} devices, µs", (40, 400), await _microseconds(*works))
        works = _sending(few, 40) + _sending(many, 400)
        rows += _pair("Sent with {} devices, µs", (40, 400), await _microseconds(*works))

        works = []
        for count in (1000, 100_000):
            works += _receiving(few, [b"".join(_reports(count))], count)
        figures = await _microseconds(*works, rounds=3)
        rows += _pair("Received with {:,} frames in one read, µs", (1000, 100_000), figures)

        waiters = [
            _add_waiters(app, library, range(0x8000, 0x8000 + count))
            for hosts, count in ((few, 10), (many, 1000))
            for library, (app, _) in zip(LIBRARIES, hosts, strict=True)
        ]
        figures = await _microseconds(*_receiving(few + many, _reports(400)), rounds=7)
        del waiters
        return rows + _pair("Received with {:,} waiters, µs", (10, 1000), figures)


def per_message() -> Iterator[Row]:
    yield from asyncio.run(_per_message())


def growth() -> Iterator[Row]:
    yield from asyncio.run(_growth())
