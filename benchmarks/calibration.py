"""Does calibration recover the desk that made a month? `python -m benchmarks.calibration`."""

import sys
import time

import numpy as np

from fxladder.cli.files import progress
from fxladder.desk import load_desk
from fxladder.desk.schema import DAY_US
from fxladder.lab.calibration import calibrate
from rig.calibration import START_US, misses, simulate, spoiled, truth

DAYS = 30
BUSY = ("EURUSD", "GBPUSD", "USDCHF", "USDJPY")


def main(seed=0):
    desk, now_us = load_desk(), START_US

    def month():
        nonlocal now_us
        for timed in simulate(desk, DAYS, seed):
            now_us = timed[0]
            yield timed

    with progress(lambda: (now_us - START_US) / DAYS / DAY_US):
        result = calibrate(spoiled(desk), month())
    fitted = [e for e in result.estimates if e.standard_error is not None]
    kept = [e for e in result.estimates if e.standard_error is None]
    print(f"{DAYS} days, {result.trades:,} trades, {result.unused.total()} left out")
    print(f"{len(fitted)} values fitted and {len(kept)} kept, in {time.process_time():.0f} CPU s")
    for estimate in kept:
        print(f"  kept {estimate.key}[{estimate.size}]: {estimate.note}".replace("[None]", ""))
    for name, group in (
        ("all fitted (target 95%)", fitted),
        ("unconditional", [e for e in fitted if not e.note]),
        ("fitted beside a wrong kept value", [e for e in fitted if e.note]),
    ):
        if group:
            z = misses(desk, group)
            shares = ", ".join(f"{np.mean(z <= k):.1%} within {k}" for k in (1, 2, 3))
            print(f"{name}: {len(group)} values, {shares} standard errors")
    print("\nvalue (λ of the smallest size)              truth    fitted    error  relative")
    for e in fitted:
        if not e.size and (not e.key.startswith("pairs") or e.key.split(".")[1] in BUSY):
            true, error = truth(desk, e), e.standard_error
            relative = "" if e.key.endswith("alpha") else f"{error / true:.1%}"
            print(f"{e.key:40}{true:9g}{e.value:10.4g}{error:9g}{relative:>10}")
    return 0 if np.mean(misses(desk, fitted) <= 3) >= 0.95 else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
