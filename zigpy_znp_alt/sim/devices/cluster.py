"""One cluster of a simulated device: its attributes, reports and commands."""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import zigpy.types as t
import zigpy.zdo.types as zdo_t
from zigpy.zcl.foundation import GeneralCommand, ZCLAttributeDef, ZCLCommandDef

from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.sim.devices.attributes import (
    Attributes,
    Definition,
    Key,
    as_type,
    id_of,
    standard,
)
from zigpy_znp_alt.sim.devices.encoding import (
    FROM_SERVER,
    NO_DEFAULT_RESPONSE,
    SPECIFIC,
    encode,
    header,
)
from zigpy_znp_alt.sim.devices.handlers import Runner
from zigpy_znp_alt.sim.mesh import Binding, Mesh
from zigpy_znp_alt.sim.mesh.clock import NEVER, Timer
from zigpy_znp_alt.sim.mesh.polling import Poller
from zigpy_znp_alt.sim.mesh.values import COORDINATOR, Frame

HOME_AUTOMATION = 0x0104
LIGHT_LINK = 0xC05E

Handler = Callable[[Any], object]

# In place of a manufacturer code, for a handler that takes its command under any.
_ANY_CODE = -1


class Owner(Protocol):
    """What a cluster needs of the `Device` that it belongs to."""

    mesh: Mesh
    runner: Runner
    poller: Poller
    manufacturer_code: int
    poll_interval: float
    fast_poll_interval: float
    endpoints: dict[int, zdo_t.SimpleDescriptor]
    bindings: list[Binding]
    groups: dict[int, set[int]]
    clusters: dict[tuple[int, int, bool], Cluster]

    @property
    def identifying(self) -> bool: ...

    @property
    def joined(self) -> bool: ...

    def announce(self) -> None: ...

    def wake(self, seconds: float | None = None) -> None: ...

    def later(self, delay: float, callback: Callable[..., object], *args: Any) -> Timer: ...

    def at(self, when: float, callback: Callable[..., object], *args: Any) -> Timer: ...

    def next_sequence(self) -> int: ...

    def send(self, frame: Frame) -> None: ...

    def send_bound(self, frame: Frame) -> int: ...


@dataclass(slots=True)
class Reporting:
    """When an attribute is reported, and what was reported last."""

    least: int
    most: int
    change: float = 0
    value: Any = None
    sent: float = 0.0
    timer: Timer = NEVER


@functools.cache
def _raw_command(number: Any) -> ZCLCommandDef:
    fields: Any = {"data?": t.Bytes}
    return ZCLCommandDef(id=number, name="command", schema=fields).with_compiled_schema()


class Behaviour:
    """What a cluster does by itself, if that takes timers or a state beyond its attributes."""

    def resume(self) -> None:
        """Start the timers, now that the device is on a network."""

    def dump(self) -> Any:
        """The state, as JSON values."""
        return None

    def load(self, saved: Any) -> None:
        """Take back what `dump` gave."""


