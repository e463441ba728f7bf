import asyncio
import json
import stat

import pytest

from tests.helpers import Events, join
from zigpy_znp_alt import Znp
from zigpy_znp_alt.errors import FileFormatError, LinkLostError, RadioTimeoutError
from zigpy_znp_alt.link.capture import read_capture
from zigpy_znp_alt.mt import Frame, system
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim import Light, Sensor

HEADER = '{"format": "zigpy-znp-alt/capture", "version": 1}\n'
PING = '{"time": 0.1, "direction": "to_radio", "hex": "fe00210120"}\n'


@pytest.mark.znp_firmware("all")
@pytest.mark.sampled
async def test_a_capture_holds_no_key(znp_start_app, znp_mesh, tmp_path):
    path = tmp_path / "link.jsonl"
    app = await znp_start_app(znp_config={"capture": path})
    await join(app, Light(znp_mesh))
    backup = await app.backups.create_backup()
    await app.reset_network_info()
    await app.backups.restore_backup(backup)
    await app.shutdown()

    info = backup.network_info
    secrets = [bytes(key.key).hex() for key in (info.network_key, *info.key_table)]
    secrets += info.stack_specific.get("zstack", {}).values()
    text = path.read_text()
    assert not [secret for secret in secrets if isinstance(secret, str) and secret in text]
    assert bytes(info.extended_pan_id).hex() in text
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


async def test_a_late_reply_is_masked_although_a_harmless_item_was_asked_for(znp_radio, tmp_path):
    key = znp_radio.nv[Item.PRECFGKEY]
    async with Znp.open(znp_radio.url, capture=tmp_path / "c") as znp:
        znp_radio.faults.delay(system.OsalNvRead, seconds=12, times=1)
        with pytest.raises(RadioTimeoutError):
            await znp.request(system.OsalNvRead(item=Item.PRECFGKEY, offset=0))
        await znp.request(system.OsalNvRead(item=Item.PANID, offset=0))
        await asyncio.sleep(1)
    assert key.hex() not in (tmp_path / "c").read_text()


async def test_a_capture_replays_into_the_application(znp_start_app, znp_mesh, tmp_path):
    await (await znp_start_app()).shutdown()
    light, sensor = Light(znp_mesh), Sensor(znp_mesh)

    async def scenario(**config):
        app = await znp_start_app(**config)
        events = Events(app)
        await app.permit(30)
        await asyncio.sleep(20)
        await app.devices[light.ieee].endpoints[1].on_off.on()
        link = app.znp.link
        await app.shutdown()
        assert not events.lost
        return link, [(p.src, p.cluster_id, p.data) for p in events.packets]

    _, recorded = await scenario(znp_config={"capture": tmp_path / "c"})
    znp_mesh.close()
    link, replayed = await scenario(device={"path": f"replay://{tmp_path / 'c'}"})

    assert any(src.address == sensor.nwk for src, _, _ in recorded)
    assert replayed == recorded
    assert link.remaining == 0


async def test_a_host_that_strays_from_the_capture_is_told_where(znp_radio, tmp_path):
    for item in (1, 2):
        async with Znp.open(znp_radio.url, capture=tmp_path / "c") as znp:
            await znp.request(system.OsalNvLength(item=item))
    async with Znp.open(f"replay://{tmp_path / 'c'}?connection=1") as znp:
        with pytest.raises(LinkLostError, match=r"=0x0001.*capture has.*=0x0002.*2 connections"):
            await znp.request(system.OsalNvLength(item=1))


async def test_another_kind_of_file_is_not_appended_to(znp_radio, tmp_path):
    (path := tmp_path / "backup.json").write_text("{}")
    with pytest.raises(FileFormatError, match="not a capture"):
        await Znp.connect(znp_radio.url, capture=path)
    assert path.read_text() == "{}"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_capture_loads_as_people_save_it(tmp_path, encoding):
    text = HEADER + "\n" + PING + '{"dropped": 2}\n' + PING[:30]
    (tmp_path / "c").write_text(text, encoding=encoding, newline="\r\n")
    assert read_capture(tmp_path / "c") == [(0, 0.1, "to_radio", Frame(0x21, 0x01))]


def test_a_capture_loads_as_it_is_copied_from_a_bug_report(tmp_path):
    (tmp_path / "c").write_text(f"```json\n{HEADER}{PING}```\n")
    assert read_capture(tmp_path / "c") == [(0, 0.1, "to_radio", Frame(0x21, 0x01))]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (PING, "no header"),
        (HEADER.replace("1", "2"), "version 1"),
        (HEADER + PING.replace("20", "21"), "line 2: the checksum"),
        (HEADER + json.dumps({"time": 1}), "line 2: a frame needs"),
        *(
            (HEADER + PING.replace("0.1", time), "line 2: the time must be")
            for time in ("NaN", "Infinity", "-1", '"n/a"', "null", "true")
        ),
    ],
)
def test_a_bad_capture_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "c").write_text(text)
    with pytest.raises(FileFormatError, match=cause):
        read_capture(tmp_path / "c")
