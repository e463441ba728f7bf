"""Results go to standard output, and progress and questions to standard error."""

import json
import signal
import sys
import textwrap
from collections.abc import Mapping

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


def console(*, stderr: bool = False) -> Console:
    """A console that takes no markup from strings. It honours NO_COLOR, and never wraps a pipe."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 1000
    return _Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def plain(value: object) -> str:
    """Text from a device or a file on one line, with its control characters spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def note(message: object, style: str = "", *, wrap: bool = False) -> None:
    """Tell the user something that is not the result. `wrap` breaks it between words."""
    target, text = console(stderr=True), plain(message)
    if wrap and sys.stderr.isatty():
        text = textwrap.fill(text, target.width, break_long_words=False, break_on_hyphens=False)
    target.print(Text(text, style), soft_wrap=True)


def print_json(value: object, *, one_line: bool = False) -> None:
    click.echo(json.dumps(value, indent=None if one_line else 2))


def print_facts(facts: Mapping[str, object], *, stderr: bool = False) -> None:
    """Names and values in two columns."""
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for name, value in facts.items():
        table.add_row(plain(name), plain(value))
    console(stderr=stderr).print(table)


def confirm(question: str, *, yes: bool) -> None:
    """Go on only with `--yes` or with the user's consent."""
    # The loop's handlers only cancel a task, which would leave the question waiting.
    signals = () if yes else (signal.SIGINT, signal.SIGTERM)
    handlers = {number: signal.signal(number, signal.default_int_handler) for number in signals}
    try:
        agreed = yes or (bool(sys.stdin) and click.confirm(plain(question), err=True))
    except click.Abort:
        click.echo(err=True)
        agreed = False
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if not agreed:
        raise click.ClickException("Nothing was changed. Answer y, or pass --yes, to go ahead.")
