"""What zigpy-znp accepts under `znp_config`, we accept with the same value."""

import pytest

from zigpy_znp_alt.zigbee.application import ControllerApplication

theirs = pytest.importorskip(
    "zigpy_znp.zigbee.application", reason="zigpy-znp is not installed; .ci/hosts runs these tests"
).ControllerApplication

NUMBERS = [-23, -22, -1, 0, 0.5, 1, 2, 5.0, 22, 23, 3600, 86400, float("inf")]
WORDS = ["on", "OFF", "Blink", "flash", "toggle", "yes", "no", "enable", "true", "1", "5", ""]
LISTS = [[], [True], [False, True, False], ["on", "off", 1], (True, True, True)]
VALUES = [None, True, False, *NUMBERS, *WORDS, *LISTS]


def options(application, given):
    config = application.SCHEMA({"device": {"path": "sim://cc2652"}, "znp_config": given})
    return {name: getattr(value, "name", value) for name, value in config["znp_config"].items()}


@pytest.mark.parametrize("name", sorted(options(theirs, {})))
def test_every_value_is_read_alike(name):
    compared = 0
    for value in VALUES:
        try:
            expected = options(theirs, {name: value})[name]
        except Exception:  # Not all of its refusals are voluptuous's.
            continue
        assert options(ControllerApplication, {name: value})[name] == expected, value
        compared += 1
    assert compared


@pytest.mark.parametrize("length", [0, 1, 5])
def test_pin_sequences_of_any_length(length):
    given = {"connect_rts_pin_states": [True] * length, "connect_dtr_pin_states": [False] * length}
    for application in (theirs, ControllerApplication):
        assert given.items() <= options(application, given).items()


def test_only_the_documented_defaults_differ():
    ours = options(ControllerApplication, {})
    differing = {name for name, value in options(theirs, {}).items() if ours[name] != value}
    assert differing == {"prefer_endpoint_1", "sync_request_timeout"}
