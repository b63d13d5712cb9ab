"""A desk as the arrays of the paper: millions of the reference, days, markups as decimals."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fxladder.desk import Desk, legs
from fxladder.desk.schema import SIDES, SideDemand

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

BP = 1e-4
MILLION = 1_000_000
_NO_OWN_DEMAND = SideDemand()


@dataclass(frozen=True)
class Flows:
    """One pair's client demand. λ, α, β and ζ are indexed by tier, side and size."""

    number: int  # Among all the desk's pairs.
    base: int
    quote: int
    tiers: list[str]
    size_currency: str
    sizes: Floats  # In millions of `size_currency`.
    lam: Floats
    alpha: Floats
    beta: Floats
    zeta: Floats  # How far the pair moves against us after a deal, on average.

    @classmethod
    def of(cls, desk: Desk, pair: str, number: int) -> Self:
        demand, sizes = desk.pairs[pair].demand, np.array(desk.sizes_of(pair), dtype=float)
        lam, alpha, beta, zeta = values = np.empty((4, len(demand), len(SIDES), len(sizes)))
        for t, tier in enumerate(demand.values()):
            if tier.bid == tier.ask == _NO_OWN_DEMAND:  # A fast path for the usual case.
                lam[t], alpha[t], beta[t] = tier.per_day, tier.alpha, tier.beta_per_bp
                zeta[t] = tier.zeta_bp or 0
                continue
            for s, side in enumerate(SIDES):
                for table, key in zip(values, SideDemand.__struct_fields__, strict=True):
                    table[t, s] = tier.of(side, key) or 0
        beta /= BP
        zeta *= BP
        base, quote = map(desk.codes.index, legs(pair))
        return cls(number, base, quote, list(demand), desk.size_currency(pair), sizes, *values)

    @property
    def net_alpha(self) -> Floats:
        """α + βζ: the α of demand as a function of δ − ζ, which is the markup that we keep."""
        return np.asarray(self.alpha + self.beta * self.zeta)

    def z(self, prices: Mapping[str, float]) -> Floats:
        """The sizes in millions of the reference."""
        return self.sizes * prices[self.size_currency]


class FlowTable(NamedTuple):
    """Every pair's flows in a few arrays, with a row of α, β and ζ for each pair and tier.

    A ladder shorter than the longest repeats its last rung.
    """

    places: Indices  # By pair: its first row, the one after its last, base, quote, size currency.
    sizes: Floats
    alpha: Floats
    beta: Floats
    zeta: Floats


class Venues(NamedTuple):
    """The arrays of `Costs`, as a tuple that compiled code can take."""

    numbers: Indices
    base: Indices
    quote: Indices
    psi: Floats
    eta: Floats
    phi: Floats


@dataclass(frozen=True)
class Costs:
    """What hedging costs, for each pair that may be hedged."""

    pairs: list[str]
    numbers: Indices  # Among all the desk's pairs.
    base: Indices
    quote: Indices
    psi: Floats
    eta: Floats
    phi: Floats

    @classmethod
    def of(cls, desk: Desk) -> Self:
        hedges = {name: pair.hedge for name, pair in desk.pairs.items() if pair.hedge}
        return cls(
            pairs=list(hedges),
            numbers=np.flatnonzero([name in hedges for name in desk.pairs]),
            base=np.array([desk.codes.index(legs(name)[0]) for name in hedges], dtype=np.int64),
            quote=np.array([desk.codes.index(legs(name)[1]) for name in hedges], dtype=np.int64),
            psi=np.array([hedge.psi_bp * BP for hedge in hedges.values()]),
            eta=np.array([hedge.eta_bp * BP for hedge in hedges.values()]),
            phi=np.array([hedge.phi for hedge in hedges.values()], dtype=float),
        )

    @cached_property
    def venues(self) -> Venues:
        return Venues(self.numbers, self.base, self.quote, self.psi, self.eta, self.phi)


@dataclass(frozen=True)
class Model:
    """A desk's parameters, indexed like `currencies`, whose first is the reference."""

    currencies: list[str]
    pairs: list[str]
    legs: Indices  # By pair: the numbers of its base and its quote.
    gamma: float
    T: float
    Sigma: Floats
    mu: Floats
    k: Floats
    kappa: Floats
    flows: dict[str, Flows]
    costs: Costs

    @classmethod
    def of(cls, desk: Desk) -> Self:
        def vector(key: str) -> Floats:
            return np.array([0.0, *(getattr(c, key) * BP for c in desk.currencies.values())])

        sigma, index = vector("volatility_bp"), {code: i for i, code in enumerate(desk.codes)}
        return cls(
            currencies=desk.codes,
            pairs=list(desk.pairs),
            legs=np.array([[index[code] for code in legs(pair)] for pair in desk.pairs]),
            gamma=desk.risk_aversion,
            T=desk.horizon_days,
            Sigma=np.outer(sigma, sigma) * desk.correlation_matrix(),
            mu=vector("drift_bp"),
            k=vector("impact_bp"),
            kappa=np.diag(vector("terminal_penalty_bp")),
            flows={
                name: Flows.of(desk, name, n)
                for n, name in enumerate(desk.pairs)
                if desk.pairs[name].demand
            },
            costs=Costs.of(desk),
        )

    @cached_property
    def shocks(self) -> Floats:
        """An L with LLᵀ = Σ. Not Cholesky's: the reference, or a peg, makes Σ singular."""
        variances, modes = np.linalg.eigh(self.Sigma)
        return np.asarray(modes * np.sqrt(variances.clip(min=0)))

    @cached_property
    def table(self) -> FlowTable:
        flows = list(self.flows.values())
        rungs = np.arange(max(len(f.sizes) for f in flows))
        ends = np.cumsum([len(f.tiers) for f in flows]).tolist()
        places = [
            (end - len(f.tiers), end, f.base, f.quote, self.currencies.index(f.size_currency))
            for f, end in zip(flows, ends, strict=True)
        ]
        return FlowTable(
            places=np.array(places, dtype=np.int64),
            sizes=np.array([f.sizes.take(rungs, mode="clip") for f in flows]),
            alpha=np.concatenate([f.alpha.take(rungs, axis=2, mode="clip") for f in flows]),
            beta=np.concatenate([f.beta.take(rungs, axis=2, mode="clip") for f in flows]),
            zeta=np.concatenate([f.zeta.take(rungs, axis=2, mode="clip") for f in flows]),
        )
