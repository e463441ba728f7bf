"""zigpy's `ControllerApplication` for Z-Stack radios."""

import asyncio
import contextlib
import logging
import os
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from typing import TYPE_CHECKING, Any, Self

import voluptuous as vol
import zigpy.application
import zigpy.backups
import zigpy.config
import zigpy.device
import zigpy.endpoint
import zigpy.state
import zigpy.types as t
from zigpy.zdo.types import SimpleDescriptor

from zigpy_znp_alt import network
from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import (
    DamagedNetworkError,
    DeliveryError,
    FieldError,
    FormationError,
    NvError,
    RadioTimeoutError,
    UnsupportedError,
    ZnpError,
)
from zigpy_znp_alt.network.live import joins, rotation, scans, settings
from zigpy_znp_alt.network.live.install_codes import InstallCodes
from zigpy_znp_alt.network.reading import stack_specific
from zigpy_znp_alt.tasks import finish
from zigpy_znp_alt.traffic import interpan
from zigpy_znp_alt.traffic.endpoints import GREEN_POWER, Endpoints
from zigpy_znp_alt.traffic.outgoing import is_permit_join
from zigpy_znp_alt.zigbee import rescue
from zigpy_znp_alt.zigbee.backups import Backups
from zigpy_znp_alt.zigbee.channel_change import ChannelChange
from zigpy_znp_alt.zigbee.config import CONFIG_SCHEMA, ZNP_CONFIG, led_mode
from zigpy_znp_alt.zigbee.coordinator import Coordinator, Setup
from zigpy_znp_alt.zigbee.supervisor import Supervisor

__all__ = ["ControllerApplication"]

_LOGGER = logging.getLogger(__name__)

# ZHA makes a sensor of each counter that exists when it starts.
_COUNTERS = {
    "traffic": ("rx", "rx_rejected", "tx_unicast", "tx_broadcast", "tx_retries", "tx_failed"),
    "radio": (
        "resets",
        "restarts",
        "reconnects",
        "timeouts",
        "discarded_bytes",
        "bad_checksums",
        "malformed_frames",
        "unknown_frames",
        "late_replies",
        "stray_replies",
    ),
}

# The least seconds between two address requests: for the same unknown device, and for any two.
_DISCOVERY_INTERVAL, _DISCOVERY_PAUSE = 10.0, 0.6


