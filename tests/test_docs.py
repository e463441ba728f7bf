"""Every Python example in the manual runs, its links lead somewhere, and it is current."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [
    pytest.param(code, id=f"{page.name}-{number}")
    for page in PAGES
    for number, code in enumerate(
        re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M), 1
    )
]


@pytest.mark.looptime(False)
@pytest.mark.parametrize("code", EXAMPLES)
def test_an_example_runs(code, tmp_path, monkeypatch):
    if "quirks=" in code:
        pytest.skip("this needs zha-quirks; .ci/install runs it")
    monkeypatch.chdir(tmp_path)
    Path("test_example.py").write_text(code)
    if "def test_" in code:
        command = [sys.executable, "-m", "pytest", "-q", "--looptime"]
        result = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert result.returncode == 0, result.stdout + result.stderr
    else:
        runpy.run_path("test_example.py", run_name="__main__")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", PAGES[0].read_text()))
    assert linked == {page.name for page in PAGES[1:]}


@pytest.mark.parametrize("name", ["reference.md", "cli-reference.md"])
def test_the_reference_is_current(name):
    render = runpy.run_path(str(ROOT / "docs/generate_reference.py"))["PAGES"][name]
    is_current = (ROOT / "docs" / name).read_text(encoding="utf-8") == render()
    assert is_current, "run python docs/generate_reference.py"
