"""Which ladders go out, and when."""

from collections.abc import Iterator
from itertools import repeat

from fxladder.book.market.rates import Rates
from fxladder.book.quoting.pricing import Layout, Row, Sides
from fxladder.book.state import Snapshot
from fxladder.desk import Desk, micros
from fxladder.messages import Ladder

WITHDRAWN: Sides = [[], []]


class Quoter:
    def __init__(
        self, desk: Desk, snapshot: Snapshot, rates: Rates, layouts: dict[str, Layout]
    ) -> None:
        self._state = snapshot.state
        self._sent = snapshot.ladders
        self._rates = rates
        self._layouts = layouts
        self._lifetime_us = micros(desk.ladders.lifetime_s)
        self._due_us = {pair: self._next_due_us(pair) for pair in layouts}

    @property
    def wake_us(self) -> int:
        return min(self._due_us.values())

    def lacking(self) -> tuple[dict[str, str], dict[str, str]]:
        """The reason for each pair that shows no price, and for each that lacks only some rungs."""
        unpriced: dict[str, str] = {}
        partly_priced: dict[str, str] = {}
        for pair, ladders in self._sent.items():
            if reason := next((ladder.reason for ladder in ladders if ladder.reason), None):
                priced = any(ladder.bid or ladder.ask for ladder in ladders)
                (partly_priced if priced else unpriced)[pair] = reason
        return unpriced, partly_priced

    def due(self, moved: set[str] | None) -> list[str]:
        """The pairs to price: those that moved (`None` for all) and those about to expire."""
        if moved is None:
            return list(self._due_us)
        now_us = self._state.now_us
        return [pair for pair, us in self._due_us.items() if pair in moved or us <= now_us]

    def quote(
        self, pairs: list[str], withdrawn: dict[str, str], priced: Iterator[Row], traded: set[str]
    ) -> list[Ladder]:
        """The ladders of these pairs that have changed or need renewing, and all of a traded pair.

        `withdrawn` has the reason for each pair that is not among the rows `priced`.
        """
        state, markets, layouts, sent = self._state, self._rates.markets, self._layouts, self._sent
        now_us, term, seq, last_trade = (
            state.now_us,
            state.term,
            state.ladders_sent,
            state.last_trade,
        )
        lifetime_ends_us, fresh = now_us + self._lifetime_us, []
        half_way_us = (now_us + lifetime_ends_us) // 2
        rows: Iterator[Row]
        for pair in pairs:
            _, tiers, size_currency, sizes, _ = layouts[pair]
            valid_until_us, due_us, rows, mid = lifetime_ends_us, half_way_us, priced, None
            if pair in withdrawn:
                rows = repeat((WITHDRAWN, withdrawn[pair], None))
            else:
                _, mid, _, fresh_until_us = markets[pair]
                if fresh_until_us <= lifetime_ends_us:
                    valid_until_us = due_us = fresh_until_us
            if pair in traded or pair not in sent:
                sent[pair] = []
            current, kept = sent[pair], False
            for n, tier in enumerate(tiers):
                (bid, ask), reason, widened = next(rows)
                old = current[n] if n < len(current) else None
                if (
                    old
                    and old.bid == bid
                    and old.ask == ask
                    and (old.reason, old.widened) == (reason, widened)
                    and _still_serves(old, now_us, valid_until_us)
                ):
                    kept = True
                    continue
                seq += 1
                ladder = Ladder(  # Keywords would take twice as long.
                    pair, tier, term, seq, now_us, valid_until_us, size_currency, sizes,
                    bid, ask, mid, last_trade, reason, widened,
                )  # fmt: skip
                fresh.append(ladder)
                if old:
                    current[n] = ladder
                else:
                    current.append(ladder)
            self._due_us[pair] = self._next_due_us(pair) if kept else due_us
        state.ladders_sent = seq
        return fresh

    def _next_due_us(self, pair: str) -> int:
        """Half-way through a ladder's life; or at its end, if its rates allow it no longer."""
        market, due_us = self._rates.markets.get(pair), None
        for ladder in self._sent.get(pair, ()):
            its_us = ladder.valid_until_us
            if not (ladder.mid and market and its_us == market.fresh_until_us):
                its_us = (ladder.ts_us + its_us) // 2
            if due_us is None or its_us < due_us:
                due_us = its_us
        return due_us or 0


def _still_serves(ladder: Ladder, now_us: int, valid_until_us: int) -> bool:
    """Whether a ladder with the right prices need not be sent again with this expiry."""
    if ladder.valid_until_us >= valid_until_us:
        return ladder.valid_until_us == valid_until_us
    return now_us < (ladder.ts_us + ladder.valid_until_us) // 2
