"""`doctor`: what is wrong with a radio, and what to do about it."""

import asyncio
import contextlib
import dataclasses
from collections.abc import Awaitable, Callable
from typing import Any

import click
from rich.table import Table
from rich.text import Text

from zigpy_znp_alt.cli import common, output
from zigpy_znp_alt.cli.info import describe_firmware
from zigpy_znp_alt.cli.mesh import (
    database_option,
    listed,
    open_passively,
    read_database,
    timeout_option,
)
from zigpy_znp_alt.cli.progress import bar, save_dir_option, save_first, warn
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import NoRadioError, RadioTimeoutError
from zigpy_znp_alt.network.files import read_backup
from zigpy_znp_alt.toolbox.doctor import (
    Finding,
    Report,
    Severity,
    examine_dump,
    examine_live,
    examine_radio,
    repair_radio,
)
from zigpy_znp_alt.toolbox.doctor.examination import examine_unresponsive

_FILE = click.Path(dir_okay=False)
_STYLES = {Severity.SERIOUS: "bold red", Severity.WARNING: "yellow", Severity.NOTE: "cyan"}
_BAR_WIDTH = 20


@dataclasses.dataclass
class _Outcome:
    report: Report
    repaired: list[Finding] = dataclasses.field(default_factory=list)
    saved: list[str] = dataclasses.field(default_factory=list)


@common.command(
    example="doctor /dev/ttyUSB0 --live --database zigbee.db\n"
    "doctor /dev/ttyUSB0 --backup backup.json\ndoctor /dev/ttyUSB0 --repair\n"
    "doctor --nv nv.json"
)
@common.port_argument(required=False)
@click.option("--nv", "dump", type=_FILE, help="Examine this NV dump, with no radio.")
@click.option("--backup", "backup_file", type=_FILE, help="Also compare with this backup.")
@database_option
@click.option("--live", is_flag=True, help="Also run the network, and check the air and the mesh.")
@timeout_option
@click.option("--repair", is_flag=True, help="Save a dump, then mend what safely can be.")
@common.yes_option
@save_dir_option
@common.json_option
async def doctor(
    target: common.Target | None,
    dump: str | None,
    backup_file: str | None,
    database: str | None,
    live: bool,
    timeout: int,
    repair: bool,
    yes: bool,
    save_dir: str,
    as_json: bool,
) -> int:
    """Find what is wrong with a radio, and say what to do.

    Without --live or --repair it writes nothing and resets nothing. The report holds no keys, so it
    can go into a bug report. The exit status is 4 if a finding is serious.

    A dump does not name its firmware, so its build is not judged. A Home 1.2 radio that still has
    items of Z-Stack 3 is judged rightly only through its port.

    The JSON lists the `findings`, the most severe first. Each has a `severity`, a `code`, a
    `message`, its `advice`, the `devices` that it concerns, and whether it is `repairable`. The
    codes stay the same from release to release, and the messages may not. `not_examined` has a
    sentence for each part that was left out. `repaired` lists the findings that were mended,
    and `saved` the files that it saved.

    The JSON also describes the radio's `firmware`, its `ieee` address and its `network`, each of
    which is null if it is not known. `tables` gives `used` and `size` for `addresses`, `children`,
    `link_keys` and `stored_keys`, unless the radio lacks or hides that table.
    """
    if (target is None) == (dump is None):
        raise click.UsageError("Give either PORT or --nv FILE.")
    if dump is not None and (repair or live):
        raise click.UsageError(f"{'--repair' if repair else '--live'} needs a radio, not a dump.")
    backup = None
    if backup_file is not None:
        backup = await asyncio.to_thread(read_backup, backup_file, notify=warn)
    known = await read_database(database)
    if not target:
        report = await asyncio.to_thread(examine_dump, str(dump), backup=backup, known=known)
        return _show(_Outcome(report), as_json)

    async def examine() -> Report:
        with bar("Examining") as progress:
            try:
                return await examine_radio(znp, backup=backup, known=known, progress=progress)
            except RadioTimeoutError as error:
                return await examine_unresponsive(znp, error)

    async with contextlib.AsyncExitStack() as stack:
        app = await stack.enter_async_context(open_passively(target)) if live else None
        if app:
            znp = app.znp
        else:
            znp = await _connect(target, may_reset=repair)
            stack.push_async_callback(znp.close)
        outcome = _Outcome(await examine())
        if repair:
            outcome = await _repair(znp, outcome.report, examine, yes, save_dir)
        if app:
            with bar("Examining the air and the mesh") as progress:
                outcome.report = await examine_live(
                    app, outcome.report, known=known, timeout=timeout, progress=progress
                )
    return _show(outcome, as_json)


