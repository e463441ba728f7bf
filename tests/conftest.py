"""What holds for all tests. The fixtures come from the package's own pytest plugin."""

import pytest


@pytest.fixture(autouse=True)
def _no_error_in_a_callback(caplog):
    """The loop only logs what a callback raises, which would let a broken test pass."""
    yield
    for record in caplog.get_records("call"):
        if record.name == "asyncio" and record.getMessage().startswith("Exception in callback"):
            raise record.exc_info[1]
