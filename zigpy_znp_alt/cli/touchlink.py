"""`touchlink scan`, `identify` and `reset`."""

from typing import Any

import click
from rich.table import Table

from zigpy_znp_alt.cli import common, output
from zigpy_znp_alt.cli.monitor import parse_ieee
from zigpy_znp_alt.cli.progress import bar
from zigpy_znp_alt.cli.scan import channels_option
from zigpy_znp_alt.toolbox import TouchlinkTarget, standalone
from zigpy_znp_alt.traffic.touchlink import CHANNELS


@click.group(epilog="\b\nExample:\n  zigpy-znp-alt touchlink scan /dev/ttyUSB0")
def touchlink() -> None:
    """Find, identify and reset lights close to the radio.

    A light answers only from about 10 cm, and many only just after they get power. It may be on
    any network. The radio needs none, and does not serve its own meanwhile.
    """


def _describe(light: TouchlinkTarget) -> dict[str, Any]:
    network = {
        "pan_id": f"{light.pan_id:04x}",
        "extended_pan_id": bytes(light.extended_pan_id)[::-1].hex(),
        "nwk": f"{light.nwk:04x}",
    }
    known = dict.fromkeys(network) if light.factory_new else network
    return vars(light) | {"ieee": str(light.ieee)} | known


@common.command(example="touchlink scan /dev/ttyUSB0", group=touchlink)
@common.port_argument()
@channels_option
@common.json_option
async def scan(target: common.Target, channels: tuple[int, ...], as_json: bool) -> None:
    """List the devices that answer, the nearest first.

    The JSON lists the `devices`, each with `ieee`, `channel`, `lqi`, `factory_new`, `pan_id`,
    `extended_pan_id` and `nwk`.
    """
    with bar("Touchlink") as progress:
        async with target.open() as znp, standalone.touchlink(znp) as link:
            found = await link.scan(channels or CHANNELS, progress=progress)
    rows = [_describe(light) for light in found]
    if as_json:
        output.print_json({"devices": rows})
    elif not rows:
        click.echo(
            "No device answered. Hold it within 10 cm of the radio, and switch it off and on."
        )
    else:
        table = Table("IEEE address", box=None, pad_edge=False, header_style="bold")
        table.add_column("Channel", justify="right")
        table.add_column("LQI", justify="right")
        table.add_column("Network")
        for row in rows:
            ids = f"{row['pan_id']} ({row['extended_pan_id']})"
            network = "none: factory new" if row["factory_new"] else ids
            table.add_row(row["ieee"], str(row["channel"]), str(row["lqi"]), network)
        output.console().print(table)


@common.command(example="touchlink identify /dev/ttyUSB0 00:17:88:01:02:03:04:05", group=touchlink)
@common.port_argument()
@click.argument("ieee")
@click.option(
    "--seconds",
    type=click.IntRange(0, 3600),
    default=5,
    show_default=True,
    metavar="S",
    help="For how long it blinks; 0 stops it.",
)
@channels_option
@common.json_option
async def identify(
    target: common.Target, ieee: str, seconds: int, channels: tuple[int, ...], as_json: bool
) -> None:
    """Make a device blink.

    The JSON has the `seconds`, and the device's `ieee`, `channel`, `lqi`, `factory_new`, `pan_id`,
    `extended_pan_id` and `nwk`.
    """
    address = parse_ieee(ieee)
    with bar(f"Looking for {address}"):
        async with target.open() as znp, standalone.touchlink(znp) as link:
            light = await link.identify(address, seconds, channels or CHANNELS)
    if as_json:
        output.print_json(_describe(light) | {"seconds": seconds})
    else:
        click.echo(f"Told {address} on channel {light.channel} to blink for {seconds} s.")


@common.command(example="touchlink reset /dev/ttyUSB0 00:17:88:01:02:03:04:05", group=touchlink)
@common.port_argument()
@click.argument("ieee")
@channels_option
@common.yes_option
@common.json_option
def reset(
    target: common.Target, ieee: str, channels: tuple[int, ...], yes: bool, as_json: bool
) -> Any:
    """Make a device forget its network, to pair it again.

    The JSON has its `ieee` address, and `confirmed`, which is true if the device then said that it
    has no network.
    """
    address = parse_ieee(ieee)
    output.confirm(f"Reset {address}, which then has to be paired again?", yes=yes)

    async def work() -> None:
        with bar(f"Resetting {address}"):
            async with target.open() as znp, standalone.touchlink(znp) as link:
                confirmed = await link.factory_reset(address, channels or CHANNELS)
        if as_json:
            output.print_json({"ieee": str(address), "confirmed": confirmed})
        elif confirmed:
            click.echo(f"{address} is reset, and can be paired.")
        else:
            click.echo(f"Told {address} to reset, which it has not confirmed; scan to check.")

    return work()
