"""Getting a first answer from a radio, and finding out what it runs. Nothing here writes to NV."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from zigpy_znp_alt.client.firmware import Firmware
from zigpy_znp_alt.errors import NoRadioError, UnsupportedError
from zigpy_znp_alt.link import Link
from zigpy_znp_alt.link.base import Direction
from zigpy_znp_alt.mt import Frame, Generation, Request, decode, system
from zigpy_znp_alt.mt.message import RPC_ERROR_ID
from zigpy_znp_alt.mt.system import Capabilities

_LOGGER = logging.getLogger(__name__)

PinStates = Sequence[tuple[bool, bool]]

RESET_PULSE: PinStates = ((False, False), (False, True), (False, False))
"""The levels of (DTR, RTS) that reset most CC26xx boards into their application."""

_PIN_STEP = 0.15
_PROBE_TIME = 0.5

# One 0xEF ends a CC253x bootloader's wait; 258 of them also flush any half frame from the parser.
_SKIP_BOOTLOADER = b"\xef" * 258

# Every Z-Stack has this NV item, even a blank one, and its size shows the struct alignment.
_NWKKEY, _NWKKEY_ALIGNED_SIZE = 0x0082, 24

# The two oldest firmwares have no ping, and the CC2480 may not even refuse one.
_PROBES: tuple[Request[Any], ...] = (system.Ping(), system.Version())
_CC2480 = Capabilities.SYS | Capabilities.AF | Capabilities.ZDO | Capabilities.SAPI
_ANSWERS = {RPC_ERROR_ID, *(probe.REPLY_ID for probe in _PROBES)}


async def wake(link: Link, *, skip_bootloader: bool, pin_states: PinStates) -> Frame:
    """The radio's first answer. The gentlest means come first, as the pins reset a running one."""
    if answer := await _probe(link, rounds=1):
        return answer
    if skip_bootloader:
        _skip_bootloader(link)
    if answer := await _probe(link, rounds=3):
        return answer
    if skip_bootloader and link.has_pins and pin_states:
        _LOGGER.debug("%s is silent; pulsing its reset pin", link.url)
        # Some ports, ptys among them, turn out to have no pins.
        with contextlib.suppress(OSError):
            for dtr, rts in pin_states:
                await link.set_pins(dtr=dtr, rts=rts)
                await asyncio.sleep(_PIN_STEP)
        _skip_bootloader(link)
    if answer := await _probe(link, rounds=4):
        return answer

    if link.lockstep:
        raise NoRadioError(
            f"No answer from {link.url}: check the radio's power, its firmware,"
            " and the wiring of the clock, both data lines, SS, MRDY and SRDY"
        )
    if link.counters["discarded_bytes"] or link.counters["unknown_frames"]:
        raise NoRadioError(
            f"{link.url} answers, but not as a Z-Stack radio: it is another kind of radio"
            " (EZSP, deCONZ) or device, or the baud rate is wrong"
        )
    raise NoRadioError(
        f"No answer from {link.url}: check that it is a Z-Stack radio with ZNP firmware,"
        " that the baud rate and flow control are right, and that no other program reads the port"
    )


def _skip_bootloader(link: Link) -> None:
    if not link.ended.done():
        with contextlib.suppress(UnsupportedError):
            link.write_raw(_SKIP_BOOTLOADER)


async def _probe(link: Link, rounds: int) -> Frame | None:
    """Probes bypass the request queue: they may be repeated, and any answer will do."""
    answer: asyncio.Future[Any] = asyncio.get_running_loop().create_future()

    def watch(direction: Direction, frame: Frame) -> None:
        if direction == "from_radio" and frame[:2] in _ANSWERS and not answer.done():
            answer.set_result(frame)

    stop = link.watch(watch)
    try:
        for probe in (_PROBES[1:] * 2 if link.lockstep else _PROBES) * rounds:
            if answer.done() or link.ended.done():
                break
            link.write(probe.to_frame())
            await asyncio.wait(
                [answer, link.ended], timeout=_PROBE_TIME, return_when=asyncio.FIRST_COMPLETED
            )
    finally:
        stop()
    return answer.result() if answer.done() else None


async def identify(request: Callable[..., Awaitable[Any]], first_answer: Frame) -> Firmware:
    """Tell the generations apart by their subsystems; product ids are only a convention."""
    version: system.VersionReply = await request(system.Version())
    ping = decode(first_answer)
    # The version decides: a Z-Stack whose ping was lost must not pass for old firmware.
    recent = (version.major, version.minor) >= (2, 6)
    if isinstance(ping, system.PingReply):
        capabilities = ping.capabilities
    elif recent:
        capabilities = (await request(system.Ping(), timeout=2 * _PROBE_TIME)).capabilities
    else:
        capabilities = _CC2480 if version.product == 1 else _CC2480 | Capabilities.UTIL

    if Capabilities.APP_CNF in capabilities:
        has_sapi = Capabilities.SAPI in capabilities
        generation = Generation.ZSTACK_3_0 if has_sapi else Generation.ZSTACK_3_X
    elif recent:
        generation = Generation.HOME_1_2
    else:
        generation = Generation.CC2480 if version.product == 1 else Generation.CC2530_ZNP

    aligned, has_extended_nv = generation == Generation.ZSTACK_3_X, False
    if generation == Generation.ZSTACK_3_X:
        with contextlib.suppress(UnsupportedError):
            await request(system.NvLength(system=1, item=0, sub=_NWKKEY))
            has_extended_nv = True
    elif generation in Generation.HOME_1_2 | Generation.ZSTACK_3_0:
        aligned = (await request(system.OsalNvLength(item=_NWKKEY))).length == _NWKKEY_ALIGNED_SIZE

    return Firmware(
        generation=generation,
        version=version,
        capabilities=capabilities,
        aligned=aligned,
        has_extended_nv=has_extended_nv,
    )
