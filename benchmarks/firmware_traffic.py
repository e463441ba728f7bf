"""How many messages a second TI's router firmware acknowledges, on emulated chips and their air."""

import asyncio
import contextlib
import functools
import itertools
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

import zigpy.types as t
from zigpy.exceptions import DeliveryError

from benchmarks import rig
from benchmarks.firmware import IDLE, IMAGES, blank_chips
from benchmarks.report import Row
from benchmarks.rig import OURS, THEIRS
from tests.firmware.lab import Lab, Stick
from zigpy_znp_alt import Znp
from zigpy_znp_alt.mt import af

_ROUTERS, _SENDERS_EACH, _SECONDS, _JOIN_TRIES = 3, 4, 40, 5
# A default response, to the routers' Basic cluster. Nothing answers it.
_ENDPOINT, _CLUSTER, _MESSAGE = 8, 0x0000, b"\x10\x01\x0b\x00\x00"

Send = Callable[[int, int], Awaitable[bool]]
"""Takes an address and a sequence number, and says whether the message was acknowledged."""


async def _with_library(app: Any, router: int, sequence: int) -> bool:
    packet = rig.command(router, sequence, tx_options=t.TransmitOptions.ACK).replace(
        dst_ep=_ENDPOINT, cluster_id=_CLUSTER, data=t.SerializableBytes(_MESSAGE)
    )
    with contextlib.suppress(DeliveryError, TimeoutError):
        await app.send_packet(packet)
        return True
    return False


async def _without_library(znp: Znp, router: int, sequence: int) -> bool:
    request = af.DataRequest(
        dst=router,
        dst_endpoint=_ENDPOINT,
        src_endpoint=1,
        cluster=_CLUSTER,
        transaction=sequence,
        options=af.TxOptions.ACK,
        data=_MESSAGE,
    )
    with (
        contextlib.suppress(TimeoutError),
        znp.expect(af.DataConfirm, where={"transaction": sequence}) as confirm,
    ):
        return not ((await znp.request(request, check=False)).status or (await confirm).status)
    return False


async def _rate(send: Send, routers: list[int]) -> float:
    """Each entry of `routers` gets one message after another, for `_SECONDS`."""
    await asyncio.sleep(IDLE)
    now = asyncio.get_running_loop().time
    end = now() + _SECONDS

    async def count(index: int, router: int) -> int:
        # Sends that are under way together must differ in their sequence numbers.
        sequences, done = itertools.cycle(range(index, 256, len(routers))), 0
        while now() < end:
            done += await send(router, next(sequences)) and now() < end
        return done

    return sum(await asyncio.gather(*itertools.starmap(count, enumerate(routers)))) / _SECONDS


async def _pair(stick: Stick, routers: list[Stick]) -> list[int]:
    """The routers' addresses. Their firmware tries to join when it gets power, and may fail."""
    async with rig.application(OURS, stick.url) as app:
        for count, router in enumerate(routers, 1):
            for _ in range(_JOIN_TRIES):
                await app.permit(254)
                router.power("cycle")
                await asyncio.sleep(2 * IDLE)
                paired = [one.nwk for one in app.devices.values() if one.nwk and one.is_initialized]
                if len(paired) == count:
                    break
            else:
                raise RuntimeError(f"Router {count} did not join")
    return paired


async def _rates(image: str) -> tuple[float, float, float]:
    """A CC2652 sends twice as fast after some boots as after others, so all share one boot."""
    async with Lab() as lab:
        stick, *others = await blank_chips(lab, image, *["router-cc2652,off"] * _ROUTERS)
        routers = await _pair(stick, others)
        async with rig.application(THEIRS, stick.url) as app:
            theirs = await _rate(functools.partial(_with_library, app), routers * _SENDERS_EACH)
            await app._znp.disconnect()  # Its shutdown would reset the radio.
            app._znp = None
        async with rig.application(OURS, stick.url) as app:
            ours = await _rate(functools.partial(_with_library, app), routers * _SENDERS_EACH)
            if app.znp.counters.get("resets"):
                raise RuntimeError("The radio has booted between two measurements")
        async with Znp.open(stick.url) as znp:
            send = functools.partial(_without_library, znp)
            bare = [await _rate(send, routers * window) for window in (1, 2, _SENDERS_EACH)]
    return ours, theirs, max(bare)


def firmware_sends() -> Iterator[Row]:
    for image in IMAGES:
        yield Row(f"{image}, acknowledged sends a second", *asyncio.run(_rates(image)))
