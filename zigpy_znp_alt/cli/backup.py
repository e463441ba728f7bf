"""`backup`, `restore`, `migrate`, `form` and `reset`."""

import asyncio
import contextlib
import dataclasses
import functools
import logging
import re
from typing import Any

import click
from zigpy.backups import NetworkBackup

from zigpy_znp_alt import network
from zigpy_znp_alt.cli import common, hosts, output
from zigpy_znp_alt.cli.info import describe_network
from zigpy_znp_alt.cli.progress import (
    DRY_RUN,
    advise_undo,
    bar,
    command_line,
    dry_run_option,
    output_option,
    save_dir_option,
    save_first,
    say,
    warn,
)
from zigpy_znp_alt.cli.saving import is_another_network, overwrite_option, save_output
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import (
    FieldError,
    IncompleteBackupError,
    NoNetworkError,
    NvError,
    ZnpError,
)
from zigpy_znp_alt.logs import about, some
from zigpy_znp_alt.network import Plan, operations
from zigpy_znp_alt.network.files import BackupFormat, format_backup, read_backup
from zigpy_znp_alt.network.operations import NEW_RADIO, OLD_RADIO
from zigpy_znp_alt.network.reading import stack_specific
from zigpy_znp_alt.network.restoring.validation import can_restore
from zigpy_znp_alt.nv.counters import MARGIN

# A margin for the frames that the new radio sends before the user goes back.
_WIDE_MARGIN = 10_000_000
_FINAL = "This cannot be undone: TI's stock Z-Stack 3.x.0 gives no whole backup, and restores none."


def _facts(backup: NetworkBackup) -> dict[str, Any]:
    info = backup.network_info
    keyed = (key.partner_ieee for key in info.key_table)
    return describe_network(info) | {
        "ieee": str(backup.node_info.ieee),
        "frame_counter": int(info.network_key.tx_counter),
        "devices": len({*info.nwk_addresses, *info.children, *keyed}),
        "link_keys": len(info.key_table),
    }


def _phrase(backup: NetworkBackup) -> str:
    facts = _facts(backup)
    devices = f"{facts['devices']} known device{'' if facts['devices'] == 1 else 's'}"
    return f"network {facts['pan_id']} on channel {facts['channel']}, with {devices}"


def _show_plan(plan: Plan, radio: str, *, result: bool) -> None:
    held = "a damaged network" if plan.damage else "no network"
    say(f"{radio} has {_phrase(plan.current) if plan.current else held}.", result=result)
    say("It will get:" if plan.changes else "Its settings stay as they are.", result=result)
    for change in plan.changes:
        say(f"  {change}", result=result)
    if plan.current and is_another_network(plan.current.network_info, plan.result.network_info):
        warn("This replaces another network, whose devices will stop working.")
    for warning in plan.warnings:
        warn(warning)
    for meaning in dict.fromkeys(loss.meaning for loss in plan.losses):
        devices = (loss.ieee for loss in plan.losses if loss.meaning == meaning)
        warn(f"{some(devices)}: {meaning}")
    _log_once(*plan.warnings, *(loss.meaning for loss in plan.losses))


def _log_once(*shown: str) -> None:
    """For the rest of the command, drop log lines that repeat each other or what was shown."""
    said = list(shown)

    def is_new(record: logging.LogRecord) -> bool:
        if new := not record.getMessage().startswith(tuple(said)):
            said.append(record.getMessage())
        return new

    for function in (network.read_network, network.write_network):
        logger = logging.getLogger(function.__module__)
        logger.addFilter(is_new)
        click.get_current_context().call_on_close(functools.partial(logger.removeFilter, is_new))


def _plan_facts(plan: Plan) -> dict[str, Any]:
    return {
        "network": _facts(plan.result),
        "previous": plan.current and _facts(plan.current),
        "changes": plan.changes,
        "warnings": plan.warnings,
        "losses": [vars(loss) | {"ieee": str(loss.ieee)} for loss in plan.losses],
    }


