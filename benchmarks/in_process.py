"""The book and its kernel, each beside its yardstick, in alternating short rounds."""

import gc
import itertools
import statistics
import time
from decimal import Decimal

import msgspec
import numpy as np
from scipy.special import wrightomega

from benchmarks.harness import reporting_cpu
from fxladder.desk import load_desk
from fxladder.messages import Rate, Trade, encode
from fxladder.model import kernel
from fxladder.model.parameters import BP, Model
from fxladder.model.riccati import solve
from fxladder.services.solver.coefficient_sets import coefficients
from rig.books import EPOCH_US, new_book, record

ROUNDS, CALLS = 300, 100
DESK = load_desk()


def race(name, ours, yardstick):
    """Prints the median times of a call, and returns the median ratio of neighbouring rounds."""
    gc.freeze()  # As the command line does, once all is imported.
    rounds = [[time_us(job) for job in (ours, yardstick)] for _ in range(ROUNDS)]
    ours_us, yardstick_us = map(statistics.median, zip(*rounds, strict=True))
    print(f"{name}: {ours_us:.1f} µs, against {yardstick_us:.1f} µs")
    return statistics.median(a / b for a, b in rounds)


def time_us(job):
    started_ns = time.perf_counter_ns()
    for _ in range(CALLS):
        job()
    return (time.perf_counter_ns() - started_ns) / CALLS / 1000


def trades():
    """To and fro: large enough to change every ladder, and small enough not to be hedged."""
    for n in itertools.count():
        yield Trade(
            id=f"gateway-{n:012}",
            pair="EURUSD",
            client_side=("buy", "sell")[n % 2],
            amount=Decimal(14_000_000 if n else 7_000_000),
            price=Decimal("1.08300"),
            ts_us=EPOCH_US,
        )


def trade_to_ladders():
    book, start = new_book(DESK), DESK.simulation.start
    opening = [record(DESK, "control", coefficients(DESK, solve(DESK), EPOCH_US))]
    rates = [Rate(pair, mid * 0.99999, mid * 1.00001, EPOCH_US) for pair, mid in start.items()]
    ladders = book.step(
        EPOCH_US, opening + [record(DESK, "market-rates", r) for r in rates]
    ).ladders
    records = [record(DESK, "client-trades", t) for t in itertools.islice(trades(), ROUNDS * CALLS)]
    for_us, for_it, decode = iter(records), iter(records), msgspec.json.Decoder(Trade).decode

    def ours():
        encoded = list(map(encode, book.step(EPOCH_US, [next(for_us)]).ladders))
        assert len(encoded) == 20, len(encoded)

    def msgspec_alone():
        decode(next(for_it).value)
        assert len(list(map(encode, ladders))) == 20

    ratio = race("trade bytes to 20 encoded ladders", ours, msgspec_alone)
    print(f"  {ratio:.2f}× msgspec alone; the target is at most 2.5×")


def markups():
    table, solution = Model.of(DESK).table, solve(DESK)
    A, B, Y, S = solution.A, solution.B, np.array([0.0, 12, -7, 3, -20]), np.ones(5)
    pairs, delta = np.arange(len(table.places)), np.zeros_like(table.alpha)
    # All that does not depend on the inventory is worked out beforehand, as its user would.
    by_row = np.repeat(pairs, table.places[:, 1] - table.places[:, 0])
    e = np.eye(5)[table.places[by_row, 2]] - np.eye(5)[table.places[by_row, 3]]
    e = np.broadcast_to(np.stack([e, -e], axis=1)[:, :, None], (*delta.shape, 5)).reshape(-1, 5)
    z = np.broadcast_to(table.sizes[by_row, None], delta.shape).ravel()
    size_cost, alpha, beta = z * (e @ A * e).sum(axis=1), table.alpha.ravel(), table.beta.ravel()

    def ours():
        kernel.markups_of_pairs(A, B, Y, S, pairs, *table, delta)

    def with_scipy():
        p = size_cost + e @ (2 * A @ Y + B)
        return p + (1 + wrightomega(-1 - alpha - beta * p)) / beta

    ratio = race(f"{delta.size} markups", ours, with_scipy)
    gap_bp = np.abs(delta.ravel() - with_scipy()).max() / BP
    print(f"  {1 / ratio:.1f}× faster than scipy, within {gap_bp:.0e} bp; the target is 10×, 1e-6")


if __name__ == "__main__":
    with reporting_cpu():
        markups()
        trade_to_ladders()
