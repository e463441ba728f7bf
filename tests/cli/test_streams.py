"""A full pipe, a closed stream or a full disk neither holds a command up nor gives a traceback.

Each command runs in a fork of this process, which has real descriptors and costs no imports.
"""

import contextlib
import logging
import os
import select
import signal
import sys
import traceback
import warnings
from pathlib import Path
from unittest import mock

import pytest

from tests.cli.in_process import in_virtual_time, run
from zigpy_znp_alt.cli import main
from zigpy_znp_alt.network.files import read_backup
from zigpy_znp_alt.sim import Radio

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /dev/full")

PORT = "sim://cc2531-1.2"
LIVE = [
    ["run", PORT, "--seconds", "1"],
    ["monitor", f"{PORT}?nv=nv.json", "--start", "--seconds", "1"],
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("--help")  # This imports every command.
    Path("frames").write_text("fe00210120\n" * 10)


def start(arguments, stdout, stderr=None, *, virtual_time=True):
    """Begin a command with these descriptors. A `stdout` of None is closed."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if child := os.fork():
            return child
    status = 99
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.alarm(120)
        os.dup2(stderr or os.open("errors", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
        os.dup2(stdout, 1) if stdout else os.close(1)
        sys.stdout = sys.__stdout__ = os.fdopen(1, "w", closefd=False) if stdout else None
        sys.stderr = sys.__stderr__ = os.fdopen(2, "w", closefd=False)
        logging.root.handlers.clear()
        with (
            mock.patch("asyncio.run", in_virtual_time) if virtual_time else contextlib.nullcontext()
        ):
            main(arguments)
    except SystemExit as ending:
        status = ending.code
    except BaseException:
        os.write(2, traceback.format_exc().encode())
    finally:
        os._exit(status)


def status_of(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


@pytest.fixture
def full_pipe():
    reader, writer = os.pipe()
    while select.select([], [writer], [], 0)[1]:
        os.write(writer, bytes(4096))
    yield reader, writer
    os.close(reader)
    os.close(writer)


@pytest.fixture
def dump():
    with Radio("cc2531-1.2") as radio:
        run("form", radio.url, "--channel", 15)
        run("nv", "dump", radio.url, "-o", "nv.json")


@pytest.mark.parametrize(
    "command", [["--help"], ["decode", "frames"], ["info", PORT], *LIVE], ids=lambda words: words[0]
)
@pytest.mark.sampled
def test_a_result_that_cannot_be_written_shows_in_the_status(command, dump):
    assert (status_of(start(command, None)), "Error" in Path("errors").read_text()) == (141, False)
    with Path("/dev/full").open("w") as disk:
        assert status_of(start(command, disk.fileno())) == 2
    assert Path("errors").read_text().endswith("No space left on device\n")


def test_a_command_that_prints_no_result_needs_no_streams(dump):
    reader, writer = os.pipe()
    os.close(reader)
    assert status_of(start(["backup", f"{PORT}?nv=nv.json", "-o", "b.json"], None, writer)) == 0
    os.close(writer)
    assert read_backup("b.json").network_info.channel == 15


def test_a_full_pipe_does_not_outlast_the_time_limit(full_pipe, dump):
    _, writer = full_pipe
    children = [start(command, writer) for command in LIVE]
    children.append(start([*LIVE[0], "-vv"], writer, writer))
    assert [status_of(child) for child in children] == [141] * 3
    assert "lines were left out" in Path("errors").read_text()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_full_pipe_does_not_outlast_a_signal(full_pipe, number):
    reader, writer = os.pipe()
    child = start(
        ["simulate", "cc2531-1.2", "--tcp", "0"], full_pipe[1], writer, virtual_time=False
    )
    with os.fdopen(reader) as errors, os.fdopen(writer, "w"):
        assert errors.readline().startswith("Simulating")
        os.kill(child, number)
        assert status_of(child) == 141


def test_a_result_waits_for_a_slow_reader(full_pipe):
    child = start(["decode", "frames"], full_pipe[1])
    data = b""
    while data.count(b"\n") < 10:
        data += os.read(full_pipe[0], 4096)
    assert (data.lstrip(b"\0"), status_of(child)) == (b"SREQ SYS_PING\n" * 10, 0)
