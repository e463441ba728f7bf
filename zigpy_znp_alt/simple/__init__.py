"""A radio as a node of any role, without zigpy's application; and the old chips' peripherals."""

from zigpy_znp_alt.mt.znp import LogicalType
from zigpy_znp_alt.simple.af_node import AfNode
from zigpy_znp_alt.simple.info import NodeInfo
from zigpy_znp_alt.simple.peripherals import Peripherals
from zigpy_znp_alt.simple.simple_node import SimpleNode

__all__ = ["AfNode", "LogicalType", "NodeInfo", "Peripherals", "SimpleNode"]
