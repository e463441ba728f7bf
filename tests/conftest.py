"""What holds for all tests. The fixtures come from the package's own pytest plugin."""

import pytest


def pytest_collection_modifyitems(items):
    # looptime idles for 42 turns before each jump in case a socket stirs; ours are in memory.
    for item in items:
        item.add_marker(pytest.mark.looptime(noop_cycles=0))


@pytest.fixture(autouse=True)
def _no_error_in_a_callback(caplog):
    """The loop only logs what a callback raises, which would let a broken test pass."""
    yield
    for record in caplog.get_records("call"):
        if record.name == "asyncio" and record.getMessage().startswith("Exception in callback"):
            raise record.exc_info[1]
