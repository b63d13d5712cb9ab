"""The sessions that are logged on. Prices go straight out; the others wait for a commit."""

import asyncio
import traceback
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NoReturn

import structlog

from fxladder.fix import msg_types, tags
from fxladder.fix.connection import Connection
from fxladder.fix.fields import Fields, Rejection
from fxladder.fix.listener import LogonRefused
from fxladder.fix.message_store import MessageStore
from fxladder.fix.rejects import OTHER, business_reject
from fxladder.fix.report_queue import SENT_AT_ONCE, ReportQueue
from fxladder.fix.roles import Acceptor, Handler, SessionId
from fxladder.fix.session import Session
from fxladder.messages.fix_log import FixMessage
from fxladder.runtime.clock import Clock
from fxladder.services.gateway.allowance import Allowance
from fxladder.services.gateway.clients import Client, Kind, Roster, daily_reset
from fxladder.services.gateway.dealer import Dealer
from fxladder.services.gateway.journal import Journal
from fxladder.services.gateway.logons import Logons
from fxladder.services.gateway.meters import Meters
from fxladder.services.gateway.orders import Order, OrderRef
from fxladder.services.gateway.quotes import Quote, Stream
from fxladder.services.gateway.security_list import security_list
from fxladder.services.gateway.subscriptions import Subscriptions
from fxladder.services.transcript import Transcript

LAST_COMMIT_WITHIN_S = 2.0  # Bounds how long an ended session's socket waits while Kafka stalls.
LINGER_S = 0.25  # Closing a socket with unread input could discard our Logout.
DELIVER_S, CATCH_UP_S = 0.1, 0.02  # Between batches of queued reports, and of a backlog.
RECEIVER_MESSAGES_PER_SECOND = 100
REJECTS_OF_A_REPORT = *msg_types.REJECTS, msg_types.DONT_KNOW_TRADE
APOLOGY = "We failed to handle this message; ask for the order's status"

log = structlog.get_logger()


@dataclass(eq=False)
class _LoggedOn:
    """One session that is logged on, with its connection."""

    connection: Connection
    session: Session
    subscriptions: Subscriptions | None  # Only a price session has them.
    store: MessageStore
    queue: ReportQueue | None  # Only a price session has none.
    all_sent: asyncio.Event = field(default_factory=asyncio.Event)

    def send_prices(self) -> None:
        session, connection = self.session, self.connection
        if self.subscriptions and not (connection.is_busy or session.ended or session.is_resending):
            for head, entries in self.subscriptions.take_due():
                session.send_unkept(msg_types.MARKET_DATA_SNAPSHOT, head, entries)
        connection.write(session.take_output())


