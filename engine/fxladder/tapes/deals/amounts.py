"""A deal's amounts: the checks of their columns by arithmetic, and their units."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from functools import cache

from fxladder.messages.money import CURRENCIES
from fxladder.tapes import cells, plausibility
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.deals.layouts import AMOUNT, EXECUTED, LEAST_QUANTITY, SCALE, DealLayout
from fxladder.tapes.hints import Hints
from fxladder.tapes.reading import Reading, beside
from fxladder.tapes.tables.columns import Column, Columns, plain

LEAST_MONEY = 50  # A smaller sum may be in lots.
MOST_LOTS = 100_000  # One amount of this size shows that its column is in units.
HUGE_DEAL = 10**9
LOT_SIZES = {1e3, 1e4, 1e5, 1e6}
ROUNDING, COMMISSION = 1e-6, 2e-3  # How far amount times price may be from a third column.
LOTS = "lots"  # A unit, as `quantity` gives it.
WORTHS = ("counter", "quote", "base", "proceeds")

_DEALT = "amount", "base", "bought_amount"
_UNIT = re.compile(r"([A-Z]{3})? ?(.*?) ?([A-Z]{3}|(?i:lots?|contracts?|units?))?").fullmatch


def quantity(text: str, mark: str | None) -> tuple[Decimal, str]:
    """A number and any unit beside it, as in `0.5 Lots` or `EUR 1m`. Raises `ValueError`.

    Of MetaTrader's `0.5 / 0.2`, the smaller is what was done.
    """
    if text[:1].isdigit() and text[-1].isdigit() and " / " not in text:
        return cells.number(text, mark), ""
    parts = _UNIT(text)
    unit = parts and (parts[1] or parts[3])
    if parts and unit and (unit in CURRENCIES or len(unit) > 3 or unit.lower() == "lot"):
        if unit not in CURRENCIES:
            unit = "units" if unit.lower().startswith("unit") else LOTS
        return cells.number(parts[2], mark), unit
    return min(cells.number(part, mark) for part in text.split(" / ", 1)), ""


def heading_scale(heading: str) -> Decimal | None:
    """The unit that a heading gives, as `Amount (m)` does."""
    if unit := re.search(f"({AMOUNT}|value|{EXECUTED})(in)?(?P<scale>{SCALE})$", plain(heading)):
        return Decimal(10**6 if unit["scale"].startswith("m") else 10**3)
    return None


def is_executed(amount: Column) -> bool:
    """Whether a heading says that its amounts were dealt, and not just ordered."""
    return bool(re.search(f"{EXECUTED}|fill|exec|last", amount.name))


def is_worth(worth: float, product: float, tolerance: float) -> bool:
    """Whether a sum of money is an amount times its price, allowing for rounding."""
    return abs(product - worth) <= tolerance * worth + (0.5 if worth > 1000 else 0.005)


class Arithmetic:
    """Checks a table's map against the numbers in its sample. Each check may refuse the table."""

    def __init__(self, columns: Columns, mark: str | None, hints: Hints) -> None:
        self._columns, self._mark, self._hints = columns, mark, hints
        self._numbers = cache(self._numbers_of)
        self._worths = [c for name in WORTHS for c in columns.found.get(name, ())]
        self._worths += columns.lesser.get("proceeds", ())
        self._sizes = {1.0, float(hints.contract_size or 1)}
        self._dealt = next(columns[n] for n in _DEALT if n in columns)

    def check_amount(self) -> None:
        """Refuse a second column that could as well be the amount."""
        columns = self._columns
        if "amount" not in columns or "amount" in columns.given:
            return
        amount = columns["amount"]
        for other in columns.others("amount"):
            may_be_flag = set(self._numbers(amount)) <= {0, 1}
            is_order = is_executed(amount) and other in columns.lesser["amount"] and not may_be_flag
            is_confirmed = self._gives_worth(amount)
            if not (self.explains(other) or self._is_in_lots(other) or is_confirmed) and (
                not is_order or self._gives_worth(other)
            ):
                raise columns.either("amount", *sorted((amount, other), key=lambda c: c.place))
        others = {"currency", "some_currency", "base", "quote", "counter"}
        has_one_amount = others.isdisjoint(columns.found)
        if has_one_amount and self._gives_worth(amount, power=-1) and not self._gives_worth(amount):
            raise AmbiguousInput(
                f"by arithmetic, {amount.label} is in the pair's second currency; "
                f"name that of the first, as in {columns.flag(amount=self._worths[0])}"
            )

    def check_price(self) -> None:
        """Refuse a second column that could as well be the price."""
        columns = self._columns
        if "price" not in columns or "price" in columns.given:
            return
        price, dealt = columns["price"], self._dealt
        # All of an order's fills have an average price, and its own price is a limit.
        is_average = price.name.startswith("av") and re.search(EXECUTED, dealt.name)
        for other in columns.others("price"):
            is_rival = other in columns.found["price"] and not is_average
            is_rival = is_rival or self._gives_worth(dealt, other, ROUNDING)
            differs = any(0 < abs(gap) < 0.1 for gap in self._gaps(other, price))
            if is_rival and differs and not self._gives_worth(dealt, price, ROUNDING):
                raise columns.either("price", *sorted((price, other), key=lambda c: c.place))

    def explains(self, column: Column) -> bool:
        """Whether a column only repeats the amount or the price, or gives their product."""
        return bool(self.repeated_by(column)) or self._gives_worth(self._dealt, worths=[column])

    def repeated_by(self, column: Column) -> str | None:
        """The field, if any, whose numbers a column has."""
        columns, numbers = self._columns, self._numbers(column)
        names = (name for name in (*_DEALT, "price") if name in columns and any(numbers))
        return next((name for name in names if numbers == self._numbers(columns[name])), None)

    def fields_for(self, column: Column) -> list[str]:
        """The fields that an unknown column of numbers may be."""
        price = self._columns.found.get("price", ())
        gaps = self._gaps(column, price[0]) if price else []
        if gaps and max(map(abs, gaps)) < 0.1 and not "".join(column.values).isdecimal():
            return ["price", "spot_rate"]
        return ["amount"] if any(gap > -0.999 for gap in self._gaps(column, self._dealt)) else []

    def scale(self, name: str, layout: DealLayout, reading: Reading) -> Decimal:
        """The units of currency that an amount of 1 in this column stands for."""
        column, size = self._columns[name], self._hints.contract_size
        _check_unit(column.heading)
        stated, units = heading_scale(column.heading), self._units(column)
        in_lots = layout.quantities == "lots" or bool(re.search("lot|contracts", column.name))
        in_lots |= LOTS in units
        is_money = name != "amount" or re.search("amount|amt|notional|nominal", column.name)
        least = LEAST_MONEY if is_money and not size else LEAST_QUANTITY
        if size and not is_money:  # They are lots, unless that makes most deals huge.
            least = math.ceil(HUGE_DEAL / size)
        sizes = [number for number in self._numbers(column) if number]
        why = None
        if stated or "units" in column.name:
            why = "their heading"
        elif layout.quantities == "units":
            why = "the layout"
        elif in_lots:
            pass
        elif units:
            why = "their cells"
        elif self._gives_worth(column, sizes=[1], worths=[w for w in self._worths if w != column]):
            why = "arithmetic"
        elif plausibility.mostly(each >= least for each in sizes) or max(sizes) >= MOST_LOTS:
            why = "their size"
        if why:
            unit = f"units of {stated:,}" if stated else "units"
            reading.note("amounts", f"in {unit}, by {why}" + beside("--contract-size", size))
            return stated or Decimal(1)
        if not size:
            raise AmbiguousInput(
                f"the amounts in {column.label} {'are' if in_lots else 'seem to be'} in lots; give "
                "their size with --contract-size, as in --contract-size 100000"
                + ("" if in_lots else ", or 1 if they are units")
            )
        reading.note("amounts", f"in lots of {size:,f}, by --contract-size")
        return size

    def _gives_worth(
        self,
        amount: Column,
        price: Column | None = None,
        tolerance: float = COMMISSION,
        *,
        power: int = 1,
        worths: Iterable[Column] | None = None,
        sizes: Iterable[float] = (),
    ) -> bool:
        """Whether a third column is the amount times the price in nine rows of ten."""
        if "price" not in self._columns:
            return False
        prices = self._numbers(price or self._columns["price"])
        for worth in self._worths if worths is None else worths:
            rows = zip(self._numbers(amount), prices, self._numbers(worth), strict=True)
            both = [(a * p**power, w) for a, p, w in rows if a and p and w]
            for size in sizes or self._sizes:
                agreeing = sum(is_worth(w, product * size, tolerance) for product, w in both)
                if both and agreeing >= 0.9 * len(both):
                    return True
        return False

    def _is_in_lots(self, column: Column) -> bool:
        """Whether a column is the amount in lots."""
        ratios = {round(1 / (1 + gap), 3) for gap in self._gaps(column, self._dealt)}
        return bool(ratios) and ratios <= LOT_SIZES

    def _gaps(self, one: Column, other: Column) -> list[float]:
        both = zip(self._numbers(one), self._numbers(other), strict=False)
        return [a / b - 1 for a, b in both if a and b]

    def _units(self, column: Column) -> set[str]:
        units = set()
        for text in column.values:
            with suppress(ValueError, ArithmeticError, AmbiguousInput):
                units.add(quantity(text, self._mark or ".")[1])
        return units - {""}

    def _numbers_of(self, column: Column) -> list[float]:
        """A column's absolute values, with 0 for a cell that is not a number."""
        scale, numbers = float(heading_scale(column.heading) or 1), [0.0] * len(column.cells)
        for n, text in enumerate(column.cells):
            with suppress(ValueError, ArithmeticError):
                mark = self._mark or ("." if "." in text else ",")
                numbers[n] = abs(float(quantity(text, mark)[0])) * scale
        return numbers


def _check_unit(heading: str) -> None:
    if set(re.findall(r"[A-Z]+", heading.upper())) & CURRENCIES:
        raise AmbiguousInput(
            f"{heading!r} could be the amount dealt or its worth in that currency; "
            "name it Amount, and put the currency in a column Dealt Currency"
        )
    remark = re.search(r"[(\[](.*)[)\]]$", heading)
    known = f"|base|quote|ccy[12]?|dealt|signed|(in)?(lots?|{SCALE})|contracts|{EXECUTED}|{AMOUNT}"
    if remark and not re.fullmatch(known, plain(remark[1])):
        raise AmbiguousInput(f"the unit in {heading!r} is not known; write (k) or (m)")
