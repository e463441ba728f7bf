import asyncio
import contextlib
import itertools
import random
import re
from pathlib import Path

import pytest
import zigpy.types as t

from tests import field
from tests.homes import cancelled_after, home, member
from tests.networks import ZIGBEE_3, back_up, device, network, new_network, noise, stick, writes
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import FileFormatError, NvError, ZnpError
from zigpy_znp_alt.mt import af, system, zdo
from zigpy_znp_alt.network import start_network
from zigpy_znp_alt.network.operations import save_radio
from zigpy_znp_alt.nv.dump import read_dump, write_dump
from zigpy_znp_alt.nv.image import read_image
from zigpy_znp_alt.nv.items import Address, Item, Table
from zigpy_znp_alt.nv.records import (
    AddressEntry,
    AddressUse,
    Nib,
    NwkKey,
    SecurityMaterial,
    TclkEntry,
)
from zigpy_znp_alt.sim import FIRMWARES, Light, Radio
from zigpy_znp_alt.toolbox.doctor import examine_dump, examine_radio, repair_radio
from zigpy_znp_alt.toolbox.doctor.findings import KINDS

# The entry of the real CC2652R, which zigpy-znp added with its two addresses swapped.
GARBLED = AddressEntry(
    use=AddressUse.CHILD, nwk=0x0012, ieee=t.EUI64.convert("4b:00:1c:4b:21:59:a2:31")
)


def codes(report):
    return {finding.code for finding in report.findings}


def put_address(radio, index, entry):
    row = entry if isinstance(entry, bytes) else entry.store(aligned=radio.profile.aligned)
    if radio.profile.simplelink:
        radio.nv[Address(Table.ADDRMGR, index)] = row
    else:
        table, at = radio.nv[Item.ADDRMGR], index * len(row)
        radio.nv[Item.ADDRMGR] = table[:at] + row + table[at + len(row) :]


def change(radio, kind, item, **fields):
    radio.nv.store(item, radio.nv.load(kind, item).replace(**fields))


def set_counter(radio, counter):
    for slot in radio.nv.slots(Table.NWK_SEC_MATERIAL_TABLE, radio.profile.counter_slots):
        change(radio, SecurityMaterial, slot, frame_counter=counter)


def fill(radio, count):
    for index in range(4, count):
        entry = AddressEntry(use=AddressUse.SECURITY, nwk=index, ieee=device(index))
        put_address(radio, index, entry)


def change_link_key(radio, **fields):
    change(radio, TclkEntry, radio.nv.slot(Table.TCLK_TABLE, 0), **fields)


def setting(item, value):
    return lambda radio: radio.nv.update({item: value})


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_a_healthy_radio_gives_no_alarm_and_is_left_alone(firmware, tmp_path):
    async with stick(firmware, network()) as (radio, znp):
        await start_network(znp)
        member(Light, radio)
        backup, boots = await back_up(znp), radio.boots
        nv = dict(radio.nv)
        radio.clear_records()
        report = await examine_radio(znp, backup=backup)
        await repair_radio(znp)
        assert report.findings == ()
        assert not any(kind.WRITES_NV for kind in radio.counts)
        assert (dict(radio.nv), radio.boots, bool(radio.network)) == (nv, boots, True)
        assert report.tables[0] == ("addresses", 5, 24)

        write_dump(tmp_path / "nv.json", (await read_image(znp)).image)
        dumped = examine_dump(tmp_path / "nv.json", backup=backup)
        skipped = report.not_examined | {"firmware": dumped.not_examined["firmware"]}
        assert vars(dumped) == vars(report) | {"firmware": None, "not_examined": skipped}


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_what_a_stock_build_hides_is_no_alarm(firmware, tmp_path):
    async with stick(firmware, new_network(), stock=True) as (_, znp):
        backup = await back_up(znp)
        write_dump(tmp_path / "nv.json", (await read_image(znp)).image)
        for report in await examine_radio(znp, backup=backup), examine_dump(tmp_path / "nv.json"):
            assert codes(report) == ({"nv-hidden"} if firmware in ZIGBEE_3 else set())


@pytest.mark.parametrize("firmware", FIRMWARES)
def test_the_real_dumps(firmware):
    expected = {"cc2531-1.2": {"well-known-key"}, "cc2652": {"garbled-address"}}
    report = examine_dump(field.dump_path(firmware))
    assert codes(report) == expected.get(firmware, set())
    assert report.serious == (firmware == "cc2531-1.2")
    assert codes(examine_dump(field.dump_path(firmware, "reset"))) == {"no-network"}