class Sessions:
    """Every client's price and order sessions, joined to the dealer, and every drop copy's.

    `ask_for_commit` is called whenever an order session has output, which waits for that commit.
    `before_order` is awaited before each NewOrderSingle is handled.
    """

    def __init__(
        self,
        roster: Roster,
        journal: Journal,
        dealer: Dealer,
        clock: Clock,
        meters: Meters,
        ask_for_commit: Callable[[], None],
        before_order: Callable[[], Awaitable[None]],
    ) -> None:
        self._roster = roster
        self._journal = journal
        self._dealer = dealer
        self._clock = clock
        self._meters = meters
        self._ask_for_commit = ask_for_commit
        self._before_order = before_order
        self._logged_on: dict[Kind, dict[str, _LoggedOn]] = {
            kind: {} for kind in ("prices", "orders", "drop_copy")
        }
        self._waiting: set[_LoggedOn] = set()  # Sessions with output for the next commit.
        self._shown: dict[Stream, Quote | None] = {}
        self._is_closed = False
        self._logons = Logons(roster, clock)
        self._allowances: dict[str, Allowance] = {}
        self._transcripts: dict[str, Transcript] = {}
        self._terms: dict[str, tuple[Client, bool]] = {}  # With whether the client is halted.
        self.follow_clients()

    @property
    def may_get_orders(self) -> bool:
        return bool(self._logged_on["orders"])

    def kinds_logged_on(self, name: str) -> list[str]:
        return [kind for kind, sessions in self._logged_on.items() if name in sessions]

    async def serve(self, connection: Connection, logon: Fields) -> None:
        """Run one connection's session to its end. Raises `LogonRefused`."""
        try:
            name, kind = await self._logons.admit(logon, connection.peer)
            if self._is_closed:
                return
            if name in self._logged_on[kind]:
                raise LogonRefused("already_logged_on", name)
            if not (allowance := self._allowances[name]).take_message():
                raise LogonRefused("flood", name)
        except LogonRefused as refused:
            if refused.client and self._is_transcribed(refused.client, logon):
                self._transcripts[refused.client].note_refused(logon)
            raise
        self._logged_on[kind][name] = link = self._open(name, kind, connection)
        session, about = link.session, {"client": name, "session": kind, "peer": connection.peer}
        log.info("logged_on", **about)
        try:
            session.receive(logon)
            connection.before_receive = self._before_receive
            await connection.feed(session, allowance, lambda: self._flush(link))
        except Exception:  # A fault of ours in one session must not take the others down.
            # Not `log.exception`, which on a terminal shows locals, the password among them.
            log.error("session_failed", exception=traceback.format_exc(), **about)
            session.end("fault")
        finally:
            del self._logged_on[kind][name]
            reason = session.ended or "shutdown"
            log.info("logged_out", reason=reason, detail=session.our_logout_text, **about)
            self._meters.note_session_end(name, reason)
        self._flush(link)
        with suppress(TimeoutError):
            async with asyncio.timeout(LAST_COMMIT_WITHIN_S):
                await link.all_sent.wait()
        await asyncio.sleep(LINGER_S)

    def show(self, quotes: Iterable[tuple[Stream, Quote | None]]) -> None:
        """Send the quotes that have changed, and any snapshots that waited for a slow reader."""
        changed = defaultdict(list)
        for stream, quote in quotes:
            if quote is not self._shown.get(stream):
                self._shown[stream] = quote
                changed[stream[1]].append(stream[0])
        for name, link in self._logged_on["prices"].items():
            assert link.subscriptions
            if link.session.ended:  # Its client may have left the roster.
                continue
            client = self._roster.clients[name]
            if (pairs := changed.get(client.tier)) and not self._dealer.is_halted(name):
                link.subscriptions.note_changes(p for p in pairs if p in (client.pairs or pairs))
            if link.subscriptions.is_any_due:
                link.send_prices()

    def deliver(self, name: str) -> None:
        """Send what is due from the queue of a client or a drop copy, if it is logged on."""
        for sessions in self._logged_on.values():
            if (link := sessions.get(name)) and link.queue:
                link.queue.send_due(link.session, link.store, self._clock())
                if link.session.has_output:
                    self._flush(link)

    async def deliver_corrections_forever(self) -> NoReturn:
        while True:
            await asyncio.sleep(DELIVER_S)
            for name in self._logged_on["orders"]:
                self.deliver(name)

    def take_transcripts(self) -> list[FixMessage]:
        return [message for each in self._transcripts.values() for message in each.take()]

    def follow_clients(self, revoked: Collection[str] = ()) -> None:
        """Apply a change in the clients or their halts, and log out the `revoked` clients."""
        for sessions in self._logged_on.values():
            for name in sessions.keys() & revoked:
                sessions[name].session.log_out("revoked", "Your logon is no longer valid")
                self._flush(sessions[name])
        streams = self._dealer.quotes.streams
        self._shown = {stream: quote for stream, quote in self._shown.items() if stream in streams}
        for name in self._roster.drop_copies:
            self._follow_peer(name, RECEIVER_MESSAGES_PER_SECOND, round(SENT_AT_ONCE / CATCH_UP_S))
        for name, client in self._roster.clients.items():
            self._follow_peer(name, client.messages_per_second, client.messages_per_second)
            terms, link = (
                (client, self._dealer.is_halted(name)),
                self._logged_on["prices"].get(name),
            )
            if link and link.subscriptions and terms != self._terms[name]:
                link.subscriptions.note_changes(self._dealer.pairs)
                link.send_prices()
            self._terms[name] = terms

    def hold_output(self) -> Callable[[], None]:
        """Take the output that awaits a commit. Returns a function to send it after the commit."""
        held = [(link, link.session.take_output()) for link in self._waiting]
        self._waiting.clear()

        def release() -> None:
            for link, output in held:
                link.connection.write(output)
                if link not in self._waiting:
                    link.all_sent.set()

        return release

    def close(self, text: str) -> None:
        """Withdraw every price, log every session out, and accept no more logons."""
        self._is_closed = True
        self.show([(stream, None) for stream in self._shown])
        for sessions in self._logged_on.values():
            for link in sessions.values():
                link.session.log_out("shutdown", text)
                self._flush(link)

    def _follow_peer(self, name: str, in_per_second: int, out_per_second: int) -> None:
        clock = self._clock
        self._allowances.setdefault(name, Allowance(in_per_second, clock)).set_rate(in_per_second)
        transcript = self._transcripts.setdefault(name, Transcript(name, clock))
        transcript.hide(self._roster.passwords[name].decode())
        transcript.set_rates(in_per_second, out_per_second)

    def _is_transcribed(self, name: str, logon: Fields) -> bool:
        client = self._roster.clients.get(name)
        return not client or logon[tags.SENDER_COMP_ID] != client.prices_comp_id

    async def _before_receive(self, message: Fields) -> None:
        if message[tags.MSG_TYPE] == msg_types.NEW_ORDER_SINGLE:
            await self._before_order()

    def _quote_for(self, name: str, pair: str) -> Quote | None:
        """What a client is shown in a pair now."""
        client = self._roster.clients[name]
        quote = self._shown.get((pair, client.tier))
        if not quote or self._dealer.is_halted(name) or not self._dealer.may_deal_in(name, pair):
            return None
        return quote.with_markup(client.markup_bp)

    def _flush(self, link: _LoggedOn) -> None:
        if link.subscriptions:
            link.send_prices()
            link.all_sent.set()
        else:
            link.all_sent.clear()
            self._waiting.add(link)
            self._ask_for_commit()

    def _open(self, name: str, kind: Kind, connection: Connection) -> _LoggedOn:
        if kind == "drop_copy":
            receiver = self._journal.receiver(name)
            rejects = dict.fromkeys(REJECTS_OF_A_REPORT, receiver.note_reject)
            store, queue = receiver.messages, receiver.queue
            session = self._new_session(name, kind, store, queue, rejects)
            return _LoggedOn(connection, session, None, store, queue)
        return self._open_for_client(name, kind, connection)

    def _open_for_client(self, name: str, kind: Kind, connection: Connection) -> _LoggedOn:
        client, dealer, clock = self._roster.clients[name], self._dealer, self._clock

        def subscribe(request: Fields) -> None:
            assert subscriptions
            for reply in subscriptions.answer(request):
                session.send_unkept(*reply)

        def list_pairs(request: Fields) -> None:
            pairs = [pair for pair in dealer.pairs if dealer.may_deal_in(name, pair)]
            session.send_unkept(msg_types.SECURITY_LIST, security_list(request, pairs, clock()))

        def deal(message: Fields) -> None:
            order = Order.read(message, client.side_of)
            session.send(msg_types.EXECUTION_REPORT, dealer.answer_order(name, order, clock()))

        def tell_status(request: Fields) -> None:
            ref, request_id = OrderRef.read(request), request[tags.ORD_STATUS_REQ_ID]
            report = dealer.answer_status(name, ref, request_id, clock())
            session.send(msg_types.EXECUTION_REPORT, report)

        def guard(handler: Handler, message: Fields) -> None:
            try:
                handler(message)
            except Rejection:
                raise
            except Exception:  # The message's number is used up, so it will never be resent.
                apology = business_reject(message, OTHER, APOLOGY)
                session.send(msg_types.BUSINESS_MESSAGE_REJECT, apology)
                raise

        handlers: dict[str, Handler]
        if kind == "prices":
            subscriptions = Subscriptions(
                dealer.pairs,
                partial(dealer.may_deal_in, name),
                partial(self._quote_for, name),
                lambda pair: dealer.spot_date(pair, clock()),
            )
            store, queue = MessageStore(depth=0), None
            handlers = {msg_types.MARKET_DATA_REQUEST: subscribe}
        else:
            account = self._journal.accounts[name]
            subscriptions, store, queue = None, account.messages, account.queue
            handlers = {
                msg_types.NEW_ORDER_SINGLE: partial(guard, deal),
                msg_types.ORDER_STATUS_REQUEST: partial(guard, tell_status),
            }
        handlers[msg_types.SECURITY_LIST_REQUEST] = list_pairs
        session = self._new_session(name, kind, store, queue, handlers)
        return _LoggedOn(connection, session, subscriptions, store, queue)

    def _new_session(
        self,
        name: str,
        kind: Kind,
        store: MessageStore,
        queue: ReportQueue | None,
        handlers: Mapping[str, Handler],
    ) -> Session:
        peer = self._roster.peers[name]
        if queue:
            queue.note_logon()
            handlers = {**handlers, msg_types.HEARTBEAT: queue.take_heartbeat}
        return Session(
            SessionId(self._roster.comp_id, peer.comp_ids[kind]),
            Acceptor(always_resets=kind == "prices", daily_reset=daily_reset(peer)),
            store,
            handlers,
            self._clock,
            screen=lambda message: self._roster.reject_stray_password(name, message),
            transcript=None if kind == "prices" else self._transcripts[name],
        )
