"""`channel` and `rotate-key`: changes that every device has to follow."""

import contextlib
import dataclasses
from collections.abc import AsyncIterator, Coroutine, Iterator, Sequence
from typing import Any

import click

from zigpy_znp_alt import toolbox
from zigpy_znp_alt.cli import common, hosts, output
from zigpy_znp_alt.cli.info import describe_network
from zigpy_znp_alt.cli.mesh import (
    database_option,
    listed,
    open_passively,
    read_database,
    timeout_option,
)
from zigpy_znp_alt.cli.progress import (
    DRY_RUN,
    bar,
    dry_run_option,
    save_dir_option,
    save_first,
    say,
    warn,
)
from zigpy_znp_alt.errors import UnsupportedError, ZnpError
from zigpy_znp_alt.network import operations
from zigpy_znp_alt.network.live import rotation
from zigpy_znp_alt.nv.records import FIRST_RESERVED_ADDRESS
from zigpy_znp_alt.tasks import finish
from zigpy_znp_alt.toolbox import MeshNode, Topology
from zigpy_znp_alt.toolbox.doctor.live import check_air, is_jammed
from zigpy_znp_alt.toolbox.graph import describe_node
from zigpy_znp_alt.toolbox.standalone import PassiveApplication

_ROUTERS = "Every router must have power now, or it is left behind."
_AHEAD = (
    "If you are finishing a change that was cut short, or fetching routers from another channel,"
    " they are silent because they are there already. In that case, go on."
)
_FOLLOWERS = "Battery devices follow when they next wake, and a few may have to be paired again."
# The warning about sleeping devices, by whether the firmware forgets the old key.
_SLEEPERS = {
    False: "Wake battery devices while it runs: one that sleeps through it has to ask for the key,"
    " and some cannot. Those have to be paired again.",
    True: "Wake battery devices while it runs: the radio forgets the old key, so one that sleeps"
    " through it may have to be paired again.",
}
_OLD_KEY_KEPT = (
    "A child of the radio was asleep or off, so the radio keeps the old key. Zigbee2MQTT can erase"
    " such a radio and form a new network: before it starts, restore the file to the radio."
)


@dataclasses.dataclass(frozen=True)
class _Options:
    database: str | None
    timeout: int
    force: bool
    dry_run: bool
    yes: bool
    save_dir: str
    as_json: bool


def _options(function: common.Function) -> common.Function:
    for option in (
        common.json_option,
        save_dir_option,
        common.yes_option,
        dry_run_option,
        click.option("--force", is_flag=True, help="Go on even if the radio cannot send."),
        timeout_option,
        database_option,
    ):
        function = option(function)
    return function


