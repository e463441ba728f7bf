import pytest

from zigpy_znp_alt.errors import UnsupportedError
from zigpy_znp_alt.mt import sapi, system
from zigpy_znp_alt.nv.items import Address, Item, Table

firmware = pytest.mark.znp_firmware


@firmware("all")
async def test_the_life_of_an_item(bench):
    create = system.OsalNvItemInit(item=0x03F0, length=3, value=b"abc")
    assert [await bench.status(create), await bench.status(create)] == [0x09, 0x00]
    assert (await bench.ask(system.OsalNvRead(item=0x03F0, offset=1))).value == b"bc"
    assert await bench.status(system.OsalNvRead(item=0x03F0, offset=3)) == 0x02
    assert await bench.status(system.OsalNvWrite(item=0x03F0, offset=2, value=b"xy")) == 0x02
    deletions = (system.OsalNvDelete(item=0x03F0, length=length) for length in (2, 3, 3))
    assert [await bench.status(deletion) for deletion in deletions] == [0x0C, 0x00, 0x09]
    assert await bench.status(system.OsalNvWrite(item=0x03F0, value=b"x")) == 0x02


@firmware("all")
async def test_only_simplelink_ignores_the_offset_of_a_write(bench):
    await bench.ask(system.OsalNvWriteExt(item=Item.APS_USE_EXT_PANID, offset=2, value=b"x"))
    at = 0 if bench.radio.firmware == "cc2652" else 2
    assert bench.radio.nv[Item.APS_USE_EXT_PANID].index(b"x") == at


async def test_simplelink_claims_to_create_what_it_does_not(bench):
    for item, value in (0x0400, b"ab"), (0x03F0, b"a"):
        assert await bench.status(system.OsalNvItemInit(item=item, length=2, value=value)) == 0x09
        assert item not in bench.radio.nv


@firmware("cc2538")
async def test_a_long_item_comes_in_pieces_and_the_phantom_has_no_length(running):
    assert len((await running.ask(system.OsalNvReadExt(item=Item.ADDRMGR))).value) == 246
    assert (await running.ask(system.OsalNvLength(item=0x0024))).length == 0
    assert (await running.ask(system.OsalNvRead(item=0x0024))).value == b"\xe8\x03"


@firmware("cc2531-1.2", "cc2531-3.0", stock=True)
async def test_blocked_keys_are_readable_through_the_simple_api(bench):
    for item in (Item.PRECFGKEY, Item.NWK_ACTIVE_KEY_INFO, Item.TCLK_SEED):
        assert await bench.status(system.OsalNvRead(item=item)) == 0x02
    assert await bench.status(system.OsalNvRead(item=Item.NWKKEY)) == 0
    assert len((await bench.ask(sapi.ReadConfiguration(item=Item.PRECFGKEY))).value) == 16
    assert await bench.status(sapi.ReadConfiguration(item=Item.NWKKEY)) == 0x02


@firmware(stock=True)
async def test_stock_simplelink_has_no_way_to_its_keys(bench):
    assert await bench.status(system.OsalNvRead(item=Item.PRECFGKEY)) == 0x02
    for command in system.NvLength(system=1, item=0, sub=1), sapi.ReadConfiguration(item=0x62):
        with pytest.raises(UnsupportedError):
            await bench.ask(command)


@pytest.mark.parametrize("place", [(1, 5, 9), (2, 77, 0)])
async def test_extended_items(bench, place):
    place = dict(zip(("system", "item", "sub"), place, strict=True))
    assert await bench.status(system.NvRead(**place, length=1)) == 10
    assert [await bench.status(system.NvCreate(**place, length=2)) for _ in range(2)] == [0, 13]
    assert (await bench.ask(system.NvRead(**place, length=2))).value == bytes(2)
    assert await bench.status(system.NvRead(**place, length=3)) == 5
    assert await bench.status(system.NvWrite(**place, offset=1, value=b"a")) == 4
    assert [await bench.status(system.NvDelete(**place)) for _ in range(2)] == [0, 10]
    assert await bench.status(system.NvWrite(**place, value=b"abc")) == 0
    assert (await bench.ask(system.NvLength(**place))).length == 3


@firmware("all")
async def test_the_address_changes_at_once_and_comes_back_when_erased(bench):
    factory = bench.radio.ieee
    await bench.write(Item.EXTADDR, bytes(range(8)))
    assert bytes((await bench.ask(system.GetExtAddr())).ieee) == bytes(range(8))
    await bench.write(Item.STARTUP_OPTION, b"\x02")
    await bench.znp.reset()
    assert (bench.radio.ieee == factory) == (bench.radio.firmware == "cc2652")
    await bench.write(Item.EXTADDR, b"\xff" * 8)
    await bench.znp.reset()
    assert bench.radio.ieee == factory


async def test_clearing_the_configuration(running):
    nv = running.radio.nv
    await running.join()
    counters = nv.slot(Table.NWK_SEC_MATERIAL_TABLE, 0)
    seed, material = nv[Item.TCLK_SEED], nv[counters]
    await running.write(Item.STARTUP_OPTION, b"\x03")
    await running.znp.reset()
    assert nv[Item.STARTUP_OPTION] == b"\x02"
    assert (nv[Item.PANID], nv[Item.BDBNODEISONANETWORK]) == (b"\xff\xff", b"\0")
    assert not any(nv[Item.NWK_ACTIVE_KEY_INFO] + nv[Address(Table.TCLK_TABLE, 0)][:16])
    assert nv[Item.TCLK_SEED] != seed
    assert nv[counters] == material

    await running.write(Item.STARTUP_OPTION, b"\x80")
    await running.znp.reset()
    assert (nv[Item.STARTUP_OPTION], nv[counters]) == (b"\x80", bytes(12))


@firmware("cc2531-3.0", "cc2652")
async def test_empty_key_slots_count_boots_on_3_0_only(bench):
    await bench.znp.reset()
    counter = bench.radio.nv[bench.radio.nv.slot(Table.TCLK_TABLE, 5)][0]
    assert counter == (22 if bench.radio.firmware == "cc2531-3.0" else 0)
