"""The breaks between the book and a back office's files, and what they come to by currency."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from decimal import Decimal

from msgspec import Struct

from fxladder.book.ledger.chains import Amounts
from fxladder.messages.money import EXACT, negated, summed
from fxladder.operations.reconciliation.comparison import TICKET_FIELDS, Tolerance
from fxladder.operations.reconciliation.coverage import Coverage, Held
from fxladder.operations.reconciliation.deal import StandingDeal
from fxladder.operations.reconciliation.matching import are_of_two_parties
from fxladder.operations.reconciliation.pairing import Match, Pairing
from fxladder.operations.reconciliation.period import ComparedPeriod
from fxladder.operations.reconciliation.standing import Blotter, BookDeals, RefusedDeal

IF_COMPLETE = "if the files hold every deal of the period, give --complete"


class Break(Struct, eq=False):
    """One deal on which the two sides disagree. It has the book's id, if the book has the deal."""

    id: str
    filed: StandingDeal | None
    booked: StandingDeal | None
    fields: tuple[str, ...] = ()
    is_certain: bool = True  # If not, only their likeness says that the two are one deal.
    left_out: str | None = None  # Why a mend must not touch it.

    @property
    def dealt_us(self) -> int:
        return min(deal.dealt_us for deal in (self.filed, self.booked) if deal)

    @property
    def keeps_terms(self) -> bool:
        """Whether the two sides differ only in fields that move no balance."""
        return bool(self.fields) and {*TICKET_FIELDS, "time", "kind"}.issuperset(self.fields)

    @property
    def net(self) -> Amounts:
        """What the files' deal adds to each currency, less what the book's does."""
        if self.keeps_terms:
            return {}
        theirs, ours = (deal.amounts if deal else {} for deal in (self.filed, self.booked))
        return summed(theirs, negated(ours))


class Reconciliation(Struct):
    """The result of comparing the book's deals with a back office's files.

    `net` is each currency's total in the files minus the book's, over the deals whose terms
    disagree. `rounding` is the same over the rest.
    """

    period: ComparedPeriod
    missing: list[Break] = []
    extra: list[Break] = []
    different: list[Break] = []
    refused: list[RefusedDeal] = []
    unread: int = 0
    skipped_not_spot: bool = False  # Whether the reader passed over a forward, a swap or an option.
    agreed: int = 0
    matched_by_id: int = 0
    matched_by_terms: int = 0
    compared: list[str] = []
    not_compared: dict[str, int] = {}
    fields_not_compared: dict[str, dict[str, int]] = {}
    outside_period: int = 0
    of_others: dict[str, int] = {}  # The deals that --client and --venue leave out, by side.
    net: Amounts = {}
    rounding: Amounts = {}
    counterparties: set[tuple[bool, str | None]] = set()  # The book's, and whether each is a venue.

    @property
    def breaks(self) -> list[Break]:
        return self.missing + self.different + self.extra

    @property
    def all_read(self) -> bool:
        return not (self.unread or self.refused)

    @property
    def unplaced(self) -> list[Break]:
        """Missing amendments whose trades the book may have, under an id that the files lack."""
        if self.matched_by_id > self.matched_by_terms:
            return []
        return [each for each in self.missing if each.filed and not each.filed.has_original]

    @property
    def agrees(self) -> bool:
        return self.all_read and self.agreed > 0 and not self.breaks


def find_breaks(
    blotter: Blotter,
    book: BookDeals,
    period: ComparedPeriod,
    match: Match,
    tolerance: Tolerance,
    *,
    is_complete: bool = False,
) -> Reconciliation:
    """Match the files' deals with the book's, and list those missing, extra or different.

    `is_complete` is the user's word that the files lack no deal on purpose.
    """
    from_us, to_us, asked = period
    pairing = Pairing(blotter, book, period, tolerance)
    pairing.run(match)
    tally, matcher = pairing.tally, pairing.matcher
    different, by_id = [], pairing.tallied_by_id
    for filed, booked in matcher.pairs.items():
        group, fields = tally.compare(filed, booked)
        fields += group.tickets.different
        has_its_id = filed in pairing.by_id
        is_certain = has_its_id or {"account", "tier", "value_date", "swap"}.issuperset(fields)
        if tally.add(group, filed, booked, is_certain=is_certain):
            by_id += has_its_id
            if fields:
                different.append(Break(booked.id, filed, booked, tuple(fields), is_certain))
            if not fields or different[-1].keeps_terms:
                tally.add_rounding(group, filed, booked)

    filed_left, booked_left = (
        [deal for deal in deals if deal.in_period] for deals in (matcher.filed, matcher.booked)
    )
    missing = [Break(pairing.id_in_book(d), d, None) for d in pairing.chosen(filed_left)]
    unpaired, compared = pairing.chosen(booked_left), pairing.kinds_compared
    extra = [Break(deal.id, None, deal) for deal in unpaired if deal.kind in compared]
    of_others = {
        "file": tally.of_others + len(filed_left) - len(missing),
        "book": tally.of_others + len(booked_left) - len(unpaired),
    }
    result = Reconciliation(
        period=period,
        missing=_in_time_order(missing),
        extra=_in_time_order(extra),
        different=_in_time_order(different),
        refused=[deal for deal in blotter.refused if not asked or from_us <= deal.ts_us < to_us],
        unread=blotter.unread,
        skipped_not_spot=blotter.skipped_not_spot,
        agreed=tally.count - len(different),
        matched_by_id=by_id,
        matched_by_terms=tally.count - by_id,
        compared=compared,
        not_compared=Counter(deal.kind for deal in unpaired if deal.kind not in compared),
        fields_not_compared=tally.fields_not_compared,
        outside_period=tally.outside_period + len(matcher.filed) - len(filed_left),
        of_others={side: count for side, count in of_others.items() if count},
        net=total(each.net for each in missing + extra + different),
        rounding=tally.rounding,
        counterparties={
            (d.terms.is_hedge, d.counterparty) for d in (*tally.booked, *matcher.booked)
        },
    )
    _leave_out_unsure(result)
    if not is_complete:
        _leave_out_uncovered(result, pairing)
    busted = {each.booked for each in extra if not each.left_out}
    leave_out_doubles(result, (deal for deal in booked_left if deal not in busted), tolerance)
    return result


