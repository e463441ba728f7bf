"""The pytest plugin, with the fixtures.

pytest loads it in every project that has this package installed. Each fixture therefore imports
what it needs only when it runs, so that other tests start no later.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from pluggy import Result

    from zigpy_znp_alt.client import Znp
    from zigpy_znp_alt.files import StrPath
    from zigpy_znp_alt.sim import Mesh, Radio
    from zigpy_znp_alt.zigbee.application import ControllerApplication

    StartApp = Callable[..., Awaitable[ControllerApplication]]

_MARKER = "znp_firmware"
_DEFAULT_FIRMWARE = "cc2652"
_QUIET = {"ota": {"enabled": False}, "topology_scan_enabled": False, "backup_enabled": False}
# The options that are arguments of `ControllerApplication.new`, and not configuration.
_ARGUMENTS = ("device_resolver", "uninitialized_packet_handler")

_RADIOS = pytest.StashKey["list[Radio]"]()
_CLOCK = pytest.StashKey["_VirtualTime"]()


def _async_fixture(function: Callable[..., Any]) -> Any:
    """Declare an async fixture that works in both the strict and the auto mode of pytest-asyncio.

    If pytest-asyncio is not installed, the fixture fails with a message that says so.
    """
    try:
        import pytest_asyncio
    except ImportError:

        def missing() -> None:
            pytest.fail("This fixture needs pytest-asyncio: install zigpy-znp-alt[testing]", False)

        return pytest.fixture(missing, name=function.__name__)
    return pytest_asyncio.fixture(function)


class _VirtualTime:
    """Keeps looptime's virtual time on in fixtures too. By itself, it covers only the test.

    The loop's clock jumps whenever looptime is switched, so the loop must not run in between.
    """

    def __init__(self, loop: Any) -> None:
        self._loop = loop
        self._stack = contextlib.ExitStack()

    def start(self) -> None:
        self._stack.enter_context(self._loop.looptime_enabled())

    def stop(self) -> None:
        self._stack.close()


def _wants_virtual_time(node: pytest.Item) -> bool:
    option = node.config.getoption("looptime", None)
    markers = list(node.iter_markers("looptime"))
    choices = (bool(marker.args[0]) for marker in markers if marker.args)
    return next(choices, option is not False and bool(markers or option))


def _radio_options(node: pytest.Item) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for marker in node.iter_markers(_MARKER):
        options = {**marker.kwargs, **options}
    return options


def _report_on_failure(node: pytest.Item, radio: Radio) -> None:
    radios = node.stash.setdefault(_RADIOS, [])
    if radio not in radios:
        radios.append(radio)


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption(
        "--znp-pauses",
        action="store_true",
        help="make each simulated radio as slow as the real firmware, in tests in virtual time",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        f"{_MARKER}(*names, **options): the simulated firmware of `znp_radio`; several names or"
        ' "all" run the test on each, and keywords are options of `Radio`.',
    )


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    markers = metafunc.definition.iter_markers(_MARKER)
    names = next((marker.args for marker in markers if marker.args), ())
    if names and _MARKER in metafunc.fixturenames:
        if "all" in names:
            from zigpy_znp_alt.sim import FIRMWARES

            names = FIRMWARES
        metafunc.parametrize(_MARKER, names)


# These hooks use `hookwrapper=True`, because pluggy before 1.1 does not know `wrapper=True`, and
# pytest would then fail to start.
@pytest.hookimpl(hookwrapper=True, tryfirst=True)
def pytest_pyfunc_call(pyfuncitem: pytest.Function) -> Iterator[None]:
    if clock := pyfuncitem.stash.get(_CLOCK, None):
        clock.stop()  # looptime switches itself on for the test, and refuses to do so twice.
    yield
    if clock:
        clock.start()


def _raise_what_a_handler_raised() -> Generator[None, Result[None], None]:
    """Fail one phase of a test if a handler of a simulated device has failed during it."""
    outcome = yield
    # Where the simulator was never imported, no handler has run.
    handlers = sys.modules.get("zigpy_znp_alt.sim.devices.handlers")
    if handlers and handlers.failures:
        first = handlers.failures[0]
        handlers.failures.clear()
        if outcome.excinfo:
            if isinstance(outcome.excinfo[1], KeyboardInterrupt | pytest.exit.Exception):
                return
            first.add_note(f"After that, the test raised {outcome.excinfo[1]!r}")
        if not hasattr(outcome, "force_exception"):  # pluggy before 1.1
            raise first
        outcome.force_exception(first)


pytest_runtest_setup = pytest_runtest_call = pytest_runtest_teardown = pytest.hookimpl(
    hookwrapper=True
)(_raise_what_a_handler_raised)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_protocol(item: pytest.Item) -> Iterator[None]:
    with pytest.MonkeyPatch.context() as patch:
        if item.config.getoption("znp_pauses") and _wants_virtual_time(item):
            from zigpy_znp_alt.sim import Radio

            patch.setattr(Radio, "pauses_by_default", _radio_options(item).get("pauses", True))
        yield


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, Result[pytest.TestReport], None]:
    report = (yield).get_result()
    if report.failed:
        for radio in item.stash.get(_RADIOS, ()):
            if radio.frames:
                report.sections.append((f"Last frames of {radio.firmware}", radio.transcript()))
    if report.when == "teardown":
        item.stash.get(_RADIOS, []).clear()


@_async_fixture
async def znp_clock(request: pytest.FixtureRequest) -> AsyncIterator[None]:
    """Keeps a test's virtual time on in the fixtures that come after it, too."""
    import asyncio

    loop = asyncio.get_running_loop()
    if getattr(loop, "looptime_on", True) or not _wants_virtual_time(request.node):
        yield
        return
    clock = request.node.stash[_CLOCK] = _VirtualTime(loop)
    clock.start()
    yield
    clock.stop()
    del request.node.stash[_CLOCK]


