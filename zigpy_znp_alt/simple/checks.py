"""Arguments, checked before anything goes to the radio."""

from collections.abc import Iterable

from zigpy_znp_alt.errors import FieldError


def within(name: str, value: int, allowed: range) -> int:
    if not isinstance(value, int) or not allowed.start <= value < allowed.stop:
        raise FieldError(
            f"{name} must be a whole number from {allowed[0]} to {allowed[-1]}, not {value!r:.40}"
        )
    return value


def each_within(name: str, values: Iterable[int], allowed: range) -> set[int]:
    return {within(f"Each of {name}", value, allowed) for value in values}


def fits(data: bytes, size: int) -> bytes:
    if len(data) > size:
        raise FieldError(f"This radio takes at most {size} bytes of data at once, not {len(data)}")
    return data
