"""The command line: presentation, with no logic of its own."""

from zigpy_znp_alt.cli.main import main

__all__ = ["main"]
