"""The messages for a voice deal, a roll, a bust or an amendment, from a dealer's own words."""

import re
from datetime import date
from decimal import Decimal
from itertools import chain, count
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import asdict, replace

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.blotter import booked_deal
from fxladder.book.ledger.tickets import ticket_of
from fxladder.errors import UserError
from fxladder.messages import Amend, Bust, HedgeFill, Trade
from fxladder.messages.deals import BookedDeal
from fxladder.messages.inbound import Side
from fxladder.tapes.deals.rules import MAX_ID, OPPOSITE, as_hedge

Entry = Trade | HedgeFill | Bust


class Slip(Struct, kw_only=True):
    """A deal as a dealer writes it: we buy or sell `amount` of `currency`, by default the base."""

    pair: str
    side: Side
    amount: Decimal
    price: Decimal
    ts_us: int
    is_hedge: bool
    currency: str | None = None
    counter_amount: Decimal | None = None
    value_date: date | None = None
    client: str | None = None
    account: str | None = None
    tier: str | None = None
    venue: str | None = None
    order: str | None = None
    swap: str | None = None


def deal_of(slip: Slip, deal_id: str) -> Trade | HedgeFill:
    """A slip as a client's trade, or as a hedge fill."""
    for name in ("client", "account", "tier") if slip.is_hedge else ("venue", "order"):
        if getattr(slip, name):
            raise UserError(f"a {'hedge' if slip.is_hedge else 'client trade'} takes no --{name}")
    if slip.currency not in (None, slip.pair[:3], slip.pair[3:]):
        raise UserError(f"{slip.currency} is not a currency of {slip.pair}")
    fields = asdict(slip) | {
        "id": deal_id,
        "client_side": slip.side if slip.is_hedge else OPPOSITE[slip.side],
        "currency": None if slip.currency == slip.pair[:3] else slip.currency,
        "value_date": slip.value_date and slip.value_date.isoformat(),
    }
    try:
        trade = msgspec.convert(fields, Trade)
        return as_hedge(trade, slip.venue, slip.order) if slip.is_hedge else trade
    except (msgspec.ValidationError, ValueError) as error:
        raise UserError(f"this is not a valid deal: {error}") from None


def legs_of(
    near: Slip, far_date: date, far_price: Decimal, swap_id: str
) -> list[Trade | HedgeFill]:
    """Both legs of a roll. The far leg deals the near leg's amount back."""
    if not (near.value_date and near.value_date < far_date):
        raise UserError("the far leg must settle after the near leg")
    near = replace(near, swap=swap_id)
    far = replace(near, side=OPPOSITE[near.side], value_date=far_date, price=far_price)
    return [deal_of(near, f"{swap_id}-near"), deal_of(far, f"{swap_id}-far")]


def check_ticket_number(ledger: Ledger, deal: Trade | HedgeFill) -> None:
    """Refuse a used id unless it stands for this same deal. The ledger compares only the terms."""
    if not ledger.is_taken(deal.id):
        return
    booked, given = ledger.standing(deal.id), ticket_of(deal, deal.ts_us, ledger.calendar)
    if not booked or booked.id != deal.id:
        raise UserError(f"deal {deal.id!r} has since been busted or amended; give a new id")
    if (known := booked.ticket) and (
        (known.counterparty, known.account) != (given.counterparty, given.account)
        or (given.is_dated and known.value_date != given.value_date)
    ):
        raise UserError(
            f"{deal.id!r} is booked for another party or date; amend it, or give a new id"
        )


def check_value_date(ledger: Ledger, deal: Trade | HedgeFill) -> None:
    """Refuse a mistyped date, which would pass for an amount that has settled."""
    dealt_on = ledger.calendar.trade_date(deal.pair, deal.ts_us)
    if deal.value_date and date.fromisoformat(deal.value_date) < dealt_on:
        raise UserError(f"the value date {deal.value_date} is before the trade date, {dealt_on}")


def busts_of(ledger: Ledger, deal_id: str, now_us: int) -> list[Entry]:
    """The bust of a deal, or of both legs of a roll. Empty if there is nothing left to bust."""
    names = _legs_in(ledger, deal_id) or [deal_id]
    ids = dict.fromkeys(deal.id for name in names if (deal := _standing(ledger, name)))
    return [Bust(_free_id(ledger, each, "bust"), each, now_us) for each in ids]


