"""The radio as a node of the mesh: what happens on the air, as the host and NV get to see it."""

from typing import TYPE_CHECKING

import zigpy.types as t

from zigpy_znp_alt.mt import zdo
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.nv.records import AddressUse, Nib
from zigpy_znp_alt.sim.firmware import factory, keys, receiving
from zigpy_znp_alt.sim.mesh import (
    Child,
    InterPanFrame,
    Join,
    LinkKey,
    Network,
    Node,
    Received,
    Role,
)
from zigpy_znp_alt.sim.mesh.clock import NEVER

if TYPE_CHECKING:
    from zigpy_znp_alt.sim.firmware.chip import Chip

RUNNING = 8
"""The NIB's state on a network."""

_LONGEST_PERMIT = 254


class Stack(Node):
    role = Role.COORDINATOR

    def __init__(self, chip: "Chip") -> None:
        super().__init__(chip.mesh, ieee=chip.factory_ieee)
        self._chip = chip
        self._nib: Nib | None = None
        self._saving = NEVER
        self._saved_counter = 0
        self._saved_keys: object = None
        self._listed: dict[int, Child] = {}
        profile = chip.profile
        self.route_capacity = profile.routes + profile.source_routes
        self.binding_capacity = profile.bindings
        self.exchanges_link_key = profile.zigbee_3

    def halt(self) -> None:
        self.forget()
        self.powered = False
        self.frame_counter = 0
        self._nib, self._saving = None, NEVER
        for table in (self.endpoints, self.zdo.claimed, self.received):
            table.clear()

    def run(self, nib: Nib, network: Network, frame_counter: int) -> None:
        """Go on the air with the tables that NV holds."""
        tables = self._chip.tables
        tables.load()
        self.children = {child.nwk: child for child in tables.children()}
        self.bindings = list(tables.bindings())
        self._listed = dict(self.children)
        self._nib, self._saved_keys = nib, (network.key, network.alternate_key)
        self.frame_counter = self._saved_counter = frame_counter
        self.configure()
        self.start(network, nib.nwk)
        self.on_change()

    def configure(self) -> None:
        """Take up the configuration items that steer the lower layers."""
        number = self._chip.flash.number
        self.hold_time = number(Item.INDIRECT_MSG_TIMEOUT)
        self.ack_retries = number(Item.APS_FRAME_RETRIES)
        self.ack_wait = number(Item.APS_ACK_WAIT_DURATION) * 2 / 1000
        self.broadcast_time = number(Item.BCAST_DELIVERY_TIME) / 10
        self.concentrator = bool(number(Item.CONCENTRATOR_ENABLE))

    def on_change(self) -> None:
        chip, network = self._chip, self.network
        if network is None:
            return
        before, listed = self._listed, dict(self.children)
        for nwk, child in before.items():
            if listed.get(nwk) is not child:
                chip.tables.release(child.ieee, AddressUse.CHILD)
        for nwk, child in listed.items():
            if before.get(nwk) is not child:
                chip.tables.keep(child.ieee, nwk, AddressUse.CHILD)
        self._listed = listed
        # A child needs a slot of the address manager.
        self.child_capacity = len(listed) if chip.tables.full else chip.profile.children
        if self._saved_keys != (network.key, network.alternate_key):
            self._saved_keys = network.key, network.alternate_key
            keys.save_keys(chip, network, self.frame_counter)
        if not self._saving.pending:
            self._saving = self.later(chip.profile.save_delay, self.save)

    def save(self) -> None:
        """Write the NIB and the tables from RAM, over whatever the host has put there."""
        chip, network = self._chip, self.network
        if network is None or self._nib is None:
            return
        nib = self._nib.replace(
            channel=network.channel, pan_id=network.pan_id, update_id=network.update_id
        )
        chip.flash.store(Item.NIB, nib)
        chip.tables.save(self.children.values(), self.bindings)
        factory.clear_option(chip.flash, factory.StartupOption.CLEAR_STATE)

    def save_counter(self) -> None:
        self._saved_counter = self.frame_counter
        keys.save_counter(self._chip, self.network, self.frame_counter)

    def on_frame_counter(self) -> None:
        if self.frame_counter - self._saved_counter >= factory.SAVE_EVERY:
            self.save_counter()

    def on_frame(self, received: Received) -> None:
        receiving.deliver(self._chip, received)

    def on_inter_pan(self, frame: InterPanFrame, src: t.EUI64, pan_id: int, lqi: int) -> None:
        receiving.deliver_inter_pan(self._chip, frame, src, pan_id, lqi)

    def on_route_record(self, src: int, relays: tuple[int, ...]) -> None:
        self._chip.emit(zdo.SrcRtgInd(dst=src, relays=relays))

    def on_permit(self, permitting: bool) -> None:
        left = min(self.permit_until - self.mesh.clock.now(), 255) if permitting else 0
        self._chip.emit(zdo.PermitJoinInd(duration=round(left)))
        if self._chip.profile.join_led and self._chip.ram.join_led:
            self._chip.ram.led = permitting

    def on_permit_request(self, seconds: int, received: Received) -> None:
        if self._chip.profile.zigbee_3:
            seconds = min(seconds, _LONGEST_PERMIT)
        elif received.src != self.nwk:
            return
        self.permit_join(seconds)
        self._chip.trust.permit(seconds)

    def admit(self, join: Join) -> bytes | None:
        return self._chip.trust.admit(join)

    def issue_link_key(self, ieee: t.EUI64) -> bytes | None:
        return self._chip.trust.issue(ieee)

    def on_link_key_verified(self, ieee: t.EUI64) -> None:
        self._chip.trust.verify(ieee)

    def link_key(self, ieee: t.EUI64) -> LinkKey | None:
        return self._chip.trust.keys.live(ieee)

    def on_link_key_used(self, ieee: t.EUI64, key: LinkKey) -> None:
        self._chip.trust.keys.used(ieee, key)

    def on_left(self, ieee: t.EUI64, nwk: int, parent: int | None, rejoin: bool) -> None:
        self._chip.emit(zdo.LeaveInd(nwk=nwk, ieee=ieee, rejoin=rejoin))
        if not rejoin:
            self._chip.trust.forget(ieee)
