"""Watching the frames of a link, decoded, filtered and without keys."""

import contextlib
import enum
import fnmatch
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import zigpy.types as t
import zigpy.zcl
from zigpy.zcl import foundation

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.link.base import Direction
from zigpy_znp_alt.mt import Frame, Message, af, catalogue, text, transcript

_ADDRESS_FIELDS = ("src", "dst", "nwk", "ieee")


@dataclass(frozen=True, kw_only=True)
class SeenFrame:
    direction: Direction
    type: str | None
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
            # Beside a short address, the other bytes of a long field are junk.
            yield value & 0xFFFF if isinstance(value, int) else value


@contextlib.contextmanager
def watch_frames(
    znp: Znp, callback: Callable[[SeenFrame], object], only: FrameFilter | None = None
) -> Iterator[None]:
    """Hand the frames of both directions to `callback`, which must neither block nor raise."""
    generation = znp.firmware.generation

    def see(direction: Direction, frame: Frame) -> None:
        name, kind, message, error = transcript.interpret(frame, generation)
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
                zcl=_summarise(message),
            )
        )

    stop = znp.link.watch(see)
    try:
        yield
    finally:
        stop()


def _summarise(message: Message | None) -> str | None:
    if not isinstance(message, af.IncomingMsg) or message.masked().data != message.data:
        return None
    try:
        cluster: Any = zigpy.zcl.Cluster._registry[message.cluster]
        header, body = foundation.ZCLHeader.deserialize(message.data)
        if header.frame_control.is_general:
            return f"{cluster.ep_attribute}: {_general(cluster, header, body)}"
        to_server = header.direction == foundation.Direction.Client_to_Server
        commands = cluster.server_commands if to_server else cluster.client_commands
        # A manufacturer's own commands and attributes reuse the standard numbers.
        if header.manufacturer is None:
            return f"{cluster.ep_attribute}: {commands[header.command_id].name}"
    except (KeyError, ValueError):
        pass
    return None


def _general(cluster: Any, header: foundation.ZCLHeader, body: bytes) -> str:
    command: Any = foundation.GENERAL_COMMANDS[foundation.GeneralCommand(header.command_id)]
    fields, _ = command.schema.deserialize(body)
    records = getattr(fields, "attribute_reports", None) or getattr(fields, "status_records", ())
    known: dict[int, Any] = cluster.attributes if header.manufacturer is None else {}
    values = [
        f"{known[r.attrid].name if r.attrid in known else f'0x{r.attrid:04X}'}={_value(r.value)}"
        for r in records
        if getattr(r, "value", None) is not None
    ]
    return ", ".join(values) or str(command.name).lower()


def _value(typed: foundation.TypeValue) -> str:
    value = typed.value
    return f"{type(value).__name__}.{value.name}" if isinstance(value, enum.Enum) else f"{value}"
