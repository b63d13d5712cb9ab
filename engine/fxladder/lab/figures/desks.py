"""The smaller and altered desks that the figures are drawn for."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations

from msgspec.structs import replace

from fxladder.desk import Desk, check, legs
from fxladder.desk.schema import Limits, SimulationSettings
from fxladder.errors import DeskError, UserError


class FigureUnavailable(UserError):
    """A figure cannot be drawn for this desk. The text says why."""


def cross_of(desk: Desk, codes: Sequence[str]) -> str | None:
    return next((pair for pair in desk.pairs if set(legs(pair)) == set(codes)), None)


def leading(desk: Desk, count: int) -> Desk:
    """The desk cut down to the reference and the first `count` currencies that can stand alone.

    Two currencies that have a cross are preferred to two that have none.
    """
    choices = combinations(desk.currencies, count)
    for codes in sorted(choices, key=lambda codes: cross_of(desk, codes) is None):
        with suppress(DeskError):
            return cut(desk, codes)
    wanted = "a currency that deals" if count == 1 else "two currencies that deal"
    raise FigureUnavailable(f"it needs {wanted} against {desk.reference}")


def cut(desk: Desk, codes: Sequence[str], without: str | None = None) -> Desk:
    """The desk with only the pairs among `codes` and the reference, less the pair `without`."""
    kept, prices = {desk.reference, *codes}, desk.opening_prices()

    def stays(pair: str | None) -> bool:
        return pair is not None and pair != without and set(legs(pair)) <= kept

    currencies = {code: desk.currencies[code] for code in codes}
    smaller = replace(
        desk,
        currencies={
            code: currency if stays(currency.source) else replace(currency, source=None)
            for code, currency in currencies.items()
        },
        correlations={pair: c for pair, c in desk.correlations.items() if set(legs(pair)) <= kept},
        pairs={name: pair for name, pair in desk.pairs.items() if stays(name)},
        limits=Limits(),
        simulation=SimulationSettings(
            start={code + desk.reference: prices[code] for code in codes if code in prices}
        ),
    )
    if not any(pair.demand and desk.reference in legs(n) for n, pair in smaller.pairs.items()):
        raise DeskError(f"no client deals in {desk.reference}")
    return check(smaller)
