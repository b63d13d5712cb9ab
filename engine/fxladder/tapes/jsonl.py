"""Our own messages, one JSON object a line."""

import functools
import operator
import re
from collections.abc import Iterator

import msgspec

from fxladder.errors import UserError
from fxladder.messages import INPUTS, OUTPUTS
from fxladder.messages.inbound import Message
from fxladder.messages.wire import decode_leniently
from fxladder.tapes.hints import Hints, SkippedRows
from fxladder.tapes.source import Source

_TIMED = {
    k for kinds in (INPUTS | OUTPUTS).values() for k in kinds if "ts_us" in k.__struct_fields__
}
_DECODER = msgspec.json.Decoder(functools.reduce(operator.or_, _TIMED), strict=False)
_START = re.compile(r'^\s*(\[\s*)?\{\s*["\']', re.MULTILINE)
_PADDING = "\ufeff\x1a\x1e ,"  # Marks of files joined end to end, and commas from an array.


def recognises(source: Source) -> bool:
    head = source.head_text
    fix_in_a_json_log = "8=FIX" in head and '"ts_us"' not in head
    return _START.search(head) is not None and not fix_in_a_json_log


def read(source: Source, hints: Hints, skips: SkippedRows) -> Iterator[Message]:
    for number, line in source.lines():
        if line == "{" or re.match(r"\[\s*(\{|$)", line):
            raise UserError(
                f"{source.name}, line {number}: this is a JSON array or indented JSON; "
                "write one whole message a line, as `jq -c` does"
            )
        if text := line.strip(_PADDING):
            try:
                yield decode_leniently(_DECODER, text.encode(errors="replace"), rates=True)
            except (msgspec.DecodeError, ArithmeticError, RecursionError) as error:
                skips.note(source.name, number, _reason(text, error))


def _reason(text: str, error: Exception) -> str:
    try:
        msgspec.json.decode(text, type=msgspec.Raw)
    except (msgspec.DecodeError, RecursionError):
        return "not JSON, or cut short"
    if not text.startswith("{"):
        return "not a JSON object"
    if not isinstance(error, msgspec.ValidationError):
        return "a number is out of range"
    if field := re.search(r" - at `\$\.(\w+)[^`]*`$", str(error)):
        return "not a known `type`" if field[1] == "type" else f"`{field[1]}` is not valid"
    return re.sub(r"Object missing required field (.*)", r"\1 is missing", str(error))
