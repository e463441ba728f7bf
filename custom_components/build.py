"""Builds the zip that installs the integration in Home Assistant, with the library inside."""

import argparse
import json
import re
import subprocess
import sys
import urllib.parse
import zipfile
from collections.abc import Iterator
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
INTEGRATION = PROJECT / "custom_components/zigpy_znp_alt"
LIBRARY = PROJECT / "zigpy_znp_alt"
MANIFEST = INTEGRATION / "manifest.json"

_NO_URL = (
    "The project has no web address here, so the manifest lacks the links that HACS and hassfest"
    " require. To publish it, give make URL=https://HOST/OWNER/NAME."
)


def web_address(remote: str) -> str | None:
    """The web page of a git remote, without any user name or password. A folder has none."""
    if "://" not in remote and (short := re.fullmatch(r"([^/:]{2,}):(.+)", remote)):
        remote = f"ssh://{short[1]}/{short[2]}"
    try:
        url = urllib.parse.urlsplit(remote)
        port = f":{url.port}" if url.port and url.scheme == "https" else ""
    except ValueError:
        return None
    path = url.path.strip("/").removesuffix(".git")
    if url.scheme not in ("https", "ssh", "git") or "." not in (url.hostname or "") or not path:
        return None
    return f"https://{url.hostname}{port}/{path}"


def origin() -> str:
    command = ["git", "-C", str(PROJECT), "config", "--get", "remote.origin.url"]
    try:
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()
    except FileNotFoundError:
        return ""


def make_manifest(url: str | None) -> dict[str, object]:
    """The manifest with its links. Those that the source has are kept if `url` is None."""
    fields = json.loads(MANIFEST.read_text(encoding="utf-8"))
    if url:
        fields |= {"documentation": url, "issue_tracker": f"{url}/issues"}
    # This is the order that hassfest insists on.
    return {name: fields[name] for name in ("domain", "name", *sorted(fields))}


def sources(folder: Path) -> Iterator[Path]:
    """The files of a folder, without what Python, an editor or an installation has left there."""
    for path in sorted(folder.rglob("*")):
        inside = path.relative_to(folder)
        is_source = path.suffix in (".py", ".json", ".yaml", ".png", ".typed")
        if is_source and inside.parts[0] != "lib" and not path.name.startswith("."):
            yield inside


def write_zip(target: Path, manifest: str) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        entry = zipfile.ZipInfo.from_file(MANIFEST, MANIFEST.name, strict_timestamps=False)
        archive.writestr(entry, manifest)
        archive.write(PROJECT / "LICENSE", "LICENSE")
        for path in sources(INTEGRATION):
            if INTEGRATION / path != MANIFEST:
                archive.write(INTEGRATION / path, path)
        for path in sources(LIBRARY):
            archive.write(LIBRARY / path, Path("lib", LIBRARY.name, path))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", help="the project's web page; by default that of the git remote")
    parser.add_argument("--output", type=Path, default=PROJECT / "dist/zigpy_znp_alt.zip")
    parser.add_argument(
        "--manifest", action="store_true", help="only write the links into the source's manifest"
    )
    arguments = parser.parse_args()
    url = web_address(arguments.url or origin())
    if arguments.url and not url:
        parser.error("the URL must look like https://HOST/OWNER/NAME")
    manifest = make_manifest(url)
    if "documentation" not in manifest:
        if arguments.manifest:
            sys.exit(_NO_URL)
        print("The integration works in Home Assistant as it is.", _NO_URL, file=sys.stderr)
    text = json.dumps(manifest, indent=2) + "\n"
    if arguments.manifest:
        MANIFEST.write_text(text, encoding="utf-8")
    else:
        write_zip(arguments.output, text)
    print("Wrote", MANIFEST if arguments.manifest else arguments.output)


if __name__ == "__main__":
    main()
