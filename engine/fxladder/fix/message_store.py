"""What a FIX session keeps from one connection to the next."""

from collections.abc import Callable, Iterator

from msgspec import Struct

from fxladder.fix import msg_types, tags
from fxladder.fix.fields import render


class SentMessage(Struct, frozen=True, array_like=True, gc=False):
    msg_type: str
    sent_us: int
    body: str


class MessageStore:
    """Both sequence numbers, and the application messages among the last `depth` sent.

    `on_too_old` gets the first number of a resend that begins before those.
    """

    def __init__(self, depth: int, on_too_old: Callable[[int], None] = lambda _: None) -> None:
        self.next_in = self.next_out = 1
        self.started_us = 0  # When the numbers last started from 1.
        self.refused_logon = 0  # The number of the last Logon, if it was an unagreed restart.
        self.sent: dict[int, SentMessage] = {}
        self._depth, self._on_too_old = depth, on_too_old
        self._changed: set[int] = set()

    def add(self, message: SentMessage | None) -> int:
        """Give out the next number, and keep the message, if any, for a resend."""
        number = self.next_out
        self.next_out += 1
        if message and self._depth:
            self.sent[number] = message
            self._changed.add(number)
        if self.sent.pop(number - self._depth, None):
            self._changed.add(number - self._depth)
        return number

    def replay(
        self, first: int, last: int, now_us: int, may_resend: Callable[[SentMessage], bool]
    ) -> Iterator[tuple[int, SentMessage]]:
        """A range's stored messages that may be resent, and a gap fill for each run of others."""
        if first < self.next_out - self._depth:
            self._on_too_old(first)
        end = min(last + 1, self.next_out)
        allowed = {
            n: sent for n, sent in self.sent.items() if first <= n < end and may_resend(sent)
        }
        return _with_gap_fills(allowed, first, end, now_us)

    def reset(self, now_us: int) -> None:
        self.next_in = self.next_out = 1
        self.started_us = now_us
        self._changed.update(self.sent)
        self.sent.clear()

    def take_changes(self) -> dict[int, SentMessage | None]:
        """By number, the messages stored since the last call, and None for each one dropped."""
        changed, self._changed = self._changed, set()
        return {number: self.sent.get(number) for number in sorted(changed)}


def _with_gap_fills(
    sent: dict[int, SentMessage], first: int, end: int, now_us: int
) -> Iterator[tuple[int, SentMessage]]:
    for number in [*sorted(sent), end]:
        if first < number:
            gap_fill = render({tags.NEW_SEQ_NO: number, tags.GAP_FILL_FLAG: "Y"})
            yield first, SentMessage(msg_types.SEQUENCE_RESET, now_us, gap_fill)
        if number < end:
            yield number, sent[number]
        first = number + 1
