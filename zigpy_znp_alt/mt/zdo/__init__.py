"""ZDO: the radio's own part in the network, and the device profile's requests and responses."""

from zigpy_znp_alt.mt.zdo.discovery import *  # noqa: F403
from zigpy_znp_alt.mt.zdo.local import *  # noqa: F403
from zigpy_znp_alt.mt.zdo.management import *  # noqa: F403
from zigpy_znp_alt.mt.zdo.security import *  # noqa: F403
