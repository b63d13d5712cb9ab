"""Blotters and brokers' statements: their tables of deals, as trades and corrections."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from msgspec.structs import force_setattr

from fxladder.messages import Bust, Trade
from fxladder.messages.inbound import Message
from fxladder.tapes import deals, tables
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.columns import Header, plain
from fxladder.tapes.deal_columns import is_timed, sample
from fxladder.tapes.deal_layouts import COLUMNS, FILLED_ORDERS, STATEMENT
from fxladder.tapes.deal_sections import Section, counted, sections, without_filled_orders
from fxladder.tapes.deal_tables import DealTable
from fxladder.tapes.deals import NOT_DONE, NoDeal, Skip
from fxladder.tapes.hints import Hints, SkippedRows
from fxladder.tapes.sides import side_named
from fxladder.tapes.source import Source

__all__ = ["COLUMNS", "DEAL_NEEDS", "read", "recognises", "what_it_lacks"]

DEAL_NEEDS = ("time", "pair", "side", "amount", "price")

_TOTAL = re.compile(r"(grand|sub)?totals?|sum")
_CASH = re.compile(r"balance|credit|deposit|withdrawal|bonus|charge|commission|interest|dividend")


def recognises(source: Source, hints: Hints) -> bool:
    head = tables.head_rows(source)
    for header, layout, _ in sections(head, hints.columns):
        if layout and header.given == hints.columns:
            return True
    is_statement = any(STATEMENT.match(" ".join(map(plain, row))) for _, row in head[:1])
    return is_statement and hints.columns.keys() <= COLUMNS.keys()


def read(source: Source, hints: Hints, skips: SkippedRows) -> Iterator[Message]:
    blotter = _Blotter(hints)
    if hints.id_prefix:
        source.reading.note("ids", "start with --id-prefix")
    sheets = [sections(list(sheet), hints.columns) for sheet in tables.sheets(source)]
    sheets = without_filled_orders(sheets)
    layouts = [section.layout for sheet in sheets for section in sheet if section.layout]
    has_deals = any(not layout.holds for layout in layouts)
    # A broker's own table has all of its deals, so the rest of the statement adds none.
    is_statement = any(layout.is_of_broker and not layout.holds for layout in layouts)
    for number, sheet in enumerate(sheets, start=1):
        name = f"{source.name}, sheet {number}" if len(sheets) > 1 else source.name
        for section in sheet:
            header, layout, rows = section
            line = header.line or 1
            try:
                if not layout or (layout.holds and (has_deals or not header.given.get("price"))):
                    is_covered = is_statement or layout is FILLED_ORDERS
                    if not is_covered:
                        _check_holds_no_deals(section)
                    reason = layout.holds if layout else "not under a blotter's header"
                    for line, row in rows:
                        skips.note(name, line, reason, no_deal=is_covered or _is_title(row))
                    continue
                rows, passed_over = counted(section)
                for other_line, reason in passed_over:
                    skips.note(name, other_line, reason, no_deal=True)
                if not rows:
                    continue
                table = DealTable(header, layout, rows, source, hints)
                for (line, row), ts_us in table.timed(rows):
                    try:
                        yield from blotter.messages(table, line, row, ts_us)
                    except Skip as skip:
                        reason, no_deal = _why_skipped(skip, header, row, is_statement)
                        skips.note(name, line, reason, no_deal=no_deal)
            except AmbiguousInput as error:
                raise error.at(name, line) from None


def _check_holds_no_deals(section: Section) -> None:
    """Refuse a table that would be skipped, if its rows have times and sides as deals do."""
    header, layout, rows = section
    if not header.line or not any(
        any(map(side_named, row)) and any(map(is_timed, row)) for _, row in sample(rows)
    ):
        return
    if layout:
        raise AmbiguousInput(
            f"this table holds {layout.holds}; export the deals instead, or to read each row as "
            f"one deal, give {header.flag(time='N', price='N')}"
        )
    raise AmbiguousInput(what_it_lacks(header))


def what_it_lacks(header: Header) -> str:
    """The refusal of a table that seems to hold deals, with the flag that would complete it."""
    lacking = [name for name in DEAL_NEEDS if name not in header.places]
    what = f"no column names the {' or the '.join(lacking or ['id'])}"
    return header.lacks(what, **dict.fromkeys(lacking, "N"))


def _why_skipped(
    skip: Skip, header: Header, row: list[str], is_statement: bool
) -> tuple[str, bool]:
    """The reason why a row was skipped, and whether it is known to hold no deal."""
    if isinstance(skip, NoDeal):
        return str(skip), True
    fields = header.pick(row)
    if _CASH.fullmatch(plain(fields.get("side", ""))):
        return NOT_DONE, True
    is_total = _TOTAL.fullmatch(plain(next(filter(None, row))))
    is_summary = is_statement and not (any(map(side_named, row)) or fields["time"][:1].isdigit())
    return str(skip), bool(is_total or is_summary or (not header.line and _is_title(row)))


def _is_title(row: list[str]) -> bool:
    """Whether a row has too few numbers for a deal, which needs a time, amount and price."""
    return sum(any(map(str.isdigit, cell)) for cell in row) < 3


class _Blotter:
    """The state of one blotter, which gives each trade an id and links corrections to trades."""

    def __init__(self, hints: Hints) -> None:
        self._prefix = hints.id_prefix
        self._seen = deals.Deduplicator()
        self._standing: dict[str, Trade] = {}  # By the file's own id.
        self._alike: Counter[str] = Counter()

    def messages(
        self, table: DealTable, line: int, row: list[str], ts_us: int | None
    ) -> list[Message]:
        fields, status = table.fields(row), table.status(row)
        own_id = fields.get("id", "")
        earlier = self._standing.get(own_id)
        if status == "not dealt" or (status == "cancelled" and earlier is None):
            if table.is_of_orders and re.search("[1-9]", fields["amount"]):
                raise Skip("a part was executed, but the status is not that of a done deal")
            raise NoDeal(NOT_DONE)
        if ts_us is None:
            ts_us = table.time_us(row)
        if earlier and status != "done":
            _check_corrects(earlier, table, row, ts_us)
            if status == "cancelled":
                del self._standing[own_id]
                return [Bust(f"{earlier.id}-bust", earlier.id, max(ts_us, earlier.ts_us))]
        trade = table.trade(row, fields, ts_us)
        amends = earlier if status == "amended" else None
        if amends and deals.terms(amends) == deals.terms(trade):
            raise NoDeal("an amendment that changes no amount or price")
        name = self._name(trade) if amends or not own_id else own_id
        # The minute and the pair tell sources apart, and are the same in every export.
        minute = deals.stamp(ts_us, "%Y%m%dT%H%M")
        prefix = f"{minute}-{trade.pair}-" if self._prefix is None else self._prefix
        force_setattr(trade, "id", prefix + name)  # A copy would check every number again.
        self._seen.once(trade.id if self._prefix else minute[:8] + name, line, trade)
        if own_id:
            self._standing[own_id] = trade
        return list(deals.corrected(trade, amends.id)) if amends else [trade]

    def _name(self, trade: Trade) -> str:
        """An id made from a trade's terms. Rows that are alike all count, and are numbered."""
        numbers = (deals.WIDE.normalize(number) for number in (trade.amount, trade.price))
        facts = (trade.id, trade.ts_us // 10**6, trade.pair, trade.client_side, trade.currency)
        digest = hashlib.sha256(repr((*facts, *map(str, numbers))).encode()).hexdigest()[:12]
        self._alike[digest] += 1
        return f"{digest}-{self._alike[digest]}"


def _check_corrects(earlier: Trade, table: DealTable, row: list[str], ts_us: int) -> None:
    """Raise if a correction may not belong to `earlier`, since ids may restart each day."""
    if deals.stamp(earlier.ts_us) == deals.stamp(ts_us):
        return
    with suppress(Skip):  # A cancellation may give no terms.
        trade, status = table.trade(row, table.fields(row), ts_us), table.status(row)
        cancels_other = status == "cancelled" and deals.terms(trade) != deals.terms(earlier)
        if cancels_other or (status == "amended" and trade.pair != earlier.pair):
            raise AmbiguousInput("an earlier day's trade has this id but other terms; rename one")
