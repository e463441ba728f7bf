"""Restoring a network, step by step, and the dry run and the erasure that share its parts.

`write_network` and `_restore` below it have the numbered steps. Forming a network is the same job.
"""

import dataclasses
import logging

from zigpy.backups import NetworkBackup
from zigpy.state import NetworkInfo, NodeInfo

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import (
    FormationError,
    LinkLostError,
    NvError,
    ZnpError,
)
from zigpy_znp_alt.logs import some
from zigpy_znp_alt.network.live import stack
from zigpy_znp_alt.network.reading.identity import Holds, fetch_identity
from zigpy_znp_alt.network.reading.nv_contents import NvReader
from zigpy_znp_alt.network.reading.stack_state import ask_live, is_running, network_lock
from zigpy_znp_alt.network.reading.stored_network import StoredNetwork
from zigpy_znp_alt.network.reading.tables import Tables
from zigpy_znp_alt.network.restoring import formation, nv_changes
from zigpy_znp_alt.network.restoring.old_items import check_link, read_everything, stop_and_read
from zigpy_znp_alt.network.restoring.plan import Plan, make_plan
from zigpy_znp_alt.network.restoring.transaction import Transaction
from zigpy_znp_alt.network.restoring.validation import NetworkSettings, validate_for
from zigpy_znp_alt.nv.access import Progress
from zigpy_znp_alt.nv.counters import MATERIAL
from zigpy_znp_alt.tasks import finish

_LOGGER = logging.getLogger(__name__)

_RECOVERY_ATTEMPTS = 3
_AFTER_A_CUT = "The radio has its old network, the new one or none: connect it and try again"

_ASSUMED = (
    "The radio has not made its tables yet, so this plan assumes the smallest ones. It may keep"
    " more children and addresses."
)


async def write_network(
    znp: Znp, network_info: NetworkInfo, node_info: NodeInfo, *, progress: Progress | None = None
) -> Plan:
    """Restore a backup or form a network, and leave the stack held. Returns what was done.

    Settings that cannot be restored raise `CannotRestoreError` before anything is sent. Any later
    failure or cancellation puts the old network back, running if it was; the failure is then a
    `FormationError`.
    """
    async with network_lock(znp):
        # 1. Check the settings, before anything is sent to the radio.
        settings = validate_for(znp.firmware, network_info, node_info)
        live = await ask_live(znp)
        transaction = None
        try:
            # 2. Read all that may have to be put back, and stop the stack.
            before = await stop_and_read(znp, live, progress, wait_for_save=not settings.is_new)
            transaction = Transaction(znp, before, progress)
            plan = await _restore(znp, settings, before, transaction)
        except BaseException as error:
            if transaction and isinstance(error, LinkLostError):
                raise LinkLostError(f"{error}. {_AFTER_A_CUT}") from error
            if not znp.connected or isinstance(error, GeneratorExit):
                raise
            # After a failure in any step, put the old network back.
            outcome = await finish(_recover(znp, transaction, is_running(live)))
            if isinstance(error, ZnpError):
                raise FormationError(f"The network was not written. {error}. {outcome}") from error
            _LOGGER.warning("Writing the network was interrupted. %s", outcome)
            raise
    for warning in plan.warnings:
        _LOGGER.warning("%s", warning)
    for meaning in dict.fromkeys(loss.meaning for loss in plan.losses):
        devices = some(loss.ieee for loss in plan.losses if loss.meaning == meaning)
        _LOGGER.warning("%s This goes for %s", meaning, devices)
    return plan