async def test_the_real_garbled_entry_is_all_that_a_repair_changes():
    with Radio("cc2652", nv=field.dump_path("cc2652"), build=20220219) as radio:
        async with Znp.open(radio.url) as znp:
            before = await back_up(znp)
            await repair_radio(znp)
            assert writes(radio) == 1
            (finding,) = (await examine_radio(znp, backup=before)).findings
            assert f"Only the backup lists {GARBLED.ieee}. The radio" in finding.message


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("cc2652?build=20230507", {"firmware-bad-build", "no-network"}),
        ("cc2531-1.2?build=20190608", {"firmware-bad-build", "no-network"}),
        ("cc2531-3.0", {"no-network"}),
        ("cc2480", {"firmware-unsupported"}),
    ],
)
async def test_the_firmware_is_judged(url, expected):
    async with Znp.open(f"sim://{url}") as znp:
        await repair_radio(znp)
        assert codes(await examine_radio(znp)) == expected


def lose_counter(radio):
    set_counter(radio, 0)
    change(radio, NwkKey, Item.NWKKEY, frame_counter=70_000)
    radio.nv[Item.BDBNODEISONANETWORK] = b"\0"


def boot_with_the_option_that_erases_counters(radio):
    radio.nv[Item.STARTUP_OPTION] = b"\x80"
    change(radio, NwkKey, Item.NWKKEY, frame_counter=0)
    radio.reboot(announce=False)


def leave_only_a_stale_key(radio):
    radio.nv[Item.NWK_ACTIVE_KEY_INFO] = bytes(17)
    change(radio, NwkKey, Item.NWKKEY, key=noise("an older key"))


def mark_free_slots_wrongly(radio):
    for index in range(4, 24):
        put_address(radio, index, b"\xff" * 11)


def leave_home_1_2_items(radio):
    radio.nv[Item.TCLK_SEED] += bytes(16)
    radio.nv[Item.ADDRMGR] = radio.nv[Item.ADDRMGR][: 23 * 11]


def fail_reads_from_mid_table(radio):
    radio.faults.fail_nv_reads(where=lambda address: 0x0113 <= address.sub < 0x0300)


def swallow_long_reads(radio):
    radio.faults.ignore(system.OsalNvReadExt, where=lambda request: request.item == Item.ADDRMGR)


def fill_link_keys(radio):
    for slot in radio.nv.slots(Table.TCLK_TABLE, 6)[2:]:
        change(radio, TclkEntry, slot, ieee=device(slot.sub))


# What is done to a radio, the findings that stay, and those that a repair mends.
FAULTS = [
    (setting(Item.STARTUP_OPTION, b"\x03"), "", "start-would-erase"),
    (setting(Item.LOGICAL_TYPE, b"\x01"), "", "start-would-erase"),
    (setting(Item.NWK_ACTIVE_KEY_INFO, bytes(17)), "", "network-key-blank"),
    (lambda radio: radio.nv.pop(Item.HAS_CONFIGURED_ZSTACK3), "", "marker-missing"),
    (lose_counter, "", "start-would-erase counter-behind"),
    (lambda radio: put_address(radio, 9, GARBLED), "", "garbled-address"),
    (mark_free_slots_wrongly, "", "unusable-addresses addresses-full"),
    (setting(Item.NIB, b"\xaa" * 110), "network-damaged", ""),
    (setting(Item.PANID, b"\x00\x1a"), "items-disagree", ""),
    (setting(Item.PRECFGKEY, b"?" * 16), "items-disagree", ""),
    (setting(Item.NWK_ACTIVE_KEY_INFO, bytes(range(17))), "well-known-key items-disagree", ""),
    (lambda r: change(r, Nib, Item.NIB, pan_id=0xFFFF), "pan-id-reserved items-disagree", ""),
    (lambda radio: change(radio, Nib, Item.NIB, nwk=0x1234), "not-coordinator", ""),
    (lambda radio: set_counter(radio, 0xFFFF_0000), "counter-near-end", ""),
    (lambda radio: change_link_key(radio, tx_counter=0xFFFF_FF00), "counter-near-end", ""),
    (lambda radio: change_link_key(radio, ieee=device(77)), "orphaned-entry", ""),
    (lambda radio: change_link_key(radio, attribute=0), "link-key-damaged", ""),
    (setting(Item.APS_LINK_KEY_TABLE, bytes(17)), "orphaned-entry", ""),
    (lambda r: put_address(r, 9, r.nv[Item.ADDRMGR][11:22]), "duplicate-address", ""),
    (lambda radio: fill(radio, 22), "table-nearly-full", ""),
    (lambda radio: fill(radio, 24), "addresses-full", ""),
    (fill_link_keys, "table-full", ""),
    (leave_home_1_2_items, "firmware-leftovers", ""),
    (boot_with_the_option_that_erases_counters, "nv-unreadable start-would-erase", ""),
    (leave_only_a_stale_key, "nv-unreadable", ""),
    (fail_reads_from_mid_table, "nv-unreadable", ""),
    (lambda r: r.faults.fail_nv_reads(2, where=lambda item: item.sub == 0x82), "nv-damage", ""),
    (swallow_long_reads, "nv-unreadable orphaned-entry", ""),
]


