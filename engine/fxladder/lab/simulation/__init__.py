"""Monte Carlo of the paper's market. See docs/quant/evaluation.md."""

from fxladder.lab.simulation.market import POLICIES
from fxladder.lab.simulation.paths import Comparison, compare, simulate
from fxladder.lab.simulation.statistics import Simulation

__all__ = ["POLICIES", "Comparison", "Simulation", "compare", "simulate"]
