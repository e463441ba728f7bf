"""`Znp`: one request at a time, reply matching and the callback bus."""

from zigpy_znp_alt.client.bus import Expectation, Listener, Subscription
from zigpy_znp_alt.client.firmware import Firmware
from zigpy_znp_alt.client.znp import Znp

__all__ = ["Expectation", "Firmware", "Listener", "Subscription", "Znp"]
