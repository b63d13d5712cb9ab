"""A strategy on the grid is a Markov chain that earns a reward. Here are its linear equations."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, dia_array
from scipy.sparse.linalg import LinearOperator, gmres, splu

from fxladder.errors import UserError
from fxladder.lab.exact.grid import Grid
from fxladder.model.parameters import Floats

Rates = dict[int, Floats]  # Jumps a day from each point, by offset. Never negative: so, monotone.

MAX_DIRECT_WORK = 2e8  # Points × bandwidth², which is what factorising costs.
PIN_PER_DAY = 1e3  # Any rate will do; one like the chain's own converges soonest.
UNSOLVED = (
    "the exact problem does not settle on this desk; "
    "check that clients or hedges can both raise and lower every currency"
)


@dataclass(frozen=True)
class Chain:
    grid: Grid
    deals: Rates
    moves: Rates  # By hedges and prices, to points nearby.
    reward: Floats  # M a day.


class Equations:
    """(1/Δt − Q)θ = b for the generator Q; or without Δt, the long run: ρ − Qθ = b.

    The long run fixes θ only up to a constant, so θ when flat stands in for ρ / PIN_PER_DAY.
    """

    def __init__(self, chain: Chain, step_days: float | None = None) -> None:
        self._grid = grid = chain.grid
        rates = [*chain.deals.values(), *chain.moves.values()]
        leaving = np.sum(rates, axis=0) + (1 / step_days if step_days else 0)
        # Rows are scaled to a diagonal of one, since hedge rates span many orders of magnitude.
        self._scale = 1 / np.maximum(leaving, 1)
        near = self._matrix({0: leaving}) - self._matrix(chain.moves)
        if step_days is None:
            pin = np.arange(grid.size), np.full(grid.size, grid.flat)
            near += csc_array((PIN_PER_DAY * self._scale, pin), shape=near.shape)
        self._whole = near - self._matrix(chain.deals)
        bandwidth = max(map(abs, [*chain.deals, *chain.moves]))
        self._direct = grid.size * bandwidth**2 < MAX_DIRECT_WORK
        try:
            # Deals jump too far to factorise on a plane. There the rest preconditions GMRES.
            self._factors = splu(self._whole if self._direct else near)
        except RuntimeError:
            raise UserError(UNSOLVED) from None

    def solve(self, b: Floats, guess: Floats | None = None) -> Floats:
        return self._solve(b * self._scale, guess, transposed=False)

    def shares(self) -> Floats:
        """The share of the long run that is spent at each point."""
        b = np.zeros(self._grid.size)
        b[self._grid.flat] = PIN_PER_DAY
        return np.maximum(self._solve(b, None, transposed=True) * self._scale, 0)

    def _matrix(self, rates: Rates) -> csc_array:
        size = self._grid.size
        # A diagonal is stored by column, and the rates are by row.
        diagonals = [np.roll(rate * self._scale, offset) for offset, rate in rates.items()]
        return dia_array((np.array(diagonals), list(rates)), shape=(size, size)).tocsc()

    def _solve(self, b: Floats, guess: Floats | None, *, transposed: bool) -> Floats:
        def roughly(b: Floats) -> Floats:
            return np.asarray(self._factors.solve(b, "T" if transposed else "N"))

        if self._direct:
            return roughly(b)
        matrix = self._whole.T if transposed else self._whole
        M = LinearOperator(matrix.shape, roughly, dtype=np.float64)
        x, failed = gmres(matrix, b, guess, rtol=1e-8, restart=60, maxiter=20, M=M)
        if failed:
            raise UserError(UNSOLVED)
        return np.asarray(x)
