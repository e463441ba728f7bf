"""A cluster message in a few words."""

import enum
from typing import Any

import zigpy.zcl
from zigpy.zcl import foundation

from zigpy_znp_alt.mt import af


def summarise(cluster_id: int, data: bytes) -> str | None:
    """None if zigpy does not know the message, or if it may hold a key."""
    if cluster_id in af.CLUSTERS_WITH_KEYS:
        return None
    try:
        cluster: Any = zigpy.zcl.Cluster._registry[cluster_id]
        header, body = foundation.ZCLHeader.deserialize(data)
        if header.frame_control.is_general:
            return f"{cluster.ep_attribute}: {_general(cluster, header, body)}"
        to_server = header.direction == foundation.Direction.Client_to_Server
        commands = cluster.server_commands if to_server else cluster.client_commands
        # A manufacturer's own commands and attributes reuse the standard numbers.
        if header.manufacturer is None:
            return f"{cluster.ep_attribute}: {commands[header.command_id].name}"
    except (KeyError, ValueError):
        pass
    return None


def _general(cluster: Any, header: foundation.ZCLHeader, body: bytes) -> str:
    command: Any = foundation.GENERAL_COMMANDS[foundation.GeneralCommand(header.command_id)]
    fields, _ = command.schema.deserialize(body)
    records = getattr(fields, "attribute_reports", None) or getattr(fields, "status_records", ())
    known: dict[int, Any] = cluster.attributes if header.manufacturer is None else {}
    values = [
        f"{known[r.attrid].name if r.attrid in known else f'0x{r.attrid:04X}'}={_value(r.value)}"
        for r in records
        if getattr(r, "value", None) is not None
    ]
    return ", ".join(values) or str(command.name).lower()


def _value(typed: foundation.TypeValue) -> str:
    value = typed.value
    return f"{type(value).__name__}.{value.name}" if isinstance(value, enum.Enum) else f"{value}"
