"""`info`: what a radio is, and which network it holds."""

import contextlib
from typing import Any

import click
import zigpy.exceptions
import zigpy.state

from zigpy_znp_alt import network
from zigpy_znp_alt.cli import common, output
from zigpy_znp_alt.client import Firmware
from zigpy_znp_alt.mt import util, zdo
from zigpy_znp_alt.nv.records import is_blank

_LABELS = {
    "pan_id": "PAN id",
    "extended_pan_id": "Extended PAN id",
    "channel": "Channel",
    "update_id": "Update id",
    "frame_counter": "Frame counter",
}


def describe_firmware(firmware: Firmware) -> dict[str, Any]:
    version = firmware.version
    return {
        "chip": firmware.chip,
        "firmware": firmware.name,
        "version": f"{version.major}.{version.minor}.{version.maintenance}",
        "build": firmware.build,
    }


def describe_network(info: zigpy.state.NetworkInfo) -> dict[str, Any]:
    """The facts of a network that are no secret."""
    return {
        "pan_id": f"{info.pan_id:04x}",
        "extended_pan_id": bytes(info.extended_pan_id)[::-1].hex(),
        "channel": int(info.channel),
    }


@common.command(example="info /dev/ttyUSB0")
@common.port_argument()
@click.option("--show-keys", is_flag=True, help="Also show the network key, which is a secret.")
@common.json_option
async def info(target: common.Target, show_keys: bool, as_json: bool) -> None:
    """Show the chip, its firmware and its network.

    It writes nothing, and a running network runs on.

    The JSON has `chip`, `firmware`, `version`, `build`, `ieee` and `running`. It gives the
    network's `pan_id`, `extended_pan_id`, `channel`, `update_id` and `frame_counter` both at the
    top and under `network`, and they are null if there is no network. --show-keys adds
    `network_key`. For a CC2480 or a CC2530-ZNP, only the firmware is known.
    """
    async with target.open() as znp:
        facts = describe_firmware(znp.firmware) | {"ieee": None, "running": None}
        stored = None
        if znp.firmware.can_run_zigpy:
            device = await znp.request(util.GetDeviceInfo())
            facts |= {"ieee": str(device.ieee), "running": device.state == zdo.State.COORDINATOR}
            with contextlib.suppress(zigpy.exceptions.NetworkNotFormed):
                stored = (await network.read_network(znp)).network_info

    details = dict.fromkeys(_LABELS)
    if stored:
        details = describe_network(stored) | {
            "update_id": int(stored.nwk_update_id),
            "frame_counter": int(stored.network_key.tx_counter),
        }
    # Zigbee2MQTT's configuration takes the key as a list of numbers.
    key = None if not stored or is_blank(bytes(stored.network_key.key)) else stored.network_key.key
    if show_keys:
        facts["network_key"] = key and list(map(int, key))
    if as_json:
        output.print_json(facts | details | {"network": details if stored else None})
        return

    rows = {
        "Chip": facts["chip"],
        "Firmware": f"{facts['firmware']} ({facts['version']})",
        "Build": facts["build"] or "stock",
    }
    if facts["ieee"]:
        state = "running" if facts["running"] else "stored, not running"
        rows |= {"IEEE address": facts["ieee"], "Network": state if stored else "none"}
    if stored:
        rows |= {label: details[key] for key, label in _LABELS.items()}
    output.print_facts(rows)
    if show_keys and stored:
        click.echo(
            f"\nnetwork_key: {facts['network_key']}" if key else "\nThe radio hides its key."
        )
