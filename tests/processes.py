"""Running the command line as users do: as a process."""

import contextlib
import subprocess
import sys

COMMAND = [sys.executable, "-m", "zigpy_znp_alt"]


def cli(*arguments, input="", timeout=60, **options):
    """Run a command to its end. Whatever it was given, it must not show a traceback."""
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        input=input,
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


@contextlib.contextmanager
def simulator(firmware, *options):
    """A `simulate` process, on TCP unless `--pty` is given; yields its port."""
    transport = () if "--pty" in options else ("--tcp", "0")
    arguments = [*COMMAND, "simulate", firmware, *transport, *map(str, options)]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.terminate()
