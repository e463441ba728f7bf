"""`monitor`: the frames of a radio as they come."""

import asyncio
import contextlib
import datetime
import re

import click
import zigpy.types as t
from rich.text import Text

from zigpy_znp_alt import toolbox
from zigpy_znp_alt.cli import common, output, streams
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import FieldError, RadioResetError
from zigpy_znp_alt.mt import util, zdo
from zigpy_znp_alt.toolbox import standalone

_ARROWS = {"to_radio": (">", "magenta"), "from_radio": ("<", "cyan")}
_INDENT = "    "


def parse_ieee(text: str) -> t.EUI64:
    """An IEEE address as ZHA writes it, or as Zigbee2MQTT does."""
    digits = re.sub(r"^0x|[:-]", "", text.strip().lower())
    if not re.fullmatch(r"[0-9a-f]{16}", digits):
        raise FieldError(f"{text!r} is not an IEEE address such as 00:17:88:01:02:03:04:05")
    return t.EUI64(bytes.fromhex(digits)[::-1])


def _parse_id(text: str, what: str) -> int:
    if not re.fullmatch(r"(0x)?[0-9a-f]{1,4}", text.lower()):
        raise FieldError(f"{text!r} is not {what}: give up to four hex digits, such as 0x0402")
    return int(text, 16)


def _parse_device(text: str) -> int | t.EUI64:
    return parse_ieee(text) if len(text) > len("0x0000") else _parse_id(text, "a short address")


class _Printer:
    def __init__(self, as_json: bool, count: int | None) -> None:
        self.ended: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()
        self._as_json = as_json
        self._left = count
        self._console = output.console()

    def end(self, error: Exception | None = None) -> None:
        if not self.ended.done():
            self.ended.set_result(error)

    def show(self, frame: toolbox.SeenFrame) -> None:
        if self.ended.done():
            return
        try:
            self._print(frame, datetime.datetime.now().astimezone())
        except OSError as error:
            self.end(error)
        if self._left is not None:
            self._left -= 1
            if not self._left:
                self.end()

    def _print(self, frame: toolbox.SeenFrame, now: datetime.datetime) -> None:
        if self._as_json:
            time = now.isoformat(timespec="milliseconds")
            output.print_json({"time": time, **vars(frame)}, one_line=True)
            return
        arrow, colour = _ARROWS[frame.direction]
        line = Text.assemble(
            (f"{now:%H:%M:%S.%f}"[:-3], "dim"),
            (f" {arrow} {frame.name or 'UNKNOWN'} ", f"bold {colour}"),
            (f"[{output.plain(frame.zcl)}] " if frame.zcl else "", "green"),
            output.plain(frame.text),
        )
        console = self._console
        if console.is_terminal:
            rows = line.wrap(console, max(console.width - len(_INDENT), 1))
            line = Text(f"\n{_INDENT}").join(rows)
        with console.capture() as rendered:  # rich would exit the process on a broken pipe.
            console.print(line, soft_wrap=True)
        click.echo(rendered.get(), nl=False, color=True)


async def _keep_serving(znp: Znp, printer: _Printer) -> None:
    rebooted = asyncio.Event()
    znp.on_reboot(lambda _: rebooted.set())
    try:
        while True:
            rebooted.clear()
            with contextlib.suppress(RadioResetError):
                await standalone.run_network(znp)
            await rebooted.wait()
    except Exception as error:
        printer.end(error)


@common.command(
    example="monitor /dev/ttyUSB0 --start --cluster 0x0402\n"
    "monitor /dev/ttyUSB0 --only zdo --hide src_rtg --json"
)
@common.port_argument()
@click.option("--start", is_flag=True, help="Run the stored network, and receive its messages.")
@click.option(
    "--only", multiple=True, metavar="NAME", help="Show commands with NAME in their name."
)
@click.option("--hide", multiple=True, metavar="NAME", help="Leave out such commands.")
@click.option("--device", multiple=True, metavar="ADDRESS", help="Show this short or IEEE address.")
@click.option("--cluster", multiple=True, metavar="HEX", help="Show this cluster.")
@click.option("--seconds", type=click.FloatRange(min=0), metavar="S", help="Stop after S seconds.")
@click.option("--count", type=click.IntRange(min=1), metavar="N", help="Stop after N frames.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each frame.")
async def monitor(
    target: common.Target,
    start: bool,
    only: tuple[str, ...],
    hide: tuple[str, ...],
    device: tuple[str, ...],
    cluster: tuple[str, ...],
    seconds: float | None,
    count: int | None,
    as_json: bool,
) -> None:
    """Show the radio's frames as they come, until Ctrl-C.

    These are the frames between the radio and this host, decoded and without keys, and not all that
    is on the air. It changes nothing unless --start is given. Each filter may be repeated.

    A frame is shown if it fits one value of each kind of filter. NAME may be any part of a
    command's name, with * and ? as wildcards. Give --device a short address to see a device's
    messages, since those do not carry its IEEE address.

    --start keeps joining closed, and starts the network again after a reboot. In a pipe, each frame
    is one line.

    With --json, each line has `time`, `direction`, `type`, `name` and `fields`. Its `text` has the
    fields as they are printed, and its `zcl` says what a device's message means.
    """
    wanted = toolbox.FrameFilter(
        names=only,
        hide=hide,
        devices=[_parse_device(text) for text in device],
        clusters=[_parse_id(text, "a cluster id") for text in cluster],
    )
    printer = _Printer(as_json, count)
    streams.go_live(printer.end)
    async with target.open() as znp:
        znp.on_lost(printer.end)
        await _announce(znp, start)
        with toolbox.watch_frames(znp, printer.show, wanted):
            server = asyncio.create_task(_keep_serving(znp, printer)) if start else None
            with contextlib.suppress(asyncio.CancelledError):  # The usual way to stop.
                await asyncio.wait([printer.ended], timeout=seconds)
            if server:
                server.cancel()
                await asyncio.wait([server])
    if printer.ended.done() and (error := printer.ended.result()):
        raise error


async def _announce(znp: Znp, start: bool) -> None:
    output.note(f"Watching {znp.firmware}; stop with Ctrl-C", "dim")
    if start or not znp.firmware.can_run_zigpy:
        return
    if (await znp.request(util.GetDeviceInfo())).state != zdo.State.COORDINATOR:
        output.note("No network is running, so little will come; --start runs it.", "yellow")
