"""Which ladders go out, and when."""

from bisect import bisect_left, bisect_right
from decimal import Decimal
from typing import NamedTuple

from fxladder.book.explanation import Explanation, Rung, explain
from fxladder.book.limits import Exposure
from fxladder.book.rates import Rates
from fxladder.book.rounding import Grid
from fxladder.book.state import Snapshot
from fxladder.desk import Desk, micros
from fxladder.errors import UserError
from fxladder.messages import Ladder
from fxladder.model.parameters import MILLION, SIDES, Floats
from fxladder.model.policy import Policy

Sides = list[list[float]]


class _Layout(NamedTuple):
    tiers: list[str]
    size_currency: str
    sizes: list[int | float]
    grid: Grid


class Quoter:
    def __init__(self, desk: Desk, snapshot: Snapshot, rates: Rates, exposure: Exposure) -> None:
        self._state = snapshot.state
        self._sent = snapshot.ladders
        self._rates = rates
        self._exposure = exposure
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

    def quote(self, pair: str, policy: Policy, Y: Floats, *, force: bool) -> list[Ladder]:
        """The ladders of this pair that have changed or need renewing; with `force`, all."""
        now_us = self._state.now_us
        if reason := self._rates.why_unfit(pair, now_us):
            return self.withdraw(pair, reason, force=force)
        market = self._rates.markets[pair]
        delta = policy.markups(pair, policy.gradient(Y), self._rates.prices)
        rounded, widened = self._layouts[pair].grid.prices(delta, market)
        prices = rounded.tolist()
        for side, (kept, limit) in enumerate(self._rungs_within_limits(pair, policy, Y)):
            if kept < delta.shape[2]:
                reason = reason or limit
                for sides in prices:
                    del sides[side][kept:]
        valid_until_us = min(now_us + self._lifetime_us, market.fresh_until_us)
        return self._send(
            pair, prices, widened.tolist(), valid_until_us, market.mid, reason, force=force
        )

    def withdraw(self, pair: str, reason: str, *, force: bool) -> list[Ladder]:
        tiers, valid_until_us = self._layouts[pair].tiers, self._state.now_us + self._lifetime_us
        nothing: list[Sides] = [[[], []]] * len(tiers)
        narrow = [False] * len(tiers)
        return self._send(pair, nothing, narrow, valid_until_us, None, reason, force=force)

    def rung(self, pair: str, tier: str | None, side: str, size_m: float | None) -> Rung:
        """Where an amount would deal: by default, the first tier's smallest size."""
        layout = self._layouts.get(pair)
        if layout is None:
            raise UserError(f"the desk quotes {', '.join(self._layouts)}, and not {pair!r}")
        if (tier := tier or layout.tiers[0]) not in layout.tiers:
            raise UserError(f"{pair} has the tiers {', '.join(layout.tiers)}, and not {tier!r}")
        if side not in SIDES:
            raise UserError(f"a side is bid or ask, and not {side!r}")
        amount = round((size_m or 0) * MILLION, 6)
        if not amount <= layout.sizes[-1]:
            raise UserError(f"the largest size in {pair} is {layout.sizes[-1] / MILLION:g} M")
        size = bisect_left(layout.sizes, amount)
        return Rung(pair, layout.tiers.index(tier), SIDES.index(side), size)

    def explain(self, rung: Rung, policy: Policy, Y: Floats, reason: str | None) -> Explanation:
        rates, now_us, layout = self._rates, self._state.now_us, self._layouts[rung.pair]
        if rung.pair not in rates.markets:
            raise UserError(f"{rung.pair} has no price, because it has had no rate")
        kept, limit = self._rungs_within_limits(rung.pair, policy, Y)[rung.side]
        reason = reason or rates.why_unfit(rung.pair, now_us)
        return explain(
            rung,
            policy,
            Y,
            rates.prices,
            rates.markets[rung.pair],
            layout.grid,
            size=layout.sizes[rung.size],
            ts_us=now_us,
            withdrawn_for=reason or (limit if rung.size >= kept else None),
        )

    def _rungs_within_limits(self, pair: str, policy: Policy, Y: Floats) -> list[tuple[int, str]]:
        """For each side, how many rungs may stand, and the limit that takes the rest."""
        flows, kept = policy.model.flows[pair], []
        z = flows.z(self._rates.prices).tolist()
        for receive, pay in ((flows.base, flows.quote), (flows.quote, flows.base)):
            room, limit = self._exposure.headroom(policy.model.Sigma, Y, receive, pay)
            kept.append((bisect_right(z, room), limit))
        return kept

    def _send(
        self,
        pair: str,
        prices: list[Sides],
        widened: list[bool],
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
            reason, floor = withdrawn_for, "spread_floor" if widened[index] else None
            if bid and bid[-1] <= 0:  # An absurd inventory can skew a price through zero.
                bid, reason = [price for price in bid if price > 0], "no_price"
            if before and not force:
                old = before[index]
                same = (old.bid, old.ask, old.reason, old.widened) == (bid, ask, reason, floor)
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
                widened=floor,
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
            last_us if ladder.mid and ladder.valid_until_us == last_us else _half_way_us(ladder)
            for ladder in self._sent.get(pair, ())
        ]
        return min(due_us, default=0)


def _half_way_us(ladder: Ladder) -> int:
    return (ladder.ts_us + ladder.valid_until_us) // 2


def _layout(desk: Desk, pair: str) -> _Layout:
    units = [Decimal(str(size)) * MILLION for size in desk.sizes_of(pair)]
    return _Layout(
        tiers=list(desk.pairs[pair].demand),
        size_currency=desk.size_currency(pair),
        sizes=[float(size) if size % 1 else int(size) for size in units],
        grid=Grid.of(desk, pair),
    )
