"""`Plan`: what a restore will do, for a person to agree to. Nothing here writes."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Literal

from zigpy.backups import NetworkBackup
from zigpy.types import EUI64

from zigpy_znp_alt.client import Firmware
from zigpy_znp_alt.errors import CannotRestoreError
from zigpy_znp_alt.network.reading.identity import Holds
from zigpy_znp_alt.network.reading.stored_network import StoredNetwork
from zigpy_znp_alt.network.restoring import nv_changes
from zigpy_znp_alt.network.restoring.devices import END_DEVICES
from zigpy_znp_alt.network.restoring.validation import NetworkSettings
from zigpy_znp_alt.nv import outdated
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.nv.records import NO_ADDRESS, WELL_KNOWN_LINK_KEY

LossKind = Literal["link key", "address", "child", "newer link key"]

_STAYS = (
    "The device stays on the network, but has to be paired again if it ever loses the network key"
    " or insists on its link key."
)
_MEANINGS: dict[LossKind, str] = {
    "link key": f"The radio has no slot for its link key. {_STAYS}",
    "newer link key": f"Its link key is on the radio but not in the backup. {_STAYS}",
    "address": "The address table has no room for it. It keeps working without an entry.",
    "child": "The radio will not know it as its child. If it is an end device, it gets no"
    " messages until it rejoins. Many do that by themselves; restart the others.",
}

_SHOWN: dict[str, Callable[[NetworkBackup], object]] = {
    "IEEE address": lambda backup: backup.node_info.ieee,
    "PAN id": lambda backup: f"{backup.network_info.pan_id:04x}",
    "Extended PAN id": lambda backup: backup.network_info.extended_pan_id,
    "Channel": lambda backup: backup.network_info.channel,
    "Update id": lambda backup: backup.network_info.nwk_update_id,
    "Frame counter": lambda backup: backup.network_info.network_key.tx_counter,
    "Addresses": lambda backup: len(backup.network_info.nwk_addresses),
    "Children": lambda backup: len(backup.network_info.children),
    "Link keys": lambda backup: len(backup.network_info.key_table),
}


@dataclasses.dataclass(frozen=True)
class Loss:
    """Something of one device that the radio will not have."""

    ieee: EUI64
    """The address of the device that is affected."""
    what: LossKind
    """One of "link key", "address", "child" and "newer link key"."""
    meaning: str
    """The consequence for that device, in words to show to a person."""

    def __str__(self) -> str:
        return f"{self.ieee}: {self.meaning}"


@dataclasses.dataclass(frozen=True)
class Plan:
    """What a restore will change, and what it cannot keep."""

    current: NetworkBackup | None = dataclasses.field(repr=False)
    """The radio's network before the restore; None if it has none, or one damaged past reading."""
    damage: tuple[str, ...]
    """What is wrong with that network."""
    result: NetworkBackup = dataclasses.field(repr=False)
    """The radio's network afterwards."""
    changes: tuple[str, ...]
    """How the two differ, a line each, without keys."""
    losses: tuple[Loss, ...]
    """What each device will lack on the radio. It is empty if everything fits."""
    warnings: tuple[str, ...]
    """Sentences to show to a person before the restore goes ahead."""


def make_plan(
    settings: NetworkSettings,
    before: StoredNetwork,
    now: StoredNetwork,
    changes: nv_changes.NvChanges,
    firmware: Firmware,
) -> Plan:
    nib = {Item.NIB.address: changes.nib.store(aligned=firmware.aligned)}
    after = StoredNetwork.parse(now.contents.updated(changes.items | nib))
    if after.identity.ieee is None:
        raise CannotRestoreError(
            "Neither the settings nor the radio have an IEEE address: reset the radio"
        )
    result = after.backup(firmware)
    current = before.backup(firmware) if before.identity.holds == Holds.NETWORK else None
    warnings = [*settings.warnings, *_outdated(settings, before)]
    if before.identity.holds != Holds.NOTHING and not before.complete:
        warnings.append(
            "The radio's present network cannot be read whole, so it cannot be saved or put back"
            " whole."
        )
    return Plan(
        current=current,
        damage=tuple(damage.message for damage in before.damage),
        result=result,
        changes=tuple(_differences(current, result)),
        losses=tuple(
            Loss(ieee, what, _MEANINGS[what]) for ieee, what in _losses(settings, before, changes)
        ),
        warnings=tuple(warnings),
    )


def _outdated(settings: NetworkSettings, before: StoredNetwork) -> Iterator[str]:
    nib = before.identity.nib
    if nib and not settings.is_new and nv_changes.holds_same_network(before, settings):
        now = outdated.KeyAndChannel(before.identity.key, nib.channel, nib.update_id)
        saved = outdated.KeyAndChannel(settings.key, settings.channel, settings.update_id)
        yield from (f"{warning}." for warning in outdated.warnings(now, saved, "backup"))


def _differences(current: NetworkBackup | None, result: NetworkBackup) -> Iterator[str]:
    for name, value in _SHOWN.items():
        if current is None:
            yield f"{name}: {value(result)}"
        elif value(current) != value(result):
            yield f"{name}: {value(current)} -> {value(result)}"
    if current and current.network_info.network_key.key != result.network_info.network_key.key:
        yield "Network key: replaced"


def _losses(
    settings: NetworkSettings, before: StoredNetwork, changes: nv_changes.NvChanges
) -> Iterator[tuple[EUI64, LossKind]]:
    for key in changes.lost_keys:
        yield key.ieee, "link key"
    if nv_changes.holds_same_network(before, settings):
        restored = {(key.ieee, key.key) for key in settings.keys}
        for key in before.tables.keys:
            if key.key != WELL_KNOWN_LINK_KEY and (key.ieee, key.key) not in restored:
                yield key.ieee, "newer link key"
    for ieee, relation in settings.children.items():
        if ieee not in changes.children and (relation is None or relation in END_DEVICES):
            yield ieee, "child"
    for ieee, nwk in settings.addresses.items():
        if ieee not in changes.addressed and nwk != NO_ADDRESS:
            yield ieee, "address"
