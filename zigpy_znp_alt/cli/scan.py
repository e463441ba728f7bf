"""`scan energy` and `scan networks`."""

import contextlib
from typing import Any

import click
from rich.table import Table
from rich.text import Text

from zigpy_znp_alt import network, toolbox
from zigpy_znp_alt.cli import common, output
from zigpy_znp_alt.cli.progress import bar, command_line
from zigpy_znp_alt.errors import NoNetworkError, NvError

_BAR_WIDTH = 36
_EIGHTHS = " ▏▎▍▌▋▊▉"
_LEVELS = ((160, "red"), (80, "yellow"), (0, "green"))
_USUAL_WIFI = (1, 6, 11)

channels_option = click.option(
    "--channel",
    "channels",
    type=click.IntRange(11, 26),
    multiple=True,
    metavar="N",
    help="Only this channel; may be repeated.",
)


@click.group(epilog="\b\nExample:\n  zigpy-znp-alt scan energy /dev/ttyUSB0")
def scan() -> None:
    """Measure noise, or look for other networks."""


def _percent(energy: float) -> int:
    return round(100 * energy / 255)


def _bar(mean: float, peak: float, ascii_only: bool) -> Text:
    whole, part = divmod(round(8 * _BAR_WIDTH * mean / 255), 8)
    solid = "#" * whole if ascii_only else ("█" * whole + _EIGHTHS[part]).rstrip()
    rest = ("-" if ascii_only else "░") * (round(_BAR_WIDTH * peak / 255) - len(solid))
    colour = next(colour for least, colour in _LEVELS if mean >= least)
    return Text.assemble((solid, colour), (rest, "dim"))


def _chart(survey: toolbox.EnergySurvey, ascii_only: bool) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column("Channel", justify="right")
    table.add_column("Wi-Fi", justify="right", style="blue")
    table.add_column("Energy", width=_BAR_WIDTH, no_wrap=True)
    table.add_column("Mean", justify="right")
    table.add_column("Peak", justify="right", style="dim")
    table.add_column(no_wrap=True)
    marks = {survey.recommended: Text("recommended", "bold green")}
    if survey.current:
        marks[survey.current] = Text("in use", "bold cyan")
    for channel, mean in survey.mean.items():
        peak = survey.peak[channel]
        wifi = (str(number) for number in toolbox.wifi_overlap(channel) if number in _USUAL_WIFI)
        figures = f"{_percent(mean)}%", f"{_percent(peak)}%"
        row = str(channel), next(wifi, ""), _bar(mean, peak, ascii_only), *figures
        table.add_row(*row, marks.get(channel, ""))
    return table


def _advice(survey: toolbox.EnergySurvey, port: str) -> str:
    best, current = survey.recommended, survey.current
    if survey.mean[best] >= _LEVELS[0][0]:
        return (
            f"Channel {best} is recommended, but is noisy too: move the radio away from USB 3"
            " ports, disks and Wi-Fi."
        )
    if current is None:
        return f"Channel {best} is recommended for a new network."
    if best == current:
        return (
            f"Stay on channel {current}: a move would gain little. `doctor --live` checks that the"
            " radio can send on it."
        )
    move = output.plain(command_line("channel", port, best))
    return f"Channel {best} is recommended. To move there:\n{move}"


@common.command(example="scan energy /dev/ttyUSB0 --passes 20", group=scan)
@common.port_argument()
@click.option(
    "--passes",
    type=click.IntRange(1, 1000),
    default=5,
    show_default=True,
    metavar="N",
    help="Measure N times, for 2 s each.",
)
@common.json_option
async def energy(target: common.Target, passes: int, as_json: bool) -> None:
    """Chart the noise on each channel, and recommend one.

    The column Wi-Fi says which of the usual Wi-Fi channels 1, 6 and 11 overlaps. A radio keeps its
    network, and one that has none is left with none.

    The firmware measures only while a network runs. So a stored network is started for the scan and
    stopped again, and a radio with none runs a throwaway network.

    The recommended channel is the one that zigpy rates best, but never 26, which many devices use
    at low power or not at all. The channel in use is preferred unless it is noisier by a tenth of
    the scale.

    The JSON has the `current` and the `recommended` channel, and the number of `passes`. Each of
    its `channels` has the `channel`, its mean `energy` and its `peak` from 0 to 255, and the
    `wifi_channels` that overlap it.
    """
    async with target.open() as znp:
        with bar("Energy") as progress:
            survey = await toolbox.survey_energy(znp, passes, progress=progress)
    if as_json:
        channels = [
            {"channel": channel, "energy": round(mean, 1), "peak": round(survey.peak[channel])}
            | {"wifi_channels": toolbox.wifi_overlap(channel)}
            for channel, mean in survey.mean.items()
        ]
        summary = {"current": survey.current, "recommended": survey.recommended, "passes": passes}
        output.print_json(summary | {"channels": channels})
        return
    console = output.console()
    console.print(_chart(survey, console.options.ascii_only))
    console.print(f"\n{_advice(survey, target.url)}", soft_wrap=True)


def _describe(heard: toolbox.HeardNetwork, own: Any) -> dict[str, Any]:
    same_id = bool(own and heard.extended_pan_id == own.extended_pan_id)
    same_place = bool(own and (heard.channel, heard.pan_id) == (own.channel, own.pan_id))
    return vars(heard) | {
        "pan_id": f"{heard.pan_id:04x}",
        "extended_pan_id": bytes(heard.extended_pan_id)[::-1].hex(),
        "own": same_id,
        "conflict": same_id != same_place,
    }


def _table(rows: list[dict[str, Any]]) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold")
    for title in ("Channel", "PAN id", "Extended PAN id", "Routers", "LQI", "Joining", ""):
        table.add_column(
            title, justify="right" if title in ("Channel", "Routers", "LQI") else "left"
        )
    for row in rows:
        keys = "channel", "pan_id", "extended_pan_id", "routers", "lqi"
        joining = Text("open", "yellow") if row["permit_joining"] else Text("closed")
        remark = Text("yours" if row["own"] else "", "cyan")
        if row["conflict"]:
            remark = Text("yours, but astray" if row["own"] else "has your PAN id", "red")
        table.add_row(*(str(row[key]) for key in keys), joining, remark)
    return table


@common.command(example="scan networks /dev/ttyUSB0 --channel 15", group=scan)
@common.port_argument()
@channels_option
@click.option(
    "--passes",
    type=click.IntRange(1, 100),
    default=2,
    show_default=True,
    metavar="N",
    help="Ask on each channel N times.",
)
@common.json_option
async def networks(
    target: common.Target, channels: tuple[int, ...], passes: int, as_json: bool
) -> None:
    """List the Zigbee networks in range.

    The radio is reset for the scan. It keeps its network, and runs it again if it did before.

    The JSON lists the `networks`, each with `channel`, `pan_id`, `extended_pan_id`, `routers`,
    `lqi`, `permit_joining` and `update_id`. `own` marks the radio's network. `conflict` marks a
    part of it that has strayed, or a stranger with its PAN id.
    """
    own = None
    async with target.open() as znp:
        with contextlib.suppress(NoNetworkError, NvError):
            own = (await network.read_network(znp)).network_info
        with bar("Listening for networks"):
            heard = await toolbox.survey_networks(znp, channels or range(11, 27), passes)
    rows = [_describe(one, own) for one in heard]
    if as_json:
        output.print_json({"networks": rows})
    elif rows:
        output.console().print(_table(rows))
    else:
        click.echo("No network was heard.")
