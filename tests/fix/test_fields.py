from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.fix.fields import Fields, Rejection, RejectReason, render, timestamp
from fxladder.fix.framing import frame
from tests.fix.harness import split_messages


@pytest.mark.parametrize(
    ("read", "text", "value"),
    [
        (Fields.whole, "007", 7),
        (Fields.decimal, "002000.50", Decimal("2000.5")),
        (Fields.decimal, "-.5", Decimal("-0.5")),
        (Fields.timestamp_us, "19700101-00:00:01", 1_000_000),
        (Fields.timestamp_us, "19700101-00:00:00.25", 250_000),
        (Fields.timestamp_us, "19700101-00:00:00.123456789", 123_456),
        (Fields.timestamp_us, "19700101-00:00:60", 60_000_000),
    ],
)
def test_a_value_is_read_in_every_form_that_fix_allows(read, text, value):
    assert read(Fields([(1, text)]), 1) == value


@pytest.mark.parametrize(
    ("read", "text"),
    [
        *((Fields.whole, text) for text in ("-1", "1.0", " 1", "1_0", "²", "1\n", "9" * 19)),
        *((Fields.decimal, text) for text in ("+1", "1E6", "NaN", "Inf", ".", "1,5", "9" * 19)),
        *((Fields.timestamp_us, text) for text in ("20270101", "20270230-00:00:00")),
    ],
)
def test_a_value_that_only_python_would_read_is_rejected(read, text):
    with pytest.raises(Rejection) as caught:
        read(Fields([(1, text)]), 1)
    assert (caught.value.reason, caught.value.tag) == (RejectReason.BAD_FORMAT, 1)


def test_a_group_may_repeat_a_tag_but_a_single_value_may_not():
    fields = Fields([(262, "id"), (55, "A"), (15, "x"), (55, "B")])
    assert (fields.required(262), fields.every(55)) == ("id", ["A", "B"])
    assert fields.groups(55) == [{55: "A", 15: "x"}, {55: "B"}]
    with pytest.raises(Rejection, match="more than once: 55"):
        fields.optional(55)


def test_rendering_keeps_zero_drops_what_is_empty_and_writes_no_exponent():
    fields = {1: 0, 2: None, 3: "", 4: Decimal("1E+6"), 5: Decimal("1E-7")}
    assert render(fields) == "1=0\x014=1000000\x015=0.0000001\x01"


def test_a_timestamp_is_cut_to_the_millisecond():
    assert timestamp(86_400_000_000 + 7_999) == "19700102-00:00:00.007"


@given(st.lists(st.text() | st.sampled_from(["\x01", "44=1", "10=000", "€"])).map("".join))
def test_no_text_can_add_a_field_or_break_the_frame(text):
    [message] = split_messages(frame(render({35: "8", 58: f"x{text}", 11: "id"})))
    assert [tag for tag, _ in message.fields] == [8, 9, 35, 58, 11, 10]
