"""What one step of the book costs on `g5`: a calm tick, a tick in trouble, and a trade."""

from statistics import median
from time import perf_counter

from benchmarks.harness import verdict
from fxladder.desk import load_desk
from tests.book.harness import BP, M, Rig, around, trade

STEPS, ROUNDS = 4000, 7
TROUBLE_TARGET = 1.3


def calm():
    return Rig.open(load_desk())


def in_trouble():
    """Over the position and risk limits, with an order that the venue has left unanswered."""
    rig = Rig.open(load_desk(), {"EUR": 170})
    rig.run(60)
    assert rig.position["orders_in_flight"]
    assert "position_limit:EUR" in rig.position["tripped"]
    return rig


def ticks(n):
    return around("EURUSD", 1.1 * (1 + n % 7 * BP / 10))


def trades(n):
    return trade(str(n), ("buy", "sell")[n % 2], M)


def step_us(rig, message):
    steps = []
    for n in range(STEPS):
        rig.now += 1000
        steps.append((rig.now, [rig.record(message(n))]))
    started_s = perf_counter()
    for now_us, records in steps:
        rig.book.step(now_us, records)
    return (perf_counter() - started_s) / STEPS * 1e6


if __name__ == "__main__":
    cases = {
        "a calm tick": (calm, ticks),
        "in trouble": (in_trouble, ticks),
        "a trade": (calm, trades),
    }
    rounds = [[step_us(make(), message) for make, message in cases.values()] for _ in range(ROUNDS)]
    for name, times_us in zip(cases, zip(*rounds, strict=True), strict=True):
        print(f"{name}: {median(times_us):.1f} µs")
    ratio = median(troubled_us / calm_us for calm_us, troubled_us, _ in rounds)
    print(verdict("a tick in trouble / a calm one", ratio, at_most=TROUBLE_TARGET))
