"""One FIX connection's session, as acceptor or initiator: a state machine with no I/O.

Give it messages with `receive`, call `keep_alive` a few times a second, and write what
`take_output` returns. While it `is_resending`, call `resend_slice` instead of the first two.
Once it has `ended`, write the last output and disconnect. `Connection.feed` does all this, and
`states.py` lists the states and their transitions.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain, islice

from fxladder.fix import msg_types, tags
from fxladder.fix.fields import SOH, Fields, Rejection, RejectReason, render, timestamp
from fxladder.fix.framing import NO_TAIL, Tail, frame
from fxladder.fix.header import check_header, check_orig_sending_time, check_venue_header
from fxladder.fix.message_store import MessageStore, SentMessage
from fxladder.fix.rejects import UNSUPPORTED_MESSAGE_TYPE, business_reject, session_reject
from fxladder.fix.resets import is_unagreed_restart
from fxladder.fix.roles import (
    LONGEST_HEARTBEAT_S,
    Acceptor,
    Handler,
    Initiator,
    Recorder,
    SessionId,
)
from fxladder.fix.states import LOGGED_ON_STATES, TRANSITIONS, Event, State

ANSWER_WITHIN_US = 10_000_000  # For the peer's answer to our Logon, or to our Logout.
TEST_AFTER_HEARTBEATS = 1.2
GIVE_UP_AFTER_HEARTBEATS = 2.4
MAX_EARLY_MESSAGES = 64  # Later ones are dropped, and come again with the resend.
RESEND_SLICE_MESSAGES = 50
HOW_TO_RESET = "To start from 1, log on with ResetSeqNumFlag (141=Y), or agree a daily reset time"

# These need no answer. A Logon reaches a handler only if it is a duplicate.
_UNANSWERED = msg_types.HEARTBEAT, msg_types.LOGON, *msg_types.REJECTS


class NotLoggedOn(Exception):
    """The application tried to send before the logon, or after the end. Nothing was queued."""


class Session:
    """The session layer: logon, sequence numbers, resends, heartbeats and logout.

    `handlers` get the application's messages by MsgType, once each and in sequence, and `screen`
    sees each message before its handler. Both may raise `Rejection`. A new initiator's Logon is
    already in its output.
    """

    def __init__(
        self,
        session_id: SessionId,
        role: Acceptor | Initiator,
        store: MessageStore,
        handlers: Mapping[str, Handler],
        clock: Callable[[], int],
        *,
        screen: Handler = lambda _: None,
        transcript: Recorder | None = None,
    ) -> None:
        self.state = State.AWAITING_LOGON
        self.ended: str | None = None  # Why the session ended, as a word for logs and metrics.
        self.our_logout_text: str | None = None
        self.their_logout_text: str | None = None  # Or the text of their Reject of our Logon.
        self._id, self._role = session_id, role
        self._is_initiator = isinstance(role, Initiator)
        self._sender = render(
            {tags.SENDER_COMP_ID: session_id.our_comp_id, tags.SENDER_SUB_ID: session_id.our_sub_id}
        )
        self._target = render(
            {
                tags.TARGET_COMP_ID: session_id.their_comp_id,
                tags.TARGET_SUB_ID: session_id.their_sub_id,
            }
        )
        self._store = store
        self._clock = clock
        self._screen = screen
        self._transcript = transcript
        self._handlers: dict[str, Handler] = {
            **dict.fromkeys(_UNANSWERED, lambda _: None),
            msg_types.TEST_REQUEST: self._answer_test,
            msg_types.SEQUENCE_RESET: self._skip_ahead,
            **handlers,
        }
        self._output: list[bytes] = []
        self._to_resend: Iterator[tuple[int, SentMessage]] | None = None
        self._behind_resend: list[bytes] = []  # New messages, held until the resend has finished.
        self._heartbeat_us = 0
        self._sent_us = self._heard_us = clock()
        self._asked_us = self._sent_us  # When we sent a Logon or a Logout that awaits its answer.
        self._has_asked_for_reset = False  # As acceptor, when the peer's Logon did not.
        # Messages that wait for their turn. None marks one that was acted on when it came.
        self._queued: dict[int, Fields | None] = {}
        self._gap_end = 0  # The number of the message that made us ask for a resend.
        if isinstance(role, Initiator):
            self._handlers |= dict.fromkeys(msg_types.REJECTS, role.on_reject)
            self._send_logon(role)

    @property
    def is_logged_on(self) -> bool:
        return self.state in LOGGED_ON_STATES

    @property
    def has_gap(self) -> bool:
        """Whether we have asked for missing messages, and still await some."""
        return self._store.next_in < self._gap_end

    def receive(self, message: Fields) -> None:
        """Take the next message from the wire."""
        if self._transcript:
            self._transcript.note_received(message)
        if self.ended:
            return None
        msg_type = message[tags.MSG_TYPE]
        if self.state is State.LOGON_SENT and msg_type in (msg_types.LOGOUT, *msg_types.REJECTS):
            # Unchecked and uncounted: a peer that does not know us may send any header and number.
            self.their_logout_text = message[tags.TEXT] or None
            return self.end("logon_refused")
        if msg_type == msg_types.LOGOUT:
            self.their_logout_text = message[tags.TEXT] or None
        if message[tags.BEGIN_STRING] != self._id.version:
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

    def note_garbled(self) -> None:
        if self._transcript:
            self._transcript.note_garbled()

    def send(self, msg_type: str, body: str) -> None:
        """Send a message whose body `render` has made, and store it for a resend.

        Raises `NotLoggedOn`. The message's MsgSeqNum is the store's `next_out` before the call.
        """
        if self.state not in LOGGED_ON_STATES:
            raise NotLoggedOn
        self._send(msg_type, body)

    def send_unkept(self, msg_type: str, body: str, tail: Tail = NO_TAIL) -> None:
        """Send a message that a resend will skip, such as a price. Raises `NotLoggedOn`."""
        if self.state not in LOGGED_ON_STATES:
            raise NotLoggedOn
        self._sent_us = self._clock()
        message = self._frame(msg_type, self._store.add(None), body, tail)
        (self._behind_resend if self._to_resend else self._output).append(message)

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
        """Send a Heartbeat or a TestRequest if one is due, or end a session that has timed out."""
        # Intervals are absolute, so that a clock that is set back does not silence the session.
        now_us, state = self._clock(), self.state
        if state in (State.LOGON_SENT, State.LOGOUT_SENT):
            if abs(now_us - self._asked_us) >= ANSWER_WITHIN_US:
                self.end("logon_timeout" if state is State.LOGON_SENT else "logout_timeout")
        elif self.is_logged_on:
            silent_heartbeats = abs(now_us - self._heard_us) / self._heartbeat_us
            if silent_heartbeats >= GIVE_UP_AFTER_HEARTBEATS:
                self.end("silent")
            elif state is State.LOGGED_ON and silent_heartbeats >= TEST_AFTER_HEARTBEATS:
                self._advance(Event.SEND_TEST)
                self._send(msg_types.TEST_REQUEST, render({tags.TEST_REQ_ID: "TEST"}))
            elif state is State.LOGGED_ON and abs(now_us - self._sent_us) >= self._heartbeat_us:
                self._send(msg_types.HEARTBEAT, "")

    def request_logout(self, text: str = "") -> None:
        """Send a Logout, and go on handling messages, such as fills, until the peer answers it."""
        if not self.is_logged_on:
            self.log_out("logout", text)
        elif self.state is not State.LOGOUT_SENT:
            self._send_logout(text)
            self._asked_us = self._sent_us
            self._advance(Event.REQUEST_LOGOUT)

    def log_out(self, reason: str, text: str = "") -> None:
        """Send a Logout, unless one has been sent, and end without waiting for an answer."""
        if self.state not in (State.LOGOUT_SENT, State.ENDED):
            self._send_logout(text)
        self.end(reason)

    def end(self, reason: str) -> None:
        """End without a Logout, as when the connection is lost. The first reason given stands."""
        if not self.ended:
            self.ended = reason
            self._advance(Event.END)
        self._stop_resending()

    @property
    def has_output(self) -> bool:
        return bool(self._output)

    def take_output(self) -> bytes:
        output, self._output = self._output, []
        if self._transcript:
            for message in output:
                self._transcript.note_sent(message)
        return b"".join(output)

    def _advance(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state][event]

    def _admit(self, message: Fields, number: int) -> None:
        """Act on a message now, in its turn, or not at all, as its type and number require."""
        check = check_venue_header if self._is_initiator else check_header
        check(message, self._id.their_comp_id, self._id.our_comp_id, self._clock())
        msg_type, is_duplicate = message[tags.MSG_TYPE], message[tags.POSS_DUP_FLAG] == "Y"
        if msg_type == msg_types.LOGON and not (self.is_logged_on and is_duplicate):
            if isinstance(self._role, Acceptor):
                self._answer_logon(self._role, message, number)
            else:
                self._take_logon_answer(self._role, message, number)
        elif not self.is_logged_on:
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
            self._send(msg_types.RESEND_REQUEST, render(wanted))

    def _handle_queued(self) -> None:
        while not self.ended and (number := self._store.next_in) in self._queued:
            self._count(number)
            if message := self._queued.pop(number):
                self._handle(message, number)

    def _count(self, number: int) -> None:
        """Use up an incoming number, if it is the one expected."""
        # Only such a message is a sign of life, so a gap that stays open ends the session.
        if number == self._store.next_in:
            self._heard_us = self._clock()
            self._advance(Event.HEAR)
            self._store.next_in += 1

    def _handle(self, message: Fields, number: int) -> None:
        try:
            self._screen(message)
            self._handlers.get(message[tags.MSG_TYPE], self._reject_type)(message)
        except Rejection as rejection:
            self._reject(message, number, rejection)

    def _reject_type(self, message: Fields) -> None:
        if self._is_initiator:  # Venues send news and the like unasked.
            return
        reject = business_reject(message, UNSUPPORTED_MESSAGE_TYPE, "Unsupported Message Type")
        self._send(msg_types.BUSINESS_MESSAGE_REJECT, reject)

    def _reject(self, message: Fields, number: int, rejection: Rejection) -> None:
        """Answer with a Reject. The message uses up its number, so it is not asked for again."""
        if not self.is_logged_on:
            self.log_out("protocol", str(rejection))
            return
        self._send(msg_types.REJECT, session_reject(message, rejection))
        if rejection.reason in (RejectReason.COMP_ID, RejectReason.SENDING_TIME):
            if not self._is_initiator:  # An initiator asks again, as it may be a fill read late.
                self._count(number)
            self.log_out("protocol")
        elif not _is_reset(message):
            self._queue(None, number)

    def _send_logon(self, role: Initiator) -> None:
        if role.resets:
            self._reset(self._clock())
        self._heartbeat_us = role.heartbeat_s * 1_000_000
        logon = {
            tags.ENCRYPT_METHOD: 0,
            tags.HEART_BT_INT: role.heartbeat_s,
            tags.RESET_SEQ_NUM_FLAG: "Y" if role.resets else None,
        }
        self._send(msg_types.LOGON, render(logon) + role.logon_fields)
        self._advance(Event.SEND_LOGON)

    def _take_logon_answer(self, role: Initiator, logon: Fields, number: int) -> None:
        """As initiator, take the peer's Logon, unless following it could lose or repeat a fill."""
        store = self._store
        has_just_started = (store.next_in, store.next_out) == (1, 2)  # Only our Logon has gone.
        if logon[tags.RESET_SEQ_NUM_FLAG] == "Y" and not has_just_started:
            self.log_out("unasked_reset", "We did not ask to reset the sequence numbers")
        elif self.is_logged_on:
            self.log_out("protocol", "Already logged on")
        elif number < store.next_in:
            self.log_out("sequence_too_low", _too_low(number, store.next_in))
        else:
            self._heard_us = self._clock()
            self._advance(Event.ACCEPT_LOGON)
            self._queue(None, number)
            role.on_logon(logon)

    def _answer_logon(self, role: Acceptor, logon: Fields, number: int) -> None:
        """As acceptor, agree the sequence numbers and answer with a Logon, or else log out."""
        heartbeat_s, asks_for_reset = _heartbeat_s(logon), logon[tags.RESET_SEQ_NUM_FLAG] == "Y"
        has_next = tags.NEXT_EXPECTED_MSG_SEQ_NUM in logon
        their_next = logon.whole(tags.NEXT_EXPECTED_MSG_SEQ_NUM) if has_next else 0
        if logon[tags.TEST_MESSAGE_INDICATOR] == "Y":
            return self.log_out("protocol", "This is no test session (464=Y): its deals are real")
        if self.is_logged_on and not asks_for_reset:
            return self.log_out("protocol", "Already logged on")
        if self._has_asked_for_reset and number == self._store.next_in == 1:
            return self._queue(None, number)  # This Logon only agrees to our reset.
        if asks_for_reset and number:
            self._reset(self._clock())
        elif complaint := self._take_up_numbers(role, number):
            return self.log_out("sequence_too_low", f"{complaint}. {HOW_TO_RESET}")
        # Without a reset, a peer that has kept its numbers would find our Logon too low every time.
        self._has_asked_for_reset = (
            role.always_resets and not asks_for_reset and max(number, their_next) > 1
        )
        resets, store = asks_for_reset or self._has_asked_for_reset, self._store
        if their_next > store.next_out and not resets:
            text = f"NextExpectedMsgSeqNum too high, our next is {store.next_out}. {HOW_TO_RESET}"
            return self.log_out("protocol", text)
        self._heartbeat_us, store.refused_logon = heartbeat_s * 1_000_000, 0
        self._advance(Event.ACCEPT_LOGON)
        is_in_turn = number == store.next_in and not self._has_asked_for_reset
        answer = {
            tags.ENCRYPT_METHOD: 0,
            tags.HEART_BT_INT: heartbeat_s,
            tags.RESET_SEQ_NUM_FLAG: "Y" if resets else None,
            tags.NEXT_EXPECTED_MSG_SEQ_NUM: store.next_in + is_in_turn if has_next else None,
        }
        has_missed_some = 0 < their_next < store.next_out
        self._send(msg_types.LOGON, render(answer))
        if has_missed_some:
            self._resend(their_next, 0)
        if self._has_asked_for_reset:
            return None
        if has_next:  # Our own NextExpectedMsgSeqNum has asked for any gap.
            return self._queued.update({number: None})
        return self._queue(None, number)

    def _take_up_numbers(self, role: Acceptor, logon_number: int) -> str | None:
        """Continue the stored numbers, or make the daily reset. Returns a complaint, or None."""
        store, now_us = self._store, self._clock()
        is_restart = is_unagreed_restart(store, logon_number)
        if logon_number >= store.next_in and not is_restart:
            if store.next_in == 1:
                store.started_us = max(store.started_us, now_us)
            return None
        # Only a Logon that is behind shows that the other side's day has rolled. One that is in
        # step keeps its numbers, and with them the reports that it may have missed.
        reset_us = role.daily_reset.latest_us(now_us) if role.daily_reset else 0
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
        self._send(msg_types.HEARTBEAT, render(echo))

    def _skip_ahead(self, reset: Fields) -> None:
        """Act on a SequenceReset, by expecting its NewSeqNo next."""
        if (number := reset.whole(tags.NEW_SEQ_NO)) < self._store.next_in:
            raise Rejection(RejectReason.OUT_OF_RANGE)
        # A venue may gap-fill over a fill or a reject that has reached us early. It still counts.
        for skipped in sorted(n for n in self._queued if n < number):
            message = self._queued.pop(skipped)
            if message and self._is_initiator and _is_for_application(message):
                self._store.next_in = skipped + 1
                self._handle(message, skipped)
                if self.ended:
                    return
        self._store.next_in = number

    def _resend(self, first: int, last: int) -> None:
        """Begin to send a range again. A `last` of 0 means all that has been sent."""
        role, store = self._role, self._store
        may_resend = role.may_resend if isinstance(role, Initiator) else lambda _: True
        more = store.replay(max(first, 1), last or store.next_out, self._clock(), may_resend)
        self._to_resend = chain(self._to_resend, more) if self._to_resend else more

    def _stop_resending(self) -> None:
        self._output += self._behind_resend
        self._to_resend, self._behind_resend = None, []

    def _send_logout(self, text: str) -> None:
        self._send(msg_types.LOGOUT, render({tags.TEXT: text}))
        self.our_logout_text = text or None

    def _send(self, msg_type: str, body: str) -> None:
        self._sent_us = self._clock()
        is_kept = msg_type not in msg_types.ADMINISTRATIVE
        number = self._store.add(SentMessage(msg_type, self._sent_us, body) if is_kept else None)
        message = self._frame(msg_type, number, body)
        (self._behind_resend if self._to_resend else self._output).append(message)

    def _frame_again(self, number: int, sent: SentMessage) -> bytes:
        # Peers reject an OrigSendingTime that is after the SendingTime, and our clock may be behind
        # that of the process that first sent the message.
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
            f"35={msg_type}{SOH}34={number}{SOH}{poss_dup}{self._sender}"
            f"52={timestamp(self._sent_us)}{SOH}{self._target}{body}",
            tail,
            self._id.version,
        )


