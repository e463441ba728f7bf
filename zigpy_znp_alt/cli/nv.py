"""`nv`: the radio's non-volatile memory, whole or an item at a time."""

import asyncio
from typing import Any

import click
from rich.table import Table

from zigpy_znp_alt.cli import common, output
from zigpy_znp_alt.cli.progress import (
    DRY_RUN,
    bar,
    command_line,
    dry_run_option,
    output_option,
    save_dir_option,
    save_first,
    say,
    warn,
)
from zigpy_znp_alt.cli.saving import overwrite_option, save_output
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import FieldError, NvError, StatusError
from zigpy_znp_alt.logs import some
from zigpy_znp_alt.nv import config, dump, image
from zigpy_znp_alt.nv.config import Setting

_HIDDEN = "(hidden)"


@click.group(epilog="\b\nExample:\n  zigpy-znp-alt nv get /dev/ttyUSB0 CHANLIST")
def nv() -> None:
    """Dump, restore, read and write the radio's memory.

    The radio keeps its network and its settings as numbered items in non-volatile memory (NV). To
    keep a network safe or to move it, use `backup` and `restore` instead.
    """


@common.command("dump", group=nv, example="nv dump /dev/ttyUSB0 -o nv.json")
@common.port_argument()
@output_option
@overwrite_option
@common.json_option
async def dump_all(target: common.Target, path: str, overwrite: bool, as_json: bool) -> None:
    """Save every NV item, in zigpy-znp's dump format.

    The dump holds the network's keys. If items cannot be read, the rest is saved, and the exit
    status is 1.

    That happens on a CC2530 that cannot send its longest tables whole. A CC2480 or a CC2530-ZNP
    shows only its configuration items, and can be neither dumped nor backed up.

    With --output, the JSON names the `file`, counts its `items`, and lists those that are `hidden`
    or `unreadable`.
    """
    async with target.open() as znp:
        with bar("Dumping") as progress:
            reading = await image.read_image(znp, progress=progress)
    text = dump.format_dump(reading.dump)
    if path == "-":
        click.echo(text, nl=False)
    else:
        path = await save_output(path, text.encode(), overwrite=overwrite)
        if as_json:
            gaps = {"hidden": reading.hidden, "unreadable": reading.failed}
            output.print_json({"file": path, "items": len(reading.image), **gaps})
        else:
            output.note(f"Saved {len(reading.image)} items to {path}")
    if reading.hidden:
        say(f"This firmware never shows {some(reading.hidden)}", style="yellow")
    if reading.too_long:
        say("A CC2530 cannot send its longest items whole. Use `backup` to save its network.")
    if reading.failed:
        raise NvError(f"The dump is incomplete: the radio cannot read {some(reading.failed)}")


@common.command("restore", group=nv, example="nv restore /dev/ttyUSB0 nv.json --dry-run")
@common.port_argument()
@click.argument("file", type=click.Path(dir_okay=False))
@dry_run_option
@common.yes_option
@save_dir_option
@common.json_option
async def restore_all(
    target: common.Target, file: str, dry_run: bool, yes: bool, save_dir: str, as_json: bool
) -> None:
    """Write a dump back to a radio with the same firmware.

    Only what differs is written, and no frame counter goes back.

    A dump is refused if it lacks part of its network, or if its tables do not fit. One that is
    older than the network's key or channel gets a warning. Once the writes have begun, Ctrl-C waits
    for their end. A lost link leaves the old network, the dump's or none.

    The JSON has `dry_run`, the `saved` files, the `items` that differ, and `notes`.
    """
    wanted = await asyncio.to_thread(dump.read_dump, file)
    saved, message = [], DRY_RUN if dry_run else "Nothing was changed."
    async with target.open() as znp:
        with bar("Checking the radio") as progress:
            changes = image.plan_image(znp, await image.read_image(znp, progress=progress), wanted)
        summary = f"Items that differ: {some(changes.items, 24) or 'none'}"
        say(summary, result=dry_run and not as_json)
        if changes.close:
            output.note("The dump's network, if it has one, will replace the radio's.", "yellow")
        for note in changes.notes:
            say(f"{note}.", style="yellow")
        if changes.items and not dry_run:
            output.confirm("Restore this dump?", yes=yes)
            saved.append(await save_first(znp, save_dir, dump=True))
            with bar("Restoring") as progress:
                changes = await image.write_image(znp, wanted, progress=progress)
            message = f"Restored the dump; {len(changes.items)} of the radio's items changed."
    if as_json:
        facts = {"items": changes.items, "notes": changes.notes}
        output.print_json({"dry_run": dry_run, "saved": saved, **facts})
    else:
        click.echo(message)


def _text(setting: Setting, value: Any, show_keys: bool) -> str:
    if value is None:
        return "-"
    return _HIDDEN if setting.secret and not show_keys else output.plain(setting.kind.show(value))


def _plain(setting: Setting, value: Any, show_keys: bool) -> Any:
    hidden = setting.secret and not show_keys
    return None if hidden or value is None else setting.kind.plain(value)