def _finish(message: str | None, saved: list[str], facts: dict[str, Any], as_json: bool) -> None:
    """Print the result; a dry run has no message."""
    if as_json:
        output.print_json({"dry_run": message is None, "saved": saved, **facts})
    else:
        click.echo(message or DRY_RUN)
        hosts.print_advice(facts)


async def _read_current_network(znp: Znp) -> tuple[NetworkBackup | None, str | None]:
    """The radio's network, if it can be read, and a description, unless the radio has none."""
    _log_once()
    try:
        with bar("Reading the radio") as progress:
            held = await network.read_network(znp, load_devices=True, progress=progress)
    except NoNetworkError:
        return None, None
    except IncompleteBackupError as error:
        return error.backup, f"{_phrase(error.backup)}, and damage"
    except NvError:
        return None, "a damaged network"
    return held, _phrase(held)


def _is_throwaway(port: str) -> bool:
    """Whether this names a simulated radio that lives only as long as its link."""
    return re.fullmatch(r"sim://[^/?]*/?(\?.*)?", port, re.IGNORECASE) is not None


@common.command(example="backup /dev/ttyUSB0 -o network.json")
@common.port_argument()
@output_option
@overwrite_option
@click.option(
    "--format",
    type=click.Choice(["open", "zigpy"]),
    default="open",
    show_default=True,
    help="The open coordinator format, or zigpy's own.",
)
@click.option("--allow-incomplete", is_flag=True, help="Save what can be read, marked as such.")
@common.json_option
async def backup(
    target: common.Target,
    path: str,
    overwrite: bool,
    format: BackupFormat,
    allow_incomplete: bool,
    as_json: bool,
) -> None:
    """Save the network: its identity, keys and devices.

    It writes nothing to the radio. The backup holds the network's keys, so keep it private.

    With --output, the JSON names the `file` and says whether it is `complete`. Its `network` has
    `pan_id`, `extended_pan_id`, `channel`, `ieee`, `frame_counter`, and the numbers of `devices`
    and `link_keys`.
    """
    complete = True
    async with target.open() as znp:
        try:
            with bar("Backing up") as progress:
                found = await operations.read_whole_network(znp, progress=progress)
        except IncompleteBackupError as error:
            if not allow_incomplete:
                advice = "Nothing was saved; --allow-incomplete saves the rest"
                raise NvError(f"{error}. {advice}") from error
            warn(f"The backup is incomplete. {error}")
            found, complete = error.backup, False
    for omission in found.network_info.metadata.get(stack_specific.SECTION, {}).get("omitted", ()):
        say(f"{omission}. A network finds them again by itself.")
    try:
        text = format_backup(found, format)
    except FieldError as error:
        raise NvError(f"{error}. Nothing was saved; `nv dump` saves what there is") from error
    if path == "-":
        click.echo(text, nl=False)
        return
    path = await save_output(path, text.encode(), overwrite=overwrite)
    if as_json:
        output.print_json({"file": path, "complete": complete, "network": _facts(found)})
    else:
        output.note(f"Saved {'' if complete else 'part of '}{_phrase(found)}, to {path}")