def total(amounts: Iterable[Amounts]) -> Amounts:
    sums: Amounts = defaultdict(Decimal)
    for each in amounts:
        for code, amount in each.items():
            sums[code] = EXACT.add(sums[code], amount)
    return {code: sums[code] for code in sorted(sums) if sums[code]}


def _in_time_order(breaks: list[Break]) -> list[Break]:
    return sorted(breaks, key=lambda each: each.dealt_us)


def _leave_out_unsure(result: Reconciliation) -> None:
    """Mark the breaks that may come of a row that was not read, or of a wrong flag."""
    for each in (unplaced := result.unplaced):
        each.left_out = "it amends a trade that is in none of the files; give that file too"
    for each in result.extra:
        if not result.all_read:
            each.left_out = "it may be on a row that was not read; correct that row"
        elif unplaced:
            each.left_out = "it may be the trade of an amendment in the files; give its file too"
        elif result.outside_period and not (result.agreed or result.different or result.missing):
            each.left_out = "all of the files' deals are outside the period; check its dates"
    of_others = [
        each
        for each in result.different
        if each.filed
        and each.filed.is_named_by_flag
        and each.booked
        and (
            "kind" in each.fields
            or ({"client", "venue"} & {*each.fields} and each.booked.counterparty)
        )
    ]
    for each in of_others + result.missing if of_others else ():
        if each.filed and each.filed.is_named_by_flag:
            each.left_out = (
                "the files name no counterparty, and the book has some of their deals with others; "
                "leave out --client and --venue, or correct those deals with `fxladder amend`"
            )


def _leave_out_uncovered(result: Reconciliation, pairing: Pairing) -> None:
    """Mark the book's deals that the files may not have been meant to hold."""
    unsure = [each for each in result.different if not each.is_certain]
    if not (result.extra or unsure):
        return
    held = [
        Held(group.booked, _filed_party(group.filed, group.booked), group.times_us)
        for group in pairing.tally.groups
    ]
    rows = (each.filed for each in result.missing + unsure if each.filed)
    held += [Held(deal, deal.counterparty, [deal.dealt_us]) for deal in rows]
    extra = [each.booked for each in result.extra if each.booked]
    coverage, twinned = Coverage(held, extra, pairing.blotter.parties), pairing.twinned(extra)
    for each in result.extra + unsure:
        assert each.booked
        if each.left_out or pairing.is_cancelled(each.booked):
            continue
        if each.booked in twinned:
            each.left_out = "another counterparty has a deal just like it; give --client or --venue"
        elif doubt := (coverage.doubt_of_party if each.filed else coverage.doubt)(each.booked):
            each.left_out = f"{doubt}; {IF_COMPLETE}"


def leave_out_doubles(
    result: Reconciliation, kept: Iterable[StandingDeal], tolerance: Tolerance
) -> None:
    """Mark each missing deal that may be one of the unpaired deals which the book will keep."""
    shares_ids, by_amount = result.matched_by_id > result.matched_by_terms, defaultdict(list)
    for deal in kept if result.missing else ():
        by_amount[deal.terms.pair, deal.terms.base_amount].append(deal)
    for each in result.missing:
        if each.left_out or not (filed := each.filed):
            continue
        for deal in by_amount.get((filed.terms.pair, filed.terms.base_amount), ()):
            likeness = filed.terms.price == deal.terms.price, tolerance.on_time(filed, deal)
            is_alike = all if shares_ids or filed.kind != deal.kind else any
            if is_alike(likeness) and not are_of_two_parties(filed, deal):
                each.left_out = f"it may be the book's {deal.id}, which the mend does not bust"
                if deal.terms.is_hedge and not filed.terms.is_hedge:
                    each.left_out = "the book has it as a hedge fill; give --venue"
                break


def _filed_party(filed: StandingDeal, booked: StandingDeal) -> str | None:
    """Whose deal the files take a match for. Where they do not say, the book does."""
    is_same_kind = filed.terms.is_hedge == booked.terms.is_hedge
    return (is_same_kind and filed.counterparty) or booked.counterparty
