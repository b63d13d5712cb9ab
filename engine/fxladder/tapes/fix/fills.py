"""A FIX log's execution reports and trade captures, as entries in its history."""

from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Literal
from urllib.parse import unquote

from fxladder.fix.fields import Fields
from fxladder.messages import HedgeFill, Trade
from fxladder.messages.inbound import Side
from fxladder.tapes import cells
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.containers.source import Source
from fxladder.tapes.deals import rules as deals
from fxladder.tapes.deals.linking import Turn
from fxladder.tapes.fix.history import Report
from fxladder.tapes.fix.instruments import Instruments, is_coded, is_date
from fxladder.tapes.fix.messages import messages_of_log, number, time_us
from fxladder.tapes.fix.orders import Fill
from fxladder.tapes.fix.reports import Event, event_of, with_terms
from fxladder.tapes.fix.tags import check_other_tags
from fxladder.tapes.hints import Hints
from fxladder.tapes.plausibility import (
    is_size,
    mostly,
)
from fxladder.tapes.reading import beside
from fxladder.tapes.skips import NOT_DONE, NOT_SPOT, NoDeal, Skip, SkippedRows

_NO_ORDER = ("", "0", "NONE", "N/A", "[N/A]")
# 3 is a buy minus, 4 a sell plus, and 5 and 6 are short sales.
_SIDES: dict[str, Side] = {
    "1": "buy",
    "2": "sell",
    "3": "buy",
    "4": "sell",
    "5": "sell",
    "6": "sell",
}


def _unit_by_tags(report: Fields) -> Decimal:
    """The currency units in a quantity of 1, or 0 if the report does not say."""
    is_in_units = report[854] == "0" or (report[15] and report[854] != "1")
    return Decimal(1) if is_in_units else number(report, 231)


def _is_own_copy(report: Fields) -> bool:
    """Whether a report has the tags of the desk's own drop copy."""
    return report[797] == "Y" and report[851] in ("1", "2") and bool(report[483] and report[119])


def _fill(fields: Fields) -> Fill:
    fill = Fill(number(fields, 32), number(fields, 31), number(fields, 14))
    if not all(each.is_finite() for each in fill):
        raise ValueError("a quantity or a price is not finite")
    return fill


