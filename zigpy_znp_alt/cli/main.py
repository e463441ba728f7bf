"""The `zigpy-znp-alt` command, which imports a subcommand only to run it."""

import gc
import importlib
import sys
from types import ModuleType
from typing import Any

import click

from zigpy_znp_alt import __version__
from zigpy_znp_alt.cli import streams

# The module of this package in which each subcommand is declared.
_MODULES = {
    "run": ("run",),
    "info": ("info",),
    "simulate": ("simulate",),
    "backup": ("backup", "restore", "migrate", "form", "reset"),
    "nv": ("nv",),
    "protocol": ("decode", "commands", "call"),
    "doctor": ("doctor",),
    "scan": ("scan",),
    "topology": ("topology",),
    "monitor": ("monitor",),
    "touchlink": ("touchlink",),
    "settings": ("channel", "rotate-key"),
    "flash": ("flash",),
    "upgrade": ("upgrade",),
    "ports": ("ports",),
}

_EPILOG = """\b
Example:
  zigpy-znp-alt run 'sim://cc2652?devices=3' --seconds 10

\b
PORT is a device path, COM3, socket://HOST:PORT, or sim://FIRMWARE.
Exit status: 0 done, 1 failed or declined, 2 bad input, 3 no radio reached,
4 serious findings, 130 interrupted, 141 output lost. Ctrl-C is the usual
way to stop run, monitor and simulate, so once started they exit with 0."""


def _load(name: str) -> ModuleType:
    """Import with the garbage collector off, which saves a third of a short command's time."""
    if name not in sys.modules:
        gc.disable()
        try:
            importlib.import_module(name)
        finally:
            gc.freeze()
            gc.enable()
    return sys.modules[name]


class _LazyGroup(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        if not options.get("standalone_mode", True):
            return super().main(*arguments, **options)
        with streams.guarded():
            return super().main(*arguments, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for names in _MODULES.values() for name in names]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for module, names in _MODULES.items():
            if cmd_name in names:
                members = vars(_load(f"{__package__}.{module}")).values()
                commands = (member for member in members if isinstance(member, click.Command))
                return next(command for command in commands if command.name == cmd_name)
        return None


@click.group(
    cls=_LazyGroup, epilog=_EPILOG, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="zigpy-znp-alt")
def main() -> None:
    """Run, back up, examine and simulate Texas Instruments Z-Stack (ZNP) radios."""
