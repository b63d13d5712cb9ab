"""What the refined policy adds to the paper's: its own A and B, and a line Θ(s) for each pair."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fxladder.model.parameters import Floats, Model

NODES = 61
# Bounds on a line's skew at the desk's largest deal, as a ratio to the paper's. A cheap venue can
# make the ratio very small.
LEAST_SKEW_RATIO, MOST_SKEW_RATIO = 1 / 500, 30
PEG_SHARE = 1e-3  # Of the largest eᵀAe. A peg has none in the paper, but a little here.
FLAT_SHARE = 1e-3  # Of a line's steepest slope. Less is rounding, and does not count as a turn.


@dataclass(frozen=True)
class Refinement:
    """The refined policy's coefficients: its own A and B, and a line Θ for each pair.

    A and B are indexed like the desk's currencies, and the rest like its pairs. A line's nodes are
    at s = centre + scale·sinh(τ), for evenly spaced τ, out to ± reach. All are in M.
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

    @property
    def peaks(self) -> Floats:
        """For each pair, the s at which its line is highest: where the book would rest."""
        return np.asarray(self.nodes[np.arange(len(self.values)), self.values.argmax(axis=1)])

    def fault(self, model: Model, paper_A: Floats, prices: Mapping[str, float]) -> str | None:
        """The reason, if any, why these lines are invalid or too far from the paper's A."""
        with np.errstate(all="ignore"):
            cells = np.diff(self.nodes)
            slopes = np.diff(self.values) / cells
        base, quote = model.legs.T
        a, paper_a = (
            A[base, base] + A[quote, quote] - 2 * A[base, quote] for A in (self.A, paper_A)
        )
        z = max(float(flows.z(prices).max()) for flows in model.flows.values())
        least = LEAST_SKEW_RATIO * paper_a
        most = MOST_SKEW_RATIO * (paper_a + PEG_SHARE * paper_a.max())
        for n, pair in enumerate(model.pairs):
            if not (np.isfinite(slopes[n]).all() and (cells[n] > 0).all() and a[n] > 0):
                return f"the line of {pair} is not finite"
            if not slopes[n, 0] > 0 > slopes[n, -1]:
                return f"the line of {pair} does not fall away at both ends"
            signs = np.sign(slopes[n][np.abs(slopes[n]) > FLAT_SHARE * np.abs(slopes[n]).max()])
            if np.count_nonzero(np.diff(signs)) > 1:
                return f"the line of {pair} has more than one peak"
            middles = self.nodes[n, 1:] - cells[n] / 2 - self.centres[n]
            short, long = np.interp([-z, z], middles, slopes[n])
            if not least[n] <= (short - long) / (4 * z) <= most[n]:
                return f"the line of {pair} skews prices far more, or far less, than the paper's A"
        return None


def spaced(scales: Floats, reaches: Floats, count: int) -> Floats:
    """For each scale and reach, `count` points t that are dense near 0."""
    tau = np.outer(np.arcsinh(reaches / scales), np.linspace(-1, 1, count))
    return np.asarray(scales[:, None] * np.sinh(tau))
