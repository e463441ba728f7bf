"""Watching the frames of a link, decoded, filtered and without keys."""

import contextlib
import fnmatch
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import zigpy.types as t

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.link.base import Direction
from zigpy_znp_alt.mt import Frame, Message, af, catalogue
from zigpy_znp_alt.mt.codec import text
from zigpy_znp_alt.toolbox.zcl import summarise

_ADDRESS_FIELDS = ("src", "dst", "nwk", "ieee")


@dataclass(frozen=True, kw_only=True)
class SeenFrame:
    """One frame between host and radio, decoded and without keys."""

    direction: Direction
    """Either "to_radio" or "from_radio"."""
    type: str | None
    """The name of its `FrameType`, such as "SREQ", or None if it has no known type."""
    name: str | None
    """The specification's name; a reply has that of its request."""
    fields: dict[str, Any]
    """As JSON values. A key, and what may hold one, gives only its size."""
    text: str
    """The same on one line, or else why the frame cannot be decoded."""
    zcl: str | None
    """What the data of an incoming message says. It may quote a device."""


@dataclass(frozen=True, kw_only=True)
class FrameFilter:
    """A frame passes if it fits one value of each criterion that is given, and none of `hide`.

    A name is any part of a command's name, in any case, and may have the wildcards `*` and `?`.
    """

    names: Collection[str] = ()
    hide: Collection[str] = ()
    """The names of commands to leave out, even if they fit the other criteria."""
    devices: Collection[int | t.EUI64] = ()
    """Short or IEEE addresses, as frames carry them."""
    clusters: Collection[int] = ()

    def __post_init__(self) -> None:
        for pattern in (*self.names, *self.hide):
            if not any(_fits(command.NAME, [pattern]) for command in catalogue.COMMANDS):
                raise FieldError(f"No command has {pattern!r} in its name")

    def accepts(self, name: str | None, message: Message | None) -> bool:
        if _fits(name or "", self.hide) or (self.names and not _fits(name or "", self.names)):
            return False
        if self.clusters and getattr(message, "cluster", None) not in self.clusters:
            return False
        return not self.devices or any(address in self.devices for address in _addresses(message))


def _fits(name: str, patterns: Collection[str]) -> bool:
    return any(fnmatch.fnmatchcase(name, f"*{p.upper().replace('-', '_')}*") for p in patterns)


def _addresses(message: Message | None) -> Iterator[object]:
    for name in _ADDRESS_FIELDS:
        value = getattr(message, name, None)
        if isinstance(value, int) and getattr(message, "mode", None) == af.AddressMode.IEEE:
            yield t.EUI64(value.to_bytes(8, "little"))
        else:
            # Where an 8-byte field holds a short address, its other six bytes are undefined.
            yield value & 0xFFFF if isinstance(value, int) else value


@contextlib.contextmanager
def watch_frames(
    znp: Znp, callback: Callable[[SeenFrame], object], only: FrameFilter | None = None
) -> Iterator[None]:
    """Hand the frames of both directions to `callback`, which must neither block nor raise."""
    generation = znp.firmware.generation

    def see(direction: Direction, frame: Frame) -> None:
        name, kind, message, error = catalogue.interpret(frame, generation)
        if only and not only.accepts(name, message):
            return
        shown = text.to_text(message, generation) if message else {}
        callback(
            SeenFrame(
                direction=direction,
                type=kind,
                name=name,
                fields=text.to_json(message, generation) if message else {},
                text=error or " ".join(f"{field}={value}" for field, value in shown.items()),
                zcl=summarise(message.cluster, message.data)
                if isinstance(message, af.IncomingMsg)
                else None,
            )
        )

    stop = znp.link.watch(see)
    try:
        yield
    finally:
        stop()
