"""The equation, made discrete: the best strategy for a given θ, and the chain of any strategy."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, wrightomega

from fxladder.lab.exact.chain import Chain, Rates
from fxladder.lab.exact.grid import InventoryGrid
from fxladder.model.parameters import Floats, Indices
from fxladder.model.policy import Policy

# In M a day: fast enough to count as instant. With a higher cap and a small φ, policy iteration
# converges too slowly.
MAX_HEDGE_RATE = 1e9


@dataclass(frozen=True)
class Strategy:
    markups: dict[str, Floats]  # Less ζ. By pair, then tier, side, size and point.
    hedge_rates: Floats  # By pair of `model.costs`, and point.


@dataclass(frozen=True)
class DealJump:
    """The jump in inventory from a deal of one pair, side and size. λ, α and β are by tier."""

    pair: str
    side: int
    size: int
    z: float
    lam: Floats
    alpha: Floats
    beta: Floats
    landings: dict[int, float]  # The offsets on either side of z·e, with their weights.
    allowed: NDArray[np.bool_]  # A deal that would leave the grid is refused.
    sag: float  # How far a straight line between the landings lies below the quadratic θ.

    def per_day(self, strategy: Strategy) -> tuple[Floats, Floats]:
        """This deal's number a day and its markup under a strategy, by tier and point."""
        delta = strategy.markups[self.pair][:, self.side, self.size]
        return self.lam * expit(-self.alpha - self.beta * delta) * self.allowed, delta


