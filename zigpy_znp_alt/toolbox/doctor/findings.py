"""What the doctor can find, what each means, and what to do about it."""

import dataclasses
import enum
from collections.abc import Collection, Iterable
from typing import NamedTuple

from zigpy.types import EUI64

from zigpy_znp_alt.client import Firmware

_FACTS_SHOWN = 3


class Severity(enum.StrEnum):
    """How much a finding matters."""

    SERIOUS = "serious"
    """The network does not work, is about to stop working, or is open to anyone."""
    WARNING = "warning"
    """It works, but something is wrong."""
    NOTE = "note"
    """Nothing is wrong, but this may explain what the user sees."""


@dataclasses.dataclass(frozen=True)
class Finding:
    """One thing that an examination found, with advice on what to do."""

    severity: Severity
    """How urgent it is. A serious finding makes `doctor` exit with status 4."""
    code: str
    """A fixed name for this kind of finding, for programs to match."""
    message: str
    """What was found, and what that means. It never holds a key."""
    advice: str
    """What a person should do about it."""
    repairable: bool
    """Whether `repair_radio` mends it."""
    devices: tuple[str, ...] = ()
    """A line for each device that a finding about the mesh or a database concerns."""


class TableUse(NamedTuple):
    """How full one of the radio's tables is."""

    name: str
    """One of "addresses", "children", "link_keys" and "stored_keys"."""
    used: int
    """How many of its entries are taken."""
    size: int
    """How many entries the firmware has room for."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Report:
    """The result of examining a radio or a dump."""

    firmware: Firmware | None
    """None for a dump, which does not say what made it."""
    ieee: EUI64 | None = None
    """The coordinator's own address. It is None if NV does not hold it."""
    channel: int | None = None
    """The channel of the stored network, if there is one."""
    pan_id: int | None = None
    """The 16-bit identifier of the stored network, if there is one."""
    extended_pan_id: EUI64 | None = None
    """The 64-bit identifier of the stored network, if there is one."""
    frame_counter: int | None = None
    """The stored count of frames sent under the network key, if it is known."""
    tables: tuple[TableUse, ...] = ()
    """How full each table is. Those that could not be read whole are left out."""
    findings: tuple[Finding, ...] = ()
    """The most severe first."""
    not_examined: dict[str, str] = dataclasses.field(default_factory=dict, hash=False)
    """For each part that this report says nothing about, a sentence on how to examine it."""

    @property
    def serious(self) -> bool:
        """Whether any finding has the severity `SERIOUS`."""
        return any(finding.severity == Severity.SERIOUS for finding in self.findings)


class Kind(NamedTuple):
    severity: Severity
    meaning: str
    advice: str


_SERIOUS, _WARNING, _NOTE = Severity
_UPDATE = "`upgrade` to the latest community build, or flash it between `backup` and `restore`."
_RENEW = "Make a `backup`, erase and flash the firmware, and `restore`."
_REMOVE = "Remove the devices that are gone for good, or `migrate` to a radio with larger tables."
_CUT_SHORT = "If `channel` or `rotate-key` was cut short, run that again instead."
_AWAY = "Move the radio away from USB 3 ports, disks and Wi-Fi, with a USB extension cable."