class _Change:
    """The steps around either change: asking the routers, consent, backups and the report."""

    def __init__(self, app: PassiveApplication, known: list[MeshNode], options: _Options) -> None:
        self.app = app
        self.known = known
        self.facts: dict[str, Any] = describe_network(app.state.network_info) | {
            "dry_run": False,
            "changed": False,
            "saved": [],
            "advice": [],
            "silent_before": None,
            "followed": None,
            "left_behind": None,
        }
        self._options = options

    async def propose(self, question: str, change: str, *risks: str) -> bool:
        """Say what would change and who would miss it, and ask. Returns False for a dry run."""
        options, info = self._options, self.app.state.network_info
        result = options.dry_run and not options.as_json
        where = f"network {info.pan_id:04x} on channel {info.channel}"
        say(f"The radio has {where}. {change}", result=result)
        say(" ".join(risks), result=result)
        with bar("Starting the network"):
            await self.app.start_with_devices()
        mesh = await self._roll_call()
        silent, unsure = _silent(mesh, "router"), _silent(mesh, "unknown")
        self.facts["silent_before"] = _to_json([*silent, *unsure])
        say(f"Routers that answer: {len(mesh.answering)}.", result=result)
        _list("These routers are silent, and would be left behind:", silent, result=result)
        _list("These devices are silent, and may be asleep or gone:", unsure, result=result)
        if silent:
            say(_AHEAD, result=result)
        trouble = await check_air(self.app) if silent or unsure else []
        for fact in trouble:
            warn(f"{fact.text}. Even routers with power may miss the change: see `doctor --live`.")
        if options.dry_run:
            self.facts["dry_run"] = True
            return False
        if is_jammed(trouble) and not options.force:
            raise click.ClickException(
                "Nothing was changed. The radio cannot send, so it would make the change alone."
                " Mend that first, or pass --force and pair the devices again."
            )
        output.confirm(question, yes=options.yes)
        self.facts["saved"] = [await save_first(self.app.znp, options.save_dir, advise=False)]
        return True

    async def save_result(self) -> str | None:
        """Save the changed network, and return the file's name unless it is only an NV dump."""
        with bar("Saving the result") as progress:
            folder = self._options.save_dir
            saved = await operations.save_radio(self.app.znp, folder, progress=progress)
        path = str(saved.backup or saved.path)
        self.facts["changed"] = True
        self.facts["saved"].append(path)
        return None if saved.is_dump and not saved.backup else output.plain(path)

    async def carry_out(self, work: Coroutine[Any, Any, None], message: str, remedy: str) -> None:
        """Ctrl-C ends the roll call, but neither splits the network nor hides the advice."""
        mesh = None
        try:
            await finish(work)
            try:
                mesh = await self._roll_call()
            except ZnpError as error:
                warn(f"The routers could not be asked whether they followed. {error}")
        finally:
            if self.facts["changed"]:
                self.report(message, mesh, remedy)

    def report(self, message: str, mesh: Topology | None = None, remedy: str = "") -> None:
        behind = _silent(mesh, "router") if mesh else []
        if mesh:
            self.facts |= {"followed": _to_json(mesh.answering), "left_behind": _to_json(behind)}
        if self._options.as_json:
            output.print_json(self.facts)
            return
        say(message, result=True)
        if mesh:
            count = f"{len(mesh.answering)} of {len(mesh.answering) + len(behind)}"
            say(f"Routers that followed: {count}. Battery devices were not asked.", result=True)
            for line in listed([describe_node(node) for node in mesh.answering]):
                say(line, result=True)
            _list("These routers do not answer:", behind, result=True)
        if behind:
            say(remedy, result=True)
        hosts.print_advice(self.facts)

    async def _roll_call(self) -> Topology:
        timeout = self._options.timeout
        with bar("Asking the routers") as progress:
            mesh = await toolbox.scan_topology(
                self.app, known=self.known, timeout=timeout, progress=progress
            )
        if not mesh.complete:
            warn(f"Not every router was asked within {timeout} s; --timeout allows more.")
        # A router that stays behind drops out of every table, and must still be asked.
        self.known = list({node.ieee: node for node in (*self.known, *mesh.nodes)}.values())
        return mesh


@contextlib.asynccontextmanager
async def _prepare(target: common.Target, options: dict[str, Any]) -> AsyncIterator[_Change]:
    known = await read_database(options["database"])
    async with open_passively(target) as app:
        with bar("Reading the radio"):
            await app.load_network_info(load_devices=True)
        yield _Change(app, known, _Options(**options))


def _silent(mesh: Topology, role: str) -> list[MeshNode]:
    return [node for node in mesh.nodes if (node.role, node.answer) == (role, "silent")]


def _to_json(nodes: Sequence[MeshNode]) -> list[dict[str, Any]]:
    return [
        {"ieee": str(node.ieee), "nwk": f"{node.nwk:04x}", "role": node.role, "name": node.name}
        for node in nodes
    ]


def _list(title: str, nodes: Sequence[MeshNode], *, result: bool) -> None:
    for line in (title, *listed([describe_node(node) for node in nodes])) if nodes else ():
        say(line, result=result, style="yellow")


@contextlib.contextmanager
def _finished_by_repeating() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if isinstance(error, UnsupportedError):  # Refused before anything was sent.
            raise
        output.note(
            "Some devices may have made the change already. Run the same command again to finish"
            " it, and do not restore the saved file.",
            "yellow",
            wrap=True,
        )
        raise


