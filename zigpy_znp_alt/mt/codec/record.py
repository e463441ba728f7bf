"""`Record`: an immutable value whose annotations are its wire format."""

import struct
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, dataclass_transform

from zigpy_znp_alt.errors import DecodeError
from zigpy_znp_alt.mt.codec.layout import Field, Layout
from zigpy_znp_alt.mt.fields import LATEST, Generation


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Record:
    """Declare fields as in a dataclass, with the types of `fields`. Values are checked when built.

    A declaration is compiled at its first use, so it costs next to nothing to import.
    """

    ORDER: ClassVar[Mapping[Generation, Sequence[str]]] = {}
    """The order of the fields, for generations where it is not the declared one."""

    _layouts: ClassVar[dict[Generation, Layout]]

    # `__init__` checks the values by encoding them, and keeps the bytes in `_encoded`.
    __slots__ = ("__dict__", "_encoded")

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._layouts = {}

    def __init__(self, **values: Any) -> None:
        layout = self.layout()
        own = self.__dict__
        own.update(layout.defaults, **values)
        if own.keys() != layout.names:
            wrong = ", ".join(
                f"{name} is {'unknown' if name in own else 'missing'}"
                for name in sorted(own.keys() ^ layout.names)
            )
            raise TypeError(f"{layout.label} takes ({', '.join(layout.names)}), but {wrong}")
        object.__setattr__(self, "_encoded", self._checked(layout.write(self, None)))

    def _checked(self, encoded: bytes) -> bytes:
        return encoded

    @classmethod
    def layout(cls, generation: Generation = LATEST) -> Layout:
        """The compiled wire format, whose `fields` describe the record."""
        try:
            return cls._layouts[generation]
        except KeyError:
            return cls._layouts.setdefault(generation, Layout(cls, generation))

    @classmethod
    def decode(cls, data: bytes, generation: Generation = LATEST) -> Self:
        """Read a record. Bytes that newer firmware appends are ignored."""
        try:
            record: Self = cls.layout(generation).unpack(data, 0)[0]
        except (struct.error, IndexError, ValueError):
            raise DecodeError(f"{len(data)} bytes do not fit {cls.__name__}") from None
        return record

    def encode(self, generation: Generation = LATEST) -> bytes:
        """The fields as bytes, in the layout that this generation of firmware expects."""
        encoded: bytes | None = getattr(self, "_encoded", None)
        if encoded is not None and generation is LATEST:
            return encoded
        return self._checked(self.layout(generation).write(self, None))

    def as_dict(self) -> dict[str, Any]:
        """The fields by name, secret ones included."""
        return {name: getattr(self, name) for name in self.layout().names}

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return type(self)(**self.as_dict() | changes)

    def masked(self) -> Self:
        """A copy with zeros in place of every secret."""
        return self.replace(**{f.name: self._mask(f) for f in self.layout().fields})

    def _mask(self, field: Field) -> Any:
        value = getattr(self, field.name)
        if value is not None and field.secret and field.secret.test(self):
            return bytes(len(value))
        if isinstance(value, tuple):
            return tuple(item.masked() if isinstance(item, Record) else item for item in value)
        return value.masked() if isinstance(value, Record) else value

    def _show(self, field: Field) -> str:
        value = getattr(self, field.name)
        if field.secret and field.secret.test(self):
            return f"<{len(value)} bytes>"
        return field.codec.show(value)

    def __repr__(self) -> str:
        present = (f for f in self.layout().fields if getattr(self, f.name) is not None)
        return f"{type(self).__name__}({', '.join(f'{f.name}={self._show(f)}' for f in present)})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.as_dict() == other.as_dict()

    def __hash__(self) -> int:
        return hash((type(self), self.encode()))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; use replace()")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __setstate__(self, state: Any) -> None:
        """Let `copy` and `pickle` past `__setattr__`."""
        self.__dict__.update((state[0] if isinstance(state, tuple) else state) or {})
