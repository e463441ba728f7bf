"""A node on AF and ZDO: several endpoints, on any firmware."""

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.client.bus import Listener
from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.mt import af, sapi, zdo
from zigpy_znp_alt.simple.node import SEND_TIMEOUT, Node


class AfNode(Node):
    """A node that sends and receives by endpoint and cluster, on any firmware.

    Give it an `af.Register` for each of its endpoints. ZDO requests go straight through `znp`. For
    their responses to come as callbacks of their own, the CC2530-ZNP and Home 1.2 need the setting
    `zdo_direct_cb=True`.
    """

    def __init__(self, znp: Znp, *endpoints: af.Register) -> None:
        start = zdo.StartupFromApp() if znp.firmware.starts_by_zdo else sapi.StartRequest()
        super().__init__(znp, endpoints, start)

    def _permit(self, dst: int, seconds: int) -> zdo.MgmtPermitJoinReq:
        return zdo.MgmtPermitJoinReq(dst=dst, duration=seconds)

    async def send(
        self,
        cluster: int,
        data: bytes,
        *,
        to: int,
        endpoint: int,
        src_endpoint: int | None = None,
        ack: bool = True,
        radius: int = 30,
        timeout: float = SEND_TIMEOUT,
    ) -> None:
        """Send to an endpoint at a short or a broadcast address, and wait for the confirm.

        `src_endpoint` is this node's first unless it is given.
        """
        own = [each.endpoint for each in self._endpoints]
        src_endpoint = own[0] if src_endpoint is None else src_endpoint
        if src_endpoint not in own:
            raise FieldError(f"src_endpoint must be one of {own}, not {src_endpoint!r:.40}")
        request = af.DataRequest(
            dst=to,
            dst_endpoint=endpoint,
            src_endpoint=src_endpoint,
            cluster=cluster,
            transaction=0,
            options=af.TxOptions.ACK if ack else af.TxOptions.NONE,
            radius=radius,
            data=data,
        )
        await self._deliver(request, "transaction", af.DataConfirm, timeout)

    def messages(
        self, cluster: int | None = None, *, limit: int = 1024
    ) -> Listener[af.IncomingMsg]:
        """Incoming messages, of one cluster or of all. Use it in `async with` and `async for`."""
        return self.znp.listen(
            af.IncomingMsg, where=lambda message: cluster in (None, message.cluster), limit=limit
        )
