"""`topology`: who hears whom."""

import collections

import click
from rich.text import Text

from zigpy_znp_alt import toolbox
from zigpy_znp_alt.cli import common, output
from zigpy_znp_alt.cli.mesh import database_option, open_passively, read_database, timeout_option
from zigpy_znp_alt.cli.progress import bar

_LEVELS = ((100, "green"), (50, "yellow"), (0, "red"))
_ROLE_STYLES = {"coordinator": "bold magenta", "router": "cyan"}
_REMARKS = {
    "silent": ("no answer", "red"),
    "refused": ("hides its neighbours", "yellow"),
    "not asked": ("not asked", "yellow"),
}
_ASCII = str.maketrans("├─│└", "+-|`")
_LONGEST_NAME = 40


def _line(branch: toolbox.Branch, indent: int, ascii_only: bool) -> Text:
    guide, node, _, lqi = branch
    colour = next(colour for least, colour in _LEVELS if (lqi or 0) >= least)
    remark, style = _REMARKS.get(node.answer, ("", "")) if node.role != "end device" else ("", "")
    return Text.assemble(
        (guide.translate(_ASCII) if ascii_only else guide, "dim"),
        (f"0x{node.nwk:04X}", "bold"),
        " " * (indent - len(guide) + 3),
        (f"{node.role:11}", _ROLE_STYLES.get(node.role, "")),
        (f"  {'' if lqi is None else lqi:>3}  ", colour),
        output.plain(node.name or node.ieee)[:_LONGEST_NAME],
        (remark and f"  {remark}", style),
    )


def _print_tree(mesh: toolbox.Topology) -> None:
    console, tree = output.console(), mesh.tree()
    indent = max(len(branch.guide) for branch in tree)
    first_stray = next((branch for branch in tree[1:] if branch.parent is None), None)
    console.print(f"Address{'':{indent}}  Role         LQI  Device", style="bold")
    for branch in tree:
        if branch is first_stray:
            console.print("\nKnown, but in no neighbour table:", style="bold")
        console.print(_line(branch, indent, console.options.ascii_only), soft_wrap=True)
    counts = collections.Counter(node.role for node in mesh.nodes)
    silent = sum(node.answer == "silent" for node in mesh.nodes)
    console.print(
        f"\nRouters: {counts['router']}, end devices: {counts['end device']}, no answer: {silent}"
    )


@common.command(
    example="topology /dev/ttyUSB0 --database zigbee.db\n"
    "topology /dev/ttyUSB0 --dot | dot -Tsvg > mesh.svg"
)
@common.port_argument()
@database_option
@timeout_option
@click.option("--dot", is_flag=True, help="Print all links for Graphviz.")
@common.json_option
async def topology(
    target: common.Target, database: str | None, timeout: int, dot: bool, as_json: bool
) -> None:
    """Show the mesh as a tree, with link qualities.

    It starts the radio's network and asks each router for its neighbours. LQI runs from 0 to 255.

    If the network was not running, it first waits 17 s for the radio to hear its neighbours. When
    the time is up, it shows what it has.

    The database is only read, and that of Zigbee2MQTT may have up to 16 MiB. Damaged entries are
    left out with a warning, and more than 100 of them are an error.

    The JSON lists the `nodes`, each with `ieee`, `nwk`, `role`, `name`, `parent` and `lqi`. A
    node's `answer` is `answered`, `refused`, `silent` or `not asked`. Each of the `links` has
    `source`, `target`, `lqi` and `relationship`. `complete` is false if the time ran out.
    """
    if dot and as_json:
        raise click.UsageError("Give either --dot or --json.")
    known = await read_database(database)
    with bar("Topology") as progress:
        async with open_passively(target) as app:
            await app.start_with_devices()
            mesh = await toolbox.scan_topology(app, known=known, timeout=timeout, progress=progress)
    if as_json:
        output.print_json(mesh.to_json())
    elif dot:
        click.echo(mesh.to_dot().encode(), nl=False)  # Graphviz reads UTF-8 in any locale.
    else:
        _print_tree(mesh)
