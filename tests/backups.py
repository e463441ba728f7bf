"""A backup in which no field has its default."""

from datetime import UTC, datetime

import zigpy.types as t
from zigpy.backups import NetworkBackup
from zigpy.state import Key, NetworkInfo, NodeInfo
from zigpy.zdo.types import LogicalType

from zigpy_znp_alt.nv.records import WELL_KNOWN_LINK_KEY, derive_link_key

NETWORK_KEY = bytes.fromhex("c0ffee0102030405060708090a0b0c0d")
SEED = bytes.fromhex("5eed5eed000102030405060708090a0b")
COORDINATOR = t.EUI64.convert("00:12:4b:00:01:02:03:04")
DEVICES = [t.EUI64.convert(f"00:15:8d:00:00:00:00:0{n}") for n in (1, 2, 3)]


def sample_backup(counter=70_000):
    link_keys = [t.KeyData(derive_link_key(SEED, ieee, 3)) for ieee in DEVICES]
    return NetworkBackup(
        backup_time=datetime(2025, 3, 4, 5, 6, 7, tzinfo=UTC),
        node_info=NodeInfo(t.NWK(0), COORDINATOR, LogicalType.Coordinator, "CC2652", "TI", "1"),
        network_info=NetworkInfo(
            extended_pan_id=t.ExtendedPanId.convert("0a:0b:0c:0d:0e:0f:10:11"),
            pan_id=t.PanId(0x0ABC),
            nwk_update_id=3,
            nwk_manager_id=t.NWK(0x1234),
            channel=20,
            channel_mask=t.Channels.from_channel_list([15, 20]),
            security_level=5,
            network_key=Key(t.KeyData(NETWORK_KEY), counter, 9, 2, COORDINATOR),
            tc_link_key=Key(t.KeyData(WELL_KNOWN_LINK_KEY), 4, 5, 6, COORDINATOR),
            key_table=[Key(link_keys[n], 40, 7, n, DEVICES[n]) for n in (0, 2)],
            children=DEVICES[:1],
            route_table={t.NWK(0x0102): t.NWK(0x0304)},
            tx_power=8,
            nwk_addresses={DEVICES[0]: t.NWK(0x00AB), DEVICES[1]: t.NWK(0x0102)},
            stack_specific={"zstack": {"tclk_seed": SEED.hex()}, "other": {"a": [1, None]}},
            metadata={"zstack": {"CodeRevision": 20240710}, "place": "Küche"},
            source="sample@1.0",
        ),
    )
