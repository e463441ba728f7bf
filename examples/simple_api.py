"""A Simple API coordinator and an end device, which bind and exchange data.

python examples/simple_api.py                      # two simulated CC2480s, over SPI
python examples/simple_api.py cc2530-znp uart      # two simulated CC2530-ZNPs, over the UART
python examples/simple_api.py --ports PORT PORT    # two real radios that are on no network
"""

import argparse
import asyncio
import os

from zigpy_znp_alt import Znp
from zigpy_znp_alt.sim import Mesh, Radio
from zigpy_znp_alt.simple import LogicalType, SimpleNode

APPLICATION = {"endpoint": 2, "profile": 0x0F10}
READING, RECEIPT = 0x0001, 0x0002


async def collect(node, readings):
    """The coordinator answers each reading at the address that it came from."""
    async for message in readings:
        print(f"Coordinator: {message.data[0]} degrees at 0x{message.src:04X}")
        await node.send(RECEIPT, message.data, to=message.src)


async def report(node):
    """The end device knows no address: it sends by binding."""
    await node.bind(READING)
    print("End device: bound")
    async with node.messages(RECEIPT) as receipts:
        for degrees in (20, 21, 22):
            await node.send(READING, bytes([degrees]))
            receipt = await asyncio.wait_for(anext(receipts), 10)
            print(f"End device: receipt for {receipt.data[0]}")


async def main(coordinator_port, end_device_port):
    network = {"channels": [15], "pan_id": 0x1A62, "key": os.urandom(16)}
    async with (
        Znp.open(coordinator_port) as first,
        Znp.open(end_device_port) as second,
        SimpleNode(first, inputs=[READING], outputs=[RECEIPT], **APPLICATION) as collector,
        SimpleNode(second, inputs=[RECEIPT], outputs=[READING], **APPLICATION) as sensor,
    ):
        info = await collector.start_new(LogicalType.COORDINATOR, **network)
        print(f"Coordinator: {first.firmware.chip} on channel {info.channel}")
        await collector.permit_join(60)
        await collector.allow_bind(60)

        info = await sensor.start_new(LogicalType.END_DEVICE, poll_rate=500, **network)
        print(f"End device: {second.firmware.chip} joined as 0x{info.nwk:04X}")

        async with collector.messages(READING) as readings, asyncio.TaskGroup() as tasks:
            collecting = tasks.create_task(collect(collector, readings))
            await report(sensor)
            collecting.cancel()


async def simulate(firmware, link):
    mesh = Mesh()
    with Radio(firmware, mesh=mesh) as first, Radio(firmware, mesh=mesh) as second:
        await main(f"{first.url}?link={link}", f"{second.url}?link={link}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("firmware", nargs="?", default="cc2480", choices=["cc2480", "cc2530-znp"])
    parser.add_argument("link", nargs="?", default="spi", choices=["spi", "uart"])
    parser.add_argument("--ports", nargs=2, metavar="PORT")
    given = parser.parse_args()
    asyncio.run(main(*given.ports) if given.ports else simulate(given.firmware, given.link))
