"""Telling the formats apart, and reading and writing their files."""

import json
import logging
from collections.abc import Callable
from typing import Any, Literal

from zigpy.backups import NetworkBackup

from zigpy_znp_alt import files
from zigpy_znp_alt.errors import FieldError, FileFormatError
from zigpy_znp_alt.network.files import old_formats, open_format, zigpy_format
from zigpy_znp_alt.network.files.values import Value

_LOGGER = logging.getLogger(__name__)

BackupFormat = Literal["open", "zigpy"]

# Each format, under the top-level fields that no other format has.
_PARSERS = {
    ("network_info", "node_info"): zigpy_format.parse,
    ("coordinator_ieee", "extended_pan_id"): open_format.parse,
    ("adapterType",): old_formats.parse_nv_items,
    ("node_ieee", "radioChannel"): old_formats.parse_bellows,
}
_BUILDERS = {"open": open_format.build, "zigpy": NetworkBackup.as_dict}


def _placeholder(backup: NetworkBackup) -> str | None:
    """The first vital field that holds zigpy's all-ones "unknown", if any does."""
    network = backup.network_info
    vital = {
        "coordinator's IEEE address": bytes(backup.node_info.ieee),
        "pan_id": network.pan_id.to_bytes(2),
        "extended_pan_id": bytes(network.extended_pan_id),
        "network_key": bytes(network.network_key.key),
    }
    return next((name for name, value in vital.items() if set(value) == {0xFF}), None)


def parse_backup(
    content: bytes | str | dict[str, Any],
    *,
    source: object = "the backup",
    notify: Callable[[str], object] = _LOGGER.warning,
) -> NetworkBackup:
    """A backup from the content of a file, or from its parsed JSON.

    `notify` hears of each value that was not taken as it stands. `FileFormatError` names `source`
    and the field at fault.
    """
    document: Any = content
    if isinstance(content, bytes | str):
        files.check_size(len(content), source)
        text = files.decode_text(content) if isinstance(content, bytes) else content
        document = files.parse_json(text.lstrip("\ufeff"), source)
    fields = document.keys() if isinstance(document, dict) else set()
    parse = next((parse for marks, parse in _PARSERS.items() if fields & set(marks)), None)
    if "LEGACY" in fields:
        raise FileFormatError(f"{source} is an NV dump, not a backup; `nv restore` reads those")
    if parse is None:
        raise FileFormatError(f"{source} is not a network backup of zigpy, ZHA or Zigbee2MQTT")
    backup = parse(Value(document, source, notify))
    if name := _placeholder(backup):
        raise FileFormatError(f"{source} is incomplete: its {name} is all FF, meaning unknown")
    return backup


def read_backup(
    path: files.StrPath, *, notify: Callable[[str], object] = _LOGGER.warning
) -> NetworkBackup:
    """`parse_backup` for a file. This blocks."""
    return parse_backup(files.read_bytes(path), source=path, notify=notify)


def format_backup(backup: NetworkBackup, format: BackupFormat = "open") -> str:
    """The text of a backup file, keys included."""
    if format not in _BUILDERS:
        raise FieldError(f"The format must be {' or '.join(_BUILDERS)}, not {format!r}")
    if name := _placeholder(backup):
        raise FieldError(f"The backup is incomplete: its {name} is unknown")
    return json.dumps(_BUILDERS[format](backup), indent=4) + "\n"


def write_backup(path: files.StrPath, backup: NetworkBackup, format: BackupFormat = "open") -> None:
    """Save a backup atomically, for its owner alone. This blocks."""
    files.write_atomic(path, format_backup(backup, format).encode())
