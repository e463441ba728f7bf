"""Real ports: ptys and loopback sockets."""

import asyncio
import os
import socket

import pytest

from tests.processes import simulator
from zigpy_znp_alt import Znp
from zigpy_znp_alt.errors import FieldError, LinkError, LinkLostError
from zigpy_znp_alt.link import Port, open_link
from zigpy_znp_alt.mt import system

pytestmark = pytest.mark.looptime(False)


@pytest.fixture
def pty():
    ends = os.openpty()
    yield os.ttyname(ends[1])
    for end in ends:
        os.close(end)


@pytest.mark.parametrize("prefix", ["", "pyserial://"])
async def test_errors_name_their_cause(prefix, tmp_path, pty):
    (tmp_path / "file").touch()
    holder = await open_link(Port(prefix + pty))
    for path, cause in [
        (tmp_path / "absent", "no such port"),
        (tmp_path / "file", "not a serial port"),
        (tmp_path, "not a serial port"),
        (pty, "another program"),
    ]:
        with pytest.raises(LinkError, match=cause):
            await open_link(Port(f"{prefix}{path}"))
    await holder.close()


async def test_an_address_without_its_scheme_is_explained():
    with pytest.raises(LinkError, match=r"write socket://127\.0\.0\.1:6638"):
        await open_link(Port("127.0.0.1:6638"))


async def test_a_refused_connection_may_pass():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        with pytest.raises(LinkLostError, match="refused"):
            await open_link(Port(f"socket://127.0.0.1:{bound.getsockname()[1]}"))


@pytest.mark.looptime(True)
@pytest.mark.parametrize(("seconds", "words"), [(15.5, "name is not known"), (25, "within 20 s")])
async def test_a_name_has_time_for_several_name_servers(monkeypatch, seconds, words):
    async def resolve(*arguments, **keywords):
        await asyncio.sleep(seconds)
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", resolve)
    with pytest.raises(LinkLostError, match=words):
        await open_link(Port("socket://localhost:1"))


@pytest.mark.parametrize("url", ["nonsense://x", "socket://127.0.0.1", "socket://127.0.0.1:x", ""])
async def test_a_bad_url_is_a_link_error(url):
    with pytest.raises(LinkError, match="Cannot open"):
        await open_link(Port(url))


async def test_bad_settings_name_the_allowed_values():
    with pytest.raises(FieldError, match="'hardware', 'software' or None"):
        await Znp.connect("sim://cc2652", flow_control="rts")
    with pytest.raises(FieldError, match="baudrate"):
        await Znp.connect("sim://cc2652", baudrate=0)
    with pytest.raises(TypeError, match=r"'baud'.*baudrate"):
        await Znp.connect("sim://cc2652", baud=9600)


@pytest.mark.parametrize("options", [("--pty",), ()], ids=["pty", "tcp"])
def test_both_serial_libraries_reach_a_radio(options):
    async def talk(port):
        for url in (port, f"pyserial://{port}"):
            async with Znp.open(url) as znp:
                assert (await znp.request(system.Ping())).capabilities == 0x0659

    with simulator("cc2652", *options) as port:
        asyncio.run(talk(port))
