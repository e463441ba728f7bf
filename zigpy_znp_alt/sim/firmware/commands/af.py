"""AF: endpoints, sends, long messages and inter-PAN."""

from collections.abc import Callable

import zigpy.types as t
import zigpy.zdo.types as zdo_t

from zigpy_znp_alt.mt import Status, af, sapi
from zigpy_znp_alt.mt.af import AddressMode, InterPanAction, TxOptions
from zigpy_znp_alt.sim.firmware.chip import Chip
from zigpy_znp_alt.sim.firmware.dispatch import Answer, handles
from zigpy_znp_alt.sim.firmware.receiving import ANY_PROFILE, HOLD_TIME, INTER_PAN_ENDPOINT
from zigpy_znp_alt.sim.mesh import Frame, InterPanFrame
from zigpy_znp_alt.sim.mesh.values import CHANNELS, FIRST_BROADCAST

Send = af.DataRequest | af.DataRequestExt | af.DataRequestSrcRtg

_LONGEST_CHUNK = 248
_APS_SECURITY_SIZE = 17
_DEFAULT_FRAGMENTATION = (50, 1)
_RETUNE_TIME = 0.1

# What an endpoint takes from the heap, besides its clusters: a descriptor and an entry in a list.
_DESCRIPTOR_SIZE, _ENTRY_SIZE = 24, 12


@handles(af.Register)
def register(chip: Chip, request: af.Register) -> Answer:
    endpoints = chip.stack.endpoints
    if request.endpoint in (0, *endpoints):
        return Status.INVALID_PARAMETER if chip.profile.early else Status.APS_DUPLICATE_ENTRY
    clusters = len(request.input_clusters) + len(request.output_clusters)
    if (size := _DESCRIPTOR_SIZE + _ENTRY_SIZE + 2 * clusters) > chip.ram.heap:
        return Status.MEM_ERROR
    chip.ram.heap -= size
    descriptor = zdo_t.SimpleDescriptor(
        request.endpoint,
        request.profile,
        request.device,
        request.version & 0x0F,
        list(request.input_clusters),
        list(request.output_clusters),
    )
    chip.stack.endpoints = {request.endpoint: descriptor, **endpoints}  # The newest comes first.
    return Status.SUCCESS


@handles(af.Delete)
def delete(chip: Chip, request: af.Delete) -> Answer:
    """The firmware frees the entry in its list. The descriptor is lost until the next reset."""
    if chip.stack.endpoints.pop(request.endpoint, None) is None:
        return Status.INVALID_PARAMETER
    chip.ram.heap += _ENTRY_SIZE
    chip.ram.fragmentation.pop(request.endpoint, None)
    return Status.SUCCESS


def _confirmer(chip: Chip, request: Send) -> Callable[[int], None]:
    """A function that confirms a send to the host, if the host owns its source endpoint."""

    def confirm(status: int) -> None:
        if endpoint == chip.simple.endpoint:
            chip.emit(sapi.SendDataConfirm.decode(bytes([transaction, status])))
        elif endpoint in chip.stack.endpoints:
            chip.emit(af.DataConfirm.decode(bytes([status, endpoint, transaction])))

    endpoint, transaction = request.src_endpoint, request.transaction
    return confirm


def _profile(chip: Chip, request: Send) -> int | None:
    """The profile on the air; None for a source endpoint that is not registered."""
    descriptor = chip.stack.endpoints.get(request.src_endpoint)
    if descriptor is None:
        return None if request.src_endpoint else 0
    return ANY_PROFILE if request.options & TxOptions.WILDCARD_PROFILE else int(descriptor.profile)


