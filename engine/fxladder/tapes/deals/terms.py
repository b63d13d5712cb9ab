"""The terms in each row of a table of deals: its pair, side, amounts and price."""

import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Context, Decimal
from functools import lru_cache

from msgspec import Struct

from fxladder.tapes import cells
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.containers.source import Row, Source
from fxladder.tapes.deals import rules
from fxladder.tapes.deals.amounts import (
    COMMISSION,
    LOTS,
    WORTHS,
    Arithmetic,
    heading_scale,
    is_executed,
    is_worth,
    quantity,
)
from fxladder.tapes.deals.layouts import AMOUNTS, EXECUTED, LEG_AMOUNTS, LEGS
from fxladder.tapes.deals.sections import Section, order_ids
from fxladder.tapes.deals.sides import Sides
from fxladder.tapes.hints import Hints
from fxladder.tapes.skips import NOT_DONE, NoDeal, Skip
from fxladder.tapes.symbols import Symbols
from fxladder.tapes.tables.columns import Columns, plain
from fxladder.tapes.tables.pairs import Pairs

_OF_ONE_LEG = ("side", *AMOUNTS, "currency", "some_currency")
_ONE = Decimal(1)
_NO_TERMS = "the amount or the price is missing or not above zero"


class Terms(Struct, gc=False):
    """A deal's terms, as its row has them."""

    side: str
    amount: Decimal  # A sale's may be negative.
    price: Decimal
    counter_amount: Decimal | None
    currency: str | None  # The dealt one, unless that is the base.