class Scheme:
    """The Hamilton-Jacobi-Bellman equation in finite differences on one grid.

    Hedges and drift move by `stride` cells at a time, upwind, with an error of that order.
    """

    def __init__(
        self, policy: Policy, prices: Mapping[str, float], grid: InventoryGrid, stride: int = 1
    ) -> None:
        self.policy, self.model, self.grid = policy, policy.model, grid
        self._prices, self._stride, self._stride_m = prices, stride, stride * grid.cell_m
        self._unit = np.eye(len(self.model.currencies), dtype=np.int64)
        self.deals = list(self._deals())
        self.variance = grid.quadratic(self.model.Sigma)
        self.risk_charge = self.model.gamma / 2 * self.variance

    def ours(self, policy: Policy) -> Strategy:
        """Our policy's markups and hedge rates at every point, from the engine's own kernels."""
        gradients, markups = [policy.gradient(y) for y in self.grid.Y], {}
        for pair, f in self.model.flows.items():
            rows = np.array([policy.markups(pair, g, self._prices) for g in gradients]) - f.zeta
            markups[pair] = np.moveaxis(rows, 0, -1).copy()
        xi = [policy.hedge_rates(y, self.model.costs.psi)[0] for y in self.grid.Y]
        return Strategy(markups, np.array(xi).T)

    def best(self, theta: Floats, *, centred: bool = False) -> Strategy:
        """The markups and hedge rates that attain each maximum in the equation.

        An upwind hedge rate is that of an inventory half a cell nearer to flat. `centred` removes
        that shift, for showing the rates; solving needs the upwind ones.
        """
        grid, c = self.grid, self.model.costs
        markups = {p: np.empty((*f.lam.shape, grid.size)) for p, f in self.model.flows.items()}
        for deal in self.deals:
            p = -(self.rise(theta, deal) + deal.sag) / deal.z
            omega = wrightomega(-1 - deal.alpha - deal.beta * p)
            markups[deal.pair][:, deal.side, deal.size] = p + (1 + omega) / deal.beta
        xi = np.zeros((len(c.pairs), grid.size))
        for n in range(len(c.pairs)):
            buy, sell = (self._push(theta, sign * self._hedged(n)) for sign in (1, -1))
            if centred:
                buy, sell = (buy - sell) / 2, (sell - buy) / 2
            excess = np.maximum(np.maximum(buy, sell) - c.psi[n], 0) / (c.eta[n] * (1 + c.phi[n]))
            speed = np.minimum(excess, MAX_HEDGE_RATE ** c.phi[n]) ** (1 / c.phi[n])
            xi[n] = np.where(buy > sell, speed, -speed)
        return Strategy(markups, xi)

    def chain(self, strategy: Strategy) -> Chain:
        model, grid, c = self.model, self.grid, self.model.costs
        hedges: Rates = defaultdict(lambda: np.zeros(grid.size))
        others: Rates = defaultdict(lambda: np.zeros(grid.size))
        reward = grid.Y @ model.mu - self.risk_charge
        for deal in self.deals:
            rate, delta = deal.per_day(strategy)
            reward += (rate * (deal.z * delta + deal.sag)).sum(axis=0)
            for offset, weight in deal.landings.items():
                others[offset] += weight * rate.sum(axis=0)
        for n, xi in enumerate(strategy.hedge_rates):
            for sign in (1, -1):
                e = sign * self._hedged(n)
                speed = np.maximum(sign * xi, 0) * grid.allows(self._stride * e)
                reward += speed * (grid.Y @ (model.k * e) - c.psi[n] - c.eta[n] * speed ** c.phi[n])
                for offset, per_m in self._legs(e):
                    hedges[offset] += speed * per_m
        for step, rate in self._price_moves():
            others[grid.offset(step)] += rate * grid.allows(step)
        return Chain(grid, hedges, others, reward)

    def rise(self, theta: Floats, deal: DealJump) -> Floats:
        """θ(y + z·e) − θ(y), by linear interpolation."""
        rises = [w * self.grid.rise(theta, offset) for offset, w in deal.landings.items()]
        return np.asarray(sum(rises) * deal.allowed)

    def against_value(self, theta: Floats, strategy: Strategy) -> Floats:
        """How fast the strategy hedges with ξ·eᵀg < 0, which only impact rewards."""
        speed = np.zeros(self.grid.size)
        for n, xi in enumerate(strategy.hedge_rates):
            for sign in (1, -1):
                falls = self.grid.rise(theta, self.grid.offset(sign * self._hedged(n))) < 0
                speed += np.maximum(sign * xi, 0) * falls
        return speed

    def sag_error(self, theta: Floats, deal: DealJump) -> Floats:
        """The error of interpolating θ at a deal's landing, less the part in `deal.sag`."""
        if len(deal.landings) == 1:
            return np.zeros(self.grid.size)
        (above, part), (below, _) = deal.landings.items()
        bend = self.grid.rise(theta, above - below) + self.grid.rise(theta, below - above)
        return -part * (1 - part) * bend / 2 - deal.sag

    def _deals(self) -> Iterator[DealJump]:
        grid = self.grid
        for pair, f in self.model.flows.items():
            bid = self._unit[f.base] - self._unit[f.quote]
            for size, z in enumerate(f.z(self._prices).tolist()):
                cells = round(z / grid.cell_m, 9)
                below, above, part = math.floor(cells), math.ceil(cells), cells % 1
                sag = part * (1 - part) * grid.cell_m**2 * float(bid @ self.policy.A @ bid)
                for side, e in enumerate((bid, -bid)):
                    landings = {grid.offset(above * e): part, grid.offset(below * e): 1 - part}
                    lam, alpha, beta = (
                        x[:, side, size, None] for x in (f.lam, f.net_alpha, f.beta)
                    )
                    allowed = grid.allows(above * e)
                    yield DealJump(pair, side, size, z, lam, alpha, beta, landings, allowed, sag)

    def _hedged(self, n: int) -> Indices:
        costs = self.model.costs
        return np.asarray(self._unit[costs.base[n]] - self._unit[costs.quote[n]])

    def _legs(self, e: Indices) -> Iterator[tuple[int, Floats]]:
        """Each currency's jump, and how often per M hedged: impact revalues what is held."""
        for i in np.flatnonzero(e[1:]) + 1:
            per_m = np.maximum(1 + self.model.k[i] * self.grid.Y[:, i], 0) / self._stride_m
            yield self.grid.offset(self._stride * e[i] * self._unit[i]), per_m

    def _push(self, theta: Floats, e: Indices) -> Floats:
        """p = eᵀ(g + k⊙y⊙(1 + g)), with g differenced in the direction of the hedge."""
        grid = self.grid
        moved = sum(per_m * grid.rise(theta, offset) for offset, per_m in self._legs(e))
        return np.where(grid.allows(self._stride * e), moved + grid.Y @ (self.model.k * e), 0)

    def _price_moves(self) -> Iterator[tuple[Indices, Floats]]:
        """yᵀD∇θ upwind, and ½ tr(diag(y) Σ diag(y) ∇²θ) by Kushner's stencil."""
        Sigma, unit, y = self.model.Sigma, self._unit, self.grid.Y.T / self.grid.cell_m
        cross = Sigma[1, 2] * y[1] * y[2] if len(y) == 3 else np.zeros(self.grid.size)
        for sign in (1, -1):
            for i in range(1, len(y)):
                drift = np.maximum(sign * self.model.mu[i] * y[i], 0) / self._stride
                yield sign * self._stride * unit[i], drift
                # Near an axis the stencil would go negative, and no longer be monotone.
                yield sign * unit[i], np.maximum(Sigma[i, i] * y[i] ** 2 - np.abs(cross), 0) / 2
            if len(y) == 3:
                yield sign * (unit[1] + unit[2]), np.maximum(cross, 0) / 2
                yield sign * (unit[1] - unit[2]), np.maximum(-cross, 0) / 2
