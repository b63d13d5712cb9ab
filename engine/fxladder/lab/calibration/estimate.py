"""An estimate of one number in the desk file, with its standard error."""

from typing import Self

from msgspec import Struct


class Estimate(Struct, frozen=True):
    """One fitted value of the desk file.

    `size` is its place in a list by size. With no `standard_error`, the old value was kept.
    """

    key: str
    size: int | None
    old: float
    value: float
    standard_error: float | None
    note: str = ""

    @classmethod
    def kept(cls, key: str, size: int | None, old: float, why: str) -> Self:
        return cls(key, size, old, old, None, why)


def rounded(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")