@pytest.fixture
def znp_firmware() -> str:
    """The name of the simulated firmware, which the marker `znp_firmware` selects."""
    return _DEFAULT_FIRMWARE


@pytest.fixture
def znp_mesh() -> Iterator[Mesh]:
    """The air around `znp_radio`, to put devices in."""
    from zigpy_znp_alt.sim import Mesh

    mesh = Mesh()
    yield mesh
    mesh.close()


@pytest.fixture
def znp_radio(request: pytest.FixtureRequest, znp_firmware: str, znp_mesh: Mesh) -> Iterator[Radio]:
    """A simulated radio as it comes from the factory, with the marker's options."""
    from zigpy_znp_alt.sim import Radio

    with Radio(znp_firmware, mesh=znp_mesh, **_radio_options(request.node)) as radio:
        _report_on_failure(request.node, radio)
        yield radio


@_async_fixture
async def znp(znp_clock: None, znp_radio: Radio) -> AsyncIterator[Znp]:
    """A `Znp` that is connected to `znp_radio`."""
    from zigpy_znp_alt.client import Znp

    async with Znp.open(znp_radio.url) as client:
        yield client


@_async_fixture
async def znp_start_app(
    request: pytest.FixtureRequest, znp_clock: None, znp_radio: Radio
) -> AsyncIterator[StartApp]:
    """`await znp_start_app(radio=None, quirks=False, **config)` starts an application.

    It forms a network if need be. `quirks` is True for zha-quirks, or a file or folder of quirks
    to load as well. All applications are shut down after the test.
    """
    from zigpy_znp_alt.testing.quirks import loaded
    from zigpy_znp_alt.zigbee.application import ControllerApplication

    async with contextlib.AsyncExitStack() as stack:

        async def start(
            radio: Radio | None = None, *, quirks: bool | StrPath = False, **config: Any
        ) -> ControllerApplication:
            arguments = {name: config.pop(name) for name in _ARGUMENTS if name in config}
            known = {"quirks", *_ARGUMENTS, *map(str, ControllerApplication.SCHEMA.schema)}
            if unknown := sorted(config.keys() - known):
                raise TypeError(
                    f"znp_start_app has no option {unknown[0]!r}. It has {', '.join(sorted(known))}"
                )
            if quirks:
                if arguments:
                    raise TypeError(f"Give either quirks or {next(iter(arguments))}, not both")
                arguments = stack.enter_context(loaded(None if quirks is True else quirks))
            radio = radio or znp_radio
            _report_on_failure(request.node, radio)
            device = {"path": radio.url, **config.pop("device", {})}
            app = await ControllerApplication.new(
                {**_QUIET, **config, "device": device}, start_radio=False, **arguments
            )
            stack.push_async_callback(app.shutdown)
            await app.startup(auto_form=True)
            return app

        yield start


@_async_fixture
async def znp_app(znp_start_app: StartApp) -> ControllerApplication:
    """A started zigpy application on `znp_radio`, with a network of its own."""
    return await znp_start_app()
