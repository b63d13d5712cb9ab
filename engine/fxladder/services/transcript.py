"""The record of a session's messages, without their secrets, and within a bound on its size."""

import re
from typing import Literal

from fxladder.fix import msg_types, tags
from fxladder.fix.fields import SOH, Fields, split_fields
from fxladder.fix.framing import frame
from fxladder.fix.rejects import LONGEST_ECHO
from fxladder.messages.fix_log import FixMessage
from fxladder.runtime.clock import Clock
from fxladder.runtime.token_bucket import TokenBucket

MASK = "***"
BYTES_PER_MESSAGE = 1000  # Twice what an order or its report takes.
LEAST_PER_SECOND, BURST_S = 100, 10
REFUSED_PER_SECOND = 1  # Anyone who knows a CompID can send those.
RECORD_BYTES = 100  # What a record takes besides its text.
LONGEST_TEXT = 32 << 10  # Even in control characters, it fits in a record.

# Each has its own room, so that neither a resend nor a stranger displaces an order or its report.
Kind = Literal["received", "refused", "sent", "resent"]

_PLAIN = bytes(range(32, 127)).translate(None, b'\\"')
_SECRET_TAGS = (89, 91, 96, 554, 925, 1402, 1404)
_CREDENTIAL_TYPES = (msg_types.LOGON, msg_types.USER_REQUEST)
# Any other field of those may hold a password, perhaps a wrong one that we could not recognise.
_OPEN_TAGS = tags.HEADER | {
    *(tags.ENCRYPT_METHOD, tags.HEART_BT_INT, tags.RESET_SEQ_NUM_FLAG),
    *(tags.NEXT_EXPECTED_MSG_SEQ_NUM, tags.TEST_MESSAGE_INDICATOR),
}
_MAY_HOLD_SECRET = re.compile(
    rf"\x01(?:(?:{'|'.join(map(str, _SECRET_TAGS))})=|35=(?:{'|'.join(_CREDENTIAL_TYPES)})\x01)"
)


class Transcript:
    """One session's messages that await a commit, over all its connections."""

    def __init__(self, name: str, clock: Clock) -> None:
        self._name = name
        self._clock = clock
        self._passwords: list[str] = []
        self._messages: list[FixMessage] = []
        self._buckets: dict[Kind, TokenBucket] = {}
        self._rates: dict[Kind, int] = {}
        self._left_out: dict[Kind, int] = {}
        self.set_rates(0, 0)

    def hide(self, password: str) -> None:
        """Mask a password from now on, and as much of it as a reject would repeat."""
        self._passwords = sorted({*self._passwords, password, password[:LONGEST_ECHO]}, key=len)

    def set_rates(self, in_per_second: int, out_per_second: int) -> None:
        """Allow for this many ordinary messages a second."""
        rates: dict[Kind, int] = {
            "received": max(in_per_second, LEAST_PER_SECOND),
            "refused": REFUSED_PER_SECOND,
            "sent": max(out_per_second, LEAST_PER_SECOND),
            "resent": max(out_per_second, LEAST_PER_SECOND),
        }
        for kind, rate in rates.items() - self._rates.items():
            bytes_per_s = rate * BYTES_PER_MESSAGE
            self._buckets[kind] = TokenBucket(bytes_per_s, BURST_S * bytes_per_s)
        self._rates = rates

    def note_received(self, message: Fields) -> None:
        self._note("received", _framed(message.pairs))

    def note_refused(self, logon: Fields) -> None:
        self._note("refused", _framed(logon.pairs))

    def note_sent(self, message: bytes) -> None:
        self._note("resent" if b"\x0143=Y\x01" in message else "sent", message)

    def note_garbled(self) -> None:
        """Keep none of the text, since nothing shows where a secret in it begins or ends."""
        if self._has_room("received", 0):
            self._add("received", "(garbled)")

    def take(self) -> list[FixMessage]:
        for kind in list(self._left_out):
            if self._buckets[kind].take(self._clock(), RECORD_BYTES):
                self._add(kind, f"({self._left_out.pop(kind)} messages not kept)")
        messages, self._messages = self._messages, []
        return messages

    def _note(self, kind: Kind, message: bytes) -> None:
        text = message.decode("latin-1")
        # In a record's JSON, a control character takes six bytes.
        if self._has_room(kind, len(text) + 5 * len(message.translate(None, _PLAIN))):
            is_suspect = _MAY_HOLD_SECRET.search(text) or any(p in text for p in self._passwords)
            self._add(kind, self._masked(text) if is_suspect else text)

    def _has_room(self, kind: Kind, size_bytes: int) -> bool:
        if not (has_room := self._buckets[kind].take(self._clock(), size_bytes + RECORD_BYTES)):
            self._left_out[kind] = self._left_out.get(kind, 0) + 1
        return has_room

    def _add(self, kind: Kind, text: str) -> None:
        direction: Literal["in", "out"] = "out" if kind in ("sent", "resent") else "in"
        self._messages.append(FixMessage(self._name, direction, self._clock(), text[:LONGEST_TEXT]))

    def _masked(self, text: str) -> str:
        """Framed anew, since the length and the checksum would tell of a secret."""
        version, _, *fields, _ = split_fields(SOH + text)
        is_credential, masked = fields[0][1] in _CREDENTIAL_TYPES, [version]
        for tag, value in fields:
            is_secret = tag in _SECRET_TAGS or (is_credential and tag not in _OPEN_TAGS)
            shown = MASK if is_secret else value
            for password in reversed(self._passwords):
                shown = shown.replace(password, MASK)
            masked.append((tag, shown))
        return _framed(masked).decode("latin-1")


def _framed(pairs: list[tuple[int, str]]) -> bytes:
    """A message from its BeginString and the fields of its body."""
    return frame("".join([f"{tag}={value}{SOH}" for tag, value in pairs[1:]]), version=pairs[0][1])
