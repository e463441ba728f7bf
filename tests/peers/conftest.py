import pytest

from tests.peers.peers import Herdsman, ZigpyZnp


@pytest.fixture(params=[ZigpyZnp, Herdsman], ids=["zigpy-znp", "herdsman"])
def peer(request, tmp_path):
    """Each peer in turn; skips where it is not installed."""
    return request.param(tmp_path)
