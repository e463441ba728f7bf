"""The floors: the least that any Python program must do for a message, with no library."""

import asyncio
import contextlib
import struct
import urllib.parse
from collections.abc import AsyncIterator, Callable

import zigpy.types as t

from benchmarks.rig import SWITCH_ON
from zigpy_znp_alt.mt import af

_INCOMING = struct.Struct("<HHHBBBBBIBB").unpack_from
_ADDRESS = t.AddrModeAddress(addr_mode=t.AddrMode.NWK, address=0)


def receive(frame: bytes, deliver: Callable[[t.ZigbeePacket], object]) -> None:
    """The checksum, one unpack and one packet."""
    check = 0
    for byte in frame:
        check ^= byte
    _, cluster, _, src_ep, dst_ep, _, lqi, _, _, tsn, size = _INCOMING(frame, 4)
    deliver(
        t.ZigbeePacket(
            src=_ADDRESS,
            src_ep=src_ep,
            dst=_ADDRESS,
            dst_ep=dst_ep,
            tsn=tsn,
            profile_id=0x0104,
            cluster_id=cluster,
            data=t.SerializableBytes(frame[21 : 21 + size]),
            lqi=lqi,
        )
    )


def request(nwk: int) -> bytes:
    fields = {"dst_endpoint": 1, "src_endpoint": 1, "cluster": 6, "transaction": 1}
    return af.DataRequest(dst=nwk, data=SWITCH_ON, **fields).to_frame().to_uart()


class Sender(asyncio.Protocol):
    """Writes ready-made requests, one at a time, and counts confirms. It checks nothing else."""

    def connection_made(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._unread = b""

    def send(self, requests: list[bytes]) -> asyncio.Future[None]:
        """Each goes out on the reply to the one before. Done when all are confirmed."""
        self._unsent, self._unconfirmed = requests[1:], len(requests)
        self._done = asyncio.get_running_loop().create_future()
        self._transport.write(requests[0])
        return self._done

    def data_received(self, data: bytes) -> None:
        data = self._unread + data
        while len(data) > 1 and len(data) >= (size := data[1] + 5):
            if data[2] == 0x64 and self._unsent:
                self._transport.write(self._unsent.pop())
            elif data[2:4] == b"\x44\x80":
                self._unconfirmed -= 1
                if not self._unconfirmed:
                    self._done.set_result(None)
            data = data[size:]
        self._unread = data


@contextlib.asynccontextmanager
async def sender(url: str) -> AsyncIterator[Sender]:
    """For a radio that an application has left running."""
    place = urllib.parse.urlsplit(url)
    loop = asyncio.get_running_loop()
    transport, protocol = await loop.create_connection(Sender, place.hostname, place.port)
    with contextlib.closing(transport):
        yield protocol
