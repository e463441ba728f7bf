"""Which link keys a radio can keep, and in which of its three kinds of slot."""

import collections
import dataclasses
from collections.abc import Iterable, Sequence

from zigpy.types import EUI64

from zigpy_znp_alt.network.tables import LinkKey
from zigpy_znp_alt.nv.records import WELL_KNOWN_LINK_KEY, KeyAttribute, derive_link_key


@dataclasses.dataclass(frozen=True)
class Room:
    """How many slots of each kind a radio has."""

    trust: int
    install_codes: int
    stored: int


@dataclasses.dataclass
class Sorted:
    seed: bytes = dataclasses.field(repr=False)
    trust: list[LinkKey] = dataclasses.field(default_factory=list)
    stored: list[LinkKey] = dataclasses.field(default_factory=list)
    lost: list[LinkKey] = dataclasses.field(default_factory=list)


def _rotated_seed(key: LinkKey) -> bytes:
    """The seed that gives this key with shift 0: the derivation is its own inverse."""
    return derive_link_key(key.key, key.ieee, 0)


def _rotations(seed: bytes) -> list[bytes]:
    return [seed[shift:] + seed[:shift] for shift in range(16)]


def sort_keys(keys: Sequence[LinkKey], seeds: Iterable[bytes], room: Room) -> Sorted:
    """Choose the seed that keeps the most keys. Of equally good ones, `seeds` come first."""
    families = collections.Counter(
        min(_rotations(_rotated_seed(key)))
        for key in keys
        if key.attribute == KeyAttribute.VERIFIED
    )
    candidates = [*seeds, *(seed for seed, _ in families.most_common(1))]
    return min((_sort(keys, seed, room) for seed in candidates), key=lambda one: len(one.lost))


def _sort(keys: Sequence[LinkKey], seed: bytes, room: Room) -> Sorted:
    result = Sorted(seed)
    shifts = {rotated: shift for shift, rotated in enumerate(_rotations(seed))}
    trusted: set[EUI64] = set()
    stored: set[EUI64] = set()
    codes = 0
    # Entries with the well-known key come last: a device that has none uses that key too.
    for key in sorted(keys, key=lambda key: key.key == WELL_KNOWN_LINK_KEY):
        shift: int | None = key.shift
        if key.attribute == KeyAttribute.VERIFIED:
            shift = shifts.get(_rotated_seed(key))
        elif key.attribute == KeyAttribute.PROVISIONAL:
            shift = codes if codes < room.install_codes else None
        if shift is not None and key.ieee not in trusted and len(trusted) < room.trust:
            trusted.add(key.ieee)
            codes += key.attribute == KeyAttribute.PROVISIONAL
            result.trust.append(dataclasses.replace(key, shift=shift))
        elif key.key == WELL_KNOWN_LINK_KEY:
            continue
        elif key.ieee not in stored and len(stored) < room.stored:
            stored.add(key.ieee)
            result.stored.append(key)
        else:
            result.lost.append(key)
    return result
