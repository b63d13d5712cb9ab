"""Encoding and decoding messages, and the channels that carry each type."""

import functools
import operator
import re
from contextlib import suppress
from typing import Any, Literal

import msgspec

from fxladder.desk.schema import AnyChannel, Channel
from fxladder.messages.deals import Booked
from fxladder.messages.dialects import plain_fields
from fxladder.messages.fix_log import FixMessage
from fxladder.messages.gateway import GatewayStatus, OrderOutcome
from fxladder.messages.inbound import (
    Amend,
    Bust,
    Coefficients,
    Command,
    HedgeDone,
    HedgeFill,
    Id,
    Message,
    Micros,
    Rate,
    Trade,
)
from fxladder.messages.outbound import (
    Alarm,
    Answer,
    HedgeOrder,
    Ladder,
    Position,
    Rejected,
    Statement,
)
from fxladder.messages.providers import ProvidersStatus

MAX_RECORD_BYTES = 900_000  # Under Kafka's own default of 1 MB, so a copy still fits in a record.

INPUTS: dict[Channel, tuple[type[Message], ...]] = {
    "market-rates": (Rate,),
    "client-trades": (Trade, Amend, Bust),
    "hedge-reports": (HedgeFill, HedgeDone, Bust),
    "control": (Coefficients, Command),
}
OUTPUTS: dict[Channel, tuple[type[Message], ...]] = {
    "quotes": (Ladder,),
    "hedge-orders": (HedgeOrder,),
    "positions": (Position,),
    "deals": (Booked,),
    "events": (Answer, Alarm, Statement),
    "dead-letters": (Rejected,),
}
FIX_SERVICE_OUTPUTS: dict[AnyChannel, tuple[type[Message], ...]] = {
    "gateway-events": (OrderOutcome, GatewayStatus, FixMessage),
    "provider-events": (ProvidersStatus, FixMessage),
}

# A bust may travel on either topic of deals. This maps it to `client-trades`.
CHANNEL_OF = {kind: channel for channel, kinds in reversed(INPUTS.items()) for kind in kinds}

# Only rates are decoded laxly, because feeds write their prices as numbers or as strings.
_DECODERS = {
    channel: msgspec.json.Decoder(
        functools.reduce(operator.or_, kinds), strict=channel != "market-rates"
    )
    for channel, kinds in (*INPUTS.items(), *OUTPUTS.items(), *FIX_SERVICE_OUTPUTS.items())
}

encode = msgspec.json.Encoder().encode

_PAIR = re.compile(rb'"pair"\s{0,9}:\s{0,9}"([ -!#-~]{1,128})"')


class Record(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One record as it was read from a topic. A tombstone's value is empty."""

    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes


class Refusal(Exception):
    """An error for an unusable input, with a code for programs and a sentence for people."""

    def __init__(self, reason: str, detail: str) -> None:
        self.reason = reason
        self.detail = detail[:300]  # It may quote the input, which may be huge.
        super().__init__(reason, self.detail)


class _RateWithoutPrices(msgspec.Struct):
    type: Literal["rate"]
    pair: Id
    ts_us: Micros
    tradable: bool


class _CommandWithId(msgspec.Struct):
    id: Id
    type: Literal["command"] = "command"


def decode(channel: AnyChannel, value: bytes) -> Any:
    """The message in a record of this channel, or a `Refusal`."""
    if not value:
        raise Refusal("empty", "the record is empty")
    if len(value) > MAX_RECORD_BYTES:
        raise Refusal("too_large", f"the record has more than {MAX_RECORD_BYTES} bytes")
    try:
        return decode_leniently(_DECODERS[channel], value, rates=channel == "market-rates")
    except msgspec.ValidationError as error:
        raise Refusal("invalid", str(error)) from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise Refusal("not_json", str(error)) from None
    except ArithmeticError:
        raise Refusal("invalid", "a number's exponent is out of range") from None
    except RecursionError:
        raise Refusal("invalid", "the record is nested too deeply") from None


def decode_leniently(decoder: msgspec.json.Decoder[Any], value: bytes, *, rates: bool) -> Any:
    """Decode a message in the plain form, which is fast, or else in any of the dialects."""
    try:
        if not value.isascii():
            value.decode()  # The decoder does not check the text of fields that it skips.
        return decoder.decode(value)
    except (msgspec.DecodeError, UnicodeError):
        value = encode(plain_fields(value))
    try:
        return decoder.decode(value)
    except msgspec.ValidationError:
        if rates and (rate := _untradable_rate(value)):
            return rate
        raise


def pair_named_in(value: bytes) -> str | None:
    """The pair that a record names, found by pattern, since the record may not be JSON."""
    found = _PAIR.search(value)
    return found[1].decode() if found else None


def command_id_in(value: bytes) -> str | None:
    """The id of a command that cannot be decoded, if it has one."""
    with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
        return msgspec.json.decode(encode(plain_fields(value)), type=_CommandWithId).id
    return None


def _untradable_rate(value: bytes) -> Rate | None:
    """The rate in a record marked not tradable, ignoring its prices, which may be invalid."""
    with suppress(msgspec.DecodeError):
        rate = msgspec.json.decode(value, type=_RateWithoutPrices, strict=False)
        if not rate.tradable:
            return Rate(rate.pair, 0.0, 0.0, rate.ts_us, tradable=False)
    return None
