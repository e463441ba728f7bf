"""Starting the stack: resuming the stored network, or forming a new one."""

from collections.abc import Callable

import zigpy.types as t
from zigpy.zdo.types import ZDOCmd

from zigpy_znp_alt.mt import app_cnf
from zigpy_znp_alt.mt.app_cnf import CommissioningModes as Modes
from zigpy_znp_alt.mt.app_cnf import CommissioningStatus as Outcome
from zigpy_znp_alt.mt.app_cnf import CommissioningStep as Step
from zigpy_znp_alt.mt.zdo import StartStatus, State
from zigpy_znp_alt.nv.items import Item
from zigpy_znp_alt.nv.records import Nib
from zigpy_znp_alt.sim.firmware import factory, keys
from zigpy_znp_alt.sim.firmware.chip import Chip
from zigpy_znp_alt.sim.firmware.factory import StartupOption
from zigpy_znp_alt.sim.firmware.stack import RUNNING
from zigpy_znp_alt.sim.mesh import Network, NetworkKey
from zigpy_znp_alt.sim.mesh.values import CHANNELS, COORDINATOR, ROUTERS

_STEP_TIME = 0.03
_NOTE_DELAY = 0.2
_STEERING_TIME = 180
# Each failed attempt to form is repeated with a higher limit on the energy of the channel.
_ENERGY_LIMITS = range(120, 241, 20)
_RETRY_TIME = 2.0


def start_home(chip: Chip) -> int:
    """Start as Z-Stack Home 1.2 does, and say how."""
    if chip.flash.number(Item.LOGICAL_TYPE):
        return StartStatus.NOT_STARTED
    if chip.ram.state == State.COORDINATOR:
        chip.later(_STEP_TIME, chip.set_state, State.COORDINATOR)
    elif chip.ram.state != State.STARTING:
        chip.ram.state = State.STARTING
        if not (nib := _stored(chip)):
            masks = [chip.flash.number(Item.CHANLIST)]
            _form(
                chip,
                masks,
                lambda formed: chip.set_state(State.COORDINATOR if formed else State.INITIALISING),
            )
            return StartStatus.NEW_NETWORK
        chip.later(_STEP_TIME, _resume, chip, nib)
    return StartStatus.RESTORED


def commission(chip: Chip, modes: int) -> None:
    """Start as Z-Stack 3 does, and then go through the modes that were asked for."""
    if chip.ram.state == State.COORDINATOR:
        chip.later(_STEP_TIME, _carry_on, chip, modes, Outcome.FORMATION_FAILURE)
    elif chip.ram.state != State.STARTING:
        chip.ram.state = State.STARTING
        chip.later(0, _initialise, chip, modes)


def _note(chip: Chip, status: int, mode: int, remaining: int) -> None:
    chip.emit(app_cnf.BdbCommissioningNotification.decode(bytes([status, mode, remaining])))


def _initialise(chip: Chip, modes: int) -> None:
    flash = chip.flash
    factory.create_network_items(flash, chip.profile)
    coordinator = not flash.number(Item.LOGICAL_TYPE)
    if coordinator and flash.number(Item.BDBNODEISONANETWORK) == 1 and (nib := _stored(chip)):
        chip.later(_STEP_TIME, _resume, chip, nib)
        chip.later(_STEP_TIME, _note, chip, Outcome.NETWORK_RESTORED, Step.INITIALISATION, modes)
        chip.later(_STEP_TIME + _NOTE_DELAY, _carry_on, chip, modes, Outcome.FORMATION_FAILURE)
        return

    def finish(formed: bool) -> None:
        if formed:
            flash.write(Item.BDBNODEISONANETWORK, b"\x01")
            chip.set_state(State.COORDINATOR)
        _carry_on(chip, modes, Outcome.SUCCESS if formed else Outcome.FORMATION_FAILURE)
        if not formed:
            chip.set_state(State.HELD)

    if coordinator and modes & Modes.FORMATION:
        flash.write(Item.BDBNODEISONANETWORK, b"\x00")
        _note(chip, Outcome.IN_PROGRESS, Step.FORMATION, modes)
        _form(chip, [chip.ram.primary_channels, chip.ram.secondary_channels], finish)
        return
    if StartupOption.CLEAR_STATE in factory.options(flash):
        flash.write(Item.BDBNODEISONANETWORK, b"\x00")
        factory.discard_network(flash, chip.profile)
    chip.ram.state = State.HELD
    _note(chip, Outcome.NO_NETWORK, Step.INITIALISATION, 0)


