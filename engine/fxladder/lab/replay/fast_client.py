"""A client who sees the market sooner than the book, and deals on the prices that are stale."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from itertools import tee
from operator import itemgetter

from msgspec.structs import replace

from fxladder.book import Book
from fxladder.desk import Desk, legs
from fxladder.lab.replay.streams import Timed
from fxladder.lab.replay.world import Frame, World
from fxladder.messages import CHANNEL_OF, Ladder, Rate, Trade
from fxladder.model.parameters import Model

NAME = "fast client"

# Takes the ladder, the client's trade and its cover price. Returns the fill price, or None.
Gateway = Callable[[Ladder, Trade, float], Decimal | None]


class FastClient:
    """A client who deals the first tier's smallest size when our price crosses its early rate.

    `taken` is what it makes by covering at that rate, and `desk_spread` what the other clients
    pay against the mid. Both are in the reference currency. A `gateway` may refuse or reprice its
    orders; after a refusal it tries again at the next rate.
    """

    def __init__(self, desk: Desk, lead_ms: float, gateway: Gateway | None = None) -> None:
        self.lead_ms = lead_ms
        self.trade_count = 0
        self.taken = self.desk_spread = 0.0
        self._desk = desk
        self._gateway = gateway
        self._tiers = {pair: f.tiers[0] for pair, f in Model.of(desk).flows.items() if f.tiers}
        self._seen: dict[str, Rate] = {}
        self._dealt_on_us: dict[str, int] = {}

    @property
    def share_of_spread(self) -> float | None:
        return self.taken / self.desk_spread if self.desk_spread > 0 else None

    def figures(self) -> dict[str, float | None]:
        return {
            "lead_ms": self.lead_ms,
            "trades": self.trade_count,
            "taken": self.taken,
            "desk_spread": self.desk_spread,
            "share_of_spread": self.share_of_spread,
        }

    def summary(self) -> str:
        share, unit = self.share_of_spread, self._desk.reference
        return (
            f"The {NAME}, {self.lead_ms:g} ms ahead, dealt {self.trade_count:,} "
            f"{'time' if self.trade_count == 1 else 'times'} and took {self.taken:,.0f} {unit}"
            + ("" if share is None else f", {share:.1%} of the spread that the other clients paid")
            + "."
        )

    def replay(self, messages: Iterable[Timed], seed: int, *, ladders: bool) -> Iterator[Frame]:
        """The frames of a replay with simulated clients, and this one among them."""
        world = None
        for now_us, message, early in self._with_early_rates(messages):
            if not early:
                world = world or World(self._desk, now_us, seed, clients=True, ladders=ladders)
            if world:
                yield from map(self._add_spread, world.run_until(now_us))
                if not early:
                    yield world.step(now_us, [message])
            if not isinstance(message, Rate) or message.pair not in self._tiers:
                continue
            if early:
                self._seen[message.pair] = message
            # Our price can also cross by moving, on a rate that the client knows to be old.
            touch = self._seen.get(message.pair, message)
            ahead = early or touch.ts_us > message.ts_us
            if world and ahead and (trade := self._deal(world.book, touch, now_us)):
                yield world.step(now_us, [trade])
        if world:
            yield from world.close()

    def _with_early_rates(self, messages: Iterable[Timed]) -> Iterator[tuple[int, object, bool]]:
        """The messages, with an early copy of each rate at the time when the client sees it."""
        ours, theirs = tee(messages)
        lead_us = round(self.lead_ms * 1000)
        read = {kind for kind, channel in CHANNEL_OF.items() if channel != "client-trades"}
        yield from heapq.merge(
            ((at_us, m, False) for at_us, m in ours if type(m) in read),
            ((at_us - lead_us, m, True) for at_us, m in theirs if isinstance(m, Rate)),
            key=itemgetter(0),
        )

    def _deal(self, book: Book, touch: Rate, now_us: int) -> Trade | None:
        pair = touch.pair
        ladder = book.ladder(pair, self._tiers[pair])
        if not (touch.tradable and touch.bid <= touch.ask and now_us < ladder.valid_until_us):
            return None
        if buys := bool(ladder.ask and ladder.ask[0] < touch.bid):
            price, cover = ladder.ask[0], touch.bid
        elif ladder.bid and ladder.bid[0] > touch.ask:
            price, cover = ladder.bid[0], touch.ask
        else:
            return None
        # Deal once on a stale price: wait until the book has accepted the rate last dealt on.
        if book.rates.stamps_us.get(pair, 0) < self._dealt_on_us.get(pair, 0):
            return None

        prices, (base, quote) = book.rates.prices, legs(pair)
        amount = max(1, math.floor(ladder.sizes[0] * (prices[ladder.size_currency] / prices[base])))
        trade = Trade(
            id=f"fast-{self.trade_count + 1}",
            pair=pair,
            client_side="buy" if buys else "sell",
            amount=Decimal(amount),
            price=Decimal(str(price)),
            ts_us=now_us,
            tier=ladder.tier,
            client=NAME,
        )
        filled = self._gateway(ladder, trade, cover) if self._gateway else trade.price
        if filled is None:
            return None
        self._dealt_on_us[pair] = touch.ts_us
        self.trade_count += 1
        self.taken += amount * (cover - float(filled)) * (1 if buys else -1) * prices[quote]
        return replace(trade, price=filled)

    def _add_spread(self, frame: Frame) -> Frame:
        book, output = frame
        for posting in output.postings:
            terms, sign = posting.terms, posting.sign
            if not terms.is_hedge:
                base, quote = (book.rates.prices[code] for code in legs(terms.pair))
                worth = float(terms.base_amount) * base + float(terms.quote_amount) * quote
                self.desk_spread += sign * worth
        return frame
