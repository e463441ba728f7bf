"""The network as a radio stores it: read, start, plan, write and leave."""

from zigpy_znp_alt.network.plan import Loss, Plan, plan_restore
from zigpy_znp_alt.network.reading import read_network
from zigpy_znp_alt.network.snapshot import Progress
from zigpy_znp_alt.network.stack import start_network
from zigpy_znp_alt.network.writing import leave_network, write_network

__all__ = [
    "Loss",
    "Plan",
    "Progress",
    "leave_network",
    "plan_restore",
    "read_network",
    "start_network",
    "write_network",
]
