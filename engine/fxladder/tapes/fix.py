"""FIX logs: market data, execution reports and trade captures."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal

from fxladder.fix.fields import Fields
from fxladder.messages import Bust, HedgeFill, Trade
from fxladder.messages.inbound import Message, Side
from fxladder.tapes import cells, deals
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.deals import NoDeal, Skip
from fxladder.tapes.fix_log import START, is_coded, messages_in, pair_of, time_us
from fxladder.tapes.fix_rates import MarketDepth
from fxladder.tapes.hints import Hints, SkippedRows
from fxladder.tapes.source import Source

_FIELD = re.compile(
    r"(?<!\d)(17|31|32|35|150)="
)  # What is left of a report that has lost its start.
# 3 is a buy minus, 4 a sell plus, and 5 and 6 are short sales.
_SIDES: dict[str, Side] = {
    "1": "buy",
    "2": "sell",
    "3": "buy",
    "4": "sell",
    "5": "sell",
    "6": "sell",
}


def recognises(source: Source) -> bool:
    return START.search(source.head_text) is not None


def read(source: Source, hints: Hints, skips: SkippedRows) -> Iterator[Message]:
    log = _LogReader(hints)
    for line, text in source.lines():
        if not (found := list(messages_in(text))):
            skips.note(source.name, line, "not a FIX message", no_deal=not _FIELD.search(text))
        for fields in found:
            try:
                yield from log.messages(line, fields)
            except Skip as skip:
                skips.note(source.name, line, str(skip), no_deal=isinstance(skip, NoDeal))
            except (ValueError, ArithmeticError):
                skips.note(source.name, line, "a price, amount or time is missing or wrong")
            except AmbiguousInput as error:
                raise error.at(source.name, line) from None


def _event(report: Fields) -> str:
    """What a report does: `fill`, `correct` or `cancel`. FIX 4.2 has tag 20; 4.3 has letters."""
    if report[150] == "I" or report[20] == "3":
        raise NoDeal("a status reply")
    if report[150] == "H" or report[20] == "1" or report[487] in ("1", "4", "5", "C"):
        return "cancel"
    if report[856] in ("6", "7"):
        return "cancel"
    if report[150] == "G" or report[20] == "2" or report[487] in ("2", "R") or report[856] == "5":
        return "correct"
    if report[35] == "AE" and report[150] in ("", "0", "F") and report[856] in ("", "0", "2"):
        return "fill"
    if report[150] in ("F", "1", "2") and Decimal(report[32]):
        return "fill"
    raise NoDeal("a report without a fill")


class _LogReader:
    def __init__(self, hints: Hints) -> None:
        self._hints = hints
        self._depths: dict[tuple[str, str], MarketDepth] = defaultdict(lambda: MarketDepth(hints))
        self._sequence: dict[tuple[str, str], int] = {}
        self._seen = deals.Deduplicator()
        self._ids: dict[tuple[str, str], str] = {}  # Ours, by the sender and its own.
        self._successors: dict[str, str] = {}

    def messages(self, line: int, fields: Fields) -> Sequence[Message]:
        if 10 not in fields:
            raise Skip("a message that is cut short")
        session, resent = (fields[49], fields[56]), fields[43] == "Y"
        depth = self._depths[session]
        if fields[34].isdigit() and not resent:
            if self._sequence.get(session) != int(fields[34]) - 1:
                depth.forget()
            self._sequence[session] = int(fields[34])
        if fields[35] in ("8", "AE"):
            return self._report(line, fields)
        if fields[35] not in ("W", "X"):
            raise NoDeal("neither market data nor a report")
        if resent:
            raise NoDeal("market data sent again")
        return depth.snapshot(fields) if fields[35] == "W" else depth.update(fields)

    def _report(self, line: int, report: Fields) -> list[Message]:
        event, sender, ts_us = _event(report), report[49], time_us(report, 60)
        # A capture keeps its trade's ExecID through corrections, and has a new report id for each.
        own = report[17] or report[571] if event == "fill" else report[571] or report[17]
        if own in ("", "0"):
            raise Skip("a fill without an id in tag 17 or 571")
        name = self._name(sender, report[75] or deals.stamp(ts_us), own)
        if event == "fill":
            deal = self._deal(name, report, ts_us)
            self._remember(report, name)
            self._seen.once(name, line, deal)
            return [deal]

        named = [report[tag] for tag in (19, 572, 17) if report[tag]]
        known = [self._ids[sender, ref] for ref in named if (sender, ref) in self._ids]
        if not named:
            raise Skip("a correction that names no trade")
        if not known:
            pair_of(report, self._hints)  # What was never counted needs no correction.
        first = self._name(sender, report[75] or deals.stamp(ts_us), named[0])
        replaced = known[0] if known else first
        while replaced in self._successors:
            replaced = self._successors[replaced]
        if event == "cancel":
            bust = Bust(f"{name}-cancel", replaced, ts_us)
            self._seen.once(bust.id, line, bust)
            return [bust]
        if own == named[0]:  # It has no id but its trade's.
            name += f"-{report[32]}@{report[31]}"
        deal = self._deal(name, report, ts_us)
        self._seen.once(name, line, deal)
        self._remember(report, name)
        if name != replaced and name not in self._successors:
            self._successors[replaced] = name
        return list(deals.corrected(deal, replaced))

    def _name(self, sender: str, day: str, own: str) -> str:
        prefix = self._hints.id_prefix
        return f"{sender}-{day}-{own}" if prefix is None else prefix + own

    def _remember(self, report: Fields, name: str) -> None:
        self._ids |= {(report[49], report[tag]): name for tag in (17, 571) if report[tag]}

    def _deal(self, name: str, report: Fields, ts_us: int) -> Trade | HedgeFill:
        pair = pair_of(report, self._hints)
        if report[54] not in _SIDES:
            raise Skip("the side is neither buy nor sell")
        if self._hints.side_of is None:
            raise AmbiguousInput(
                "a FIX log does not say whose fills it holds; give --side-of client "
                "for clients' trades with us, or --side-of dealer for our own hedges"
            )
        sides = report.groups(54)  # A capture may give both, each with its account and order.
        side = sides[0] if len(sides) > 1 else report
        trade = Trade(
            id=name,
            pair=pair,
            client_side=_SIDES[report[54]],
            amount=deals.WIDE.multiply(Decimal(report[32]), self._contract_size(report)),
            price=Decimal(report[31]),
            ts_us=ts_us,
            currency=report[15] or None,
            counter_amount=Decimal(report[1056]) if report[1056] else None,
            value_date=f"{cells.day(report[64], None)[0]:%Y-%m-%d}" if report[64] else None,
            client=side[1] or report[56] or None,
        )
        trade = deals.checked(trade, self._hints)
        if self._hints.side_of == "client":
            return trade
        return deals.as_hedge(trade, report[49] or None, side[11] or None)

    def _contract_size(self, report: Fields) -> Decimal:
        in_contracts = report[854] == "1"
        if report[854] == "0" or (report[15] and not in_contracts):
            return Decimal(1)
        if size := report[231] or self._hints.contract_size:
            return Decimal(size)
        if in_contracts or is_coded(report):
            raise AmbiguousInput(
                "the quantity may be in contracts; give their size with --contract-size, "
                "or --contract-size 1 if it is in currency units"
            )
        return Decimal(1)