class TermsReader:
    """Reads deals in `padded` rows: a side and an amount, or a bought leg and a sold leg.

    Raises `AmbiguousInput` if the columns of the terms are missing or unclear.
    """

    def __init__(self, section: Section, source: Source, hints: Hints) -> None:
        columns, layout, rows, _ = section
        assert layout
        self._columns, self._at, self._hints, reading = columns, columns.at, hints, source.reading
        self._has_legs = _has_legs(columns)
        self.names = LEGS if self._has_legs else _OF_ONE_LEG
        self.is_of_orders = bool(re.search(EXECUTED, plain(columns.heading("amount"))))
        if not self._has_legs:
            _check_has_terms(columns)
        self.pairs = None if self._has_legs else Pairs(columns, rows, source, hints)
        self._symbols = Symbols(hints, reading)
        self.sides = Sides(columns, layout, hints, reading, self._has_legs)

        sums = [name for name in (LEG_AMOUNTS if self._has_legs else AMOUNTS) if name in columns]
        numbers = [columns[name] for name in ("price", *sums) if name in columns]
        places = [column.place for column in numbers]
        texts = (row[place] for _, row in rows for place in places if place < len(row))
        self._mark = cells.decimal_mark(texts, hints, reading)
        if not (self._mark or any("," in text for text in numbers[0].values)):
            self._mark = layout.decimal_mark  # Unless a spreadsheet may have changed it.
        self.arithmetic = Arithmetic(columns, self._mark, hints)
        self._check_rivals(section)
        scales = {name: heading_scale(columns.heading(name)) or _ONE for name in sums}
        for name in sums if self._has_legs else sums[:1]:
            scales[name] = self.arithmetic.scale(name, layout, reading)
        self._sums = [(name, columns.places[name], scales[name]) for name in reversed(sums)]
        # Round amounts recur, and their deals share one number.
        self._quantity = lru_cache(maxsize=8192, typed=True)(quantity)
        self._currency_varies = "some_currency" in columns and self._varies_in(rows)

    def pair(self, row: list[str]) -> str:
        if self.pairs:
            return self.pairs.of_row(row)
        codes = row[self._at["bought_currency"]] + row[self._at["sold_currency"]]
        return self._symbols.pair(rules.upright(codes.upper(), self._hints))

    def of_row(self, row: list[str], pair: str) -> Terms:
        terms = self._two_legs(row, pair) if self._has_legs else self._one_leg(row, pair)
        if not terms.amount or terms.price <= 0:
            raise Skip(_NO_TERMS)
        self._check_spot_rate(row, terms.price)
        return terms

    def _amounts(self, row: list[str]) -> tuple[dict[str, Decimal], str]:
        """A row's amounts in units, and any currency that the first one's cell names."""
        amounts, currency = {}, ""
        for name, place, size in self._sums:
            if text := row[place]:
                try:
                    number, unit = self._quantity(text, self._mark)
                except ValueError:
                    raise Skip("the amount is missing or cannot be read") from None
                if unit:
                    size = self._lot_size(text) if unit == LOTS else _ONE
                    currency = unit if len(unit) == 3 and name == "amount" else ""
                amounts[name] = number if size == _ONE else rules.WIDE.multiply(number, size)
        return amounts, currency

    def _lot_size(self, text: str) -> Decimal:
        if not self._hints.contract_size:
            raise AmbiguousInput(f"{text!r} needs a size, as in --contract-size 100000")
        return self._hints.contract_size

    def _one_leg(self, row: list[str], pair: str) -> Terms:
        amounts, in_cell = self._amounts(row)
        if self.is_of_orders and not amounts.get("amount"):
            raise NoDeal(NOT_DONE)
        price = _price(row[self._at["price"]], self._mark)
        code = in_cell or row[self._at["currency"]].upper()
        if not code and (some := row[self._at["some_currency"]].upper()) not in ("", pair[:3]):
            code = some if self._is_dealt_currency(row, amounts, price) else ""
        if currency := None if code in ("", pair[:3]) else code:
            self.sides.check_dealt_in_quote()
        dealt, other = ("quote", "base") if currency else ("base", "quote")
        amount = amounts.get("amount", amounts.get(dealt))
        if amount is None and currency and "base" in amounts:
            amount = amounts.get("counter")
        counter = amounts.get(other, amounts.get("counter"))
        return Terms(row[self._at["side"]], amount or Decimal(0), price, counter, currency)

    def _two_legs(self, row: list[str], pair: str) -> Terms:
        amounts, _ = self._amounts(row)
        bought, sold = (abs(amounts.get(name, Decimal(0))) for name in LEG_AMOUNTS)
        if not (bought and sold):
            raise Skip(_NO_TERMS)
        buys_base = row[self._at["bought_currency"]].upper() == pair[:3]
        base, quote = (bought, sold) if buys_base else (sold, bought)
        price = Decimal(f"{Context(prec=12).divide(quote, base):f}")
        if text := row[self._at["price"]]:  # The price may be inverted.
            rate = _price(text, self._mark)
            gap, gap_turned = abs(rate / price - 1), abs(rate * price - 1)
            price = price if gap_turned < min(gap, Decimal("0.01")) else rate
        return Terms("buy" if buys_base else "sell", base, price, quote, None)

    def _is_dealt_currency(
        self, row: list[str], amounts: dict[str, Decimal], price: Decimal
    ) -> bool:
        """Whether a bare `Currency` is the dealt one, and not that of the price or the account."""
        columns, amount = self._columns, abs(float(amounts.get("amount", 0)))
        worths = [abs(float(amounts[name])) for name in WORTHS if name in amounts]
        worths += map(abs, filter(None, [cells.number_in(row[self._at["proceeds"]], self._mark)]))
        as_base, as_quote = (
            any(is_worth(worth, amount * float(price) ** power, COMMISSION) for worth in worths)
            for power in (1, -1)
        )
        if as_base != as_quote or self._currency_varies:
            return as_quote or not as_base
        column = columns["some_currency"]
        raise AmbiguousInput(
            f"{column.label} could be the dealt currency, or that of the price or the account; "
            f"give {columns.flag(currency=column)} if the side and the amount are of it, or else "
            f"{columns.flag(currency='')}"
        )

    def _varies_in(self, rows: Iterable[Row]) -> bool:
        """Whether `Currency` is now the base and now the quote, as only a dealt currency is."""
        seen = set()
        for _, row in rows:
            with suppress(Skip, AmbiguousInput):
                if self.pairs and (code := self._columns["some_currency"].of_row(row).upper()):
                    seen.add((code, self.pairs.of_row(self._columns.padded(row))))
        is_within = all(code in (pair[:3], pair[3:]) for code, pair in seen)
        is_ever_base = any(code == pair[:3] for code, pair in seen)
        return is_within and is_ever_base and len({code for code, _ in seen}) > 1

    def check_all_dealt(self, row: list[str]) -> None:
        """Refuse an amount that may be an order's, of which some is left."""
        columns = self._columns
        left = row[self._at["unfilled"]]
        if not (left and "amount" in columns and re.search("[1-9]", left)):
            return
        if not (is_executed(amount := columns["amount"]) or "amount" in columns.given):
            raise AmbiguousInput(
                f"{amount.label} may be the size of an order, as {columns['unfilled'].label} "
                f"is not zero; if it is what was dealt, give {columns.flag(amount=amount)}"
            )

    def _check_spot_rate(self, row: list[str], price: Decimal) -> None:
        """Skip a deal whose price is not its spot rate, unless the table says that it is spot."""
        if not (text := row[self._at["spot_rate"]]) or _price(text, self._mark) in (0, price):
            return
        if not any(row[self._at[name]] for name in ("value_date", "tenor", "forward_points")):
            column = self._columns["spot_rate"]
            raise Skip(
                f"the price differs from the spot rate in {column.label}, as a forward's does; "
                f"if that is only a markup, give {self._columns.flag(ignore=column)}"
            )

    def _check_rivals(self, section: Section) -> None:
        """Refuse a table in which another column could as well be an amount, price or currency."""
        columns = self._columns
        if not self._has_legs:
            self.arithmetic.check_amount()
            _check_not_cumulative(section)
        self.arithmetic.check_price()
        columns.check_twins(LEGS if self._has_legs else AMOUNTS[1:])
        # Beside a counter amount, a second `Ccy` is that amount's, and arithmetic checks each row.
        if not (self._has_legs or "counter" in columns):
            columns.check_twins(("currency", "some_currency"))


@lru_cache(maxsize=4096, typed=True)  # Deals near in time share prices.
def _price(text: str, mark: str | None) -> Decimal:
    try:
        return cells.price(text, mark)
    except ValueError:
        raise Skip("the price is missing or cannot be read") from None


def _has_legs(columns: Columns) -> bool:
    """Whether to read the bought and sold legs. A side, amount, price and pair come first."""
    has_amount = "amount" in columns or "base" in columns
    has_one_leg = has_amount and all(name in columns for name in ("side", "price", "pair"))
    is_asked = "bought_amount" in columns.given
    return all(name in columns for name in LEGS) and (is_asked or not has_one_leg)


def _check_has_terms(columns: Columns) -> None:
    has = {"amount": "amount" in columns or "base" in columns, "price": "price" in columns}
    if lacking := [name for name in has if not has[name]]:
        what = f"no column names the {' or the '.join(lacking)}"
        raise AmbiguousInput(columns.lacks(what, **dict.fromkeys(lacking, "N")))


def _check_not_cumulative(section: Section) -> None:
    """Refuse running totals of an order's fills, which would count the first ones again."""
    columns = section.columns
    if columns.heading("amount").lower().startswith("cum") and "amount" not in columns.given:
        ids = order_ids(section)
        if len(set(ids)) < len(ids):
            raise AmbiguousInput(
                f"{columns['amount'].label} adds up an order's fills, and an order has several "
                f"rows; name the column of each fill, as in {columns.flag(amount='N')}"
            )
