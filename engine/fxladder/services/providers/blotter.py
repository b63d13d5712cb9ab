"""One provider's blotter, which turns its reports into the book's fills, busts and answers."""

from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal

import structlog
from msgspec.structs import replace

from fxladder.book.ledger.chains import Terms
from fxladder.desk import Desk, legs
from fxladder.desk.trading_day import trading_day
from fxladder.desk.value_dates import Calendar, NoValueDate
from fxladder.fix import tags
from fxladder.fix.fields import Fields, Rejection
from fxladder.fix.header import LARGEST_CLOCK_GAP_US
from fxladder.messages import Bust, HedgeDone, HedgeFill
from fxladder.messages.inbound import Side
from fxladder.messages.money import EXACT, plain
from fxladder.runtime.clock import Clock
from fxladder.services.credit import OpenPosition, PriceOf
from fxladder.services.providers.account import Account
from fxladder.services.providers.order import Fill, Order, OwnOrder, Unbookable
from fxladder.services.providers.providers_file import Provider
from fxladder.services.providers.reports import Report, order_id_of, read_report

LATEST_SPOT = timedelta(days=7)  # For credit, in a pair whose holidays are not known.

HedgeReport = HedgeFill | HedgeDone | Bust
Publish = Callable[[str, HedgeReport], None]  # Takes the record's key too.

log = structlog.get_logger()


