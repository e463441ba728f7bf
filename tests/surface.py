"""The public surface as text. `python -m tests.surface` adds what is new to tests/api.txt.

No line of that file is ever changed. A function or command that grows gets a second line.

A class's member becomes public when a written page of the manual names it in a code span. It then
stays public, and docs/reference.md goes on listing it.
"""

import enum
import functools
import importlib
import inspect
import re
from pathlib import Path

from docs.generate_reference import commands
from zigpy_znp_alt.cli import main
from zigpy_znp_alt.mt import Record, catalogue
from zigpy_znp_alt.testing import plugin
from zigpy_znp_alt.zigbee.application import ControllerApplication

PACKAGE = "zigpy_znp_alt"
DOCS = Path(__file__).parent.parent / "docs"
SNAPSHOT = Path(__file__).with_name("api.txt")


@functools.cache
def listed():
    """Each module in the table of the page on the API, with its names and its pages."""
    table = (DOCS / "api.md").read_text().partition("## Modules")[2]
    return [
        (
            importlib.import_module(module, PACKAGE),
            re.findall(r"`(\w+)`", names),
            re.findall(r"\(([\w-]+\.md)", pages),
        )
        for module, names, pages in re.findall(r"^\| `([\w.]+)` \|(.*)\|(.*)\|$", table, re.M)
    ]


def words_of_code(pages):
    text = "".join((DOCS / page).read_text() for page in ["api.md", *pages])
    text = re.sub(r"^\| `(\.|zigpy_znp_alt`).*", "", text, flags=re.M)
    return set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.S))))


@functools.cache
def promised_paths():
    return {PACKAGE + path for path in re.findall(r"^\.[\w.]+", SNAPSHOT.read_text(), re.M)}


def signature(function):
    """Without annotations, and with only plain defaults: others print differently by version."""
    parameters = []
    for p in inspect.signature(function).parameters.values():
        plain = p.default in (p.empty, None) or type(p.default) in (bool, int, float, str, bytes)
        parameters.append(p.replace(annotation=p.empty, default=p.default if plain else ...))
    text = str(inspect.Signature([p for p in parameters if p.name not in ("self", "cls")]))
    return text.replace("Ellipsis", "...") + " async" * inspect.iscoroutinefunction(function)


def public_bases(kind):
    exported = [getattr(module, name) for module, names, _ in listed() for name in names]
    return [base for base in kind.__mro__[1:] if base in exported]


def members(kind):
    """Those that no public base has."""
    names = set()
    inherited = {other for base in public_bases(kind) for other in base.__mro__}
    for base in {b for b in kind.__mro__ if b.__module__.startswith(PACKAGE)} - inherited:
        names |= {*vars(base), *inspect.get_annotations(base)}
        if inspect.isfunction(init := vars(base).get("__init__")):
            names.update(assigned(init))
    return sorted(name for name in names if not name.startswith("_"))


def assigned(function):
    try:
        return re.findall(r"self\.(\w+)(?:: [^=\n]+)? =", inspect.getsource(function))
    except OSError:  # A dataclass made it.
        return []


def describe(path, value, documented):
    if inspect.isfunction(inspect.unwrap(value)):
        yield path + signature(value)
    elif not inspect.isclass(value):
        yield path
    elif issubclass(value, enum.Enum):
        yield " ".join([f"{path}:", *(f"{n}={m.value}" for n, m in value.__members__.items())])
    elif issubclass(value, Record) and value is not Record and value.layout().fields:
        fields = (f.name + "?" * (f.name in value.layout().defaults) for f in value.layout().fields)
        yield f"{path}({', '.join(fields)})"
    elif issubclass(value, BaseException):
        yield f"{path} < {', '.join(base.__name__ for base in value.__bases__)}"
    else:
        # Others are only handed out, so how they are made is no promise.
        made = value.__name__ in CONSTRUCTED
        base = "".join(f" < {base.__name__}" for base in public_bases(value)[:1])
        yield path + (signature(value.__init__) if made else "") + base
        fields = [*getattr(value, "__match_args__", ())]
        for name in members(value):
            named = name in (*documented, *fields) and f"{value.__name__}.{name}" not in NAMESAKES
            if named or f"{path}.{name}" in promised_paths():
                member = getattr(value, name, None)
                is_method = inspect.isroutine(member) and callable(member)
                yield f"{path}.{name}" + (signature(member) if is_method else "")


CONSTRUCTED = {
    *("ControllerApplication", "Deframer", "FrameFilter", "Touchlink"),
    *("SimpleNode", "AfNode", "Peripherals"),
    *("Radio", "Mesh", "Device", "SleepyDevice", "Light", "Plug", "Sensor", "Button"),
    "GreenPowerSwitch",
}


# The manual uses these words for other things.
NAMESAKES = {
    *("Radio.answer", "Radio.chip", "Radio.profile", "Faults.serve", "Setting.kind"),
    *("Node.zdo", "Node.endpoints", "Node.capabilities", "Device.capabilities", "Device.clusters"),
    *("Cluster.attributes", "Cluster.device", "Cluster.handler", "Cluster.server"),
    *("Cluster.values", "Mesh.path"),
}


def lines():
    seen = {}
    for module, _, pages in listed():
        documented = words_of_code(pages)
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(value) and seen.setdefault(value, path) != path:
                yield f"{path} is {seen[value]}"
            else:
                yield from describe(path, value, documented)
    for module in catalogue.MODULES.values():
        for name, value in sorted(vars(module).items()):
            own = inspect.isclass(value) and value.__module__.startswith(module.__name__)
            if own and not name.startswith("_"):
                yield from describe(f"{module.__name__}.{name}", value, ())
    for name, command in commands(main):
        options = ("/".join(p.opts + p.secondary_opts) for p in command.params)
        yield " ".join(["zigpy-znp-alt", name, *options])
    config = ControllerApplication.SCHEMA({"device": {"path": "sim://cc2652"}})
    yield from (f"znp_config {name}" for name in sorted(config["znp_config"]))
    yield from (f"fixture {name}" for name in sorted(vars(plugin)) if name.startswith("znp"))


def text():
    return "".join(line.replace(f"{PACKAGE}.", ".") + "\n" for line in lines())


def extends(new, old):
    """Whether every call that the line `old` allows still works with the line `new`."""
    if old.startswith("zigpy-znp-alt "):
        before, after = (re.split("[ /]", line) for line in (old, new))
        arguments = [[word for word in words if word[0] != "-"] for words in (before, after)]
        return arguments[0] == arguments[1] and {*before} <= {*after}
    parts = [re.fullmatch(r"([^(]+)\((.*)\)(.*)", line) for line in (old, new)]
    if not all(parts) or parts[0].group(1, 3) != parts[1].group(1, 3):
        return new == old
    before, after = ([name for name in part[2].split(", ") if name] for part in parts)
    positional = before[: [*before, "*"].index("*")]
    are_optional = all(re.search(r"[=?*]", name) for name in {*after} - {*before})
    return after[: len(positional)] == positional and {*before} <= {*after} and are_optional


if __name__ == "__main__":
    promised = SNAPSHOT.read_text().splitlines()
    lines_to_keep = dict.fromkeys([*promised, *text().splitlines()])
    SNAPSHOT.write_text("".join(f"{line}\n" for line in lines_to_keep))
