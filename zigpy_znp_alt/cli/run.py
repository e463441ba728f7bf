"""`run`: a coordinator that shows what happens."""

import asyncio
import contextlib
import datetime
import re
import sqlite3
from typing import Any

import click
import zigpy.exceptions
from rich.text import Text

from zigpy_znp_alt.cli import common, output, streams
from zigpy_znp_alt.cli.info import describe_firmware, describe_network
from zigpy_znp_alt.cli.saving import is_another_network
from zigpy_znp_alt.errors import FieldError, FileFormatError, NoNetworkError
from zigpy_znp_alt.mt import af
from zigpy_znp_alt.toolbox.zcl import summarise
from zigpy_znp_alt.zigbee.application import ControllerApplication

_STYLES = {
    "started": "bold",
    "joined": "green",
    "interviewed": "cyan",
    "message": "",
    "left": "yellow",
}
_SIMULATED_PERMIT = 60
_SIMULATED_CHANNEL = 15


class _Reporter:
    """A zigpy listener that prints each event."""

    def __init__(self, app: ControllerApplication, as_json: bool) -> None:
        self.ended: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
        self._app = app
        self._as_json = as_json
        self._console = output.console()

    def _show(self, event: str, text: str, **facts: Any) -> None:
        now = datetime.datetime.now().astimezone()
        try:
            if self._as_json:
                time = now.isoformat(timespec="milliseconds")
                output.print_json({"event": event, "time": time, **facts}, one_line=True)
            else:
                parts = (f"{now:%H:%M:%S} ", "dim"), (f"{event:<12}", _STYLES[event])
                self._console.print(Text.assemble(*parts, output.plain(text)), soft_wrap=True)
        except OSError as error:  # zigpy would swallow it.
            self.connection_lost(error)

    def _about(self, event: str, device: Any, text: str, **facts: Any) -> None:
        if device.ieee != self._app.state.node_info.ieee:
            where = {"ieee": str(device.ieee), "nwk": f"{device.nwk:04x}"}
            self._show(event, f"0x{device.nwk:04X} {text}", **where, **facts)

    def started(self) -> None:
        firmware, state = self._app.znp.firmware, self._app.state
        network = describe_network(state.network_info)
        devices = len(self._app.devices) - 1
        self._show(
            "started",
            f"{firmware.chip} on channel {network['channel']}, PAN id {network['pan_id']},"
            f" {devices} known devices",
            **describe_firmware(firmware),
            **network,
            ieee=str(state.node_info.ieee),
            devices=devices,
        )

    def device_joined(self, device: Any) -> None:
        self._about("joined", device, str(device.ieee))

    def device_left(self, device: Any) -> None:
        self._about("left", device, str(device.ieee))

    def device_initialized(self, device: Any) -> None:
        names = {name: getattr(device, name, None) for name in ("manufacturer", "model")}
        endpoints = [number for number in getattr(device, "endpoints", ()) if number]
        text = " ".join(str(name) for name in names.values() if name)
        self._about("interviewed", device, text, **names, endpoints=endpoints)

    def handle_message(
        self, device: Any, profile: int, cluster: int, endpoint: int, _: int, data: bytes
    ) -> None:
        # ZDO and the answers to an interview are zigpy's own business.
        if endpoint and not device.initializing:
            shown = None if cluster in af.CLUSTERS_WITH_KEYS else data.hex()
            summary = summarise(cluster, data) or f"cluster 0x{cluster:04X}: {shown or '...'}"
            facts = {"endpoint": endpoint, "profile": profile, "cluster": cluster}
            self._about("message", device, summary, **facts, data=shown, summary=summary)

    def connection_lost(self, error: Exception) -> None:
        if not self.ended.done():
            self.ended.set_result(error)


def _check_database(path: str) -> None:
    """Check it first: if zigpy 2.3 fails to open it, a thread keeps the process from ending."""
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA quick_check")
        tables = [name for (name,) in database.execute("SELECT tbl_name FROM sqlite_master")]
    if tables and not any(re.fullmatch(r"endpoints(_v\d+)?", name) for name in tables):
        raise FileFormatError(f"{path} is the database of another program; choose another name")


async def _check_network(app: ControllerApplication) -> None:
    """zigpy would add this network to the database, and later restore it to any blank radio."""
    if last := app.backups.most_recent_backup():
        with contextlib.suppress(NoNetworkError):
            await app.load_network_info()
            found, known = app.state.network_info, last.network_info
            if is_another_network(found, known):
                raise FieldError(
                    f"The radio has network {found.pan_id:04x}, but the database belongs to network"
                    f" {known.pan_id:04x}: name another port or another database"
                )


@common.command(example="run /dev/ttyUSB0 --permit 60 --database zigbee.db")
@common.port_argument()
@click.option(
    "--permit",
    type=click.IntRange(0, 254),
    metavar="S",
    help=f"Let devices join for S seconds. On sim:// the default is {_SIMULATED_PERMIT}.",
)
@click.option("--seconds", type=click.FloatRange(min=0), metavar="S", help="Stop after S seconds.")
@click.option(
    "--database",
    type=click.Path(dir_okay=False),
    help="Keep the devices, and backups of the network, in this zigpy database.",
)
@click.option(
    "--channel",
    type=click.IntRange(11, 26),
    help="The channel, if a network has to be formed. The default is the quietest, and on sim://"
    f" it is {_SIMULATED_CHANNEL}.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each event.")
async def run(
    target: common.Target,
    permit: int | None,
    seconds: float | None,
    database: str | None,
    channel: int | None,
    as_json: bool,
) -> None:
    """Run a coordinator and show what happens, until Ctrl-C.

    It forms a network only on a radio that has none, and reconnects when the link is lost.

    When it stops, it closes joining and leaves the radio running. Without --database the devices
    stay paired, but the next run knows none of them until it speaks. A blank radio is given the
    database's network, and the database of another network than the radio's is refused.

    With --json, each line has `time` and `event`. The event `started` adds `chip`, `firmware`,
    `version`, `build`, `pan_id`, `extended_pan_id`, `channel`, `ieee` and `devices`. The events
    `joined`, `left`, `interviewed` and `message` add `ieee` and `nwk`. An interview also has
    `manufacturer`, `model` and `endpoints`. A message also has `endpoint`, `profile`, `cluster`,
    `summary` and `data`, which is hex, or null for Green Power and Touchlink since those may carry
    keys.
    """
    if target.url.startswith("sim://"):  # Nobody wants to wait for a simulated energy scan.
        permit = _SIMULATED_PERMIT if permit is None else permit
        channel = channel or _SIMULATED_CHANNEL
    options: dict[str, Any] = {"database_path": database, "backup_enabled": bool(database)}
    options["network"] = {"channel": channel}
    try:
        if database:
            await asyncio.to_thread(_check_database, database)
        async with target.application({"auto_reconnect": True}, **options) as app:
            await app.connect()
            await _check_network(app)
            await app.initialize(auto_form=True)
            reporter = _Reporter(app, as_json)
            streams.go_live(reporter.connection_lost)
            reporter.started()
            app.add_listener(reporter)
            with contextlib.suppress(asyncio.CancelledError):  # The usual way to stop.
                if permit:
                    await app.permit(permit)
                await asyncio.wait([reporter.ended], timeout=seconds)
    except (sqlite3.Error, zigpy.exceptions.CorruptDatabase) as error:
        raise FileFormatError(f"{database} cannot be used as the database: {error}") from None
    if reporter.ended.done():
        raise reporter.ended.result()
