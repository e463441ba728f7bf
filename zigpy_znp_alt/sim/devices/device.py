"""A node with ZCL clusters, and the things that happen to a device in a home."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

import zigpy.types as t
import zigpy.util
import zigpy.zdo.types as zdo_t
from zigpy.zcl.clusters import general

from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.files import StrPath
from zigpy_znp_alt.sim.devices import behaviours, diagnostics, recorded, tuya
from zigpy_znp_alt.sim.devices.attributes import Definition, id_of
from zigpy_znp_alt.sim.devices.cluster import HOME_AUTOMATION, LIGHT_LINK, Behaviour, Cluster
from zigpy_znp_alt.sim.devices.handlers import Runner
from zigpy_znp_alt.sim.devices.ota import OtaClient
from zigpy_znp_alt.sim.devices.zcl import Request
from zigpy_znp_alt.sim.mesh import Child, Frame, LinkKey, Mesh, Network, Node, Received, Role
from zigpy_znp_alt.sim.mesh.values import FIRST_BROADCAST

B = TypeVar("B", bound=Behaviour)

# From this revision of the Zigbee specification on, a device asks for a link key of its own.
_ZIGBEE_3 = 21
_ANY_PROFILE = 0xFFFF
_ANY_ENDPOINT = 0xFF


def _install_code_key(code: bytes) -> bytes:
    # zigpy's own error quotes the code.
    with contextlib.suppress(ValueError):
        if key := zigpy.util.convert_install_code(code):
            return bytes(key)
    raise FieldError("An install code is 6, 8, 12 or 16 bytes and then their CRC")


class Device(Node):
    """A device that joins the first network to let it in. Subclasses add clusters in `build`.

    Endpoint 1 has Basic and Identify from the start, unless the device comes `from_diagnostics`.
    """

    manufacturer = "zigpy-znp-alt"
    """The maker's name that a host reads from the Basic cluster."""
    model = "Device"
    """The model name that a host reads from the Basic cluster."""
    device_type = 0x0000
    """The Zigbee device id that its endpoints state, unless they were added with another."""
    manufacturer_code = 0xFFF1
    seeking = True
    forgets_moved_children = True
    real_device: diagnostics.RealDevice | None = None
    """The device that this one imitates."""

    def __init__(
        self, mesh: Mesh, *, ieee: t.EUI64 | None = None, install_code: bytes | None = None
    ) -> None:
        if install_code is not None:
            self.preconfigured_key = _install_code_key(install_code)
        self.runner = Runner(self)
        super().__init__(mesh, ieee=ieee)
        self.clusters: dict[tuple[int, int, bool], Cluster] = {}
        """By endpoint, cluster id and whether it is the server side."""
        self.groups: dict[int, set[int]] = {}
        """The group ids of each endpoint."""
        self._sequence = 0
        if self.real_device:
            self._imitate(self.real_device)
        else:
            self._add_basics()
        self.basic.on(general.Basic.ServerCommandDefs.reset_fact_default, lambda _: self._reset())
        self.build()
        for cluster in self.clusters.values():
            # A factory reset does not undo a firmware update.
            cluster.defaults = {} if cluster.id == general.Ota.cluster_id else dict(cluster.values)

    @classmethod
    def from_diagnostics(
        cls,
        mesh: Mesh,
        source: StrPath | Mapping[str, Any],
        *,
        ieee: t.EUI64 | None = None,
        install_code: bytes | None = None,
    ) -> Self:
        """A device like the real one that ZHA's diagnostics, or a bare signature, describe.

        `source` is the path of a file, which is read at once, or its content as a dict. A pasted
        signature may be in a Markdown fence, lack its outer braces or be written as Python.
        Anything else raises `FileFormatError`. The device gets a new address unless `ieee` is
        given. A subclass's `build` runs afterwards. A saved mesh holds the whole device, and needs
        no file.
        """
        device = cls.__new__(cls)
        device.real_device = diagnostics.read(source)
        cls.__init__(device, mesh, ieee=ieee, install_code=install_code)
        return device

    def _imitate(self, real: diagnostics.RealDevice) -> None:
        self.manufacturer, self.model = real.manufacturer or "", real.model or ""
        self.binding_capacity = 255
        if descriptor := real.node_descriptor:
            self.node_descriptor = descriptor
            self.role = Role(descriptor.logical_type)
            self.rx_on_when_idle = bool(descriptor.is_receiver_on_when_idle)
            self.manufacturer_code = int(descriptor.manufacturer_code)
            self.exchanges_link_key = descriptor.server_mask >> 9 >= _ZIGBEE_3
        for number, endpoint in real.endpoints.items():
            self.add_endpoint(number, endpoint.device_type, endpoint.profile)
            for (cluster_id, server), records in endpoint.clusters.items():
                cluster = self._add(cluster_id, number, server, {})
                recorded.fill(cluster, records, real, mains=self.listening)

        def first(definition: Definition) -> Cluster:
            # If the real device lacks the cluster, this one is on no endpoint.
            found = self._matching(definition, None, True)
            return found[0] if found else Cluster(self, 0, definition, server=True)

        self.basic, self.identify = first(general.Basic), first(general.Identify)

    def _add_basics(self) -> None:
        self.basic = self.serve(
            general.Basic,
            zcl_version=8,
            app_version=1,
            stack_version=1,
            hw_version=1,
            manufacturer=self.manufacturer,
            model=self.model,
            date_code="20260101",
            sw_build_id="1.0.0",
            power_source=0x01 if self.listening else 0x03,
        )
        self.identify = self.serve(general.Identify)

    def build(self) -> None:
        """Add the device's own clusters, with `serve` and `use`."""

    def add_endpoint(self, number: int, device_type: int, profile: int = HOME_AUTOMATION) -> None:
        """Add an endpoint that differs from the first in device type or profile."""
        if not 0 < number < _ANY_ENDPOINT or number in self.endpoints:
            raise FieldError(f"An endpoint must be new and from 1 to 254, not {number}")
        self.endpoints[number] = zdo_t.SimpleDescriptor(number, profile, device_type, 1, [], [])

    def serve(self, definition: Definition | int, endpoint: int = 1, **attributes: Any) -> Cluster:
        """Add the server side of a cluster. Mandatory attributes that are not given start at 0.

        If an imitated device has the cluster already, it takes the class and keeps its values.
        """
        return self._add(definition, endpoint, True, attributes)

    def use(self, definition: Definition | int, endpoint: int = 1) -> Cluster:
        """Add the client side of a cluster."""
        return self._add(definition, endpoint, False, {})

    def _add(
        self, definition: Definition | int, endpoint: int, server: bool, values: dict[str, Any]
    ) -> Cluster:
        key = (endpoint, id_of(definition), server)
        if endpoint not in self.endpoints:
            self.add_endpoint(endpoint, self.device_type)
        if key not in self.clusters:
            descriptor = self.endpoints[endpoint]
            listed = descriptor.input_clusters if server else descriptor.output_clusters
            listed.append(t.uint16_t(key[1]))
        if key not in self.clusters or not self.real_device:
            self.clusters[key] = Cluster(self, endpoint, definition, server)
            behaviours.equip(self.clusters[key])
        elif not isinstance(definition, int):
            self.clusters[key].redefine(definition)
        for name, value in values.items():
            self.clusters[key][name] = value
        return self.clusters[key]

    def find_cluster(
        self, definition: Definition | int, endpoint: int | None = None, server: bool | None = None
    ) -> Cluster:
        """The cluster with this class or id: a server before a client, on the lowest endpoint."""
        if found := self._matching(definition, endpoint, server):
            return found[0]
        side = {None: "cluster", True: "server", False: "client"}[server]
        place = "" if endpoint is None else f" on endpoint {endpoint}"
        raise FieldError(f"{self} has no {side} {id_of(definition):#06x}{place}")

    def _matching(
        self, definition: Definition | int, endpoint: int | None, server: bool | None
    ) -> list[Cluster]:
        found = [
            cluster
            for cluster in self.clusters.values()
            if cluster.id == id_of(definition)
            if endpoint in (None, cluster.endpoint) and server in (None, cluster.server)
        ]
        return sorted(found, key=lambda cluster: (not cluster.server, cluster.endpoint))

    def _behaviour(self, kind: type[B], cluster_id: int, server: bool) -> B:
        behaviour = self.find_cluster(cluster_id, server=server).behaviour
        assert isinstance(behaviour, kind)
        return behaviour

    # These two are not plain properties, so that a subclass may keep its own under these names.
    @functools.cached_property
    def data_points(self) -> tuya.DataPoints:
        """The Tuya data points of a device that serves cluster 0xEF00, by number.

        Setting one reports it, and `update(values)` reports several in one frame. A value is a
        bool, an int, a str, bytes, or one of zigpy's enums or bitmaps. A plain int keeps the type
        that the data point has. `watch(number, watcher)` hears the host's writes.
        """
        return self._behaviour(tuya.DataPoints, tuya.CLUSTER, server=True)

    @functools.cached_property
    def ota(self) -> OtaClient:
        """The firmware updates of a device that has the client side of the OTA cluster.

        It asks for an image when it is notified, or on `query()`. It names itself by its attributes
        `manufacturer_id`, `image_type_id` and `current_file_version`, or else by the device's
        manufacturer code and zeros. It repeats a request every 3 s, and gives a download up after
        20 in a row. If the image's header matches the offer, it takes the new version, announces
        itself, and keeps the file in `image`. A download goes on after a power cut, but is not
        saved.
        """
        return self._behaviour(OtaClient, general.Ota.cluster_id, server=False)

    @property
    def capabilities(self) -> int:
        """The MAC capability flags."""
        if self.real_device and self.node_descriptor:
            return int(self.node_descriptor.mac_capability_flags)
        return super().capabilities

    @property
    def joined(self) -> bool:
        """Whether the device belongs to a network."""
        return self.network is not None

    @property
    def identifying(self) -> bool:
        """Whether the device is showing which one it is."""
        clusters = self._matching(general.Identify, None, True)
        return any(cluster.values.get("identify_time") for cluster in clusters)

    def settle(
        self,
        network: Network,
        nwk: int | None = None,
        *,
        parent: Node | None = None,
        link_keys: dict[t.EUI64, LinkKey] | None = None,
        heard: dict[t.EUI64, int] | None = None,
    ) -> None:
        """Make the device a member of a network already, without any traffic.

        An end device with no `parent` rejoins as soon as it finds one. `link_keys` and `heard`, the
        frame counter that a coordinator had reached, go by the coordinator's address.
        """
        nwk = self.mesh.new_address() if nwk is None else nwk
        if not 0 < nwk < FIRST_BROADCAST:
            raise FieldError(f"A device's short address is from 0x0001 to 0xFFF7, not {nwk:#06x}")
        if parent and not parent.add_child(Child(self.ieee, nwk, self.routing, not self.listening)):
            raise FieldError(f"{parent} has no room for another child")
        self.stop()
        self.link_keys = {ieee: dataclasses.replace(key) for ieee, key in (link_keys or {}).items()}
        self.heard_counters = {
            int.from_bytes(bytes(ieee), "little"): count for ieee, count in (heard or {}).items()
        }
        self.depth = parent.depth + 1 if parent else 1
        self.start(network, nwk, parent.nwk if parent else None)
        self.resume()

    def rejoin(self, parent: Node | None = None, *, secured: bool = True) -> None:
        """Rejoin, through this parent if one is given. A radio that was its parent still lists it.

        With `secured=False` it asks the trust centre for the network key, which a router needs
        after it has missed a key rotation.
        """
        self.membership.rejoin(parent=parent, secured=secured)

    def change_address(self, nwk: int | None = None) -> None:
        """Take another short address and announce it, as after an address conflict."""
        if self.network is None or not self.active_pan:
            raise FieldError(f"{self} is not on a network")
        nwk = self.mesh.new_address() if nwk is None else nwk
        for node in self.mesh.members(self):
            if node.parent == self.nwk:
                node.parent = nwk
            if node.nwk == self.parent and (child := node.child(self.ieee)):
                node.add_child(dataclasses.replace(child, nwk=nwk))
        self.start(self.network, nwk, self.parent)
        self.announce()

    def pair(self) -> None:
        """Press the reset button: forget the network without a leave frame, and look for one."""
        self.forget()
        self._reset()
        self.seeking = True
        self.membership.left_at = -1

    def power_on(self) -> None:
        """Get power back. A member announces itself."""
        if not self.powered:
            super().power_on()
            if self.joined:
                self.announce()
                self.resume()

    def resume(self) -> None:
        """Start the timers of a member: after joining, getting power back or being loaded."""
        self.on_change()
        for cluster in self.clusters.values():
            cluster.behaviour.resume()

    def stop(self) -> None:
        """Go off the air, and end the async handlers that are running."""
        super().stop()
        self.runner.cancel()

    def _fire(self, epoch: int, callback: Callable[..., object], args: tuple[Any, ...]) -> None:
        self.runner.call(super()._fire, epoch, callback, args)

    def receive(self, received: Received) -> None:
        """Take in a frame. If a handler fails, that is noted and the mesh goes on."""
        self.runner.call(super().receive, received)

    def forget(self) -> None:
        """Stop, and keep nothing of the network: no groups and no reporting either."""
        super().forget()
        for groups in self.groups.values():
            groups.clear()
        for cluster in self.clusters.values():
            cluster.reporting.clear()

    def _reset(self) -> None:
        for cluster in self.clusters.values():
            for name, value in cluster.defaults.items():
                # A host may since have given an improvised attribute a type that does not fit.
                with contextlib.suppress(FieldError):
                    cluster[name] = value

    def dump_extra(self) -> Any:
        """Override this to have `dump_mesh` save more than attributes. Return JSON values."""
        return None

    def load_extra(self, extra: Any) -> None:
        """Take back what `dump_extra` gave."""

    def next_sequence(self) -> int:
        """The sequence number for a ZCL frame that is not a reply."""
        self._sequence = (self._sequence + 1) % 256
        return self._sequence

    def on_green_power(self, frame: Any, lqi: int) -> bool:
        """A Green Power device was heard. Returns whether the frame was passed on."""
        return False

    def on_joined(self, rejoined: bool) -> None:
        """Start the timers."""
        self.resume()

    def on_removed(self, rejoin: bool) -> None:
        """Return to factory settings, unless the device is to come back."""
        if not rejoin:
            self._reset()

    def on_change(self) -> None:
        """Plan the reports again, since only a bound cluster sends them."""
        for cluster in self.clusters.values():
            for name in cluster.reporting:
                cluster.plan_report(name)

    def on_frame(self, received: Received) -> None:
        """Hand a ZCL frame to each endpoint that it is for."""
        frame = received.frame
        if frame.dst_ep == 0 and frame.group is None:
            return
        try:
            request = Request(frame.data)
        except ValueError:
            return
        for number, endpoint in self.endpoints.items():
            if frame.group is None:
                addressed = frame.dst_ep in (number, _ANY_ENDPOINT)
            else:
                addressed = frame.group in self.groups.get(number, ())
            # A Light Link endpoint is spoken to in the Home Automation profile.
            usual = HOME_AUTOMATION if endpoint.profile == LIGHT_LINK else endpoint.profile
            if addressed and frame.profile in (endpoint.profile, usual, _ANY_PROFILE):
                cluster = self.clusters.get((number, frame.cluster, request.for_server))
                unicast = not received.broadcast and (cluster is not None or frame.dst_ep == number)
                profile = int(usual) if frame.profile == _ANY_PROFILE else frame.profile
                reply = functools.partial(self._reply, received, number, profile)
                request.answer(cluster, unicast, reply)

    def _reply(self, received: Received, endpoint: int, profile: int, data: bytes) -> None:
        self.send(
            Frame(
                dst=received.src,
                src_ep=endpoint,
                dst_ep=received.frame.src_ep,
                profile=profile,
                cluster=received.frame.cluster,
                data=data,
                encrypt=received.frame.encrypt,
            )
        )


class SleepyDevice(Device):
    """An end device on a battery."""

    role = Role.END_DEVICE
    rx_on_when_idle = False
