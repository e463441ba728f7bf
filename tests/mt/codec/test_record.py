"""The declaration core."""

import copy
import pickle
from typing import Annotated, ClassVar

import pytest

from zigpy_znp_alt.errors import DecodeError, FieldError
from zigpy_znp_alt.mt import Frame, Generation, Record, Status, StatusReply, af, decode, system, zdo
from zigpy_znp_alt.mt.fields import (
    Count,
    Data,
    Enum8,
    Ids,
    Int,
    Key,
    Needed,
    On,
    Only,
    When,
    i8,
    u8,
    u16,
    x16,
)


class Colour(Enum8):
    RED = 1


class Point(Record):
    x: i8
    colour: Colour = Colour.RED


class Shape(Record):
    id: x16
    points: Annotated[tuple[Point, ...], Count()] = ()
    label: Data = b""
    width: u16 | None = None
    height: u8 | None = None


class Varying(Record):
    ORDER: ClassVar = {Generation.CC2480: ("size", "new", "first")}

    first: u8
    new: Annotated[u8, Only(Generation.ZSTACK_3_X)] = 7
    size: Annotated[u16, On(Generation.CC2480, Int(1))]


class Conditional(Record):
    mode: u8
    extra: Annotated[u8 | None, When(lambda record: record.mode == 1)] = None
    tail: Annotated[Ids | None, Needed(lambda record: record.mode == 2)] = None


class Vault(Record):
    key: Key


def test_annotations_are_the_wire_format():
    shape = Shape(id=0x1234, points=(Point(x=-1),), label=b"ab", width=5)
    assert shape.encode() == bytes.fromhex("3412 01 ff01 02 6162 0500")
    assert Shape.decode(shape.encode()) == shape
    assert repr(shape) == "Shape(id=0x1234, points=[Point(x=-1, colour=RED)], label=6162, width=5)"


def test_tails_may_be_absent_or_added_but_the_rest_may_not_be_short():
    assert Shape.decode(bytes(5)).width is None
    assert Shape.decode(bytes(9)).height == 0
    for payload in ("3412", "3412 02 ff01", "3412 00 02 61"):
        with pytest.raises(DecodeError):
            Shape.decode(bytes.fromhex(payload))


def test_an_unlisted_value_is_kept():
    colour = Point.decode(b"\x00\x63").colour
    assert (colour, colour.name) == (0x63, "UNKNOWN_0x63")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Point(x=128), "Point.x must be an integer from -128 to 127"),
        (lambda: Point(x="1"), "Point.x must be an integer"),
        (lambda: Shape(id=0, label="text"), "label must be bytes"),
        (lambda: Shape(id=0, label=bytes(256)), "too long"),
        (lambda: Shape(id=0, points=(1,)), "must be a Point"),
        (lambda: Shape(id=0, height=1), "cannot be given without width"),
        (lambda: Vault(key=bytes(15)), "must be 16 bytes"),
        (lambda: Conditional(mode=1), "extra is needed"),
        (lambda: Conditional(mode=2), "tail is needed"),
        (lambda: system.OsalNvWrite(item=1, value=bytes(247)), "a frame holds 250"),
    ],
)
def test_values_are_checked_when_built(build, message):
    with pytest.raises(FieldError, match=message):
        build()


def test_a_wrong_or_missing_name_is_pointed_out():
    with pytest.raises(TypeError, match="x is missing, y is unknown"):
        Point(y=1)


def test_generations_differ_in_presence_width_and_order():
    record = Varying(first=1, size=2)
    assert record.encode() == b"\x01\x07\x02\x00"
    assert record.encode(Generation.HOME_1_2) == b"\x01\x02\x00"
    assert record.encode(Generation.CC2480) == b"\x02\x01"
    assert Varying.decode(b"\x02\x01", Generation.CC2480) == record


def test_earlier_fields_decide_about_later_ones():
    assert Conditional.decode(b"\x01\x09") == Conditional(mode=1, extra=9)
    assert Conditional.decode(b"\x00\x09") == Conditional(mode=0)
    with pytest.raises(DecodeError):
        Conditional.decode(b"\x02\x09")


def test_a_secret_is_not_shown_and_can_be_masked():
    vault = Vault(key=b"0123456789abcdef")
    assert repr(vault) == "Vault(key=<16 bytes>)"
    assert vault.masked().key == bytes(16)
    send = af.DataRequest(
        dst=1, dst_endpoint=1, src_endpoint=1, cluster=6, transaction=1, data=b"k"
    )
    assert "data=6b" in repr(send)
    assert "data=<1 bytes>" in repr(send.replace(cluster=0x0021))


def test_a_record_is_a_value():
    point = Point(x=1)
    assert {point, Point.decode(b"\x01\x01")} == {point}
    assert copy.deepcopy(point) == pickle.loads(pickle.dumps(point)) == point
    assert point.replace(x=2).encode() == b"\x02\x01"
    with pytest.raises(AttributeError, match="immutable"):
        point.x = 2


def test_a_request_knows_its_name_ids_and_reply():
    assert system.OsalNvLength.NAME == "SYS_OSAL_NV_LENGTH"
    assert system.OsalNvLength(item=0x21).to_frame() == Frame(0x21, 0x13, b"\x21\x00")
    assert system.OsalNvLength.REPLY_ID == (0x61, 0x13)
    assert zdo.NodeDescReq.REPLY is StatusReply  # From a base that it shares.
    assert Status.NV_ITEM_UNINIT in system.OsalNvItemInit.OK


def test_what_does_not_decode_is_a_value_that_hides_its_payload():
    assert repr(decode(Frame(0x41, 0xEE, b"key"))) == "Undecoded(unknown: Frame(41 EE, <3 bytes>))"
    assert decode(Frame(0x41, 0x80, b"\x00")).expected is system.ResetInd
