"""An FX market-making engine.

The names in `__all__` are the public Python API. Every other module and name is internal.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fxladder.desk import Desk, load_desk
    from fxladder.errors import DeskError, UserError
    from fxladder.lab.exact import Exact, solve_exact
    from fxladder.lab.research import Replay, Sweep, replay, sweep
    from fxladder.lab.simulation import Comparison, Simulation, compare, simulate
    from fxladder.model.policy import Quote, quote
    from fxladder.model.riccati import Solution, solve

__version__ = "0.4.0.dev0"
__all__ = [
    "Comparison",
    "Desk",
    "DeskError",
    "Exact",
    "Quote",
    "Replay",
    "Simulation",
    "Solution",
    "Sweep",
    "UserError",
    "compare",
    "load_desk",
    "quote",
    "replay",
    "simulate",
    "solve",
    "solve_exact",
    "sweep",
]
_HOMES = (
    "errors",
    "desk",
    "model.riccati",
    "model.policy",
    "lab.simulation",
    "lab.exact",
    "lab.research",
)


def __getattr__(name: str) -> object:
    # Imported on first use, so that `fxladder --help` does not wait for scipy and numba.
    if name in __all__:
        for module in _HOMES:
            if found := getattr(importlib.import_module(f"fxladder.{module}"), name, None):
                return found
    raise AttributeError(f"module 'fxladder' has no attribute {name!r}")
