"""How long a user waits for help, and for a restarted engine: `python -m benchmarks.startup`."""

import asyncio
import signal
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

from benchmarks.harness import broker, new_book, reporting_cpu, trade_steadily
from rig.stack import now_us

HELP_ROUNDS, ROUNDS = 15, 5
TRADES_PER_S = 200


def report(name, times_s, target_s):
    print(
        f"{name}: median {median(times_s):.2f} s, from {min(times_s):.2f} to {max(times_s):.2f} "
        f"in {len(times_s)} rounds; the target is {target_s} s"
    )


def help_s():
    command, started_s = Path(sys.executable).with_name("fxladder"), time.perf_counter()
    subprocess.run([command, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started_s


async def restarts(bootstrap):
    """Trades go on meanwhile, so each new engine has a backlog as well as a state to read."""
    times_s = {signal.SIGTERM: [], signal.SIGKILL: []}
    async with new_book(bootstrap) as stack:
        await stack.start("solver")
        stack.background(stack.feed_rates())
        stack.background(trade_steadily(stack, TRADES_PER_S))
        engine = await stack.start("engine")
        for stop in list(times_s) * ROUNDS:
            term = (await stack.ladder(condition=lambda ladder: "last_trade" in ladder))["term"]
            await stack.position(lambda position, term=term: position["term"] == term)
            engine.process.send_signal(stop)
            await engine.exits()
            stack.seen["quotes"].clear()
            started_us, engine = now_us(), await stack.start("engine")
            await stack.ladder(condition=lambda ladder, old=term: ladder["term"] > old)
            priced = [x for x in stack.seen["quotes"] if x["bid"] and x["term"] > term]
            times_s[stop].append((priced[0]["received_us"] - started_us) / 1e6)
    for stop, its_times_s in times_s.items():
        report(f"engine started after {stop.name}, to its first priced ladder", its_times_s, 3)


if __name__ == "__main__":
    with reporting_cpu():
        report("fxladder --help", [help_s() for _ in range(HELP_ROUNDS)], 0.3)
        with broker() as address:
            asyncio.run(restarts(address))
