"""The acceptor's side of one FIX 4.4 connection, as a state machine with no I/O.

Give it messages with `receive`, call `keep_alive` a few times a second, and write what
`take_output` returns. While it `is_resending`, call `resend_slice` instead of the first two.
Once it has `ended`, write the last output and disconnect.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain, islice

from fxladder.fix import msg_types, tags
from fxladder.fix.fields import SOH, Fields, Rejection, RejectReason, render, timestamp
from fxladder.fix.framing import NO_TAIL, VERSION, Tail, frame
from fxladder.fix.header import check_header, check_orig_sending_time
from fxladder.fix.message_store import MessageStore, SentMessage
from fxladder.fix.rejects import UNSUPPORTED_MESSAGE_TYPE, business_reject, session_reject
from fxladder.fix.resets import DailyReset, is_unagreed_restart

LONGEST_HEARTBEAT_S = 300
TEST_AFTER_HEARTBEATS = 1.2
GIVE_UP_AFTER_HEARTBEATS = 2.4
MAX_EARLY_MESSAGES = 64  # Later ones are dropped, and come again with the resend.
RESEND_SLICE_MESSAGES = 50
HOW_TO_RESET = "To start from 1, log on with ResetSeqNumFlag (141=Y), or agree a daily reset time"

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

    `always_resets` says that the store is new, so that the other side must start from 1 too.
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
        always_resets: bool = False,
        daily_reset: DailyReset | None = None,
    ) -> None:
        self.ended: str | None = None  # Why, as a word for logs and metrics.
        self.last_words: str | None = None  # The text of our Logout.
        self._our_id, self._their_id = our_id, their_id
        self._store = store
        self._clock = clock
        self._screen = screen
        self._always_resets, self._daily_reset = always_resets, daily_reset
        self._has_asked_for_reset = False
        self._handlers: dict[str, Handler] = {
            **dict.fromkeys(_UNANSWERED, lambda _: None),
            msg_types.TEST_REQUEST: self._answer_test,
            msg_types.SEQUENCE_RESET: self._skip_ahead,
            **handlers,
        }
        self._output: list[bytes] = []
        self._to_resend: Iterator[tuple[int, SentMessage]] | None = None
        self._behind_resend: list[bytes] = []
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
        self._write(self._frame(msg_type, number, body))

    def send_unkept(self, msg_type: str, body: str, tail: Tail = NO_TAIL) -> None:
        """Send a message that a resend will skip, such as a price."""
        self._sent_us = self._clock()
        self._write(self._frame(msg_type, self._store.add(None), body, tail))

    @property
    def is_resending(self) -> bool:
        return self._to_resend is not None

    def resend_slice(self) -> int:
        """Send the next few messages of a resend, and return their size in bytes."""
        # The other side is not being read meanwhile, so it must not be taken for silent.
        self._sent_us = self._heard_us = self._clock()
        stored = islice(self._to_resend or (), RESEND_SLICE_MESSAGES)
        messages = [self._frame_again(number, sent) for number, sent in stored]
        self._output += messages
        if len(messages) < RESEND_SLICE_MESSAGES:
            self._stop_resending()
        return sum(map(len, messages))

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
            self.last_words = text or None
            self.end(reason)

    def end(self, reason: str) -> None:
        """End without a Logout, which could not reach the other side."""
        self.ended = self.ended or reason
        self._stop_resending()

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
            self._resend(message.whole(tags.BEGIN_SEQ_NO), message.whole(tags.END_SEQ_NO))
            self._queue(None, number)
        elif number >= self._store.next_in:
            self._queue(message, number)
        elif not is_duplicate:
            self.log_out("sequence_too_low", _too_low(number, self._store.next_in))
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
        heartbeat_s, asks_for_reset = _heartbeat_s(logon), logon[tags.RESET_SEQ_NUM_FLAG] == "Y"
        has_next = tags.NEXT_EXPECTED_MSG_SEQ_NUM in logon
        their_next = logon.whole(tags.NEXT_EXPECTED_MSG_SEQ_NUM) if has_next else 0
        if logon[tags.TEST_MESSAGE_INDICATOR] == "Y":
            return self.log_out("protocol", "This is no test session (464=Y): its deals are real")
        if self._is_logged_on and not asks_for_reset:
            return self.log_out("protocol", "Already logged on")
        if self._has_asked_for_reset and number == self._store.next_in == 1:
            return self._queue(None, number)  # It only agrees to the reset.
        if asks_for_reset and number:
            self._reset(self._clock())
        elif complaint := self._take_up_numbers(number):
            return self.log_out("sequence_too_low", f"{complaint}. {HOW_TO_RESET}")
        # Our Logon would look too low to an engine that has kept its numbers, at every retry.
        self._has_asked_for_reset = (
            self._always_resets and not asks_for_reset and max(number, their_next) > 1
        )
        resets, store = asks_for_reset or self._has_asked_for_reset, self._store
        if their_next > store.next_out and not resets:
            text = f"NextExpectedMsgSeqNum too high, our next is {store.next_out}. {HOW_TO_RESET}"
            return self.log_out("protocol", text)
        self._heartbeat_us, store.refused_logon = heartbeat_s * 1_000_000, 0
        is_in_turn = number == store.next_in and not self._has_asked_for_reset
        answer = {
            tags.ENCRYPT_METHOD: 0,
            tags.HEART_BT_INT: heartbeat_s,
            tags.RESET_SEQ_NUM_FLAG: "Y" if resets else None,
            tags.NEXT_EXPECTED_MSG_SEQ_NUM: store.next_in + is_in_turn if has_next else None,
        }
        has_missed_some = 0 < their_next < store.next_out
        self.send(msg_types.LOGON, render(answer))
        if has_missed_some:
            self._resend(their_next, 0)
        if self._has_asked_for_reset:
            return None
        if has_next:  # Our own NextExpectedMsgSeqNum has asked for any gap.
            return self._queued.update({number: None})
        return self._queue(None, number)

    def _take_up_numbers(self, logon_number: int) -> str | None:
        """Go on from the stored numbers, or start a new day's. Returns why neither can be done."""
        store, now_us = self._store, self._clock()
        is_restart = is_unagreed_restart(store, logon_number)
        if logon_number >= store.next_in and not is_restart:
            if store.next_in == 1:
                store.started_us = max(store.started_us, now_us)
            return None
        # Only a Logon that is behind shows that the other side's day has rolled. One that is in
        # step keeps its numbers, and with them the reports that it may have missed.
        reset_us = self._daily_reset.latest_us(now_us) if self._daily_reset else 0
        if logon_number and reset_us > store.started_us:
            self._reset(max(now_us, reset_us))
            return None
        if is_restart:
            store.refused_logon = logon_number
        if logon_number < store.next_in:
            return _too_low(logon_number, store.next_in)
        return "You have started your sequence numbers again, and we have not"

    def _reset(self, started_us: int) -> None:
        self._store.reset(started_us)
        self._queued, self._gap_end = {}, 0
        self._stop_resending()

    def _answer_test(self, request: Fields) -> None:
        echo = {tags.TEST_REQ_ID: request.required(tags.TEST_REQ_ID)}
        self.send(msg_types.HEARTBEAT, render(echo))

    def _skip_ahead(self, reset: Fields) -> None:
        if (number := reset.whole(tags.NEW_SEQ_NO)) < self._store.next_in:
            raise Rejection(RejectReason.OUT_OF_RANGE)
        self._store.next_in = number
        self._queued = {n: message for n, message in self._queued.items() if n >= number}

    def _resend(self, first: int, last: int) -> None:
        """Begin to send a range again. A `last` of 0 means all that has been sent."""
        more = self._store.replay(max(first, 1), last or self._store.next_out, self._clock())
        self._to_resend = chain(self._to_resend, more) if self._to_resend else more

    def _stop_resending(self) -> None:
        self._output += self._behind_resend
        self._to_resend, self._behind_resend = None, []

    def _write(self, message: bytes) -> None:
        (self._behind_resend if self._to_resend else self._output).append(message)

    def _frame_again(self, number: int, sent: SentMessage) -> bytes:
        # Clients reject an original that is later than its copy, and our clock may be behind that
        # of the gateway that sent it.
        first_sent = {tags.ORIG_SENDING_TIME: timestamp(min(sent.sent_us, self._sent_us))}
        return self._frame(sent.msg_type, number, render(first_sent) + sent.body, is_duplicate=True)

    def _frame(
        self,
        msg_type: str,
        number: int,
        body: str,
        tail: Tail = NO_TAIL,
        is_duplicate: bool = False,
    ) -> bytes:
        # By hand, not with `render`: every snapshot comes this way.
        poss_dup = f"43=Y{SOH}" if is_duplicate else ""
        return frame(
            f"35={msg_type}{SOH}34={number}{SOH}{poss_dup}49={self._our_id}{SOH}"
            f"52={timestamp(self._sent_us)}{SOH}56={self._their_id}{SOH}{body}",
            tail,
        )


def _heartbeat_s(logon: Fields) -> int:
    """A Logon's HeartBtInt. Raises `Rejection` if that or its EncryptMethod cannot be had."""
    # Without heartbeats, a dead connection would lock its client out for good.
    if not 1 <= (heartbeat_s := logon.whole(tags.HEART_BT_INT)) <= LONGEST_HEARTBEAT_S:
        raise Rejection(RejectReason.OUT_OF_RANGE, tags.HEART_BT_INT)
    if logon.whole(tags.ENCRYPT_METHOD):
        raise Rejection(RejectReason.OUT_OF_RANGE, tags.ENCRYPT_METHOD)
    return heartbeat_s


def _too_low(number: int, expected: int) -> str:
    return f"MsgSeqNum too low, expecting {expected} but received {number}"


def _is_reset(message: Fields) -> bool:
    """Whether it is a SequenceReset that is no gap fill, whose own number counts for nothing."""
    is_sequence_reset = message[tags.MSG_TYPE] == msg_types.SEQUENCE_RESET
    return is_sequence_reset and message[tags.GAP_FILL_FLAG] != "Y"
