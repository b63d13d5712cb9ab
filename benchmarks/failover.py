"""The gap in ladders when a leader dies or hands over: `python -m benchmarks.failover`."""

import asyncio
import random
import signal
from statistics import median

from benchmarks.harness import broker, new_book, reporting_cpu, trade_steadily
from rig.stack import until

ROUNDS = 12
TRADES_PER_S = 200
WARM_UP_S = 20
SETTLE_S = 2


async def measure(bootstrap):
    gaps_ms = {signal.SIGKILL: [], signal.SIGTERM: []}
    async with new_book(bootstrap) as stack:
        await stack.start("solver")
        stack.background(stack.feed_rates())
        stack.background(trade_steadily(stack, TRADES_PER_S))
        engines = [await stack.start("engine")]
        await asyncio.sleep(WARM_UP_S)
        for stop in list(gaps_ms) * ROUNDS:
            engines.append(await stack.start("engine"))
            await engines[-1].logs("standing_by")
            await asyncio.sleep(SETTLE_S + random.random())
            term = (await stack.ladder())["term"]
            [leader] = [e for e in engines if term in [line["term"] for line in e.log("leading")]]
            stack.seen["quotes"].clear()
            await until(lambda: stack.seen["quotes"], "a ladder")
            leader.process.send_signal(stop)
            engines.remove(leader)
            await stack.ladder(condition=lambda ladder, old=term: ladder["term"] > old)
            priced = [ladder for ladder in stack.seen["quotes"] if ladder["bid"]]
            last_us = max(ladder["received_us"] for ladder in priced if ladder["term"] == term)
            first_us = min(ladder["received_us"] for ladder in priced if ladder["term"] > term)
            gaps_ms[stop].append((first_us - last_us) / 1000)
    print("From the old leader's last priced ladder to the new one's first, as a client gets them:")
    for stop, gaps in gaps_ms.items():
        print(
            f"{stop.name}: median {median(gaps):.0f} ms, {median(gaps) / 1000:.2f} of the lease; "
            f"from {min(gaps):.0f} to {max(gaps):.0f} ms in {len(gaps)} rounds"
        )


if __name__ == "__main__":
    with broker() as address, reporting_cpu():
        asyncio.run(measure(address))
