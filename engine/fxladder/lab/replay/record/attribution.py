"""P&L attribution: where the change in the book's value came from, in exact arithmetic."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import MAX_PREC, Context, Decimal
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from fxladder.book import Output
from fxladder.book.ledger.chains import Terms
from fxladder.desk import legs
from fxladder.lab.replay.record.marks import Mark, Marks
from fxladder.messages import Amend, Bust, Trade

_EXACT = Context(prec=MAX_PREC)  # Sums and products never round, at a tenth of a fraction's cost.


class PnLSplit(NamedTuple):
    """P&L by its source, in the reference currency. `hedging` is negative when hedges cost."""

    opening: Fraction
    adjustments: Fraction
    spread: Fraction
    inventory: Fraction
    hedging: Fraction

    @property
    def profit(self) -> Fraction:
        return self.spread + self.inventory + self.hedging

    @property
    def closing(self) -> Fraction:
        return self.opening + self.adjustments + self.profit

    def rounded(self, places: int) -> "PnLSplit":
        """The split rounded to `places`. Inventory takes the remainder, so it still adds up."""
        opening, adjustments, spread, _, hedging = (round(part, places) for part in self)
        inventory = round(self.profit, places) - spread - hedging
        return PnLSplit(opening, adjustments, spread, inventory, hedging)


@dataclass(slots=True)
class ValuedDeal:
    """A deal in the report, with the prices at which it is valued.

    `count` is 1 for a booked deal, 0 once it is bust, and -1 if it was booked before the replay
    and bust in it.
    """

    mark: Mark
    tier: str | None = None
    client: str | None = None
    terms: Terms | None = None
    count: int = 0

    @property
    def volume(self) -> float:
        assert self.terms
        return abs(float(self.terms.base_amount)) * self.mark.prices[0][0]

    def worth(self, seconds: int) -> float:
        """What the deal was worth to us at the mid, `seconds` after it was booked."""
        return self.worth_at(self.mark.prices[seconds])

    def worth_at(self, prices: tuple[float, float]) -> float:
        assert self.terms
        base, quote = prices
        return float(self.terms.base_amount) * base + float(self.terms.quote_amount) * quote


class PnLAttribution:
    """Splits a replay's P&L into spread, hedging and inventory.

    Each amount is valued once: when it is booked, or else when its currency is first priced. Any
    later change in value is inventory P&L.
    """

    def __init__(self, marks: Marks) -> None:
        self.deals: dict[str, ValuedDeal] = {}
        self._marks = marks
        self._balances = defaultdict[str, Decimal](Decimal)
        self._valued = defaultdict[str, Decimal](Decimal)
        self._costs = defaultdict[str, Decimal](Decimal)  # What `_valued` was worth when valued.
        self._totals = defaultdict[str, Decimal](Decimal)
        self._waiting_deals: list[tuple[Mark, Terms, int]] = []
        self._waiting_amounts: list[tuple[str, str, Decimal]] = []

    def post(self, output: Output) -> None:
        for message in output.deals:
            if isinstance(message, Bust):
                continue
            original = self.deals.get(message.trade) if isinstance(message, Amend) else None
            # An amendment restates a deal, so the market's move since then is not spread.
            same = original and original.mark.pair == message.pair
            deal = ValuedDeal(original.mark if original and same else self._marks.new(message.pair))
            if isinstance(message, Trade):
                deal.tier = message.tier or (original.tier if original else None)
                deal.client = message.client or (original.client if original else None)
            if (reused := self.deals.get(message.id)) and reused.count:
                # The book has forgotten this id, and booked it as a new deal.
                self.deals[f"{message.id}\0{len(self.deals)}"] = reused
            self.deals[message.id] = deal
        for posting in output.postings:
            if posting.has_points:  # They are no profit, so `reconcile` takes it as an adjustment.
                continue
            deal_id, terms, sign = posting.id, posting.terms, posting.sign
            if deal_id not in self.deals:
                self.deals[deal_id] = ValuedDeal(self._marks.new(terms.pair))
            deal = self.deals[deal_id]
            deal.terms, deal.count = terms, deal.count + sign
            for code, amount in _amounts(terms, sign):
                self._balances[code] = _EXACT.add(self._balances[code], amount)
            self._post(deal.mark, terms, sign)

    def reconcile(self, balances: Mapping[str, Decimal], account: str) -> None:
        """Attribute to `account` any part of the balances that no deal explains."""
        for code in {*balances, *self._balances}:
            if amount := _EXACT.subtract(balances.get(code, 0), self._balances[code]):
                self._balances[code] = _EXACT.add(self._balances[code], amount)
                self._add(account, code, amount, self._marks.prices.get(code))

    def value_what_waited(self) -> None:
        deals, self._waiting_deals = self._waiting_deals, []
        amounts, self._waiting_amounts = self._waiting_amounts, []
        for mark, terms, sign in deals:
            self._post(mark, terms, sign)
        for account, code, amount in amounts:
            self._add(account, code, amount, self._marks.prices.get(code))

    def unvalued(self) -> dict[str, Fraction]:
        """The amounts, by currency, that the split leaves out for want of a rate."""
        left = {c: _EXACT.subtract(x, self._valued[c]) for c, x in self._balances.items()}
        return {code: Fraction(amount) for code, amount in sorted(left.items()) if amount}

    def split(self) -> PnLSplit:
        totals = self._totals | {"inventory": reduce(_EXACT.add, self.moves().values(), Decimal())}
        return PnLSplit(*(Fraction(totals.get(part, 0)) for part in PnLSplit._fields))

    def moves(self) -> dict[str, Decimal]:
        """The inventory P&L of each currency."""
        prices, valued = self._marks.prices, self._valued
        return {
            code: valued[code].fma(Decimal(prices[code]), cost.copy_negate(), _EXACT)
            for code, cost in self._costs.items()
        }

    def values(self) -> tuple[dict[str, float], float]:
        """The value held in each currency, and the profit. Much quicker than `split`."""
        prices, totals = self._marks.prices, self._totals
        values = {code: float(self._valued[code]) * prices[code] for code in self._costs}
        return values, sum(values.values()) - float(totals["opening"] + totals["adjustments"])

    def _post(self, mark: Mark, terms: Terms, sign: int) -> None:
        if not mark.prices:
            self._waiting_deals.append((mark, terms, sign))
            return
        for (code, amount), price in zip(_amounts(terms, sign), mark.prices[0], strict=True):
            self._add("hedging" if terms.is_hedge else "spread", code, amount, price)

    def _add(self, account: str, code: str, amount: Decimal, price: float | None) -> None:
        if price is None:
            self._waiting_amounts.append((account, code, amount))
        else:
            worth, add = _EXACT.multiply(amount, Decimal(price)), _EXACT.add
            self._valued[code] = add(self._valued[code], amount)
            self._costs[code] = add(self._costs[code], worth)
            self._totals[account] = add(self._totals[account], worth)


def _amounts(terms: Terms, sign: int) -> list[tuple[str, Decimal]]:
    base, quote = legs(terms.pair)
    return [
        (base, _EXACT.multiply(sign, terms.base_amount)),
        (quote, _EXACT.multiply(sign, terms.quote_amount)),
    ]
