"""The switch that makes ZHA drive its `znp` radios with this library."""

from collections.abc import Callable
from typing import Any

import zigpy.application

from zigpy_znp_alt.errors import UnsupportedError
from zigpy_znp_alt.zigbee.application import ControllerApplication

__all__ = ["install"]

_UNKNOWN_ZHA = (
    "This version of ZHA chooses its radio library in a way that zigpy-znp-alt does not know,"
    " so nothing was changed. Look for a newer zigpy-znp-alt."
)


def install() -> Callable[[], None]:
    """Make ZHA's radio type `znp` use our application, and return a function that undoes that.

    A gateway that is running keeps its application until it is started again. If ZHA is missing
    or not as expected, this changes nothing and raises `UnsupportedError`. It imports ZHA, so do
    that beforehand if you call it in an event loop.
    """
    radio = _znp_radio_type()
    previous = radio.controller
    radio._ctrl_cls = ControllerApplication
    if radio.controller is not ControllerApplication:
        radio._ctrl_cls = previous
        raise UnsupportedError(_UNKNOWN_ZHA)
    undone = False

    def undo() -> None:
        nonlocal undone
        if not undone and radio.controller is ControllerApplication:
            radio._ctrl_cls = previous
        undone = True

    return undo


def _znp_radio_type() -> Any:
    """ZHA's `RadioType.znp`, whose property `controller` is how all of ZHA finds the class."""
    try:
        from zha.application.const import RadioType
    except ImportError as error:
        if error.name == "zha":
            raise UnsupportedError("ZHA is not installed; install the package zha") from error
        raise UnsupportedError(f"{_UNKNOWN_ZHA} ({error})") from error
    radio = getattr(RadioType, "znp", None)
    stored = getattr(radio, "_ctrl_cls", None)
    if not (
        isinstance(stored, type)
        and issubclass(stored, zigpy.application.ControllerApplication)
        and stored is getattr(radio, "controller", None)
    ):
        raise UnsupportedError(_UNKNOWN_ZHA)
    return radio
