"""Whether the files could have held a deal that they lack, judged by the deals that they hold.

A file seldom says that it is of one client, of some pairs, or of a part of the day. So a deal's
absence counts against it only if the files hold others like it, and the deals on either side.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from fxladder.book.ledger.chains import Ticket
from fxladder.desk.trading_day import end_of_day_us
from fxladder.operations.parties import Parties, folded
from fxladder.operations.reconciliation.deal import StandingDeal

MOST_UNNAMED_SHARE = 0.01  # More may be another client's, where nothing names the clients.


class Held(NamedTuple):
    """Deals in the files that are alike but for their times."""

    deal: StandingDeal
    counterparty: str | None
    times_us: Sequence[int]


class Selection(NamedTuple):
    """The trades, or the fills, that have one value in a field."""

    is_hedge: bool
    field: str
    value: str


class Coverage:
    """The deals that the files hold, beside the book's `extra` ones."""

    def __init__(self, held: Iterable[Held], extra: list[StandingDeal], parties: Parties) -> None:
        self._parties, self._has_one_extra = parties, len(extra) == 1
        self._doubt_of = cache(self._judge_party)
        self._held: Counter[Selection] = Counter()
        self._times_us: dict[object, list[int]] = defaultdict(list)  # By kind, and by party.
        for deal, counterparty, times_us in held:
            party, *others = _selections(deal, counterparty)
            self._held.update(dict.fromkeys((party, *others), len(times_us)))
            self._times_us[party] += times_us
            self._times_us[party.is_hedge] += times_us
        for own_us in self._times_us.values():
            own_us.sort()
        self._extra = Counter(each for d in extra for each in _selections(d, d.counterparty))
        self._in_gap: dict[object, set[str]] = defaultdict(set)
        for deal in extra:
            for gap in self._gaps(deal):  # The legs of a roll count as one deal.
                self._in_gap[gap].add((deal.ticket and deal.ticket.swap) or deal.id)

    def doubt(self, deal: StandingDeal) -> str | None:
        """Why the files may have left an extra deal out on purpose, if they may have."""
        if doubt := self.doubt_of_party(deal):
            return doubt
        for each, words in list(_selections(deal, deal.counterparty).items())[1:]:
            if self._is_rare(each):
                return f"the files hold few deals or none {words}"
        if any(len(self._in_gap[gap]) > 1 for gap in self._gaps(deal)):
            return "the files lack several deals in a row, and a part of them may be lost"
        all_us, day = self._times_us[deal.terms.is_hedge], end_of_day_us(deal.dealt_us)
        at = bisect_left(all_us, deal.dealt_us)
        if day not in map(end_of_day_us, all_us[max(at - 1, 0) : at + 1]):
            return "the files hold no deal of its day"
        return None

    def doubt_of_party(self, deal: StandingDeal) -> str | None:
        """Why the files may be of other counterparties than this deal's, if they may be."""
        party, *_ = _selections(deal, deal.counterparty)
        return self._doubt_of(party, deal.counterparty)

    def _judge_party(self, party: Selection, name: str | None) -> str | None:
        if party.value:
            is_chosen = party.value == folded(self._parties.name(party.is_hedge))
            if is_chosen or not self._is_rare(party):
                return None
            return f"the files hold few deals or none of {party.field} {name}"
        named, held = self._values_held(party), len(self._times_us[party.is_hedge])
        most = held if named > 1 else 0 if named else max(1, MOST_UNNAMED_SHARE * held)
        if max(self._extra[party], 1) <= most:
            return None
        return f"the book names no {party.field} for it, and the files may be of only one"

    def _is_rare(self, selection: Selection) -> bool:
        """Whether the files lack most such deals. Mixed files that lack just one deal do not."""
        if self._held[selection] >= max(self._extra[selection], 1):
            return False
        is_mixed = selection.field != "venue" and self._values_held(selection) > 1
        return not (self._has_one_extra and self._extra[selection] and is_mixed)

    def _values_held(self, like: Selection) -> int:
        return sum(
            bool(n and each.value and each[:2] == like[:2]) for each, n in self._held.items()
        )

    def _gaps(self, deal: StandingDeal) -> Iterator[object]:
        """Where a deal falls between the held deals of its kind, and between its counterparty's."""
        party, *_ = _selections(deal, deal.counterparty)
        for key in (party.is_hedge, party):
            at = bisect_left(times_us := self._times_us[key], deal.dealt_us)
            if times_us[at : at + 1] != [deal.dealt_us]:
                yield key, at


def _selections(deal: StandingDeal, counterparty: str | None) -> dict[Selection, str]:
    return _selections_of(deal.ticket, deal.terms.is_hedge, deal.terms.pair, counterparty)


@lru_cache(maxsize=4096)
def _selections_of(
    ticket: Ticket | None, is_hedge: bool, pair: str, counterparty: str | None
) -> dict[Selection, str]:
    """The ways in which a file may have been selected, the counterparty first, and their words."""
    ticket = ticket or Ticket()
    name, account = folded(counterparty), ticket.account
    tenor = "that are forwards or rolls" if ticket.is_forward or ticket.swap else "that are spot"
    ways = [
        ("venue" if is_hedge else "client", name, ""),
        ("pair", pair, f"in {pair}"),
        ("tenor", tenor, tenor),
    ]
    if ticket.counterparty:
        words = f"of account {account}" if account else "with no account"
        ways.append(("account", f"{name} {folded(account)}", words))
    return {Selection(is_hedge, field, value): words for field, value, words in ways}
