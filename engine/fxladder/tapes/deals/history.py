"""The history in blotters, which gives each trade its id and each correction its trade."""

import hashlib
import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import ClassVar

from msgspec.structs import force_setattr, replace

from fxladder.messages import Bust, HedgeFill, Trade
from fxladder.messages.inbound import Message
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.deals import rules as deals
from fxladder.tapes.deals.linking import LONE_AMENDMENT, Entry, Group, History, Turn
from fxladder.tapes.deals.table import DealTable
from fxladder.tapes.hints import Hints
from fxladder.tapes.skips import NOT_DONE, UNCHANGED, NoDeal, Skip, SkippedRows

Deal = Trade | HedgeFill

DONE, AMENDED, CANCELLED = range(3)
MAX_BOOKED_ID = 128
_PART_EXECUTED = "a part was executed, but the status is not that of a done deal"


class BlotterHistory(History):
    """The trades in all blotters so far, by the blotters' own ids."""

    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        self._standing: dict[str, tuple[DealRow, Deal]] = {}
        self._files: dict[str, set[str]] = defaultdict(set)  # The files that have each amendment.

    def messages(self, row: "DealRow") -> list[Message]:
        if row.turn.rank == CANCELLED:
            return [self._bust(row)]
        assert row.trade
        if row.turn.rank == AMENDED and row.own_id:
            return self._amended(row, row.trade)
        self._stand(row, trade := self._named(row, row.trade, row.own_id or row.digest))
        return [trade]

    def _repeats(self, message: Message, first: Message) -> bool:
        if self._hints.book == "compared":  # Each row's client and value date must be compared.
            return not deals.changes(message, first)
        return super()._repeats(message, first)

    def _bust(self, row: "DealRow") -> Bust:
        if not (earlier := self._corrected_by(row)):
            raise Skip(_PART_EXECUTED) if row.is_part_executed else NoDeal(NOT_DONE)
        del self._standing[row.own_id]
        ts_us = earlier.ts_us if row.turn.ts_us == math.inf else int(row.turn.ts_us)
        return Bust(f"{earlier.id}-bust", earlier.id, ts_us)

    def _amended(self, row: "DealRow", written: Deal) -> list[Message]:
        self._files[row.digest].add(row.file)
        trade = self._named(row, replace(written), row.digest)
        if earlier := self._corrected_by(row):
            if not deals.changes(trade, earlier):
                raise NoDeal(UNCHANGED)
            before = self._standing[row.own_id][0]
            if before.turn == row.turn and row.file not in self._files[before.digest]:
                raise AmbiguousInput(
                    f"{before.file}, line {before.line}, amends this trade at the same time to "
                    "other terms; leave out the older file"
                )
        else:
            earlier = self._named(row, written, row.own_id)
            if self._hints.book == "new":
                self._stand(row, earlier)
                return [earlier]
            # A default id has the minute of the trade, which this row may not have kept.
            if self._hints.book == "unseen" and self._hints.id_prefix is None:
                raise AmbiguousInput(LONE_AMENDMENT)
        self._stand(row, trade)
        return list(deals.corrected(trade, earlier.id))

    def _named(self, row: "DealRow", trade: Deal, name: str) -> Deal:
        """The trade under our id for it. Raises `NoDeal` for a repeat."""
        given, is_exact = self._hints.id_prefix, row.is_own and name == row.own_id
        # A copy would check every number again.
        force_setattr(trade, "id", _prefix(trade, given, is_exact=is_exact) + name)
        key = trade.id if given or is_exact else deals.stamp(trade.ts_us) + name
        self._count_once(key, row, trade, MAX_BOOKED_ID if is_exact else deals.MAX_ID)
        return trade

    def _stand(self, row: "DealRow", trade: Deal) -> None:
        if row.own_id:
            self._standing[row.own_id] = row, trade

    def _corrected_by(self, row: "DealRow") -> Deal | None:
        """The trade with a correction's id. Ids may restart each day, and in each system."""
        if row.own_id not in self._standing:
            return None
        (before, earlier), trade = self._standing[row.own_id], row.trade
        if not trade:
            return earlier
        is_same_day = deals.stamp(earlier.ts_us) == deals.stamp(trade.ts_us)
        if row.turn.rank == CANCELLED and not is_same_day:
            fits = deals.terms(trade) == deals.terms(earlier)
        else:
            fits = trade.pair == earlier.pair or (is_same_day and before.file == row.file)
        if not fits:
            raise AmbiguousInput(
                f"the trade in {before.file}, line {before.line}, has this id but other terms; "
                "rename one"
            )
        return earlier


