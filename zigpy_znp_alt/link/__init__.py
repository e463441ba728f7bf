"""Frames over a wire. Programs reach it through `Znp`; it is not public."""

from zigpy_znp_alt.link.base import Link, Port
from zigpy_znp_alt.link.ports import open_link

__all__ = ["Link", "Port", "open_link"]
