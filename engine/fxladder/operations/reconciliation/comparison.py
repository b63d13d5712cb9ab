"""Whether two records of one deal agree, and if not, in which fields they differ."""

from decimal import Decimal
from typing import Literal, NamedTuple

from fxladder.book.ledger.chains import Terms, Ticket
from fxladder.desk import Desk, legs
from fxladder.messages.money import EXACT, minor_units
from fxladder.operations.parties import folded
from fxladder.operations.reconciliation.deal import StandingDeal
from fxladder.operations.reconciliation.standing import BookDeals

PRICE_NOISE = Decimal("1e-11")  # As a share: the price of an inverted pair has 12 digits.
TICKET_FIELDS = ("client", "account", "tier", "venue", "value_date", "swap")

Lack = Literal["file", "book", "older_release"]


class Tolerance:
    """How far two records of a deal may differ: `within_us`, and rounding to the minor unit."""

    def __init__(self, desk: Desk, within_us: int) -> None:
        self.within_us = within_us
        self._desk = desk
        self._units: dict[str, list[Decimal]] = {}

    def on_time(self, filed: StandingDeal, booked: StandingDeal) -> bool:
        """Whether two deals' times agree. An amended deal may have its first time or its last."""
        return abs(filed.dealt_us - booked.dealt_us) <= self.within_us or any(
            abs(one_us - other_us) <= self.within_us
            for one_us in (filed.dealt_us, filed.last_us)
            for other_us in (booked.dealt_us, booked.last_us)
        )

    def differences(self, filed: StandingDeal, booked: StandingDeal) -> list[str]:
        fields = [] if filed.terms == booked.terms else self._of_terms(filed.terms, booked.terms)
        return (
            fields if self.on_time(filed, booked) or not filed.has_original else [*fields, "time"]
        )

    def _of_terms(self, filed: Terms, booked: Terms) -> list[str]:
        base_unit, quote_unit = self._units.get(booked.pair) or self._minor_units(booked.pair)
        if (
            filed.base_amount == booked.base_amount
            and filed.price == booked.price
            and filed.pair == booked.pair
            and abs(filed.quote_amount - booked.quote_amount) < quote_unit
        ):
            return []  # Nearly every deal whose terms are not the very same.
        fields = []
        if filed.pair != booked.pair:
            fields.append("pair")
        if filed.base_amount.is_signed() != booked.base_amount.is_signed():
            fields.append("side")
        same_base = filed.base_amount == booked.base_amount or (
            abs(abs(filed.base_amount) - abs(booked.base_amount)) < base_unit
        )
        same_quote = abs(abs(filed.quote_amount) - abs(booked.quote_amount)) < quote_unit
        if not (
            (same_base if filed.dealt_in_base else same_quote)
            or (same_base if booked.dealt_in_base else same_quote)
        ):
            fields.append("amount")
        if filed.price != booked.price and abs(filed.price / booked.price - 1) > PRICE_NOISE:
            fields.append("price")
        # A counter amount is named only if no other field explains it.
        explained = (same_base and same_quote) or {"pair", "amount", "price"}.intersection(fields)
        if not (explained or (self._is_rounded(filed) and self._is_rounded(booked))):
            fields.append("counter_amount")
        return fields

    def _is_rounded(self, terms: Terms) -> bool:
        """Whether the counter amount is what the price gives, rounded up or down."""
        base_unit, quote_unit = self._minor_units(terms.pair)
        gap = abs(EXACT.fma(terms.base_amount, terms.price, terms.quote_amount))
        return gap < (quote_unit if terms.dealt_in_base else base_unit * terms.price)

    def _minor_units(self, pair: str) -> list[Decimal]:
        units = [Decimal(1).scaleb(-minor_units(code, self._desk)) for code in legs(pair)]
        return self._units.setdefault(pair, units)


class TicketComparison(NamedTuple):
    """The fields of two tickets that differ, and those that a side lacks, each with that side."""

    different: tuple[str, ...]
    not_compared: tuple[tuple[str, Lack], ...]


def ticket_fields(deal: StandingDeal) -> dict[str, str | None]:
    return fields_of(deal.ticket, is_hedge=deal.terms.is_hedge)


def fields_of(ticket: Ticket | None, *, is_hedge: bool) -> dict[str, str | None]:
    """A deal's fields beyond its terms, by the names that breaks have."""
    ticket = ticket or Ticket()
    value_date = ticket.value_date.isoformat() if ticket.value_date else None
    shared = {"value_date": value_date, "swap": ticket.swap}
    if is_hedge:
        return {"venue": ticket.counterparty, **shared}
    return {"client": ticket.counterparty, "account": ticket.account, "tier": ticket.tier, **shared}


def stated_fields(filed: StandingDeal) -> dict[str, str | None]:
    """The `ticket_fields` that a file gives. The spot date of an undated row is only our guess."""
    is_dated = filed.ticket and filed.ticket.is_dated
    return ticket_fields(filed) | ({} if is_dated else {"value_date": None})


def compare_tickets(
    filed: StandingDeal, booked: StandingDeal, book: BookDeals, *, files_mark_fills: bool
) -> TicketComparison:
    different: list[str] = []
    lacks: list[tuple[str, Lack]] = []
    if filed.terms.is_hedge != booked.terms.is_hedge:
        if files_mark_fills or filed.terms.is_hedge:
            different.append("kind")
        else:  # Most blotters call every row a trade.
            lacks.append(("kind", "file"))
    stated = stated_fields(filed)
    for name, ours in ticket_fields(booked).items():
        theirs = stated.get(name)
        if not booked.ticket:
            lacks += [(name, "older_release")] if theirs or name != "swap" else []
        elif not theirs:
            lacks += [(name, "file")] if ours else []
        elif not ours and not (
            # In a book that names its counterparties, a deal without one settles with nobody.
            name in ("client", "venue") and book.names_counterparties(booked.terms.is_hedge)
        ):
            lacks.append((name, "book"))
        elif folded(theirs) != folded(ours):
            different.append(name)
    return TicketComparison(tuple(different), tuple(lacks))