class Fills:
    """Reads the fills in one log, and their corrections."""

    def __init__(
        self, source: Source, hints: Hints, skips: SkippedRows, instruments: Instruments
    ) -> None:
        self._source, self._hints, self._skips = source, hints, skips
        self._instruments, self._note = instruments, source.reading.note
        self._believes_units = not hints.contract_size or _has_plausible_units(source)
        self._first_fills: dict[tuple[str, ...], str] = {}  # By sender, day and order.

    def reports(self, line: int, fields: Fields) -> Iterator[Report]:
        """The entry that a message gives, if any. An order's status is given and also skipped."""
        if _is_own_copy(fields):
            fields = Fields([(tag, unquote(value)) for tag, value in fields.pairs])
        try:
            event = event_of(fields)
        except NoDeal:
            with suppress(Skip, AmbiguousInput, ValueError, ArithmeticError):
                if number(fields, 14) and (status := self._entry(line, fields, "status")).order:
                    self._instruments.dealt_pair(fields, status.ts_us)
                    yield status
            raise
        report, sender = self._entry(line, fields, event), fields[49]
        if event == "decline":  # Either party may decline a capture.
            report.names = [(by, fields[t]) for by in (sender, fields[56]) for t in (572, 571, 17)]
            report.if_unknown = NoDeal(NOT_DONE)
            yield report
            return
        # A capture keeps its trade's ExecID through corrections, and has a new report id for each.
        own = fields[17] or fields[571] if event == "fill" else fields[571] or fields[17]
        if own in ("", "0"):
            raise Skip("a fill without an id in tag 17 or 571")
        report.name = self._name(sender, report.day, own)
        report.known_as = [(sender, fields[tag]) for tag in (17, 571) if fields[tag]]
        if event == "fill":
            self._read_fill(report, fields, own)
        else:
            self._read_correction(report, fields, own)
        yield report

    def _entry(self, line: int, fields: Fields, event: Event | Literal["status"]) -> Report:
        ts_us = time_us(fields, 60)
        sent_us = time_us(fields, 122) if fields[52] else ts_us
        # A venue's order ids are its own, but each client numbers its requests itself.
        order = [fields[37]] if fields[37] not in _NO_ORDER else [fields[56], fields[11]]
        return Report(
            file=self._source.name,
            line=line,
            skips=self._skips,
            turn=Turn(sent_us, int(fields[34]) if fields[34].isdigit() else 0),
            event=event,
            ts_us=ts_us,
            day=fields[75] or deals.stamp(ts_us),
            fill=_fill(fields),
            order=(fields[49], fields[54], fields[55] or fields[48], *order)
            if order[-1] and fields[35] == "8"
            else (),
            client_order=fields[11],
        )

    def _read_fill(self, report: Report, fields: Fields, own: str) -> None:
        first = self._first_fills.setdefault(
            (fields[49], report.day, fields[37] or fields[11]), own
        )
        if not (report.fill.quantity and report.fill.price):
            self._instruments.dealt_pair(fields, report.ts_us)  # One not kept needs no terms.
            fields = with_terms(fields, is_first_of_order=first == own)
            report.fill = _fill(fields)
            self._note("a fill without tag 32 or 31", "has its whole order's amount or price")
        report.deal = self._deal(report.name, fields, report.ts_us)

    def _read_correction(self, report: Report, fields: Fields, own: str) -> None:
        if not (named := [fields[tag] for tag in (19, 572, 17) if fields[tag]]):
            raise Skip("a correction that names no trade")
        report.names = [(fields[49], each) for each in named]
        report.presumed = self._name(fields[49], report.day, named[0])
        report.is_presumed_surely = bool(fields[75]) or self._hints.id_prefix is not None
        if report.event == "correct":
            if own == named[0]:  # The correction reuses its trade's id.
                report.name += f"-{fields[32]}@{fields[31]}"
            report.deal = self._deal(report.name, fields, report.ts_us)
            return
        try:
            self._instruments.dealt_pair(fields, report.ts_us)
        except Skip as skip:  # A cancellation of a known fill needs no instrument.
            report.if_unknown = skip.with_traceback(None)

    def _name(self, sender: str, day: str, own: str) -> str:
        if (prefix := self._hints.id_prefix) is None:
            return f"{sender}-{day}-{own}"
        self._note("ids", "after --id-prefix")
        return prefix + own

    def _deal(self, name: str, report: Fields, ts_us: int) -> Trade | HedgeFill:
        pair = self._instruments.dealt_pair(report, ts_us)
        check_other_tags(report, pair, deals.stamp(ts_us), self._hints, self._source.reading)
        if report[54] not in _SIDES:
            raise Skip("the side is neither buy nor sell")
        is_copy = _is_own_copy(report)
        is_hedge = report[851] == "2" if is_copy else self._are_ours()
        sides = report.groups(54)  # A capture may give both, each with its account and order.
        side = sides[0] if len(sides) > 1 else report
        roles = {party[452]: party[448] for party in side.groups(448)}
        client, venue = roles.get("3") or side[109], roles.get("35")
        if not (is_copy or self._hints.book == "compared"):  # A book knows neither as a name.
            client, venue = side[1] or report[56], report[49]
        if (swap := report[583] if is_copy else "") and not self._hints.keeps_forwards:
            raise NoDeal(NOT_SPOT)
        taken, counter = _SIDES[report[54]], report[119 if is_copy else 1056]
        trade = Trade(
            id=name,
            pair=pair,
            client_side=deals.OPPOSITE[taken] if is_copy and not is_hedge else taken,
            amount=deals.WIDE.multiply(Decimal(report[32]), self._contract_size(report)),
            price=Decimal(report[31]),
            ts_us=ts_us,
            currency=None if report[15] in ("", pair[:3]) else report[15],
            counter_amount=Decimal(counter) if counter else None,
            value_date=cells.iso_day(report[64], None) if is_date(report[64]) else None,
            client=client or None,
            account=side[1] or None,
            swap=swap or None,
        )
        if is_copy:
            self._note("side", "from tag 54, the dealer's, as the desk's drop copy has it")
        else:
            trade = deals.checked(trade, self._hints)
        return deals.as_hedge(trade, venue or None, side[11] or None) if is_hedge else trade

    def _are_ours(self) -> bool:
        if self._hints.side_of is None:
            raise AmbiguousInput(
                "a FIX log does not say whose fills it holds; give --side-of client "
                "for clients' trades with us, or --side-of dealer for our own hedges"
            )
        self._note("side", f"from tag 54, the {self._hints.side_of}'s by --side-of")
        return self._hints.side_of == "dealer"

    def _contract_size(self, report: Fields) -> Decimal:
        unit, given = _unit_by_tags(report), self._hints.contract_size
        if unit and (self._believes_units):
            overruled = beside("--contract-size", given)
            self._note("amounts", f"in units of {unit} by tag 15, 231 or 854{overruled}")
            return unit
        if given:
            self._note("amounts", f"in contracts of {given} by --contract-size")
            return given
        if report[854] == "1" or is_coded(report):
            raise AmbiguousInput(
                "the quantity may be in contracts; give their size with --contract-size, "
                "or --contract-size 1 if it is in currency units"
            )
        self._note("amounts", "in currency units")
        return Decimal(1)


def _has_plausible_units(source: Source) -> bool:
    """Whether the units that a log's tags give make most of its fills a usual size."""
    sizes = []
    for report in messages_of_log(source):
        with suppress(ValueError, ArithmeticError):
            if (unit := _unit_by_tags(report)) and (amount := number(report, 32) * unit):
                sizes.append(is_size(report[15] or "USD", float(amount)))
    return mostly(sizes)
