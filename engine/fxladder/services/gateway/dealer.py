"""Filling or refusing orders, with no I/O. A decision is final only once it is committed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from fxladder.book import DedupStore
from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.chains import Link, Ticket
from fxladder.desk import Desk, legs
from fxladder.desk.schema import DAY_US
from fxladder.desk.trading_day import trading_day
from fxladder.desk.value_dates import Calendar, NoValueDate
from fxladder.fix import tags
from fxladder.fix.fields import Rejection, RejectReason
from fxladder.market.mids import Mids
from fxladder.messages import Amend, Bust, Ladder, Record, Trade
from fxladder.messages.gateway import OrderOutcome
from fxladder.messages.money import EXACT, divide, minor_units, rounded
from fxladder.model.parameters import MILLION
from fxladder.runtime.token_bucket import TokenBucket
from fxladder.services.gateway import orders
from fxladder.services.gateway.account import FILLED, Outcome
from fxladder.services.gateway.clients import Client
from fxladder.services.gateway.corrections import Corrections
from fxladder.services.gateway.desk_exposure import DeskExposure
from fxladder.services.gateway.journal import Journal
from fxladder.services.gateway.last_look import LastLook, Request
from fxladder.services.gateway.orders import Order, OrderRef, fix_date, pair_of
from fxladder.services.gateway.quotes import Quotes
from fxladder.services.gateway.reasons import Reason, Refused

LATE_AFTER_US = 5_000_000


@dataclass
class Batch:
    """The trades and order outcomes that one commit will hold."""

    number: int
    trades: list[Trade] = field(default_factory=list)
    outcomes: list[OrderOutcome] = field(default_factory=list)


class Dealer:
    """Decides each client order, and records the outcome in the client's account and in a batch.

    `has_market` says whether the ladders and rates that it has been given are up to date.
    """

    def __init__(
        self,
        desk: Desk,
        clients: dict[str, Client],
        journal: Journal,
        has_market: Callable[[], bool],
    ) -> None:
        self.pairs = list(desk.pairs)
        self.calendar = Calendar(desk)
        self.mids = Mids(desk, journal.checkpoint.mids)
        self.quotes = Quotes(desk, (), self.mids)
        self.exposure = DeskExposure(desk, self.mids.price)
        self.halted_clients = journal.checkpoint.halted_clients
        self.last_commit = 0  # The number of the newest batch whose trades have been sent.
        self._desk = desk
        self._clients = clients
        self._journal = journal
        self._accounts = journal.accounts
        self._has_market = has_market
        self._last_look = LastLook(self.quotes, self.mids)
        self._ledger = Ledger(desk, {}, DedupStore())
        self._terms_of = self._ledger.terms  # A deal's amounts, as booked.
        self.corrections = Corrections(journal.accounts, clients)
        self._last_batch, self._batch = Batch(0), Batch(1)
        self.follow_clients()

    def follow_clients(self) -> None:
        """Bring the accounts, tiers and throttles into line with the clients, after a change."""
        clients = self._clients
        self._journal.assign_accounts(clients)
        self.quotes.serve({client.tier for client in clients.values()})
        self._throttles = {
            name: TokenBucket(client.messages_per_second, burst=client.messages_per_second)
            for name, client in clients.items()
        }

    def is_halted(self, name: str) -> bool:
        """Whether a client is halted, under its present name or an earlier one."""
        halted = self.halted_clients
        return bool(halted) and any(each in halted for each in self._accounts[name].names)

    def may_deal_in(self, name: str, pair: str) -> bool:
        """Whether the desk quotes a pair to the client's tier, and its own settings allow it."""
        client = self._clients[name]
        return (pair, client.tier) in self.quotes.streams and pair in (client.pairs or [pair])

    def take_trade(self, trade: Trade, record: Record) -> None:
        """Count a trade on the topic toward the desk's limits, or raise `Refusal`."""
        self.exposure.take_trade(record.partition, record.offset, trade.id, self._terms_of(trade))

    def take_unbooked_correction(self, correction: Amend | Bust, now_us: int) -> None:
        """Apply a correction that `deals` may never show, or raise `Refusal`."""
        terms = None if isinstance(correction, Bust) else self._terms_of(correction)
        for name, account in self._accounts.items():
            if (fill := account.fill(correction.trade)) and fill.standing:
                ticket = self._ledger.ticket(correction, fill.chain) or Ticket()
                self.corrections.correct(
                    name, fill, Link(correction.id, now_us, terms, None, ticket)
                )

    def take_ladder(self, ladder: Ladder) -> bool:
        if is_newest := self.quotes.take(ladder):
            # The ladder that follows a batch can come before Kafka's answer to its sending.
            follows = any(trade.id == ladder.last_trade for trade in self._last_batch.trades)
            self._last_look.note_ladder(
                ladder, self._last_batch.number if follows else self.last_commit
            )
        return is_newest

    def take_batch(self) -> Batch:
        self._last_batch, self._batch = self._batch, Batch(self._batch.number + 1)
        return self._last_batch

    def answer_order(self, name: str, order: Order, now_us: int) -> str:
        """The body of the order's ExecutionReport. A known ClOrdID is never decided again."""
        if known := self._accounts[name].find(order.ref.cl_ord_id, order.ref.firm):
            return self._answer_again(name, order, known, now_us)
        try:
            outcome = self._fill(name, order, now_us)
        except Refused as refused:
            outcome = self._refuse(name, order.ref, order, refused, now_us)
        return orders.execution_report(order.ref, outcome)

    def answer_status(self, name: str, ref: OrderRef, request_id: str, now_us: int) -> str:
        """The body of a status report. An unknown order is recorded as refused, so never deals."""
        account = self._accounts[name]
        if not (outcome := account.find(ref.cl_ord_id, ref.firm)):
            if not ref.firm and account.is_used_by_a_firm(ref.cl_ord_id):  # It may have filled.
                raise Rejection(RejectReason.MISSING, tags.ON_BEHALF_OF_COMP_ID)
            outcome = self._refuse(name, ref, None, Refused(Reason.unknown_order), now_us)
        return orders.status_report(ref, self.corrections.report(name, outcome), request_id)

    def open_position(self, name: str, today: date) -> float | None:
        return self._accounts[name].open_position.millions(today, self.mids.price)

    def spot_date(self, pair: str, now_us: int) -> date | None:
        try:
            return self.calendar.spot_date(pair, self.calendar.trade_date(pair, now_us))
        except NoValueDate:
            return None

    def _answer_again(self, name: str, order: Order, known: Outcome, now_us: int) -> str:
        """Answer a known ClOrdID: repeat its report, or refuse a different order as a duplicate."""
        if order.repeats(known):
            if len(known.chain) > 1:  # Its first report is no longer true.
                return orders.status_report(order.ref, self.corrections.report(name, known), "")
            return orders.execution_report(order.ref, known, is_repeat=True)
        exec_id, reason = f"{known.exec_id}.duplicate.{now_us}", Reason.duplicate
        self._publish(replace(self._asked(name, exec_id, order, now_us), reason=reason.name))
        report = orders.refusal_report(order.ref, order, exec_id, reason, now_us)
        return orders.execution_report(order.ref, Outcome(exec_id, known.key, now_us, report))

    def _fill(self, name: str, order: Order, now_us: int) -> Outcome:
        """Check an order and fill it, or raise `Refused` having dealt nothing."""
        client, pair = self._clients[name], order.pair
        self._check_arrival(name, order, now_us)
        if self.is_halted(name):
            raise Refused(Reason.halted)
        if not self.may_deal_in(name, pair):
            raise Refused(Reason.unknown_pair)
        self._check_amount(client, order)
        trade_date = self.calendar.trade_date(pair_of(order.ref.symbol), now_us)
        value_date = self._value_date(order, trade_date)
        if not self._has_market():
            raise Refused(Reason.no_price)

        request = Request(
            client=name,
            stream=(pair, client.tier),
            side="ask" if order.buys_base else "bid",
            amount=float(order.amount),
            is_in_base=order.is_in_base,
            rung_id=order.quote_id,
            price=order.price,
            tolerance_bp=client.last_look_bp,
            markup_bp=client.markup_bp,
        )
        verdict = self._last_look.judge(request, now_us)
        trade = Trade(
            id=order.ref.exec_id(self._accounts[name].key, trade_date),
            pair=pair,
            client_side=order.client_side,
            amount=order.amount,
            currency=order.currency,
            price=verdict.price,
            counter_amount=self._counter_amount(order, verdict.price),
            ts_us=now_us,
            value_date=value_date.isoformat(),
            tier=client.tier,
            client=name,
            account=order.account or None,
        )
        terms = self._terms_of(trade)
        position, today = self._accounts[name].open_position, trading_day(now_us)
        if not position.allows(terms, value_date, today, self.mids.price, client.credit_limit):
            raise Refused(Reason.credit_limit)
        if not self.exposure.allows(terms):
            raise Refused(Reason.ladder_used)
        report = orders.fill_report(order, trade, trade_date, value_date)
        chain = [Link(trade.id, now_us, terms, None)]
        key, asked = order.ref.key, self._asked(name, trade.id, order, now_us)
        outcome = Outcome(trade.id, key, now_us, report, value_date, chain, order.fingerprint)

        self._accounts[name].remember(outcome)
        self._batch.trades.append(trade)
        self.exposure.note_deal(trade.id, terms)
        self._last_look.note_deal(request, verdict, self._batch.number)
        self._publish(replace(asked, price=trade.price, move_bp=verdict.move_bp))
        return outcome

    def _refuse(
        self, name: str, ref: OrderRef, order: Order | None, refused: Refused, now_us: int
    ) -> Outcome:
        account = self._accounts[name]
        exec_id = ref.exec_id(account.key, self.calendar.trade_date(pair_of(ref.symbol), now_us))
        asked = self._asked(name, exec_id, order, now_us)
        self._publish(replace(asked, reason=refused.reason.name, move_bp=refused.move_bp))
        report = orders.refusal_report(ref, order, exec_id, refused.reason, now_us)
        fingerprint = order.fingerprint if order else orders.NEVER_RECEIVED
        outcome = Outcome(exec_id, ref.key, now_us, report, fingerprint=fingerprint)
        account.remember(outcome)
        return outcome

    def _check_arrival(self, name: str, order: Order, now_us: int) -> None:
        if order.may_be_repeat or abs(now_us - order.transact_us) > LATE_AFTER_US:
            raise Refused(Reason.late)
        # Old orders are forgotten only after that check, since a wrong clock would expire them all.
        account, remember_us = self._accounts[name], self._desk.trades.remember_days * DAY_US
        account.forget_oldest(trading_day(now_us), now_us - round(remember_us))
        if account.is_full:
            raise Refused(Reason.too_many_orders)
        if not self._throttles[name].take(now_us):
            raise Refused(Reason.throttled)
        if not order.is_supported:
            raise Refused(Reason.unsupported)
        if order.other_handling_tag:
            raise Refused(Reason.unsupported_tag)

    def _check_amount(self, client: Client, order: Order) -> None:
        if (currency := order.currency) not in legs(order.pair):
            raise Refused(Reason.wrong_currency)
        if order.amount != rounded(order.amount, minor_units(currency, self._desk)):
            raise Refused(Reason.bad_amount)
        if not (price := self.mids.price(currency)):
            raise Refused(Reason.no_price)
        if float(order.amount) * price < client.smallest_order * MILLION:
            raise Refused(Reason.too_small)

    def _value_date(self, order: Order, trade_date: date) -> date:
        try:
            spot = self.calendar.spot_date(order.pair, trade_date)
        except NoValueDate:
            raise Refused(Reason.no_value_date) from None
        if order.other_product_tag or order.value_dates - {fix_date(spot)}:
            raise Refused(Reason.not_spot)
        return spot

    def _counter_amount(self, order: Order, price: Decimal) -> Decimal:
        """The other currency's amount, rounded as it will settle. The book uses this figure."""
        (base, quote), amount = legs(order.pair), order.amount
        if order.is_in_base:
            counter = rounded(EXACT.multiply(amount, price), minor_units(quote, self._desk))
        else:
            counter = divide(amount, price, minor_units(base, self._desk))
        if not counter:
            raise Refused(Reason.too_small)
        if max(amount, counter) > self._desk.trades.largest_amount:
            raise Refused(Reason.too_large)
        return counter

    def _publish(self, outcome: OrderOutcome) -> None:
        self._accounts[outcome.client].count(outcome.reason or FILLED, trading_day(outcome.ts_us))
        self._batch.outcomes.append(outcome)

    def _asked(self, name: str, exec_id: str, order: Order | None, now_us: int) -> OrderOutcome:
        """An outcome with no result yet, which holds the order's terms if they are valid."""
        outcome = OrderOutcome(exec_id, name, self._clients[name].tier, now_us)
        if not (order and order.is_supported and order.pair and order.currency in legs(order.pair)):
            return outcome
        return replace(
            outcome,
            pair=order.pair,
            client_side=order.client_side,
            amount=order.amount,
            currency=order.currency,
        )
