"""Lining up the deals of two sides that are alike: those with one pair, price and base amount.

The deals stay packed, and are known by hashes. Two hashes that are equal by chance only cost time,
since each pair that is proposed here is then compared.
"""

from array import array
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np
from msgspec import Raw, Struct, msgpack
from numpy.typing import NDArray

from fxladder.operations.reconciliation.matching import stem_of
from fxladder.tapes.deals.rules import own_id

Ints = NDArray[np.int64]


class _Outline(Struct, array_like=True, gc=False):
    """The first fields of a packed `StandingDeal`, which are far quicker to read than all of it."""

    id: str
    terms: tuple[str, float, Raw, float, Raw, Raw]
    ticket: Raw
    dealt_us: int
    later_ids: tuple[str, ...] = ()


_outline = msgpack.Decoder(_Outline, strict=False).decode


class Side:
    """One side's packed deals, and the ids of any `others` that the other side may name.

    `places` has the deals by likeness and then by time, and `likenesses` is in the same order.
    """

    def __init__(self, packed: list[bytes], others: Iterable[str] = ()) -> None:
        likenesses, times_us, stems = array("q"), array("q"), array("q")
        self._amended, later_ids = array("q"), list(others)
        for deal in map(_outline, packed):
            pair, base_amount, _, price, _, _ = deal.terms
            likenesses.append(likeness := hash((pair, base_amount, price)))
            times_us.append(deal.dealt_us)
            stems.append(_hashed(deal.id))
            if deal.later_ids:
                self._amended.append(likeness)
                later_ids += deal.later_ids
        stems.extend(map(_hashed, later_ids))
        self.places = np.lexsort((times_us, likenesses))
        self.likenesses, self._stems = np.asarray(likenesses)[self.places], np.asarray(stems)

    def one_in(self, step: int) -> list[int]:
        """The places of a sample of the deals. The other side's sample has the same ids."""
        return list(np.flatnonzero(self._stems[: len(self.places)] % step == 0))

    def not_plain(self, other: "Side", *, by_id: bool) -> Ints:
        """The likenesses of which one side has more, or has a deal that may match another way."""
        ours = self.likenesses
        is_odd = _counts(ours, among=ours) != _counts(ours, among=other.likenesses)
        if by_id:
            is_odd |= _counts(self._stems[self.places], among=np.sort(other._stems)) > 0
        return np.concatenate([ours[is_odd], self._amended])


def lined_up(filed: Side, booked: Side, *, by_id: bool) -> Iterator[Iterator[tuple[int, int, int]]]:
    """Each set of alike deals in time order: its likeness, and the places of a deal on each side.

    A set is left out if one side has more of it, or if a deal was amended or may match `by_id`.
    """
    odd = filed.not_plain(booked, by_id=by_id), booked.not_plain(filed, by_id=by_id)
    left_out = np.sort(np.concatenate(odd))
    ones, others = (_counts(side.likenesses, among=left_out) == 0 for side in (filed, booked))
    columns = filed.likenesses[ones], filed.places[ones], booked.places[others]
    rows = zip(*(column.data for column in columns), strict=True)
    return map(itemgetter(1), groupby(rows, itemgetter(0)))


def _hashed(deal_id: str) -> int:
    """The hash of an id's stem. A blotter's reader may have put its prefix before a FIX log's."""
    return hash(stem_of(own_id(deal_id)) if "-" in deal_id else deal_id)


def _counts(values: Ints, *, among: Ints) -> Ints:
    """How often each value is `among` some that are sorted."""
    counts = among.searchsorted(values, "right")
    counts -= among.searchsorted(values)
    return counts
