"""The linear equations of a strategy on the grid, as a Markov chain that earns a reward."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
from scipy.sparse import csr_array, dia_array
from scipy.sparse.linalg import LinearOperator, gmres, splu

from fxladder.errors import UserError
from fxladder.lab.exact.grid import InventoryGrid
from fxladder.model.parameters import Floats

Rates = dict[int, Floats]  # Jumps a day from each point, by offset. None is negative.

MAX_DENSE_POINTS = 700
PIN_PER_DAY = 1e3  # Any rate will do; one like the chain's own converges soonest.
UNSOLVED = (
    "the exact problem is ill-posed on this desk, as inventory does not settle: risk does too "
    "little to hold it against impact and drift, or nothing can bring some currency back"
)


@dataclass(frozen=True)
class Chain:
    grid: InventoryGrid
    hedges: Rates
    others: Rates  # Deals, and the moves of prices.
    reward: Floats  # M a day.


class Equations:
    """(1/Δt − Q)θ = b for the generator Q; or without Δt, the long run: ρ − Qθ = b.

    The long run fixes θ only up to a constant, so θ when flat stands in for ρ / PIN_PER_DAY.
    """

    def __init__(self, chain: Chain, step_days: float | None = None) -> None:
        self._grid = grid = chain.grid
        leaving = np.sum([*chain.hedges.values(), *chain.others.values()], axis=0)
        leaving += 1 / step_days if step_days else 0
        # Rows are scaled to a diagonal of about one, as hedge rates span many orders of magnitude.
        self._scale = 1 / (leaving + 1)
        jumps = {0: -leaving}
        for offset, rate in (*chain.hedges.items(), *chain.others.items()):
            jumps[offset] = jumps.get(offset, 0) + rate
        pin = np.zeros(grid.size) if step_days else PIN_PER_DAY * self._scale
        self._dense = grid.size <= MAX_DENSE_POINTS
        if self._dense:
            matrix = self._negated(jumps).toarray()
            matrix[:, grid.flat] += pin
            with warnings.catch_warnings(action="ignore", category=LinAlgWarning):  # See `_solve`.
                self._factors = lu_factor(matrix, overwrite_a=True, check_finite=False)
            return
        column = csr_array((pin, (np.arange(grid.size), [grid.flat] * grid.size)), (grid.size,) * 2)
        self._matrix = self._negated(jumps).tocsr() + column
        # Precondition with the hedges, which run one way and so factorise cheaply.
        # (`Any`, since scipy's stubs do not know that the factors can solve transposed.)
        self._hedges: Any = splu(self._negated({**chain.hedges, 0: -leaving - 1}).tocsc())

    def solve(self, b: Floats, guess: Floats | None = None) -> Floats:
        return self._solve(b * self._scale, guess, transposed=False)

    def shares(self) -> Floats:
        """The share of the long run that is spent at each point."""
        b = np.zeros(self._grid.size)
        b[self._grid.flat] = PIN_PER_DAY
        return np.asarray(self._solve(b, None, transposed=True) * self._scale).clip(0)

    def _negated(self, rates: Rates) -> dia_array:
        size = self._grid.size
        # A diagonal is stored by column, and the rates are by row.
        diagonals = [np.roll(-rate * self._scale, offset) for offset, rate in rates.items()]
        return dia_array((np.array(diagonals), list(rates)), shape=(size, size))

    def _solve(self, b: Floats, guess: Floats | None, *, transposed: bool) -> Floats:
        def roughly(residual: Floats) -> Floats:
            return np.asarray(self._hedges.solve(residual, "T" if transposed else "N"))

        if self._dense:
            x, failed = lu_solve(self._factors, b, 1 if transposed else 0, check_finite=False), 0
        else:
            matrix = self._matrix.T if transposed else self._matrix
            M = LinearOperator(matrix.shape, roughly, dtype=np.float64)
            x, failed = gmres(matrix, b, guess, rtol=1e-8, restart=60, maxiter=20, M=M)
        if failed or not np.isfinite(x).all():
            raise UserError(UNSOLVED)
        return np.asarray(x)
