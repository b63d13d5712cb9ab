"""Deals and corrections that a person books. See docs/trader/back-office.md."""
