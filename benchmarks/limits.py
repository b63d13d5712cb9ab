"""What the default limits and guards do on recorded ticks: limits.py [--desk DESK] FILE…"""

import argparse
from collections import Counter
from datetime import timedelta, timezone
from pathlib import Path

from fxladder.desk import load_desk
from fxladder.desk.load import PAPER_DESK
from fxladder.lab.replay.world import replay
from fxladder.messages import Alarm, HedgeFill
from fxladder.tapes import Hints, Tapes

CLOSED = ("no_rate", "stale_rate", "shutdown")


class OpenTime:
    """How long each pair's first tier stood whole, or lacked rungs, while its rates were fresh."""

    def __init__(self):
        self.by_pair = {}
        self._last = {}

    def see(self, ladder):
        last = self._last.get(ladder.pair)
        if last and last.tier != ladder.tier:
            return
        if last and last.reason not in CLOSED:
            state = (
                f"{last.reason}, in part" if last.reason and last.bid else last.reason or "whole"
            )
            lasted_us = min(ladder.ts_us, last.valid_until_us) - last.ts_us
            self.by_pair.setdefault(ladder.pair, Counter())[state] += lasted_us
        self._last[ladder.pair] = ladder


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--desk", default=PAPER_DESK)
    parser.add_argument("--utc-offset-hours", type=int, default=0)
    args = parser.parse_args()
    desk = load_desk(args.desk)
    ticks = Tapes(args.files, Hints(timezone=timezone(timedelta(hours=args.utc_offset_hours))))
    ladders, alarms, open_time, filled = Counter(), Counter(), OpenTime(), set()
    inventory_m = risk_m = loss = hedged_m = 0.0
    for book, output in replay(desk, ((t.ts_us, t) for t in ticks), seed=0, clients=True):
        for ladder in output.ladders:
            ladders[ladder.reason or ladder.widened or "whole"] += 1
            open_time.see(ladder)
        alarms.update(event.reason for event in output.events if isinstance(event, Alarm))
        if output.deals:
            position = book.position()
            held = [abs(position.inventory.get(code, 0)) for code in desk.currencies]
            inventory_m, risk_m = max(inventory_m, *held), max(risk_m, position.risk)
            loss = max(loss, -position.profit.total)
            hedged_m = max(hedged_m, book.state.hedged_today)
            filled |= {deal.order for deal in output.deals if isinstance(deal, HedgeFill)}
    position = book.position()
    print(f"counts {position.counts}\nalarms {dict(alarms)}\nladders {dict(ladders)}")
    print(f"orders with a fill {len(filled)}, halts at the end {position.halts}")
    print(
        f"most after a deal: inventory {inventory_m:.1f} M, risk {risk_m:.2f} M, loss {loss:,.0f}, "
        f"hedged in a day {hedged_m:,.0f} M"
    )
    for pair, times_us in open_time.by_pair.items():
        shares = ", ".join(f"{why} {us / times_us.total():.3%}" for why, us in times_us.items())
        print(f"{pair}: open for {times_us.total() / 3.6e9:.1f} h; {shares}")
