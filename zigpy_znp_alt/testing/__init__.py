"""Testing zigpy code against simulated radios. The fixtures are in the pytest plugin."""

from zigpy_znp_alt.testing.pairing import pair

__all__ = ["pair"]
