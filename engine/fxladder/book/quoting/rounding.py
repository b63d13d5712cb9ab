"""From one tier's markups to the whole ticks that a client may see. Both are by side and size."""

import numpy as np

from fxladder.compiling import Row, compiled
from fxladder.market.circuit_breaker import CAUTIOUS_WIDENING
from fxladder.model.parameters import Floats

BID, ASK = 0, 1
TICK_SLACK = 1e-6  # A price on the tick grid can divide to a hair off a whole number of ticks.


@compiled
def be_cautious(delta: Floats) -> None:
    """Spread the markups further apart, while their pair comes back from a fast market."""
    for size in range(delta.shape[1]):
        further = (CAUTIOUS_WIDENING - 1) * ((delta[BID, size] + delta[ASK, size]) / 2)
        delta[BID, size] += further
        delta[ASK, size] += further


@compiled
def round_to_ticks(pair: Row, market: Row, delta: Floats, ticks: Floats) -> bool:
    """Round to the nearest tick, then repair against the client. True if the spread floor binds.

    No price crosses the market, a larger size is never keener, and the bid is below the ask.
    """
    per_price = pair.tick_denominator / pair.tick_numerator
    bid = np.floor(market.ask * per_price + TICK_SLACK)
    ask = max(np.ceil(market.bid * per_price - TICK_SLACK), 1.0)
    # By the further side, since the mid is off centre where one side has gone astray.
    market_spread = 2 * max(market.ask - market.mid, market.mid - market.bid)
    least_spread = np.ceil(pair.least_spread_share * market_spread * per_price - TICK_SLACK)
    floored = False
    for size in range(pair.rungs):
        wanted_bid = market.mid * (1 - delta[BID, size]) * per_price
        wanted_ask = market.mid * (1 + delta[ASK, size]) * per_price
        bid, ask = min(bid, np.rint(wanted_bid)), max(ask, np.rint(wanted_ask))
        lacking = max(least_spread, 1.0) - (ask - bid)
        if lacking > 0:
            # Each side gives half. The one to which rounding gave more gives any odd tick.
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
