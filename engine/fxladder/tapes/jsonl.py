"""Our own messages, one JSON object a line."""

import functools
import operator
from collections.abc import Iterator

import msgspec

from fxladder.messages import INPUTS, OUTPUTS
from fxladder.messages.inbound import Message
from fxladder.tapes.hints import Hints, Skips
from fxladder.tapes.source import Source

_TIMED = {
    k for kinds in (INPUTS | OUTPUTS).values() for k in kinds if "ts_us" in k.__struct_fields__
}
_decode = msgspec.json.Decoder(functools.reduce(operator.or_, _TIMED), strict=False).decode


def recognises(source: Source) -> bool:
    return source.head_text.lstrip().startswith("{")


def read(source: Source, hints: Hints, skips: Skips) -> Iterator[Message]:
    for number, line in source.lines():
        try:
            yield _decode(line)
        except (msgspec.DecodeError, ArithmeticError, RecursionError):
            skips.note(source.name, number, "not a valid message")
