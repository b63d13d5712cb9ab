"""Evenly spaced inventories, with an axis for each currency but the reference."""

import numpy as np
from numpy.typing import NDArray

from fxladder.model.parameters import Floats, Indices


class InventoryGrid:
    """Evenly spaced inventories, with points numbered row by row.

    A step is a number of whole cells for each currency, the reference first.
    """

    def __init__(self, currencies: int, extent_m: float, cell_m: float) -> None:
        self.cell_m = cell_m
        self._half = round(extent_m / cell_m)
        self.axis_m = cell_m * np.arange(-self._half, self._half + 1.0)
        self.shape = (len(self.axis_m),) * (currencies - 1)
        self._cells = np.indices(self.shape).reshape(len(self.shape), -1) - self._half
        self.size = self._cells.shape[1]
        self.flat = self.size // 2  # The point with no inventory.
        # Nothing depends on the inventory of the reference, so it is left at zero.
        self.Y: Floats = np.column_stack([np.zeros(self.size), *(cell_m * self._cells)])

    def offset(self, step: Indices) -> int:
        """The change in a point's index that a step makes."""
        return int(np.polyval(step[1:], len(self.axis_m)))

    def allows(self, step: Indices) -> NDArray[np.bool_]:
        """The points from which a step stays on the grid."""
        return np.asarray((np.abs(self._cells + step[1:, None]) <= self._half).all(axis=0))

    def rise(self, theta: Floats, offset: int) -> Floats:
        """What a step adds to θ, at the points that allow it."""
        return np.concatenate((theta[offset:], theta[:offset])) - theta  # Quicker than np.roll.

    def quadratic(self, matrix: Floats) -> Floats:
        """yᵀ·matrix·y at each point."""
        return np.asarray(((self.Y @ matrix) * self.Y).sum(axis=1))
