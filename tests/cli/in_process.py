"""Running a command in this process and in virtual time, against a `Radio`'s `url`."""

import asyncio
import contextlib
import logging
from unittest import mock

import looptime
from click.testing import CliRunner

from zigpy_znp_alt.cli import main


def in_virtual_time(work):
    with asyncio.Runner(loop_factory=looptime.new_event_loop) as runner:
        loop = runner.get_loop()
        loop.setup_looptime(start=None, _enabled=True)
        return runner.run(work)


def run(*arguments, status=0, input=""):
    """The result of a command that must end with this status."""
    with (
        mock.patch("asyncio.run", in_virtual_time),
        mock.patch.object(logging.root, "handlers", []),
        contextlib.ExitStack() as stack,
    ):
        # The levels that `-v` sets must not outlast the command.
        for logger in (logging.root, logging.getLogger("zigpy_znp_alt")):
            stack.callback(logger.setLevel, logger.level)
        result = CliRunner().invoke(main, [*map(str, arguments)], input, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
