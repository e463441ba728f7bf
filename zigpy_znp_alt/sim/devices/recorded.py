"""Putting the values that ZHA cached of a real device into a simulated cluster.

Where the file is silent, the imitation goes by these rules:

- A value that a quirk left with a fraction is rounded, if its type is a whole number.
- An attribute without a value cannot be read, unless it is mandatory. It can be written, unless the
  file lists it as unsupported.
- Without `power_source` the device says mains, or battery if it sleeps. Without
  `color_capabilities` it says that it has every colour mode.
- An attribute that zigpy does not know is answered for under any manufacturer code. If no type is
  recorded, it has the smallest that fits. A host that writes it or configures its reports sets both
  the code and the type.
- A device without a node descriptor is a router.
- Recorded intervals of Poll Control do not change how often the device polls.
"""

from __future__ import annotations

import ast
import contextlib
import logging
from typing import Any

import zigpy.types as t
from zigpy.zcl.clusters.general import Basic
from zigpy.zcl.clusters.lighting import Color
from zigpy.zcl.foundation import DataTypeId, ZCLAttributeDef

from zigpy_znp_alt.sim.devices.attributes import as_type
from zigpy_znp_alt.sim.devices.cluster import Cluster
from zigpy_znp_alt.sim.devices.diagnostics import RealDevice, Record
from zigpy_znp_alt.sim.devices.encoding import python_type
from zigpy_znp_alt.sim.devices.ota import OtaClient

_LOGGER = logging.getLogger(__name__)

# For a value whose type was not recorded, the first of these that holds it is taken.
_GUESSES = {
    bool: ("bool_",),
    int: ("uint8", "uint16", "uint32", "uint64", "int16", "int32", "int64"),
    float: ("double",),
    str: ("string", "string16"),
    bytes: ("octstr", "octstr16"),
    list: ("octstr",),
}
_UNFIT = (ValueError, TypeError, OverflowError, AssertionError, AttributeError, LookupError)
_LONGEST_REPR = 4096
_EVERY_COLOUR_MODE = 0x1F


def fill(cluster: Cluster, records: list[Record], real: RealDevice, *, mains: bool) -> None:
    """Give a cluster its cached values, and take away the attributes that the device refused."""
    named = cluster.server and cluster.id == Basic.cluster_id
    if named:
        cluster["power_source"] = Basic.PowerSource(0x01 if mains else 0x03)
    elif cluster.server and cluster.id == Color.cluster_id:
        cluster["color_capabilities"] = _EVERY_COLOUR_MODE
    elif isinstance(cluster.behaviour, OtaClient):
        cluster.behaviour.hardware_version = real.hardware_version

    cluster.unsupported = set()
    for record in records:
        if record.value is None:
            attribute = cluster.attributes.find(record.id or record.name or 0)
            if attribute:
                cluster.values.pop(attribute.name, None)
            if (number := attribute.id if attribute else record.id) is not None:
                cluster.unsupported.add(number)

    # Of two records with one id, the one with zigpy's own name is the standard attribute.
    declared = cluster.definition.attributes_by_name
    taken: set[int] = set()
    for record in sorted(records, key=lambda record: record.name not in declared):
        if record.id is not None and record.value is not None:
            _put(cluster, record.id, record, standard=record.id not in taken)
            taken.add(record.id)
    for number, name in ((0x0004, real.manufacturer), (0x0005, real.model)):
        if named and name is not None:
            _put(cluster, number, Record(number, None, None, name), standard=True)


def _put(cluster: Cluster, number: int, record: Record, *, standard: bool) -> None:
    attributes, own_code = cluster.attributes, cluster.device.manufacturer_code
    known = attributes.find(number) if standard else None
    value = _plain(record.value)
    if known and (typed := _fit(known, value)) is not None:
        cluster.values[known.name] = typed
        return

    # zigpy does not know the attribute, or the device gave it another type than the standard.
    if known:
        name, code = known.name, cluster.codes(known)[0]
    else:
        free = record.name and not attributes.find(record.name)
        name = record.name if record.name and free else f"attribute_{number:04x}"
        code = attributes.implied_code(own_code) if standard else own_code
    guesses = [DataTypeId[guess] for guess in _GUESSES.get(type(value), ())]
    for type_id in [record.type_id, *guesses] if record.type_id else guesses:
        with contextlib.suppress(*_UNFIT):
            trial: Any = {"id": number, "name": name, "type": python_type(type_id)}
            if (typed := _fit(ZCLAttributeDef(**trial), value)) is not None:
                attributes.improvise(number, type_id, code, name)
                cluster.values[name] = typed
                return
    _LOGGER.info("No ZCL type holds the value of %s in %s, so it is left out", name, attributes)


def _plain(value: Any) -> Any:
    """A value without the wrapping in which Home Assistant puts what JSON cannot hold."""
    if isinstance(value, dict) and len(printed := str(value.get("repr", ""))) <= _LONGEST_REPR:
        with contextlib.suppress(*_UNFIT, SyntaxError, MemoryError, RecursionError):
            return ast.literal_eval(printed)
        return printed or value
    return value


def _fit(attribute: ZCLAttributeDef, value: Any) -> Any:
    """A JSON value as the type of an attribute, or None if it does not fit."""
    with contextlib.suppress(*_UNFIT):
        return as_type(attribute, _reading(attribute.type, value))
    return None


def _reading(kind: Any, value: Any) -> Any:
    """What a JSON value stands for in a type."""
    if issubclass(kind, t.EUI64 | t.KeyData) and isinstance(value, str):
        return kind.convert(value)
    if issubclass(kind, t.Struct) and isinstance(value, dict):
        return kind(**value)
    if issubclass(kind, int):
        # A quirk may have scaled the value, and left a fraction in the cache.
        return int(value, 0) if isinstance(value, str) else round(value)
    if issubclass(kind, bytes):
        return value.encode() if isinstance(value, str) else bytes(iter(value))
    if issubclass(kind, str) != isinstance(value, str):
        raise TypeError
    return value
