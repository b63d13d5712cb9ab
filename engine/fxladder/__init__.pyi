# Types for the lazy names. In `__init__.py` they would count as imports by every layer.
from fxladder.desk import Desk, load_desk
from fxladder.errors import DeskError, UserError
from fxladder.lab.exact import Exact, solve_exact
from fxladder.lab.simulation import Comparison, Simulation, compare, simulate
from fxladder.model.policy import Quote, quote
from fxladder.model.riccati import Solution, solve

__version__: str
__all__ = [
    "Comparison",
    "Desk",
    "DeskError",
    "Exact",
    "Quote",
    "Simulation",
    "Solution",
    "UserError",
    "compare",
    "load_desk",
    "quote",
    "simulate",
    "solve",
    "solve_exact",
]
