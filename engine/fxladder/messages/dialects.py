"""JSON as other people's programs write it, turned into the plain form that we decode."""

import base64
import codecs
from contextlib import suppress
from decimal import Decimal

import msgspec
from msgspec import Raw

REGISTRY_HEADER_BYTES = 5  # Schema Registry's framing: a zero byte, and the schema's id.
CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
TEXT_FIELDS = {"id", "trade", "order", "deal", "tier", "client", "venue", "by", "value_date"}

# Values stay as their bytes, so that an amount keeps every digit.
Fields = dict[str, Raw]

_decode_fields = msgspec.json.Decoder(Fields).decode


class _ConnectField(msgspec.Struct):
    field: str = ""
    name: str | None = None
    parameters: dict[str, str] | None = None


class _ConnectSchema(msgspec.Struct):
    fields: list[_ConnectField] = []


def plain_fields(value: bytes) -> Fields:
    """A message's fields without any wrapping, with no null, and with names and ids as text."""
    if value[:1] == b"\0" and value[REGISTRY_HEADER_BYTES:].lstrip()[:1] == b"{":
        value = value[REGISTRY_HEADER_BYTES:]
    value = value.removeprefix(codecs.BOM_UTF8)
    value.decode()  # The decoder does not check the text of fields that it skips.
    msgspec.json.decode(value, type=Raw)  # So that what is not JSON is called that.
    fields = _decode_fields(value)
    if "type" not in fields and "payload" in fields:
        fields = _out_of_connect_envelope(fields)
    fields = _without_nulls(fields)
    for name in TEXT_FIELDS & fields.keys():
        if (text := bytes(fields[name]))[:1] in b"-0123456789":
            fields[name] = Raw(b'"%s"' % text)
    return fields


def _out_of_connect_envelope(envelope: Fields) -> Fields:
    payload = bytes(envelope["payload"])
    if payload[:1] == b'"':  # A connector that takes each record for one string.
        payload = msgspec.json.decode(payload, type=str).encode()
    fields = _decode_fields(payload)
    schema = msgspec.json.decode(envelope.get("schema", b"null"), type=_ConnectSchema | None)
    for each in schema.fields if schema else ():
        # By default Connect writes a decimal in base64, which can happen to look like a number.
        if each.name == CONNECT_DECIMAL and bytes(fields.get(each.field, b""))[:1] == b'"':
            text = msgspec.json.decode(fields[each.field], type=str)
            fields[each.field] = Raw(b'"%s"' % _connect_decimal(text, each).encode())
    return fields


def _connect_decimal(text: str, field: _ConnectField) -> str:
    with suppress(ValueError, KeyError, ArithmeticError):
        unscaled = int.from_bytes(base64.b64decode(text, validate=True), signed=True)
        return str(Decimal(f"{unscaled}e{-int((field.parameters or {})['scale'])}"))
    raise msgspec.ValidationError(f"`{field.field}` is not a decimal as Kafka Connect writes one")


def _without_nulls(fields: Fields, depth: int = 6) -> Fields:
    """To the depth of a desk's tables, since each level is read again."""
    kept = {name: raw for name, raw in fields.items() if bytes(raw) != b"null"}
    for name, raw in kept.items():
        if depth and (text := bytes(raw))[:1] == b"{" and b"null" in text:
            kept[name] = Raw(msgspec.json.encode(_without_nulls(_decode_fields(text), depth - 1)))
    return kept
