"""The trade in each row of one table of deals."""

import re
from contextlib import suppress

from msgspec.structs import replace

from fxladder.messages import HedgeFill, Trade
from fxladder.messages.inbound import MAX_DECIMAL_PLACES
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.containers.source import Source
from fxladder.tapes.deals import rules
from fxladder.tapes.deals.sections import Section
from fxladder.tapes.deals.terms import TermsReader
from fxladder.tapes.hints import Hints
from fxladder.tapes.plausibility import (
    counterexample,
    is_price,
    is_size,
)
from fxladder.tapes.skips import NOT_SPOT, NoDeal, Skip
from fxladder.tapes.tables.columns import Column, plain, sample
from fxladder.tapes.tables.conditions import Conditions
from fxladder.tapes.tables.leftovers import Leftovers, tell_left_out
from fxladder.tapes.tables.time_columns import holds_times
from fxladder.tapes.tables.times import Times, VendorClock
from fxladder.tapes.tables.words import Status
from fxladder.text import from_spreadsheet_text

_TEXTS = "id", "client", "account", "tier", "venue", "swap"
_SPLIT_AMOUNT = re.compile(r"-?\d{1,3} \d{3}(\.\d\d)?")
_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d+")


class DealTable:
    """A reader of the deals under one header. Raises `AmbiguousInput` if the layout is unclear."""

    def __init__(self, section: Section, source: Source, hints: Hints) -> None:
        columns, layout, rows, _ = section
        assert layout
        self._columns, self._rows, self._hints = columns, rows, hints
        self._reading = reading = source.reading
        self.is_own, self._is_compared = layout.is_own, hints.book == "compared"
        reading.note("read as", layout.name)
        self.fields(rows[0][1])  # Check for shifted cells first, or the error would mislead.
        self._times = self._times_of(source)
        self._terms = terms = TermsReader(section, source, hints)
        self._conditions = Conditions(columns, hints, reading)

        arithmetic = terms.arithmetic

        def is_explained(column: Column) -> object:
            return re.fullmatch(layout.harmless, column.name) or arithmetic.explains(column)

        self._leftovers = Leftovers(
            columns, is_explained, arithmetic.fields_for, arithmetic.repeated_by
        )
        # An account stands in for the client, except beside a book, which tells the two apart.
        has_client = "client" in columns or "client" in columns.given
        self._client = "client" if has_client or self._is_compared else "account"
        self._has_hedges = self.is_own or (self._is_compared and terms.sides.are_ours)
        self._tell_columns()
        self.is_of_orders = terms.is_of_orders
        if not self.is_own:
            self._check_trades()

    def fields(self, row: list[str]) -> dict[str, str]:
        """A row's cell for each field. Refuses one whose cells have shifted or been rounded."""
        columns = self._columns
        if len(row) > len(columns.all):
            known = {name: columns[name] for name in ("amount", "price") if name in columns}
            raise AmbiguousInput(
                "the row has more cells than the header; quote those that hold the separator, "
                f"or if only the last heading is missing, give {columns.flag(**known)}"
            )
        at = columns.places.get("amount", len(row))
        if " 000" in " ".join(row[at : at + 3]) and _SPLIT_AMOUNT.fullmatch(
            " ".join(row[at : at + 2])
        ):
            raise AmbiguousInput("the amount seems split at its commas; put it in quotation marks")
        fields = columns.pick(row)
        if "+" in (own_id := fields.get("id", "")) and _ROUNDED_ID.fullmatch(own_id):
            raise AmbiguousInput(
                f"a spreadsheet has rounded the id to {own_id}; export ids as text"
            )
        if self.is_own:
            fields |= {n: from_spreadsheet_text(fields[n]) for n in _TEXTS if n in fields}
        return fields

    def time_us(self, row: list[str]) -> int:
        try:
            return self._times.of_row(self._columns.padded(row))
        except (ValueError, OverflowError):
            raise Skip("the time is missing or cannot be read") from None

    def status(self, row: list[str]) -> Status:
        return self._conditions.status(self._columns.padded(row))

    def deal(self, row: list[str], fields: dict[str, str], ts_us: int) -> Trade | HedgeFill:
        """The deal in a row, with the file's own id if it has one."""
        try:
            trade = self._as_written(row := self._columns.padded(row), fields, ts_us)
            self._leftovers.check(row, trade.pair)
            self._terms.check_all_dealt(fields)
            if self.is_own:
                rules.dealt_currency(trade)
            else:
                trade = rules.checked(trade, self._hints)
            if not (self._has_hedges and self._is_hedge(fields)):
                return trade
            ours = replace(trade, client_side=rules.OPPOSITE[trade.client_side])
            return rules.as_hedge(ours, fields.get("venue") or None, None)
        except (ValueError, ArithmeticError):
            raise Skip("a number is out of range") from None

    def _is_hedge(self, fields: dict[str, str]) -> bool:
        if "kind" not in fields:
            return bool(fields.get("venue") and not fields.get("client"))
        if (kind := plain(fields["kind"])) not in ("trade", "hedgefill"):
            raise Skip("the kind is neither trade nor hedge_fill")
        return kind == "hedgefill"

    def _as_written(self, row: list[str], fields: dict[str, str], ts_us: int) -> Trade:
        pair = self._terms.pair(row, fields)
        if not self.is_own:
            rules.check_fx(pair, self._hints)
        value_date = self._conditions.value_date(row, pair, ts_us, self._times.date_order)
        if (swap := fields.get("swap") or None) and not self._hints.keeps_forwards:
            raise NoDeal(NOT_SPOT)
        terms = self._terms.of_row(fields, pair)
        amount, counter = terms.amount.copy_abs(), terms.counter_amount
        if counter and self.is_own and int(counter.as_tuple().exponent) < -MAX_DECIMAL_PLACES:
            counter = None  # No message can state it, so the book worked it out.
        return Trade(
            id=fields.get("id", ""),
            pair=pair,
            client_side=self._terms.sides.of_client(terms.side, terms.amount > 0),
            amount=amount,
            price=terms.price,
            ts_us=ts_us,
            currency=terms.currency,
            counter_amount=counter.copy_abs() if counter else None,
            value_date=value_date,
            tier=fields.get("tier") or None,
            client=fields.get(self._client) or None,
            account=fields.get("account") or None,
            swap=swap,
        )

    def _tell_columns(self) -> None:
        columns, pairs = self._columns, self._terms.pairs
        read = [*self._times.places, *self._conditions.places, *(pairs.places if pairs else ())]
        for name in (*self._terms.names, "price", "spot_rate", "kind", *_TEXTS):
            if name in columns and (name != "venue" or self._has_hedges):
                columns.tell(self._reading, name, name.removeprefix("some_").replace("_", " "))
                read.append(columns.places[name])
        tell_left_out(columns, read, self._reading)

    def _times_of(self, source: Source) -> Times:
        columns, clock = self._columns, VendorClock()
        if "time" in columns and not holds_times(columns["time"]) and "date" not in columns:
            if "time" not in columns.given:
                raise AmbiguousInput(
                    f"{columns.lacks('no column has the time of day', time='N')} ; or to put "
                    f"each deal at noon, give {columns.flag(time=columns['time'])}"
                )
            self._reading.note("each deal is", "at noon")
            clock = VendorClock(time_of_day=" 12:00")
        if "time" not in columns:
            raise AmbiguousInput(columns.lacks("no column names the time", time="N"))
        return Times(columns, source, self._hints, clock, lambda: self._rows)

    def _check_trades(self) -> None:
        """Refuse a reading that gives most rows an implausible price or size."""
        columns, trades = self._columns, []
        for _, row in sample(self._rows):
            with suppress(Skip, AmbiguousInput, ValueError, ArithmeticError):
                fields = self.fields(row)
                trades.append(self._as_written(columns.padded(row), fields, self.time_us(row)))
        if odd := counterexample(is_price, ((t.pair, float(t.price)) for t in trades)):
            pair, price = odd
            raise AmbiguousInput(
                f"this reading would put {pair} at {price:.12g}, where it has never "
                "been; check the pair, --decimal-mark, and the columns, "
                f"as in {columns.flag(price=next(iter(columns.others('price')), 'N'))}"
            )
        if huge := counterexample(_is_not_huge, map(rules.size_of, trades)):
            currency, amount = huge
            raise AmbiguousInput(
                f"this reading would give a deal of {amount:,.0f} {currency}, which no "
                "market has; check --contract-size, and the columns, "
                f"as in {columns.flag(amount='N')}"
            )


def _is_not_huge(currency: str, amount: float) -> bool:
    return amount <= 10**6 or is_size(currency, amount)
