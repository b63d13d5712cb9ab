"""What grows with the number of currencies: `python -m benchmarks.scale`."""

import gc
import itertools
import multiprocessing
import os
import time
from decimal import Decimal
from pathlib import Path
from statistics import median

import msgspec
import numpy as np

from benchmarks.desks import TIERS, wide_desk
from benchmarks.harness import reporting_cpu
from fxladder import __version__
from fxladder.messages import Rate, Trade, encode
from fxladder.model.parameters import BP
from fxladder.model.riccati import solve
from fxladder.services.engine.journal import Opening
from fxladder.services.solver.coefficient_sets import coefficients
from rig.books import EPOCH_US, new_book, record

CURRENCY_COUNTS = (5, 10, 30)
SLOW_ROUNDS, ROUNDS = 21, 200


def timed(job, rounds):
    """The median time in µs, and each round's result."""
    times_us, results = [], []
    for _ in range(rounds):
        started_ns = time.perf_counter_ns()
        results.append(job())
        times_us.append((time.perf_counter_ns() - started_ns) / 1000)
    return median(times_us), results


def rate(pair, mid):
    return Rate(pair, mid * (1 - BP / 10), mid * (1 + BP / 10), EPOCH_US)


def measure(currency_count):
    desk = wide_desk(currency_count)
    book, start = new_book(desk), desk.simulation.start
    pair, mid = next(iter(start.items()))
    gc.freeze()  # As the engine does with what it imports.

    def answer(channel, messages, rounds=ROUNDS):
        """From each message's bytes to its encoded ladders: the time, and how many there are."""
        records = iter([record(desk, channel, m) for m in itertools.islice(messages, rounds)])

        def step():
            output = book.step(EPOCH_US, [next(records)])
            assert not output.dead_letters, output.dead_letters
            return len(list(map(encode, output.ladders)))

        time_us, counts = timed(step, rounds)
        return time_us, median(counts)

    figures = {"pairs": len(desk.pairs), "ladders": len(desk.pairs) * TIERS}
    year = msgspec.structs.replace(desk, horizon_days=366)
    largest_penalty = np.diag([0] + [1] * (currency_count - 1))
    for name, job in {
        "solve, ms (target 500)": lambda: solve(desk).A,
        "  over 366 days": lambda: solve(year).A,
        "  and with the largest penalty": lambda: solve(year, terminal=largest_penalty).A,
    }.items():
        figures[name] = timed(job, SLOW_ROUNDS)[0] / 1000
    solved = coefficients(desk, solve(desk), EPOCH_US)
    book.step(EPOCH_US, [record(desk, "market-rates", rate(*each)) for each in start.items()])
    set_us, _ = answer("control", itertools.repeat(solved), SLOW_ROUNDS)
    figures |= {"coefficient set, ms": set_us / 1000, "  its bytes": len(encode(solved))}

    # Back and forth, so that the inventory stays where nothing is hedged.
    terms = {"pair": pair, "amount": Decimal(5_000_000), "price": Decimal(mid), "ts_us": EPOCH_US}
    sides = enumerate(itertools.cycle(("buy", "sell")))
    trades = (Trade(id=f"t{n}", client_side=side, **terms) for n, side in sides)
    rates = itertools.cycle([rate(pair, mid * (1 + BP)), rate(pair, mid)])
    for name, (time_us, count) in {
        "trade": answer("client-trades", trades),
        "rate": answer("market-rates", rates),
    }.items():
        figures[f"{name} to ladders, µs"] = time_us
        figures[f"  ladders that a {name} changed"] = round(count)
        figures[f"  µs for each of a {name}'s"] = time_us / count

    opening = Opening(__version__, desk, book.snapshot)
    for name, job in {
        "position": lambda: len(encode(book.position())),
        "journal opening": lambda: len(msgspec.msgpack.encode(opening)),
    }.items():
        time_us, sizes = timed(job, SLOW_ROUNDS)
        figures |= {f"{name}, µs": time_us, f"  bytes of the {name}": sizes[-1]}
    resident_kb = Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]
    return figures | {"resident memory, MB": int(resident_kb) / 1024}


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the fxladder command does.
    # A new process for each desk, so that its memory is its own.
    with reporting_cpu(), multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        columns = pool.map(measure, CURRENCY_COUNTS, chunksize=1)
        print(f"{'currencies':32}" + "".join(f"{count:12}" for count in CURRENCY_COUNTS))
        for name, first in columns[0].items():
            style = "12," if isinstance(first, int) else "12,.1f"
            print(f"{name:32}" + "".join(format(column[name], style) for column in columns))
