"""What a FIX session keeps from one connection to the next."""

from msgspec import Struct


class SentMessage(Struct, frozen=True, array_like=True, gc=False):
    msg_type: str
    sent_us: int
    body: str


class MessageStore:
    """Both sequence numbers, and the application messages among the last `depth` sent."""

    def __init__(self, depth: int) -> None:
        self.next_in = self.next_out = 1
        self.sent: dict[int, SentMessage] = {}
        self._depth = depth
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

    def reset(self) -> None:
        self.next_in = self.next_out = 1
        self._changed.update(self.sent)
        self.sent.clear()

    def take_changes(self) -> dict[int, SentMessage | None]:
        """The messages kept since the last call, and None for each that has been dropped."""
        changed, self._changed = self._changed, set()
        return {number: self.sent.get(number) for number in sorted(changed)}