class Blotter:
    """Changes a provider's account, and gives `publish` what the book must then be told."""

    def __init__(
        self, desk: Desk, provider: Provider, account: Account, clock: Clock, publish: Publish
    ) -> None:
        self.provider = provider
        self.account = account
        self._clock = clock
        self._publish = publish
        self._calendar = Calendar(desk)
        self._codes = desk.codes
        account.record.remembered_from_us = account.record.remembered_from_us or clock()
        # A deal done by hand may be in any pair of the desk's currencies.
        pairs = (base + quote for base in desk.codes for quote in desk.codes if base != quote)
        instruments = {pair: provider.instrument(pair) for pair in pairs}
        self._pairs = {each.symbol: pair for pair, each in instruments.items() if each}

    def take(self, message: Fields) -> tuple[str, Report] | None:
        """Book a report. Returns it, with its order's key, unless it could not be used."""
        try:
            return self._take(read_report(message, self.provider))
        except (Rejection, Unbookable) as fault:
            for key, order in list(self.account.open_orders.items()):
                if order_id_of(message) in (key, ""):
                    order.has_unbooked_report = True
                    self.account.save(key, order)
            ids = [self.provider.redacted(message[tag]) for tag in (tags.EXEC_ID, tags.CL_ORD_ID)]
            named = f"ExecID {ids[0]!r:.40}, ClOrdID {ids[1]!r:.40}"
            self.give_notice("unbooked_report", f"the report with {named} is not booked: {fault}")
            return None

    def finish(
        self,
        key: str,
        reject_reason: str | None,
        *,
        is_rejected: bool = False,
        recovered: bool = False,
    ) -> None:
        """Tell the book that an open order has ended, with all that it filled."""
        order = self.account.open_orders[key]
        filled, now_us = order.filled, self._clock()
        done = HedgeDone(order.hedge.id, filled, now_us, "unfilled")
        if filled >= order.hedge.amount:
            done = replace(done, reason="filled")
        elif not filled and is_rejected:
            done = replace(done, reason="rejected")
        elif not filled and now_us > order.hedge.expires_us:
            done = replace(done, reason="expired")
        if order.attempt:
            attempt = replace(order.attempt, price=order.average_price, recovered=recovered)
            why = reject_reason if filled < order.amount else None
            done = replace(done, attempt=replace(attempt, reject_reason=why))
        order.is_open, order.attempt = False, None
        self.account.save(key, order)
        self._publish(order.hedge.id, done)

    def give_notice(self, reason: str, detail: str) -> None:
        detail = self.provider.redacted(detail)
        log.error(reason, provider=self.provider.name, detail=detail)
        self.account.give_notice(reason, f"{self.provider.name}: {detail}", self._clock())

    def has_credit(
        self, pair: str, side: Side, amount: Decimal, price: Decimal, price_of: PriceOf
    ) -> bool:
        """Whether an order stays within the credit limit, whether or not the open ones fill.

        The cases tried are that none fills, that all do, and that only those do which offset
        neither of its currencies.
        """
        now_us, all_open = self._clock(), list(self.account.open_orders.values())
        alike = [order for order in all_open if not _offsets(order, pair, side)]
        deal = _terms(pair, side, amount, price), self._settles(pair, None), trading_day(now_us)
        limit_m = self.provider.settings.credit_limit or 0
        positions = map(self._position_with, ([], all_open, alike))
        return all(position.allows(*deal, price_of, limit_m) for position in positions)

    def open_position_m(self, price_of: PriceOf) -> float | None:
        today, positions = trading_day(self._clock()), self.account.record.positions
        for settled in [day for day in positions if day < today]:
            del positions[settled]
        return self._position_with([]).millions(today, price_of)

    def _position_with(self, orders: list[OwnOrder]) -> OpenPosition:
        """The position if the rest of each of these open orders fills at its limit.

        A currency that has left the desk has no price, so it is left out, or nothing could deal.
        """
        by_day = {day: dict(amounts) for day, amounts in self.account.record.positions.items()}
        for order in orders:
            rest, price = order.amount - order.filled, order.hedge.limit_price
            terms = _terms(order.pair, order.side, rest, price)
            OpenPosition(by_day).post(terms, self._settles(order.pair, None), +1)
        for amounts in by_day.values():
            for code in amounts.keys() - self._codes:
                del amounts[code]
        return OpenPosition(by_day)

    def _take(self, report: Report) -> tuple[str, Report] | None:
        if not (found := self._order_of(report)):
            return None
        key, order = found
        if not (instrument := self.provider.instrument(order.pair)):
            raise Unbookable(f"the providers file no longer lists {order.pair}")
        report = report.in_units(instrument)
        is_other_pair = report.symbol and self._pairs.get(report.symbol) != order.pair
        if (report.total or report.last_amount) and (
            is_other_pair
            or report.side not in (None, order.side)
            or report.currency not in ("", legs(order.pair)[0])
        ):
            raise Unbookable(f"its terms are not those of an order to {order.side} {order.pair}")
        if key not in self.account.orders:
            order.skip_to(report)
        elif isinstance(order, OwnOrder) and not order.fills:
            self._adopt_unnamed_fills(key, order, report)
        bust, fills = order.take(report)
        if bust:
            self._bust(order, bust)
        for fill in fills:
            self._book(key, order, fill, report)
        if fills or key in self.account.orders:
            self.account.save(key, order)
        return key, report

    def _adopt_unnamed_fills(self, key: str, order: OwnOrder, report: Report) -> None:
        """Rebook under our order the fills that came with no ClOrdID before its OrderID was known.

        Otherwise its CumQty would book them a second time.
        """
        stray = self.account.orders.get(stray_key := f"/{report.venue_order_id}")
        if not (stray and stray.venue_id and (stray.pair, stray.side) == (order.pair, order.side)):
            return
        if _is_long_before(stray.ts_us, order.hedge.ts_us):  # The OrderID is used again.
            return
        order.venue_id, order.seen = stray.venue_id, stray.seen
        order.total, order.total_cost = stray.total, stray.total_cost
        order.fills = [replace(fill, is_bust=True) for fill in stray.fills]
        for fill in stray.fills:
            if not fill.is_bust:
                self._bust(stray, fill)
                order.fills.append(fill)
                self._book(key, order, fill, report)
        self.account.save(stray_key, None)
        self.account.save(key, order)

    def _order_of(self, report: Report) -> tuple[str, Order] | None:
        """The order that a report is of. A fill of none that we know is given a new one."""
        account = self.account
        stray_key = f"{report.order_id}/{report.venue_order_id or report.exec_id}"
        for key in (report.order_id, stray_key):
            if key in account.orders:
                return key, account.orders[key]
        if report.kind in ("status", "other"):
            return None
        if key := account.keys_by_venue_id.get(report.venue_order_id, ""):
            order = account.orders[key]
            # OrderIDs may start again, so a fill with another ClOrdID is not an old order's.
            is_old = key not in account.open_orders and _is_long_before(order.ts_us, report.ts_us)
            if not (is_old and report.kind == "fill" and report.order_id):
                return key, order
        if report.kind != "fill":
            for key, order in account.newest_first():
                if report.corrected_id in order.seen:
                    return key, order
        if (ours := self.provider.settings.account) and report.account not in ("", ours):
            log.info("other_account", provider=self.provider.name)
            return None
        if report.kind != "fill":
            raise Unbookable(f"it is a {report.kind} of a fill that we cannot find")
        if report.ts_us < account.record.remembered_from_us:
            raise Unbookable("it is from before the oldest order that we remember")
        if not (report.side and (pair := self._pairs.get(report.symbol))):
            raise Unbookable("it is of no order of ours, and names no side or no pair of the desk")
        return stray_key, Order(pair, report.side, report.ts_us)

    def _book(self, key: str, order: Order, fill: Fill, report: Report) -> None:
        name, day = self.provider.name, f"{report.trade_date:%Y%m%d}"
        own = f"{day}.{fill.exec_ids[-1]}" if fill.exec_ids else f"{key}.{plain(order.total)}"
        fill.id = self.account.new_fill_id(f"{name}.{own}")
        fill.settles = self._settles(order.pair, report.value_date)
        order.ts_us = max(order.ts_us, report.ts_us)
        self._post(order, fill, +1)
        hedge = order.hedge if isinstance(order, OwnOrder) else None
        booked = HedgeFill(
            id=fill.id,
            pair=order.pair,
            side=order.side,
            amount=Decimal(plain(fill.amount)),
            price=fill.price,
            ts_us=max(report.ts_us, hedge.ts_us if hedge else 0),
            value_date=report.value_date.isoformat() if report.value_date else None,
            # The book would take a fill that names no order for the answer to an open one.
            order=hedge.id if hedge else key,
            venue=name,
        )
        self._publish(_record_key(order), booked)
        terms = {"side": order.side, "amount": plain(fill.amount), "price": plain(fill.price)}
        log.info("filled", provider=name, pair=order.pair, **terms, id=fill.id)
        if report.kind not in ("bust", "correction") and (surprise := _why_unexpected(order)):
            self.give_notice("stray_fill", f"{fill.id} is booked, {surprise}")

    def _bust(self, order: Order, fill: Fill) -> None:
        self._post(order, fill, -1)
        self._publish(_record_key(order), Bust(f"{fill.id}.bust", fill.id, self._clock()))

    def _post(self, order: Order, fill: Fill, sign: int) -> None:
        terms = _terms(order.pair, order.side, fill.amount, fill.price)
        OpenPosition(self.account.record.positions).post(terms, fill.settles, sign)

    def _settles(self, pair: str, value_date: date | None) -> date:
        """The last day on which a deal uses credit."""
        if self.provider.profile.orders.positions_roll:
            return date.max
        calendar, now_us = self._calendar, self._clock()
        if value_date and value_date >= trading_day(now_us):
            return value_date
        try:
            return calendar.spot_date(pair, calendar.trade_date(pair, now_us))
        except NoValueDate:
            return trading_day(now_us) + LATEST_SPOT


def _record_key(order: Order) -> str:
    """One key for all of an order's reports, so that they stay in order on a topic."""
    return order.hedge.id if isinstance(order, OwnOrder) else order.pair


def _is_long_before(ts_us: int, later_us: int) -> bool:
    return ts_us < later_us - LARGEST_CLOCK_GAP_US


def _why_unexpected(order: Order) -> str | None:
    """Why a person must look at this order's newest fill, as a clause."""
    if not isinstance(order, OwnOrder):
        return "but is of no order of ours"
    if order.is_settled:
        return "but came after a settle; bust any copy that was booked by hand"
    return "but fills more than we ordered" if order.filled > order.amount else None


def _offsets(order: Order, pair: str, side: Side) -> bool:
    """Whether an order sells the currency that this deal buys, or buys the one that it sells."""
    theirs = legs(order.pair)[:: -1 if order.side == side else 1]
    return any(one == other for one, other in zip(legs(pair), theirs, strict=True))


def _terms(pair: str, side: Side, amount: Decimal, price: Decimal) -> Terms:
    base = amount if side == "buy" else -amount
    return Terms(pair, base, EXACT.multiply(-base, price), price, True, True)
