"""Simulated rates: the paper's correlated prices, with the permanent impact of our hedges."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from fxladder.desk import Desk, legs
from fxladder.errors import UserError
from fxladder.messages import Rate
from fxladder.model.covariance import SECONDS_PER_DAY
from fxladder.model.parameters import BP, Model
from fxladder.simulator.foresight import Foresight
from fxladder.simulator.spreads import spread_multiples

UNHEDGED_PSI_BP = 0.5


class RandomFeed:
    def __init__(self, desk: Desk, random: np.random.Generator, *, clients: bool = True) -> None:
        """With `clients`, the moves that informed clients foresee are made only by `foresee`."""
        prices = desk.opening_prices()
        if missing := [code for code in desk.codes if code not in prices]:
            raise UserError(f"simulation.start: a simulated market needs a rate for {missing[0]}")
        self._desk = desk
        self._model = Model.of(desk)
        self._foresight = Foresight.of(self._model)
        self._by_chance = self._foresight.unforeseen if clients else self._model
        self._random = random
        self._log_prices = np.log([prices[code] for code in desk.codes])

    def rates(self, start_us: int) -> Iterator[Rate]:
        desk, model = self._desk, self._model
        dt = desk.simulation.tick_ms / 1000 / SECONDS_PER_DAY
        shocks = self._by_chance.shocks * math.sqrt(dt)
        drift = (self._by_chance.mu - model.Sigma.diagonal() / 2) * dt
        index = {code: i for i, code in enumerate(desk.codes)}
        feeds = [(p, index[legs(p)[0]], index[legs(p)[1]], self._psi(p)) for p in desk.feeds()]
        multiples = spread_multiples(desk.simulation, len(feeds), self._random)
        for ts_us in itertools.count(start_us, desk.simulation.tick_ms * 1000):
            for (pair, base, quote, psi), multiple in zip(feeds, next(multiples), strict=True):
                mid = math.exp(self._log_prices[base] - self._log_prices[quote])
                yield Rate(pair, mid * (1 - psi * multiple), mid * (1 + psi * multiple), ts_us)
            self._log_prices += drift + shocks @ self._random.standard_normal(len(drift))

    def absorb(self, pair: str, bought: float) -> None:
        """Move prices by the impact of buying a pair's base, in millions of the reference."""
        for code, value in zip(legs(pair), (bought, -bought), strict=True):
            i = self._model.currencies.index(code)
            self._log_prices[i] += self._model.k[i] * value

    def foresee(self, pair: str, rise: float) -> None:
        """Make the move that a client's request foresees, as a share of the pair's price."""
        self._log_prices += rise * self._foresight.directions[pair]

    def _psi(self, pair: str) -> float:
        hedge = self._desk.pairs[pair].hedge if pair in self._desk.pairs else None
        return (hedge.psi_bp if hedge else UNHEDGED_PSI_BP) * BP
