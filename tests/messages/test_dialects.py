"""JSON as other people's programs write it means the same as our own."""

import base64
import json
from decimal import Decimal

import pytest
from msgspec import structs

from fxladder.messages import INPUTS, Refusal, decode
from tests.book.harness import START, Rig, coefficients, command, g3_table
from tests.messages.samples import CHANNEL_OF, record

INPUT_TAGS = {kind.__struct_config__.tag: kind for kinds in INPUTS.values() for kind in kinds}
OPTIONAL = [
    (tag, field.name)
    for tag, kind in INPUT_TAGS.items()
    for field in structs.fields(kind)
    if not field.required
]


def in_envelope(value, schema=b"null"):
    return b'{"schema": %s, "payload": %s}' % (schema, value)


WRAPPINGS = {
    "byte-order mark": lambda value: b"\xef\xbb\xbf" + value,
    "Schema Registry": lambda value: b"\x00\x00\x00\x01\xf3" + value,
    "Kafka Connect": in_envelope,
    "Connect, as a string": lambda value: in_envelope(json.dumps(value.decode()).encode()),
    "both": lambda value: b"\x00\x00\x00\x00{" + in_envelope(value),
}


@pytest.mark.parametrize("tag", INPUT_TAGS)
@pytest.mark.parametrize("wrap", WRAPPINGS.values(), ids=WRAPPINGS)
def test_a_wrapped_message_is_the_same_message(tag, wrap):
    assert decode(CHANNEL_OF[tag], wrap(record(tag))) == decode(CHANNEL_OF[tag], record(tag))


@pytest.mark.parametrize(("tag", "field"), OPTIONAL)
def test_null_means_absent_in_every_optional_field(tag, field):
    without = json.loads(record(tag))
    without.pop(field, None)
    absent, null = (json.dumps(m).encode() for m in (without, without | {field: None}))
    assert decode(CHANNEL_OF[tag], null) == decode(CHANNEL_OF[tag], absent)


def test_null_means_absent_inside_a_desk_too():
    rig, table = Rig(), g3_table()
    table["rates"] = None
    table["pairs"]["EURUSD"]["demand"]["tier1"]["bid"] = None
    assert not rig.send(coefficients(rig.desk, desk=table)).rejected


def test_a_halt_with_a_null_scope_halts():
    rig = Rig.open()
    rig.send(command("h", "halt", scope=None, pair=None, amounts=None))
    assert rig.position["halts"] == ["all"]


def test_a_number_is_read_as_its_text_where_a_name_is_expected_and_amounts_stay_exact():
    digits = "1234567890.123456789012345678901"
    value = record(
        "amend", id="9007199254740993", trade="-7", tier="1", client="1.50", amount=digits
    )
    amend = decode("client-trades", value)
    assert (amend.id, amend.trade, amend.tier, amend.client) == (
        "9007199254740993",
        "-7",
        "1",
        "1.50",
    )
    assert amend.amount == Decimal(digits)


def connect_amount(text, scale):
    field = {"field": "amount", "name": "org.apache.kafka.connect.data.Decimal"}
    schema = {"type": "struct", "fields": [field | {"parameters": {"scale": scale}}]}
    value = in_envelope(record("trade", amount=text), json.dumps(schema).encode())
    return decode("client-trades", value).amount


def test_connects_decimals_are_read_also_when_their_base64_looks_like_a_number():
    assert connect_amount(json.dumps(base64.b64encode(b"\x30\x39").decode()), "2") == Decimal(
        "123.45"
    )
    assert connect_amount("123.45", "2") == Decimal("123.45")
    with pytest.raises(Refusal, match="must be above zero"):
        connect_amount('"1234"', "2")  # The bytes D7 6D F8, which are below zero.
    with pytest.raises(Refusal, match="not a decimal as Kafka Connect writes one"):
        connect_amount('"MDk="', "two")


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (record("trade", amount="null"), "missing required field `amount`"),
        (in_envelope(b"null"), "Expected `object`"),
        (b"\x00\x00\x00\x00\x01\x02Avro", "malformed"),
    ],
)
def test_what_is_wrong_in_any_dialect_is_still_refused(value, cause):
    with pytest.raises(Refusal, match=cause):
        decode("client-trades", value)


@pytest.mark.parametrize(("its_id", "answered"), [("c", ["c"]), (17, ["17"]), (None, []), ([], [])])
def test_a_command_that_cannot_be_read_is_answered_if_it_has_an_id(its_id, answered):
    step = Rig.open().send(command(its_id, "halt", scope="everything"))
    assert step.rejected == ["invalid"]
    assert [answer["command"] for answer in step.answers] == answered
    for answer in step.answers:
        assert (answer["ok"], answer["reason"], answer["ts_us"]) == (False, "invalid", START)
        assert "scope" in answer["detail"]


def test_a_set_that_cannot_be_read_gets_no_answer():
    rig = Rig.open()
    assert not rig.send(coefficients(rig.desk, B="none")).answers


def test_connects_timestamps_and_the_decimals_in_an_adjustment_are_read():
    decimal = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "0"}}
    stamp = {"field": "ts_us", "name": "org.apache.kafka.connect.data.Timestamp", "fields": None}
    schema = {"fields": [stamp, {"field": "amounts", "type": "map", "values": decimal}]}
    payload = command("c", "adjust", ts_us=START // 1000, amounts={"EUR": "1234", "GBP": None})
    adjust = decode("control", json.dumps({"schema": schema, "payload": payload}).encode())
    assert (adjust.ts_us, adjust.amounts) == (START, {"EUR": -2_658_824})


def test_a_message_in_a_dialect_may_have_only_so_many_fields():
    many = dict.fromkeys(map(str, range(1000))) | command("c", "halt", ts_us=1, scope=None)
    with pytest.raises(Refusal, match="length <= 1000"):
        decode("control", json.dumps(many).encode())
