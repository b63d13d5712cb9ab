"""Counting each client trade once, against the markup at which it dealt. Busts are left out."""

from collections import Counter, OrderedDict, deque

from fxladder.desk import Desk, legs
from fxladder.desk.schema import DAY_US
from fxladder.lab.calibration.markouts import Markout, Markouts
from fxladder.lab.calibration.quote_history import CLOCK_SLACK_US, Cell, QuoteHistory
from fxladder.market.rates import Rates
from fxladder.messages import Amend, Bust, Trade

CONVERSION_SLACK = 0.005  # The client valued the amount at a slightly different rate.

Place = tuple[QuoteHistory, Cell, Markout] | str  # Or why the trade matches no ladder.


class TradeCounter:
    def __init__(
        self,
        desk: Desk,
        rates: Rates,
        histories: dict[str, dict[str, QuoteHistory]],
        markouts: Markouts,
        unused: Counter[str],
    ) -> None:
        self._desk, self._rates, self._histories, self._unused = desk, rates, histories, unused
        self._markouts = markouts
        self._remember_us = desk.trades.remember_days * DAY_US
        self._waiting: deque[tuple[int, Trade]] = deque()  # Their ladders may yet come.
        self._remembered: OrderedDict[str, tuple[int, Place]] = OrderedDict()
        self._replaces: dict[str, str] = {}
        self._bust: set[str] = set()

    def take(self, message: Trade | Bust, now_us: int) -> None:
        if isinstance(message, Bust):
            self._cancel(message.trade)
        elif isinstance(message, Amend):  # The client chose on the original terms, so count those.
            self._replaces[message.id] = message.trade
            self._unused["amendments, whose trades count as first dealt"] += 1
            if message.id in self._bust:
                self._cancel(message.trade)
        else:
            self._waiting.append((now_us, message))

    def advance(self, now_us: int) -> None:
        while self._waiting and self._waiting[0][0] + CLOCK_SLACK_US < now_us:
            self._place_next(now_us)

    def finish(self, now_us: int) -> None:
        while self._waiting:
            self._place_next(now_us)
        while self._remembered:
            self._count_oldest()

    def _cancel(self, name: str | None) -> None:
        while name and name not in self._bust:
            self._bust.add(name)
            name = self._replaces.get(name)

    def _place_next(self, now_us: int) -> None:
        at_us, trade = self._waiting.popleft()
        if trade.id in self._remembered:
            self._unused["trades that repeat an id"] += 1
            return
        self._remembered[trade.id] = at_us, self._place(trade, now_us)
        while next(iter(self._remembered.values()))[0] < at_us - self._remember_us:
            self._count_oldest()

    def _count_oldest(self) -> None:
        name, (_, place) = self._remembered.popitem(last=False)
        if name in self._bust:
            self._unused["trades that were bust"] += 1
        elif isinstance(place, str):
            self._unused[f"trades {place}"] += 1
        else:
            history, cell, markout = place
            history.trades[cell] += 1
            self._markouts.count(markout)

    def _place(self, trade: Trade, now_us: int) -> Place:
        tiers = self._histories.get(trade.pair)
        if not tiers:
            return "in a pair that the desk does not quote"
        tier = trade.tier or (next(iter(tiers)) if len(tiers) == 1 else "")
        if (history := tiers.get(tier)) is None:
            return "that name none of their pair's tiers"
        (base, quote), price = legs(trade.pair), float(trade.price)
        dealt, size_currency = trade.currency or base, self._desk.size_currency(trade.pair)
        if dealt not in (base, quote):
            return "dealt in a currency outside their pair"
        worth = {base: price, quote: 1.0} if size_currency in (base, quote) else self._rates.prices
        if dealt not in worth:
            return "with no rate to value their size"
        amount = float(trade.amount) * (worth[dealt] / worth[size_currency])
        slack = 0 if dealt == size_currency else amount * CONVERSION_SLACK
        side = int((trade.client_side == "buy") == (dealt == base))
        found = history.find(side, (amount - slack, amount + slack), price, trade.ts_us, now_us)
        if isinstance(found, str):
            return found
        cell, mid = found
        self._markouts.watch(markout := Markout(trade.pair, tier, side, cell[1], trade.ts_us, mid))
        return history, cell, markout
