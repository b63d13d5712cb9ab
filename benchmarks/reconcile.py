"""How long `reconcile` takes over a million deals: `python -m benchmarks.reconcile [DEALS]`.

The time is that of the whole command in a fresh process: its imports, the CSV blotter, the book's
state from a real broker, and the comparison. The state is written by the book's own ledger.
"""

import asyncio
import json
import os
import random
import resource
import subprocess
import sys
import time
from datetime import UTC, datetime
from decimal import Decimal
from itertools import islice

from benchmarks.harness import broker, new_book, reporting_cpu
from fxladder.book import BookState
from fxladder.book.ledger.balances import Ledger
from fxladder.bus.kafka.access import KafkaAccess
from fxladder.bus.kafka.bus import KafkaBus
from fxladder.desk import load_desk
from fxladder.desk.schema import DAY_US
from fxladder.desk.trading_day import end_of_day_us
from fxladder.messages import Trade
from fxladder.services.engine.store import Checkpoint, Store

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


def timed(stack, blotter):
    command = [sys.executable, "-m", "fxladder", "reconcile", stack.desk, blotter, "--json"]
    before, started_s = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    with reporting_cpu():
        done = subprocess.run([*command, "--bootstrap", stack.bootstrap], capture_output=True)
        wall_s, used = time.monotonic() - started_s, resource.getrusage(resource.RUSAGE_CHILDREN)
        assert done.stdout, done.stderr.decode()
        result = json.loads(done.stdout)
        counts = {name: len(result[name]) for name in ("missing", "extra", "different")}
        cpu_s = used.ru_utime + used.ru_stime - before.ru_utime - before.ru_stime
        print(
            f"{blotter.stem}: {wall_s:.1f} s, {cpu_s:.1f} s of CPU, peak {used.ru_maxrss / 1e6:.1f}"
            f" GB, load {os.getloadavg()[0]:.1f}; {result['agreed']:,} agree, {counts}"
        )
    assert set(counts.values()) == {BREAKS}


async def measure(bootstrap, count):
    async with new_book(bootstrap, ladders=False) as stack:
        blotters = {stack.directory / "our-ids.csv": "T", stack.directory / "other-ids.csv": "BO"}
        records = iter(planted(load_desk(stack.desk), count, blotters))
        bus = KafkaBus(KafkaAccess(bootstrap))
        async with bus.writer() as writer:
            while batch := list(islice(records, PAGES_A_WRITE)):
                await writer.write(batch)
        await bus.close()
        for blotter in blotters:
            await asyncio.to_thread(timed, stack, blotter)


if __name__ == "__main__":
    with broker() as address:
        asyncio.run(measure(address, int(sys.argv[1]) if sys.argv[1:] else DEALS))
