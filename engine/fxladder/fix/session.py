"""The acceptor's side of one FIX 4.4 connection, as a state machine with no I/O.

Give it messages with `receive`, call `keep_alive` a few times a second, and write what
`take_output` returns. Once it has `ended`, write the last output and disconnect.
"""

import re
from collections.abc import Callable, Mapping
from itertools import dropwhile

from fxladder.fix import msg_types, tags
from fxladder.fix.fields import SOH, Fields, Rejection, RejectReason, render, timestamp
from fxladder.fix.framing import VERSION, frame
from fxladder.fix.message_store import MessageStore, SentMessage

LARGEST_CLOCK_GAP_US = 120_000_000
LONGEST_HEARTBEAT_S = 300
TEST_AFTER_HEARTBEATS = 1.2
GIVE_UP_AFTER_HEARTBEATS = 2.4
MAX_EARLY_MESSAGES = 64  # Later ones are dropped, and come again with the resend.
UNSUPPORTED_MESSAGE_TYPE = 3

Handler = Callable[[Fields], None]

_MSG_TYPE = re.compile(r"[0-9A-Za-z]{1,2}|U\w{1,30}", re.ASCII)


class Session:
    """`handlers` take the application's messages by type, in order, and may raise `Rejection`."""

    def __init__(
        self,
        our_id: str,
        their_id: str,
        store: MessageStore,
        handlers: Mapping[str, Handler],
        clock: Callable[[], int],
    ) -> None:
        self.ended: str | None = None  # Why, as a word for logs and metrics.
        self.last_words: str | None = None  # The text of our Logout.
        self.bytes_sent = 0
        self._our_id, self._their_id = our_id, their_id
        self._comp_ids = render({tags.SENDER_COMP_ID: our_id, tags.TARGET_COMP_ID: their_id})
        self._store = store
        self._clock = clock
        self._handlers: dict[str, Handler] = {
            **dict.fromkeys(
                (msg_types.HEARTBEAT, msg_types.REJECT, msg_types.BUSINESS_MESSAGE_REJECT),
                lambda _: None,
            ),
            msg_types.TEST_REQUEST: self._answer_test,
            msg_types.SEQUENCE_RESET: self._skip_ahead,
            **handlers,
        }
        self._output: list[bytes] = []
        self._heartbeat_us = 0  # Until the logon.
        self._sent_us = self._heard_us = clock()
        self._testing = False
        # What came before its turn. None marks a message that was acted on when it came.
        self._early: dict[int, Fields | None] = {}
        self._gap_ends = 0  # The number of the message that made us ask for a resend.

    def receive(self, message: Fields) -> None:
        """Take the next message from the wire. The caller has checked the first one's password."""
        if self.ended:
            return None
        if message[tags.BEGIN_STRING] != VERSION:
            return self.log_out("protocol", "Incorrect BeginString")
        try:
            number = message.whole(tags.MSG_SEQ_NUM)
        except Rejection:
            return self.log_out("protocol", "MsgSeqNum is missing, or is not a number")
        self._rejecting_faults(self._admit, message, number)
        while not self.ended and (number := self._store.next_in) in self._early:
            self._count(number)
            if waiting := self._early.pop(number):
                self._rejecting_faults(self._handle, waiting, number)
        return None

    def send(self, msg_type: str, body: str) -> None:
        """Send a message, whose body `render` has made. The store may keep it for a resend."""
        self._sent_us = now_us = self._clock()
        is_kept = msg_type not in msg_types.ADMINISTRATIVE
        number = self._store.add(SentMessage(msg_type, now_us, body) if is_kept else None)
        self._write(msg_type, number, body, now_us)

    def keep_alive(self) -> None:
        if self.ended or not self._heartbeat_us:
            return
        now_us = self._clock()
        # Either way, so that a clock that is set back does not silence the session.
        silent_heartbeats = abs(now_us - self._heard_us) / self._heartbeat_us
        if silent_heartbeats >= GIVE_UP_AFTER_HEARTBEATS:
            self.end("silent")
        elif silent_heartbeats >= TEST_AFTER_HEARTBEATS and not self._testing:
            self._testing = True
            self.send(msg_types.TEST_REQUEST, render({tags.TEST_REQ_ID: "TEST"}))
        elif abs(now_us - self._sent_us) >= self._heartbeat_us and not self._testing:
            self.send(msg_types.HEARTBEAT, "")

    def log_out(self, reason: str, text: str = "") -> None:
        if not self.ended:
            self.send(msg_types.LOGOUT, render({tags.TEXT: text}))
            self.ended, self.last_words = reason, text or None

    def end(self, reason: str) -> None:
        """End without a Logout, which could not reach the other side."""
        self.ended = self.ended or reason

    @property
    def has_output(self) -> bool:
        return bool(self._output)

    def take_output(self) -> bytes:
        output, self._output = self._output, []
        return b"".join(output)

    def _admit(self, message: Fields, number: int) -> None:
        """Act on a message now, in its turn, or not at all, as its type and number require."""
        self._check_header(message)
        msg_type, store = message[tags.MSG_TYPE], self._store
        if msg_type == msg_types.LOGON:
            self._log_on(message, number)
        elif not self._heartbeat_us:
            self.end("protocol")
        elif msg_type == msg_types.LOGOUT:
            store.next_in += number == store.next_in
            self.log_out("logout")
        elif _is_reset(message):
            self._skip_ahead(message)
        elif msg_type == msg_types.RESEND_REQUEST:
            # At once: the other side may be waiting for this before it fills a gap of its own.
            self._resend(message)
            self._queue(None, number)
        elif number < store.next_in:
            self._pass_over_repeat(message, number)
        else:
            self._queue(message, number)

    def _queue(self, message: Fields | None, number: int) -> None:
        expected = self._store.next_in
        if number == expected or (number > expected and len(self._early) < MAX_EARLY_MESSAGES):
            self._early[number] = message
        if number > expected > self._gap_ends:
            self._gap_ends = number
            wanted = {tags.BEGIN_SEQ_NO: expected, tags.END_SEQ_NO: 0}
            self.send(msg_types.RESEND_REQUEST, render(wanted))

    def _count(self, number: int) -> None:
        # Only a message in its turn is a sign of life, so a gap that stays open ends the session.
        self._heard_us, self._testing = self._clock(), False
        self._store.next_in = number + 1

    def _handle(self, message: Fields, number: int) -> None:
        if handler := self._handlers.get(message[tags.MSG_TYPE]):
            handler(message)
        else:
            why = {
                tags.TEXT: "Unsupported Message Type",
                tags.BUSINESS_REJECT_REASON: UNSUPPORTED_MESSAGE_TYPE,
            }
            self.send(msg_types.BUSINESS_MESSAGE_REJECT, _answer_to(message, number) + render(why))

    def _rejecting_faults(
        self, step: Callable[[Fields, int], None], message: Fields, number: int
    ) -> None:
        try:
            step(message, number)
        except Rejection as rejection:
            (code, text), tag = rejection.reason.value, rejection.tag
            if not self._heartbeat_us:
                self.log_out("protocol", f"{text}: {tag}" if tag else text)
                return
            why = {tags.TEXT: text, tags.REF_TAG_ID: tag, tags.SESSION_REJECT_REASON: code}
            self.send(msg_types.REJECT, _answer_to(message, number) + render(why))
            if not _is_reset(message):
                self._queue(None, number)
            if rejection.reason in (RejectReason.COMP_ID, RejectReason.SENDING_TIME):
                self.log_out("protocol")

    def _check_header(self, message: Fields) -> None:
        if not _MSG_TYPE.fullmatch(message[tags.MSG_TYPE]):
            raise Rejection(RejectReason.MSG_TYPE)
        for tag, value in message.pairs:
            if not value:
                raise Rejection(RejectReason.EMPTY, tag)
        comp_ids = message.required(tags.TARGET_COMP_ID), message.required(tags.SENDER_COMP_ID)
        if comp_ids != (self._our_id, self._their_id):
            raise Rejection(RejectReason.COMP_ID)
        for tag, _ in dropwhile(lambda field: field[0] in tags.HEADER, message.pairs):
            if tag in tags.HEADER:
                raise Rejection(RejectReason.OUT_OF_ORDER, tag)
        if abs(message.timestamp_us(tags.SENDING_TIME) - self._clock()) > LARGEST_CLOCK_GAP_US:
            raise Rejection(RejectReason.SENDING_TIME)

    def _log_on(self, logon: Fields, number: int) -> None:
        heartbeat_s, resets = logon.whole(tags.HEART_BT_INT), logon[tags.RESET_SEQ_NUM_FLAG] == "Y"
        # Without heartbeats, a dead connection would lock its client out for good.
        if not 1 <= heartbeat_s <= LONGEST_HEARTBEAT_S:
            raise Rejection(RejectReason.OUT_OF_RANGE, tags.HEART_BT_INT)
        if logon.whole(tags.ENCRYPT_METHOD):
            raise Rejection(RejectReason.OUT_OF_RANGE, tags.ENCRYPT_METHOD)
        if resets:
            self._store.reset()
            self._early, self._gap_ends = {}, 0
        elif self._heartbeat_us:
            return self.log_out("protocol", "Already logged on")
        if number < self._store.next_in:
            return self._log_out_for_low(number)
        self._heartbeat_us = heartbeat_s * 1_000_000
        answer = {
            tags.ENCRYPT_METHOD: 0,
            tags.HEART_BT_INT: heartbeat_s,
            tags.RESET_SEQ_NUM_FLAG: "Y" if resets else None,
        }
        self.send(msg_types.LOGON, render(answer))
        return self._queue(None, number)

    def _pass_over_repeat(self, message: Fields, number: int) -> None:
        if message[tags.POSS_DUP_FLAG] != "Y":
            self._log_out_for_low(number)
        elif message[tags.MSG_TYPE] != msg_types.SEQUENCE_RESET:
            first_sent_us = message.timestamp_us(tags.ORIG_SENDING_TIME)
            if first_sent_us > message.timestamp_us(tags.SENDING_TIME):
                raise Rejection(RejectReason.SENDING_TIME)

    def _log_out_for_low(self, number: int) -> None:
        text = f"MsgSeqNum too low, expecting {self._store.next_in} but received {number}"
        self.log_out("sequence_too_low", text)

    def _answer_test(self, request: Fields) -> None:
        echo = {tags.TEST_REQ_ID: request.required(tags.TEST_REQ_ID)}
        self.send(msg_types.HEARTBEAT, render(echo))

    def _skip_ahead(self, reset: Fields) -> None:
        if (number := reset.whole(tags.NEW_SEQ_NO)) < self._store.next_in:
            raise Rejection(RejectReason.OUT_OF_RANGE)
        self._store.next_in = number
        self._early = {n: message for n, message in self._early.items() if n >= number}

    def _resend(self, request: Fields) -> None:
        """Send the stored messages of a range again, and a gap fill for each run of the others."""
        store, now_us = self._store, self._clock()
        first = max(request.whole(tags.BEGIN_SEQ_NO), 1)
        end = min((request.whole(tags.END_SEQ_NO) or store.next_out) + 1, store.next_out)
        for number in [*sorted(n for n in store.sent if first <= n < end), end]:
            if first < number:
                gap_fill = render({tags.NEW_SEQ_NO: number, tags.GAP_FILL_FLAG: "Y"})
                self._write_again(first, SentMessage(msg_types.SEQUENCE_RESET, now_us, gap_fill))
            if number < end:
                self._write_again(number, store.sent[number])
            first = number + 1

    def _write_again(self, number: int, sent: SentMessage) -> None:
        again = render({tags.POSS_DUP_FLAG: "Y", tags.ORIG_SENDING_TIME: timestamp(sent.sent_us)})
        self._sent_us = self._clock()
        self._write(sent.msg_type, number, again + sent.body, self._sent_us)

    def _write(self, msg_type: str, number: int, body: str, now_us: int) -> None:
        header = f"35={msg_type}{SOH}34={number}{SOH}{self._comp_ids}52={timestamp(now_us)}{SOH}"
        self._output.append(message := frame(header + body))
        self.bytes_sent += len(message)


def _is_reset(message: Fields) -> bool:
    """Whether it is a SequenceReset that is no gap fill, whose own number counts for nothing."""
    is_sequence_reset = message[tags.MSG_TYPE] == msg_types.SEQUENCE_RESET
    return is_sequence_reset and message[tags.GAP_FILL_FLAG] != "Y"


def _answer_to(message: Fields, number: int) -> str:
    """The fields with which a reject begins: its route back, and the message that it refers to."""
    route = {back: message[tag] for tag, back in tags.REVERSE_ROUTE.items()}
    return render(route | {tags.REF_SEQ_NUM: number, tags.REF_MSG_TYPE: message[tags.MSG_TYPE]})
