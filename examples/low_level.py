"""Talk to a radio without zigpy's application: typed requests, and a callback. It writes nothing.

python examples/low_level.py sim://cc2531-1.2
"""

import asyncio
import sys

from zigpy_znp_alt import Znp
from zigpy_znp_alt.mt import system, util

NIB = 0x0021


async def main(port="sim://cc2652"):
    async with Znp.open(port) as znp:
        print(f"Firmware: {znp.firmware}")

        # A request knows the type of its reply, and a failure status raises.
        info = await znp.request(util.GetDeviceInfo())
        print(f"Address: {info.ieee}, state: {info.state.name}")

        nib = await znp.request(system.OsalNvLength(item=NIB))
        print(f"The network information base has {nib.length} bytes")

        # Expect a callback before asking for it: it can arrive in the same read as the reply.
        with znp.expect(system.OsalTimerExpired, timeout=5) as expired:
            await znp.request(system.OsalStartTimer(timer=0, milliseconds=50))
            print(f"Callback: {await expired!r}")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
