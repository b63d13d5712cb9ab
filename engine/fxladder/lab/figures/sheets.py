"""A figure's numbers as CSV."""

import csv
import io
import math
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

Columns = dict[str, ArrayLike]


class FigureData(Protocol):
    def tables(self) -> dict[str, Columns]:
        """The figure's tables, keyed by the suffix that each adds to its file's name."""


def sheet(columns: Columns) -> bytes:
    text = io.StringIO()
    rows = zip(*(map(_cell, np.asarray(c).tolist()) for c in columns.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    return text.getvalue().encode()


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return "" if math.isnan(value) else f"{value:z.7g}"