def _heartbeat_s(logon: Fields) -> int:
    """A Logon's HeartBtInt. Raises `Rejection` unless it and EncryptMethod are allowed."""
    # Without heartbeats, a dead connection would lock its client out for good.
    if not 1 <= (heartbeat_s := logon.whole(tags.HEART_BT_INT)) <= LONGEST_HEARTBEAT_S:
        raise Rejection(RejectReason.OUT_OF_RANGE, tags.HEART_BT_INT)
    if logon.whole(tags.ENCRYPT_METHOD):
        raise Rejection(RejectReason.OUT_OF_RANGE, tags.ENCRYPT_METHOD)
    return heartbeat_s


def _too_low(number: int, expected: int) -> str:
    return f"MsgSeqNum too low, expecting {expected} but received {number}"


def _is_for_application(message: Fields) -> bool:
    msg_type = message[tags.MSG_TYPE]
    return msg_type in msg_types.REJECTS or msg_type not in msg_types.ADMINISTRATIVE


def _is_reset(message: Fields) -> bool:
    """Whether a message is a SequenceReset in reset mode, whose own MsgSeqNum is ignored."""
    is_sequence_reset = message[tags.MSG_TYPE] == msg_types.SEQUENCE_RESET
    return is_sequence_reset and message[tags.GAP_FILL_FLAG] != "Y"
