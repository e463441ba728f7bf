"""A mesh as data, as a tree and as Graphviz text."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import zigpy.types as t

Role = Literal["coordinator", "router", "end device", "unknown"]
Answer = Literal["answered", "refused", "silent", "not asked"]

ROLES: dict[int | None, Role] = {0: "coordinator", 1: "router", 2: "end device"}
"""By a node descriptor's logical type. The device types of neighbour tables are the same."""

# What a hop costs, by the least LQI that earns it. Zigbee's own link costs also run from 1 to 7.
_COSTS = ((150, 1), (100, 2), (50, 4), (1, 7), (0, 50))
_SILENT_COST = 1000

_SHAPES = {"coordinator": "doubleoctagon", "router": "box"}
_DOT_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
_LONGEST_NAME = 80


@dataclass(frozen=True, kw_only=True)
class MeshNode:
    """The coordinator or one device, as a scan of the mesh found it."""

    ieee: t.EUI64
    """Its permanent address, by which links refer to it."""
    nwk: int
    """Its short address at the time of the scan."""
    role: Role
    """One of "coordinator", "router", "end device" and "unknown"."""
    answer: Answer
    """What came of asking it for its neighbours. End devices are not asked."""
    name: str | None = None
    """As the device reports it, and so not to be trusted."""


def device_name(parts: Iterable[object]) -> str | None:
    """A name from a manufacturer and a model, without the padding that some devices send."""
    texts = (part.decode(errors="replace") if isinstance(part, bytes) else part for part in parts)
    words = (text.partition("\0")[0].strip(" ") for text in texts if isinstance(text, str))
    return " ".join(filter(None, words)) or None


def describe_node(node: MeshNode) -> str:
    """Its addresses and its name, which may still hold control characters."""
    return f"0x{node.nwk:04X} {node.ieee} {(node.name or '')[:_LONGEST_NAME]}".rstrip(" ")


@dataclass(frozen=True, kw_only=True)
class MeshLink:
    """An entry in the neighbour table of `source`, which hears `target` with this `lqi`."""

    source: t.EUI64
    """The address of the router whose table has the entry."""
    target: t.EUI64
    """The address of the neighbour that the entry describes."""
    lqi: int
    """The quality in this direction alone, from 0 to 255."""
    relationship: str
    """What the target is to the source: parent, child, sibling or other."""


class Branch(NamedTuple):
    """One line of the tree."""

    guide: str
    """The box-drawing characters that connect it to its parent."""
    node: MeshNode
    """The coordinator or the device that this line shows."""
    parent: MeshNode | None
    """The next node towards the coordinator. It is None for that one, and without a path."""
    lqi: int | None
    """Of the link to its parent, in the weaker direction. 0 means that nothing was heard lately."""


@dataclass(frozen=True)
class Topology:
    """The nodes of a mesh and the links between them, as `scan_topology` returns them."""

    nodes: tuple[MeshNode, ...]
    """The coordinator comes first."""
    links: tuple[MeshLink, ...]
    """The entries of the neighbour tables. Two routers that hear each other have two."""
    complete: bool = True
    """False if the time ran out before every router had been asked."""

    @property
    def answering(self) -> list[MeshNode]:
        """The routers that answered, even if only to refuse."""
        return [node for node in self.nodes[1:] if node.answer in ("answered", "refused")]

    def tree(self) -> list[Branch]:
        """Each node once, on its best path from the coordinator. Those with none come last."""
        nodes = {node.ieee: node for node in self.nodes}
        quality = self._qualities()
        parents = self._best_parents(nodes, quality)
        children: dict[t.EUI64 | None, list[MeshNode]] = {}
        for node in sorted(self.nodes[1:], key=lambda node: (node.role != "router", node.nwk)):
            children.setdefault(parents.get(node.ieee), []).append(node)

        branches = []
        roots = [self.nodes[0], *children.get(None, [])]
        stack = [(Branch("", root, None, None), "") for root in reversed(roots)]
        while stack:
            branch, indent = stack.pop()
            branches.append(branch)
            node = branch.node
            for from_end, child in enumerate(reversed(children.get(node.ieee, []))):
                fork, below = ("├─ ", "│  ") if from_end else ("└─ ", "   ")
                lqi = quality[node.ieee][child.ieee]
                stack.append((Branch(indent + fork, child, node, lqi), indent + below))
        return branches

    def _qualities(self) -> dict[t.EUI64, dict[t.EUI64, int]]:
        quality: dict[t.EUI64, dict[t.EUI64, int]] = {node.ieee: {} for node in self.nodes}
        for link in self.links:
            other = quality[link.source].get(link.target, 0)
            lqi = min(filter(None, (link.lqi, other)), default=0)
            quality[link.source][link.target] = quality[link.target][link.source] = lqi
        return quality

    def _best_parents(
        self, nodes: dict[t.EUI64, MeshNode], quality: dict[t.EUI64, dict[t.EUI64, int]]
    ) -> dict[t.EUI64, t.EUI64 | None]:
        parents: dict[t.EUI64, t.EUI64 | None] = {}
        queue: list[tuple[int, int, t.EUI64, Any]] = [(0, 0, self.nodes[0].ieee, None)]
        while queue:
            cost, _, ieee, parent = heapq.heappop(queue)
            if ieee in parents:
                continue
            parents[ieee] = parent
            if nodes[ieee].role == "end device":
                continue
            cost += _SILENT_COST * (nodes[ieee].answer == "silent")
            for other, lqi in quality[ieee].items():
                if other not in parents:
                    hop = next(price for least, price in _COSTS if lqi >= least)
                    heapq.heappush(queue, (cost + hop, -lqi, other, ieee))
        return parents

    def to_json(self) -> dict[str, Any]:
        """The nodes, each with its place in the tree, and all links, as JSON values."""
        nodes = [
            vars(node)
            | {"ieee": str(node.ieee), "nwk": f"{node.nwk:04x}"}
            | {"parent": parent and str(parent.ieee), "lqi": lqi}
            for _, node, parent, lqi in self.tree()
        ]
        links = [
            vars(link) | {"source": str(link.source), "target": str(link.target)}
            for link in self.links
        ]
        return {"nodes": nodes, "links": links, "complete": self.complete}

    def to_dot(self) -> str:
        """Graphviz text, in which the links of the tree are solid and the others dotted."""
        lines = ["graph mesh {", "    rankdir=LR;", '    node [fontname="sans-serif"];']
        tree = self.tree()
        for _, node, _, _ in tree:
            parts = (node.name and _dot_text(node.name), f"0x{node.nwk:04X}", str(node.ieee))
            label = "\\n".join(filter(None, parts))
            style = ", style=dashed, color=red" if node.answer == "silent" else ""
            shape = _SHAPES.get(node.role, "ellipse")
            lines.append(f'    "{node.ieee}" [label="{label}", shape={shape}{style}];')
        pairs = [(b.parent.ieee, b.node.ieee, "") for b in tree if b.parent]
        pairs += [(k.source, k.target, ", style=dotted, constraint=false") for k in self.links]
        quality, drawn = self._qualities(), set()
        for a, b, style in pairs:
            if frozenset((a, b)) not in drawn:
                drawn.add(frozenset((a, b)))
                lines.append(f'    "{a}" -- "{b}" [label="{quality[a][b]}"{style}];')
        return "\n".join([*lines, "}", ""])


def _dot_text(name: str) -> str:
    printable = (c if c.isprintable() else "?" for c in name[:_LONGEST_NAME])
    return "".join(printable).translate(_DOT_ESCAPES)
