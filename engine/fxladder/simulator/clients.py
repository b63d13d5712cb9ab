"""Simulated clients, who deal on the ladders that they receive, by the desk's demand curves."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fxladder.desk import Desk, legs
from fxladder.desk.schema import DAY_US
from fxladder.market.rates import Rates
from fxladder.messages import Ladder, Trade
from fxladder.model.parameters import MILLION, Model


class Request(NamedTuple):
    ts_us: int
    flow: int
    luck: float  # Drawn with the request, so that a seed gives the same clients to any policy.


class Clients:
    def __init__(
        self,
        desk: Desk,
        rates: Rates,
        random: np.random.Generator,
        run_id: str,
        foresee: Callable[[str, float], None] | None = None,
    ) -> None:
        self.ladders: dict[tuple[str, str], Ladder] = {}
        self.trade_count = 0
        self._rates = rates
        self._random = random
        self._run_id = run_id
        self._foresee = foresee
        self._demand = Model.of(desk).flows
        self._flows = [
            (p, i) for p, flows in self._demand.items() for i in np.ndindex(flows.lam.shape)
        ]

    def see(self, ladder: Ladder) -> None:
        known = self.ladders.get((ladder.pair, ladder.tier))
        if known is None or (known.term, known.seq) < (ladder.term, ladder.seq):
            self.ladders[ladder.pair, ladder.tier] = ladder

    def requests(self, start_us: int) -> Iterator[Request]:
        per_day = np.cumsum([self._demand[pair].lam[index] for pair, index in self._flows]).tolist()
        ts_us = start_us
        while True:
            ts_us += round(self._random.exponential(DAY_US / per_day[-1]))
            flow = bisect_left(per_day, self._random.uniform(0, per_day[-1]))
            yield Request(ts_us, flow, self._random.random())

    def ladder_for(self, request: Request) -> tuple[str, str]:
        """The pair and tier of the ladder that a request is for."""
        pair, (tier, _, _) = self._flows[request.flow]
        return pair, self._demand[pair].tiers[tier]

    def deal(self, request: Request, now_us: int) -> Trade | None:
        pair, index = self._flows[request.flow]
        flows, (tier, side, size) = self._demand[pair], index
        # Move the market before reading our price, so that the move cannot depend on that price.
        if self._foresee and (zeta := flows.zeta.item(index)):
            self._foresee(pair, zeta if side else -zeta)
        ladder, market = self.ladders.get((pair, flows.tiers[tier])), self._rates.markets.get(pair)
        if ladder is None or market is None or ladder.valid_until_us <= now_us:
            return None
        # Not rounded up, or an odd size would deal at the rung above its own.
        amount = math.floor(Decimal(str(flows.sizes.item(size))) * MILLION)
        prices, rung = (ladder.bid, ladder.ask)[side], bisect_left(ladder.sizes, amount)
        if rung >= len(prices):
            return None
        markup = (prices[rung] / market.mid - 1) * (1 if side else -1)
        if request.luck >= expit(-flows.alpha[index] - flows.beta[index] * markup):
            return None

        (base, quote), buys_base = legs(pair), side == 1
        in_quote = flows.size_currency == quote
        if flows.size_currency not in (base, quote):
            amount = math.floor(amount / self._rates.prices[base])
        self.trade_count += 1
        return Trade(
            id=f"{self._run_id}-{self.trade_count}",
            pair=pair,
            client_side="buy" if buys_base != in_quote else "sell",
            currency=quote if in_quote else None,
            amount=Decimal(max(amount, 1)),
            price=Decimal(str(prices[rung])),
            ts_us=now_us,
            tier=ladder.tier,
            client="simulated",
        )
