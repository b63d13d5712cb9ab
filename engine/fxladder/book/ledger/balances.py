"""Balances, and the rules by which each deal moves them exactly once.

A trade, its amendments and its busts form a chain. What a chain books depends on what is in it and
not on the order of arrival, so a correction may overtake the trade that it corrects.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal

import msgspec
import numpy as np

from fxladder.book.ledger.deduplication import DedupStore
from fxladder.book.part import Handler, Part, PartState
from fxladder.book.risk.controls import listed
from fxladder.desk import Desk, legs
from fxladder.messages import Bust, Command, HedgeFill, Refusal, Trade
from fxladder.messages.money import EXACT, ZERO, divide, minor_units, plain
from fxladder.model.parameters import MILLION, Floats

MAX_CHAIN = 64

Amounts = dict[str, Decimal]


class Terms(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """A deal's terms, which tell a repeat from a conflict. Amounts we receive are positive."""

    pair: str
    base_amount: Decimal
    quote_amount: Decimal
    price: Decimal
    dealt_in_base: bool
    is_hedge: bool


class Link(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One message of a chain. A bust has no terms."""

    id: str
    ts_us: int
    terms: Terms | None
    replaces: str | None


class Posting(msgspec.Struct, gc=False):
    """The entry of a deal's terms into the balances (`sign` +1), or their reversal (-1).

    `dealt_us` is the earliest time in its chain, since an amendment may keep the first price.
    """

    id: str
    terms: Terms
    sign: int
    dealt_us: int
    # The same amounts as floats, made once for the several rules that value each deal.
    base_units: float = 0.0
    quote_units: float = 0.0

    def __post_init__(self) -> None:
        self.base_units = float(self.terms.base_amount)
        self.quote_units = float(self.terms.quote_amount)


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

    @property
    def millions(self) -> Floats:
        """The balances in millions, as floats, cached until a deal moves them."""
        if self._millions is None:
            balances = self.balances
            self._millions = np.array([float(balances[code]) / MILLION for code in self._codes])
        return self._millions

    def book(self, deal: Trade | HedgeFill | Bust) -> list[Posting] | None:
        """Book a deal or a correction. Returns its postings, or None for a repeat."""
        terms = None if isinstance(deal, Bust) else self.terms(deal)
        replaces: str | None = getattr(deal, "trade", None)
        waiting = self._chain(deal.id)
        if terms and not replaces and not waiting:  # Nearly every deal: a chain of one.
            self._post(terms, +1)
            self._dedup.put(f"d:{deal.id}", _encode([Link(deal.id, deal.ts_us, terms, None)]))
            return [Posting(deal.id, terms, +1, deal.ts_us)]
        for known in waiting:
            if known.id == deal.id:
                if (known.terms, known.replaces) == (terms, replaces):
                    return None
                raise Refusal("conflict", f"{deal.id!r} is already booked with other terms")

        corrected = self._chain(replaces) if replaces else []
        if replaces == deal.id or (waiting and waiting == corrected):
            raise Refusal("conflict", f"{deal.id!r} would replace itself")
        chain = [*corrected, Link(deal.id, deal.ts_us, terms, replaces), *waiting]
        if len(chain) > MAX_CHAIN:
            raise Refusal("too_large", f"a trade may be corrected at most {MAX_CHAIN - 1} times")

        postings = [*_standing(corrected, -1), *_standing(waiting, -1), *_standing(chain, +1)]
        for posting in postings:
            self._post(posting.terms, posting.sign)
        self._store(chain, for_good=False)
        return postings

    def remember(self, deal_id: str, *, for_good: bool) -> None:
        """Remember a deal's chain permanently, or for the usual window from now."""
        self._store(self._chain(deal_id), for_good=for_good)

    def standing_terms(self, deal_id: str) -> Terms | None:
        """What the chain with this id books now, if anything."""
        link = standing_link(self._chain(deal_id))
        return link.terms if link else None

    def stranded(self) -> list[str]:
        """The currencies that are held, but that the desk no longer has."""
        return [code for code, held in self.balances.items() if held and code not in self._codes]

    def has(self, deal_id: str) -> bool:
        return any(link.id == deal_id for link in self._chain(deal_id))

    def is_taken(self, deal_id: str) -> bool:
        """Whether a message has this id, or a correction names it."""
        return bool(self._chain(deal_id))

    def chains(self) -> Iterator[list[Link]]:
        """Every remembered chain, once."""
        for deal_id, value in self._dedup.items("d:"):
            if (chain := _decode(value))[0].id == deal_id:
                yield chain

    def commands(self) -> dict[str, Handler]:
        return {"adjust": self._adjust}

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

    def _chain(self, deal_id: str) -> list[Link]:
        value = self._dedup.get(f"d:{deal_id}")
        return _decode(value) if value else []

    def _store(self, chain: list[Link], *, for_good: bool) -> None:
        value = _encode(chain)
        for name in dict.fromkeys(name for link in chain for name in (link.id, link.replaces)):
            if name:
                self._dedup.put(f"d:{name}", value, for_good=for_good)

    def _post(self, terms: Terms, sign: int) -> None:
        (base, quote), balances = legs(terms.pair), self.balances
        move = EXACT.add if sign > 0 else EXACT.subtract
        # A bust may name a deal in a currency that the desk has since dropped.
        balances[base] = move(balances.get(base, ZERO), terms.base_amount)
        balances[quote] = move(balances.get(quote, ZERO), terms.quote_amount)
        self._millions = None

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


def standing_link(chain: list[Link]) -> Link | None:
    """The link that a chain books: the newest that is not replaced, or None after a bust."""
    if not chain or any(link.terms is None for link in chain):
        return None
    replaced = {link.replaces for link in chain}
    heads = [link for link in reversed(chain) if link.id not in replaced]
    return max(heads, key=lambda link: link.ts_us)  # On a tie, the one that came last.


def _standing(chain: list[Link], sign: int) -> list[Posting]:
    if not (newest := standing_link(chain)):
        return []
    assert newest.terms
    return [Posting(newest.id, newest.terms, sign, min(link.ts_us for link in chain))]