def _facts(setting: Setting, value: Any, show_keys: bool) -> dict[str, Any]:
    return {
        "name": setting.name,
        "id": int(setting.address.sub),
        "type": setting.kind.name,
        "value": _plain(setting, value, show_keys),
        "default": _plain(setting, setting.default, show_keys),
        "secret": setting.secret,
        "summary": setting.summary,
    }


def _can_be_typed(setting: Setting, value: Any) -> bool:
    """Whether `nv set` gives this very value when it gets the text that is shown for it."""
    text = _text(setting, value, show_keys=False)
    try:
        return not text.startswith("-") and bool(setting.decode(setting.encode(text)) == value)
    except FieldError:
        return False


async def _read_if_able(znp: Znp, setting: Setting) -> Any:
    try:
        return await config.read_setting(znp, setting)
    except (NvError, StatusError) as error:
        warn(error)
        return None


async def _list_all(znp: Znp, show_keys: bool, as_json: bool) -> None:
    settings = config.settings(znp.firmware.generation).values()
    found = [(setting, await _read_if_able(znp, setting)) for setting in settings]
    if as_json:
        output.print_json([_facts(setting, value, show_keys) for setting, value in found])
        return
    table = Table(box=None, pad_edge=False)
    for heading in ("Item", "Type", "Value", "Default"):
        table.add_column(heading, overflow="fold", no_wrap=heading == "Item")
    for setting, value in found:
        shown, default = (_text(setting, each, show_keys) for each in (value, setting.default))
        table.add_row(
            setting.name, setting.kind.name, shown, "same" if shown == default else default
        )
    output.console().print(table)


@common.command("get", group=nv, example="nv get /dev/ttyUSB0\nnv get /dev/ttyUSB0 PANID")
@common.port_argument()
@click.argument("name", required=False)
@click.option("--show-keys", is_flag=True, help="Print keys too.")
@common.json_option
async def get_item(target: common.Target, name: str | None, show_keys: bool, as_json: bool) -> None:
    """Print an NV item, or list all configuration items.

    NAME is a name such as CHANLIST, an id such as 0x0084, or a slot such as TCLK_TABLE+3.

    An item that is not a configuration item is shown as hex. Some builds tune a few items away from
    the defaults that the list shows.

    In the JSON, each item has its `name`, `id`, `type`, `value` and `default`. It also says whether
    it is `secret`, and its `summary` says what it means.
    """
    async with target.open() as znp:
        if name is None:
            await _list_all(znp, show_keys, as_json)
            return
        setting = await config.find_setting(znp, name)
        value = await config.read_setting(znp, setting)
    if value is None:
        raise NvError(f"The radio has not stored {setting.name}")
    if as_json:
        output.print_json(_facts(setting, value, show_keys))
    else:
        click.echo(_text(setting, value, show_keys))
    if setting.secret and not show_keys:
        output.note(f"{setting.name} may hold a key; --show-keys prints it")


@common.command("set", group=nv, example="nv set /dev/ttyUSB0 CHANLIST 15,20")
@common.port_argument()
@click.argument("name")
@click.argument("value")
@dry_run_option
@common.yes_option
@save_dir_option
@common.json_option
async def set_item(
    target: common.Target,
    name: str,
    value: str,
    dry_run: bool,
    yes: bool,
    save_dir: str,
    as_json: bool,
) -> None:
    """Write one NV item.

    VALUE is written as `nv get` prints it. Most items take effect at the radio's next reset, and
    those that describe a network only when one is formed.

    The JSON has `dry_run`, the `saved` files, whether the item is `changed`, and its `previous`
    value. It also has the item's `name`, `id`, `type`, `value`, `default`, `secret` and `summary`.
    """
    saved, message = [], DRY_RUN if dry_run else "Nothing was changed."
    async with target.open() as znp:
        setting = await config.find_setting(znp, name)
        new = setting.decode(setting.encode(value))
        old = await _read_if_able(znp, setting)
        change = f"{_text(setting, old, False)} -> {_text(setting, new, False)}"
        lines = f"{setting.name}: {setting.summary}\n  {'as it is' if old == new else change}"
        click.echo(lines, err=as_json or not dry_run)
        if old != new and not dry_run:
            output.confirm("Write this?", yes=yes)
            # The oldest firmwares cannot be dumped, so only the output keeps the old value.
            if znp.firmware.can_run_zigpy:
                saved.append(await save_first(znp, save_dir, dump=True))
            if _can_be_typed(setting, old):
                undo = command_line("nv", "set", target.url, setting.name, setting.kind.show(old))
                output.note(f"To put only this item back: {undo}", "dim")
            await config.write_setting(znp, setting, new)
            message = f"{setting.name} is written."
    if as_json:
        facts = _facts(setting, new, False) | {"previous": _plain(setting, old, False)}
        output.print_json({"dry_run": dry_run, "saved": saved, "changed": old != new, **facts})
    else:
        click.echo(message)
