"""`ports`: the serial ports of this machine."""

from rich.text import Text

from zigpy_znp_alt.cli import common, output
from zigpy_znp_alt.toolbox import list_ports

_MARKS = {"likely": ("Likely a Z-Stack stick", "green"), "possible": ("Perhaps a stick", "yellow")}


@common.command(example="ports")
@common.json_option
def ports(as_json: bool) -> None:
    """List the serial ports, and mark likely sticks.

    It goes by USB ids and names, and opens no port. `info PORT` tells for sure.

    The JSON is a list of ports, each with `device`, `usb_id`, `manufacturer`, `product` and
    `serial_number`. Its `path` is a name that survives a reboot, if there is one. Its `stick` is
    `likely`, `possible` or `no`, and `reason` says why.
    """
    found = list_ports()
    if as_json:
        output.print_json([vars(port) for port in found])
        return
    if not found:
        output.note("No serial ports were found. In a container or a VM, pass the stick through.")
    console = output.console()
    for port in found:
        mark, style = _MARKS.get(port.stick, ("", "dim"))
        verdict = f"{mark}: {port.reason}" if mark else port.reason
        usb = " ".join(filter(None, (port.usb_id, port.manufacturer, port.product)))
        # A path is for copying, so it has a line of its own and is never folded.
        console.print(Text(output.plain(port.path), "bold" if mark else ""), soft_wrap=True)
        console.print(Text(f"    {verdict}", style))
        if usb:
            alias = f" ({port.device})" if port.device != port.path else ""
            console.print(Text(f"    {output.plain(usb + alias)}", "dim"), soft_wrap=True)
