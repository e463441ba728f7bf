"""`flash`: checking firmware files, and reading and writing a stick's firmware."""

import asyncio
import contextlib
import zlib
from collections.abc import AsyncIterator
from pathlib import Path

import click

from zigpy_znp_alt.bootloader import Bootloader, FirmwareImage
from zigpy_znp_alt.bootloader.release import Release, load_release
from zigpy_znp_alt.bootloader.rom import NoBootloaderError, RomBootloader
from zigpy_znp_alt.bootloader.session import HasRomBootloaderError
from zigpy_znp_alt.cli import common, output
from zigpy_znp_alt.cli.progress import bar, save_dir_option, say, warn
from zigpy_znp_alt.cli.saving import overwrite_option, save_output
from zigpy_znp_alt.errors import NoRadioError, NvError
from zigpy_znp_alt.link import Port
from zigpy_znp_alt.toolbox.upgrade import save_flash

UNTRIED = (
    "Flashing a CC2652 or CC1352 with this tool has not run on hardware, only against a simulated"
    " chip."
)

_GENERATIONS = (
    "The network stays on the stick, but firmware of another generation (Z-Stack Home 1.2 or"
    " 3.0.x) cannot use it as it is. For such a change, use `upgrade`, or run `backup` first and"
    " `restore` after."
)

wait_option = click.option(
    "--wait",
    type=click.IntRange(0, 3600),
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for you to start the bootloader.",
)
risk_option = click.option(
    "--risk-lockout",
    is_flag=True,
    help="Accept another bootloader pin or level, which may leave only JTAG.",
)


@click.group(epilog="\b\nExample:\n  zigpy-znp-alt flash write /dev/ttyACM0 CC2531ZNP-Prod.bin")
def flash() -> None:
    """Check firmware files, and read and write a stick's firmware.

    To change a coordinator's firmware and keep its network, use `upgrade`.

    The bootloader of a CC2530 or CC2531 listens for 60 seconds after the stick is plugged in. Where
    RTS is wired to the reset pin, the stick can stay plugged in. The bootloader of a CC2652 or
    CC1352 is started by its pins, in the three usual wirings, or by its button.
    """


def port_of(target: common.Target) -> Port:
    return Port(target.url, target.baudrate, target.flow_control)


def describe(release: Release) -> dict[str, object]:
    """What `flash check --json` prints."""
    config = release.config
    backdoor = config.backdoor if config else None
    return {
        "file": release.source,
        "chip": release.chip,
        "role": release.role,
        "build": release.build,
        "size": len(release.data),
        "bootloader_pin": backdoor.pin if backdoor else None,
        "bootloader_level": ("high" if backdoor.active_high else "low") if backdoor else None,
        "bootloader_reachable": not config.lockout if config else None,
    }


@common.command("check", group=flash, example="flash check CC2652R_coordinator_20250321.zip")
@click.argument("image", type=click.Path(dir_okay=False))
@common.json_option
def check_firmware(image: str, as_json: bool) -> None:
    """Say what a .zip, .hex or .bin file holds. This needs no radio.

    The file may have up to 4 MiB. It is judged by its content, since a name can be wrong:
    CC2652R7_coordinator_20221226 is laid out for a CC2652R.

    The JSON has `file`, `size`, `build`, the `chip`, which is `CC253x` if the file does not tell,
    and the `role`, which is `coordinator`, `router` or `unknown`. For a CC2652 or CC1352 it gives
    the `bootloader_pin`, its `bootloader_level`, which is `low` or `high`, and
    `bootloader_reachable`. Whatever an image lacks is null.
    """
    release = load_release(image)
    config = release.config
    if as_json:
        output.print_json(describe(release))
    else:
        facts = {"Chip": release.chip, "Role": release.role, "Build": release.build or "unknown"}
        if config:
            facts["Bootloader pin"] = str(config.backdoor or "none")
            facts["ROM bootloader"] = "NOT reachable" if config.lockout else "stays reachable"
        output.print_facts({"File": release.source} | facts)
    if config and config.lockout:
        warn(f"This image {config.lockout}. After it, only JTAG could flash the stick again.")


@contextlib.asynccontextmanager
async def _visit(target: common.Target, if_cut_short: str) -> AsyncIterator[Bootloader]:
    async with Bootloader.open(
        target.url,
        baudrate=target.baudrate,
        flow_control=target.flow_control,
        capture=target.capture,
    ) as bootloader:
        try:
            yield bootloader
        except BaseException:
            warn(if_cut_short)
            raise


def _conclude(
    message: str, path: object, image: FirmwareImage | bytes, started: bool, as_json: bool
) -> None:
    """A whole flash comes as bytes, which were checked against the chip's CRCs."""
    size = len(bytes(image))
    whole_flash = zlib.crc32(bytes(image)), True
    crc, intact = (image.crc, image.intact) if isinstance(image, FirmwareImage) else whole_flash
    if as_json:
        facts = {"file": str(path), "size": size, "crc": crc, "intact": intact}
        output.print_json(facts | {"started": started})
    else:
        click.echo(output.plain(f"{message} {path} ({size:,} bytes, CRC {crc:04X})"))
    if intact and not started:
        warn("The stick did not confirm that its firmware runs. Unplug it and plug it in again.")


