"""What the refined policy adds to the paper's: its own A and B, and a line Θ(s) for each pair."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fxladder.model.parameters import Floats, Model

NODES = 61
STEEPEST_IN_PARABOLAS = 100  # A line's slope, over that of −as² at its end. Real ones are under 5.
FLAT_SHARE = 1e-3  # Of a line's steepest slope. Less is rounding, and does not count as a turn.


@dataclass(frozen=True)
class Refinement:
    """A and B are indexed like the desk's currencies, and the rest by all its pairs, in order.

    A line's nodes are at s = centre + scale·sinh(τ), for even τ out to ± reach. All are in M.
    """

    A: Floats
    B: Floats
    centres: Floats
    scales: Floats
    reaches: Floats
    values: Floats  # Θ, by pair and node.

    @cached_property
    def nodes(self) -> Floats:
        return np.asarray(self.centres[:, None] + spaced(self.scales, self.reaches, NODES))

    def fault(self, model: Model) -> str | None:
        """Why these numbers cannot be a value of inventory, if they cannot."""
        with np.errstate(all="ignore"):
            cells = np.diff(self.nodes)
            slopes = np.diff(self.values) / cells
        base, quote = model.legs.T
        a = self.A[base, base] + self.A[quote, quote] - 2 * self.A[base, quote]
        for n, pair in enumerate(model.pairs):
            if not (np.isfinite(slopes[n]).all() and (cells[n] > 0).all() and a[n] > 0):
                return f"the line of {pair} is not finite"
            if not slopes[n, 0] > 0 > slopes[n, -1]:
                return f"the line of {pair} does not fall away at both ends"
            steepest = np.abs(slopes[n]).max()
            signs = np.sign(slopes[n][np.abs(slopes[n]) > FLAT_SHARE * steepest])
            if np.count_nonzero(np.diff(signs)) > 1:
                return f"the line of {pair} has more than one peak"
            if steepest > STEEPEST_IN_PARABOLAS * 2 * a[n] * self.reaches[n]:
                return f"the line of {pair} is far steeper than its A"
        return None


def spaced(scales: Floats, reaches: Floats, count: int) -> Floats:
    """For each scale and reach, `count` points t that are dense near 0."""
    tau = np.outer(np.arcsinh(reaches / scales), np.linspace(-1, 1, count))
    return np.asarray(scales[:, None] * np.sinh(tau))
