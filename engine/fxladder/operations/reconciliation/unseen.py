"""The book's deals that a mend must spare because the files could not show them."""

from msgspec.structs import replace

from fxladder.book.ledger.balances import Ledger
from fxladder.operations.history import History
from fxladder.operations.reconciliation.breaks import IF_COMPLETE, Reconciliation, leave_out_doubles
from fxladder.operations.reconciliation.comparison import Tolerance
from fxladder.operations.reconciliation.deal import StandingDeal, message_of

NOT_SPOT = (
    "it may be on a row that was skipped as not spot; give each forward its value date, "
    "and each leg of a swap its own row"
)


def spare_unseen(
    deals: Reconciliation, history: History, tolerance: Tolerance, ends_us: float
) -> None:
    """Spare what may be on a skipped row, or was dealt after `ends_us` in a period still open."""
    if deals.skipped_not_spot:
        _spare_forwards(deals, history.ledger)
    for each in deals.extra if history.as_of_us < deals.period.to_us else ():
        if each.dealt_us > ends_us and not each.left_out:
            each.left_out = f"it may have been dealt since the files were written; {IF_COMPLETE}"
    kept = [each.booked for each in deals.extra if each.left_out and each.booked]
    leave_out_doubles(deals, kept, tolerance)


def _spare_forwards(deals: Reconciliation, ledger: Ledger) -> None:
    unsure = deals.extra + [each for each in deals.different if not each.is_certain]
    booked = {each: each.booked for each in unsure if each.booked}
    forwards = {each for each, deal in booked.items() if not _is_spot(deal, ledger)}
    # A swap that was booked as two plain deals has a near leg that looks like spot.
    near_legs = {(booked[each].terms.pair, -booked[each].terms.base_amount) for each in forwards}
    for each, deal in booked.items():
        if each in forwards or (deal.terms.pair, deal.terms.base_amount) in near_legs:
            each.left_out = NOT_SPOT


def _is_spot(deal: StandingDeal, ledger: Ledger) -> bool:
    """Whether a deal is known to be no leg of a swap, and to settle at spot."""
    spot = ledger.ticket(replace(message_of(deal), value_date=None))
    ticket = deal.ticket
    return bool(ticket and spot and not ticket.swap and ticket.value_date == spot.value_date)
