"""What holds for all tests. The fixtures come from the package's own pytest plugin."""

import asyncio
import functools
import gc
import itertools
import signal
import zlib
from pathlib import Path

import looptime
import pytest

from zigpy_znp_alt.sim import Radio
from zigpy_znp_alt.zigbee.application import ControllerApplication

# These take many minutes, and run only when their folder is named.
collect_ignore = ["firmware"]

_SIMULATOR_TESTS = Path(__file__).with_name("sim")


def pytest_configure(config):
    # A background job ignores Ctrl-C, and so would each process that the tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT, signal.SIGTERM])
    config.addinivalue_line("markers", "formed: `znp_radio` holds a network, as for `znp_app`.")
    config.addinivalue_line("markers", "slow: left out of `make test`, and run by `.ci/matrix`.")
    config.addinivalue_line("markers", "sampled: all cases but one count as `slow`.")


def _quick_cases(cases):
    """Those cases of one test that `make test` runs.

    The CC2538 is left to the full run, since it shares its stack with one simulated chip and its
    padding with another. So is one generation. The test's name picks it, and picks the one case of
    a sampled test, so that the choices spread evenly.
    """
    pick = zlib.crc32(cases[0].originalname.encode())
    quick = cases
    for firmware in ("cc2538", ("cc2531-1.2", "cc2531-3.0", "cc2652")[pick % 3]):
        quick = [case for case in quick if firmware not in case.name] or quick
    return [quick[pick // 3 % len(quick)]] if cases[0].get_closest_marker("sampled") else quick


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for _, group in itertools.groupby(items, lambda item: item.function):
        cases = list(group)
        for case in set(cases).difference(_quick_cases(cases)):
            case.add_marker(pytest.mark.slow)
    # Spare the collector all that has been imported.
    gc.freeze()
    gc.set_threshold(20_000)
    # looptime idles for 42 turns before each jump in case a socket stirs; ours are in memory.
    for item in items:
        item.add_marker(pytest.mark.looptime(noop_cycles=0))
        # The simulator's own tests are about the quick radio that users get, unless they say so.
        if _SIMULATOR_TESTS in item.path.parents:
            asked = any("pauses" in marker.kwargs for marker in item.iter_markers("znp_firmware"))
            if not asked:
                item.add_marker(pytest.mark.znp_firmware(pauses=False))


@functools.cache
def _formed_nv(firmware):
    async def form():
        with Radio(firmware, pauses=False) as radio:
            config = {"device": {"path": radio.url}, "ota": {"enabled": False}}
            app = await ControllerApplication.new(config, auto_form=True)
            await app.shutdown()
            await asyncio.sleep(5)
            return dict(radio.nv)

    with asyncio.Runner(loop_factory=looptime.new_event_loop) as runner:
        runner.get_loop().setup_looptime(start=None, noop_cycles=0, _enabled=True)
        return runner.run(form())


@pytest.fixture(autouse=True)
def _form_once(request):
    """Forming takes up to 2,000 requests, so ordinary radios start from the NV that it leaves.

    A radio with options of its own, be it only `nv={}`, is left as it is.
    """
    node = request.node
    if "znp_app" in request.fixturenames or node.get_closest_marker("formed"):
        firmware = request.getfixturevalue("znp_firmware")
        if not any(
            marker.kwargs.keys() - {"pauses"} for marker in node.iter_markers("znp_firmware")
        ):
            node.add_marker(pytest.mark.znp_firmware(nv=_formed_nv(firmware)))


@pytest.fixture(autouse=True)
def _no_error_in_a_callback(caplog):
    """The loop only logs what a callback raises, which would let a broken test pass."""
    yield
    for record in caplog.get_records("call"):
        if record.name == "asyncio" and record.getMessage().startswith("Exception in callback"):
            raise record.exc_info[1]
