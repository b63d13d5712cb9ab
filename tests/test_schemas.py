import json
import tomllib
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from fxladder.messages import INPUTS, Refusal, decode, encode
from fxladder.messages.dialects import plain_fields
from fxladder.messages.gateway import ClientStatus, GatewayStatus, OrderOutcome
from ops.generate_schemas import FOLDER, generate
from tests.messages.samples import CHANNEL_OF, SAMPLES, record

DESKS = sorted((Path(__file__).parent / "reference").glob("*.toml"))


def validator(name):
    schema = json.loads((FOLDER / f"{name}.schema.json").read_bytes())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_schemas_are_not_stale():
    written = {path: path.read_text(encoding="utf-8") for path in FOLDER.rglob("*.json")}
    stale = {path.name for path, _ in written.items() ^ generate().items()}
    assert not stale, "run `make schemas`"


@pytest.mark.parametrize("tag", CHANNEL_OF)
def test_each_message_fits_its_schema_as_read_and_as_written(tag):
    schema = validator(f"messages/{tag}")
    schema.validate(SAMPLES[tag] | {"unknown": 1})
    schema.validate(json.loads(encode(decode(CHANNEL_OF[tag], record(tag)))))


@pytest.mark.parametrize(
    "message",
    [
        OrderOutcome("a.1", "a", "t", 1, "EURUSD", "buy", Decimal(5), "EUR", Decimal("1.1")),
        OrderOutcome("a.2", "a", "t", 1, "EURUSD", "buy", Decimal(0), "EUR", reason="too_small"),
        OrderOutcome("a.3", "a", "t", 1, reason="unknown_order"),
        GatewayStatus(1, date(2026, 1, 5), {"a": ClientStatus("t", [], 0, {"late": 1}, None, 5)}),
    ],
)
def test_each_event_of_the_gateway_fits_its_schema_and_is_in_the_manual(message):
    written = json.loads(encode(message))
    schema = validator(f"messages/{written['type']}")
    schema.validate(written)
    assert not schema.is_valid(written | {"ts_us": "now"})
    manual = (FOLDER.parent / "docs/integrator/messages.md").read_text()
    [row] = (line for line in manual.splitlines() if f"| `{written['type']}` |" in line)
    fields = row.split("`")[-2].replace("?", "").split(", ")
    assert {"type", *fields} == schema.schema["properties"].keys()


@pytest.mark.parametrize("tag", [tag for tag in CHANNEL_OF if CHANNEL_OF[tag] in INPUTS])
def test_schema_and_decoder_agree_on_each_field_of_an_input(tag):
    schema = validator(f"messages/{tag}")
    values = [None, True, 0, 1, -1, 1.5, 1e19, "", "0", "1", "-1", "1e3", "NaN", "EUR", [], {}]
    for field in schema.schema["properties"]:
        for value in values:
            message = SAMPLES[tag] | {field: value}
            if value == 1e19 and schema.schema["properties"][field].get("type") == "integer":
                continue  # JSON Schema counts a whole float as an integer; the decoder does not.
            try:
                accepted = bool(decode(CHANNEL_OF[tag], encode(message)))
            except Refusal:
                accepted = False
            # The schemas describe the plain form, to which the decoder brings every dialect.
            plain = json.loads(encode(plain_fields(encode(message))))
            assert (schema.is_valid(message) or schema.is_valid(plain)) == accepted, (field, value)


@pytest.mark.parametrize("path", DESKS, ids=lambda path: path.name)
def test_the_reference_desks_fit_alone_and_inside_coefficients(path):
    desk = tomllib.loads(path.read_text(encoding="utf-8"))
    validator("desk").validate(desk)
    validator("messages/coefficients").validate(SAMPLES["coefficients"] | {"desk": desk})
    assert not validator("desk").is_valid(desk | {"unknown": 1})
