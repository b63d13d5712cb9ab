"""What the book's compiled rules share: their decorator, and the tables that they work on.

A table is a numpy array of records. Compiled code reads a field as `row.bid`, and Python reads it
as `row["bid"]`.
"""

import hashlib
from collections.abc import Callable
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


def _digest_of_compiled_sources() -> str:
    package = Path(__file__).parents[1]
    paths = sorted([*package.glob("book/**/*.py"), package / "model" / "kernel.py"])
    sources = (source for path in paths if b"compiled" in (source := path.read_bytes()))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


_SOURCES = _digest_of_compiled_sources()


def compiled(function: Function) -> Function:
    """Compile a rule, with no fast-math so that a replay gives the same bits, and cache it on disk.

    Numba would keep a cached rule after an edit to one that it calls in another file. So the name
    under which it is cached has a digest of every file that mentions compiled code.
    """
    function.__qualname__ += f"_{_SOURCES}"
    return cast(Function, njit(cache=True, error_model="numpy")(function))
