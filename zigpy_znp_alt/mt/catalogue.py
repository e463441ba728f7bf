"""Every command, by name and by id. Importing this makes `decode` know all subsystems."""

import difflib
import types

from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.mt import (
    af,
    app,
    app_cnf,
    bootloader,
    debug,
    gp,
    mac,
    sapi,
    system,
    util,
    zdo,
    znp,
)
from zigpy_znp_alt.mt.framing import Subsystem
from zigpy_znp_alt.mt.message import Command, Request, declared

__all__ = ["COMMANDS", "MODULES", "by_id", "by_name", "python_name"]

MODULES: dict[Subsystem, types.ModuleType] = {
    module.SUBSYSTEM: module
    for module in (system, mac, af, zdo, sapi, util, debug, app, znp, bootloader, app_cnf, gp)
}

# Commands that a user declares stay out, whenever this module happens to be imported.
COMMANDS: tuple[type[Command], ...] = tuple(
    sorted(
        (command for command in declared() if command.__module__.startswith(f"{__package__}.")),
        key=lambda command: (command.SUBSYSTEM, command.CMD1, not command.SECTION),
    )
)


def python_name(command: type[Command]) -> str:
    """The name to write in code, such as `system.Ping`."""
    return f"{MODULES[command.SUBSYSTEM].__name__.rpartition('.')[2]}.{command.__name__}"


def _fold(name: str) -> str:
    return "".join(filter(str.isalnum, name)).upper()


_BY_NAME: dict[str, type[Command]] = {
    # The CC2530-ZNP specification has other names for these two.
    _fold("ZDO_DEVICE_ANNCE"): zdo.EndDeviceAnnce,
    _fold("UTIL_TEST_LOOPBACK"): util.Loopback,
    **{_fold(python_name(command)): command for command in COMMANDS},
    **{_fold(command.NAME): command for command in COMMANDS},
}

# Backwards, so that of two commands with one id the specified one is kept.
_BY_ID: dict[tuple[int, int], type[Command]] = {
    **{(command.CMD0, command.CMD1): command for command in reversed(COMMANDS)},
    **{(c.REPLY_ID[0], c.CMD1): c for c in COMMANDS if issubclass(c, Request)},
}


def by_name(name: str) -> type[Command]:
    """The command called `SYS_PING` or `system.Ping`, in any case; else `FieldError`."""
    if command := _BY_NAME.get(_fold(name)):
        return command
    close = difflib.get_close_matches(_fold(name)[:80], _BY_NAME, n=4)
    names = " or ".join(dict.fromkeys(_BY_NAME[match].NAME for match in close))
    hint = f"Did you mean {names}?" if names else "`zigpy-znp-alt commands` lists them all."
    raise FieldError(f"There is no command {name[:80]!r}. {hint}")


def search(word: str) -> list[type[Command]]:
    """The commands with this in either of their names, whatever the case and punctuation."""
    part = _fold(word)
    return [c for c in COMMANDS if part in _fold(c.NAME) or part in _fold(python_name(c))]


def by_id(cmd0: int, cmd1: int) -> type[Command] | None:
    """The command that a frame with this id is, or is the reply to."""
    return _BY_ID.get((cmd0, cmd1))
