"""One reconciliation, from a back office's blotter and the book's committed state."""

from typing import Literal, NamedTuple

import msgspec

from fxladder.book.ledger.balances import Ledger
from fxladder.desk import Desk
from fxladder.operations.reconciliation.breaks import Reconciliation, find_breaks
from fxladder.operations.reconciliation.comparison import Tolerance
from fxladder.operations.reconciliation.corrections import corrections
from fxladder.operations.reconciliation.period import ComparedPeriod, check_remembered
from fxladder.operations.reconciliation.standing import Blotter, standing_in_book
from fxladder.services.engine.store import Store


class Outcome(NamedTuple):
    """The breaks, with the book's ledger and the time of its last commit."""

    result: Reconciliation
    ledger: Ledger
    as_of_us: int

    def mending(self) -> bytes:
        """The messages that would make the book agree with the files, as JSON Lines."""
        return msgspec.json.Encoder().encode_lines(corrections(self.result, self.ledger))


def compare(
    desk: Desk,
    blotter: Blotter,
    store: Store,
    period: ComparedPeriod,
    *,
    match: Literal["auto", "id", "terms"],
    within_us: int,
    unread: int,
) -> Outcome:
    """Compare a period's deals. `unread` counts the rows of the files that could not be read."""
    check_remembered(desk, store, period)
    ledger, tolerance = Ledger(desk, {}, store.dedup), Tolerance(desk, within_us)
    result = find_breaks(blotter, standing_in_book(desk, ledger), period, match, tolerance, unread)
    return Outcome(result, ledger, store.checkpoint.book.now_us)
