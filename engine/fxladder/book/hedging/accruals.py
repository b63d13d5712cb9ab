"""Accruals: hedging that the policy has asked for, which builds up until it makes a clip."""

import math
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from fxladder.book.part import PartState
from fxladder.book.policy_tables import PolicyTables
from fxladder.compiling import Row, Rows, columns, compiled
from fxladder.desk.schema import DAY_US
from fxladder.market.routes import half_spread
from fxladder.market.tables import MarketTables
from fxladder.model import kernel
from fxladder.model.parameters import Floats

MIN_WAKE_US = 10_000
MAX_CLIPS_ACCRUED = 1_000_000

ACCRUAL = columns(  # One for each of the desk's pairs.
    sign=int,  # 1 to buy the base, -1 to sell it, and 0 while nothing accrues.
    per_day=float,  # In M of the reference, like `amount`. 0 while the spread is wide.
    amount=float,
    ts_us=int,
    clip_m=float,  # In millions of the base.
    stopped=bool,  # The policy may not hedge in this pair now.
    waits=bool,  # Accrues, but too many orders are in flight or were just sent.
)


class Accrual(Struct):
    """The stored fields of a running `ACCRUAL`."""

    sign: int
    per_day: float
    amount: float
    ts_us: int


@dataclass
class AccrualState(PartState):
    accruals: dict[str, Accrual] = field(default_factory=dict)

    def begin_term(self, now_us: int) -> None:
        super().begin_term(now_us)
        self.accruals.clear()

    def step_clock(self, step_us: int) -> None:
        super().step_clock(step_us)
        self.accruals.clear()


@compiled
def follow_policy(
    accruals: Rows,
    market: MarketTables,
    policy: PolicyTables,
    Y: Floats,
    moves: Floats,
    now_us: int,
) -> bool:
    """Accrue at the policy's rates, given the `moves` in flight. True if a clip is due."""
    xi, push = cautious_rates(policy, Y, moves)[:2] if len(moves) else _hedge_rates(policy, Y)
    return _accrue(accruals, market, policy, xi, push, now_us)


@compiled
def cautious_rates(policy: PolicyTables, Y: Floats, moves: Floats) -> tuple[Floats, Floats, Floats]:
    """Each pair's ξ and push, assuming that only the `moves` that reduce them will fill.

    ξ is at the desk's own ψ. The third array has, for each pair, the assumed change to Y.
    """
    A, bases, quotes = policy.theta.A, policy.venues.base, policy.venues.quote
    xi, push = _hedge_rates(policy, Y)
    assumed, fills = np.zeros((len(xi), len(Y))), np.zeros(len(moves), np.bool_)
    its_xi, its_push = xi.copy(), push.copy()  # The result for the moves marked in `fills`.
    for n in range(len(xi)):
        if not xi[n]:
            continue
        assumes_others = False
        for m in range(len(moves)):
            push_change = 0.0
            for i in range(len(Y)):
                push_change += moves[m, i] * (A[quotes[n], i] - A[bases[n], i])
            lessens = push_change * xi[n] < 0
            assumes_others, fills[m] = assumes_others or lessens != fills[m], lessens
            for i in range(len(Y) * lessens):
                assumed[n, i] += moves[m, i]
        if assumes_others:  # Otherwise reuse the last pair's result, as most pairs can.
            its_xi, its_push = _hedge_rates(policy, Y + assumed[n])
        xi[n], push[n] = its_xi[n] if its_xi[n] * xi[n] > 0 else 0.0, its_push[n]
    return xi, push, assumed


@compiled
def _hedge_rates(policy: PolicyTables, Y: Floats) -> tuple[Floats, Floats]:
    g = kernel.gradient(policy.theta.A, policy.theta.B, Y)
    return kernel.hedge_rates(policy.theta, g, Y, policy.k, policy.venues, policy.venues.psi)


@compiled
def live_costs(accruals: Rows, market: MarketTables, policy: PolicyTables, now_us: int) -> Floats:
    """Each hedged pair's ψ, or its live half-spread if more; infinite if it may not be hedged."""
    psi = np.empty(len(policy.venues.psi))
    for n in range(len(psi)):
        rate = market.pairs[policy.venues.numbers[n]]
        may_deal = rate.fresh_until_us > now_us and not accruals[policy.venues.numbers[n]].stopped
        psi[n] = max(policy.venues.psi[n], half_spread(rate)) if may_deal else math.inf
    return psi


@compiled
def _accrue(
    accruals: Rows,
    market: MarketTables,
    policy: PolicyTables,
    xi: Floats,
    push: Floats,
    now_us: int,
) -> bool:
    """Accrue at the old rates until now, then set new rates from the push and the live spreads.

    `xi` is at the desk's own ψ, and an accrual restarts where that is zero or changes sign. A wide
    spread only suspends an accrual, since spreads flicker far faster than a clip builds up. Returns
    True if some pair has a whole clip, and a spread that is worth paying.
    """
    due, venues, psi = False, policy.venues, live_costs(accruals, market, policy, now_us)
    S, pairs = market.S, market.pairs
    for n in range(len(xi)):
        accrual = accruals[venues.numbers[n]]
        sign = int(np.sign(xi[n])) if psi[n] < math.inf else 0
        clip = clip_value(accrual, S, pairs[venues.numbers[n]])
        so_far = accrual.amount + accrual.per_day * (now_us - accrual.ts_us) / DAY_US
        accrual.amount = min(so_far, MAX_CLIPS_ACCRUED * clip) if sign * accrual.sign > 0 else 0.0
        accrual.sign, accrual.per_day, accrual.ts_us = sign, 0.0, now_us
        excess = abs(push[n]) - psi[n]
        if sign and excess > 0:
            accrual.per_day = kernel.hedge_speed(excess, venues.eta[n], venues.phi[n])
        due |= accrual.per_day > 0 and accrual.amount >= clip and not accrual.waits
    return due


@compiled
def next_clip_us(accruals: Rows, market: MarketTables, now_us: int) -> float:
    """When the next clip will have built up."""
    wake_us, S, pairs = math.inf, market.S, market.pairs
    for n in range(len(accruals)):
        accrual = accruals[n]
        lacking = clip_value(accrual, S, pairs[n]) - accrual.amount
        if accrual.sign and accrual.per_day and lacking > 0:
            wake_us = min(wake_us, now_us + max(MIN_WAKE_US, lacking / accrual.per_day * DAY_US))
    return wake_us


@compiled
def clip_value(accrual: Row, S: Floats, pair: Row) -> float:
    return float(accrual.clip_m * S[pair.base])
