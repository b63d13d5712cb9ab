"""Rounding one tier's markups to prices in whole ticks. Both arrays are by side and size."""

import numpy as np

from fxladder.compiling import Row, compiled
from fxladder.market.circuit_breaker import CAUTIOUS_WIDENING
from fxladder.model.parameters import Floats

BID, ASK = 0, 1
TICK_SLACK = 1e-6  # A price on the tick grid may not divide into exactly whole ticks.


@compiled
def be_cautious(delta: Floats) -> None:
    """Widen the markups, for a pair that is recovering from a fast market."""
    for size in range(delta.shape[1]):
        further = (CAUTIOUS_WIDENING - 1) * ((delta[BID, size] + delta[ASK, size]) / 2)
        delta[BID, size] += further
        delta[ASK, size] += further


@compiled
def round_to_ticks(pair: Row, market: Row, delta: Floats, ticks: Floats) -> bool:
    """Round prices to the nearest tick, then move them outward. True if the spread floor binds.

    They move only as far as these rules need: no price crosses the market, a larger size is never
    cheaper, and the spread is at least the floor and at least one tick.
    """
    per_price = pair.tick_denominator / pair.tick_numerator
    bid = np.floor(market.ask * per_price + TICK_SLACK)
    ask = max(np.ceil(market.bid * per_price - TICK_SLACK), 1.0)
    # Use the side further from the mid, which is off centre when one side is an outlier.
    market_spread = 2 * max(market.ask - market.mid, market.mid - market.bid)
    least_spread = np.ceil(pair.least_spread_share * market_spread * per_price - TICK_SLACK)
    floored = False
    for size in range(pair.rungs):
        wanted_bid = market.mid * (1 - delta[BID, size]) * per_price
        wanted_ask = market.mid * (1 + delta[ASK, size]) * per_price
        bid, ask = min(bid, np.rint(wanted_bid)), max(ask, np.rint(wanted_ask))
        lacking = max(least_spread, 1.0) - (ask - bid)
        if lacking > 0:
            # Each side moves by half. An odd tick goes to the side that rounding moved further
            # inward.
            from_bid = (lacking + (bid - wanted_bid > wanted_ask - ask)) // 2
            bid, ask = bid - from_bid, ask + lacking - from_bid
            floored |= least_spread > 1
        ticks[BID, size], ticks[ASK, size] = bid, ask
    return floored


@compiled
def widen(ticks: Floats, factor: float) -> None:
    """Multiply each rung's spread, about its middle."""
    for size in range(ticks.shape[1]):
        further = np.ceil((factor - 1) * (ticks[ASK, size] - ticks[BID, size]) / 2 - TICK_SLACK)
        ticks[BID, size] -= further
        ticks[ASK, size] += further
