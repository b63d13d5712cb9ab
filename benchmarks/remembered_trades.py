"""What a million remembered trades cost: `python -m benchmarks.remembered_trades`."""

import asyncio
import json
import logging
import re
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from statistics import median

from benchmarks.harness import broker, new_book, reporting_cpu, trade_steadily
from fxladder.bus import Outgoing
from fxladder.bus.kafka.access import KafkaAccess
from fxladder.bus.kafka.bus import KafkaBus
from fxladder.desk import load_desk
from fxladder.runtime import logs
from fxladder.runtime.clock import wall_clock
from fxladder.services.engine import EngineService
from fxladder.services.engine.term import Term
from rig.stack import until

TRADES = 1_000_000
CHUNK = 10_000
TRADES_PER_S = 200
ROUNDS = 6
ROUND_S = 4


async def fill(stack, bus, count):
    """Have a real engine book this many trades, and stop."""
    # Deals that wait for a first rate are put in question, which costs far more to remember.
    rates, first = stack.background(stack.feed_rates()), await stack.start("engine")
    await stack.position(lambda position: len(position["inventory"]) == len(position["balances"]))
    await first.stop()
    rates.cancel()
    await stack.position(lambda position: not position.get("leader"))
    stack.seen["positions"].clear()
    async with bus.writer() as writer:
        for _ in range(count // CHUNK):
            trades = (
                stack.trade_message("EURUSD", ("buy", "sell")[n % 2], 1000) for n in range(CHUNK)
            )
            topic = stack.topic("client-trades")
            await writer.write([Outgoing(topic, None, json.dumps(t).encode()) for t in trades])
    engine, positions = await stack.start("engine"), stack.seen["positions"]
    await until(
        lambda: positions and positions[-1]["counts"].get("trades", 0) == count, "trades", 900
    )
    await engine.stop()
    if count:
        seconds = (positions[-1]["ts_us"] - positions[0]["ts_us"]) / 1e6
        print(f"Booked a backlog of {count:,} trades at {count / seconds:,.0f} a second")


async def restore(stack):
    """Seconds from starting a process to its first commit, and its resident megabytes then."""
    term, started_s = stack.seen["positions"][-1]["term"], time.monotonic()
    engine = await stack.start("engine")
    await stack.position(lambda position: position["term"] > term)
    seconds = time.monotonic() - started_s
    status = Path(f"/proc/{engine.process.pid}/status").read_text()  # noqa: ASYNC240
    await engine.stop()
    return seconds, int(re.search(r"VmRSS:\s+(\d+)", status)[1]) * 1024 / 1e6


async def commit_times_ms(stacks, bus):
    """Each book leads in turn, in this process and under the same load, with its commits timed."""
    timed, untimed_commit = [], Term.commit

    async def commit(term, **options):
        started_s = time.perf_counter()
        await untimed_commit(term, **options)
        timed.append(1000 * (time.perf_counter() - started_s))

    Term.commit = commit
    by_book = defaultdict(list)
    for stack in stacks * ROUNDS:
        engine = asyncio.create_task(
            EngineService(load_desk(stack.desk), bus, wall_clock, "timed").run()
        )
        await stack.position(lambda position: position.get("leader"))
        load = asyncio.create_task(trade_steadily(stack, TRADES_PER_S))
        timed.clear()
        await asyncio.sleep(ROUND_S)
        by_book[stack.book] += timed
        for task in (load, engine):
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
        await stack.position(lambda position: not position.get("leader"))
    return [median(by_book[stack.book]) for stack in stacks]


async def measure(bootstrap):
    bus = KafkaBus(KafkaAccess(bootstrap))
    async with (
        new_book(bootstrap, ladders=False) as none,
        new_book(bootstrap, ladders=False) as full,
    ):
        await fill(none, bus, 0)
        await fill(full, bus, TRADES)
        (none_s, none_mb), (full_s, full_mb) = await restore(none), await restore(full)
        none_ms, full_ms = await commit_times_ms([none, full], bus)
    await bus.close()
    print(f"{'':24}{'none':>10}{TRADES:>12,}{'ratio':>8}")
    for row, without, with_all in (
        ("median commit, ms", none_ms, full_ms),
        ("start to leading, s", none_s, full_s),
        ("resident memory, MB", none_mb, full_mb),
    ):
        print(f"{row:24}{without:10.1f}{with_all:12.1f}{with_all / without:8.2f}")


if __name__ == "__main__":
    logs.configure(logging.ERROR)
    with broker() as address, reporting_cpu():
        asyncio.run(measure(address))
