"""What one step of the book costs on `g5`: a calm tick, a tick in trouble, and a trade."""

from statistics import median
from time import perf_counter

from benchmarks.harness import verdict
from fxladder.desk import load_desk
from tests.book.harness import BP, M, Rig, around, command, trade

STEPS, ROUNDS = 4000, 7
TROUBLE_TARGET = 1.3


def calm():
    return Rig.open(load_desk())


def one_order():
    """An order that the venue has left unanswered, and its alarm."""
    rig = Rig.open(load_desk(), {"EUR": 11})
    rig.send(command("f", "flatten", currency="EUR"))
    rig.send(command("h", "halt", scope="hedging"), command("r", "resume", scope="hedging"))
    rig.run(20)
    assert (rig.position["orders_in_flight"], len(rig.position["tripped"])) == (1, 1)
    return rig


def silent_venue():
    """Over the position and risk limits, with every order of a minute unanswered."""
    rig = Rig.open(load_desk(), {"EUR": 170})
    rig.run(60)
    assert rig.position["orders_in_flight"] > 20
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


CASES = {
    "a calm tick": (calm, ticks),
    "a tick with an alarm and an order in flight": (one_order, ticks),
    "a tick with a silent venue": (silent_venue, ticks),
    "a trade": (calm, trades),
}

if __name__ == "__main__":
    rounds = [[step_us(make(), message) for make, message in CASES.values()] for _ in range(ROUNDS)]
    ratios = [median(each[n] / each[0] for each in rounds) for n in range(len(CASES))]
    for n, name in enumerate(CASES):
        print(f"{name}: {median(each[n] for each in rounds):.1f} µs, {ratios[n]:.2f} calm ticks")
    print(verdict("with an alarm and an order / calm", ratios[1], at_most=TROUBLE_TARGET))
