"""The acceptor's side of one FIX 4.4 connection, as a state machine with no I/O.

Give it messages with `receive`, call `keep_alive` a few times a second, and write what
`take_output` returns. Once it has `ended`, write the last output and disconnect.
"""

from collections.abc import Callable, Mapping

from fxladder.fix import msg_types, tags
from fxladder.fix.fields import SOH, Fields, Rejection, RejectReason, render, timestamp
from fxladder.fix.framing import VERSION, frame
from fxladder.fix.header import check_header, check_orig_sending_time
from fxladder.fix.message_store import MessageStore, SentMessage
from fxladder.fix.rejects import UNSUPPORTED_MESSAGE_TYPE, business_reject, session_reject

LONGEST_HEARTBEAT_S = 300
TEST_AFTER_HEARTBEATS = 1.2
GIVE_UP_AFTER_HEARTBEATS = 2.4
MAX_EARLY_MESSAGES = 64  # Later ones are dropped, and come again with the resend.

Handler = Callable[[Fields], None]

# A Logon reaches a handler only if it is a duplicate.
_UNANSWERED = (
    msg_types.HEARTBEAT,
    msg_types.LOGON,
    msg_types.REJECT,
    msg_types.BUSINESS_MESSAGE_REJECT,
)


class Session:
    """`handlers` take the application's messages by type, in order. `screen` first sees each
    message, whatever its type. Both may raise `Rejection`.
    """

    def __init__(
        self,
        our_id: str,
        their_id: str,
        store: MessageStore,
        handlers: Mapping[str, Handler],
        clock: Callable[[], int],
        *,
        screen: Handler = lambda _: None,
    ) -> None:
        self.ended: str | None = None  # Why, as a word for logs and metrics.
        self.last_words: str | None = None  # The text of our Logout.
        self.bytes_sent = 0
        self._our_id, self._their_id = our_id, their_id
        self._store = store
        self._clock = clock
        self._screen = screen
        self._handlers: dict[str, Handler] = {
            **dict.fromkeys(_UNANSWERED, lambda _: None),
            msg_types.TEST_REQUEST: self._answer_test,
            msg_types.SEQUENCE_RESET: self._skip_ahead,
            **handlers,
        }
        self._output: list[bytes] = []
        self._heartbeat_us = 0  # Until the logon.
        self._sent_us = self._heard_us = clock()
        self._is_testing = False
        # Messages that wait for their turn. None marks one that was acted on when it came.
        self._queued: dict[int, Fields | None] = {}
        self._gap_end = 0  # The number of the message that made us ask for a resend.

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
        try:
            self._admit(message, number)
        except Rejection as rejection:
            self._reject(message, number, rejection)
        return self._handle_queued()

    def send(self, msg_type: str, body: str) -> None:
        """Send a message, whose body `render` has made. The store may keep it for a resend."""
        self._sent_us = self._clock()
        is_kept = msg_type not in msg_types.ADMINISTRATIVE
        number = self._store.add(SentMessage(msg_type, self._sent_us, body) if is_kept else None)
        self._write(msg_type, number, body)

    def keep_alive(self) -> None:
        """Send a Heartbeat or a TestRequest if one is due, or end a session that is silent."""
        if self.ended or not self._is_logged_on:
            return
        now_us = self._clock()
        # Either way, so that a clock that is set back does not silence the session.
        silent_heartbeats = abs(now_us - self._heard_us) / self._heartbeat_us
        if silent_heartbeats >= GIVE_UP_AFTER_HEARTBEATS:
            self.end("silent")
        elif silent_heartbeats >= TEST_AFTER_HEARTBEATS and not self._is_testing:
            self._is_testing = True
            self.send(msg_types.TEST_REQUEST, render({tags.TEST_REQ_ID: "TEST"}))
        elif abs(now_us - self._sent_us) >= self._heartbeat_us and not self._is_testing:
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

    @property
    def _is_logged_on(self) -> bool:
        return self._heartbeat_us > 0

    def _admit(self, message: Fields, number: int) -> None:
        """Act on a message now, in its turn, or not at all, as its type and number require."""
        check_header(message, sender=self._their_id, target=self._our_id, now_us=self._clock())
        msg_type, is_duplicate = message[tags.MSG_TYPE], message[tags.POSS_DUP_FLAG] == "Y"
        if msg_type == msg_types.LOGON and not (self._is_logged_on and is_duplicate):
            self._log_on(message, number)
        elif not self._is_logged_on:
            self.end("protocol")
        elif msg_type == msg_types.LOGOUT:
            self._count(number)
            self.log_out("logout")
        elif _is_reset(message):
            self._skip_ahead(message)
        elif msg_type == msg_types.RESEND_REQUEST:
            # At once: the other side may be waiting for this before it fills a gap of its own.
            self._resend(message)
            self._queue(None, number)
        elif number >= self._store.next_in:
            self._queue(message, number)
        elif not is_duplicate:
            self._log_out_as_too_low(number, self._store.next_in)
        elif msg_type != msg_types.SEQUENCE_RESET:
            check_orig_sending_time(message)

    def _queue(self, message: Fields | None, number: int) -> None:
        """Keep a message for its turn, and ask once for any that are missing before it."""
        expected = self._store.next_in
        if number == expected or (number > expected and len(self._queued) < MAX_EARLY_MESSAGES):
            self._queued.setdefault(number, message)
        if number > expected > self._gap_end:
            self._gap_end = number
            wanted = {tags.BEGIN_SEQ_NO: expected, tags.END_SEQ_NO: 0}
            self.send(msg_types.RESEND_REQUEST, render(wanted))

    def _handle_queued(self) -> None:
        while not self.ended and (number := self._store.next_in) in self._queued:
            self._count(number)
            if message := self._queued.pop(number):
                self._handle(message, number)

    def _count(self, number: int) -> None:
        # Only a message in its turn is a sign of life, so a gap that stays open ends the session.
        if number == self._store.next_in:
            self._heard_us, self._is_testing = self._clock(), False
            self._store.next_in += 1

    def _handle(self, message: Fields, number: int) -> None:
        try:
            self._screen(message)
            self._handlers.get(message[tags.MSG_TYPE], self._reject_type)(message)
        except Rejection as rejection:
            self._reject(message, number, rejection)

    def _reject_type(self, message: Fields) -> None:
        reject = business_reject(message, UNSUPPORTED_MESSAGE_TYPE, "Unsupported Message Type")
        self.send(msg_types.BUSINESS_MESSAGE_REJECT, reject)

    def _reject(self, message: Fields, number: int, rejection: Rejection) -> None:
        """A rejected message still uses up its number, so that it is not asked for again."""
        if not self._is_logged_on:
            self.log_out("protocol", str(rejection))
            return
        self.send(msg_types.REJECT, session_reject(message, rejection))
        if rejection.reason in (RejectReason.COMP_ID, RejectReason.SENDING_TIME):
            self._count(number)
            self.log_out("protocol")
        elif not _is_reset(message):
            self._queue(None, number)

    def _log_on(self, logon: Fields, number: int) -> None:
        heartbeat_s, resets = logon.whole(tags.HEART_BT_INT), logon[tags.RESET_SEQ_NUM_FLAG] == "Y"
        # Without heartbeats, a dead connection would lock its client out for good.
        if not 1 <= heartbeat_s <= LONGEST_HEARTBEAT_S:
            raise Rejection(RejectReason.OUT_OF_RANGE, tags.HEART_BT_INT)
        if logon.whole(tags.ENCRYPT_METHOD):
            raise Rejection(RejectReason.OUT_OF_RANGE, tags.ENCRYPT_METHOD)
        if self._is_logged_on and not resets:
            return self.log_out("protocol", "Already logged on")
        if number < (expected := 1 if resets else self._store.next_in):
            return self._log_out_as_too_low(number, expected)
        if resets:
            self._store.reset()
            self._queued, self._gap_end = {}, 0
        self._heartbeat_us = heartbeat_s * 1_000_000
        answer = {
            tags.ENCRYPT_METHOD: 0,
            tags.HEART_BT_INT: heartbeat_s,
            tags.RESET_SEQ_NUM_FLAG: "Y" if resets else None,
        }
        self.send(msg_types.LOGON, render(answer))
        return self._queue(None, number)

    def _log_out_as_too_low(self, number: int, expected: int) -> None:
        text = f"MsgSeqNum too low, expecting {expected} but received {number}"
        self.log_out("sequence_too_low", text)

    def _answer_test(self, request: Fields) -> None:
        echo = {tags.TEST_REQ_ID: request.required(tags.TEST_REQ_ID)}
        self.send(msg_types.HEARTBEAT, render(echo))

    def _skip_ahead(self, reset: Fields) -> None:
        if (number := reset.whole(tags.NEW_SEQ_NO)) < self._store.next_in:
            raise Rejection(RejectReason.OUT_OF_RANGE)
        self._store.next_in = number
        self._queued = {n: message for n, message in self._queued.items() if n >= number}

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
        self._sent_us = self._clock()
        # Clients reject an original that is later than its copy, and our clock may be behind that
        # of the gateway that sent it.
        first_sent = {tags.ORIG_SENDING_TIME: timestamp(min(sent.sent_us, self._sent_us))}
        self._write(sent.msg_type, number, render(first_sent) + sent.body, is_duplicate=True)

    def _write(self, msg_type: str, number: int, body: str, *, is_duplicate: bool = False) -> None:
        # By hand, not with `render`: every snapshot comes this way.
        poss_dup = f"43=Y{SOH}" if is_duplicate else ""
        header = (
            f"35={msg_type}{SOH}34={number}{SOH}{poss_dup}49={self._our_id}{SOH}"
            f"52={timestamp(self._sent_us)}{SOH}56={self._their_id}{SOH}"
        )
        self._output.append(message := frame(header + body))
        self.bytes_sent += len(message)


def _is_reset(message: Fields) -> bool:
    """Whether it is a SequenceReset that is no gap fill, whose own number counts for nothing."""
    is_sequence_reset = message[tags.MSG_TYPE] == msg_types.SEQUENCE_RESET
    return is_sequence_reset and message[tags.GAP_FILL_FLAG] != "Y"
