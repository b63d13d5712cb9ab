"""Whether the files could have held a deal that they lack, judged by the deals that they hold.

A file seldom says that it is of one client, of some pairs, or of a part of the day. So a deal's
absence counts against it only if the files hold others like it, both before and after it.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from fxladder.book.ledger.chains import Ticket
from fxladder.desk.trading_day import end_of_day_us
from fxladder.operations.parties import Parties, folded
from fxladder.operations.reconciliation.deal import StandingDeal

MOST_IN_A_ROW = 2  # More deals than this with none of the files' among them are a hole in a file.
MOST_UNNAMED_SHARE = 0.01  # More may be another client's, where nothing names the clients.

Party = tuple[bool, str]  # Whether it is a venue, and its folded name.


class Held(NamedTuple):
    """Deals in the files that are alike but for their times."""

    deal: StandingDeal
    counterparty: str | None
    times_us: Sequence[int]


class Coverage:
    """The deals that the files hold, beside the book's `extra` ones."""

    def __init__(self, held: Iterable[Held], extra: list[StandingDeal], parties: Parties) -> None:
        self._parties = parties
        self._held: Counter[Hashable] = Counter()
        self._times_us: dict[Party, list[int]] = defaultdict(list)
        for deal, counterparty, times_us in held:
            self._times_us[party := (deal.terms.is_hedge, folded(counterparty))] += times_us
            self._held.update(dict.fromkeys(_classes(deal, party), len(times_us)))
        self._all_us: dict[bool, list[int]] = {False: [], True: []}
        for (is_hedge, _), own_us in self._times_us.items():
            own_us.sort()
            self._all_us[is_hedge] += own_us
        for all_us in self._all_us.values():
            all_us.sort()
        self._extra = Counter(key for deal in extra for key in _classes(deal, _party(deal)))
        self._in_gap = Counter(gap for deal in extra for gap in self._gaps(deal) if gap)

    def doubt(self, deal: StandingDeal) -> str | None:
        """Why the files may have left an extra deal out on purpose, if they may have."""
        return self.doubt_of_party(deal) or self._doubt_of_class(deal) or self._doubt_of_time(deal)

    def doubt_of_party(self, deal: StandingDeal) -> str | None:
        """Why the files may be of other counterparties than this deal's, if they may be."""
        party, noun = _party(deal), "venue" if deal.terms.is_hedge else "client"
        if deal.counterparty:
            is_chosen = folded(self._parties.name(party[0])) == party[1]
            if is_chosen or self._held[party] >= max(self._extra[party], 1):
                return None
            return f"the files hold few deals or none of {noun} {deal.counterparty}"
        named = sum(
            bool(name and times_us)
            for (is_hedge, name), times_us in self._times_us.items()
            if is_hedge == party[0]
        )
        held = len(self._all_us[party[0]])
        most = held if named > 1 else 0 if named else max(1, MOST_UNNAMED_SHARE * held)
        if max(self._extra[party], 1) <= most:
            return None
        return f"the book names no {noun} for it, and the files may be of only one"

    def _doubt_of_class(self, deal: StandingDeal) -> str | None:
        _, account, pair, tenor = _classes(deal, party := _party(deal))
        ticket = deal.ticket or Ticket()
        words = {
            pair: f"in {deal.terms.pair}",
            tenor: "that are forwards or rolls" if _has_points(ticket) else "that are spot",
        }
        if party[1]:
            words[account] = f"of account {ticket.account}" if ticket.account else "with no account"
        for key, text in words.items():
            if self._held[key] < self._extra[key]:
                return f"the files hold few deals or none {text}"
        return None

    def _doubt_of_time(self, deal: StandingDeal) -> str | None:
        all_us, end_us = self._all_us[deal.terms.is_hedge], end_of_day_us(deal.dealt_us)
        in_all, in_own = self._gaps(deal)
        if in_all:
            at = bisect_left(all_us, deal.dealt_us)
            if at == len(all_us) or all_us[at] >= end_us:
                return "it comes after the files' last deal of its day, and they may end early"
            if at == 0 or end_of_day_us(all_us[at - 1]) < end_us:
                return "it comes before the files' first deal of its day, and they may start late"
            if self._in_gap[in_all] > MOST_IN_A_ROW:
                return "the files lack several deals in a row, and a part of them may be lost"
        # A file that is sorted by counterparty, and then cut, lacks the last deals of only one.
        at_an_end = in_own and in_own[1] in (0, len(self._times_us[_party(deal)]))
        if in_own and at_an_end and self._in_gap[in_own] > 1:
            return "the files lack its counterparty's first or last deals, and may be cut short"
        return None

    def _gaps(self, deal: StandingDeal) -> Iterator[tuple[Hashable, int] | None]:
        """Where a deal falls among all held deals, and among its counterparty's. None is a tie."""
        party = _party(deal)
        for key, times_us in ((party[0], self._all_us[party[0]]), (party, self._times_us[party])):
            at = bisect_left(times_us, deal.dealt_us)
            yield None if times_us[at : at + 1] == [deal.dealt_us] else (key, at)


def _party(deal: StandingDeal) -> Party:
    return deal.terms.is_hedge, folded(deal.counterparty)


def _has_points(ticket: Ticket) -> bool:
    return bool(ticket.is_forward or ticket.swap)


def _classes(deal: StandingDeal, party: Party) -> tuple[Hashable, ...]:
    """The classes by which a file may have been selected: counterparty, account, pair and tenor."""
    ticket, is_hedge = deal.ticket or Ticket(), party[0]
    return (
        party,
        ("account", party, folded(ticket.account)),
        ("pair", is_hedge, deal.terms.pair),
        ("tenor", is_hedge, _has_points(ticket)),
    )
