"""Splitting a stream of bytes into FIX messages, and framing messages to send."""

import re
from typing import NamedTuple

from fxladder.fix import tags
from fxladder.fix.fields import SOH, Fields, split_fields

VERSION = "FIX.4.4"
MAX_BODY_BYTES = 8192
MAX_VENUE_BODY_BYTES = 256 << 10  # Room for a deep book, or a list of every instrument.
LEAST_MEAN_FIELD_BYTES = 8
MAX_FIELDS = MAX_BODY_BYTES // LEAST_MEAN_FIELD_BYTES

_START = b"8=FIX"
_HEAD = re.compile(rb"8=(FIX[^\x01]{0,8})\x019=(\d{1,18})\x01")
_LONGEST_HEAD_BYTES = 35
_TRAILER = re.compile(rb"\x0110=([^\x01]{0,8})\x01")
_LONGEST_TRAILER_BYTES = 13
# Each field of raw data or encoded text follows a field that gives its length.
_DATA_TAG_AFTER = {93: 89} | {
    tag: tag + 1
    for tag in (90, 95, 212, 348, 350, 352, 354, 356, 358, 360, 362, 364, 445, 618, 621, 1401, 1403)
}
_ANY_LENGTH_TAG = "|".join(map(str, _DATA_TAG_AFTER))
_DATA_HEAD = re.compile(rf"\x01({_ANY_LENGTH_TAG})=([0-9]{{1,9}})\x01([0-9]{{1,9}})=")


class Garbled(Exception):
    """Bytes that formed no valid message were dropped. The standard says to read on."""


class Oversized(Exception):
    """A message is past the limits, and the stream cannot be read any further."""


class ReceiveBuffer:
    """A connection's unparsed bytes. Once drained, it holds at most one incomplete message."""

    def __init__(self, max_body_bytes: int = MAX_BODY_BYTES) -> None:
        self._data = bytearray()
        self._max_body_bytes = max_body_bytes

    @property
    def held_bytes(self) -> int:
        return len(self._data)

    def add(self, data: bytes) -> None:
        self._data += data

    def next_message(self) -> Fields | None:
        """The next message, or None until more bytes come. Raises `Garbled` or `Oversized`."""
        if not (data := self._data):
            return None
        if not (head := _HEAD.match(data)):
            if _may_become_head(data):
                return None
            self._drop_to_next_start()
            raise Garbled
        version, body_start, length = head[1].decode("latin-1"), head.end(), int(head[2])
        if length > self._max_body_bytes:
            raise Oversized
        body_end = body_start + length
        limit = body_start + self._max_body_bytes + _LONGEST_TRAILER_BYTES
        # If the length is wrong, the next trailer shows where to take up the stream again.
        if not (trailer := _TRAILER.search(data, body_end - 1, limit)):
            if len(data) > limit:
                raise Oversized
            return None
        sound = trailer.start() == body_end - 1 and trailer[1] == _checksum(data[:body_end])
        body = data[body_start - 1 : body_end - 1].decode("latin-1")
        del data[: trailer.end()]
        if not sound:
            raise Garbled
        return _parse(version, body, self._max_body_bytes // LEAST_MEAN_FIELD_BYTES)

    def _drop_to_next_start(self) -> None:
        data = self._data
        if (start := data.find(_START, 1)) < 0:  # The last few bytes may begin a message.
            kept = next(n for n in (4, 3, 2, 1, 0) if n < len(data) and data.endswith(_START[:n]))
            start = len(data) - kept
        del data[:start]


class Tail(NamedTuple):
    """Closing fields that many messages share, encoded and summed for the checksum only once."""

    data: bytes
    byte_sum: int

    @classmethod
    def of(cls, fields: str) -> "Tail":
        data = fields.encode("latin-1", "replace")
        return cls(data, sum(data))


NO_TAIL = Tail.of("")


def frame(body: str, tail: Tail = NO_TAIL, version: str = VERSION) -> bytes:
    """Add BeginString, BodyLength and CheckSum to rendered fields that begin with MsgType."""
    data, byte_sum = tail
    head = f"8={version}{SOH}9={len(body) + len(data)}{SOH}{body}".encode("latin-1", "replace")
    return b"%b%b10=%03d\x01" % (head, data, (sum(head) + byte_sum) % 256)


def _may_become_head(data: bytearray) -> bool:
    is_unfinished = len(data) < _LONGEST_HEAD_BYTES and data.count(SOH.encode()) < 2
    return is_unfinished and _START.startswith(data[: len(_START)])


def _checksum(data: bytes | bytearray) -> bytes:
    return b"%03d" % (sum(data) % 256)


def _parse(version: str, body: str, max_fields: int) -> Fields:
    """Parse a message's body, which has a delimiter before each field."""
    body = _without_data_fields(body)
    if (count := body.count(SOH)) > max_fields:
        raise Oversized
    pairs = split_fields(body)
    if not pairs or len(pairs) != count or pairs[0][0] != tags.MSG_TYPE:
        raise Garbled
    return Fields([(tags.BEGIN_STRING, version), *pairs])


def _without_data_fields(body: str) -> str:
    """Remove raw-data fields, which we never use and which may hold what looks like a field."""
    kept, start = [], 0
    while found := _DATA_HEAD.search(body, start):
        length_tag, length, data_tag = map(int, found.groups())
        kept.append(body[start : found.start()])
        start = found.end() + length
        ends_with_its_field = start == len(body) or body.startswith(SOH, start)
        if data_tag != _DATA_TAG_AFTER[length_tag] or not ends_with_its_field:
            raise Garbled
    return "".join(kept) + body[start:]
