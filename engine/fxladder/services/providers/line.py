"""A line: one FIX session with a provider, kept up through the venue's hours."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NoReturn

import structlog

from fxladder.fix import tags
from fxladder.fix.connection import Connection, Pacing, connect
from fxladder.fix.fields import SOH, Fields, timestamp
from fxladder.fix.message_store import MessageStore
from fxladder.fix.roles import Handler, Initiator, SessionKind
from fxladder.fix.session import Session
from fxladder.market.timetable import covers
from fxladder.messages.providers import LineState
from fxladder.runtime.clock import Clock
from fxladder.runtime.tasks import race
from fxladder.services.providers.providers_file import Provider
from fxladder.services.providers.templates import filled
from fxladder.services.transcript import Transcript

FIRST_WAIT_S, LONGEST_WAIT_S = 0.25, 30.0
SETTLED_AFTER_US = 30_000_000  # A session that lasts this long ends the back-off.
ALARM_AFTER_US = 10_000_000
HOURS_LOOK_S = 1.0

log = structlog.get_logger()


class Line(ABC):
    """Connects, logs on and reconnects. A subclass gives the session its work.

    Call `look` many times a second while `keep_up` runs.
    """

    kind: SessionKind

    def __init__(self, provider: Provider, store: MessageStore, clock: Clock) -> None:
        self.provider = provider
        self.trouble = "it has not logged on"  # Why the line is not up, as a clause.
        self.their_time_us: int | None = None  # The provider's clock, at its last Logon or price.
        self.note_end: Callable[[str], None] = lambda _: None  # Gets each session's `ended`.
        self.transcript: Transcript | None = None
        self._store = store
        self._clock = clock
        self._session: Session | None = None
        self._connection: Connection | None = None
        self._has_begun = self._is_retired = False
        self._is_idle = asyncio.Event()  # Set while there is no session.
        self._is_idle.set()
        self._up_us = clock()  # When the line was last up, or closed.
        self._request_number = 0
        self._log = log.bind(provider=provider.name, session=self.kind)

    @abstractmethod
    def handlers(self) -> Mapping[str, Handler]:
        """The handler of each MsgType that this line reads."""

    @abstractmethod
    def take_reject(self, reject: Fields) -> None:
        """Handle a Reject (3) or a BusinessMessageReject (j)."""

    @abstractmethod
    def begin(self) -> None:
        """Start work on a session that has logged on."""

    @abstractmethod
    def work(self, now_us: int) -> None:
        """Do whatever is due on a session that has begun."""

    @abstractmethod
    def finish(self, reason: str) -> None:
        """Forget what held only for the session that has ended."""

    def screen(self, message: Fields) -> None:  # noqa: B027
        """See each message that has come in sequence, before its handler does."""

    def resets(self) -> bool:
        """Whether the next Logon starts both sequence numbers from 1."""
        return True

    def pacing(self) -> Pacing:
        return Pacing()

    @property
    def is_up(self) -> bool:
        return self._has_begun

    @property
    def is_open(self) -> bool:
        hours, now_us = self.provider.profile.hours.values(), self._clock()
        return not self._is_retired and (not hours or any(covers(p, now_us) for p in hours))

    @property
    def state(self) -> LineState:
        if self._session:
            return "up" if self.is_up else "starting"
        return "down" if self.is_open else "closed"

    @property
    def is_failing(self) -> bool:
        """Whether the line has been down for long enough to need a person."""
        return self._clock() - self._up_us >= ALARM_AFTER_US

    def look(self, now_us: int) -> None:
        if self.is_up:
            self._up_us = now_us
        if self._has_begun:
            self.work(now_us)

    def send(self, msg_type: str, template: str, **values: object) -> int:
        """Write a message at once, on a session that has logged on. Returns its MsgSeqNum."""
        return self.send_body(msg_type, self._filled(template, values))

    def send_body(self, msg_type: str, body: str) -> int:
        number = self._store.next_out
        if self._session and self._session.is_logged_on:
            self._session.send_unkept(msg_type, body)
            self._flush()
        return number

    def new_request_id(self) -> str:
        """An id that no earlier request of ours has had, in 16 digits: some venues take no more."""
        self._request_number = max(self._request_number + 1, self._clock())
        return str(self._request_number)

    def log_out(self, text: str = "") -> None:
        """Ask to end the session. Messages that cross the request are still handled."""
        if self._session:
            self._has_begun = False
            self._session.request_logout(text)
            self._flush()

    async def retire(self) -> None:
        """Log out for good, and wait until the session has ended."""
        self._is_retired = True
        self.log_out()
        await self._is_idle.wait()

    async def keep_up(self) -> NoReturn:
        rules, failures, refusals = self.provider.profile.session, 0, 0
        monotonic_s = asyncio.get_running_loop().time
        # Both of a provider's lines may be connecting, and they share its limit.
        least_apart_s = 60 / rules.connections_per_minute * len(self.provider.addresses)
        while refusals != rules.most_refused_logons:
            while not self.is_open:
                self._up_us, failures = self._clock(), 0
                await asyncio.sleep(HOURS_LOOK_S)
            began_s, began_us, has_reset = monotonic_s(), self._clock(), self.resets()
            reason = await self._connect_and_serve()
            has_lasted = self._up_us - began_us >= SETTLED_AFTER_US
            has_remedy = self.resets() and not has_reset
            failures = 0 if has_lasted or has_remedy else failures + 1
            refusals = 0 if self._up_us > began_us else refusals + (reason == "logon_refused")
            back_off_s = min(FIRST_WAIT_S * 2 ** min(failures, 16), LONGEST_WAIT_S)
            await asyncio.sleep(max(back_off_s, began_s + least_apart_s - monotonic_s()))
        self.trouble += "; no more logons are tried until a restart, lest the account be locked"
        while True:
            await asyncio.Event().wait()

    async def _connect_and_serve(self) -> str:
        """Run one connection to its end, and return why it ended."""
        provider = self.provider
        host, port, _ = provider.addresses[self.kind]
        try:
            self._connection = connection = await connect(host, port, tls=provider.tls or False)
        except (OSError, UnicodeError) as error:
            self._note_down("unreachable", f"cannot connect to {host}:{port}: {error!s:.200}")
            return "unreachable"
        self._session = session = self._new_session()
        self._is_idle.clear()
        try:
            await race(connection.feed(session, self.pacing(), self._flush), self._close_in_time())
        finally:
            connection.abort()
            self._session, self._has_begun = None, False
            self.finish(reason := session.ended or "stopped")
            self._is_idle.set()
        said = session.their_logout_text or session.our_logout_text
        words = f": {provider.redacted(said)}" if said else ""
        self._note_down(reason, f"the session ended ({reason}){words}")
        return reason

    def _new_session(self) -> Session:
        profile = self.provider.profile
        role = Initiator(
            on_reject=self.take_reject,
            on_logon=self._greet,
            logon_fields=self._filled(profile.messages.logon, self._credentials()),
            heartbeat_s=profile.session.heartbeat_s,
            resets=self.resets(),
        )
        handlers = dict(self.handlers())
        if awaited := profile.session.await_msg_type:
            handlers[awaited] = lambda _: self._begin_once()
        session_id = self.provider.addresses[self.kind].session_id
        return Session(
            session_id,
            role,
            self._store,
            handlers,
            self._clock,
            screen=self.screen,
            transcript=self.transcript,
        )

    def _greet(self, logon: Fields) -> None:
        self.their_time_us = logon.timestamp_us(tags.SENDING_TIME)
        self.trouble = "it has logged on, but has not answered since"
        profile = self.provider.profile
        if greeting := profile.messages.greeting:
            values = self._credentials() | {"request_id": self.new_request_id()}
            head, _, body = self._filled(greeting, values).partition(SOH)
            self.send_body(head.removeprefix("35="), body)
        if not profile.session.await_msg_type:
            self._begin_once()

    def _begin_once(self) -> None:
        if not self._has_begun:
            self._has_begun = True
            self._log.info("logged_on")
            self.begin()

    async def _close_in_time(self) -> NoReturn:
        while True:
            await asyncio.sleep(HOURS_LOOK_S)
            if not self.is_open:
                self.log_out()

    def _note_down(self, reason: str, trouble: str) -> None:
        self.trouble = trouble
        self.note_end(reason)
        is_planned = reason == "logout" and not self.is_open
        (self._log.info if is_planned else self._log.warning)(
            "session_down", reason=reason, detail=trouble
        )

    def _credentials(self) -> dict[str, object]:
        provider = self.provider
        ours = provider.addresses[self.kind].session_id.our_comp_id
        return {"username": provider.settings.username or ours, "password": provider.password}

    def _filled(self, template: str, values: Mapping[str, object]) -> str:
        always = {"account": self.provider.settings.account, "time": timestamp(self._clock())}
        return filled(template, {**always, **values})

    def _flush(self) -> None:
        if self._session and self._connection:
            self._connection.write(self._session.take_output())
