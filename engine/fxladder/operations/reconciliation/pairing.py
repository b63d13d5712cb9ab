"""The order in which the ways of matching are tried, and the deals that are kept for them."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

from fxladder.operations.parties import folded
from fxladder.operations.reconciliation.alike import Side, lined_up
from fxladder.operations.reconciliation.comparison import Tolerance
from fxladder.operations.reconciliation.deal import StandingDeal, compacted, pack, unpack
from fxladder.operations.reconciliation.matching import SAMPLE, Deals, Matcher, stem_of
from fxladder.operations.reconciliation.period import ComparedPeriod
from fxladder.operations.reconciliation.standing import Blotter, BookDeals, key_of
from fxladder.operations.reconciliation.tally import Tally
from fxladder.tapes.deals.rules import own_id

Match = Literal["auto", "id", "terms"]

MOST_MISSES = 2000  # If so many of the book's deals fail to agree by id, the rest are not tried.


class Pairing:
    """After `run`, `tally` has the deals that plainly agree, and `matcher` the rest."""

    def __init__(
        self, blotter: Blotter, book: BookDeals, period: ComparedPeriod, tolerance: Tolerance
    ) -> None:
        self.blotter, self._book, self._period, self._tolerance = blotter, book, period, tolerance
        self.tally = Tally(blotter, book, tolerance)
        self.matcher = Matcher([], [], tolerance)
        self.by_id: set[StandingDeal] = set()  # The files' deals that `matcher` paired by id.
        self._bust_ids: set[str] = set()
        self.tallied_by_id = 0
        self._ignores_ids = False
        self._sifted_by_id = self._sifted_by_terms = 0
        self._unprefixed = 0  # How many more matches lack the reader's prefix in the book than not.

    def run(self, match: Match) -> None:
        self._ignores_ids = match == "terms"
        filed, booked = self._sift(match)
        self._match(filed, booked, match)
        matcher, by_id = self.matcher, self._sifted_by_id + len(self.by_id)
        matched = self._sifted_by_id + self._sifted_by_terms + len(matcher.pairs)
        if match == "id" or (match == "auto" and (by_id or not matched)):
            self._bust_ids = self.blotter.bust_ids | set(map(own_id, self.blotter.bust_ids))
            for deal in matcher.booked:  # The files may cancel an earlier day's deal.
                deal.in_period |= self.is_cancelled(deal)
        # Where the two sides share their ids, two deals with different ids are not the same deal.
        if match != "id" and by_id <= matched / 2:
            kinds = self.kinds_compared
            near = [d for d in self.chosen(matcher.booked) if d.in_period and d.kind in kinds]
            matcher.by_near_terms(near, trades_may_be_fills=not self.blotter.has_fills)
        for one, other in matcher.pairs.items():
            self._note_prefix(one, other)

    @property
    def kinds_compared(self) -> list[str]:
        """The kinds of deal that the files hold. A blotter has fills only if some match."""
        kinds, parties = set(self.blotter.kinds), self.blotter.parties
        if self.tally.has_a_fill or self.matcher.has_paired_a_fill:
            kinds.add("hedge_fill")
        chosen = ["trade"] * bool(parties.client) + ["hedge_fill"] * bool(parties.venue)
        return chosen or sorted(kinds, reverse=True) or ["trade", "hedge_fill"]

    def chosen(self, deals: Deals) -> Deals:
        has = self.blotter.parties.has
        return [deal for deal in deals if has(deal.terms.is_hedge, deal.counterparty)]

    def is_cancelled(self, booked: StandingDeal) -> bool:
        return not self._bust_ids.isdisjoint((booked.id, *booked.later_ids))

    def id_in_book(self, filed: StandingDeal) -> str:
        """The id that the book would have for a deal, if it names deals as the files do."""
        return own_id(filed.id) if self._unprefixed > 0 else filed.id

    def twinned(self, extra: Deals) -> set[StandingDeal]:
        """The extra deals whose row may have been paired with another counterparty's deal."""
        twins: set[StandingDeal] = set()
        by_terms = defaultdict(list)
        for deal in extra:
            by_terms[deal.terms.pair, deal.terms.price, deal.terms.base_amount].append(deal)
        for filed, booked in self.matcher.pairs.items():
            if not (filed.counterparty or filed in self.by_id):
                terms = booked.terms
                twins.update(
                    deal
                    for deal in by_terms.get((terms.pair, terms.price, terms.base_amount), ())
                    if self._tolerance.on_time(filed, deal)
                    and folded(deal.counterparty) != folded(booked.counterparty)
                )
        return twins

    def _sift(self, match: Match) -> tuple[Deals, Deals]:
        """Tally the deals that plainly agree, and return the rest that could matter."""
        from_us, to_us, _ = self._period
        first_us, last_us = self.blotter.times_us or (0, 0)
        filed, booked, distant_ids, misses = [], [], [], 0
        for deal in self._book:
            deal.in_period = from_us <= deal.dealt_us < to_us
            if not self._ignores_ids and self._sift_by_id(deal):
                continue
            if self._is_near(deal):
                booked.append(pack(deal))
            else:
                distant_ids.append(deal.id)
            misses += first_us <= deal.dealt_us <= last_us
            if misses == MOST_MISSES and not self._sifted_by_id:
                filed += self.blotter.take_rest()  # This frees the index of the files' ids.
        filed += self.blotter.take_rest()
        self.tallied_by_id = self.tally.count
        if filed and match != "id":
            self._sift_by_terms(filed, booked, distant_ids)
        rest = list(map(self._placed_in_period, _taken_out(filed)))
        return rest, _taken_out(booked) + self._named_by(rest, distant_ids)

    def _sift_by_id(self, booked: StandingDeal) -> bool:
        """Tally a deal if the files have its id, and agree with it."""
        if not (filed := self.blotter.peek(key := key_of(booked.id))):
            return False
        if not (group := self.tally.group_if_agreed(filed, booked)):
            return False
        self.blotter.take(key)
        self.tally.add_agreed(group, self._placed_in_period(filed), booked)
        self._sifted_by_id += 1
        self._unprefixed += 1 if filed.id != booked.id == key else -1
        return True

    def _sift_by_terms(self, filed: list[bytes], booked: list[bytes], distant: list[str]) -> None:
        sides = Side(filed), Side(booked, distant)
        self._ignores_ids = self._ignores_ids or self._are_unrelated(filed, booked, *sides)
        for alike in lined_up(*sides, by_id=not self._ignores_ids):
            self._sift_alike(alike, filed, booked)

    def _sift_alike(
        self, alike: Iterable[tuple[int, int, int]], filed: list[bytes], booked: list[bytes]
    ) -> None:
        """Tally and blank alike deals if all agree. If one does not, any might be the odd one."""
        tally, matches = self.tally, []
        for _, i, j in alike:
            one, other = unpack(filed[i]), unpack(booked[j])
            group = tally.group_if_agreed(one, other)
            if not (group and one.terms.is_hedge == other.terms.is_hedge):
                return
            matches.append((group, one, other, i, j))
        for group, one, other, i, j in matches:
            tally.add_agreed(group, self._placed_in_period(one), other)
            self._note_prefix(one, other)
            filed[i] = booked[j] = b""
        self._sifted_by_terms += len(matches)

    def _are_unrelated(
        self, filed: list[bytes], booked: list[bytes], ones: Side, others: Side
    ) -> bool:
        """Whether a sample of many deals leaves no doubt that ids are shared only by chance."""
        if (step := len(filed) // SAMPLE) < 2:
            return False
        trial = Matcher(
            [unpack(filed[i]) for i in ones.one_in(step)],
            [unpack(booked[j]) for j in others.one_in(step)],
            self._tolerance,
        )
        trial.by_id()
        differences = [
            self._tolerance.differences(one, other) for one, other in trial.pairs.items()
        ]
        shared = len(differences) + self._sifted_by_id / step
        return _count_unrelated(differences) > max(0.9 * shared, SAMPLE / 10)

    def _placed_in_period(self, filed: StandingDeal) -> StandingDeal:
        from_us, to_us, asked = self._period
        filed.in_period = not asked or from_us <= filed.dealt_us < to_us
        return filed

    def _note_prefix(self, filed: StandingDeal, booked: StandingDeal) -> None:
        is_unprefixed = filed.id.endswith(booked.id) and filed.id != booked.id == own_id(filed.id)
        self._unprefixed += 1 if is_unprefixed else -1

    def _is_near(self, booked: StandingDeal) -> bool:
        """Whether a deal could match one of the period's by its first or last time."""
        (from_us, to_us, _), margin_us = self._period, 2 * self._tolerance.within_us
        return from_us - margin_us <= booked.dealt_us < to_us + margin_us or bool(booked.later_ids)

    def _named_by(self, filed: Deals, distant_ids: list[str]) -> Deals:
        """The book's deals of other days that the files may name. No others can match."""
        if not distant_ids:
            return []
        names = (name for deal in filed for name in (deal.id, *deal.later_ids))
        stems = {stem for name in (*names, *self.blotter.bust_ids) for stem in _stems(name)}
        wanted = {name for name in distant_ids if stem_of(name) in stems}
        named = [
            d for d in (self._book if wanted else ()) if d.id in wanted and not self._is_near(d)
        ]
        for deal in named:
            deal.in_period = False
        return named

    def _match(self, filed: Deals, booked: Deals, match: Match) -> None:
        """Pair by id and then by terms, or by terms alone if the ids are shared only by chance."""
        tolerance, no_fills = self._tolerance, not self.blotter.has_fills
        self.matcher = matcher = Matcher(filed, booked, tolerance)
        if not self._ignores_ids:
            matcher.by_id()
        sample = matcher.sample()
        differences = [tolerance.differences(one, other) for one, other in sample]
        half = len(sample) * (1 + self._sifted_by_id / max(len(matcher.pairs), 1)) / 2
        if match == "auto" and sum(map(bool, differences)) > half:
            # Two systems that both number their deals have ids in common by chance.
            without_ids = Matcher(filed, booked, tolerance)
            without_ids.by_terms(trades_may_be_fills=no_fills)
            by_terms = self._sifted_by_terms + len(without_ids.pairs)
            if _count_unrelated(differences) > max(half, 1) or by_terms > len(matcher.pairs) / 2:
                self.matcher = without_ids
                without_ids.across_kinds()
                return
        self.by_id = set(matcher.pairs)
        if match != "id":
            matcher.by_terms(trades_may_be_fills=no_fills, has_paired_a_fill=self.tally.has_a_fill)
            matcher.across_kinds()


def _count_unrelated(differences: list[list[str]]) -> int:
    return sum("time" in fields and "price" in fields for fields in differences)


def _taken_out(packed: list[bytes]) -> Deals:
    deals = [compacted(unpack(each)) for each in packed if each]
    packed.clear()
    return deals


def _stems(filed_id: str) -> tuple[str, str]:
    """The stems of the ids under which the book may have a file's deal."""
    return stem_of(filed_id), stem_of(own_id(filed_id))