KINDS = {
    "network-damaged": Kind(
        _SERIOUS,
        "The radio cannot start its network, and other programs may form a new one over it.",
        "Unplug the radio and try again. If that does not help, `restore` your last backup.",
    ),
    "network-unsaved": Kind(
        _SERIOUS,
        "The radio's next reset will lose that.",
        "Run this again in a minute. If it stays, keep the radio powered until you have a backup"
        " to `restore`.",
    ),
    "nv-unreadable": Kind(
        _SERIOUS,
        "A new backup could not be trusted for that part.",
        "Keep your last backup. Unplug the radio and try again; if that does not help, erase and"
        " flash the firmware, and `restore` that backup.",
    ),
    "start-would-erase": Kind(
        _SERIOUS,
        "The firmware would discard the network, or its frame counter, at a reset or a start.",
        "Do not unplug the radio before this is repaired, or before you have a `backup`.",
    ),
    "network-key-blank": Kind(
        _SERIOUS,
        "The firmware would start with a key that no device has.",
        "Have the key put back from its copy, or `restore` a backup.",
    ),
    "well-known-key": Kind(
        _SERIOUS,
        "Anyone in range can read the network's messages and control its devices.",
        "Change it with `rotate-key`. Devices that miss the change have to be paired again.",
    ),
    "pan-id-reserved": Kind(
        _SERIOUS,
        "No network can work under it.",
        "`restore` a backup, which has the PAN id that the devices know.",
    ),
    "counter-behind": Kind(
        _SERIOUS,
        "Devices ignore a coordinator whose counter went back.",
        "`restore` your last backup, which raises the counter.",
    ),
    "counter-near-end": Kind(
        _SERIOUS,
        "At 4,294,967,295 it stops or wraps, and devices ignore the coordinator from then on.",
        "Only a new key lets a counter start again. For a link key, pair that device again. For"
        " the network, try `rotate-key`; if the counter stays, `form` a new network.",
    ),
    "addresses-full": Kind(_SERIOUS, "No new device can join.", _REMOVE),
    "backup-mismatch": Kind(
        _SERIOUS,
        "Devices that know the one cannot talk to the other.",
        "If your devices answer, the backup is out of date: make a new `backup`. If they do not,"
        f" `restore` it. {_CUT_SHORT}",
    ),
    "radio-jammed": Kind(
        _SERIOUS,
        "It still answers a ping, but has run out of memory or buffers, or is stuck.",
        f"Unplug the radio and plug it in again. If this comes back: {_UPDATE}",
    ),
    "channel-jammed": Kind(
        _SERIOUS,
        "The radio waits for a pause in the noise, and finds none.",
        f"{_AWAY} Devices cannot be told of another channel until the radio can send.",
    ),
    "mesh-silent": Kind(
        _SERIOUS,
        "They have no power, are out of range, or use another channel or key than the radio.",
        "Check their power and the radio's antenna. `scan networks` shows whether they are on"
        f" another channel. If the radio's settings were changed, `restore` a backup. {_CUT_SHORT}",
    ),
    "firmware-unsupported": Kind(
        _WARNING,
        "It cannot run zigpy or show its network, so nothing else was checked.",
        "Flash Z-Stack Home 1.2 or later, if the chip can run it.",
    ),
    "firmware-bad-build": Kind(_WARNING, "A later build has the fix.", _UPDATE),
    "firmware-leftovers": Kind(
        _WARNING,
        "The stick was flashed without an erase. Tables may be too small, and other programs may"
        " fail to start or to back it up.",
        _RENEW,
    ),
    "not-coordinator": Kind(
        _WARNING,
        "zigpy needs a coordinator.",
        "To make it one, `restore` a backup or `form` a network.",
    ),
    "marker-missing": Kind(
        _WARNING,
        "Zigbee2MQTT and zigpy-znp take the radio for a blank one, and may replace its network.",
        "Have the mark written before you start either of them.",
    ),
    "items-disagree": Kind(
        _WARNING,
        "The NIB and the active key are what counts, but other programs may go by the rest.",
        "If the devices answer, `backup` and `restore` make the items agree. If not, `restore` a"
        " backup from when they did.",
    ),
    "garbled-address": Kind(
        _WARNING,
        "It wastes a slot and gets into backups as a device that does not exist. zigpy-znp leaves"
        " such entries when it tries to reach a child that has moved.",
        "It does no other harm. If a device misbehaves, pair it again.",
    ),
    "unusable-addresses": Kind(
        _WARNING,
        "This firmware takes them for used, so they keep devices from joining.",
        "`backup` and `restore` write the table anew.",
    ),
    "duplicate-address": Kind(
        _WARNING,
        "The radio may use an old short address for that device.",
        "`backup` and `restore` write the table anew.",
    ),
    "link-key-damaged": Kind(
        _WARNING,
        "The device works until it has to rejoin or insists on its link key.",
        "`restore` a backup that has the key, or pair the device again.",
    ),
    "table-full": Kind(
        _WARNING,
        "New devices may fail to join.",
        f"Without room for children, pair them through a router. {_REMOVE}",
    ),
    "nv-damage": Kind(_WARNING, "A backup still has all that the radio has.", _RENEW),
    "backup-outdated": Kind(
        _WARNING, "Restoring it would lose or undo that.", "Make a new `backup`."
    ),
    "link-keys-lost": Kind(
        _WARNING,
        "Such a device works until it has to rejoin or insists on its link key.",
        "If you still have the device, `restore` the backup or pair it again.",
    ),
    "database-mismatch": Kind(
        _WARNING,
        "It belongs to another network, or to a radio whose address was not carried over.",
        "Check that this is the right radio and the right file. If both are, `restore` a backup.",
    ),
    "radio-restarted": Kind(
        _WARNING,
        "It had stopped working, or has too little power.",
        "If this comes back, try another cable or USB port, and the latest community build.",
    ),
    "routes-full": Kind(
        _WARNING,
        "Devices to which it has no route yet cannot be reached.",
        "Unplugging the radio empties its tables. If they fill again, flash the latest community"
        " build, or `migrate` to a radio with larger tables.",
    ),
    "channel-noisy": Kind(
        _WARNING,
        "Messages are delayed or lost.",
        f"{_AWAY} If the noise stays, `scan energy` recommends a channel.",
    ),
    "routers-silent": Kind(
        _WARNING,
        "Devices that relied on such a router have to find another.",
        "Give them power, and keep lamps switched on at the wall. Remove those that are gone.",
    ),
    "weak-links": Kind(
        _WARNING,
        "Such a device loses messages, and may drop off the network.",
        "Put a router in between, or move the device. `topology` shows the paths.",
    ),
    "no-network": Kind(
        _NOTE,
        "That is normal for a new or reset radio.",
        "If it had one, `restore` a backup before any program forms a new network on it.",
    ),
    "nv-hidden": Kind(
        _NOTE,
        "That part was not checked, and backups lack it.",
        "Community builds show it, but changing the firmware can erase what is hidden now.",
    ),
    "table-too-long": Kind(
        _NOTE,
        "That part was not checked, and backups lack it.",
        "Make backups while the network runs. They then have its children.",
    ),
    "orphaned-entry": Kind(
        _NOTE,
        "Devices that left, and restores by other programs, leave such entries. Each takes a slot.",
        "Nothing, unless that device misbehaves: then pair it again.",
    ),
    "table-nearly-full": Kind(_NOTE, "Few more devices will fit.", _REMOVE),
    "backup-devices-differ": Kind(
        _NOTE,
        "The radio lists only some devices, and which ones changes as they move and leave.",
        "Nothing; a new `backup` brings the file up to date.",
    ),
    "devices-unknown": Kind(
        _NOTE,
        "That is normal for a device that joined through a router and has no link key. It is also"
        " what a lost network or an old backup leaves.",
        "Nothing, if they work. Otherwise `restore` a backup that has them, or pair them again.",
    ),
    "devices-missing": Kind(
        _NOTE,
        "They are gone, have no power, or sleep behind a router that does not list them.",
        "If one of them does not work, check its battery, and then pair it again.",
    ),
    "keys-masked": Kind(
        _NOTE,
        "A capture holds no keys, so they were neither judged nor compared.",
        "To have them checked, examine the radio itself.",
    ),
}
_ORDER = {code: place for place, code in enumerate(KINDS)}


