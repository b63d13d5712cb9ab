"""Run the real engine through seeded faults, in virtual time, and judge what it leaves."""

import argparse
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.faults.dice import KINDS
from tests.faults.simulator import simulate


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="how many; 1 lists its faults")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="how many processes")
    options = parser.parse_args()
    if min(options.seeds, options.jobs) < 1:
        parser.error("--seeds and --jobs must be at least 1")

    seeds = range(options.first, options.first + options.seeds)
    struck, failed, orders, started_s = Counter(), 0, 0, time.monotonic()
    with ProcessPoolExecutor(min(options.jobs, len(seeds))) as pool:
        for outcome in pool.map(simulate, seeds, chunksize=10):
            struck.update(kind for _, kind, _ in outcome.strikes)
            orders += outcome.orders
            for at_s, kind, whom in outcome.strikes if len(seeds) == 1 else ():
                print(f"{at_s:9.4f} s  {kind}  {whom}")
            if outcome.broken:
                failed += 1
                print(outcome.report(), flush=True)
    for kind in KINDS:
        print(f"{struck[kind]:9,}  {kind}")
    took_s = time.monotonic() - started_s
    print(f"{len(seeds):,} seeds, {orders:,} hedge orders, {took_s:.0f} s: {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
