"""From markups to prices that a client may see."""

from decimal import Decimal
from typing import NamedTuple, Self

import numpy as np
from numba import njit
from numpy.typing import NDArray

from fxladder.book.market.rates import Market
from fxladder.desk import Desk
from fxladder.model.parameters import Floats, Indices

# A price on the tick grid can divide to a hair off a whole number of ticks.
TICK_SLACK = 1e-6


class Grid(NamedTuple):
    """The tick is a fraction, so that each price is the float nearest to its decimal digits."""

    numerator: float
    denominator: float
    spread_share: float

    @classmethod
    def of(cls, desk: Desk, pair: str) -> Self:
        numerator, denominator = Decimal(str(desk.pairs[pair].tick)).as_integer_ratio()
        return cls(float(numerator), float(denominator), desk.ladders.least_spread_share)

    def nearest(self, price: float) -> float:
        ticks = round(price * (self.denominator / self.numerator))
        return ticks * self.numerator / self.denominator

    def widened(self, prices: Floats, factor: float) -> Floats:
        """One tier's prices by side and size, `factor` times as far apart about their middle."""
        bid, ask = np.rint(prices * (self.denominator / self.numerator))
        further = np.ceil((factor - 1) * (ask - bid) / 2 - TICK_SLACK)
        return np.asarray(
            np.array([bid - further, ask + further]) * self.numerator / self.denominator
        )

    def prices(self, delta: Floats, market: Market) -> tuple[Floats, NDArray[np.bool_]]:
        return ladder_prices(delta, market.bid, market.mid, market.ask, *self)


@njit(cache=True)
def ladder_prices(
    delta: Floats,
    bid: float,
    mid: float,
    ask: float,
    tick_numerator: float,
    tick_denominator: float,
    spread_share: float,
) -> tuple[Floats, NDArray[np.bool_]]:
    """Prices by tier, side and size, and for each tier whether the spread floor widened it.

    They are rounded to the nearest tick, then repaired against the client.
    """
    per_price = tick_denominator / tick_numerator
    highest_bid = np.floor(ask * per_price + TICK_SLACK)
    lowest_ask = max(np.ceil(bid * per_price - TICK_SLACK), 1.0)
    # By the further side, since the mid is off centre where one side has gone astray.
    market_spread = 2 * max(ask - mid, mid - bid)
    least_spread = np.ceil(spread_share * market_spread * per_price - TICK_SLACK)
    prices, widened = np.empty_like(delta), np.zeros(len(delta), np.bool_)
    for tier in range(len(delta)):
        our_bid, our_ask = highest_bid, lowest_ask
        for size in range(delta.shape[2]):
            wanted_bid = mid * (1 - delta[tier, 0, size]) * per_price
            wanted_ask = mid * (1 + delta[tier, 1, size]) * per_price
            our_bid = min(our_bid, np.rint(wanted_bid))
            our_ask = max(our_ask, np.rint(wanted_ask))
            lacking = max(least_spread, 1.0) - (our_ask - our_bid)
            if lacking > 0:
                # Each side gives half. The one to which rounding gave more gives any odd tick.
                bid_is_keener = our_bid - wanted_bid > wanted_ask - our_ask
                from_bid = (lacking + bid_is_keener) // 2
                our_bid, our_ask = our_bid - from_bid, our_ask + lacking - from_bid
                widened[tier] |= least_spread > 1
            prices[tier, 0, size] = our_bid * tick_numerator / tick_denominator
            prices[tier, 1, size] = our_ask * tick_numerator / tick_denominator
    return prices, widened


@njit(cache=True)
def prices_of_pairs(
    delta: Floats,
    pairs: Indices,
    places: Indices,
    touches: Floats,
    grids: Floats,
    prices: Floats,
    widened: NDArray[np.bool_],
) -> tuple[int, float]:
    """The same for many pairs of a `FlowTable`. Returns the rows filled, and their lowest bid."""
    row, lowest = 0, np.inf
    for pair in pairs:
        first, end = places[pair, 0], places[pair, 1]
        (bid, mid, ask), (numerator, denominator, share) = touches[pair], grids[pair]
        its = ladder_prices(delta[first:end], bid, mid, ask, numerator, denominator, share)
        for tier in range(end - first):
            widened[row] = its[1][tier]
            for side in range(2):
                for size in range(delta.shape[2]):
                    prices[row, side, size] = its[0][tier, side, size]
            row, lowest = row + 1, min(lowest, prices[row, 0, -1])
    return row, lowest
