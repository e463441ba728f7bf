"""Warnings that cannot flood a log."""

import asyncio
import logging

_QUIET_PERIOD = 60.0


class Warnings:
    """Logs each message template at most once a minute; repeats go to the debug log."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._seen: dict[str, tuple[float, int]] = {}

    def __call__(self, template: str, *arguments: object, exc_info: bool = False) -> None:
        now = asyncio.get_running_loop().time()
        quiet_until, repeats = self._seen.get(template, (now, 0))
        if now < quiet_until:
            self._seen[template] = quiet_until, repeats + 1
            self._logger.debug(template, *arguments, stacklevel=2)
            return
        self._seen[template] = now + _QUIET_PERIOD, 0
        note = f" (and {repeats} more like it)" if repeats else ""
        self._logger.warning(template + note, *arguments, exc_info=exc_info, stacklevel=2)
