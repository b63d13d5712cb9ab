"""Balances, and the rules by which each deal moves them exactly once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import msgspec
import numpy as np

from fxladder.book.ledger.chains import (
    MAX_CHAIN,
    Amounts,
    Link,
    Posting,
    Terms,
    Ticket,
    standing,
)
from fxladder.book.ledger.deduplication import FOR_GOOD_US, DedupStore
from fxladder.book.ledger.tickets import ticket_of
from fxladder.book.part import Handler, Part, PartState
from fxladder.book.risk.controls import listed
from fxladder.desk import Desk, legs
from fxladder.desk.value_dates import Calendar
from fxladder.messages import Amend, Bust, Command, HedgeFill, Refusal, Trade
from fxladder.messages.money import EXACT, ZERO, divide, minor_units, plain
from fxladder.model.parameters import MILLION, Floats


class Change(msgspec.Struct, gc=False):
    """A message that has been booked, its postings, and any command that carried it."""

    deal: Trade | HedgeFill | Bust
    postings: list[Posting]
    command: Command | None = None


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(list[Link]).decode


@dataclass
class LedgerState(PartState):
    balances: Amounts = field(default_factory=dict)


class Ledger(Part):
    def __init__(self, desk: Desk, balances: dict[str, Decimal], dedup: DedupStore) -> None:
        self._desk = desk
        self._codes = dict.fromkeys(desk.codes)
        self._largest_amount = Decimal(desk.trades.largest_amount)
        self.balances = balances
        self._dedup = dedup
        for code in desk.codes:
            balances.setdefault(code, ZERO)
        self._millions: Floats | None = None
        self.calendar = Calendar(desk)
        self._commanded: list[Change] = []

    @property
    def millions(self) -> Floats:
        """The balances in millions, as floats, cached until a deal moves them."""
        if self._millions is None:
            balances = self.balances
            self._millions = np.array([float(balances[code]) / MILLION for code in self._codes])
        return self._millions

    def book(self, deal: Trade | HedgeFill | Bust) -> list[Posting] | None:
        """Book a deal or a correction. Returns its postings, or None for a repeat."""
        replaces: str | None = getattr(deal, "trade", None)
        waiting, corrected = self.chain(deal.id), self.chain(replaces) if replaces else []
        terms = None if isinstance(deal, Bust) else self.terms(deal)
        ticket = self.ticket(deal, corrected)
        link = Link(deal.id, deal.ts_us, terms, replaces, ticket)
        if terms and not replaces and not waiting:  # Nearly every deal: a chain of one.
            self._post(terms, +1)
            posting = Posting(deal.id, terms, +1, deal.ts_us, deal.id, ticket)
            self._dedup.put(f"d:{deal.id}", _encode([link]), posting.tenor_us)
            return [posting]
        for known in waiting:
            if known.id == deal.id:
                if (known.terms, known.replaces) == (terms, replaces):
                    return None
                raise Refusal("conflict", f"{deal.id!r} is already booked with other terms")

        if replaces == deal.id or (waiting and waiting == corrected):
            raise Refusal("conflict", f"{deal.id!r} would replace itself")
        chain = [*corrected, link, *waiting]
        if len(chain) > MAX_CHAIN:
            raise Refusal("too_large", f"a trade may be corrected at most {MAX_CHAIN - 1} times")

        moves = standing(corrected, -1), standing(waiting, -1), standing(chain, +1)
        postings = [posting for posting in moves if posting]
        for posting in postings:
            self._post(posting.terms, posting.sign)
        self._store(chain, for_good=False)
        return postings

    def try_out(self, deals: Sequence[Trade | HedgeFill | Bust]) -> list[Change]:
        """What booking these deals in turn would change, or the first `Refusal`. Books nothing."""
        trial, changes = Ledger(self._desk, {}, DedupStore()), []
        for deal in deals:
            for name in (deal.id, getattr(deal, "trade", "")):
                trial._store(self.chain(name), for_good=False)
        for deal in deals:
            if isinstance(deal, Amend | Bust) and not trial.is_taken(deal.trade):
                raise Refusal("unknown_trade", f"the book remembers no deal {deal.trade!r}")
            try:
                postings = trial.book(deal)
            except Refusal as refusal:
                raise Refusal(refusal.reason, f"deal {deal.id!r}: {refusal.detail}") from None
            if postings is not None:
                changes.append(Change(deal, postings))
        return changes

    def take_commanded(self) -> list[Change]:
        """The changes that commands have made since the last call."""
        changes, self._commanded = self._commanded, []
        return changes

    def standing(self, deal_id: str) -> Posting | None:
        """What the chain with this id books now, if anything."""
        return standing(self.chain(deal_id))

    def remember(self, deal_id: str, *, for_good: bool) -> None:
        """Remember a deal's chain permanently, or for the usual window from now."""
        self._store(self.chain(deal_id), for_good=for_good)

    def stranded(self) -> list[str]:
        """The currencies that are held, but that the desk no longer has."""
        return [code for code, held in self.balances.items() if held and code not in self._codes]

    def has(self, deal_id: str) -> bool:
        return any(link.id == deal_id for link in self.chain(deal_id))

    def is_taken(self, deal_id: str) -> bool:
        """Whether a message has this id, or a correction names it."""
        return bool(self.chain(deal_id))

    def chains(self) -> Iterator[list[Link]]:
        """Every remembered chain, once."""
        for deal_id, value in self._dedup.items("d:"):
            if (chain := _decode(value))[0].id == deal_id:
                yield chain

    def commands(self) -> dict[str, Handler]:
        return {"adjust": self._adjust, "book": self._book_all}

    def _book_all(self, command: Command) -> str:
        """Book a command's deals and any adjustment: all of them, or else none."""
        if not command.deals:
            raise Refusal("invalid", "`book` needs `deals`")
        if not (new := [change.deal for change in self.try_out(command.deals)]):
            raise Refusal("already_booked", "")  # So that a repeat does not adjust again.
        adjusted = [self._adjust(command)] if command.amounts else []
        for deal in new:
            self._commanded.append(Change(deal, self.book(deal) or [], command))
        return ", ".join([f"booked {listed([repr(deal.id) for deal in new])}", *adjusted])

    def _adjust(self, command: Command) -> str:
        balances = self.balances
        if not command.amounts:
            raise Refusal("no_amounts", "")
        if not command.amounts.keys() <= balances.keys():
            raise Refusal("unknown_currency", "")
        for code, amount in command.amounts.items():
            balances[code] = EXACT.add(balances[code], amount)
        self._millions = None
        return listed([f"the balance in {c} is {plain(balances[c])}" for c in command.amounts])

    def chain(self, deal_id: str) -> list[Link]:
        """The remembered chain in which a message has this id, or names it."""
        value = self._dedup.get(f"d:{deal_id}")
        return _decode(value) if value else []

    def _store(self, chain: list[Link], *, for_good: bool) -> None:
        """Store a chain under each of its ids. A forward can be corrected until it has settled."""
        value, deal = _encode(chain), standing(chain)
        longer_us = FOR_GOOD_US if for_good else deal.tenor_us if deal else 0
        for name in dict.fromkeys(name for link in chain for name in (link.id, link.replaces)):
            if name:
                self._dedup.put(f"d:{name}", value, longer_us)

    def _post(self, terms: Terms, sign: int) -> None:
        (base, quote), balances = legs(terms.pair), self.balances
        move = EXACT.add if sign > 0 else EXACT.subtract
        # A bust may name a deal in a currency that the desk has since dropped.
        balances[base] = move(balances.get(base, ZERO), terms.base_amount)
        balances[quote] = move(balances.get(quote, ZERO), terms.quote_amount)
        self._millions = None

    def ticket(
        self, deal: Trade | HedgeFill | Bust, corrected: Sequence[Link] = ()
    ) -> Ticket | None:
        """A message's ticket. Spot counts from the original deal, if it corrects one."""
        if isinstance(deal, Bust):
            return None
        return ticket_of(deal, (corrected[0] if corrected else deal).ts_us, self.calendar)

    def terms(self, deal: Trade | HedgeFill) -> Terms:
        """What a deal would book, or a `Refusal`."""
        base, quote = legs(deal.pair)
        if base == quote or base not in self._codes or quote not in self._codes:
            raise Refusal("unknown_currency", f"{deal.pair} is not a pair of the desk's currencies")
        if isinstance(deal, Trade):
            dealt, we_receive_dealt = deal.currency or base, deal.client_side == "sell"
            is_hedge = False
        else:
            dealt, we_receive_dealt, is_hedge = base, deal.side == "buy", True
        if dealt not in (base, quote):
            raise Refusal("unknown_currency", f"{dealt} is not a currency of {deal.pair}")

        if deal.counter_amount is not None:
            other = deal.counter_amount
        elif dealt == base:
            other = EXACT.multiply(deal.amount, deal.price)
        else:
            other = divide(deal.amount, deal.price, minor_units(base, self._desk))
        if deal.amount > self._largest_amount or other > self._largest_amount:
            larger = max(deal.amount, other)
            raise Refusal("too_large", f"an amount of {larger} is above trades.largest_amount")
        if we_receive_dealt:
            amounts = (deal.amount, other.copy_negate())
        else:
            amounts = (deal.amount.copy_negate(), other)
        base_amount, quote_amount = amounts if dealt == base else amounts[::-1]
        return Terms(deal.pair, base_amount, quote_amount, deal.price, dealt == base, is_hedge)
