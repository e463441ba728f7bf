import asyncio

import pytest

from tests.networks import writes
from zigpy_znp_alt.errors import NvBlockedError, NvError, UnsupportedError
from zigpy_znp_alt.mt import Status, system
from zigpy_znp_alt.nv.access import Nv
from zigpy_znp_alt.nv.items import Address, Item, Table

SPARE = Item(0x03F0)


@pytest.mark.znp_firmware("all")
async def test_an_item_is_created_changed_resized_and_deleted(znp, znp_radio):
    nv = Nv(znp)
    assert (await nv.read(SPARE), await nv.length(SPARE)) == (None, 0)
    for value in (b"one", b"two", bytes(range(200)), b"short"):
        assert await nv.write(SPARE, value)
        assert znp_radio.nv[SPARE] == await nv.read(SPARE) == value
        znp_radio.clear_records()
        assert not await nv.write(SPARE, value)
        assert writes(znp_radio) == 0
    assert await nv.delete(SPARE)
    assert not await nv.delete(SPARE)
    assert SPARE not in znp_radio.nv


@pytest.mark.znp_firmware("cc2531-1.2", "cc2538")
async def test_a_long_item_goes_in_safe_parts_and_only_where_it_differs(znp, znp_radio):
    nv, value = Nv(znp), bytes(range(250)) * 4
    await nv.write(SPARE, value)
    sizes = [len(frame.payload) for way, frame in znp_radio.frames if way == "to_radio"]
    assert max(sizes) <= znp.firmware.max_request_size
    znp_radio.clear_records()
    await nv.write(SPARE, value := value[:700] + b"x" + value[701:])
    assert writes(znp_radio) == 1
    assert await nv.read(SPARE) == value


@pytest.mark.znp_firmware("cc2531-1.2")
async def test_a_packed_nib_changes_in_one_request(znp, znp_radio):
    await Nv(znp).write(Item.NIB, b"\x5a" * 110)
    assert writes(znp_radio) == 1


async def test_what_the_newest_firmware_would_mangle_is_refused(znp, znp_radio):
    with pytest.raises(NvError, match="takes 1 to 245 bytes"):
        await Nv(znp).write(SPARE, bytes(300))
    with pytest.raises(NvError, match="did not create"):
        await Nv(znp).write(Item.APP_ITEM_1, b"id too large")


@pytest.mark.znp_firmware("cc2531-1.2")
async def test_blocked_items_come_through_the_simple_api_or_are_an_error(znp, znp_radio):
    nv = Nv(znp)
    assert await nv.read(Item.PRECFGKEY) == znp_radio.nv[Item.PRECFGKEY]
    znp_radio.nv[0x0101] = bytes(32)
    with pytest.raises(NvBlockedError):
        await nv.read(Item.TCLK_SEED)
    with pytest.raises(UnsupportedError):
        await nv.read(Address(Table.ADDRMGR, 0))


async def test_a_lost_or_refused_request_is_repeated(znp, znp_radio):
    for fault in (
        lambda: znp_radio.faults.ignore(system.OsalNvReadExt, times=1),
        lambda: znp_radio.faults.status(system.OsalNvReadExt, Status.MEM_ERROR, times=1),
    ):
        fault()
        assert await Nv(znp).read(Item.EXTADDR) == bytes(znp_radio.ieee)


async def test_other_requests_go_first(znp, znp_radio):
    znp_radio.clear_records()
    reads = [Nv(znp).read(Item.EXTADDR) for _ in range(3)]
    await asyncio.gather(*reads, znp.request(system.Ping()))
    assert znp_radio.requests[1] == system.Ping()