@pytest.mark.parametrize(("harm", "stay", "mended"), FAULTS)
async def test_a_fault_is_found_and_mended_if_that_is_safe(harm, stay, mended):
    async with stick("cc2531-3.0", network()) as (radio, znp):
        harm(radio)
        boots, report = radio.boots, await examine_radio(znp)
        found = {finding.code: finding.repairable for finding in report.findings}
        assert found == dict.fromkeys(stay.split(), False) | dict.fromkeys(mended.split(), True)
        assert (writes(radio), radio.boots) == (0, boots)
        await repair_radio(znp)
        assert codes(await examine_radio(znp)) == set(stay.split())
        assert bool(writes(radio)) == bool(mended)


@pytest.mark.parametrize("item", [Item.TCLK_SEED, Item.ADDRMGR, 0x0113])
async def test_the_dump_of_a_failing_radio_tells_the_same(item, tmp_path):
    async with stick("cc2531-3.0", network()) as (radio, znp):
        radio.faults.fail_nv_reads(where=lambda address: address.sub == item)
        saved = await save_radio(znp, tmp_path, dump=True)
        report = await examine_radio(znp)
    assert "nv-unreadable" in codes(report)
    assert examine_dump(saved.path).findings == report.findings


async def test_home_1_2_with_the_items_of_its_successor():
    async with stick("cc2531-1.2", network()) as (radio, znp):
        radio.nv[Item.BDBNODEISONANETWORK] = b"\x01"
        assert codes(await examine_radio(znp)) == {"firmware-leftovers"}


@pytest.mark.parametrize(
    ("harm", "code"),
    [
        (lambda radio: change(radio, Nib, Item.NIB, channel=20), "network-unsaved"),
        (fail_reads_from_mid_table, "nv-unreadable"),
    ],
)
async def test_a_network_that_might_not_come_back_is_not_stopped(harm, code):
    async with home("cc2531-3.0") as (radio, znp):
        await asyncio.sleep(5)
        harm(radio)
        put_address(radio, 9, GARBLED)
        radio.nv[Item.STARTUP_OPTION] = b"\x02"
        boots = radio.boots
        await repair_radio(znp)
        assert codes(await examine_radio(znp)) == {code, "garbled-address"}
        assert radio.boots == boots


async def test_a_real_child_with_an_odd_address_is_kept():
    async with home("cc2531-3.0") as (radio, znp):
        Light(radio.mesh, ieee=GARBLED.ieee).settle(radio.network, None, parent=radio.node)
        radio.clear_records()
        await repair_radio(znp)
        assert GARBLED.ieee in (await back_up(znp)).network_info.children
        assert not writes(radio)


@pytest.mark.parametrize(
    ("backup", "expected"),
    [
        (network(2), {"backup-mismatch"}),
        (network(counter=51_250), set()),
        (network(counter=900_000), {"counter-behind"}),
        (network(derived=1, stored=0, plain=3), {"backup-outdated"}),
        (network(stored=2, plain=0), {"link-keys-lost"}),
        (network(plain=2), {"backup-devices-differ"}),
    ],
)
async def test_the_radio_is_compared_with_a_backup(backup, expected):
    async with stick("cc2531-3.0", network()) as (_, znp):
        assert codes(await examine_radio(znp, backup=backup)) == expected


@contextlib.asynccontextmanager
async def ailing_home(firmware):
    """A running network with a light, and with faults that take several writes to mend."""
    async with home(firmware, "held") as (radio, znp):
        put_address(radio, 9, GARBLED)  # On a CC253x, this row spans two requests.
        put_address(radio, 20, GARBLED.replace(ieee=t.EUI64(b"\x4b" * 8)))
        await start_network(znp)
        light = member(Light, radio)
        assert await answers(znp, light)
        await asyncio.sleep(5)
        radio.nv.pop(Item.HAS_CONFIGURED_ZSTACK3 if znp.firmware.is_zigbee_3 else 0x0F00)
        radio.clear_records()
        yield radio, znp, light