def send_as(
    chip: Chip, request: Send, mode: int, data: bytes, relays: tuple[int, ...] | None = None
) -> int:
    profile, options, short = _profile(chip, request), request.options, request.dst & 0xFFFF
    if profile is None:
        return Status.INVALID_PARAMETER
    if chip.out_of_heap:
        return Status.MEM_ERROR
    if chip.profile.early and not isinstance(request, af.DataRequestExt):
        encrypted = TxOptions.ENCRYPT in options
        if len(data) > chip.profile.frame_data[chip.secured] - encrypted * _APS_SECURITY_SIZE:
            return Status.INVALID_PARAMETER
    if options & TxOptions.LIMIT_CONCENTRATOR and mode != AddressMode.NWK:
        return Status.INVALID_PARAMETER
    if options & TxOptions.LIMIT_CONCENTRATOR and short != chip.stack.nwk:
        return Status.NWK_NO_ROUTE  # Nothing else in the mesh is a concentrator.
    frame = Frame(
        dst=t.EUI64(request.dst.to_bytes(8, "little")) if mode == AddressMode.IEEE else short,
        group=short if mode == AddressMode.GROUP else None,
        src_ep=request.src_endpoint,
        dst_ep=request.dst_endpoint,
        profile=profile,
        cluster=request.cluster,
        data=data,
        radius=request.radius,
        ack=TxOptions.ACK in options,
        encrypt=TxOptions.ENCRYPT in options,
        relays=relays,
        discover=TxOptions.SKIP_ROUTING not in options,
        repair=TxOptions.SUPPRESS_ROUTE_DISCOVERY not in options or chip.profile.early,
    )
    return send_in_mode(chip, mode, frame, _confirmer(chip, request))


def send_in_mode(
    chip: Chip, mode: int, frame: Frame, confirm: Callable[[int], None] = lambda status: None
) -> int:
    """Send a frame whose destination is given in an address mode that may be wrong."""
    if mode == AddressMode.BINDING:
        return _send_bound(chip, frame, confirm)
    if mode not in (AddressMode.GROUP, AddressMode.NWK, AddressMode.IEEE, AddressMode.BROADCAST):
        return Status.INVALID_PARAMETER
    if not isinstance(frame.dst, int):
        if chip.stack.resolve(frame.dst) is None:
            return Status.NWK_INVALID_REQUEST
    elif mode == AddressMode.BROADCAST and frame.dst < FIRST_BROADCAST:
        return Status.INVALID_PARAMETER
    return chip.sender.send(frame, confirm)


def _send_bound(chip: Chip, frame: Frame, confirm: Callable[[int], None]) -> int:
    """One confirm follows the last copy, with the first failure if there was any."""
    outcomes: list[int] = []

    def collect(status: int) -> None:
        outcomes.append(status)
        if len(outcomes) == copies:
            confirm(next(filter(None, outcomes), Status.SUCCESS))

    copies = chip.stack.send_bound(frame, lambda status: chip.later(0, collect, status))
    if not copies:
        chip.later(0, confirm, Status.APS_NO_BOUND_DEVICE)
    return Status.SUCCESS


def _send_extended(chip: Chip, request: af.DataRequestExt, data: bytes) -> int:
    network = chip.stack.network
    elsewhere = request.dst_pan_id not in (0, network.pan_id if network else 0)
    if request.dst_endpoint != INTER_PAN_ENDPOINT and not elsewhere:
        return send_as(chip, request, request.mode, data)
    if (profile := _profile(chip, request)) is None:
        return Status.INVALID_PARAMETER
    dst = t.EUI64(request.dst.to_bytes(8, "little")) if request.mode == AddressMode.IEEE else None
    frame = InterPanFrame(dst=dst, profile=profile, cluster=request.cluster, data=data)
    chip.sender.occupy()
    chip.stack.send_inter_pan(frame, _confirmer(chip, request))
    return Status.SUCCESS


@handles(af.DataRequest)
def data_request(chip: Chip, request: af.DataRequest) -> Answer:
    return send_as(chip, request, AddressMode.NWK, request.data)


@handles(af.DataRequestSrcRtg)
def source_routed(chip: Chip, request: af.DataRequestSrcRtg) -> Answer:
    # As on the air, the relay next to the destination comes first.
    return send_as(chip, request, AddressMode.NWK, request.data, request.relays[::-1])


