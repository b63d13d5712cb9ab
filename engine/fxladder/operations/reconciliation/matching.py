"""Pairing each deal in the files with at most one in the book: by id, or by terms and time."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import lru_cache, partial
from itertools import islice
from operator import attrgetter

from fxladder.book.ledger.chains import Ticket
from fxladder.operations.parties import folded
from fxladder.operations.reconciliation.comparison import Tolerance, fields_of, stated_fields
from fxladder.operations.reconciliation.deal import StandingDeal
from fxladder.tapes.deals.rules import own_id

MEND_SUFFIX = re.compile(r"(-mend\d+)+$")
SAMPLE = 1000  # Enough pairs to tell whether a file uses the book's ids.
CLOSE_US = (0, 1_000, 1_000_000, 5_000_000, 20_000_000)

Deals = list[StandingDeal]
Pairs = dict[StandingDeal, StandingDeal]  # From the file's deal to the book's.
Key = Callable[[StandingDeal], Hashable]
Time = Callable[[StandingDeal], int]

_dealt: Time = attrgetter("dealt_us")
_last: Time = attrgetter("last_us")


class Matcher:
    """Pairs filed deals with booked ones. Each method leaves the rest in `filed` and `booked`."""

    def __init__(self, filed: Deals, booked: Deals, tolerance: Tolerance) -> None:
        self.filed, self.booked = filed, booked
        self.pairs: Pairs = {}
        self._tolerance = tolerance

    def by_id(self) -> None:
        """Pair deals by id, those at the same time first: ticket numbers may restart each day."""
        offers, on_time = list(self._same_ids()), self._tolerance.on_time
        self._take_first(offer for offer in offers if on_time(*offer))
        if offers or any(_by_own_id(deal) != deal.id for deal in self.booked):
            self._by_time(_by_own_id)
            self._take_first(self._same_ids())
        self._take_first(self._amended_earlier())

    def by_terms(self, *, trades_may_be_fills: bool, has_paired_a_fill: bool = False) -> None:
        """Pair deals by terms and time, first those that also agree in the fields of a ticket."""
        for fields in _stated_together(self.filed):
            self._by_time(partial(_with_fields, fields))
        for key in (_by_base, _by_quote):
            self._by_time(key)
        if any(deal.last_us != deal.dealt_us for deal in self.filed + self.booked):
            for key in (_by_base, _by_quote):
                self._by_time(key, _last, _last)
                self._by_time(key, _dealt, _last)
                self._by_time(key, _last, _dealt)
        if trades_may_be_fills:
            self._as_fills(has_paired_a_fill)

    def across_kinds(self) -> None:
        """Pair a venue's rows with client trades, which a mend must not book again as fills."""
        fills = [deal for deal in self.filed if deal.terms.is_hedge and deal.is_named_by_flag]
        trial = Matcher(fills, self.booked, self._tolerance)
        trial._by_time(lambda deal: _by_base(deal)[1:])
        self._take(trial.pairs)

    def _as_fills(self, has_paired_a_fill: bool) -> None:
        """Pair a blotter's rows with hedge fills, unless so few fit that it may be chance."""
        fills = [deal for deal in self.booked if deal.terms.is_hedge]
        trial = Matcher(self.filed, fills, self._tolerance)
        trial._by_time(lambda deal: _by_base(deal)[1:])
        trial._by_time(lambda deal: _by_quote(deal)[1:])
        left = sum(deal.in_period for deal in trial.booked)
        if trial.pairs and (
            len(trial.pairs) >= left or has_paired_a_fill or self.has_paired_a_fill
        ):
            self._take(trial.pairs)

    @property
    def has_paired_a_fill(self) -> bool:
        return any(deal.terms.is_hedge for deal in self.pairs.values())

    def by_near_terms(self, booked: Deals, *, trades_may_be_fills: bool) -> None:
        """Pair two deals that differ in one term, if neither could be any other."""
        filed = [deal for deal in self.filed if deal.in_period]
        ahead, back = self._only_near(filed, booked), self._only_near(booked, filed)
        self._take(
            {
                one: other
                for one, other in ahead.items()
                if back.get(other) is one
                and (trades_may_be_fills or one.terms.is_hedge == other.terms.is_hedge)
                and not are_of_two_parties(one, other)
            }
        )

    def sample(self) -> list[tuple[StandingDeal, StandingDeal]]:
        """Some of the pairs so far, evenly spread."""
        return list(islice(self.pairs.items(), 0, None, len(self.pairs) // SAMPLE + 1))

    def _take(self, pairs: Pairs) -> None:
        if pairs:
            taken = set(pairs.values())
            self.pairs |= pairs
            self.filed = [deal for deal in self.filed if deal not in pairs]
            self.booked = [deal for deal in self.booked if deal not in taken]

    def _same_ids(self) -> Iterator[tuple[StandingDeal, StandingDeal]]:
        known = {deal.id: deal for deal in self.booked}
        known |= {name: deal for deal in self.booked for name in deal.later_ids}
        for deal in self.filed:
            other = known.get(deal.id) or known.get(own_id(deal.id))
            for name in deal.later_ids:
                other = other or known.get(name) or known.get(own_id(name))
            if other:
                yield deal, other

    def _amended_earlier(self) -> Iterator[tuple[StandingDeal, StandingDeal]]:
        """Each amendment without its trade, and the latest deal before it with its id and pair."""
        if not (lone := [deal for deal in self.filed if not deal.has_original]):
            return
        known = defaultdict(list)
        for other in self.booked:
            for name in (other.id, *other.later_ids):
                known[stem_of(name), other.terms.pair].append(other)
        for deal in lone:
            keys = ((own_id(name), deal.terms.pair) for name in (deal.id, *deal.later_ids))
            until_us = deal.dealt_us + self._tolerance.within_us
            if before := [one for key in keys for one in known[key] if one.dealt_us <= until_us]:
                yield deal, max(before, key=_dealt)

    def _take_first(self, offers: Iterable[tuple[StandingDeal, StandingDeal]]) -> None:
        firsts: Pairs = {}
        for deal, other in offers:
            firsts.setdefault(other, deal)
        self._take(dict(zip(firsts.values(), firsts, strict=True)))

    def _by_time(self, key: Key, filed_us: Time = _dealt, booked_us: Time = _dealt) -> None:
        """Pair the deals that have one key."""
        if not (self.filed and self.booked):
            return
        groups: dict[Hashable, Deals] = defaultdict(list)
        for deal in sorted(self.booked, key=booked_us):
            groups[key(deal)].append(deal)
        rivals: dict[StandingDeal, tuple[Deals, Deals]] = {}  # Keyed by the first booked deal.
        for deal in sorted(self.filed, key=filed_us):
            if group := groups.get(key(deal)):
                rivals.setdefault(group[0], ([], group))[0].append(deal)
        pairs, within_us = {}, self._tolerance.within_us
        for filed, booked in rivals.values():
            if len(filed) == len(booked) == 1:
                if abs(filed_us(filed[0]) - booked_us(booked[0])) <= within_us:
                    pairs[filed[0]] = booked[0]
            else:
                pairs |= _fewest_breaks(filed, booked, within_us, filed_us, booked_us)
        self._take(pairs)

    def _only_near(self, deals: Deals, others: Deals) -> Pairs:
        """Map each deal that is near exactly one of the other deals to that deal."""
        groups, within_us = defaultdict(list), self._tolerance.within_us
        for other in sorted(others, key=_dealt):
            for key in _near_keys(other):
                groups[key].append(other)
        only = {}
        for deal in deals:
            near = set()
            for group in filter(None, map(groups.get, _near_keys(deal))):
                start = bisect_left(group, deal.dealt_us - within_us, key=_dealt)
                end = bisect_right(group, deal.dealt_us + within_us, key=_dealt)
                near.update(group[start : min(end, start + 2)])
            if len(near) == 1:
                only[deal] = near.pop()
        return only


def stem_of(deal_id: str) -> str:
    """An id without what a reader puts before it, or a mend after it."""
    return own_id(MEND_SUFFIX.sub("", deal_id) if "-mend" in deal_id else deal_id)


def _by_own_id(deal: StandingDeal) -> str:
    return stem_of(deal.id)


def are_of_two_parties(filed: StandingDeal, booked: StandingDeal) -> bool:
    names = folded(filed.counterparty), folded(booked.counterparty)
    return filed.terms.is_hedge == booked.terms.is_hedge and all(names) and names[0] != names[1]


def _stated_together(filed: Deals) -> list[tuple[str, ...]]:
    """The sets of ticket fields that rows give, the fullest first, and then each counterparty."""
    kinds = {(deal.terms.is_hedge, deal.ticket): deal for deal in filed}.values()
    sets = {tuple(name for name, text in stated_fields(deal).items() if text) for deal in kinds}
    sets |= {fields[:1] for fields in sets if fields[:1] in (("client",), ("venue",))}
    return sorted(filter(None, sets), key=lambda fields: (-len(fields), fields))


def _with_fields(names: tuple[str, ...], deal: StandingDeal) -> Hashable:
    return _by_base(deal), _folded_fields(names, deal.ticket, deal.terms.is_hedge)


@lru_cache(maxsize=65_536)
def _folded_fields(names: tuple[str, ...], ticket: Ticket | None, is_hedge: bool) -> Hashable:
    fields = fields_of(ticket, is_hedge=is_hedge)
    return tuple(folded(fields.get(name)) for name in names)


# Floats hash faster than decimals. They only propose a pair, which is then compared exactly.
def _by_base(deal: StandingDeal) -> tuple[bool, str, float, float]:
    terms = deal.terms
    return terms.is_hedge, terms.pair, float(terms.price), float(terms.base_amount)


def _by_quote(deal: StandingDeal) -> tuple[bool, str, float, float]:
    terms = deal.terms
    return terms.is_hedge, terms.pair, float(terms.price), float(terms.quote_amount)


def _near_keys(deal: StandingDeal) -> Iterator[Hashable]:
    """A deal's lookup keys. Two deals that differ in only one term share at least one."""
    terms = deal.terms
    price, base, quote = map(float, (terms.price, terms.base_amount, terms.quote_amount))
    yield "price", terms.pair, base
    yield "price of a deal in the quote", terms.pair, quote
    yield "amount", terms.pair, price, base > 0
    yield "side", terms.pair, price, abs(base)


def _fewest_breaks(
    filed: Deals, booked: Deals, within_us: int, filed_us: Time, booked_us: Time
) -> Pairs:
    """Pair deals that only their times tell apart. Both lists are in time order.

    Pairing the closest times first best finds a missing deal. But if one side's clock is ahead,
    pairing in order does better. Both are tried, and the way with the fewest breaks wins.
    """

    def in_turn(ones: Deals, others: Deals, reach_us: int) -> Pairs:
        pairs, i, j = {}, 0, 0
        while i < len(ones) and j < len(others):
            ahead_us = filed_us(ones[i]) - booked_us(others[j])
            if abs(ahead_us) <= reach_us:
                pairs[ones[i]] = others[j]
            i, j = i + (ahead_us <= reach_us), j + (ahead_us >= -reach_us)
        return pairs

    def completed(pairs: Pairs, reaches_us: list[int]) -> tuple[int, Pairs]:
        taken = set(pairs.values())
        ones, others = [d for d in filed if d not in pairs], [d for d in booked if d not in taken]
        for reach_us in reaches_us:
            if more := in_turn(ones, others, reach_us):
                pairs, taken = pairs | more, set(more.values())
                ones = [deal for deal in ones if deal not in more]
                others = [deal for deal in others if deal not in taken]
        return sum(deal.in_period for deal in ones + others), pairs

    if len(filed) == len(booked) == len(pairs := in_turn(filed, booked, within_us)):
        return pairs
    inside = [deal for deal in filed if deal.in_period], [deal for deal in booked if deal.in_period]
    ways = (
        completed({}, [*(us for us in CLOSE_US if us < within_us), within_us]),
        completed(in_turn(*inside, within_us), [within_us]),
        completed({}, [within_us]),
    )
    return min(ways, key=lambda way: way[0])[1]