@common.command(example="channel /dev/ttyUSB0 25")
@common.port_argument()
@click.argument("new", type=click.IntRange(11, 26), metavar="CHANNEL")
@_options
async def channel(target: common.Target, new: int, **options: Any) -> None:
    """Move the network and its devices to another channel.

    CHANNEL is from 11 to 26; `scan energy` recommends one. Before and after, the routers are asked
    and the radio is saved.

    Routers that stay behind do not change the exit status. Each move raises the network's update
    id, and a network can move until that reaches 254.

    The JSON has `dry_run`, `changed`, the two `saved` backups, the `advice`, and after a change the
    settings for `zigbee2mqtt`. It gives the network's `pan_id`, `extended_pan_id` and `channel`,
    and the `previous_channel`. `silent_before`, `followed` and `left_behind` list devices with
    `ieee`, `nwk`, `role` and `name`, or are null if the routers were not asked.
    """
    async with _prepare(target, options) as change:
        old = change.facts["previous_channel"] = change.facts["channel"]
        if old == new:
            return change.report(f"The network is on channel {new} already.")
        change.facts["channel"] = new
        lines = f"It will move to channel {new}.", _ROUTERS, _FOLLOWERS
        if not await change.propose("Move the network?", *lines):
            return change.report(DRY_RUN)

        async def move() -> None:
            with _finished_by_repeating(), bar(f"Moving to channel {new}"):
                await change.app.move_network_to_channel(new)
            change.facts |= hosts.after_channel(target, new, await change.save_result())

        message = f"Moved the network from channel {old} to channel {new}."
        remedy = (
            f"To fetch them, give them power, move the network back to channel {old}, and then to"
            f" channel {new} again. Or pair them again."
        )
        return await change.carry_out(move(), message, remedy)


@common.command("rotate-key", example="rotate-key /dev/ttyUSB0")
@common.port_argument()
@click.option("--forget-old-key", is_flag=True, help="Erase the old key even if a device needs it.")
@_options
async def rotate_key(target: common.Target, forget_old_key: bool, **options: Any) -> None:
    """Give the network and its devices a new, random key.

    The key is not shown; `info --show-keys` does that. The new key travels under the old one, so it
    is not hidden from somebody who has that and is listening now.

    The change itself takes about 20 s, and half a second more for each device. Routers that stay
    behind do not change the exit status.

    A device that misses the change has to rejoin to get the key. Builds of Z-Stack 3.x.0 before
    20200417 refuse that to devices older than Zigbee 3.0. On emulated chips, a device that had been
    off came back to a CC2652, but not to a CC2530 or CC2531.

    Z-Stack 3 erases the old key when it switches. Home 1.2 keeps it, and this command leaves it
    there if one of the radio's own children does not answer under the new key.

    The JSON has `dry_run`, `changed`, the two `saved` backups, the `advice`, and after a change the
    settings for `zigbee2mqtt`. It gives the network's `pan_id`, `extended_pan_id` and `channel`,
    and says in `old_key_kept` whether the old key is still there. `silent_before`, `followed` and
    `left_behind` list devices with `ieee`, `nwk`, `role` and `name`, or are null if the routers
    were not asked.
    """
    async with _prepare(target, options) as change:
        lines = "It will get a new network key.", _ROUTERS, _SLEEPERS[forget_old_key]
        if not await change.propose("Replace the network key?", *lines):
            return change.report(DRY_RUN)
        # The radio's own tables lack many of the battery devices that sleep behind a router.
        sleepers = set(map(int, change.app.state.network_info.nwk_addresses.values()))
        sleepers |= {node.nwk for node in change.known if node.role == "end device"}

        async def rotate() -> None:
            with _finished_by_repeating(), bar("Rotating") as progress:
                kept = await rotation.rotate_network_key(
                    change.app.znp,
                    sleepers=sorted(nwk for nwk in sleepers if 0 < nwk < FIRST_RESERVED_ADDRESS),
                    forget_old_key=forget_old_key,
                    progress=progress,
                )
            change.facts |= hosts.after_new_key(target, await change.save_result())
            change.facts["old_key_kept"] = kept
            change.facts["advice"] += [_OLD_KEY_KEPT] * kept

        remedy = "They have missed the key. Pair again those that stay silent once they have power."
        return await change.carry_out(rotate(), "The network has a new key.", remedy)