class Cluster:
    """The server or client side of a cluster.

    As in zigpy, attributes and commands go by their names, ids or definitions.
    """

    def __init__(
        self, device: Owner, endpoint: int, definition: Definition | int, server: bool
    ) -> None:
        self.device = device
        self.endpoint = endpoint
        """The number of the device's endpoint that has this cluster."""
        self.server = server
        self.id = id_of(definition)
        self.definition = standard(self.id) if isinstance(definition, int) else definition
        self.attributes = Attributes(self.definition, self.id)
        self.values: dict[str, Any] = {}
        self.defaults: dict[str, Any] = {}
        """The values that a factory reset brings back."""
        self.unsupported: set[int] | None = None
        """Of a real device, the ids that it refused. It may have any other, so a write adds it."""
        self.reporting: dict[str, Reporting] = {}
        self.handlers: dict[tuple[int, int | None], tuple[ZCLCommandDef, Handler]] = {}
        """By command id and manufacturer code."""
        self.behaviour = Behaviour()
        self.when_set: dict[str, Handler] = {}
        self.when_written: dict[str, Handler] = {}
        """These two are the behaviour's watchers, of all values and of those from the air."""
        self._watchers: dict[str, Handler] = {}
        for attribute in self.definition.attributes_by_name.values() if server else ():
            if attribute.mandatory:
                # A structured type has no natural zero, so it is left to the device.
                with contextlib.suppress(ValueError):
                    self.values[attribute.name] = attribute.type.deserialize(bytes(16))[0]

    def __getitem__(self, key: Key) -> Any:
        return self.values[key if isinstance(key, str) else self.attribute(key).name]

    def __setitem__(self, key: Key, value: Any) -> None:
        if isinstance(key, int) and not self.attributes.find(key):
            self.attributes.improvise_for(key, value, self.device.manufacturer_code)
        name = self.attribute(key).name
        self.values[name] = value = self.convert(name, value)
        if react := self.when_set.get(name):
            react(value)
        if (watcher := self._watchers.get(name)) and inspect.isawaitable(work := watcher(value)):
            self.device.runner.start(work)
        self.plan_report(name)

    def attribute(self, name: Key) -> ZCLAttributeDef:
        """The definition of an attribute."""
        return self.attributes[name]

    def convert(self, name: str, value: Any) -> Any:
        """A value as its attribute's type."""
        return as_type(self.attribute(name), value)

    def typed(self, name: str) -> bytes:
        """An attribute's type id and value, as on the air."""
        return bytes([self.attribute(name).zcl_type]) + encode(self.values[name])

    def codes(self, item: ZCLAttributeDef | ZCLCommandDef) -> tuple[int | None, ...]:
        """The manufacturer codes for an attribute or command. The device sends the first."""
        return self.attributes.codes(item, self.device.manufacturer_code)

    def visible(self, code: int | None) -> dict[int, ZCLAttributeDef]:
        """The attributes that a frame with this manufacturer code can mean, by id."""
        held = [self.attribute(name) for name in self.values]
        found = [a for a in held if a.name in self.attributes.improvised]
        found += [a for a in held if code in self.codes(a)]
        return {a.id: a for a in found}

    def redefine(self, definition: Definition) -> None:
        """Take the names, types and manufacturer codes of another class, and keep the values."""
        old, new = self.attributes, Attributes(definition, self.id)
        self.definition, self.attributes = definition, new
        for name in list(self.reporting):
            self.configure_reporting(name, 0, 0xFFFF)
        for values in (self.values, self.defaults):
            for name, value in list(values.items()):
                named = definition.attributes_by_name.get(name)
                attribute = named or new.find(old[name].id)
                with contextlib.suppress(FieldError):
                    if attribute and (named or attribute.name not in values):
                        converted = as_type(attribute, value)
                        del values[name]
                        values[attribute.name] = converted
                        continue
                new.improvised[name] = old[name]

    def _command(self, key: ZCLCommandDef | str | int, incoming: bool) -> ZCLCommandDef | None:
        """A command's definition, or None for an id that the cluster's class does not know."""
        if isinstance(key, ZCLCommandDef):
            if isinstance(key.schema, dict):
                return key.replace(name=key.name or "command").with_compiled_schema()
            return key
        definition = self.definition
        to_server = incoming == self.server
        for command in definition.ServerCommandDefs if to_server else definition.ClientCommandDefs:
            if key in (command.id, command.name):
                return self._command(command, incoming)
        if key not in range(256):
            way = "takes" if incoming else "sends"
            raise FieldError(f"{self.attributes} {way} no command {key!r} on this side")
        return None

    def on(self, command: ZCLCommandDef | str | int, handler: Handler) -> None:
        """Call `handler(fields)` for a command. An unknown id has one field, `data`.

        It may be async, and returns a response command's schema, a ZCL status, or None for success.
        """
        if (definition := self._command(command, incoming=True)) is None:
            self.on_raw(_raw_command(command).id, handler)
            return
        for code in self.codes(definition):
            self.handlers[definition.id, code] = (definition, handler)

    def handler(self, command: int, code: int | None) -> tuple[ZCLCommandDef, Handler] | None:
        """The definition and the handler of a command that came with a manufacturer code."""
        return self.handlers.get((command, code)) or self.handlers.get((command, _ANY_CODE))

    def on_raw(self, command: int, handler: Handler) -> None:
        """Handle a command as bytes, under any manufacturer code, unless `on` takes it."""
        self.handlers[command, _ANY_CODE] = (_raw_command(command), handler)

    def watch(self, name: Key, watcher: Handler) -> None:
        """Call `watcher(value)`, which may be async, whenever an attribute is set.

        An attribute has one watcher, so this replaces an earlier one.
        """
        self._watchers[self.attribute(name).name] = watcher

    def send(self, command: ZCLCommandDef | str | int, **fields: Any) -> None:
        """Send a command by the cluster's bindings, or to the coordinator if it has none."""
        definition = self._command(command, incoming=False) or _raw_command(command)
        body = encode(definition.schema(**fields))
        self.emit(SPECIFIC, self.codes(definition)[0], definition.id, body)

    def report(self, name: Key) -> None:
        """Report an attribute now, by the bindings, or to the coordinator if there are none."""
        self.report_together(name)

    def report_together(self, *names: Key) -> None:
        """Report several attributes now, in one frame for each manufacturer code."""
        attributes = [self.attribute(key) for key in names]
        bodies: dict[int | None, bytes] = {}
        for attribute in attributes:
            if attribute.name not in self.values:
                raise FieldError(f"{attribute.name} has no value to report: set one first")
            code = self.codes(attribute)[0]
            record = attribute.id.to_bytes(2, "little") + self.typed(attribute.name)
            bodies[code] = bodies.get(code, b"") + record
        for code, body in bodies.items():
            self.emit(NO_DEFAULT_RESPONSE, code, GeneralCommand.Report_Attributes, body)
        for attribute in attributes:
            if reporting := self.reporting.get(attribute.name):
                reporting.value = self.values[attribute.name]
                reporting.sent = self.device.mesh.clock.now()
                self.plan_report(attribute.name)

    @property
    def bound(self) -> bool:
        """Whether the cluster has a binding."""
        return any((b.src_ep, b.cluster) == (self.endpoint, self.id) for b in self.device.bindings)

    def emit(self, control: int, manufacturer: int | None, command: int, body: bytes) -> None:
        """Send a frame that is not a reply."""
        device = self.device
        control |= FROM_SERVER if self.server else 0
        profile = int(device.endpoints[self.endpoint].profile)
        frame = Frame(
            dst=COORDINATOR,
            src_ep=self.endpoint,
            dst_ep=1,
            # A Light Link endpoint uses its own profile only for Touchlink.
            profile=HOME_AUTOMATION if profile == LIGHT_LINK else profile,
            cluster=self.id,
            data=header(control, manufacturer, device.next_sequence(), command) + body,
        )
        if not device.send_bound(frame):
            device.send(frame)

    def configure_reporting(self, name: str, least: int, most: int, change: float = 0) -> None:
        """Report at most every `least` and at least every `most` seconds, while bound.

        A `most` of 0 reports changes only, and 0xFFFF ends the reports.
        """
        if old := self.reporting.pop(name, None):
            old.timer.cancel()
        if most != 0xFFFF:
            now = self.device.mesh.clock.now()
            self.reporting[name] = Reporting(least, most, change, self.values[name], now)
            self.plan_report(name)

    def plan_report(self, name: str) -> None:
        """Set the timer for an attribute's next report."""
        if (reporting := self.reporting.get(name)) is None:
            return
        device, value = self.device, self.values[name]
        reporting.timer.cancel()
        if not self.bound:
            return
        changed = value != reporting.value
        if changed and reporting.change and isinstance(value, int | float):
            changed = abs(value - reporting.value) >= reporting.change
        if changed or reporting.most:
            due = reporting.sent + (reporting.least if changed else reporting.most)
            reporting.timer = device.at(max(due, device.mesh.clock.now()), self.report, name)