@common.command(example="restore /dev/ttyUSB0 network.json --dry-run")
@common.port_argument()
@click.argument("file", type=click.Path(dir_okay=False))
@click.option(
    "--counter-margin",
    "margin",
    type=click.IntRange(0, 0x7FFFFFFF),
    default=MARGIN,
    metavar="N",
    help=f"Add this to the backup's frame counter.  [default: {MARGIN}]",
)
@dry_run_option
@common.yes_option
@save_dir_option
@common.json_option
async def restore(
    target: common.Target,
    file: str,
    margin: int,
    dry_run: bool,
    yes: bool,
    save_dir: str,
    as_json: bool,
) -> None:
    """Put a backup's network on the radio.

    FILE is a backup of this tool, ZHA, zigpy-znp, Zigbee2MQTT or bellows. Unplug any other radio
    that still has this network.

    A larger --counter-margin also raises the counters of the link keys.

    The JSON has `dry_run`, the `saved` files, the new `network` and the `previous` one. It lists
    the `changes`, the `warnings`, the `notes` on the file, and the `losses` of every device. After
    a restore it also has the `advice`, and the settings for `zigbee2mqtt`.
    """
    notes: list[str] = []
    wanted = await asyncio.to_thread(read_backup, file, notify=notes.append)
    for note in notes:
        warn(note)
    async with target.open() as znp:
        with bar("Checking the radio"):
            plan = await operations.plan_backup(znp, wanted, margin=margin)
        _show_plan(plan, "The radio", result=dry_run and not as_json)
        if dry_run:
            return _finish(None, [], _plan_facts(plan) | {"notes": notes}, as_json)
        output.confirm("Restore this backup?", yes=yes)
        saved = [await save_first(znp, save_dir)]
        with bar("Restoring") as progress:
            done = await operations.restore_backup(znp, wanted, margin=margin, progress=progress)
    advice = hosts.after_restore(target, done.result.network_info)
    facts = _plan_facts(done) | {"notes": notes} | advice
    return _finish(f"Restored {_phrase(done.result)}.", saved, facts, as_json)


async def _can_be_read_whole(znp: Znp) -> bool:
    try:
        with about(NEW_RADIO), bar("Checking the way back") as progress:
            await operations.read_whole_network(znp, progress=progress)
    except (ZnpError, asyncio.CancelledError):
        # The network has been moved, and not even Ctrl-C may keep the command from saying so.
        return False
    return True


def _advise_way_back(old: Znp, new: Znp, done: Plan, saved: list[str], readable: bool) -> None:
    """Only a migration the other way carries the counters that the devices will have seen."""
    if readable:
        advise_undo("migrate", new.link.url, old.link.url)
    else:
        advise_undo("restore", old.link.url, saved[0], "--counter-margin", _WIDE_MARGIN)
        output.note("Before that, erase or unplug the new radio.", "dim")
    if done.current:
        own = command_line("restore", new.link.url, saved[1])
        output.note(f"After that, the new radio gets its own network back with: {own}", "dim")


@common.command(example="migrate /dev/ttyACM0 /dev/ttyUSB0")
@common.port_argument("from")
@click.argument("to")
@dry_run_option
@common.yes_option
@save_dir_option
@common.json_option
async def migrate(
    target: common.Target, to: str, dry_run: bool, yes: bool, save_dir: str, as_json: bool
) -> None:
    """Move the network from one radio to another.

    FROM is erased once TO has the network and has been checked, because two radios must never run
    the same one. The link's options are for both; --capture records TO. Once FROM is being
    erased, Ctrl-C waits for the end.

    The JSON has `dry_run`, the `saved` files, the `network` and the `previous` one of TO, and the
    `changes`, `warnings` and `losses`. After a move it also has the `advice`, and the settings for
    `zigbee2mqtt`.
    """
    if await asyncio.to_thread(operations.same_port, target.url, to):
        raise FieldError("FROM and TO are the same port; name two radios")
    if _is_throwaway(to) and not (dry_run or _is_throwaway(target.url)):
        raise FieldError("TO is a simulated radio that ends with this command; use --dry-run")
    first, second = dataclasses.replace(target, capture=None), dataclasses.replace(target, url=to)
    result = dry_run and not as_json
    _log_once()
    async with contextlib.AsyncExitStack() as stack:
        with about(OLD_RADIO):
            old = await stack.enter_async_context(first.open())
        with about(NEW_RADIO):
            new = await stack.enter_async_context(second.open())
        with bar("Checking both radios") as progress:
            with about(OLD_RADIO):
                moving = await operations.read_whole_network(old, progress=progress)
            with about(NEW_RADIO):
                plan = await operations.plan_backup(new, moving)
        say(f"{OLD_RADIO} has {_phrase(moving)}.", result=result)
        with about(NEW_RADIO):
            _show_plan(plan, NEW_RADIO, result=result)
        say("Then the old radio will be erased.", result=result)
        if dry_run:
            return _finish(None, [], _plan_facts(plan), as_json)
        output.confirm("Move the network?", yes=yes)
        saved = []
        for znp, radio in ((old, OLD_RADIO), (new, NEW_RADIO)):
            with about(radio):
                saved.append(await save_first(znp, save_dir, whose=radio.lower(), advise=False))
        with bar("Migrating") as progress:
            done = await operations.migrate_network(old, new, progress=progress)
        _advise_way_back(old, new, done, saved, await _can_be_read_whole(new))
    message = f"Moved {_phrase(done.result)}.\nThe old radio is erased; use {output.plain(to)} now."
    return _finish(message, saved, _plan_facts(done) | hosts.after_migration(second), as_json)


