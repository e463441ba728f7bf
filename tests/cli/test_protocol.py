import gzip
import json
import lzma
import re

import pytest
from click.testing import CliRunner

from tests.cli import in_process
from tests.network.files.test_containers import tarred, zipped
from tests.processes import cli
from zigpy_znp_alt.cli.main import main
from zigpy_znp_alt.mt import Frame, system

KEY = bytes(range(0xA0, 0xB0))
RADIO = "sim://cc2652"


def run(*arguments, input=None):
    return CliRunner().invoke(main, list(map(str, arguments)), input, catch_exceptions=False)


def objects(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def nv_read(item, value, offset=0):
    reply = Frame(0x61, 0x08, system.ReadReply(status=0, value=value).encode())
    request = system.OsalNvRead(item=item, offset=offset).to_frame()
    return f"{request.to_uart().hex()}\n{reply.to_uart().hex()}\n"


def test_decode_prints_an_object_for_each_frame():
    result = cli("decode", "--json", input="FE 03 44 80 CD 01 C5 CE\nfe01448000c5\nfe00210121\n")
    confirm, short, damaged = objects(result)
    fields = {"status": 0xCD, "endpoint": 1, "transaction": 197}
    assert confirm == {"name": "AF_DATA_CONFIRM", "type": "AREQ", "fields": fields, "line": 1}
    assert (short["name"], "fields" in short) == ("AF_DATA_CONFIRM", False)
    assert "does not fit" in short["error"]
    assert (damaged["name"], damaged["error"]) == (None, "the checksum is wrong")
    assert result.returncode == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_decode_prints_a_line_for_each_frame(tmp_path, encoding):
    path = tmp_path / "frames.txt"
    path.write_text("fe0145c0098d\r\nfe0041eeaf\r\n", encoding=encoding)
    assert run("decode", path).stdout.splitlines() == [
        "AREQ ZDO_STATE_CHANGE_IND state=COORDINATOR",
        "Line 2: AREQ no command has the id 41 EE",
    ]


def test_decode_takes_a_generation():
    assert "status=" in run("decode", input="016114fd").stdout
    assert "power=-3" in run("decode", "--generation", "home_1_2", input="016114fd").stdout


def test_decode_shows_raw_nv_only_where_it_is_no_key():
    frames = nv_read(0x62, KEY) + nv_read(0x83, b"\x34\x12") + nv_read(0x21, bytes([7] * 110))
    frames += nv_read(0x83, KEY)  # Lines are missing from this log.
    frames += nv_read(0x62, KEY[1:], offset=1)
    replies = objects(run("decode", "--json", input=frames))[1::2]
    values = [reply["fields"]["value"] for reply in replies]
    assert values == ["<16 bytes>", "3412", "07" * 110, "<16 bytes>", "<15 bytes>"]
    assert KEY.hex() not in run("decode", input=frames).output
    assert KEY.hex() in run("decode", "--show-keys", input=frames).output


@pytest.mark.parametrize("content", ["", "DEBUG Sending request: SYS.Ping.Req()\n"])
def test_decode_says_what_it_needs(content):
    result = run("decode", input=content)
    assert (result.exit_code, "holds no frames" in result.stderr) == (2, True)


def test_decode_reads_a_capture(tmp_path):
    path = tmp_path / "capture.jsonl"
    run("call", RADIO, "SYS_RANDOM", "--capture", path)
    frames = [(item["name"], item["type"]) for item in objects(run("decode", path, "--json"))]
    assert frames[-2:] == [("SYS_RANDOM", "SREQ"), ("SYS_RANDOM", "SRSP")]


LOG = b"info: started\nzh:zstack:unpi:writer: --> frame [254,0,33,1,32]\n"


@pytest.mark.parametrize(
    ("data", "member"),
    [
        (gzip.compress(LOG), None),
        (lzma.compress(LOG.decode().encode("utf-16")), None),
        (zipped({"logo.png": bytes(range(256)), "log/log.txt": LOG}), "log/log.txt"),
        (tarred({"log.1.gz": gzip.compress(LOG)}, "bz2"), "log.1.gz"),
    ],
    ids=["gzip", "xz", "zip", "tar"],
)
def test_decode_reads_a_packed_log(tmp_path, data, member):
    (path := tmp_path / "log").write_bytes(data)
    for result in (run("decode", path, "--json"), run("decode", "--json", input=data)):
        (ping,) = objects(result)
        assert (ping["name"], ping["line"], ping.get("file")) == ("SYS_PING", 2, member)


def test_decode_gives_all_of_a_very_long_line_and_what_there_is_of_a_cut_file():
    line = LOG.replace(b"\n", b" " * 120 + b"<br>") * 600
    assert run("decode", input=line).stdout == "SREQ SYS_PING\n" * 600
    cut = run("decode", input=gzip.compress(LOG * 100, 0)[:-1000])
    assert (cut.exit_code, "cut short" in cut.stderr, "SYS_PING" in cut.stdout) == (2, True, True)


@pytest.mark.parametrize(
    "content",
    [b"# only a comment", b"2025\n12", b"fe00210121", b"<-- []", bytes(range(256)), zipped({})],
)
def test_a_file_without_a_frame_is_an_error(content):
    result = run("decode", input=content)
    assert (result.exit_code, "holds no frames" in result.stderr) == (2, True)


def test_decode_counts_the_frames_that_a_log_only_describes():
    described = b"DEBUG Sending request: SYS.Ping.Req()\nznp: <-- SRSP: SYS - ping - {}\n"
    assert "describes 2 frames, but has bytes for 1" in run("decode", input=LOG + described).stderr


def test_our_own_log_gives_what_a_capture_of_the_same_run_gives(tmp_path):
    capture = tmp_path / "capture.jsonl"
    options = "--seconds", 2, "-vv", "--capture", capture
    log = in_process.run("run", "sim://cc2531-1.2?devices=1", *options).stderr
    as_in_zha = re.sub(r"DEBUG (\S+):", r"DEBUG (MainThread) [\1]", log)
    logged = objects(run("decode", "--json", input=log))
    assert objects(run("decode", "--json", input=as_in_zha)) == logged
    # The first ping is sent before there is anything to log it.
    captured = objects(run("decode", "--json", capture))[-len(logged) :]
    for ours, raw in zip(logged, captured, strict=True):
        assert (ours["name"], ours["type"]) == (raw["name"], raw["type"])
        for name, value in ours.get("fields", {}).items():
            assert isinstance(value, str) or value == raw["fields"].get(name, value), ours
    assert sum("error" in one for one in logged) < 5 < len(logged) / 20


def test_commands_lists_the_catalogue():
    listed = {item["name"]: item for item in json.loads(run("commands", "--json").stdout)}
    length = listed["SYS_OSAL_NV_LENGTH"]
    assert (length["cmd0"], length["cmd1"]) == (0x21, 0x13)
    assert length["fields"] == [{"name": "item", "type": "u16"}]
    assert length["reply"] == [{"name": "length", "type": "u16"}]
    assert len(listed) == len(run("commands").stdout.splitlines()) > 236
    assert listed["SYS_NV_LENGTH"]["answered_by"] == ["ZSTACK_3_X"]
    ping = "21 01  SREQ  SYS_PING() -> capabilities  [HOME_1_2, ZSTACK_3_0, ZSTACK_3_X]\n"
    assert run("commands", "ping").stdout == ping
    assert run("commands", "pong").exit_code == 2


@pytest.mark.parametrize(
    ("word", "name"),
    [("sapi", "ZB_START_REQUEST"), ("nv-read", "SYS_NV_READ"), ("NvRead", "SYS_NV_READ")],
)
def test_commands_finds_a_word_in_any_spelling(word, name):
    assert f" {name}(" in run("commands", word).stdout


@pytest.mark.parametrize("data", ["0102", "1,2", "0x1, 0x2", "0x0102", r"\x01\x02", "01:02"])
def test_call_keeps_listed_bytes_apart(data):
    assert run("call", RADIO, "UTIL_LOOPBACK", f"data={data}").stdout.endswith(" data=0102\n")


def test_call_refuses_a_field_that_the_firmware_lacks():
    fields = ["mode=broadcast", "dst=0xFFFC", "duration=9"]
    result = in_process.run("call", "sim://cc2480", "ZDO_MGMT_PERMIT_JOIN_REQ", *fields, status=2)
    assert "has no field mode" in result.stderr


def test_call_prints_the_reply():
    (reply,) = objects(run("call", RADIO, "SYS_OSAL_NV_LENGTH", "item=0x82", "--json"))
    assert reply == {"name": "SYS_OSAL_NV_LENGTH", "type": "SRSP", "fields": {"length": 24}}


def test_call_hides_keys_alone():
    assert "value=<16 bytes>" in run("call", RADIO, "SYS_OSAL_NV_READ", "item=0x62").stdout
    assert "value=ffff" in run("call", RADIO, "SYS_OSAL_NV_READ", "item=0x83").stdout
    assert "<" not in run("call", RADIO, "SYS_OSAL_NV_READ", "item=0x62", "--show-keys").stdout


@pytest.mark.parametrize(
    ("options", "answer", "sent"),
    [([], "n\n", False), ([], "", False), ([], "y\n", True), (["--yes"], "", True)],
)
def test_call_asks_before_it_changes_nv(tmp_path, options, answer, sent):
    path = tmp_path / "capture.jsonl"
    write = ["SYS_OSAL_NV_WRITE", "item=0x83", "value=3412", "--capture", path]
    result = run("call", RADIO, *write, *options, input=answer)
    assert (result.exit_code == 0, "status=SUCCESS" in result.stdout) == (sent, sent)
    assert path.exists() == sent


@pytest.mark.parametrize(("endpoint", "asks"), [(0, True), (1, False)])
def test_call_asks_before_a_raw_zdo_request(endpoint, asks):
    leave = f"dst=0 dst_endpoint={endpoint} src_endpoint=0 cluster=0x34 transaction=1 data=01"
    result = run("call", RADIO, "AF_DATA_REQUEST", *leave.split(), input="n\n")
    assert ("Send it?" in result.stderr, "SRSP" in result.stdout) == (asks, not asks)


def test_call_fails_with_the_radio():
    refused = run("call", RADIO, "SYS_OSAL_NV_READ", "item=0x3FE")
    assert (refused.exit_code, "status=INVALID_PARAMETER" in refused.stdout) == (1, True)
    lacking = run("call", RADIO, "MAC_INIT")
    assert (lacking.exit_code, "does not have" in lacking.stderr) == (1, True)


def test_call_waits_for_a_reset_and_for_callbacks():
    for arguments in ([RADIO, "SYS_RESET_REQ", "type=hard"], ["sim://cc2480", "SYS_RESET_REQ"]):
        assert in_process.run("call", *arguments).stdout.startswith("AREQ SYS_RESET_IND")
    (callback,) = objects(in_process.run("call", RADIO, "SYS_RESET_REQ", "--wait", 0.01, "--json"))
    assert (callback["name"], callback["fields"]["transport"]) == ("SYS_RESET_IND", 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["SYS_PONG"], "Did you mean SYS_PING"),
        (["AF_DATA_CONFIRM"], "only the radio sends it"),
        (["SYS_OSAL_NV_READ"], "needs item"),
        (["SYS_OSAL_NV_READ", "item=0083"], "leading zero"),
        (["UTIL_SET_CHANNELS", "channels=27"], "from 11 to 26"),
        (["UTIL_LOOPBACK", "data=1,234"], "two digits"),
    ],
)
def test_call_checks_its_input_before_it_opens_the_port(tmp_path, arguments, message):
    result = run("call", tmp_path / "no-port", *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True)