def _show(outcome: _Outcome, as_json: bool) -> int:
    if as_json:
        output.print_json(_to_json(outcome))
    else:
        _print(outcome)
    return common.Exit.FINDINGS if outcome.report.serious else 0


async def _connect(target: common.Target, *, may_reset: bool) -> Znp:
    try:
        return await Znp.connect(
            target.url,
            baudrate=target.baudrate,
            flow_control=target.flow_control,
            capture=target.capture,
            may_reset=may_reset,
        )
    except NoRadioError as error:
        if may_reset:
            raise
        raise NoRadioError(f"{error}. `doctor --repair` also tries to restart the radio") from None


async def _repair(
    znp: Znp, before: Report, examine: Callable[[], Awaitable[Report]], yes: bool, save_dir: str
) -> _Outcome:
    repairable = [finding for finding in before.findings if finding.repairable]
    if not repairable:
        output.note("There is nothing that --repair can mend, so nothing was changed.")
        return _Outcome(before)
    _print_findings(repairable, advise=False, stderr=True)
    output.confirm("Repair this? A running network may be restarted.", yes=yes)
    saved = await save_first(znp, save_dir, dump=True)
    with bar("Repairing") as progress:
        await repair_radio(znp, progress=progress)
    after = await examine()
    return _Outcome(after, [one for one in repairable if one not in after.findings], [saved])


def _network(report: Report) -> dict[str, Any] | None:
    if report.extended_pan_id is None:
        return None
    return {
        "pan_id": f"{report.pan_id:04x}",
        "extended_pan_id": bytes(report.extended_pan_id)[::-1].hex(),
        "channel": report.channel,
        "frame_counter": report.frame_counter,
    }


def _to_json(outcome: _Outcome) -> dict[str, Any]:
    report = outcome.report
    return {
        "firmware": report.firmware and describe_firmware(report.firmware),
        "ieee": report.ieee and str(report.ieee),
        "network": _network(report),
        "tables": {name: {"used": used, "size": size} for name, used, size in report.tables},
        "findings": [dataclasses.asdict(finding) for finding in report.findings],
        "not_examined": report.not_examined,
        "repaired": [dataclasses.asdict(finding) for finding in outcome.repaired],
        "saved": outcome.saved,
    }


def _print(outcome: _Outcome) -> None:
    report = outcome.report
    rows: dict[str, object] = {"Firmware": report.firmware or "not known from a dump"}
    if report.ieee:
        rows["IEEE address"] = report.ieee
    if network := _network(report):
        rows["Network"] = (
            "channel {channel}, PAN id {pan_id}, extended PAN id {extended_pan_id}".format(
                **network
            )
        )
    if report.frame_counter is not None:
        rows["Frame counter"] = f"{report.frame_counter:,}"
    for name, used, size in report.tables:
        gauge = ("#" * min(-(-used * _BAR_WIDTH // size), _BAR_WIDTH)).ljust(_BAR_WIDTH, ".")
        rows[name.replace("_", " ").capitalize()] = f"{gauge} {used} of {size}"
    output.print_facts(rows)
    click.echo()
    _print_findings(list(report.findings), advise=True)
    if report.not_examined:
        _print_block(Text("skipped", "dim"), "Not examined", *report.not_examined.values())
    if outcome.repaired:
        click.echo(f"Repaired: {', '.join(finding.code for finding in outcome.repaired)}.")
    severities = [finding.severity for finding in report.findings]
    counts = ", ".join(f"{one} {severities.count(one)}" for one in Severity)
    where = " in what was examined" if report.not_examined else ""
    click.echo(f"Findings: {counts}." if severities else f"Nothing wrong was found{where}.")


def _print_findings(findings: list[Finding], *, advise: bool, stderr: bool = False) -> None:
    for finding in findings:
        lines = [finding.message, *listed(finding.devices)]
        lines += [f"What to do: {finding.advice}"] * advise
        label = Text(finding.severity, _STYLES[finding.severity])
        _print_block(label, finding.code, *lines, stderr=stderr)


def _print_block(label: Text, title: str, *lines: str, stderr: bool = False) -> None:
    console, table = output.console(stderr=stderr), Table.grid(padding=(0, 2))
    table.add_column(width=7, no_wrap=True)
    table.add_column(overflow="fold")
    table.add_row(label, Text(title, "bold"))
    for line in lines:
        table.add_row("", output.plain(line))
    # A report is for pasting, so it is wrapped in a pipe too.
    for row in console.render_lines(table, console.options.update_width(min(console.width, 80))):
        text = Text.assemble(*((piece.text, piece.style or "") for piece in row))
        text.rstrip()
        console.print(text)
    console.print()
