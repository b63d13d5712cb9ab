"""Converting the dialects of JSON that other programs write into the plain form that we decode."""

import base64
import codecs
from contextlib import suppress
from decimal import Decimal
from typing import Annotated

import msgspec
from msgspec import Meta, Raw

REGISTRY_HEADER_BYTES = 5  # Schema Registry's framing: a zero byte, and the schema's id.
CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
CONNECT_TIMESTAMP = "org.apache.kafka.connect.data.Timestamp"  # In milliseconds.
MAX_FIELDS = 1000  # Each field is handled in Python, and too many would delay a step.
TEXT_FIELDS = {
    *("id", "trade", "order", "deal", "tier"),
    *("client", "account", "venue", "by", "value_date", "swap"),
}

# Values stay as their bytes, so that an amount keeps every digit.
Fields = dict[str, Raw]

_decode_fields = msgspec.json.Decoder(Annotated[Fields, Meta(max_length=MAX_FIELDS)]).decode


class _ConnectSchema(msgspec.Struct):
    field: str = ""
    name: str | None = None
    parameters: dict[str, str] | None = None
    fields: "list[_ConnectSchema] | None" = None  # Of a struct.
    values: "_ConnectSchema | None" = None  # Of a map.


def plain_fields(value: bytes) -> Fields:
    """A message's fields, with any envelope and nulls removed, and names and ids as text."""
    if value[:1] == b"\0" and value[REGISTRY_HEADER_BYTES:].lstrip()[:1] == b"{":
        value = value[REGISTRY_HEADER_BYTES:]
    value = value.removeprefix(codecs.BOM_UTF8)
    value.decode()  # The decoder does not check the text of fields that it skips.
    msgspec.json.decode(value, type=Raw)  # So that malformed JSON is reported as such.
    fields = _decode_fields(value)
    if "type" not in fields and "payload" in fields:
        fields = _out_of_connect_envelope(fields)
    fields = _without_nulls(fields)
    if bytes(fields.get("amounts", b""))[:1] == b"{":
        fields["amounts"] = _encoded(_without_nulls(_decode_fields(fields["amounts"])))
    if b"null" in (desk := bytes(fields.get("desk", b""))):  # A desk has no exact amounts to lose.
        fields["desk"] = _encoded(_tables_without_nulls(msgspec.json.decode(desk)))
    for name in TEXT_FIELDS & fields.keys():
        if (text := bytes(fields[name]))[:1] in b"-0123456789":
            fields[name] = Raw(b'"%s"' % text)
    return fields


def _out_of_connect_envelope(envelope: Fields) -> Fields:
    payload = bytes(envelope["payload"])
    if payload[:1] == b'"':  # Some connectors treat each record as one string.
        payload = msgspec.json.decode(payload, type=str).encode()
    schema = msgspec.json.decode(envelope.get("schema", b"null"), type=_ConnectSchema | None)
    return _by_connect_schema(_decode_fields(payload), schema or _ConnectSchema())


def _by_connect_schema(fields: Fields, schema: _ConnectSchema) -> Fields:
    declared = {each.field: each for each in schema.fields or ()}
    for name, raw in fields.items():
        if (its := declared.get(name, schema.values)) is None:
            continue
        # By default Connect writes a decimal in base64, which can happen to look like a number.
        if its.name == CONNECT_DECIMAL and bytes(raw)[:1] == b'"':
            fields[name] = _encoded(_connect_decimal(msgspec.json.decode(raw, type=str), its))
        elif its.name == CONNECT_TIMESTAMP and name.endswith("_us") and bytes(raw).isdigit():
            fields[name] = _encoded(1000 * msgspec.json.decode(raw, type=int))
        elif name == "amounts" and not schema.field and bytes(raw)[:1] == b"{":
            fields[name] = _encoded(_by_connect_schema(_decode_fields(raw), its))
    return fields


def _connect_decimal(text: str, field: _ConnectSchema) -> str:
    with suppress(ValueError, KeyError, ArithmeticError):
        unscaled = int.from_bytes(base64.b64decode(text, validate=True), signed=True)
        return str(Decimal(f"{unscaled}e{-int((field.parameters or {})['scale'])}"))
    raise msgspec.ValidationError(f"`{field.field}` is not a decimal as Kafka Connect writes one")


def _without_nulls(fields: Fields) -> Fields:
    return {name: raw for name, raw in fields.items() if bytes(raw) != b"null"}


def _tables_without_nulls(value: object) -> object:
    if not isinstance(value, dict):
        return value
    return {key: _tables_without_nulls(item) for key, item in value.items() if item is not None}


def _encoded(value: object) -> Raw:
    return Raw(msgspec.json.encode(value))
