"""Which ladders go out, and when."""

from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from fxladder.book.rates import Rates
from fxladder.book.rounding import ladder_prices
from fxladder.book.state import Snapshot
from fxladder.desk import Desk, micros
from fxladder.messages import Ladder
from fxladder.model.parameters import MILLION, Floats

Sides = list[list[float]]


class _Layout(NamedTuple):
    tiers: list[str]
    size_currency: str
    sizes: list[int | float]
    tick: tuple[float, float]


class Quoter:
    def __init__(self, desk: Desk, snapshot: Snapshot, rates: Rates) -> None:
        self._state = snapshot.state
        self._sent = snapshot.ladders
        self._rates = rates
        self._lifetime_us = micros(desk.ladders.lifetime_s)
        self._layouts = {name: _layout(desk, name) for name, p in desk.pairs.items() if p.demand}
        self._due_us = {pair: self._next_due_us(pair) for pair in self._layouts}

    @property
    def wake_us(self) -> int:
        return min(self._due_us.values())

    def due(self, moved: set[str] | None) -> list[str]:
        """The pairs to price: those that moved (`None` for all) and those about to expire."""
        now_us = self._state.now_us
        return [p for p, us in self._due_us.items() if moved is None or p in moved or us <= now_us]

    def quote(self, pair: str, markups: Callable[[str], Floats], *, force: bool) -> list[Ladder]:
        """The ladders of this pair that have changed or need renewing; with `force`, all."""
        market, now_us = self._rates.markets.get(pair), self._state.now_us
        if market is None:
            return self.withdraw(pair, "no_rate", force=force)
        if market.fresh_until_us <= now_us:
            return self.withdraw(pair, "stale_rate", force=force)
        tick = self._layouts[pair].tick
        prices = ladder_prices(markups(pair), market.bid, market.mid, market.ask, *tick).tolist()
        valid_until_us = min(now_us + self._lifetime_us, market.fresh_until_us)
        return self._send(pair, prices, valid_until_us, market.mid, None, force=force)

    def withdraw(self, pair: str, reason: str, *, force: bool) -> list[Ladder]:
        nothing: list[Sides] = [[[], []]] * len(self._layouts[pair].tiers)
        valid_until_us = self._state.now_us + self._lifetime_us
        return self._send(pair, nothing, valid_until_us, None, reason, force=force)

    def _send(
        self,
        pair: str,
        prices: list[Sides],
        valid_until_us: int,
        mid: float | None,
        withdrawn_for: str | None,
        *,
        force: bool,
    ) -> list[Ladder]:
        state, layout = self._state, self._layouts[pair]
        before = self._sent.get(pair)
        current, fresh = [], []
        for index, (bid, ask) in enumerate(prices):
            reason = withdrawn_for
            if bid and bid[-1] <= 0:  # An absurd inventory can skew a price through zero.
                bid, reason = [price for price in bid if price > 0], "no_price"
            if before and not force:
                old = before[index]
                same = old.bid == bid and old.ask == ask and old.reason == reason
                renew = old.valid_until_us < valid_until_us and state.now_us >= _half_way_us(old)
                if same and not renew and old.valid_until_us <= valid_until_us:
                    current.append(old)
                    continue
            state.ladders_sent += 1
            ladder = Ladder(
                pair=pair,
                tier=layout.tiers[index],
                term=state.term,
                seq=state.ladders_sent,
                ts_us=state.now_us,
                valid_until_us=valid_until_us,
                size_currency=layout.size_currency,
                sizes=layout.sizes,
                bid=bid,
                ask=ask,
                mid=mid,
                last_trade=state.last_trade,
                reason=reason,
            )
            current.append(ladder)
            fresh.append(ladder)
        self._sent[pair] = current
        self._due_us[pair] = self._next_due_us(pair)
        return fresh

    def _next_due_us(self, pair: str) -> int:
        """Half-way through a ladder's life; or at its end, if its rates allow it no longer."""
        market = self._rates.markets.get(pair)
        last_us = market.fresh_until_us if market else 0
        due_us = [
            last_us if ladder.ask and ladder.valid_until_us == last_us else _half_way_us(ladder)
            for ladder in self._sent.get(pair, ())
        ]
        return min(due_us, default=0)


def _half_way_us(ladder: Ladder) -> int:
    return (ladder.ts_us + ladder.valid_until_us) // 2


def _layout(desk: Desk, pair: str) -> _Layout:
    units = [Decimal(str(size)) * MILLION for size in desk.sizes_of(pair)]
    numerator, denominator = Decimal(str(desk.pairs[pair].tick)).as_integer_ratio()
    return _Layout(
        tiers=list(desk.pairs[pair].demand),
        size_currency=desk.size_currency(pair),
        sizes=[float(size) if size % 1 else int(size) for size in units],
        tick=(float(numerator), float(denominator)),
    )
