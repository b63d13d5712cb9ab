"""How much of the hedging that the policy asks for is ordered: hedging.py [--desk DESK] FILE…"""

import argparse
from pathlib import Path

import numpy as np

from fxladder.desk import legs, load_desk
from fxladder.desk.load import PAPER_DESK
from fxladder.desk.schema import DAY_US
from fxladder.lab.replay.world import replay
from fxladder.model.parameters import MILLION
from fxladder.tapes import Hints, Tapes

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--desk", default=PAPER_DESK)
    args = parser.parse_args()
    desk, ticks = load_desk(args.desk), ((t.ts_us, t) for t in Tapes(args.files, Hints()))
    asked_m, ordered_m, per_day = np.zeros((3, len(desk.pairs)))
    then_us = until_us = reversals = orders = 0
    last = {}
    for book, output in replay(desk, ticks, seed=0, clients=True, ladders=False):
        asked_m += per_day * (max(min(book.now_us, until_us) - then_us, 0) / DAY_US)
        accruals = book._parts.hedger.accruals  # The stored state is too slow to make at each tick.
        per_day = np.abs(accruals["sign"]) * accruals["per_day"]
        then_us, until_us = book.now_us, book.open_until_us
        for order in output.orders:
            value_m = float(order.amount) / MILLION * book.rates.prices[legs(order.pair)[0]]
            ordered_m[book.rates.pair_numbers[order.pair]] += value_m
            before, last[order.pair] = last.get(order.pair, order), order
            reversals += before.side != order.side and order.ts_us - before.ts_us < 60e6
            orders += 1
    rows = [*zip(desk.pairs, asked_m, ordered_m, strict=True)]
    for pair, asked, ordered in [*rows, ("all", asked_m.sum(), ordered_m.sum())]:
        if asked:
            print(
                f"{pair}: asked for {asked:.0f} M, ordered {ordered:.0f} M, {ordered / asked:.0%}"
            )
    print(f"{orders} orders, of which {reversals} turn a pair's last within a minute")