def _carry_on(chip: Chip, modes: int, formation: int) -> None:
    """A failure to form after a restore only means that there was nothing to form."""
    if modes & Modes.FORMATION:
        _note(chip, formation, Step.FORMATION, modes & Modes.STEERING)
    if modes & Modes.STEERING and chip.stack.air:
        for dst in (ROUTERS, COORDINATOR):
            chip.stack.zdo.request(dst, ZDOCmd.Mgmt_Permit_Joining_req, bytes([_STEERING_TIME, 1]))
        _note(chip, Outcome.SUCCESS, Step.STEERING, 0)


def _stored(chip: Chip) -> Nib | None:
    """The NIB, if it describes a network that may be resumed."""
    nib = chip.flash.load(Nib, Item.NIB)
    kept = StartupOption.CLEAR_STATE not in factory.options(chip.flash) or not chip.profile.zigbee_3
    return nib if kept and nib.channel in CHANNELS and nib.nwk == COORDINATOR else None


def _resume(chip: Chip, nib: Nib) -> None:
    alternate = keys.load_key(chip, Item.NWK_ALTERN_KEY_INFO)
    network = Network(
        nib.pan_id,
        t.EUI64(nib.extended_pan_id),
        nib.channel,
        keys.load_key(chip, Item.NWK_ACTIVE_KEY_INFO),
        alternate if any(alternate.key) else None,
        nib.update_id,
    )
    _run(chip, nib, network, keys.restore_counter(chip, network))
    chip.set_state(State.COORDINATOR)


def _run(chip: Chip, nib: Nib, network: Network, counter: int) -> None:
    chip.stack.run(nib, network, counter)
    chip.trust.keys.load()


def _form(chip: Chip, masks: list[int], done: Callable[[bool], None]) -> None:
    """Form a network in place of whatever is stored."""
    factory.discard_network(chip.flash, chip.profile)
    if chip.formation_stalls():
        return
    attempts = [(mask, limit) for mask in masks if mask for limit in _ENERGY_LIMITS]

    def attempt() -> None:
        mask, limit = attempts.pop(0) if attempts else (0, 0)
        channels = (channel for channel in CHANNELS if mask >> channel & 1)
        channel = min(channels, key=chip.mesh.energy, default=None)
        if chip.profile.zigbee_3 and mask:
            chip.flash.write(Item.CHANLIST, mask.to_bytes(4, "little"))
        chip.set_state(State.STARTING)
        if channel and chip.mesh.energy(channel) <= limit:
            _establish(chip, mask, channel)
            done(True)
        elif attempts:
            chip.later(_RETRY_TIME, attempt)
        else:
            done(False)

    chip.later(_STEP_TIME, chip.set_state, State.STARTING)
    chip.later(3 * _STEP_TIME, attempt)


def _establish(chip: Chip, mask: int, channel: int) -> None:
    flash, profile, stack = chip.flash, chip.profile, chip.stack
    pan_id = int.from_bytes(flash.read(Item.PANID, 2), "little")
    if pan_id == 0xFFFF:
        pan_id = chip.random.randrange(1, 0xFFF0)
    while not profile.keeps_pan_id and chip.mesh.pan_in_use(stack, channel, pan_id):
        pan_id = (pan_id + 1) % 0xFFFF
    wanted = flash.read(Item.APS_USE_EXT_PANID if profile.zigbee_3 else Item.EXTENDED_PAN_ID, 8)
    extended_pan_id = t.EUI64(wanted) if any(wanted) else stack.ieee
    secret = flash.read(Item.PRECFGKEY, 16)
    key = NetworkKey(secret if any(secret) else chip.random.randbytes(16))
    network = Network(pan_id, extended_pan_id, channel, key, key if profile.zigbee_3 else None)
    nib = factory.blank_nib(flash, profile).replace(
        max_children=min(profile.children + 1, 255),
        max_routers=min(profile.children + 1, 255),
        nwk=COORDINATOR,
        parent_nwk=COORDINATOR,
        state=RUNNING,
        channel_mask=t.Channels(mask),
        scan_duration=flash.read(Item.SCAN_DURATION, 1)[0],
        allocated_router_addresses=1,
        allocated_end_device_addresses=1,
        extended_pan_id=t.ExtendedPanId(extended_pan_id),
        key_loaded=True,
    )
    counter = keys.first_counter(chip, network)
    keys.save_keys(chip, network, counter)
    factory.clear_option(flash, StartupOption.CLEAR_STATE)
    _run(chip, nib, network, counter)
