"""One reconciliation: the deals, the balances, and the adjustments that stand between them."""

import math
from collections.abc import Collection
from typing import Literal, NamedTuple

import msgspec

from fxladder.book.ledger.chains import Amounts
from fxladder.desk import Desk
from fxladder.desk.schema import DAY_US
from fxladder.errors import UserError
from fxladder.messages.money import ZERO
from fxladder.operations.history import Adjustment, History
from fxladder.operations.reconciliation.adjustments import StandIn, reversals, stand_ins
from fxladder.operations.reconciliation.balances import Balance, compare_balances
from fxladder.operations.reconciliation.breaks import Reconciliation, find_breaks
from fxladder.operations.reconciliation.comparison import Tolerance
from fxladder.operations.reconciliation.corrections import corrections
from fxladder.operations.reconciliation.pairing import Match
from fxladder.operations.reconciliation.period import ComparedPeriod
from fxladder.operations.reconciliation.standing import Blotter, BookDeals
from fxladder.operations.reconciliation.unseen import spare_unseen

Status = Literal["stands", "reversed", "accepted", "borne_out"]


class Options(NamedTuple):
    """How to match deals, and what the user vouches for."""

    match: Match
    within_us: int
    is_complete: bool
    accepted_ids: Collection[str]


class Outcome(NamedTuple):
    """All that was compared. `adjustments` are those made in the period, or since."""

    deals: Reconciliation
    balances: dict[str, Balance]
    adjustments: list[tuple[Adjustment, Status]]
    stand_ins: list[StandIn]
    history: History

    @property
    def standing(self) -> list[Adjustment]:
        return [adjustment for adjustment, status in self.adjustments if status == "stands"]

    @property
    def agrees(self) -> bool:
        deals_agree = self.deals.agrees if self.deals.compared else bool(self.balances)
        balances_agree = all(balance.agrees for balance in self.balances.values())
        return deals_agree and balances_agree and not self.standing

    def mending(self) -> bytes:
        """The messages that would make the book agree with the files, as JSON Lines."""
        messages = corrections(self.deals, self.history.ledger, self.stand_ins)
        return msgspec.json.Encoder().encode_lines(messages)


def compare(
    desk: Desk,
    history: History,
    period: ComparedPeriod,
    options: Options,
    *,
    blotter: Blotter | None,
    filed_balances: Amounts | None,
) -> Outcome:
    """Compare a period's deals with a blotter, its closing balances with a file's, or both."""
    if unknown := set(options.accepted_ids) - {each.id for each in history.adjustments}:
        raise UserError(f"--accept: the book remembers no adjustment {min(unknown)!r}")
    deals = Reconciliation(period)
    if blotter:
        deals = _compare_deals(desk, history, period, options, blotter)
    elif period.to_us < history.from_us:
        history.check_reaches(period.from_us, desk)
    undone = reversals(history.adjustments)
    balances = {}
    if filed_balances:
        balances = compare_balances(desk, filed_balances, history, period.to_us, undone)
    filed_codes = filed_balances.keys() if filed_balances else set()
    # The balances bear an adjustment out if they agree, or differ by just the breaks in the deals.
    all_agree = all(balance.agrees for balance in balances.values())
    differ_by_breaks = bool(deals.net) and all(
        abs(balance.difference - deals.net.get(code, ZERO)) < balance.tolerance
        for code, balance in balances.items()
    )

    def status(adjustment: Adjustment) -> Status:
        if any(adjustment in some for some in undone):
            return "reversed"
        if adjustment.id in options.accepted_ids:
            return "accepted"
        if deals.net:  # An adjustment since the period may then stand for a break in it.
            is_borne_out = differ_by_breaks and adjustment.ts_us < period.to_us
        else:
            is_borne_out = all_agree
        return (
            "borne_out" if is_borne_out and adjustment.amounts.keys() <= filed_codes else "stands"
        )

    listed = [(each, status(each)) for each in history.adjustments if each.ts_us >= period.from_us]
    outcome = Outcome(deals, balances, listed, [], history)
    return outcome._replace(stand_ins=stand_ins(outcome.standing, deals.breaks, options.within_us))


def _compare_deals(
    desk: Desk, history: History, period: ComparedPeriod, options: Options, blotter: Blotter
) -> Reconciliation:
    if period.asked or (blotter.times_us and blotter.times_us[1] < history.from_us):
        history.check_reaches(period.from_us, desk)
    book, tolerance = BookDeals(desk, history.ledger), Tolerance(desk, options.within_us)
    deals = find_breaks(
        blotter, book, period, options.match, tolerance, is_complete=options.is_complete
    )
    # The files' first day may be partly forgotten, which matters only if they have a deal of that.
    if any(each.dealt_us < history.from_us for each in deals.missing):
        history.check_reaches(period.from_us, desk)
    deals.period = period._replace(from_us=max(period.from_us, history.from_us))
    remembered_us = history.as_of_us - round(desk.trades.remember_days * DAY_US)
    for each in deals.different + deals.extra if history.archive else ():
        tenor_us = posting.tenor_us if (posting := history.ledger.standing(each.id)) else 0
        if each.booked and each.booked.last_us + tenor_us < remembered_us:
            each.left_out = (
                "the book has forgotten it, and so cannot correct it; "
                "book the difference with `fxladder book` or `fxladder adjust`"
            )
    ends_us = blotter.times_us[1] if blotter.times_us and not options.is_complete else math.inf
    spare_unseen(deals, history, tolerance, ends_us)
    return deals
