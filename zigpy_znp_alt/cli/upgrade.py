"""`upgrade`: new firmware for a coordinator, with its network kept."""

import asyncio
from pathlib import Path

import click

from zigpy_znp_alt.bootloader.release import load_release
from zigpy_znp_alt.cli import common, output
from zigpy_znp_alt.cli.flash import UNTRIED, describe, port_of, risk_option, wait_option
from zigpy_znp_alt.cli.info import describe_network
from zigpy_znp_alt.cli.progress import DRY_RUN, bar, dry_run_option, save_dir_option, say, warn
from zigpy_znp_alt.network import Plan
from zigpy_znp_alt.toolbox.upgrade import Upgrade


@common.command(example="upgrade /dev/ttyUSB0 CC2652R_coordinator_20250321.zip")
@common.port_argument()
@click.argument("image", type=click.Path(dir_okay=False))
@dry_run_option
@common.yes_option
@wait_option
@risk_option
@save_dir_option
@common.json_option
async def upgrade(
    target: common.Target,
    image: str,
    dry_run: bool,
    yes: bool,
    wait: int,
    risk_lockout: bool,
    save_dir: str,
    as_json: bool,
) -> None:
    """Flash new firmware, and keep the network.

    IMAGE is a coordinator's release, as a .zip, .hex or .bin file. The network is saved before
    anything is erased, and restored afterwards. --dry-run saves and erases nothing, but it does
    restart a CC2652 to check the image against the chip. --capture records only the restore.

    If this is cut short, run it again in the same folder, with the same image or another. It then
    refuses a stick with another network, and any other CC2652. If the stick has run the network
    since, it takes a new backup. If that backup is not whole, it uses the saved one with the
    stick's frame counter, but erases nothing if the key or the channel has changed too.

    The JSON has `dry_run`, the `saved` files, the `image` as `flash check` describes it, the
    `previous` and the new `firmware`, the `network`, the `warnings` and the `losses`.
    """
    release = await asyncio.to_thread(load_release, image)
    warnings: list[str] = []

    def warn_once(message: str) -> None:
        if message not in warnings:
            warnings.append(message)
            warn(message)

    job = Upgrade(
        port=port_of(target),
        release=release,
        folder=Path(save_dir),
        wait=wait,
        risk_lockout=risk_lockout,
        notify=output.note,
        warn=warn_once,
    )
    if release.config:
        warn_once(UNTRIED)
    with bar("Backing up") as progress:
        await job.prepare(progress)
    _show_plan(job, result=dry_run and not as_json)

    firmware, losses = None, []
    if dry_run:
        if not await job.rehearse() and release.config:
            warn_once(
                "The pins do not start the bootloader, so the chip and its bootloader pin were not"
                " checked yet. You will be asked to press the stick's button."
            )
    else:
        output.confirm("Upgrade the stick?", yes=yes)
        if not yes:  # The network may have run on while the question waited.
            with bar("Backing up") as progress:
                await job.prepare(progress)
        firmware, plan = await _flash_and_restore(job, target.capture)
        warnings += plan.warnings
        losses = [vars(loss) | {"ieee": str(loss.ieee)} for loss in plan.losses]

    network = describe_network(job.backup.network_info)
    if as_json:
        facts = {"dry_run": dry_run, "saved": list(map(str, job.saved)), "image": describe(release)}
        facts |= {"previous": job.previous, "firmware": firmware, "network": network}
        output.print_json(facts | {"warnings": warnings, "losses": losses})
    else:
        done = f"The stick runs {firmware}, and network {network['pan_id']} is back."
        click.echo(DRY_RUN if dry_run else done)


async def _flash_and_restore(job: Upgrade, capture: str | None) -> tuple[str, Plan]:
    try:
        with bar("Firmware") as progress:
            await job.flash(progress)
        with bar("Restoring") as progress:
            return await job.restore(progress, capture)
    except BaseException:
        if job.unfinished:
            warn(
                f"The upgrade is not finished. The network is safe in {job.backup_file}. Run"
                " this command again, in the same folder."
            )
        raise


def _show_plan(job: Upgrade, *, result: bool) -> None:
    release, network = job.release, describe_network(job.backup.network_info)
    held = f"network {network['pan_id']} on channel {network['channel']}"
    if job.backup_file:
        say(f"An upgrade is unfinished. Its {held} is in {job.backup_file}.", result=result)
    else:
        say(f"The stick runs {job.previous}, and has {held}.", result=result)
    build = f"build {release.build}" if release.build else "a build without a date"
    say(f"It will get {build} for the {release.chip}, and then that network again.", result=result)
