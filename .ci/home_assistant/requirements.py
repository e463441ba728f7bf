"""Print what the integrations in the scenario require, from Home Assistant's own manifests."""

import json
import sys
from pathlib import Path

# ZHA imports `hassio` and `infrared` without depending on them.
DOMAINS = ["zha", "hassio", "infrared", "frontend", "backup", "network"]


def requirements(components):
    domains = list(DOMAINS)
    for domain in domains:
        manifest = json.loads((components / domain / "manifest.json").read_text())
        domains += [name for name in manifest.get("dependencies", ()) if name not in domains]
        yield from manifest.get("requirements", ())


if __name__ == "__main__":
    print(*sorted(set(requirements(Path(sys.argv[1], "homeassistant/components")))), sep="\n")
