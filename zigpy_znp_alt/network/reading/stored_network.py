"""Reading the network that a radio or a dump holds, and turning it into a zigpy backup.

A formed NIB and a network key make a network, whatever other items say.

- A radio has no network if it has no NIB, an unformed one, or one that a factory reset left behind.
- The network is damaged if its NIB, its key or the radio's own address is garbled, unreadable or
  missing.
- It is also damaged if the NIB is blank while the key and the flag are still there (on Home 1.2,
  the mark and the extended PAN id). The firmware replaces a lost NIB with a blank one, and Home 1.2
  then zeroes its frame counter too.
- Garbled or orphaned entries, a blank seed, an unreadable list of children and leftovers of another
  firmware give a whole backup and a warning.
- A backup is incomplete if a slot of a table, the seed or the counter is unreadable or gone, or if
  a key is known only from a copy that nothing confirms. A record that lacks only its padding is
  whole, except a NIB.

A running stack saves its NIB and tables 0.7 s after a change, or 2.5 s on Z-Stack 3.x.0. A read
with devices waits until that time has passed since the last sign of a change. Any read waits if the
stack's channel or PAN ids differ from NV's.
"""

import asyncio
import dataclasses
import logging
from typing import Any, Self

import zigpy.types as t
from zigpy.backups import NetworkBackup
from zigpy.state import Key, NetworkInfo, NodeInfo
from zigpy.zdo.types import LogicalType

from zigpy_znp_alt import __version__
from zigpy_znp_alt.client import Firmware, Znp
from zigpy_znp_alt.errors import DamagedNetworkError, IncompleteBackupError, NvError
from zigpy_znp_alt.mt import zdo
from zigpy_znp_alt.network.reading import stack_specific
from zigpy_znp_alt.network.reading.damage import Damage, Severity
from zigpy_znp_alt.network.reading.identity import Holds, Identity, fetch_identity, parse_identity
from zigpy_znp_alt.network.reading.nv_contents import NvContents, NvReader
from zigpy_znp_alt.network.reading.stack_state import ask_live, is_running, is_saved, network_lock
from zigpy_znp_alt.network.reading.tables import Tables, fetch_tables, parse_tables
from zigpy_znp_alt.nv.access import Progress
from zigpy_znp_alt.nv.records import FIRST_RESERVED_ADDRESS, WELL_KNOWN_LINK_KEY, AddressUse

_LOGGER = logging.getLogger(__name__)

_WAITS_FOR_NV = 2
_DAMAGE_SHOWN = 5


@dataclasses.dataclass
class StoredNetwork:
    """The raw items of a radio or a dump, and the network and the devices that they describe."""

    contents: NvContents = dataclasses.field(repr=False)
    identity: Identity
    tables: Tables

    @classmethod
    def parse(cls, contents: NvContents) -> Self:
        """Interpret contents that include the tables. No garbled item makes this raise."""
        identity = parse_identity(contents)
        return cls(contents, identity, parse_tables(contents, identity.seed))

    @property
    def damage(self) -> list[Damage]:
        if self.identity.holds == Holds.NOTHING:
            return []
        return self.identity.damage + self.tables.damage

    @property
    def complete(self) -> bool:
        return not any(damage.makes_incomplete for damage in self.damage)

    def backup(self, firmware: Firmware | None = None) -> NetworkBackup:
        """Raises `NoNetworkError` or `NvError` unless there is a network."""
        identity, nib = self.identity, self.identity.require_network()
        ieee = identity.ieee or t.EUI64(b"\xff" * 8)
        network_key = Key(tx_counter=t.uint32_t(identity.frame_counter), partner_ieee=ieee)
        if identity.key:
            network_key.key = t.KeyData(identity.key.key)
            network_key.seq = t.uint8_t(identity.key.sequence)
        network = NetworkInfo(
            extended_pan_id=nib.extended_pan_id,
            pan_id=t.PanId(nib.pan_id),
            nwk_update_id=t.uint8_t(nib.update_id),
            nwk_manager_id=t.NWK(nib.manager),
            channel=t.uint8_t(nib.channel),
            channel_mask=t.Channels(nib.channel_mask & t.Channels.ALL_CHANNELS),
            security_level=t.uint8_t(nib.security_level),
            network_key=network_key,
            tc_link_key=Key(key=t.KeyData(WELL_KNOWN_LINK_KEY), partner_ieee=ieee),
            stack_specific=self._stack_specific(),
            metadata=self._metadata(firmware),
            source=f"zigpy-znp-alt@{__version__}",
        )
        self._add_devices(network)
        node = NodeInfo(t.NWK(nib.nwk), ieee, LogicalType(identity.logical_type))
        if firmware:
            # ZHA shows these, and existing installations have them in this form.
            family = "Z-Stack" if firmware.has_extended_tables else firmware.name
            node.manufacturer, node.model = "Texas Instruments", firmware.chip
            node.version = f"{family} {firmware.build or 0}"
        return NetworkBackup(network_info=network, node_info=node)

    def devices(self) -> NetworkInfo:
        """What the tables say of the devices, which needs no NIB. The other fields are blank."""
        network = NetworkInfo(stack_specific=self._stack_specific())
        self._add_devices(network)
        return network

    def _add_devices(self, network: NetworkInfo) -> None:
        for entry in self.tables.addresses.values():
            if entry.nwk < FIRST_RESERVED_ADDRESS:
                network.nwk_addresses.setdefault(entry.ieee, t.NWK(entry.nwk))
            is_child = AddressUse.CHILD in entry.use
            if is_child and entry.ieee not in network.children:
                network.children.append(entry.ieee)
        network.key_table += [
            Key(
                key=t.KeyData(key.key),
                tx_counter=t.uint32_t(key.tx_counter),
                rx_counter=t.uint32_t(key.rx_counter),
                partner_ieee=key.ieee,
            )
            for key in self.tables.keys
            if key.key != WELL_KNOWN_LINK_KEY
        ]

    def _stack_specific(self) -> dict[str, Any]:
        seed = self.identity.seed
        sections = {
            "zstack": seed and {"tclk_seed": seed.hex()},
            stack_specific.SECTION: stack_specific.to_json(self.tables),
        }
        return {name: section for name, section in sections.items() if section}

    def _metadata(self, firmware: Firmware | None) -> dict[str, Any]:
        metadata: dict[str, Any] = {}
        if firmware:
            version = firmware.version
            metadata["zstack"] = {
                "TransportRev": version.transport,
                "ProductId": version.product,
                "MajorRel": version.major,
                "MinorRel": version.minor,
                "MaintRel": version.maintenance,
                "CodeRevision": version.revision,
                "BootloaderBuildType": version.bootloader_build,
                "BootloaderRevision": version.bootloader_revision,
            }
        if self.damage:
            spared = [one.message for one in self.damage if one.severity == Severity.OMITTED]
            metadata[stack_specific.SECTION] = {
                "version": stack_specific.VERSION,
                "complete": self.complete,
                "damage": [one.message for one in self.damage if one.message not in spared],
                **({"omitted": spared} if spared else {}),
            }
        return metadata


