import json
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fxladder.messages import Refusal, decode, encode
from fxladder.messages.wire import MAX_RECORD_BYTES
from tests.messages.samples import CHANNEL_OF, SAMPLES, record

BAD_RECORDS = {
    "empty": (b"", "empty"),
    "huge": (record("trade") + b" " * MAX_RECORD_BYTES, "too_large"),
    "blank": (b" \n", "not_json"),
    "words": (b"buy EUR", "not_json"),
    "words after digits": (b"1000000 EUR", "not_json"),
    "cut short": (record("trade")[:-9], "not_json"),
    "two in one": (record("trade") * 2, "not_json"),
    "UTF-16": (record("trade").decode().encode("utf-16"), "not_json"),
    "bare NaN": (record("trade", price="NaN"), "not_json"),
    "bad UTF-8": (record("trade", client='"~"').replace(b"~", b"\xff"), "not_json"),
    "bad UTF-8 in an unknown field": (record("trade", x='"~"').replace(b"~", b"\xff"), "not_json"),
    "lone high surrogate": (record("trade", id=r'"\ud800"'), "not_json"),
    "lone low surrogate": (record("trade", x=r'"\udc00"'), "not_json"),
    "raw surrogate": (record("trade", id='"~"').replace(b"~", b"\xed\xa0\x80"), "not_json"),
    "not an object": (b"[]", "invalid"),
    "no type": (b"{}", "invalid"),
    "another topic's type": (record("rate"), "invalid"),
    "long type": (record("trade", type=json.dumps("x" * 100_000)), "invalid"),
    "missing fields": (b'{"type":"trade"}', "invalid"),
    "deeply nested": (record("trade", x="[" * 400_000 + "]" * 400_000), "invalid"),
}
BAD_NUMBERS = [
    '"NaN"', '"sNaN"', '"Infinity"', "0", '"0.0"', "-1", '"-1.1"', '""', '"1,5"', "true", "[1]",
    "1e19", "1e999999999", '"1e999999999"', "1e-999999999", "1e" + "9" * 30,
    "9" * 800_000, '"0.' + "0" * 800_000 + '1"',
]  # fmt: skip


def refusal(channel, value):
    with pytest.raises(Refusal) as caught:
        decode(channel, value)
    return caught.value


@pytest.mark.parametrize("tag", CHANNEL_OF)
def test_every_message_survives_a_round_trip(tag):
    message = decode(CHANNEL_OF[tag], record(tag))
    assert decode(CHANNEL_OF[tag], encode(message)) == message


@pytest.mark.parametrize("tag", CHANNEL_OF)
def test_unknown_fields_are_ignored(tag):
    extended = record(tag, later='{"é":[1e999,null]}')
    assert decode(CHANNEL_OF[tag], extended) == decode(CHANNEL_OF[tag], record(tag))


@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("text", ["0.1", "1.10", "9007199254740993", "1.5e6", "0." + "123" * 13])
def test_decimals_are_read_exactly_from_strings_and_numbers(text, quote):
    trade = decode("client-trades", record("trade", amount=quote + text + quote))
    assert trade.amount.as_tuple() == Decimal(text).as_tuple()


def test_a_rate_may_give_its_prices_as_strings():
    assert decode("market-rates", record("rate", bid='"1.085"')).bid == 1.085


@pytest.mark.parametrize(("value", "reason"), BAD_RECORDS.values(), ids=BAD_RECORDS)
def test_a_bad_record_is_refused_briefly_and_with_its_reason(value, reason):
    error = refusal("client-trades", value)
    assert error.reason == reason
    assert len(str(error)) < 400


@pytest.mark.parametrize("text", BAD_NUMBERS, ids=lambda text: text[:16])
@pytest.mark.parametrize(
    ("tag", "field"),
    [("rate", "bid"), ("trade", "price"), ("amend", "counter_amount"), ("hedge_fill", "amount")],
)
def test_an_impossible_price_or_size_is_refused_by_name(tag, field, text):
    error = refusal(CHANNEL_OF[tag], record(tag, **{field: text}))
    assert error.reason == "invalid"
    assert field in error.detail


JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.decimals().map(str)
    | st.text(st.characters(exclude_categories=())),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["EUR", "x"]), inner),
    max_leaves=4,
)  # fmt: skip


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.sampled_from(list(SAMPLES)), st.data())
def test_any_damage_gives_a_message_or_a_refusal_that_can_be_written(tag, data):
    field = data.draw(st.sampled_from([*SAMPLES[tag], "desk"]))
    changed = record(tag, **{field: json.dumps(data.draw(JSON_VALUES))})
    cut, noise = data.draw(st.integers(0, len(changed))), data.draw(st.binary(max_size=8))
    for value in (changed, changed[:cut] + noise + changed[cut + 1 :], noise):
        try:
            result = decode(CHANNEL_OF[tag], value)
        except Refusal as error:
            result = error.detail
        assert encode(result)
