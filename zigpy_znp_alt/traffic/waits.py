"""How long the confirm of a send can take, and what makes it needless to wait any longer.

These are the times from a request to its confirm, with released firmware on emulated chips: a
CC2652 with build 20250321, a CC2531 with Z-Stack 3.0.x and a CC2530 with Home 1.2. The waits follow
from them, with 1 s to spare, and assume the firmware's own settings for retries.

- To an address that nobody has. CC2652: 0xCD in 1.3 to 1.9 s. CC253x: 0xCD in 0.4 to 0.9 s.
- To a silent neighbour. CC2652: 0xE9 in 0.3 s; with `ACK`, 0xB7 in 3.9 s. CC253x: 0xE9 in 0.1 to
  0.8 s.
- With `ACK`, to a silent device behind a router. CC2652: 0xB7 in 3 to 4.1 s. CC253x: 0xB7 in 18 to
  18.3 s.
- On a busy channel. CC2652: 0xE1 in 0.2 s; with `ACK`, 0xB7 in 3.7 s. CC253x: 0xE1 in 0.5 s; with
  `ACK`, 0xB7 in up to 19.3 s.
- In fragments, to a silent device. CC2652: 0xE9 in 12 s. CC253x: 0xE9 in 16 s.
- To a sleepy child that does not poll. CC2652: 0xF0 in 7.6 to 8 s. CC253x: not measured.

On a CC2652, an encrypted message with `ACK` to a device that polls slowly can arrive and still
fail. The radio sends it again after 1 s and then ignores the acknowledgement, so only a response
from the device makes it succeed.
"""

from zigpy_znp_alt.client import Firmware
from zigpy_znp_alt.mt import af
from zigpy_znp_alt.traffic.outgoing import MAX_BROADCAST, Outgoing
from zigpy_znp_alt.traffic.policy import POLL_INTERVAL

_MARGIN = 1.0
_ROUTE_SEARCH_TIME = 2.0

# The most bytes that encryption with a link key takes from a frame.
_ENCRYPTION_OVERHEAD = 18

# The parts of a ZCL header's first byte, and the command by which a device reports unasked.
_CLUSTER_COMMAND, _MANUFACTURER, _FROM_SERVER = 0x01, 0x04, 0x08
_REPORT_ATTRIBUTES = 0x0A


def confirm_time(message: Outgoing, firmware: Firmware, limit: float) -> float:
    """The seconds after which the firmware must have given up a unicast, at most `limit`."""
    room = MAX_BROADCAST - _ENCRYPTION_OVERHEAD * (af.TxOptions.ENCRYPT in message.options)
    if len(message.data) > room - (2 + 2 * len(message.relays) if message.relays else 0):
        return limit  # It goes in fragments, each of which has retries of its own.
    # Any device may turn out to be a sleepy child, for which the radio holds the message.
    seconds = POLL_INTERVAL
    if af.TxOptions.ACK in message.options:
        before = POLL_INTERVAL if message.packet.extended_timeout else _ROUTE_SEARCH_TIME
        seconds = max(seconds, before + firmware.ack_time)
    return min(seconds + _MARGIN, limit)


def is_answer(received: af.IncomingMsg, sent: Outgoing) -> bool:
    """Whether a message from the destination of `sent` shows that it is done with `sent`.

    That is so for a ZCL response. It is also so for a client's next request after our reply, such
    as for a block of a firmware image: if the reply was lost, the new request gets another.
    """
    packet = sent.packet
    if received.cluster != packet.cluster_id or packet.dst_ep not in (
        received.src_endpoint,
        None,
        0xFF,
    ):
        return False
    ours, theirs = _header(sent.data), _header(received.data)
    if not ours or not theirs or not (ours[0] ^ theirs[0]) & _FROM_SERVER:
        return False
    if theirs[2] == _REPORT_ATTRIBUTES and not theirs[0] & _CLUSTER_COMMAND:
        return False
    return ours[1] == theirs[1] or bool(ours[0] & _FROM_SERVER)


def _header(data: bytes) -> tuple[int, int, int] | None:
    """The frame control, sequence number and command of a ZCL frame."""
    at = 3 if data and data[0] & _MANUFACTURER else 1
    return (data[0], data[at], data[at + 1]) if len(data) > at + 1 else None