async def read_network(
    znp: Znp, *, load_devices: bool = False, progress: Progress | None = None
) -> NetworkBackup:
    """The radio's network as it is now.

    Raises `NoNetworkError` if there is none, and `NvError` if it is too damaged to tell. With
    `load_devices`, a part that should be readable and is not raises `IncompleteBackupError`.
    """
    stored = await read_stored(znp, load_devices=load_devices, progress=progress)
    return checked_backup(stored, znp.firmware, has_devices=load_devices, warn_hidden=load_devices)


def checked_backup(
    stored: StoredNetwork, firmware: Firmware, *, has_devices: bool, warn_hidden: bool
) -> NetworkBackup:
    """Raise for damage that spoils the backup, and warn of any other."""
    is_silent = any(why.silent for why in stored.contents.unread.values())
    if is_silent and stored.identity.holds == Holds.DAMAGED_NETWORK:
        raise NvError(
            f"The radio's network seems damaged. {stored.identity.damage[-1].message}. No reply"
            " came, so the link may be at fault: try another cable, adapter or firmware"
        )
    backup = stored.backup(firmware)
    lost = [damage for damage in stored.damage if damage.severity == Severity.LOST]
    if lost and has_devices:
        raise IncompleteBackupError(
            f"The network could not be read whole. {_summary(lost)}. Keep your last backup;"
            " if this goes on, erase and flash the firmware and restore that backup",
            backup,
        )
    quiet = (Severity.OMITTED,) if warn_hidden else (Severity.OMITTED, Severity.HIDDEN)
    if shown := [one for one in stored.damage if one.severity not in quiet]:
        _LOGGER.warning("The network was read in spite of faults. %s", _summary(shown))
    return backup


def _summary(faults: list[Damage]) -> str:
    more = f" (and {len(faults) - _DAMAGE_SHOWN} more)" if len(faults) > _DAMAGE_SHOWN else ""
    return ". ".join(damage.message for damage in faults[:_DAMAGE_SHOWN]) + more


async def read_stored(
    znp: Znp, *, load_devices: bool = True, progress: Progress | None = None
) -> StoredNetwork:
    """What NV holds, with its damage, once it has caught up with a running stack."""
    lock = network_lock(znp)
    joined = asyncio.Event()
    with znp.subscribe(zdo.TcDevInd, lambda _: joined.set()):
        if load_devices and is_running(await ask_live(znp)):
            await znp.wait_until_saved()  # A device may just have joined.
        for waits_left in reversed(range(_WAITS_FOR_NV + 1)):
            async with lock:
                live = await ask_live(znp)
                reader = NvReader(znp, progress)
                identity = await fetch_identity(reader)
                lags = is_running(live) and not is_saved(live, identity.nib)
                has_tables = load_devices and identity.holds != Holds.NOTHING
                if has_tables and not (lags and waits_left):
                    await fetch_tables(reader, whole=False)
            # A joiner's link key is saved at once, and its address only later.
            if not waits_left or not (lags or (load_devices and joined.is_set())):
                break
            joined.clear()
            await asyncio.sleep(znp.firmware.nv_save_delay)

    if is_running(live) and identity.holds == Holds.NOTHING:
        raise DamagedNetworkError(
            "The radio runs a network that it has not saved, and will lose it at its next reset:"
            " restore a backup"
        )
    if lags and identity.nib and identity.holds == Holds.NETWORK:
        identity.nib = identity.nib.replace(
            channel=live.channel, pan_id=live.pan_id, extended_pan_id=live.extended_pan_id
        )
        message = "The radio has not saved the channel and the PAN ids that it uses"
        identity.damage.append(Damage(Severity.HARMLESS, message))
    tables = parse_tables(reader.contents, identity.seed) if has_tables else Tables()
    return StoredNetwork(reader.finish(), identity, tables)
