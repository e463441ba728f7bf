"""Make images/toolbox.svg from what two commands print for a simulated house."""

import asyncio
import io
import os
import sys
import tempfile
from pathlib import Path

from rich.console import Console
from rich.terminal_theme import TerminalTheme
from rich.text import Text

from zigpy_znp_alt.sim import Button, Light, Plug, Radio, Sensor
from zigpy_znp_alt.sim.mesh import Node
from zigpy_znp_alt.sim.server import serve_tcp
from zigpy_znp_alt.testing import pair
from zigpy_znp_alt.zigbee.application import ControllerApplication

PICTURE = Path(__file__).parent / "images" / "toolbox.svg"

# The name and kind of each device, the one that it hears, and how well.
DEVICES = (
    ("Ceiling light", Light, None, 212),
    ("Smart plug", Plug, "Ceiling light", 148),
    ("Thermometer", Sensor, "Smart plug", 84),
    ("Wall switch", Button, "Ceiling light", 190),
    ("Garden light", Light, None, 120),
    ("Doorbell", Button, None, 171),
)
# The energy on channels 11 to 26, with Wi-Fi on its channels 1 and 6.
NOISE = (118, 149, 141, 104, 46, 112, 158, 151, 97, 41, 33, 52, 47, 30, 14, 19)

_COLOURS = ["484f58", "ff7b72", "3fb950", "d29922", "58a6ff", "bc8cff", "39c5cf", "b1bac4"]
_THEME = TerminalTheme(
    (13, 17, 23), (230, 237, 243), [(r, g, b) for r, g, b in map(bytes.fromhex, _COLOURS)]
)
# rich's own template fetches a font.
_TEMPLATE = """\
<svg viewBox="0 0 {width} {height}" xmlns="http://www.w3.org/2000/svg" xml:space="preserve">
<style>
.{unique_id}-matrix {{
font-family: "DejaVu Sans Mono", Menlo, Consolas, monospace; font-size: {char_height}px;
}}
text {{ white-space: pre; }}
.{unique_id}-title {{ font-family: sans-serif; font-size: 18px; }}
{styles}
</style>
<defs>{lines}</defs>
{chrome}
<g transform="translate({terminal_x}, {terminal_y})" class="{unique_id}-matrix">{matrix}</g>
</svg>
"""


async def build_house(radio: Radio, database: Path) -> None:
    config = {"device": {"path": radio.url}, "database_path": str(database)}
    config |= {"network": {"channel": 17}, "ota": {"enabled": False}, "backup_enabled": False}
    app = await ControllerApplication.new(config, auto_form=True)
    nodes: dict[str | None, Node] = {None: radio.node}
    for name, kind, near, lqi in DEVICES:
        device = type(name, (kind,), {"manufacturer": "Acme", "model": name})(radio.mesh)
        radio.mesh.place(device, nodes[near], lqi=lqi)
        await pair(app, device)
        nodes[name] = device
    await app.shutdown()
    nodes["Garden light"].power_off()


async def show(console: Console, folder: str, command: str) -> None:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "zigpy_znp_alt", *command.split()),
        cwd=folder,
        env=os.environ | {"FORCE_COLOR": "1", "NO_COLOR": "", "TERM": "xterm", "PYTHONUTF8": "1"},
        stdout=asyncio.subprocess.PIPE,
    )
    output, _ = await process.communicate()
    if process.returncode:
        sys.exit(f"{command} failed")
    console.print(Text.assemble(("$ ", "green"), (f"zigpy-znp-alt {command}", "bold")))
    console.print(Text.from_ansi(output.decode().rstrip()))


async def main() -> None:
    console = Console(record=True, width=80, file=io.StringIO())
    with tempfile.TemporaryDirectory() as folder, Radio("cc2652") as radio:
        await build_house(radio, Path(folder, "zigbee.db"))
        async with serve_tcp(radio) as port:
            await show(console, folder, f"topology {port} --database zigbee.db")
            console.print()
            for channel, energy in enumerate(NOISE, 11):
                radio.mesh.set_noise(channel, energy)
            await show(console, folder, f"scan energy {port}")
    svg = console.export_svg(title="A simulated CC2652", theme=_THEME, code_format=_TEMPLATE)
    await asyncio.to_thread(PICTURE.write_text, svg.replace("&#160;", " "), "utf-8")


if __name__ == "__main__":
    asyncio.run(main())