@common.command("read", group=flash, example="flash read /dev/ttyACM0 -o firmware.bin")
@common.port_argument()
@click.option(
    "-o",
    "--output",
    "path",
    type=click.Path(dir_okay=False),
    required=True,
    help="The file to write.",
)
@overwrite_option
@wait_option
@common.json_option
async def read_firmware(
    target: common.Target, path: str, overwrite: bool, wait: int, as_json: bool
) -> None:
    """Save the stick's firmware to a file, and start it.

    Plug a CC2530 or CC2531 in, and run this within 60 seconds. Its file does not hold the network.
    Damaged firmware is saved but not started, and the exit status is 1. A stick that was programmed
    from a .hex file has no checksum, so damage to it cannot be found. If this is cut short, unplug
    the stick.

    The file of a CC2652 or CC1352 is its whole flash, with the network's keys: keep it private.
    --capture records nothing of these chips' bootloader.

    The JSON has the `file`, its `size` and its `crc`, and says whether the firmware is `intact` and
    was `started`.
    """
    if not await asyncio.to_thread(Path(path).parent.is_dir):
        raise click.BadParameter("its folder does not exist", param_hint="--output")
    # The ROM is greeted first, because any other bytes would give it a wrong baud rate.
    with contextlib.suppress(NoBootloaderError):
        return await _read_flash(target, path, overwrite, as_json, use_pins=False)
    try:
        return await _read_cc253x(target, path, overwrite, as_json)
    except HasRomBootloaderError:
        return await _read_flash(target, path, overwrite, as_json, wait=wait)
    except NoRadioError:
        # A router's firmware is silent, and so is one that has crashed.
        with contextlib.suppress(NoBootloaderError):
            return await _read_flash(target, path, overwrite, as_json)
        raise


async def _read_flash(
    target: common.Target,
    path: str,
    overwrite: bool,
    as_json: bool,
    *,
    use_pins: bool = True,
    wait: int = 0,
) -> None:
    async with RomBootloader.open(port_of(target), use_pins=use_pins, wait=wait, notify=say) as rom:
        warn(UNTRIED)
        with bar("Firmware") as progress:
            data = await rom.read(progress=progress)
        started = await rom.run()
    saved = await save_output(path, data, overwrite=overwrite)
    output.note("The file holds the network and its keys, so keep it private.")
    _conclude("Saved the flash to", saved, data, started, as_json)


async def _read_cc253x(target: common.Target, path: str, overwrite: bool, as_json: bool) -> None:
    advice = "Nothing was changed, but the stick stays in its bootloader until it is unplugged."
    async with _visit(target, advice) as bootloader:
        with bar("Firmware") as progress:
            image = await bootloader.read(progress=progress)
        started = image.intact and await bootloader.run()
    saved = await save_output(path, bytes(image), overwrite=overwrite)
    if not image.had_crc:
        output.note(
            "The stick was programmed from a .hex file, so its firmware has no CRC. It was read"
            " twice instead, and the saved file has a CRC, as `flash write` needs."
        )
    _conclude("Saved the firmware to", saved, image, started, as_json)
    if not image.intact:
        raise NvError(
            "The firmware does not match its own CRC, so it was not started: unplug the stick and"
            " read again, or replace the firmware with `flash write`"
        )


@common.command("write", group=flash, example="flash write /dev/ttyACM0 CC2531ZNP-Prod.bin")
@common.port_argument()
@click.argument("file", type=click.Path(dir_okay=False))
@common.yes_option
@wait_option
@risk_option
@save_dir_option
@common.json_option
async def write_firmware(
    target: common.Target,
    file: str,
    yes: bool,
    wait: int,
    risk_lockout: bool,
    save_dir: str,
    as_json: bool,
) -> None:
    """Replace the stick's firmware with a .zip, .hex or .bin file.

    The file is checked first, and all of it is verified before it is started. If this is cut short,
    run it again.

    A CC2652 or CC1352 loses its network, so its whole flash is saved first. To keep the network,
    use `upgrade`. --capture records nothing of these chips' bootloader.

    The image for a CC2530 or CC2531 must have 239,616 bytes and match its own checksum. A copy of a
    stick that was programmed from a .hex file has no checksum, and is taken with a warning.

    The JSON has the `file`, its `size` and its `crc`, and says whether the firmware is `intact` and
    was `started`.
    """
    release = await asyncio.to_thread(load_release, file)
    await asyncio.to_thread(release.check_writable)
    if not release.config:
        return await _write_cc253x(target, file, release.serial_image(), yes, as_json)
    warn(UNTRIED)
    async with RomBootloader.open(port_of(target), wait=wait, notify=say) as rom:
        for warning in rom.check(release, risk_lockout=risk_lockout):
            warn(warning)
        warn("This erases the stick's network. To keep it, use `upgrade`.")
        output.confirm(f"Write the {release.role} image to this {rom.variant}?", yes=yes)
        if rom.has_firmware:
            with bar("Saving the flash") as progress:
                saved = await save_flash(rom, save_dir, progress)
            output.note(
                f"Saved the flash, with any network, to {saved}; `flash write` puts it back"
            )
        try:
            with bar("Firmware") as progress:
                await rom.write(release, risk_lockout=risk_lockout, progress=progress)
        except BaseException:
            warn("The firmware is not complete. Run this command again.")
            raise
        started = await rom.run()
    return _conclude("Wrote and verified", file, release.data, started, as_json)


async def _write_cc253x(
    target: common.Target, file: str, image: FirmwareImage, yes: bool, as_json: bool
) -> None:
    if not image.had_crc:
        warn(
            f"{file} is a copy of a stick that was programmed from a .hex file. It has no CRC, so"
            " damage to it would go unnoticed."
        )
    warn(_GENERATIONS)
    # Ask before connecting: a bootloader that has had a command no longer starts the firmware.
    output.confirm("Plug the stick in anew, and answer within 60 seconds. Write?", yes=yes)
    advice = (
        "The firmware is not complete, and the stick waits in its bootloader. Its network is"
        " untouched. Run this command again."
    )
    async with _visit(target, advice) as bootloader:
        with bar("Firmware") as progress:
            await bootloader.write(image, progress=progress)
        started = await bootloader.run()
    _conclude("Wrote and verified", file, image, started, as_json)
