"""APP_CNF: commissioning and the trust centre's policies, on Z-Stack 3."""

import zigpy.util

from zigpy_znp_alt.mt import Status, app_cnf
from zigpy_znp_alt.sim.firmware import start
from zigpy_znp_alt.sim.firmware.chip import Chip
from zigpy_znp_alt.sim.firmware.dispatch import Answer, handles


@handles(app_cnf.BdbStartCommissioning)
def commission(chip: Chip, request: app_cnf.BdbStartCommissioning) -> Answer:
    start.commission(chip, request.mode)
    return Status.SUCCESS


@handles(app_cnf.BdbSetChannel)
def set_channels(chip: Chip, request: app_cnf.BdbSetChannel) -> Answer:
    if request.primary:
        chip.ram.primary_channels = int(request.channels)
    else:
        chip.ram.secondary_channels = int(request.channels)
    return Status.SUCCESS


@handles(app_cnf.BdbAddInstallCode)
def add_install_code(chip: Chip, request: app_cnf.BdbAddInstallCode) -> Answer:
    forms = app_cnf.InstallCodeFormat
    if request.format not in (forms.CODE, forms.KEY):
        return Status.SUCCESS
    key = (
        request.key if request.format == forms.KEY else zigpy.util.convert_install_code(request.key)
    )
    if key is None:
        return Status.INVALID_PARAMETER
    added = chip.trust.keys.add_install_code(request.ieee, bytes(key))
    return Status.SUCCESS if added else Status.APS_TABLE_FULL


@handles(app_cnf.BdbSetJoinUsesInstallCodeKey)
def require_install_codes(chip: Chip, request: app_cnf.BdbSetJoinUsesInstallCodeKey) -> Answer:
    chip.trust.requires_install_code = request.enabled
    return Status.SUCCESS


@handles(app_cnf.BdbSetTcRequireKeyExchange)
def require_key_exchange(chip: Chip, request: app_cnf.BdbSetTcRequireKeyExchange) -> Answer:
    chip.trust.requires_key_exchange = request.enabled
    return Status.SUCCESS


@handles(app_cnf.SetAllowRejoinTcPolicy)
def allow_rejoin(chip: Chip, request: app_cnf.SetAllowRejoinTcPolicy) -> Answer:
    chip.trust.allows_rejoin = request.enabled
    return Status.SUCCESS


@handles(app_cnf.SetNwkFrameCounter)
def set_frame_counter(chip: Chip, request: app_cnf.SetNwkFrameCounter) -> Answer:
    chip.stack.frame_counter = request.value
    chip.stack.save_counter()
    return Status.SUCCESS
