"""Hypothesis strategies that several test packages share."""

import math
from itertools import combinations

import numpy as np
from hypothesis import strategies as st

from fxladder.desk import legs, parse_desk

IN_DOLLARS = {
    "USD": 1.0,
    "EUR": 1.1,
    "GBP": 1.3,
    "JPY": 0.0068,
    "CHF": 1.15,
    "AUD": 0.66,
    "NOK": 0.095,
    "MXN": 0.055,
}
SIZES = st.lists(
    st.sampled_from([0.1, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0]),
    min_size=1,
    max_size=4,
    unique=True,
).map(sorted)

# So that a test of one rule can go to extremes without meeting the limits, which have their own.
UNLIMITED = {
    "limits": dict.fromkeys(
        ["position", "risk", "daily_loss", "largest_order", "hedged_per_minute"], 1e7
    )
    | {"orders_per_second": 1000},
    "hedging": {"orders_in_flight": 1000},
    "rates": {"jump_bp": 1e6, "carry_bp": 1e6},
    "ladders": {"least_spread_share": 0},
}


def steps(least, most):
    """One of 101 even steps, which keeps subnormal numbers out and failing examples readable."""
    return st.integers(0, 100).map(lambda step: round(least + (most - least) * step / 100, 9))


def rate_of(pair):
    base, quote = legs(pair)
    return IN_DOLLARS[base] / IN_DOLLARS[quote]


@st.composite
def desks(draw, sizes_in=None):
    """A valid desk of 2 to 6 currencies, whose `simulation.start` has every source pair.

    `sizes_in` fixes that key; by default it is drawn too.
    """
    codes = draw(st.permutations(list(IN_DOLLARS)))[: draw(st.integers(2, 6))]
    reference, *others = codes
    tiers = [f"tier{n + 1}" for n in range(draw(st.integers(1, 3)))]
    sizes = draw(SIZES)

    def name(one, other):
        return other + one if draw(st.booleans()) else one + other

    # Pricing each currency from an earlier one gives chains of any length, and no circle.
    sources = {
        code: name(code, draw(st.sampled_from(codes[: n + 1]))) for n, code in enumerate(others)
    }
    pairs = {pair: draw(_pairs(pair, sizes, tiers)) for pair in sources.values()}
    unpaired = [(a, b) for a, b in combinations(codes, 2) if not {a + b, b + a} & pairs.keys()]
    if unpaired:
        for cross in draw(st.lists(st.sampled_from(unpaired), max_size=3, unique=True)):
            pair = name(*cross)
            pairs[pair] = draw(_pairs(pair, sizes, tiers))
    return parse_desk(
        {
            "book": "random",
            "reference": reference,
            "risk_aversion": draw(st.sampled_from([20.0, 1.0, 5.0, 100.0])),
            "horizon_days": draw(st.sampled_from([0.05, 0.01, 1.0])),
            "sizes": sizes,
            "sizes_in": sizes_in or draw(st.sampled_from(["reference", "base"])),
            "currencies": {code: draw(_currencies(sources[code])) for code in others},
            "correlations": draw(_correlations(others)),
            "pairs": pairs,
            "simulation": {"start": {pair: rate_of(pair) for pair in sources.values()}},
        }
        | UNLIMITED
    )


def _currencies(source):
    return st.fixed_dictionaries(
        {"volatility_bp": steps(30, 150), "source": st.just(source)},
        optional={
            "impact_bp": steps(0, 0.01),
            "drift_bp": steps(-10, 10),
            "terminal_penalty_bp": steps(0, 0.1),
        },
    )


@st.composite
def _correlations(draw, codes):
    """From loadings on two common factors, so that the matrix is positive definite."""
    loadings = {code: [draw(steps(-0.69, 0.69)) for _ in range(2)] for code in codes}
    return {a + b: float(np.dot(loadings[a], loadings[b])) for a, b in combinations(codes, 2)}


@st.composite
def _pairs(draw, name, sizes, tiers):
    # Six significant digits: a tick of 0.01 to 0.1 bp.
    pair = {"tick": float(f"1e{math.floor(math.log10(rate_of(name))) - 5}")}
    if draw(st.booleans()):
        pair["sizes"] = sizes = draw(SIZES)
    if draw(st.integers(0, 3)) < 3:
        pair["hedge"] = {
            "psi_bp": draw(steps(0.05, 1)),
            "eta_bp": draw(steps(1e-5, 1e-4)),
            "phi": draw(st.just(1.0) | steps(0.5, 2) | steps(0.05, 10)),
        }
    served = tiers[: draw(st.integers(1, len(tiers)))]
    pair["demand"] = {tier: draw(_demands(len(sizes))) for tier in served}
    return pair


def _demands(size_count):
    def by_size(values):
        return values | st.lists(values, min_size=size_count, max_size=size_count)

    keys = {
        "per_day": by_size(steps(20, 1000)),
        "alpha": by_size(steps(-2.5, 0.5)),
        "beta_per_bp": by_size(steps(1, 15)),
    }
    side = st.fixed_dictionaries({}, optional=keys)
    return st.fixed_dictionaries(keys, optional={"bid": side, "ask": side})
