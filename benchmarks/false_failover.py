"""Failovers without a failure, on a busy machine: `python -m benchmarks.false_failover`."""

import asyncio
import os
import subprocess
import sys
from contextlib import ExitStack
from itertools import pairwise

from benchmarks.harness import broker, new_book, reporting_cpu, trade_steadily

DURATION_S = 600
TRADES_PER_S = 200


async def measure(bootstrap):
    async with new_book(bootstrap, ladders=False, simulation=True) as stack:
        await stack.start("solver")
        await stack.start("market")
        leader = await stack.start("engine")
        await leader.logs("quoting")
        await (await stack.start("engine")).logs("standing_by")
        stack.background(trade_steadily(stack, TRADES_PER_S))
        await asyncio.sleep(DURATION_S)
        positions = stack.seen["positions"]
        failovers = len({position["term"] for position in positions}) - 1
        longest_ms = max(b["ts_us"] - a["ts_us"] for a, b in pairwise(positions)) / 1000
        lapses = [line for line in leader.log("withdrawn") if line["reason"] == "no_lease"]
    print(f"{failovers} failovers in {DURATION_S} s, and {len(lapses)} lapses of the lease")
    print(f"The longest wait between commits was {longest_ms / 1000:.2f} of the lease")


if __name__ == "__main__":
    with broker() as address, reporting_cpu(), ExitStack() as hogs:
        for _ in range(os.cpu_count()):
            hog = hogs.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            hogs.callback(hog.kill)
        asyncio.run(measure(address))
