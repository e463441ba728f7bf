import contextlib

import pytest

from tests.simple.kit import Site


@pytest.fixture
async def site(znp_clock, znp_mesh, znp_firmware):
    """Nodes on one mesh. No host may have broken an SPI handshake by the end."""
    async with contextlib.AsyncExitStack() as stack:
        site = Site(znp_mesh, znp_firmware, stack)
        yield site
    assert not [breach for radio in site.radios if radio.spi for breach in radio.spi.breaches]
