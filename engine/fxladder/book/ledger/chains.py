"""A deal and its corrections, which form a chain, and what a chain books.

That depends on what is in the chain and not on the order of arrival, so a correction may overtake
the trade that it corrects.
"""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from fxladder.desk.schema import DAY_US
from fxladder.desk.trading_day import trading_day
from fxladder.messages.money import negated

MAX_CHAIN = 64

Amounts = dict[str, Decimal]


class Terms(Struct, frozen=True, array_like=True, gc=False):
    """A deal's terms, which tell a repeat from a conflict. Amounts we receive are positive."""

    pair: str
    base_amount: Decimal
    quote_amount: Decimal
    price: Decimal
    dealt_in_base: bool
    is_hedge: bool


class Ticket(Struct, frozen=True, array_like=True, gc=False):
    """With whom a deal was done, and when it settles. `counterparty` is a client or a venue."""

    counterparty: str | None = None
    account: str | None = None
    tier: str | None = None
    value_date: date | None = None  # None if the message's is no date, or spot cannot be known.
    is_dated: bool = False  # Whether the message gave a value date. If not, the book took spot.
    is_forward: bool = False
    swap: str | None = None


class Link(Struct, frozen=True, array_like=True, gc=False):
    """One message of a chain. A bust has no terms, and releases up to 0.3.0 kept no ticket."""

    id: str
    ts_us: int
    terms: Terms | None
    replaces: str | None
    ticket: Ticket | None = None


class Posting(Struct, gc=False):
    """The entry of a deal's terms into the balances (`sign` +1), or their reversal (-1).

    `dealt_us` is the earliest time in its chain, since an amendment may keep the first price.
    """

    id: str
    terms: Terms
    sign: int
    dealt_us: int
    first_id: str
    ticket: Ticket | None
    # The same amounts as floats, made once for the several rules that value each deal.
    base_units: float = 0.0
    quote_units: float = 0.0

    def __post_init__(self) -> None:
        self.base_units = float(self.terms.base_amount)
        self.quote_units = float(self.terms.quote_amount)

    @property
    def amounts(self) -> Amounts:
        """What the posting adds to each balance."""
        terms = self.terms
        amounts = {terms.pair[:3]: terms.base_amount, terms.pair[3:]: terms.quote_amount}
        return amounts if self.sign > 0 else negated(amounts)

    @property
    def tenor_us(self) -> int:
        """How long after it was dealt a forward settles; 0 for any other deal."""
        if not (self.ticket and self.ticket.is_forward and self.ticket.value_date):
            return 0
        return (self.ticket.value_date - trading_day(self.dealt_us)).days * DAY_US

    @property
    def has_points(self) -> bool:
        """Whether this is a forward or a leg of a swap, whose price is not comparable with spot."""
        return bool(self.ticket and (self.ticket.is_forward or self.ticket.swap))


def standing_link(chain: list[Link]) -> Link | None:
    """The link that a chain books: the newest that is not replaced, or None after a bust."""
    if not chain or any(link.terms is None for link in chain):
        return None
    replaced = {link.replaces for link in chain}
    heads = [link for link in reversed(chain) if link.id not in replaced]
    return max(heads, key=lambda link: link.ts_us)  # On a tie, the one that came last.


def standing(chain: list[Link], sign: int = +1) -> Posting | None:
    """The deal that a chain books, as last amended, or None after a bust."""
    link = chain[0] if len(chain) == 1 else standing_link(chain)
    if not (link and link.terms):
        return None
    if not link.replaces:
        return Posting(link.id, link.terms, sign, link.ts_us, link.id, link.ticket)
    dealt_us, first_id = min(each.ts_us for each in chain), chain[0].replaces or chain[0].id
    ticket = _amended_ticket(link, {each.id: each for each in chain})
    return Posting(link.id, link.terms, sign, dealt_us, first_id, ticket)


def _amended_ticket(link: Link, by_id: dict[str, Link]) -> Ticket | None:
    """A link's ticket, with the fields that it leaves out taken from the deal that it replaces."""
    earlier, new = by_id.get(link.replaces or ""), link.ticket
    if not (new and link.terms and earlier and earlier.terms):
        return new
    old = _amended_ticket(earlier, by_id)
    if not old or earlier.terms.is_hedge != link.terms.is_hedge:
        return new
    keeps_date = not new.is_dated and (old.is_dated or earlier.terms.pair == link.terms.pair)
    dated = old if keeps_date else new
    has_moved = old.counterparty and new.counterparty not in (None, old.counterparty)
    return Ticket(
        new.counterparty or old.counterparty,
        new.account or (None if has_moved else old.account),  # An account is one client's.
        new.tier or old.tier,
        dated.value_date,
        dated.is_dated,
        dated.is_forward,
        new.swap or old.swap,
    )
