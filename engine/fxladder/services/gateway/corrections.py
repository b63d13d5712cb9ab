"""Busts and amendments of the gateway's fills: the client's credit follows, and it is told."""

from collections.abc import Mapping

from msgspec.structs import replace

from fxladder.book.ledger.chains import Link, Ticket
from fxladder.desk import legs
from fxladder.fix import tags
from fxladder.fix.fields import SOH, render, split_fields, timestamp
from fxladder.messages.deals import Booked, BookedDeal
from fxladder.services.gateway.account import Account, Outcome
from fxladder.services.gateway.clients import Client
from fxladder.services.gateway.deal_reports import (
    TRADE_CANCEL,
    TRADE_CORRECT,
    fill_fields,
    fix_text,
    terms_of,
)
from fxladder.services.gateway.orders import BUY, SELL, TRADE


class Corrections:
    """Follows the engine's `deals`, so that only what the book has accepted reaches a client."""

    def __init__(self, accounts: Mapping[str, Account], clients: Mapping[str, Client]) -> None:
        self._accounts = accounts
        self._clients = clients

    def take(self, booked: Booked) -> None:
        deal = booked.deal
        if deal and deal.id == deal.first_id and not booked.reversed:  # Nearly always.
            return
        deals = [*booked.reversed, *([deal] if deal else [])]
        for name, account in self._accounts.items():
            # A trade that was overtaken by its bust books nothing, and so has only its id.
            if not deals and (fill := account.fill(booked.id)):
                self.correct(name, fill, _link(booked, None))
            # A deal from another source may have taken the id of a client's fill.
            owners = (None, name, *account.names)
            own = [each for each in deals if each.kind == "trade" and each.client in owners]
            if fill := next(filter(None, (account.fill(each.first_id) for each in own)), None):
                new = deal if deal in own else None
                self.correct(name, fill, _link(booked, new))

    def correct(self, name: str, fill: Outcome, link: Link) -> None:
        """Correct a fill and queue the report, unless the link is known or changes nothing."""
        old = fill.standing
        if any(link.id == each.id for each in fill.chain[1:]) or not (old or link.terms):
            return
        was, value_date = self.report(name, fill), link.ticket and link.ticket.value_date
        chain = [*fill.chain, link]
        corrected = replace(fill, chain=chain, value_date=value_date or fill.value_date)
        if self.report(name, corrected) == was:
            return
        last_told = max((n for n, each in enumerate(fill.chain) if n and each.ticket), default=0)
        head = {
            tags.DELIVER_TO_COMP_ID: fill.key.rpartition("\t")[0],
            tags.EXEC_ID: _exec_id(fill, len(fill.chain)),
            tags.EXEC_TYPE: TRADE_CANCEL if not link.terms else TRADE_CORRECT if old else TRADE,
            tags.EXEC_REF_ID: old and _exec_id(fill, last_told),
            tags.TRANS_BKD_TIME: timestamp(link.ts_us),
        }
        account = self._accounts[name]
        account.remember(corrected)
        account.queue.add(render(head) + self.report(name, corrected), link.ts_us)

    def report(self, name: str, outcome: Outcome) -> str:
        """The fields of an order's report, as any corrections have left them."""
        if len(outcome.chain) < 2:
            return outcome.report
        fields: dict[int, object] = dict(split_fields(SOH + outcome.report.removesuffix(SOH)))
        standing = outcome.standing
        link = standing or next(each for each in reversed(outcome.chain) if each.terms)
        terms, first = link.terms, outcome.chain[0].terms
        assert terms
        assert first
        client = self._clients.get(name)
        is_of_base = terms.dealt_in_base or bool(client and client.side_of == "base")
        we_pay = (terms.base_amount if is_of_base else terms.quote_amount).is_signed()
        fields[tags.SIDE] = BUY if we_pay else SELL
        if terms.pair != first.pair:
            fields[tags.SYMBOL] = "/".join(legs(terms.pair))
        if link.ticket and link.ticket.account not in (None, fields.get(tags.ACCOUNT)):
            fields[tags.ACCOUNT] = fix_text(link.ticket.account)
        return render(fields | fill_fields(terms, outcome.value_date, is_bust=not standing))


def _link(booked: Booked, deal: BookedDeal | None) -> Link:
    if not deal:
        return Link(booked.id, booked.ts_us, None, None, Ticket())
    ticket = Ticket(account=deal.account, value_date=deal.value_date)
    return Link(booked.id, booked.ts_us, terms_of(deal), None, ticket)


def _exec_id(fill: Outcome, number: int) -> str:
    """The ExecID of a fill's correction. Its own id is the desk's text, and may name others."""
    return f"C{number}:{fill.exec_id}" if number else fill.exec_id