class DealRow(Entry, kw_only=True, gc=False):
    """A blotter's row that deals, amends or cancels."""

    history: ClassVar[type[History]] = BlotterHistory

    own_id: str
    is_own: bool  # Of the book's own blotter.
    trade: Deal | None  # A cancellation may give no terms.
    digest: str = ""  # The name of an amendment, or of a trade without an id.
    is_part_executed: bool = False


class DealRows(Group):
    """The rows of one table, for `linking.link`. `alike` counts the digests in its whole file."""

    def __init__(
        self, table: DealTable, file: str, hints: Hints, skips: SkippedRows, alike: Counter[str]
    ) -> None:
        self.items: list[Deal | DealRow] = []
        self._lines = array("Q")
        self._table, self._hints, self._alike = table, hints, alike
        self._entry = partial(DealRow, file=file, skips=skips, is_own=table.is_own)

    def add(self, line: int, row: list[str]) -> None:
        """Read a row. Raises `Skip` or `AmbiguousInput`."""
        table = self._table
        own_id, status = table.own_id(row := table.padded(row)), table.status(row)
        item: Deal | DealRow
        if status in ("done", "amended"):
            item = table.deal(row, own_id, table.time_us(row))
            if status == "amended" or not own_id:
                rank = AMENDED if status == "amended" else DONE
                item = self._dealing(line, item, rank, self._digest(item))
        else:
            is_part_executed = table.is_part_executed(row)
            if status == "not dealt" or not own_id:
                raise Skip(_PART_EXECUTED) if is_part_executed else NoDeal(NOT_DONE)
            item = self._entry(line=line, turn=Turn(math.inf, CANCELLED), own_id=own_id, trade=None)
            item.is_part_executed = is_part_executed
            with suppress(Skip, AmbiguousInput):
                item.turn = Turn(ts_us := table.time_us(row), CANCELLED)
                item.trade = table.deal(row, own_id, ts_us)
        self.items.append(item)
        self._lines.append(line)

    def own_ids(self) -> Iterator[str]:
        return (item.own_id if isinstance(item, DealRow) else item.id for item in self.items)

    def settle(self, shared_ids: Container[str]) -> None:
        given, is_own = self._hints.id_prefix, self._table.is_own
        for n, item in enumerate(self.items):
            if not isinstance(item, DealRow):
                name = _prefix(item, given, is_exact=is_own) + item.id
                if item.id in shared_ids or len(name) > deals.MAX_ID:
                    self.items[n] = self._dealing(self._lines[n], item, DONE)
                else:
                    force_setattr(item, "id", name)
        _name_far_legs(item for item in self.items if isinstance(item, DealRow))

    def _dealing(self, line: int, deal: Deal, rank: int, digest: str = "") -> DealRow:
        turn = Turn(deal.ts_us, rank)
        return self._entry(line=line, turn=turn, own_id=deal.id, trade=deal, digest=digest)

    def _digest(self, trade: Deal) -> str:
        """A name made from a trade's terms. Rows that are alike all count, and are numbered."""
        numbers = (deals.WIDE.normalize(number) for number in (trade.amount, trade.price))
        dealt = (trade.client_side, trade.currency) if isinstance(trade, Trade) else (trade.side,)
        facts = (trade.id, trade.ts_us // 10**6, trade.pair, *dealt)
        digest = hashlib.sha256(repr((*facts, *map(str, numbers))).encode()).hexdigest()[:12]
        self._alike[digest] += 1
        return f"{digest}-{self._alike[digest]}"


def _name_far_legs(rows: Iterable[DealRow]) -> None:
    """Give a swap's far leg an id of its own, where both legs have one id, time and status."""
    firsts: dict[tuple[str, Turn], tuple[DealRow, str, str]] = {}
    for row in rows:
        if row.own_id and (deal := row.trade) and (day := deal.value_date):
            side = deal.client_side if isinstance(deal, Trade) else deal.side
            first, first_day, first_side = firsts.setdefault(
                (row.own_id, row.turn), (row, day, side)
            )
            if day != first_day and side != first_side:
                (row if day > first_day else first).own_id += "-far"


def _prefix(deal: Deal, given: str | None, *, is_exact: bool) -> str:
    """The start of our id. The minute and pair tell sources apart, and are in every export."""
    if given is not None or is_exact:
        return given or ""
    return f"{deals.stamp(deal.ts_us, '%Y%m%dT%H%M')}-{deal.pair}-"
