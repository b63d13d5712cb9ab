"""What to quote and how fast to hedge, at any inventory."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fxladder.desk import Desk
from fxladder.desk.schema import SIDES
from fxladder.errors import UserError
from fxladder.model import kernel
from fxladder.model.parameters import BP, Floats, Model
from fxladder.model.refinement import Refinement
from fxladder.model.riccati import Solution, solve

MAX_INVENTORY = 1e9  # M
HEDGE_SEARCH_LIMIT = 1e4  # M


@dataclass(frozen=True)
class Policy:
    """A model, and the value of inventory by which it quotes and hedges."""

    model: Model
    A: Floats
    B: Floats
    refinement: Refinement | None = None  # If set, `A` and `B` are the refinement's.

    @classmethod
    def of(cls, model: Model, solution: Solution) -> Self:
        """The refined policy if the solution has one, and else the paper's."""
        if refinement := solution.refinement:
            return cls(model, refinement.A, refinement.B, refinement)
        return cls(model, solution.A, solution.B)

    @cached_property
    def theta(self) -> kernel.ValueFunction:
        if lines := self.refinement:
            return kernel.ValueFunction(self.A, self.B, lines.nodes, lines.values)
        return kernel.ValueFunction(self.A, self.B, np.zeros((0, 0)), np.zeros((0, 0)))

    def gradient(self, Y: Floats) -> Floats:
        return kernel.gradient(self.A, self.B, Y)

    def markups(self, pair: str, g: Floats, prices: Mapping[str, float]) -> Floats:
        """A pair's markups δ by tier, side and size, where `g` is the gradient of θ."""
        f = self.model.flows[pair]
        place, demand = (f.number, f.base, f.quote), (f.alpha, f.beta, f.zeta)
        delta = np.empty_like(f.alpha)
        kernel.write_markups(self.theta, g, place, f.z(prices), 1.0, demand, delta)
        return delta

    def hedge_rates(self, Y: Floats, psi: Floats) -> tuple[Floats, Floats]:
        """ξ and the push, for each pair of `model.costs`, at proportional costs `psi`."""
        model = self.model
        return kernel.hedge_rates(self.theta, self.gradient(Y), Y, model.k, model.costs.venues, psi)

    def hedging_starts(self, code: str, sign: int) -> tuple[float, str] | None:
        """The least inventory of this sign, in one currency alone, that is hedged, and the pair."""
        costs, i = self.model.costs, self.model.currencies.index(code)
        buys_currency = (costs.base == i).astype(float) - (costs.quote == i)

        def reducing_rates(amount: float) -> Floats:
            Y = np.zeros(len(self.B))
            Y[i] = sign * amount
            xi, _ = self.hedge_rates(Y, costs.psi)
            return np.where(buys_currency, -sign * buys_currency * xi, 0.0)

        inside = 0.0
        for outside in np.geomspace(1e-3, HEDGE_SEARCH_LIMIT, 200).tolist():
            if (reducing_rates(outside) > 0).any():
                break
            inside = outside
        else:
            return None
        for _ in range(30):
            middle = (inside + outside) / 2
            hedged = (reducing_rates(middle) > 0).any()
            inside, outside = (inside, middle) if hedged else (middle, outside)
        return sign * outside, costs.pairs[reducing_rates(outside).argmax()]


@dataclass(frozen=True)
class Quote:
    """The result of `quote`: markups in bp from the mid and hedge rates, before rounding."""

    markups_bp: dict[str, dict[str, dict[str, list[float]]]]  # By pair, tier, side and size.
    hedge_rates: dict[str, float]  # Millions of the reference a day; positive buys the base.


def quote(desk: Desk, inventory: Mapping[str, float], solution: Solution | None = None) -> Quote:
    """The policy's markups and hedge rates at one inventory, as a `Quote`.

    `inventory` maps currency codes to millions of the reference; any left out is flat. Pass the
    desk's `solution` to save solving it again.

    Raises `UserError` for an unknown currency, an amount beyond ±1e9, or a solution with other
    currencies; and `DeskError` as `solve` does.
    """
    for code, amount in inventory.items():
        if code not in desk.codes:
            raise UserError(f"inventory: {code!r} is not one of {', '.join(desk.codes)}")
        if not abs(amount) <= MAX_INVENTORY:
            raise UserError(f"inventory: {code} must be a number within ±{MAX_INVENTORY:g} M")
    solution = solution or solve(desk)
    if solution.currencies != desk.codes:
        raise UserError("the solution is for a desk with other currencies")
    if solution.refinement and len(solution.refinement.values) != len(desk.pairs):
        raise UserError("the solution is for a desk with other pairs")
    model, prices = Model.of(desk), desk.opening_prices()
    policy = Policy.of(model, solution)
    Y = np.array([inventory.get(code, 0) for code in desk.codes], dtype=float)
    g = policy.gradient(Y)
    markups_bp = {
        pair: {
            tier: dict(zip(SIDES, (sides / BP).tolist(), strict=True))
            for tier, sides in zip(flows.tiers, policy.markups(pair, g, prices), strict=True)
        }
        for pair, flows in model.flows.items()
    }
    rates, _ = policy.hedge_rates(Y, model.costs.psi)
    return Quote(markups_bp, dict(zip(model.costs.pairs, rates.tolist(), strict=True)))
