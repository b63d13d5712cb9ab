"""How long `reconcile` and `deals` take over a million deals, and in how much memory.

The time is that of the whole command in a fresh process: its imports, the CSV blotter, the book's
state from a real broker, and the comparison. The state is written by the book's own ledger.
"""

import argparse
import asyncio
import json
import os
import random
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from decimal import Decimal
from itertools import islice
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import broker, environment_of, new_book, reporting_cpu, verdict
from fxladder.book import BookState
from fxladder.book.ledger.balances import Ledger
from fxladder.bus.kafka.access import KafkaAccess
from fxladder.bus.kafka.bus import KafkaBus
from fxladder.desk import load_desk
from fxladder.desk.schema import DAY_US
from fxladder.desk.trading_day import end_of_day_us
from fxladder.messages import Trade
from fxladder.services.engine.store import Checkpoint, Store

ROOT = Path(__file__).parents[1]
LEAST_SPEED_UP, MOST_MEMORY_SHARE = 4, 1 / 3  # Against release 0.3.0.
DEALS = 1_000_000
BREAKS = 100  # Of each kind.
PAGES_A_WRITE = 50
END_US = end_of_day_us(1_709_562_600_000_000)
TICKS = {"EURUSD": 108_300, "GBPUSD": 147_150, "EURGBP": 73_599}
HEADER = "Trade ID,Time (UTC),Pair,Client Side,Amount,Price,Counter Amount,Status,Client\n"


def trades(count):
    """A day's. Half are of a round million, so that many have the same terms."""
    chance = random.Random(0)
    for n in range(count):
        pair = chance.choice(list(TICKS))
        yield Trade(
            id=f"T{n}",
            pair=pair,
            client_side=chance.choice(["buy", "sell"]),
            amount=Decimal(chance.choice([1_000_000, chance.randrange(1000, 5_000_000)])),
            price=Decimal(TICKS[pair] + chance.randrange(-200, 200)).scaleb(-5),
            ts_us=END_US - DAY_US + n * DAY_US // count,
            client="Acme",
        )


def row(trade, amount):
    """All but the id."""
    moment = f"{datetime.fromtimestamp(trade.ts_us / 1e6, UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3]
    terms = f"{trade.pair},{trade.client_side},{amount},{trade.price},{amount * trade.price:.2f}"
    return f"{moment},{terms},Done,Acme\n"


def planted(desk, count, blotters):
    """Write each blotter with its own prefix to the ids, and return the book's state records."""
    store = Store(desk.topic("state"))
    store.dedup.advance(END_US, DAY_US)
    ledger, rows = Ledger(desk, {}, store.dedup), []
    for n, trade in enumerate(trades(count)):
        quarter = n % (count // BREAKS) * 4 / (count // BREAKS)  # Breaks are minutes apart.
        if quarter != 1:
            ledger.book(trade)
        if quarter != 2:
            rows.append((n, row(trade, trade.amount + (quarter == 3))))
    for path, prefix in blotters.items():
        path.write_text(HEADER + "".join(f"{prefix}{n},{text}" for n, text in rows))
    checkpoint = Checkpoint(BookState(term=1, now_us=END_US), page_count=store.dedup.page_count)
    return store.changes(checkpoint, {})


def plant(bootstrap, desk_path, count, blotters):
    async def write(records):
        bus = KafkaBus(KafkaAccess(bootstrap))
        async with bus.writer() as writer:
            while batch := list(islice(records, PAGES_A_WRITE)):
                await writer.write(batch)
        await bus.close()

    asyncio.run(write(iter(planted(load_desk(desk_path), count, blotters))))


class Run(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_gb: float

    def __str__(self):
        return f"{self.wall_s:.1f} s, {self.cpu_s:.1f} s of CPU, peak {self.peak_gb:.2f} GB"


def timed(stack, tree, name, *arguments):
    """Run a checkout's command, and return what it took and the file of what it printed."""
    command = [sys.executable, "-m", "fxladder", name, stack.desk, *arguments]
    command += ["--bootstrap", stack.bootstrap]
    out, err, started_s = stack.directory / "out", stack.directory / "err", time.monotonic()
    with out.open("w") as stdout, err.open("w") as stderr:
        process = subprocess.Popen(command, stdout=stdout, stderr=stderr, env=environment_of(tree))
        _, status, used = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert out.stat().st_size, err.read_text()
    cpu_s, peak_gb = used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9
    return Run(time.monotonic() - started_s, cpu_s, peak_gb), out


def reconciled(stack, tree, blotter):
    run, out = timed(stack, tree, "reconcile", blotter, "--json")
    result = json.loads(out.read_text())
    counts = {name: len(result[name]) for name in ("missing", "extra", "different")}
    print(f"{blotter.stem}, {'ours' if tree == ROOT else tree}: {run}; {result['agreed']:,} agree")
    assert set(counts.values()) == {BREAKS}, counts
    return run


def compare(stack, blotters, against):
    for blotter in blotters:
        ours = reconciled(stack, ROOT, blotter)
        if against:
            other = reconciled(stack, against, blotter)
            speed_up, share = other.wall_s / ours.wall_s, ours.peak_gb / other.peak_gb
            print(verdict("times as fast", speed_up, at_least=LEAST_SPEED_UP))
            print(f"times as fast in CPU time: {other.cpu_s / ours.cpu_s:.3g}")
            print(verdict("share of the memory", share, at_most=MOST_MEMORY_SHARE))
    print(f"deals: {timed(stack, ROOT, 'deals')[0]}")


async def measure(bootstrap, options):
    async with new_book(bootstrap, ladders=False) as stack:
        blotters = {stack.directory / "our-ids.csv": "T", stack.directory / "other-ids.csv": "BO"}
        # In a process of its own, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            await asyncio.wrap_future(
                pool.submit(plant, bootstrap, stack.desk, options.deals, blotters)
            )
        with reporting_cpu():
            await asyncio.to_thread(compare, stack, blotters, options.against)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("deals", type=int, nargs="?", default=DEALS)
    parser.add_argument("--against", type=Path, help="a checkout of release 0.3.0")
    options = parser.parse_args()
    with broker() as address:
        asyncio.run(measure(address, options))
