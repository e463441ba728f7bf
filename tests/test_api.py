"""What is public is listed, and stays as it is."""

import re
from pathlib import Path

import pytest

import zigpy_znp_alt
from docs import generate_reference
from tests import surface

# These have an `__all__` only so that the other layers may import from them.
INTERNAL = {"zigpy_znp_alt.link", "zigpy_znp_alt.sim.firmware"}


def test_names_and_signatures_are_as_promised():
    promised, present = surface.SNAPSHOT.read_text().splitlines(), surface.text().splitlines()
    changed = sorted({*promised} - {*present})
    broken = [old for old in changed if not any(surface.extends(new, old) for new in present)]
    assert broken == [], "programs that use these must keep working"
    assert sorted({*present} - {*promised}) == [], "if these are meant: python -m tests.surface"


@pytest.mark.parametrize(
    ("old", "new", "works"),
    [
        ("f(a, *, b=1) async", "f(a, *, c=2, b=1) async", True),
        ("f(a)", "f(a, *, b=1)", True),
        ("f(a)", "f(a, b)", False),
        ("f(a, b=1)", "f(a, c=1, b=1)", False),
        ("f(a, *, b=1)", "f(a, *, b=2)", False),
        ("f(a)", "f(a) async", False),
        ("zigpy-znp-alt info port -v/--verbose", "zigpy-znp-alt info port -k -v/--verbose", True),
        ("zigpy-znp-alt info port -v/--verbose", "zigpy-znp-alt info port --verbose", False),
        ("zigpy-znp-alt info port", "zigpy-znp-alt info port file", False),
    ],
)
def test_a_signature_may_only_grow(old, new, works):
    assert surface.extends(new, old) == works


def test_every_public_name_has_a_docstring():
    undescribed = [
        f"{module}.{name}"
        for module, names in generate_reference.promised().items()
        for name in names
        if not generate_reference.docstring(module, name)
    ]
    assert undescribed == []


def test_the_page_lists_every_export():
    root = Path(zigpy_znp_alt.__file__).parent
    exporting = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
        for path in root.rglob("*.py")
        if re.search(r"^__all__", path.read_text(), re.M)
    }
    listed = {module: names for module, names, _ in surface.listed()}
    assert {module.__name__ for module in listed} == exporting - INTERNAL
    for module, names in listed.items():
        assert sorted(names) == sorted(module.__all__), module.__name__
