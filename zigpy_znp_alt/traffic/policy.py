"""What each failure of a send means, and what is done about it."""

import enum
from typing import NamedTuple

from zigpy_znp_alt.mt import Status


class Repair(enum.Enum):
    FIND_ROUTE = enum.auto()
    FIND_MOVED_CHILD = enum.auto()


class Rule(NamedTuple):
    explanation: str
    patience: float = 0.0
    """For how many seconds the send is repeated, with growing pauses."""
    repair: Repair | None = None
    """Tried once, and followed by one more attempt. It also marks the device as out of reach."""


FIRST_PAUSE = 0.05
LONGEST_PAUSE = 2.0

POLL_INTERVAL = 8.0
"""A sleepy device is not given up before it has had this long to wake."""

PATIENCE_ON_RETRY = 2.0
"""zigpy repeats a failed request itself. Its repeats get no repair, and little patience."""

# Long enough for a broadcast to leave the table, or an abandoned long message its buffer.
_FULL = 16.0

RULES: dict[Status | None, Rule] = {
    Status.MEM_ERROR: Rule("the radio is out of memory", _FULL),
    Status.BUFFER_FULL: Rule("the radio's buffers or its broadcast table are full", _FULL),
    Status.MAC_MEM_ERROR: Rule("the radio is out of memory", _FULL),
    Status.MAC_NO_RESOURCES: Rule("the radio's transmit queue is full", _FULL),
    Status.MAC_TRANSACTION_OVERFLOW: Rule("too many messages wait for sleeping devices", _FULL),
    Status.NWK_TABLE_FULL: Rule("the radio's routing table is full; newer firmware may help", 6.0),
    Status.MAC_CHANNEL_ACCESS_FAILURE: Rule(
        "the channel is busy; move the radio away from USB 3 ports and Wi-Fi", 4.0
    ),
    Status.NWK_NO_ROUTE: Rule("no route leads to it; is it powered?", repair=Repair.FIND_ROUTE),
    Status.MAC_NO_ACK: Rule(
        "it, or the first router towards it, is silent", repair=Repair.FIND_ROUTE
    ),
    Status.NWK_NO_ACK: Rule("a router on the way to it is silent", repair=Repair.FIND_ROUTE),
    Status.APS_NO_ACK: Rule("it did not acknowledge the message", repair=Repair.FIND_ROUTE),
    Status.MAC_TRANSACTION_EXPIRED: Rule(
        "it is asleep and did not collect the message", repair=Repair.FIND_MOVED_CHILD
    ),
    Status.NWK_UNKNOWN_DEVICE: Rule("the radio does not know that address"),
    Status.SEC_NO_KEY: Rule("the radio has no link key to encrypt it with"),
    Status.MAC_FRAME_TOO_LONG: Rule("the message is too long"),
    None: Rule("the radio accepted the message but never said how it ended"),
}

STUCK = (None, Status.MEM_ERROR, Status.BUFFER_FULL, Status.MAC_MEM_ERROR)
"""How every send ends on a radio that has lost its buffers."""

UNEXPECTED = Rule("the radio refused it")
"""Any other status. A radio that has rebooted unnoticed gives such, so its health is checked."""
