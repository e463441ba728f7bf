"""The kinds of message, and the step from a frame to a typed one."""

import re
import struct
import sys
import typing
from collections.abc import Container, Iterator
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.mt.codec.framing import MAX_PAYLOAD, Frame, FrameType, Subsystem
from zigpy_znp_alt.mt.codec.record import Record
from zigpy_znp_alt.mt.fields import LATEST, Enum8, Generation, x8
from zigpy_znp_alt.mt.status import Status

DEFAULT_TIMEOUT = 6.0
START_TIMEOUT = 150.0
"""For a command that may form a network. An erased radio has been seen to need 76 s."""


class Message(Record):
    """The payload of a frame."""

    SIZE: ClassVar[int | None] = None
    """The exact size of the payload. It is set where two messages share an id."""

    def _checked(self, encoded: bytes) -> bytes:
        if len(encoded) > MAX_PAYLOAD:
            name = type(self).__name__
            raise FieldError(f"{name} has {len(encoded)} bytes; a frame holds {MAX_PAYLOAD}")
        return encoded


class Reply(Message):
    """The answer to a `Request`, whose id it repeats. Many requests may use one reply class."""


class StatusReply(Reply):
    """Whether the radio accepted the request."""

    status: Status


class EmptyReply(Reply):
    """A reply that has no payload."""


class RpcErrorCode(Enum8):
    UNKNOWN_SUBSYSTEM = 1
    UNKNOWN_COMMAND = 2
    INVALID_PARAMETER = 3
    INVALID_LENGTH = 4


class RpcError(Reply):
    """Stands in for the reply to a request that the firmware could not dispatch."""

    code: RpcErrorCode
    cmd0: x8
    cmd1: x8


RPC_ERROR_ID = (FrameType.SRSP | Subsystem.RPC, 0x00)

_COMMANDS: list[type["Command"]] = []
_MESSAGES: dict[tuple[int, int], list[type[Message]]] = {RPC_ERROR_ID: [RpcError]}


class Command(Message):
    """A message with an id of its own. Its class statement takes these keywords:

    - `id`: cmd1.
    - `subsystem`: by default the `SUBSYSTEM` of the declaring module.
    - `name`: the specification's name, where it does not follow from the class name.
    - `section`: where the specification describes it.
    - `also`: another cmd1 under which firmware sends it.
    - `size`: see `Message.SIZE`.
    - `writes_nv`: whether it can change what the radio has stored.
    """

    TYPE: ClassVar[FrameType]
    SUBSYSTEM: ClassVar[Subsystem]
    CMD0: ClassVar[int]
    """The `cmd0` of this command's frames."""
    CMD1: ClassVar[int]
    """The `cmd1` of this command's frames."""
    ALSO: ClassVar[int | None]
    NAME: ClassVar[str]
    """What TI's specification calls the command, such as `SYS_PING`."""
    SECTION: ClassVar[str]
    WRITES_NV: ClassVar[bool]
    """Whether the command can change what the radio has stored."""

    def __init_subclass__(
        cls,
        *,
        id: int | None = None,
        subsystem: Subsystem | None = None,
        name: str = "",
        section: str = "",
        also: int | None = None,
        size: int | None = None,
        writes_nv: bool = False,
    ) -> None:
        super().__init_subclass__()
        if id is None:
            return
        if subsystem is None:
            subsystem = Subsystem(sys.modules[cls.__module__].SUBSYSTEM)
        words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).upper()
        cls.SUBSYSTEM, cls.CMD0, cls.CMD1 = subsystem, cls.TYPE | subsystem, id
        cls.NAME = name or f"{subsystem.name}_{words}"
        cls.SECTION, cls.SIZE, cls.WRITES_NV = section, size, writes_nv
        cls.ALSO = also
        _COMMANDS.append(cls)
        for cmd1 in (id,) if also is None else (id, also):
            _MESSAGES.setdefault((cls.CMD0, cmd1), []).append(cls)

    def to_frame(self, generation: Generation = LATEST) -> Frame:
        """The command with its id, in the layout that this generation of firmware expects."""
        return Frame(self.CMD0, self.CMD1, self.encode(generation))


R_co = TypeVar("R_co", bound=Reply, covariant=True)


class Request(Command, Generic[R_co]):
    """A command that the radio answers with one reply (an SREQ). Further keywords:

    - `timeout`: how many seconds that may take.
    - `ok`: the values of the reply's `status` that count as success.
    - `reply_id`: the reply's cmd1, where the firmware gets it wrong.
    - `silent`: the firmware carries it out without a reply. Unless it is refused within the
      timeout, the host takes it as done.
    """

    TYPE: ClassVar[FrameType] = FrameType.SREQ
    REPLY: ClassVar[type[Reply]]
    """The class of the reply, which `Znp.request` returns an instance of."""
    REPLY_ID: ClassVar[tuple[int, int]]
    TIMEOUT: ClassVar[float]
    OK: ClassVar[Container[int]]
    SILENT: ClassVar[bool]

    def __init_subclass__(
        cls,
        *,
        timeout: float = DEFAULT_TIMEOUT,
        ok: Container[int] = (0,),
        reply_id: int | None = None,
        silent: bool = False,
        **keywords: Any,
    ) -> None:
        super().__init_subclass__(**keywords)
        for base in cls.__dict__.get("__orig_bases__", ()):
            for reply in typing.get_args(base):
                cls.REPLY = reply
        if "id" not in keywords:
            return
        cls.REPLY_ID = (cls.CMD0 | FrameType.SRSP, reply_id or cls.CMD1)
        cls.TIMEOUT, cls.OK, cls.SILENT = timeout, ok, silent
        _MESSAGES.setdefault((cls.REPLY_ID[0], cls.CMD1), []).append(cls.REPLY)


class Order(Command):
    """A command to the radio that gets no reply (an AREQ)."""

    TYPE: ClassVar[FrameType] = FrameType.AREQ


class Callback(Command):
    """A message that the radio sends of its own accord (an AREQ)."""

    TYPE: ClassVar[FrameType] = FrameType.AREQ


class Undecoded(NamedTuple):
    """A frame that no declaration fits."""

    frame: Frame
    """The frame as it came, with its whole payload."""
    expected: type[Message] | None
    """The class for the frame's id, if the id is known and only the payload is malformed."""

    def __repr__(self) -> str:
        what = f"malformed {self.expected.__name__}" if self.expected else "unknown"
        return f"Undecoded({what}: {self.frame!r})"


def decode(frame: Frame, generation: Generation = LATEST) -> Message | Undecoded:
    """The message in a frame, or an `Undecoded` if no command fits. It never raises.

    It knows only the subsystems that have been imported. Import `catalogue` to have them all.
    """
    cmd0, cmd1, payload = frame
    candidates = _MESSAGES.get((cmd0, cmd1), ())
    for kind in candidates:
        if kind.SIZE is None or len(payload) == kind.SIZE:
            try:
                message: Message = kind.layout(generation).unpack(payload, 0)[0]
            except (struct.error, IndexError, ValueError):
                continue
            return message
    return Undecoded(frame, candidates[0] if candidates else None)


def declared() -> Iterator[type[Command]]:
    """The commands of the subsystems imported so far."""
    return iter(_COMMANDS)