@common.command(example="form /dev/ttyUSB0 --channel 25")
@common.port_argument()
@click.option(
    "--channel",
    type=click.IntRange(11, 26),
    metavar="N",
    help="From 11 to 26.  [default: the quietest of 11, 15, 20 and 25]",
)
@dry_run_option
@common.yes_option
@save_dir_option
@common.json_option
async def form(
    target: common.Target,
    channel: int | None,
    dry_run: bool,
    yes: bool,
    save_dir: str,
    as_json: bool,
) -> None:
    """Form a new network with a random key and ids.

    If the radio has a network already, it asks first: every device would have to be paired again.

    The JSON has `dry_run`, the `saved` files, the new `network` and the `previous` one.
    """
    result, saved = dry_run and not as_json, []
    async with target.open() as znp:
        held, words = await _read_current_network(znp)
        facts = {"previous": held and _facts(held)}
        where = f"channel {channel}" if channel else "the quietest channel"
        say(f"The radio has {words or 'no network'}.", result=result)
        say(f"It will get a new network on {where}.", result=result)
        if words and not can_restore(znp.firmware):
            warn(_FINAL)
        if dry_run:
            return _finish(None, [], facts | {"network": None}, as_json)
        if words:
            output.confirm("Replace it, and pair every device again?", yes=yes)
            saved.append(await save_first(znp, save_dir))
        with bar("Forming") as progress:
            formed = await operations.form_network(znp, channel=channel, progress=progress)
    new = _facts(formed)
    message = f"Formed network {new['pan_id']} on channel {new['channel']}."
    return _finish(message, saved, facts | {"network": new}, as_json)


@common.command(example="reset /dev/ttyUSB0")
@common.port_argument()
@dry_run_option
@common.yes_option
@save_dir_option
@common.json_option
async def reset(
    target: common.Target, dry_run: bool, yes: bool, save_dir: str, as_json: bool
) -> None:
    """Erase the radio's network, keys and settings.

    The devices are not told, so restoring the saved file brings them back.

    The frame counter is kept. A CC2652 gets its factory address back. Once the erasing has begun,
    Ctrl-C waits for its end.

    The JSON has `dry_run`, the `saved` files and the `previous` network. Its `network` is null.
    """
    result = dry_run and not as_json
    async with target.open() as znp:
        held, words = await _read_current_network(znp)
        facts = {"previous": held and _facts(held), "network": None}
        say(f"The radio has {words or 'no network'}.", result=result)
        say("Its network, keys and settings will be erased.", result=result)
        if words and not can_restore(znp.firmware):
            warn(_FINAL)
        if dry_run:
            return _finish(None, [], facts, as_json)
        output.confirm("Erase the radio?", yes=yes)
        saved = [await save_first(znp, save_dir)]
        with bar("Erasing"):
            await network.leave_network(znp)
    return _finish("The radio is erased.", saved, facts, as_json)
