"""The Hamilton-Jacobi-Bellman equation, solved on a grid. See docs/quant/evaluation.md."""

from fxladder.lab.exact.solution import Difference, Exact, Outcome, solve_exact

__all__ = ["Difference", "Exact", "Outcome", "solve_exact"]
