"""`install` against stand-ins for ZHA's seam, which needs no ZHA."""

import importlib.metadata
import sys
import types

import pytest
import zigpy.application

from zigpy_znp_alt.errors import UnsupportedError
from zigpy_znp_alt.zha import install
from zigpy_znp_alt.zigbee.application import ControllerApplication

Theirs = zigpy.application.ControllerApplication


class Familiar:
    def __init__(self):
        self._ctrl_cls = Theirs

    @property
    def controller(self):
        return self._ctrl_cls


@pytest.fixture
def zha_with(monkeypatch):
    def provide(**members):
        const = types.SimpleNamespace(RadioType=types.SimpleNamespace(**members))
        monkeypatch.setitem(sys.modules, "zha.application.const", const)

    return provide


def test_the_entry_point_names_the_application():
    [point] = importlib.metadata.entry_points(group="zigpy.radio", name="znp_alt")
    assert point.load() is ControllerApplication
    assert "ZNP" in ControllerApplication.DISPLAY_NAME
    assert "Z-Stack" in ControllerApplication.DESCRIPTION


def test_each_undo_takes_back_its_own_install_once(zha_with):
    zha_with(znp=(radio := Familiar()))
    outer, inner = install(), install()
    inner()
    assert radio.controller is ControllerApplication
    outer()
    assert radio.controller is Theirs
    install()
    outer()
    assert radio.controller is ControllerApplication


def test_undo_leaves_a_later_switch_by_someone_else(zha_with):
    zha_with(znp=(radio := Familiar()))
    undo = install()
    radio._ctrl_cls = other = type("Other", (Theirs,), {})
    undo()
    assert radio.controller is other


@pytest.mark.parametrize(
    "attributes",
    [
        {},
        {"controller": Theirs},
        {"controller": Theirs, "_ctrl_cls": Theirs},
        {"controller": "zigpy_znp", "_ctrl_cls": "zigpy_znp"},
    ],
)
def test_an_unfamiliar_zha_is_left_as_it_is(zha_with, attributes):
    zha_with(znp=(radio := types.SimpleNamespace(**attributes)))
    with pytest.raises(UnsupportedError, match="nothing was changed"):
        install()
    assert vars(radio) == attributes


def test_a_zha_without_the_radio_type_is_refused(zha_with):
    zha_with()
    with pytest.raises(UnsupportedError, match="nothing was changed"):
        install()
