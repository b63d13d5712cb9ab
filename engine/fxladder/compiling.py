"""What compiled code shares: its decorator, and the tables that the book keeps.

A table is a numpy array of records. Compiled code reads a field as `row.bid`, and Python reads it
as `row["bid"]`.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

Row = Any
Rows = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

NEVER_US = 2**62


def columns(**kinds: type) -> np.dtype[np.void]:
    """The type of a row, from each field's name and its `float`, `int` or `bool`."""
    widths = {float: np.float64, int: np.int64, bool: np.bool_}
    return np.dtype([(name, widths[kind]) for name, kind in kinds.items()], align=True)


@cache
def _digest_of_callees(package: str) -> str:
    """Of the files that a compiled function of this package may call into."""
    root = Path(__file__).parent
    paths = sorted({*root.glob(f"{package}/**/*.py"), root / "model" / "kernel.py"})
    sources = (source for path in paths if b"compiled" in (source := path.read_bytes()))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def compiled(function: Function) -> Function:
    """Compile a rule, with no fast-math so that a replay gives the same bits, and cache it on disk.

    Numba would keep a cached rule after an edit to one that it calls in another file. So the name
    under which it is cached has a digest of each file of its package that mentions compiled code.
    """
    function.__qualname__ += f"_{_digest_of_callees(function.__module__.split('.')[1])}"
    return cast(Function, njit(cache=True, error_model="numpy", nogil=True)(function))
