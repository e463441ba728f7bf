import pytest

from tests.sim.bench import Bench


@pytest.fixture
def bench(znp_radio, znp):
    return Bench(znp_radio, znp)


@pytest.fixture
async def running(bench):
    await bench.form()
    bench.callbacks.clear()
    return bench