def amendment_of(ledger: Ledger, deal_id: str, changes: dict[str, Any]) -> list[Entry]:
    """The messages that change these fields of a deal's slip. Empty if it has them already."""
    if not changes:
        raise UserError("give what to change, such as --price or --value-date")
    if legs := _legs_in(ledger, deal_id):
        raise UserError(f"{deal_id!r} is a roll; amend one of its legs, such as {legs[0]!r}")
    if not (deal := _standing(ledger, deal_id)):
        raise UserError(f"deal {deal_id!r} has been busted; book it again under a new id")
    if "currency" in changes and not {"side", "amount"} <= changes.keys():
        raise UserError("with --currency, give the --side and the --amount, which refer to it")
    # A fill is kept in its base, whichever currency it was booked in.
    slip = _slip_of(deal, changes.get("currency") if deal.kind == "hedge_fill" else None)
    if "pair" in changes and slip.currency == slip.pair[:3]:
        changes = {"currency": changes["pair"][:3]} | changes
    if slip.client and changes.get("client", slip.client) != slip.client:
        changes = {"account": None} | changes
    if (amended := replace(slip, **changes)) == slip:
        return []
    repriced = ("pair", "amount", "price", "currency")
    if "counter_amount" not in changes and any(
        getattr(amended, name) != getattr(slip, name) for name in repriced
    ):
        amended.counter_amount = None
    new = deal_of(amended, _free_id(ledger, _stem(deal_id), "mend"))
    if "value_date" in changes:
        check_value_date(ledger, new)
    if isinstance(new, HedgeFill):  # No message amends a fill.
        return [Bust(_free_id(ledger, deal.id, "bust"), deal.id, deal.ts_us), new]
    # Of two amendments the later one wins, so this is stamped like the terms that it replaces.
    last_us = max(link.ts_us for link in ledger.chain(deal.id))
    return [Amend(**asdict(replace(new, ts_us=last_us)), trade=deal.id)]


def _legs_in(ledger: Ledger, swap_id: str) -> list[str]:
    """The ids of every leg that a roll has had, unless a deal has this id."""
    links = () if ledger.is_taken(swap_id) else chain.from_iterable(ledger.chains())
    return [link.id for link in links if link.ticket and link.ticket.swap == swap_id]


def _standing(ledger: Ledger, deal_id: str) -> BookedDeal | None:
    """What stands of a deal. An amended fill stands under the id that `amendment_of` gave it."""
    if not ledger.is_taken(deal_id):
        raise UserError(f"the book remembers no deal {deal_id!r}; `fxladder deals` lists them")
    for name in chain([deal_id], (_numbered(_stem(deal_id), "mend", n) for n in count(1))):
        if posting := ledger.standing(name):
            return booked_deal(posting, ledger.calendar)
        if not ledger.is_taken(name):
            break
    return None


def _slip_of(deal: BookedDeal, currency: str | None) -> Slip:
    """A deal's slip, in this currency or else the one that was dealt in."""
    amounts = deal.base_amount, deal.quote_amount
    in_base = (currency or deal.currency) == deal.pair[:3]
    dealt, counter = amounts if in_base else amounts[::-1]
    same = ("pair", "price", "ts_us", "value_date", "client", "account", "tier", "venue", "swap")
    return Slip(
        side="sell" if dealt.is_signed() else "buy",
        amount=dealt.copy_abs(),
        is_hedge=deal.kind == "hedge_fill",
        currency=currency or deal.currency,
        counter_amount=counter.copy_abs(),
        **{name: getattr(deal, name) for name in same},
    )


def _stem(deal_id: str) -> str:
    return re.sub(r"-mend\d+$", "", deal_id)


def _free_id(ledger: Ledger, stem: str, word: str) -> str:
    return next(name for n in count(1) if not ledger.is_taken(name := _numbered(stem, word, n)))


def _numbered(stem: str, word: str, number: int) -> str:
    return f"{stem[:MAX_ID]}-{word}{number}"
