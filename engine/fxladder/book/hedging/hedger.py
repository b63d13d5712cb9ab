"""The hedger, which sends any forced hedges and then turns the policy's rates into clips."""

import math

import numpy as np
from msgspec.structs import astuple

from fxladder.book.hedging.accruals import (
    ACCRUAL,
    Accrual,
    AccrualState,
    cautious_rates,
    follow_policy,
    live_costs,
)
from fxladder.book.hedging.forcing import Forcer
from fxladder.book.hedging.in_flight import InFlight
from fxladder.book.hedging.orders import Orders
from fxladder.book.hedging.sizing import DueClips, clips_to_send
from fxladder.book.part import Part
from fxladder.book.policy_tables import PolicyTables
from fxladder.book.risk.exposure import Exposure
from fxladder.book.risk.permissions import Permissions
from fxladder.desk import Desk
from fxladder.market.rates import Rates
from fxladder.messages import HedgeOrder
from fxladder.model.parameters import BP
from fxladder.model.policy import Policy


class Hedger(Part):
    def __init__(
        self,
        desk: Desk,
        state: AccrualState,
        rates: Rates,
        exposure: Exposure,
        orders: Orders,
        in_flight: InFlight,
        forcer: Forcer,
        permissions: Permissions,
    ) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._exposure = exposure
        self._orders = orders
        self._in_flight = in_flight
        self._forcer = forcer
        self._permissions = permissions
        self._numbers = rates.pair_numbers
        self.accruals = np.zeros(len(desk.pairs), ACCRUAL)
        self._progress = self.accruals[list(Accrual.__struct_fields__)]
        for pair in state.accruals.keys() & desk.pairs.keys():
            self._progress[self._numbers[pair]] = astuple(state.accruals[pair])
        self._unsized = list(desk.pairs)
        self._size_clips()

    def pause(self) -> None:
        self.accruals["sign"] = 0

    def keep_only(self, pairs: list[str]) -> None:
        """Discard the accruals of all pairs except `pairs`, which the new policy hedges."""
        hedged = set(pairs)
        self.accruals["sign"] *= [pair in hedged for pair in self._numbers]

    def save(self) -> None:
        rows = zip(self._numbers, self._progress.tolist(), strict=True)
        self._state.accruals = {pair: Accrual(*row) for pair, row in rows if row[0]}

    def hedge(self, policy: Policy, tables: PolicyTables) -> list[HedgeOrder]:
        """The orders due now: the forced ones first, and then the policy's."""
        self._size_clips()
        orders = self._forcer.hedge(policy.model)
        stopped = self._permissions.unhedged_pairs() + self._orders.resting_pairs()
        self._mark("stopped", stopped + self._forcer.pairs_taken_over())
        if self._accrue(tables):
            orders += self._send_clips(policy, tables)
            self._accrue(tables)
        self._forcer.watch()
        return orders

    def zone(self, policy: Policy, tables: PolicyTables) -> dict[str, float]:
        """Each pair's push as a multiple of its ψ: within ±1 inside the internalisation zone."""
        costs, none_stopped = policy.model.costs, np.zeros_like(self.accruals)
        live = live_costs(none_stopped, self._rates.tables, tables, self._state.now_us)
        psi = np.where(live < math.inf, live, costs.psi)
        xi, push = policy.hedge_rates(self._exposure.Y, psi)
        ratios = zip(costs.pairs, xi.tolist(), (push / np.maximum(psi, 1e-9)).tolist(), strict=True)
        # The safeguard keeps some pairs inside although their push is beyond ψ.
        return {pair: round(r if rate else min(max(r, -1.0), 1.0), 3) for pair, rate, r in ratios}

    def _accrue(self, tables: PolicyTables) -> bool:
        """Accrue at the policy's rates, allowing for orders in flight. True if a clip is due."""
        self._mark("waits", self._orders.waiting_pairs())
        market, Y, now_us = self._rates.tables, self._exposure.Y, self._state.now_us
        return follow_policy(self.accruals, market, tables, Y, self._in_flight.moves(), now_us)

    def _send_clips(self, policy: Policy, tables: PolicyTables) -> list[HedgeOrder]:
        accruals, costs, Y = self.accruals, policy.model.costs, self._exposure.Y
        psi = live_costs(accruals, self._rates.tables, tables, self._state.now_us)
        xi, push, assumed = cautious_rates(tables, Y, self._in_flight.moves())

        due: dict[int, DueClips] = {}
        for n in np.flatnonzero(xi).tolist():
            sign, per_day, amount, _ = self._progress.item(tables.venues.numbers[n])
            value = self._orders.clip_value(costs.pairs[n]) if per_day else math.inf
            if amount >= value and not self._orders.must_wait(costs.pairs[n]):
                step = np.zeros(len(Y))
                step[costs.base[n]], step[costs.quote[n]] = sign * value, -sign * value
                due[n] = DueClips(sign, int(amount / value), step, assumed[n])

        orders = []
        wanted = clips_to_send(policy, psi, Y, due, self._exposure)
        # The largest goes first, in case the cap on orders a second keeps the others waiting.
        for n in sorted(wanted, key=lambda n: -wanted[n] * due[n].step.max()):
            if self._orders.must_wait(pair := costs.pairs[n]):
                continue
            value, clips = self._orders.clip_value(pair), self._orders.allowed(pair, wanted[n])
            accrual = accruals[tables.venues.numbers[n]]
            accrual["amount"] = min(accrual["amount"] - clips * value, value)
            if clips:
                price = self._rates.markets[pair], self._desk.hedging.slippage_bp * BP, abs(push[n])
                orders.append(self._orders.send(pair, due[n].sign, clips, *price))
        return orders

    def _mark(self, column: str, pairs: list[str]) -> None:
        """Set a flag of the accruals for these pairs, and clear it for the rest."""
        flags = self.accruals[column]
        flags.fill(False)
        for pair in pairs:
            if pair in self._numbers:
                flags[self._numbers[pair]] = True

    def _size_clips(self) -> None:
        for pair in self._unsized:
            self.accruals[self._numbers[pair]]["clip_m"] = self._orders.clip_m(pair)
        self._unsized = [pair for pair in self._unsized if not self._orders.clip_m(pair)]
