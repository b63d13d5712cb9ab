"""From markups to prices that a client may see."""

import numpy as np
from numba import njit

from fxladder.model.parameters import Floats

# A price on the tick grid can divide to a hair off a whole number of ticks.
TICK_SLACK = 1e-6


@njit(cache=True)
def ladder_prices(
    delta: Floats,
    bid: float,
    mid: float,
    ask: float,
    tick_numerator: float,
    tick_denominator: float,
) -> Floats:
    """Prices by tier, side and size: rounded to the nearest tick, then repaired against the client.

    The tick comes as a fraction, so that each price is the float nearest to its decimal digits.
    """
    per_price = tick_denominator / tick_numerator
    highest_bid = np.floor(ask * per_price + TICK_SLACK)
    lowest_ask = max(np.ceil(bid * per_price - TICK_SLACK), 1.0)
    prices = np.empty_like(delta)
    for tier in range(len(delta)):
        our_bid, our_ask = highest_bid, lowest_ask
        for size in range(delta.shape[2]):
            wanted_bid = mid * (1 - delta[tier, 0, size]) * per_price
            wanted_ask = mid * (1 + delta[tier, 1, size]) * per_price
            our_bid = min(our_bid, np.rint(wanted_bid))
            our_ask = max(our_ask, np.rint(wanted_ask))
            if our_bid >= our_ask:  # Take back from the side to which rounding gave more.
                if our_bid - wanted_bid > wanted_ask - our_ask:
                    our_bid = our_ask - 1
                else:
                    our_ask = our_bid + 1
            prices[tier, 0, size] = our_bid * tick_numerator / tick_denominator
            prices[tier, 1, size] = our_ask * tick_numerator / tick_denominator
    return prices
