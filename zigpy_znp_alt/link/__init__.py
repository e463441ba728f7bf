"""Frames over a wire."""

from zigpy_znp_alt.link.base import Link, Port
from zigpy_znp_alt.link.ports import open_link

__all__ = ["Link", "Port", "open_link"]
