"""How many of the clips that are due each pair sends."""

import math
from bisect import bisect_left
from typing import NamedTuple

from fxladder.book.risk.exposure import Exposure
from fxladder.model.parameters import Floats
from fxladder.model.policy import Policy

MAX_SIZING_TURNS = 200


class DueClips(NamedTuple):
    """A pair's accrued clips, what one does to Y, and what orders in flight are assumed to do."""

    sign: int
    clips: int
    step: Floats
    assumed: Floats


def clips_to_send(
    policy: Policy, psi: Floats, Y: Floats, due: dict[int, DueClips], exposure: Exposure
) -> dict[int, int]:
    """How many of its due clips each pair sends, by its index among the hedged pairs.

    Pairs hedge the same risk. One that went all the way alone would do the others' share too, and
    have to deal it back after them. So they take turns: the most urgent goes a quarter of its way.
    """
    sent, going = dict.fromkeys(due, 0), list(due)

    def urge(m: int, Y: Floats) -> float:
        return float(due[m].sign * policy.hedge_rates(Y + due[m].assumed, psi)[0][m])

    def too_far(more: int) -> bool:
        """Whether pair `n` would pass a limit or enter the zone, or any want its clips back."""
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