class ControllerApplication(zigpy.application.ControllerApplication):
    """zigpy's application for a Z-Stack radio. Make one with `new`, as for any other radio."""

    SCHEMA = CONFIG_SCHEMA
    DISPLAY_NAME = "ZNP (zigpy-znp-alt)"
    DESCRIPTION = "Texas Instruments Z-Stack ZNP protocol: CC253x, CC26x2, CC13x2"

    if TYPE_CHECKING:
        # zigpy declares that this returns its own class, and its arguments vary with its version.
        @classmethod
        async def new(
            cls,
            config: dict[str, Any],
            auto_form: bool = False,
            start_radio: bool = True,
            *arguments: Any,
            **options: Any,
        ) -> Self: ...

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self.backups: Backups = Backups(self, self._take_state)
        """zigpy's backup manager, which falls back on the last backup if the radio is damaged."""
        options = self.config[ZNP_CONFIG]
        limit = zigpy.config.CONF_MAX_CONCURRENT_REQUESTS
        self._setup = Setup(
            options,
            Endpoints(
                prefer_first=options["prefer_endpoint_1"],
                fragment_delay=options["fragment_delay"],
                fragment_window=options["fragment_window"],
            ),
            window=config.get(limit) or options[limit],
            tx_power=options["tx_power"],
            led_mode=options["led_mode"],
        )
        self._supervisor = Supervisor(self, self._setup, self._on_admitted)
        self._storage = asyncio.Lock()
        self._off_channel = asyncio.Lock()
        self._state_is_loaded = self._loss_is_reported = False
        self._is_initializing = self._damage_was_seen = False
        self._unknown_devices: set[int] = set()
        self._discovering = asyncio.Lock()
        self._to_forget: set[t.EUI64] = set()
        self._former_addresses: dict[t.EUI64, t.NWK] = {}
        self._install_codes = InstallCodes()
        self._backup_gaps: tuple[str, ...] | None = None
        for group, names in _COUNTERS.items():
            for name in names:
                self.state.counters[group][name].increment(0)

    @property
    def znp(self) -> Znp:
        """The present connection, for commands that zigpy has no method for."""
        return self._supervisor.znp

    @property
    def backup_gaps(self) -> tuple[str, ...] | None:
        """Why the latest backup was not whole. It is empty if it was, and None before the first."""
        return self._backup_gaps

    @contextlib.asynccontextmanager
    async def maintenance(self) -> AsyncIterator[Znp]:
        """Lend out the radio for work that may reset it. Sends wait until its network is back."""
        async with self._off_channel, self._storage, self._supervisor.maintenance() as znp:
            yield znp
        await self._supervisor.settled()

    @property
    def _coordinator(self) -> Coordinator:
        coordinator = self._supervisor.coordinator
        if not self._supervisor.running:
            raise DeliveryError("The network is not running")
        if not coordinator:
            raise DeliveryError("The link to the radio is down, and is being made again")
        return coordinator

    async def connect(self) -> None:
        """Open the port and identify the firmware. A network that is running is left alone."""
        await self._supervisor.disconnect()
        await self._supervisor.connect()
        self._state_is_loaded = self._loss_is_reported = False

    async def initialize(self, *, auto_form: bool = False) -> None:
        """With `auto_form`, the last backup replaces a damaged network. A new one never does."""
        self._is_initializing = True
        try:
            await self._initialize(auto_form)
        except DamagedNetworkError as error:
            if not (auto_form and (backup := self.backups.most_recent_backup())):
                raise
            _LOGGER.warning("The last backup is being restored, after this error: %s", error)
            self._stop_watchdog()
            backup = await rescue.with_surviving_devices(self.znp, backup)
            await self.backups.restore_backup(
                backup, counter_increment=rescue.counter_margin(backup)
            )
            await self._initialize(auto_form)
        finally:
            self._is_initializing = False

    async def _initialize(self, auto_form: bool) -> None:
        """A running radio is adopted as it is. If it turns out to be jammed, it is reset once."""
        try:
            await super().initialize(auto_form=auto_form)
        except ZnpError as error:
            if not await self._supervisor.reset_if_jammed(error):
                raise
            self._stop_watchdog()  # zigpy is about to start another.
            await super().initialize(auto_form=auto_form)

    def _stop_watchdog(self) -> None:
        if self._watchdog_task:
            self._watchdog_task.cancel()

    async def disconnect(self) -> None:
        await self._supervisor.disconnect()

    def connection_lost(self, exc: Exception) -> None:
        """Tell the listeners that the radio is gone for good, at most once for a connection."""
        # Both our supervisor and zigpy's watchdog may notice the same loss.
        if not self._loss_is_reported:
            self._loss_is_reported = True
            self._stop_watchdog()
            super().connection_lost(exc)

    async def _watchdog_feed(self) -> None:
        await self._supervisor.check()

    async def load_network_info(self, *, load_devices: bool = False) -> None:
        """Read the radio's network into `state`, and with `load_devices` its tables too."""
        try:
            with self._offering_replacement():
                found = await self._read_network(load_devices)
        except NvError as error:
            if load_devices:
                self._backup_gaps = (str(error),)
            raise
        self._take_state(found, has_devices=load_devices)

    def _take_state(self, found: zigpy.backups.NetworkBackup, *, has_devices: bool = True) -> None:
        if has_devices:
            self._backup_gaps = stack_specific.gaps(found.network_info)
        self.state.node_info, self.state.network_info = found.node_info, found.network_info
        self._state_is_loaded = True

    async def _read_network(self, load_devices: bool) -> zigpy.backups.NetworkBackup:
        """Damage counts only if a second reading shows it too, with the radio's memory free."""
        async with self._storage:
            try:
                return await network.read_network(self.znp, load_devices=load_devices)
            except DamagedNetworkError as error:
                if self._supervisor.running:
                    raise
                await self._supervisor.reset_if_jammed(error)
            try:
                return await network.read_network(self.znp, load_devices=load_devices)
            except DamagedNetworkError:
                # Home Assistant deletes the database before it forms a network, so that is too
                # late to learn where the dump belongs.
                with contextlib.suppress(ZnpError):
                    await self._save_nv_if_damaged()
                raise

    @contextlib.contextmanager
    def _offering_replacement(self) -> Iterator[None]:
        """Report damage as no network, except to `initialize`, which would form one unasked."""
        try:
            yield
        except DamagedNetworkError as error:
            self._damage_was_seen = True
            if self._is_initializing:
                raise
            raise rescue.ReplaceableNetworkError(str(error)) from None

    async def _save_nv_if_damaged(self) -> None:
        database = self.config[zigpy.config.CONF_DATABASE]
        if database and (self._damage_was_seen or await rescue.is_damaged(self.znp)):
            await rescue.save_nv(self.znp, database)

    async def can_write_network_settings(
        self, *, network_info: zigpy.state.NetworkInfo, node_info: zigpy.state.NodeInfo
    ) -> bool:
        async with self._storage:
            await network.plan_restore(self.znp, network_info, node_info)
        return True

    async def write_network_info(
        self, *, network_info: zigpy.state.NetworkInfo, node_info: zigpy.state.NodeInfo
    ) -> None:
        self._state_is_loaded = False
        descriptors = {
            ieee: device.node_desc
            for ieee, device in self.devices.items()
            if isinstance(device, zigpy.device.Device) and device.node_desc
        }
        network_info = stack_specific.with_sleepy_children(network_info, descriptors)
        async with self._storage, self._supervisor.maintenance() as znp:
            await self._save_nv_if_damaged()
            try:
                plan = await network.write_network(znp, network_info, node_info)
            except FormationError as error:
                raise rescue.WriteFailedError(str(error)) from error.__cause__
        self._damage_was_seen = False
        self.backups.written = plan.result
        if self._supervisor.running:
            await self.start_network()

    async def form_network(self, *, fast: bool = False) -> None:
        """Replace the radio's network with a new one. With `fast`, no quiet channel is sought.

        To scan for a channel, zigpy first starts the old network. If that is impossible, a
        temporary network is formed for the scan.
        """
        try:
            await super().form_network(fast=fast)
        except FormationError as error:
            if fast or isinstance(error, rescue.WriteFailedError):
                raise
            await super().form_network(fast=True)
            await super().form_network()

    async def reset_network_info(self) -> None:
        """Erase the radio's network and its keys. The devices are not told."""
        self._state_is_loaded = False
        async with self._storage, self._supervisor.maintenance() as znp:
            await self._save_nv_if_damaged()
            await network.leave_network(znp)
            self._supervisor.stop()
        self._damage_was_seen = False

    async def start_network(self) -> None:
        """Start the stored network, or take it over if it runs, and heal it from then on."""
        if not self._state_is_loaded:
            await self.load_network_info()
        if not self._supervisor.running:
            await self.register_endpoints()
        device = self._describe_coordinator()
        device.cancel_initialization()
        with self._offering_replacement():
            await self._supervisor.start()
        self._damage_was_seen = False
        if not self._setup.window:
            self._concurrent_requests_semaphore.max_concurrency = self._coordinator.window
        if device.initializing:  # zigpy has begun the interview, on the radio's first message.
            await device._initialize_task
        elif not device.is_initialized and (interview := device.schedule_initialize()):
            await interview
        if not device.is_initialized:
            await self._supervisor.settled()  # This raises a lost link, which zigpy has hidden.
            raise RadioTimeoutError("The radio has started, but does not describe itself")

    def _describe_coordinator(self) -> Any:
        """Tell zigpy what we know of the coordinator, which spares most of an interview."""
        node = self.state.node_info
        device: Any = self.devices.get(node.ieee) or self.add_device(node.ieee, node.nwk)
        device.nwk = node.nwk
        device.model, device.manufacturer = node.model, node.manufacturer
        for number, descriptor in self._setup.endpoints.descriptors.items():
            if number not in device.endpoints:
                endpoint = device.add_endpoint(number)
                endpoint.profile_id = descriptor.profile
                endpoint.device_type = descriptor.device_type
                for cluster in descriptor.input_clusters:
                    endpoint.add_input_cluster(cluster)
                for cluster in descriptor.output_clusters:
                    endpoint.add_output_cluster(cluster)
                endpoint.status = zigpy.endpoint.Status.ZDO_INIT
        return device

    async def register_endpoints(self) -> None:
        """zigpy 2.3 leaves out Green Power's endpoint, and the radio would drop its frames."""
        await super().register_endpoints()
        if GREEN_POWER.endpoint not in self._setup.endpoints.descriptors:
            await self.add_endpoint(GREEN_POWER)

    async def add_endpoint(self, descriptor: SimpleDescriptor) -> None:
        if not self._supervisor.running:
            self._setup.endpoints.declare(descriptor)
        elif not await self._setup.endpoints.add(self.znp, descriptor):
            # The radio has another endpoint under this number. Starting again resets it away.
            self._setup.endpoints.declare(descriptor)
            await self._supervisor.start()

    async def send_packet(self, packet: t.ZigbeePacket) -> None:
        """Send a message, and wait for the radio's confirm. A failure raises `DeliveryError`."""
        priority = packet.priority
        if priority is None:
            priority = self._packet_priority_var.get()
        if is_permit_join(packet):
            await self._coordinator.joining.send_request(packet, priority)
        else:
            await self._coordinator.sender.send(packet, priority)

    async def _discover_unknown_device(self, nwk: t.NWK) -> None:
        """Limit zigpy, which would broadcast for each such frame and log each failure in full."""
        if nwk not in self._unknown_devices:
            self._unknown_devices.add(nwk)
            try:
                async with self._discovering:
                    with contextlib.suppress(ZnpError):
                        if not await self._coordinator.sender.routes.ask_sleepy_child(nwk):
                            await super()._discover_unknown_device(nwk)
                    await asyncio.sleep(_DISCOVERY_PAUSE)
                await asyncio.sleep(_DISCOVERY_INTERVAL)
            finally:
                self._unknown_devices.discard(nwk)

    async def _subscribe_to_multicast_group(self, group_id: t.Group, endpoint_id: int) -> None:
        await self._setup.endpoints.join_group(self.znp, endpoint_id, group_id)

    async def _unsubscribe_from_multicast_group(self, group_id: t.Group, endpoint_id: int) -> None:
        await self._setup.endpoints.leave_group(self.znp, endpoint_id, group_id)

    async def permit_ncp(self, time_s: int = 60) -> None:
        await self._coordinator.joining.permit_coordinator(time_s)

    async def permit_with_link_key(
        self, node: t.EUI64, link_key: t.KeyData, time_s: int = 60
    ) -> None:
        """Open the network, and let `node` join with the key of its install code.

        Other devices still join without one. Home 1.2 raises `UnsupportedError`.
        """
        async with self._storage:
            await self._install_codes.add(self.znp, node, bytes(link_key), time_s, self.devices)
        await self.permit(time_s)

    async def force_remove(self, dev: zigpy.device.Device) -> None:
        await joins.forget_device(self.znp, dev.ieee)

    async def _remove_device(
        self, device: zigpy.device.Device, remove_children: bool = True, rejoin: bool = False
    ) -> None:
        if not rejoin:
            self._to_forget.add(device.ieee)
        await super()._remove_device(device, remove_children=remove_children, rejoin=rejoin)
        if device.ieee in self._to_forget:
            self._to_forget.remove(device.ieee)
            try:
                await self.force_remove(device)
            except ZnpError as error:
                _LOGGER.warning("The radio still has entries for %s: %s", device.ieee, error)

    def handle_join(
        self, nwk: t.NWK, ieee: t.EUI64, parent_nwk: t.NWK, *, handle_rejoin: bool = True
    ) -> None:
        ieee = t.EUI64(ieee)
        device = self.devices.get(ieee)
        if handle_rejoin:
            # A device that is paired again while zigpy waits for it to leave keeps its new key.
            self._to_forget.discard(ieee)
        elif device and nwk not in self._unknown_devices:
            # This is the answer to an address request, which a parent also gives for a dead child.
            self._take_address(ieee, nwk)
            return
        if device and ieee in self._former_addresses:
            # Only a change of address makes zigpy and ZHA set a device up again.
            device.nwk = self._former_addresses.pop(ieee)
        super().handle_join(nwk, ieee, parent_nwk, handle_rejoin=handle_rejoin)

    def _on_admitted(self, nwk: t.NWK, ieee: t.EUI64) -> None:
        """The trust centre has let a device in. Its join is reported when it has the key."""
        self._to_forget.discard(ieee)
        if (device := self.devices.get(ieee)) and device.nwk != nwk:
            self._former_addresses.setdefault(ieee, device.nwk)
            self._take_address(ieee, nwk)

    def _take_address(self, ieee: t.EUI64, nwk: t.NWK) -> None:
        """Use and store a device's new address, without taking that for a sign of life."""
        device = self.devices[ieee]
        if isinstance(device, zigpy.device.Device) and device.nwk != nwk:
            device.nwk = nwk
            if self._dblistener:
                self._dblistener.device_joined(device)

    async def _get_effective_tx_power(self) -> float | None:
        """Our own option outranks the power that zigpy would choose for the country."""
        explicit = self.config[zigpy.config.CONF_NWK][zigpy.config.CONF_NWK_TX_POWER]
        if explicit is None and self.config[ZNP_CONFIG]["tx_power"] is not None:
            return None
        return await super()._get_effective_tx_power()

    async def _set_tx_power(self, tx_power: float) -> float | None:
        applied = await settings.set_tx_power(self.znp, tx_power)
        self._setup.tx_power = tx_power
        return applied

    async def set_led(self, mode: settings.LedMode | str) -> bool:
        """Set the LEDs, also after reboots. Returns whether the radio has any to set."""
        try:
            self._setup.led_mode = checked = led_mode(mode)
        except vol.Invalid as error:
            raise FieldError(f"mode: {error}") from None
        return await settings.set_led(self.znp, checked)

    @contextlib.asynccontextmanager
    async def _leave_channel(self) -> AsyncIterator[None]:
        """Sends wait while the radio is not on the network's channel."""
        async with self._off_channel:
            with self._coordinator.sender.gate.held():
                yield

    async def energy_scan(
        self, channels: t.Channels, duration_exp: int, count: int
    ) -> dict[int, float]:
        async with self._leave_channel():
            return await scans.energy_scan(self.znp, channels, duration_exp, count)

    async def _network_scan(
        self, channels: t.Channels, duration_exp: int
    ) -> AsyncGenerator[t.NetworkBeacon, None]:
        async with self._off_channel, self._supervisor.maintenance() as znp:
            beacons = await scans.beacon_scan(znp, channels, duration_exp)
        await self._supervisor.settled()
        for beacon in beacons:
            yield beacon

    @contextlib.asynccontextmanager
    async def inter_pan(self, channel: int) -> AsyncIterator[interpan.InterPan]:
        """Leave the network for `channel`. However the block ends, the radio returns."""
        endpoints = self._setup.endpoints
        async with self._leave_channel():
            endpoint = await endpoints.add_for(self.znp, interpan.PROFILE, None)
            async with interpan.inter_pan(
                self.znp, endpoint, channel, lambda: self._supervisor.report_fault(hung=True)
            ) as away:
                yield away

    async def move_network_to_channel(self, new_channel: int, *, num_broadcasts: int = 5) -> None:
        """Tell all devices to change their channel, follow them, and take a backup.

        This carries on through reboots and through a reconnect of up to 60 s, and puts off a
        cancellation until it ends. If the link stays lost, call it again with the same channel,
        because devices may have moved already.
        """
        interpan.check_channel(new_channel)
        async with self._off_channel:
            await self.load_network_info()
            await finish(ChannelChange(self, self._supervisor, new_channel).run(num_broadcasts))

    async def rotate_network_key(self, key: t.KeyData | bytes | None = None) -> None:
        """Move the network to a new key, a random one by default, and take a backup."""
        coordinator = self._coordinator
        sleepers = [
            device.nwk
            for device in self.devices.values()
            if (descriptor := getattr(device, "node_desc", None)) and descriptor.is_end_device
        ]
        async with self._off_channel:
            await rotation.rotate_network_key(
                coordinator.znp,
                os.urandom(16) if key is None else bytes(key),
                sleepers,
                pacer=coordinator.sender.pacer,
            )
        await self.load_network_info()  # A backup with the old key must not pass for current.
        await self.backups.create_backup()

    async def _packet_capture(self, channel: int) -> AsyncGenerator[t.CapturedPacket, None]:
        await self._packet_capture_change_channel(channel)
        return
        yield

    async def _packet_capture_change_channel(self, channel: int) -> None:
        raise UnsupportedError("ZNP firmware cannot capture packets; that takes sniffer firmware")
