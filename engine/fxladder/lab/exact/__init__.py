"""The Hamilton-Jacobi-Bellman equation on a grid, and our policy beside it. See docs/exact.md."""

from fxladder.lab.exact.solution import Difference, Exact, Outcome, solve_exact

__all__ = ["Difference", "Exact", "Outcome", "solve_exact"]
