"""The zip of the Home Assistant integration, and its texts. `.ci/home-assistant` runs its code."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import zigpy_znp_alt
from custom_components.build import web_address
from zigpy_znp_alt.toolbox.doctor.findings import KINDS, Severity

PROJECT = Path(__file__).parents[2]
INTEGRATION = Path("custom_components/zigpy_znp_alt")
TEXTS = json.loads((PROJECT / INTEGRATION / "translations/en.json").read_text())
PAGE = "https://git.example.org/owner/name"


@pytest.fixture
def clone(tmp_path):
    """The integration beside a library of one file, with no remote and no links."""
    shutil.copytree(PROJECT / "custom_components", tmp_path / "custom_components")
    (tmp_path / "zigpy_znp_alt").mkdir()
    for name in ("LICENSE", "zigpy_znp_alt/__init__.py"):
        shutil.copy(PROJECT / name, tmp_path / name)
    manifest = json.loads((path := tmp_path / INTEGRATION / "manifest.json").read_text())
    links = ("documentation", "issue_tracker")
    path.write_text(json.dumps({key: manifest[key] for key in manifest if key not in links}))
    return tmp_path


def build(project, *arguments):
    command = [sys.executable, project / "custom_components/build.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def zipped_manifest(project):
    with zipfile.ZipFile(project / "dist/zigpy_znp_alt.zip") as archive:
        return json.loads(archive.read("manifest.json"))


def test_the_zip_has_the_manifest_at_its_top_and_the_whole_library(tmp_path):
    hacs = json.loads((PROJECT / "hacs.json").read_text())
    target = tmp_path / hacs["filename"]
    assert build(PROJECT, "--output", target).returncode == 0
    with zipfile.ZipFile(target) as archive:
        names = archive.namelist()
        assert json.loads(archive.read("manifest.json"))["version"] == zigpy_znp_alt.__version__
    library = {
        f"lib/{path.relative_to(PROJECT).as_posix()}"
        for path in (PROJECT / "zigpy_znp_alt").rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {name for name in names if name.startswith("lib/")} == library
    assert {"__init__.py", "services.yaml", "brand/icon.png", "LICENSE"} <= set(names)
    assert len(names) == len(set(names))


def test_no_address_is_invented(clone):
    assert "no web address" in build(clone).stderr
    assert "http" not in json.dumps(zipped_manifest(clone))
    assert build(clone, "--manifest").returncode == 1
    assert "must look like" in build(clone, "--url", "owner/name").stderr


def test_the_links_come_from_the_remote_unless_an_address_is_given(clone):
    for command in ("init --quiet", "remote add origin git@example.com:some/fork.git"):
        subprocess.run(["git", *command.split()], cwd=clone, check=True)
    build(clone)
    assert zipped_manifest(clone)["issue_tracker"] == "https://example.com/some/fork/issues"

    build(clone, "--url", PAGE, "--manifest")
    manifest = json.loads((clone / INTEGRATION / "manifest.json").read_text())
    assert manifest["documentation"] == PAGE
    first, second, *rest = manifest
    assert (first, second, rest) == ("domain", "name", sorted(rest))


@pytest.mark.parametrize(
    ("remote", "page"),
    [
        (f"{PAGE}/", PAGE),
        ("https://user:secret@git.example.org/owner/name.git", PAGE),
        ("ssh://git@git.example.org:2222/owner/name.git", PAGE),
        ("https://git.example.org:8443/name", "https://git.example.org:8443/name"),
        ("work-alias:owner/name.git", None),
        ("/srv/git/name.git", None),
        ("file:///srv/git/name.git", None),
        ("C:/git/name", None),
        ("https://git.example.org:port/name", None),
        ("", None),
    ],
)
def test_the_page_of_a_remote(remote, page):
    assert web_address(remote) == page


def test_each_repair_has_a_title_and_either_a_text_or_a_fix():
    codes = re.findall(r"^\| `([a-z-]+)` \|", (PROJECT / "docs/doctor.md").read_text(), re.M)
    others = {"mendable", "other-finding", "reboot-loop", "backup-incomplete"}
    assert TEXTS["issues"].keys() - set(codes) == others
    for issue in TEXTS["issues"].values():
        assert issue.keys() in ({"title", "description"}, {"title", "fix_flow"})


def test_each_finding_that_can_become_a_repair_has_its_own_text():
    """The integration gives `examine_radio` no backup and no database, and shows no notes."""
    of_comparisons = {"backup-mismatch", "backup-outdated", "link-keys-lost", "database-mismatch"}
    of_live_checks = {"channel-jammed", "channel-noisy", "mesh-silent", "routers-silent"}
    of_live_checks |= {"radio-jammed", "radio-restarted", "routes-full", "weak-links"}
    not_shown = {"items-disagree"}
    faults = {code for code, kind in KINDS.items() if kind.severity != Severity.NOTE}
    assert faults - TEXTS["issues"].keys() == of_comparisons | of_live_checks | not_shown


def test_each_action_is_described():
    names = re.findall(r"^(\w+):", (PROJECT / INTEGRATION / "services.yaml").read_text(), re.M)
    icons = json.loads((PROJECT / INTEGRATION / "icons.json").read_text())
    assert set(names) == TEXTS["services"].keys() == icons["services"].keys()
    assert all(action["name"] and action["description"] for action in TEXTS["services"].values())
