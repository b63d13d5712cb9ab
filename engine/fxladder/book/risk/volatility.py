"""Each currency's realised volatility over seconds and minutes, used when far above usual."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from fxladder.book.part import Part, PartState
from fxladder.compiling import Row, Rows, columns, compiled
from fxladder.desk import Desk, micros
from fxladder.desk.schema import DAY_US
from fxladder.model.parameters import BP, Floats

# The two windows. The shorter is noisier, so it must show twice as much to count as high.
SAMPLE_US = micros(1), micros(10)
MEMORY_US = micros(10), micros(120)
RATIO_FACTORS = 2, 1
LASTS_IN_MEMORIES = 6  # A high volatility is expected to last this many times its window's memory.
LEAST_VOLATILITY_IN_JUMPS = 2  # Else the flicker of a pegged currency would count as high.

WINDOW = columns(  # Two for each currency. Variances are of a day's return.
    price=float,  # At the last sample, or 0 before the first.
    price_before=float,
    ts_us=int,
    move=float,  # The last sample's absolute return, scaled to a day.
    variance=float,  # At the last sample.
    high_from=float,  # The variance above which volatility counts as high.
    high=float,  # The variance now if that is high, and else 0.
)


class VolatilityTables(NamedTuple):
    windows: Rows  # By currency.
    usual: Floats  # The desk's daily volatilities.
    correlations: Floats  # The desk's correlations.


class Window(Struct, array_like=True):
    """The stored fields of a `WINDOW`."""

    price: float
    price_before: float
    ts_us: int
    move: float
    variance: float


@dataclass
class VolatilityState(PartState):
    volatility: dict[str, tuple[Window, Window]] = field(default_factory=dict)

    def step_clock(self, step_us: int) -> None:
        super().step_clock(step_us)
        for windows in self.volatility.values():
            for window in windows:
                window.ts_us += step_us


@compiled
def measure(windows: Rows, S: Floats, now_us: int) -> bool:
    """Sample the prices that have moved. True if a volatility has become high, or ceased to be."""
    changed = False
    for i in range(1, len(S)):
        was_high = _high_volatility(windows, i) > 0
        for n in range(len(MEMORY_US)):
            window = windows[i, n]
            if S[i] != window.price and now_us - window.ts_us >= SAMPLE_US[n]:
                _sample(window, S[i], now_us, MEMORY_US[n])
            window.high = 0.0
            if window.variance > window.high_from:
                variance = window.variance * math.exp((window.ts_us - now_us) / MEMORY_US[n])
                if variance > window.high_from:
                    window.high = variance
        changed |= was_high != (_high_volatility(windows, i) > 0)
    return changed


@compiled
def write_covariance(volatility: VolatilityTables, Sigma: Floats) -> bool:
    """Write the desk's Σ with each high volatility in place of the usual, if any is high."""
    windows, usual = volatility.windows, volatility.usual
    any_high = False
    for i in range(len(usual)):
        any_high |= _high_volatility(windows, i) > 0
    for i in range(len(usual) * any_high):
        for j in range(len(usual)):
            product = max(usual[i], _high_volatility(windows, i))
            product *= max(usual[j], _high_volatility(windows, j))
            Sigma[i, j] = product * volatility.correlations[i, j]
    return any_high


@compiled
def _high_volatility(windows: Rows, i: int) -> float:
    return math.sqrt(max(windows[i, 0].high, windows[i, 1].high))


@compiled
def _sample(window: Row, price: float, now_us: int, memory_us: int) -> None:
    """Add a price to a window's variance, by bipower variation.

    Each term is a product of two returns, so a single jump on news does not count as a crash. Nor
    does a bad tick or a flicker, since a return counts only as far as it does not undo the last.
    """
    if window.price:
        elapsed_us, before = now_us - window.ts_us, window.price_before or window.price
        change = min(abs(math.log(price / window.price)), abs(math.log(price / before)))
        move = change * math.sqrt(DAY_US / elapsed_us)
        weight = 1 - math.exp(-elapsed_us / memory_us)
        window.variance += weight * (math.pi / 2 * move * window.move - window.variance)
        window.move = move
    window.price_before, window.price, window.ts_us = window.price, price, now_us


class Volatility(Part):
    def __init__(self, desk: Desk, state: VolatilityState, S: Floats) -> None:
        self._state = state
        self._codes = desk.codes
        usual = np.array([0, *(c.volatility_bp * BP for c in desk.currencies.values())])
        self.windows = np.zeros((len(desk.codes), len(MEMORY_US)), WINDOW)
        self.tables = VolatilityTables(self.windows, usual, desk.correlation_matrix())
        self._stored = self.windows[list(Window.__struct_fields__)]
        for i, code in enumerate(desk.currencies, start=1):
            least = LEAST_VOLATILITY_IN_JUMPS * desk.jump_bp_of(desk.route(code)[0][0]) * BP
            high = desk.rates.high_volatility_ratio * max(usual[i], least)
            self.windows[i]["high_from"] = np.square(high * np.array(RATIO_FACTORS))
            self._stored[i] = [astuple(window) for window in state.volatility.get(code, ())] or 0
        measure(self.windows, S, state.now_us)

    def high(self) -> dict[str, float]:
        """The daily volatility of each currency where that is high, as a share of its price."""
        if not (variances := self.windows["high"]).any():
            return {}
        highest = zip(self._codes, variances.max(axis=1).tolist(), strict=True)
        return {code: math.sqrt(variance) for code, variance in highest if variance}

    def variance_to_come(self, code: str) -> float:
        """The total variance expected from a currency's high volatility, or 0 if it is not high."""
        by_window = self.windows[self._codes.index(code)]["high"] * MEMORY_US
        return float(by_window.max() * LASTS_IN_MEMORIES / DAY_US)

    def save(self) -> None:
        rows = zip(self._codes, self._stored.tolist(), strict=True)
        self._state.volatility = {
            code: (Window(*short), Window(*long)) for code, (short, long) in rows if short[0]
        }
