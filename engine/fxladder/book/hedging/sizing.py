"""Sizing the hedge orders of pairs whose clips are due together."""

import math
from bisect import bisect_left
from typing import NamedTuple

from fxladder.book.risk.exposure import Exposure
from fxladder.model.parameters import Floats
from fxladder.model.policy import Policy

MAX_SIZING_TURNS = 200


class DueClips(NamedTuple):
    """A pair's accrued clips, one clip's change to Y, and that assumed of orders in flight."""

    sign: int
    clips: int
    step: Floats
    assumed: Floats


def clips_to_send(
    policy: Policy, psi: Floats, Y: Floats, due: dict[int, DueClips], exposure: Exposure
) -> dict[int, int]:
    """How many of its due clips each pair sends, by its index among the hedged pairs.

    Pairs hedge the same risk. A pair sized alone would hedge the others' share too, and later have
    to deal it back. So the pairs take turns, and in each the most urgent takes a quarter of the
    clips that it still could.
    """
    sent, going = dict.fromkeys(due, 0), list(due)

    def urge(m: int, Y: Floats) -> float:
        return float(due[m].sign * policy.hedge_rates(Y + due[m].assumed, psi)[0][m])

    def too_far(more: int) -> bool:
        """Whether `more` clips of pair `n` pass a limit, enter the zone or reverse a hedge."""
        move = more * due[n].step
        receive, pay = int(move.argmax()), int(move.argmin())
        if any(move.max() > exposure.headroom_m(y, receive, pay) for y in (Y, Y + due[n].assumed)):
            return True
        return urge(n, Y + move) <= 0 or any(urge(m, Y + move) < 0 for m in due if sent[m])

    for _turn in range(MAX_SIZING_TURNS):
        if not going:
            break
        _, n = max((urge(m, Y), m) for m in going)
        room = bisect_left(range(1, due[n].clips - sent[n] + 1), True, key=too_far)
        clips = math.ceil(room / 4)
        sent[n] += clips
        Y = Y + clips * due[n].step
        if clips == room:
            going.remove(n)
    return sent