class Fact(NamedTuple):
    """One thing that was found, as a sentence without its full stop."""

    code: str
    text: str
    devices: tuple[str, ...] = ()


def gather(facts: Iterable[Fact], mended: Collection[Fact] = ()) -> tuple[Finding, ...]:
    """One finding for the facts of each code, or two if only some of them can be mended."""
    groups: dict[tuple[str, bool], list[Fact]] = {}
    for fact in sorted(dict.fromkeys(facts), key=lambda fact: _ORDER[fact.code]):
        groups.setdefault((fact.code, fact in mended), []).append(fact)
    findings = []
    for (code, repairable), group in groups.items():
        kind, texts = KINDS[code], [fact.text for fact in group]
        more = f" (and {len(texts) - _FACTS_SHOWN} more)" if len(texts) > _FACTS_SHOWN else ""
        message = f"{'. '.join(texts[:_FACTS_SHOWN])}{more}. {kind.meaning}"
        advice = f"{kind.advice} `doctor --repair` mends this." if repairable else kind.advice
        devices = tuple(device for fact in group for device in fact.devices)
        findings.append(Finding(kind.severity, code, message, advice, repairable, devices))
    return tuple(findings)


def extend(report: Report, facts: Iterable[Fact], not_examined: dict[str, str]) -> Report:
    """A report with further findings in their places, and with what is still not examined."""
    findings = sorted((*report.findings, *gather(facts)), key=lambda one: _ORDER[one.code])
    return dataclasses.replace(report, findings=tuple(findings), not_examined=not_examined)