async def answers(znp, light):
    await znp.request(af.Register(endpoint=1, profile=0x0104, device=5), check=False)
    read = af.DataRequest(
        dst=light.nwk, dst_endpoint=1, src_endpoint=1, cluster=6, transaction=1, data=b"\0\1\0\0\0"
    )
    with znp.expect(af.IncomingMsg) as answer:
        await znp.request(read)
        return (await answer).cluster == 6


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_the_mesh_answers_after_a_repair(firmware):
    async with ailing_home(firmware) as (radio, znp, light):
        radio.nv[Item.STARTUP_OPTION] = b"\x83"
        await repair_radio(znp)
        assert await answers(znp, light)
        assert codes(await examine_radio(znp)) == set()


@pytest.mark.parametrize("firmware", ["cc2531-1.2", "cc2652"])
@pytest.mark.sampled
async def test_a_repair_survives_a_power_cut_at_any_request(firmware):
    async with ailing_home(firmware) as (radio, znp, _):
        await repair_radio(znp)
        # A cut at a read leaves what a cut after the last other request leaves.
        reads = system.OsalNvReadExt, system.OsalNvLength, system.NvRead, system.NvLength
        reads += (zdo.ExtNwkInfo,)
        points = [at for at, one in enumerate(radio.requests, 1) if not isinstance(one, reads)]
    assert len(points) > 5
    for at in points:
        async with ailing_home(firmware) as (radio, znp, light):
            cut = radio.faults.cut_power(at, done=True)
            with contextlib.suppress(ZnpError):
                await repair_radio(znp)
            assert cut.hits
            async with Znp.open(radio.url) as again:
                await start_network(again)
                assert await answers(again, light)
                await repair_radio(again)
                assert codes(await examine_radio(again)) == set()


async def test_no_cut_hides_a_counter_that_is_behind():
    for at in itertools.count(1):
        async with stick("cc2531-3.0", network()) as (radio, znp):
            lose_counter(radio)
            cut = radio.faults.cut_power(at, system.OsalNvWriteExt, done=True)
            with contextlib.suppress(ZnpError):
                await repair_radio(znp)
            await znp.close()
            async with Znp.open(radio.url) as again:
                assert (await examine_radio(again)).frame_counter == 70_000
        if not cut.hits:
            break
    assert at == 3


async def test_a_failed_or_cancelled_repair_leaves_the_network_running():
    async with ailing_home("cc2531-3.0") as (radio, znp, light):
        failing = radio.faults.fail_nv_writes(where=lambda address: address.sub == Item.ADDRMGR)
        with failing, pytest.raises(NvError, match="could not write NV item ADDRMGR"):
            await repair_radio(znp)
        assert await answers(znp, light)
        await cancelled_after(1.42, repair_radio(znp))
        assert await answers(znp, light)
        assert codes(await examine_radio(znp)) == set()


@pytest.mark.parametrize("firmware", ["cc2531-1.2", "cc2531-3.0", "cc2652"])
async def test_no_damage_to_a_dump_crashes_it_or_shows_a_key(firmware, tmp_path):
    backup, rng, path = network(), random.Random(firmware), tmp_path / "nv.json"
    async with stick(firmware, backup) as (radio, _):
        whole = dict(radio.nv)
    key = bytes(backup.network_info.network_key.key)
    for _ in range(12):
        image = dict(whole)
        for address in rng.sample(sorted(whole.keys() - {Item.NWKKEY.address}), 12):
            size = rng.choice([0, 1, len(image[address]), len(image.pop(address)) + 3])
            image |= {address: rng.randbytes(size)} if rng.random() < 0.8 else {}
        write_dump(path, image)
        shown = repr(examine_dump(path, backup=backup)).replace(":", "")
        assert key.hex() not in shown
    write_dump(path, {a: v for a, v in read_dump(path).items() if a != Item.NWKKEY.address})
    with pytest.raises(FileFormatError, match="incomplete"):
        examine_dump(path)


def test_the_manual_lists_every_code():
    page = (Path(__file__).parents[2] / "docs/doctor.md").read_text()
    sections = re.findall(r"^### (Serious|Warning|Note)(.*?)(?=^#)", page, re.S | re.M)
    listed = [
        (code, severity.lower())
        for severity, table in sections
        for code in re.findall(r"^\| `([a-z-]+)` \|", table, re.M)
    ]
    assert listed == [(code, kind.severity) for code, kind in KINDS.items()]
