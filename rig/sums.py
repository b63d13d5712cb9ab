"""Balances worked out apart from the ledger, in plain JSON and fractions."""

from collections import Counter
from fractions import Fraction


def plain_sum(deals):
    """The balances that trades and fills add up to, each id once."""
    totals = Counter()
    for deal in {deal["id"]: deal for deal in deals if "price" in deal}.values():
        we_buy = deal.get("side") == "buy" or deal.get("client_side") == "sell"
        amount = Fraction(deal["amount"]) * (1 if we_buy else -1)
        base, quote, price = deal["pair"][:3], deal["pair"][3:], Fraction(deal["price"])
        if deal.get("currency") == quote:
            totals[quote] += amount
            totals[base] -= round(amount / price, 2)
        else:
            totals[base] += amount
            totals[quote] -= amount * price
    return {code: total for code, total in totals.items() if total}


def balances(position):
    return {code: Fraction(text) for code, text in position["balances"].items() if Fraction(text)}
