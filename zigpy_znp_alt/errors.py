"""Every error that the library raises. Each also is the zigpy or builtin error that fits."""

import zigpy.exceptions

__all__ = [
    "DecodeError",
    "DeliveryError",
    "FieldError",
    "FileFormatError",
    "LinkError",
    "LinkLostError",
    "NoRadioError",
    "QueueFullError",
    "RadioResetError",
    "RadioTimeoutError",
    "StatusError",
    "UnsupportedError",
    "ZnpError",
]


class ZnpError(Exception):
    """The root of all errors of this library."""


class FieldError(ZnpError, ValueError):
    """A value does not fit the field or option that it was given for."""


class DecodeError(ZnpError, ValueError):
    """Bytes do not fit the layout that they should have."""


class FileFormatError(ZnpError, ValueError):
    """A file is not what it should be."""


class LinkError(ZnpError, OSError):
    """A port cannot be opened."""


class LinkLostError(LinkError, ConnectionError):
    """The radio cannot be reached for now: the link was refused, lost or closed."""


class RadioTimeoutError(ZnpError, TimeoutError):
    """The radio did not answer in time."""


class NoRadioError(RadioTimeoutError):
    """The port opened, but nothing on it speaks the MT protocol."""


class RadioResetError(ZnpError, zigpy.exceptions.ControllerException):
    """The radio rebooted before it answered."""


class QueueFullError(ZnpError, zigpy.exceptions.ControllerException):
    """Too much is waiting for the radio already."""


class UnsupportedError(ZnpError, zigpy.exceptions.APIException):
    """The firmware lacks a command or a feature."""


class StatusError(ZnpError, zigpy.exceptions.APIException):
    """The radio answered `command` with the failure `status`."""

    def __init__(self, message: str, command: object, status: int) -> None:
        super().__init__(message)
        self.command = command
        self.status = status


class DeliveryError(ZnpError, zigpy.exceptions.DeliveryError):
    """A message did not reach its destination; `status` says why."""
