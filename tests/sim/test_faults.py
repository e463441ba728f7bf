import asyncio

import pytest

from tests.sim.bench import Bench, Raw
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import (
    FieldError,
    LinkLostError,
    RadioResetError,
    RadioTimeoutError,
    StatusError,
)
from zigpy_znp_alt.mt import Frame, af, app_cnf, system, util, zdo
from zigpy_znp_alt.nv.items import Item, Table
from zigpy_znp_alt.sim import Radio

PING, VERSION = system.Ping().to_frame(), system.Version().to_frame()
WRITE = system.OsalNvWrite(item=Item.PANID, value=b"ab")


async def test_a_dropped_reply_was_carried_out_and_an_ignored_request_was_not(znp_radio):
    raw = await Raw.open(znp_radio.url)
    for fault, stored in (znp_radio.faults.ignore, b"\xff\xff"), (znp_radio.faults.drop, b"ab"):
        with fault(system.OsalNvWrite):
            assert await raw.exchange(WRITE.to_frame()) == []
            assert len(await raw.exchange(PING)) == 1
        assert znp_radio.nv[Item.PANID] == stored


async def test_a_duplicated_reply_comes_twice_for_one_request(znp_radio):
    raw = await Raw.open(znp_radio.url)
    (reply,) = await raw.exchange(PING)
    with znp_radio.faults.duplicate(system.Ping):
        assert await raw.exchange(PING) == [reply, reply]
    assert await raw.exchange(PING) == [reply]
    assert znp_radio.counts[system.Ping] == 3


async def test_after_and_times(znp_radio):
    raw = await Raw.open(znp_radio.url)
    fault = znp_radio.faults.duplicate(after=1, times=2)
    assert [len(await raw.exchange(PING)) for _ in range(4)] == [1, 2, 2, 1]
    assert fault.hits == 2
    with pytest.raises(FieldError, match="rate must be from 0 to 1"):
        znp_radio.faults.drop(rate=5)


async def test_chance_follows_the_seed():
    async def outcomes(seed):
        with Radio(seed=seed) as radio:
            raw = await Raw.open(radio.url)
            radio.faults.drop(rate=0.5)
            return [len(await raw.exchange(PING)) for _ in range(20)]

    assert await outcomes(1) == await outcomes(1) != await outcomes(2)


@pytest.mark.parametrize(("in_order", "early", "late"), [(True, [], [1, 2]), (False, [2], [1])])
async def test_a_late_frame_holds_up_the_rest(znp_radio, in_order, early, late):
    raw = await Raw.open(znp_radio.url)
    znp_radio.faults.delay(system.Ping, seconds=5, in_order=in_order)
    assert [f.cmd1 for f in await raw.exchange(PING.to_uart() + VERSION.to_uart(), 4)] == early
    assert [f.cmd1 for f in await raw.exchange(b"", 2)] == late


async def test_split_noisy_and_corrupt_frames(znp_radio):
    raw, faults = await Raw.open(znp_radio.url), znp_radio.faults
    whole = await raw.exchange(PING)
    with faults.split(gap=2):
        assert await raw.exchange(PING) == []
        assert await raw.exchange(b"", 4) == whole
    with faults.noise(data=b"junk"):
        assert await raw.exchange(PING) == whole
        assert raw.link.counters["discarded_bytes"] == 4
    with faults.corrupt():
        assert await raw.exchange(PING) == []


async def test_a_bridge_that_wants_whole_frames(znp_radio):
    raw = await Raw.open(znp_radio.url)
    znp_radio.faults.drop_partial_writes()
    for piece in PING.to_uart()[:2], PING.to_uart()[2:]:
        assert await raw.exchange(piece) == []
    assert len(await raw.exchange(PING)) == 1


async def test_overrides_stack_and_can_use_the_firmware(znp_radio, znp):
    echo = util.Loopback(data=b"ab")
    znp_radio.override(util.Loopback, lambda request: znp_radio.execute(request) * 2)
    with znp_radio.override(util.Loopback, system.LoopbackReply(data=b"x")):
        assert (await znp.request(echo)).data == b"x"
    assert (await znp.request(echo)).data == b"abab"
    znp_radio.faults.clear()
    assert (await znp.request(echo)).data == b"ab"


async def test_chosen_statuses(znp_radio, znp):
    znp_radio.faults.status(system.OsalNvRead, 0x02, where=lambda read: read.item == Item.PANID)
    await znp.request(system.OsalNvRead(item=Item.CHANLIST))
    with pytest.raises(StatusError):
        await znp.request(system.OsalNvRead(item=Item.PANID))
    znp_radio.faults.confirm(0xF0, seconds=3)
    assert await Bench(znp_radio, znp).send(0x1234) == 0xF0


@pytest.mark.parametrize("done", [False, True])
@pytest.mark.parametrize("power", [False, True])
async def test_a_cut_at_the_nth_request(znp_radio, znp, power, done):
    faults = znp_radio.faults
    (faults.cut_power if power else faults.cut_link)(at=2, done=done)
    await znp.request(system.Ping())
    with pytest.raises(LinkLostError):
        await znp.request(WRITE)
    assert (znp_radio.nv[Item.PANID] == b"ab", znp_radio.boots) == (done, 1 + power)
    await (await Znp.connect(znp_radio.url)).close()


@pytest.mark.parametrize("power", [False, True])
async def test_an_outage_refuses_connections(znp_radio, power):
    znp_radio.faults.cut_power(off_for=60) if power else znp_radio.faults.cut_link(refuse_for=60)
    await asyncio.sleep(59)
    with pytest.raises(LinkLostError, match="refused"):
        await Znp.connect(znp_radio.url)
    await asyncio.sleep(2)
    await (await Znp.connect(znp_radio.url)).close()


async def test_a_reboot_and_a_hang(znp_radio, znp):
    await Bench(znp_radio, znp).form()
    znp_radio.faults.reboot(at=1, kind=af.Delete)
    with pytest.raises(RadioResetError):
        await znp.request(af.Delete(endpoint=1))
    assert znp_radio.network is None
    znp_radio.hang(hears_reset=True)
    with pytest.raises(RadioTimeoutError):
        await znp.request(system.Ping())
    await znp.reset()
    await znp.request(system.Ping())


async def test_nv_that_fails_or_is_full(znp_radio, znp):
    bench, faults = Bench(znp_radio, znp), znp_radio.faults
    with faults.fail_nv_writes():
        assert await bench.status(WRITE) == 0x0A
    with faults.fail_nv_reads(where=lambda address: address >= (Table.TCLK_TABLE, 2)):
        reads = (system.NvRead(system=1, item=4, sub=sub, length=20) for sub in (1, 2))
        assert [await bench.status(read) for read in reads] == [0, 1]
    faults.fill_nv()
    assert await bench.status(WRITE) == 0
    assert await bench.status(system.OsalNvItemInit(item=0x60, length=1, value=b"U")) == 0x0A
    assert await bench.status(system.NvCreate(system=1, item=5, sub=0, length=1)) == 5


async def test_a_stalled_formation_and_injected_frames(znp_radio, znp):
    bench = Bench(znp_radio, znp)
    znp_radio.faults.stall_formation()
    await bench.form(wait=200)
    znp_radio.inject(bytes.fromhex("fe0345c000008204"))
    znp_radio.inject(Frame(0x45, 0xCB, b"\5"))
    await asyncio.sleep(1)
    kinds = [app_cnf.BdbCommissioningNotification, zdo.SimpleDescFailure, zdo.PermitJoinInd]
    assert [type(message) for message in bench.callbacks] == kinds