@handles(af.DataRequestExt)
def extended(chip: Chip, request: af.DataRequestExt) -> Answer:
    if request.length <= af.MAX_INLINE_OUT:
        return _send_extended(chip, request, request.data)
    if chip.ram.outgoing or _profile(chip, request) is None:
        return Status.INVALID_PARAMETER
    if request.length > min(chip.profile.longest_message, chip.ram.heap):
        return Status.MEM_ERROR

    def expire() -> None:
        if chip.ram.outgoing is reserved:
            chip.ram.outgoing = None

    reserved = chip.ram.outgoing = request, bytearray(request.length)
    chip.later(HOLD_TIME, expire)
    return Status.SUCCESS


@handles(af.DataStore)
def store(chip: Chip, request: af.DataStore) -> Answer:
    if chip.ram.outgoing is None:
        return Status.MEM_ERROR
    send, buffer = chip.ram.outgoing
    if request.data:
        fitting = request.data[: max(0, len(buffer) - request.index)]
        buffer[request.index : request.index + len(fitting)] = fitting
        return Status.SUCCESS
    chip.ram.outgoing = None
    return _send_extended(chip, send, bytes(buffer))


@handles(af.DataRetrieve)
def retrieve(chip: Chip, request: af.DataRetrieve) -> Answer:
    held = chip.ram.incoming
    if (data := held.get(request.timestamp)) is None:
        return bytes([Status.FAILURE, 0])
    if request.index + request.length > len(data) or request.length > _LONGEST_CHUNK:
        return bytes([Status.INVALID_PARAMETER, 0])
    # Freeing any message but the newest breaks the firmware's list of held messages, and all the
    # others are lost.
    if not request.length and held.popitem()[0] != request.timestamp:
        held.clear()
    return bytes([Status.SUCCESS, request.length]) + data[request.index :][: request.length]


@handles(af.ApsfConfigSet)
def set_fragmentation(chip: Chip, request: af.ApsfConfigSet) -> Answer:
    if request.endpoint not in (0, *chip.stack.endpoints):
        return Status.INVALID_PARAMETER
    chip.ram.fragmentation[request.endpoint] = request.frame_delay, request.window_size
    return Status.SUCCESS


@handles(af.ApsfConfigGet)
def get_fragmentation(chip: Chip, request: af.ApsfConfigGet) -> Answer:
    """Before Z-Stack 3.x.0, the firmware sends one byte more than it has filled in."""
    settings = bytes(chip.ram.fragmentation.get(request.endpoint, _DEFAULT_FRAGMENTATION))
    return settings if chip.profile.simplelink else settings + b"\xa5"


@handles(af.InterPanCtl)
def inter_pan(chip: Chip, request: af.InterPanCtl) -> Answer:
    stack = chip.stack
    if request.action == InterPanAction.REGISTER:
        if request.endpoint not in (0, *stack.endpoints):
            return Status.FAILURE
        chip.ram.inter_pan_endpoint = request.endpoint
    elif request.action == InterPanAction.CHECK:
        own = stack.network is not None and request.pan_id in (0, stack.network.pan_id)
        return Status.FAILURE if own and request.endpoint != INTER_PAN_ENDPOINT else Status.SUCCESS
    elif request.action == InterPanAction.RETURN:
        _return_to_network(chip)
    elif request.channel is not None and request.channel in CHANNELS:
        return _set_channel(chip, request.channel)
    else:
        return Status.INVALID_PARAMETER
    return Status.SUCCESS


def _set_channel(chip: Chip, channel: int) -> Status:
    ram, stack = chip.ram, chip.stack
    if ram.inter_pan_channel is None and stack.network and channel == stack.network.channel:
        return Status.SUCCESS
    ram.inter_pan_channel = channel
    if chip.sender.transmitting:
        chip.later(_RETUNE_TIME, lambda: stack.tune(ram.inter_pan_channel))
        return Status.APS_NOT_ALLOWED
    stack.tune(channel)
    return Status.SUCCESS


def _return_to_network(chip: Chip) -> None:
    """The firmware does nothing if it believes itself on the network's channel already.

    A CC2652 that is transmitting takes note of the new channel, but stays on the old one.
    """
    network = chip.stack.network
    if chip.ram.inter_pan_channel in (None, network and network.channel):
        return
    chip.ram.inter_pan_channel = None
    if not (chip.profile.simplelink and chip.sender.transmitting):
        chip.stack.tune(None)
