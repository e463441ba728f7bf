"""How the radio is found and bound: matching endpoints, end device binding, and its label."""

import struct
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import zigpy.types as t
from zigpy.zdo.types import Status, ZDOCmd

from zigpy_znp_alt.mt import sapi, zdo
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.sim.mesh import Binding, Received, Role
from zigpy_znp_alt.sim.mesh.clock import NEVER
from zigpy_znp_alt.sim.mesh.zdo import Reply, Server

if TYPE_CHECKING:
    from zigpy_znp_alt.sim.firmware.chip import Chip

_LABEL_SIZE = 16
_TO_DEVICE = 3


class _Offer(NamedTuple):
    """An End_Device_Bind_req."""

    received: Received
    target: int
    ieee: t.EUI64
    endpoint: int
    profile: int
    inputs: Sequence[int]
    outputs: Sequence[int]


def serve(chip: "Chip", server: Server) -> None:
    """Give a radio's ZDO server what the firmware adds to that of any node."""
    match = server.handlers[ZDOCmd.Match_Desc_req]

    def on_match(received: Received, nwk: int, profile: int, *clusters: Sequence[int]) -> Reply:
        reply = match(received, nwk, profile, *clusters)
        return chip.matchmaker.on_match(received, reply, *clusters)

    def on_offer(*fields: Any) -> Reply:
        return chip.matchmaker.on_offer(_Offer(*fields))

    server.handlers[ZDOCmd.Match_Desc_req] = on_match
    if chip.profile.early:
        server.handlers[ZDOCmd.End_Device_Bind_req] = on_offer
        server.handlers[ZDOCmd.User_Desc_req] = partial(_read_label, chip)
        server.handlers[ZDOCmd.User_Desc_set] = partial(_write_label, chip)


def _read_label(chip: "Chip", received: Received, nwk: int) -> None:
    stored = chip.flash.read(Item.USERDESC, 1 + _LABEL_SIZE)
    head = struct.pack("<BH", Status.SUCCESS, chip.stack.nwk)
    chip.stack.zdo.respond_raw(received, head + stored[: 1 + stored[0]])


def _write_label(chip: "Chip", received: Received, *fields: object) -> Reply:
    label = received.frame.data[4:][:_LABEL_SIZE]
    chip.flash.write(Item.USERDESC, bytes([len(label)]) + label.ljust(_LABEL_SIZE, b"\0"))
    return Status.SUCCESS, chip.stack.nwk


class Matchmaker:
    def __init__(self, chip: "Chip") -> None:
        self._chip = chip
        self._offer: _Offer | None = None
        self._offer_ends = NEVER
        self.finding: int | None = None
        """The endpoint that is bound to whatever answers a match request."""

    def bind(self, binding: Binding) -> bool:
        """Add a binding; False if the table is full."""
        stack = self._chip.stack
        if binding not in stack.bindings:
            if len(stack.bindings) >= stack.binding_capacity:
                return False
            stack.bindings.append(binding)
            stack.on_change()
        return True

    def on_match(
        self, received: Received, reply: Reply, inputs: Sequence[int], outputs: Sequence[int]
    ) -> Reply:
        """The Simple API's endpoint answers only while it allows binding."""
        chip, simple = self._chip, self._chip.simple
        if reply is None:
            return None
        status, nwk, matches = reply
        matches = [each for each in matches if each != simple.endpoint or simple.allows_binding]
        for endpoint in matches:
            if endpoint == simple.endpoint:
                chip.emit(sapi.AllowBindConfirm(src=received.src))
            elif chip.profile.early:
                asked = {"input_clusters": tuple(inputs), "output_clusters": tuple(outputs)}
                chip.emit(zdo.MatchDescRspSent(nwk=received.src, **asked))
        return (status, nwk, matches) if matches or not received.broadcast else None

    def on_response(self, received: Received) -> None:
        own = self._chip.stack.endpoints.get(self.finding or 0)
        if own and received.frame.cluster == ZDOCmd.Match_Desc_rsp:
            for endpoint in received.frame.data[5:6]:
                for cluster in own.output_clusters:
                    self.bind(Binding(int(own.endpoint), int(cluster), received.src_ieee, endpoint))

    def on_offer(self, offer: _Offer) -> Reply:
        """A coordinator binds the outputs of each of two devices to the other's inputs."""
        chip, server = self._chip, self._chip.stack.zdo
        if chip.stack.role is not Role.COORDINATOR:
            return (Status.NOT_SUPPORTED,)
        self._offer_ends.cancel()
        first, self._offer = self._offer, None
        if first is None:
            self._offer = offer
            self._offer_ends = chip.later(chip.flash.number(Item.BINDING_TIME) / 1000, self._expire)
            return None
        status = Status.NO_MATCH
        for src, dst in ((first, offer), (offer, first)) if first.profile == offer.profile else ():
            for cluster in (each for each in src.outputs if each in dst.inputs):
                ends = bytes(src.ieee), src.endpoint, cluster, _TO_DEVICE, bytes(dst.ieee)
                body = struct.pack("<8sBHB8sB", *ends, dst.endpoint)
                server.request(src.target, ZDOCmd.Bind_req, body)
                status = Status.SUCCESS
        server.respond(first.received, (status,))
        return (status,)

    def _expire(self) -> None:
        offer, self._offer = self._offer, None
        if offer:
            self._chip.stack.zdo.respond(offer.received, (Status.TIMEOUT,))