async def _restore(
    znp: Znp, settings: NetworkSettings, before: StoredNetwork, transaction: Transaction
) -> Plan:
    now = before
    if not formation.has_nib_and_tables(now.contents) or formation.foreign_tables(now.contents):
        # 3 and 4. Withdraw the old network, and have the firmware create tables that it can use.
        await transaction.withdraw()
        await transaction.create_tables(settings.channel)
        now = await read_everything(znp)
        if not formation.has_nib_and_tables(now.contents) and not now.contents.tables_hidden:
            raise NvError("The radio did not create its tables: erase and flash its firmware")
    changes = nv_changes.compute(settings, before, now)
    plan = make_plan(settings, before, now, changes, znp.firmware)
    if changes.items or changes.nib != now.identity.nib:
        if now is before:
            # 3. A radio with sound tables keeps its network until something is known to differ.
            await transaction.withdraw()
        # 5 and 6. Write the items and then the NIB, reset the radio, and check what it holds.
        await transaction.commit(changes, now.contents.items)
        await _check_result(znp, plan.result)
    return plan


async def plan_restore(znp: Znp, network_info: NetworkInfo, node_info: NodeInfo) -> Plan:
    """What `write_network` would do. Raises `CannotRestoreError` if it would refuse."""
    async with network_lock(znp):
        settings = validate_for(znp.firmware, network_info, node_info)
        before = check_link(await read_everything(znp))
    now = StoredNetwork.parse(formation.with_smallest_tables(before.contents))
    changes = nv_changes.compute(settings, before, now)
    plan = make_plan(settings, before, now, changes, znp.firmware)
    known = {ieee for ieee, relation in settings.children.items() if relation is not None}
    crowded = known - changes.children or any(loss.what == "address" for loss in plan.losses)
    if crowded and now.contents is not before.contents:
        return dataclasses.replace(plan, warnings=(*plan.warnings, _ASSUMED))
    return plan


async def leave_network(znp: Znp) -> None:
    """Erase the network and its keys, and leave the stack held. Its frame counter is kept."""
    async with network_lock(znp):
        await stack.stop(znp, await ask_live(znp), wait_for_save=False)
        reader, before = await _read_identity(znp)
        await reader.fetch_table(MATERIAL)
        transaction = Transaction(znp, before)
        await finish(_leave(transaction))


async def _leave(transaction: Transaction) -> None:
    await transaction.withdraw()
    await transaction.clear_host_marks()
    await transaction.erase()


async def _check_result(znp: Znp, expected: NetworkBackup) -> None:
    _, stored = await _read_identity(znp)
    if stored.identity.holds == Holds.NETWORK and not stored.identity.repairs:
        found, key = stored.backup(), expected.network_info.network_key
        # Where the firmware hides the key and its copy is blank, there is nothing to compare.
        if stored.identity.key is None:
            found.network_info.network_key = key
        found_key = found.network_info.network_key
        same_key = found_key.seq == key.seq and found_key.tx_counter >= key.tx_counter
        if same_key and found.is_compatible_with(expected):
            return
    raise NvError("The radio does not have the network that was written")


async def _read_identity(znp: Znp) -> tuple[NvReader, StoredNetwork]:
    reader = NvReader(znp)
    return reader, StoredNetwork(reader.contents, await fetch_identity(reader), Tables())


async def _recover(znp: Znp, transaction: Transaction | None, was_running: bool) -> str:
    """Undo the transaction and restart the old network. Returns a sentence on how that went."""
    failure: ZnpError | None = None
    kept = "what it had before"
    for _ in range(_RECOVERY_ATTEMPTS):
        try:
            if transaction and not await transaction.roll_back():
                return "The radio now has no network"
            if transaction and transaction.erased_hidden_tables:
                kept = "its old network, but without its link keys and children"
            elif transaction and transaction.overwrote_unknown_devices:
                kept = "its old network, but some of its devices may have to rejoin"
            transaction = None
            if was_running:
                await stack.resume(znp)
        except ZnpError as error:
            failure = error
        else:
            return f"The radio has {kept}"
    if transaction is None:
        return f"The radio has {kept}, and did not start again ({failure})"
    return (
        f"The old network could not be put back ({failure}), so the radio may have no network:"
        " unplug it and restore a backup"
    )
