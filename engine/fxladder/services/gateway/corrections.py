"""Applying busts and amendments to clients' accounts, so that their credit stays right."""

from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date

from fxladder.book.ledger.chains import Link, Terms
from fxladder.messages import Amend, Bust, Refusal, Trade
from fxladder.services.gateway.account import Account

MAX_WAITING = 256  # Corrections of unknown deals. Most are of deals that were done elsewhere.


class Corrections:
    """Finds the account of each corrected deal, and holds a correction that comes too early."""

    def __init__(self, accounts: Mapping[str, Account], terms_of: Callable[[Trade], Terms]) -> None:
        self._accounts = accounts
        self._terms_of = terms_of
        # On another partition, a correction can overtake the amendment that it names.
        self._waiting: deque[Amend | Bust] = deque(maxlen=MAX_WAITING)

    def take(self, correction: Amend | Bust) -> None:
        accounts = (each for each in self._accounts.values() if each.has_deal(correction.trade))
        if (account := next(accounts, None)) is None:
            self._waiting.append(correction)
            return
        with suppress(Refusal):  # The book refuses it too.
            terms = None if isinstance(correction, Bust) else self._terms_of(correction)
            link = Link(correction.id, correction.ts_us, terms, correction.trade)
            account.correct(link, _value_date(correction))
        if account.has_deal(correction.id):
            overtakers = [each for each in self._waiting if each.trade == correction.id]
            for each in overtakers:
                self._waiting.remove(each)
            for each in overtakers:
                self.take(each)


def _value_date(correction: Amend | Bust) -> date | None:
    with suppress(ValueError):  # The book takes any text there.
        if isinstance(correction, Amend) and correction.value_date:
            return date.fromisoformat(correction.value_date)
    return None
