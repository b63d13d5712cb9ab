"""With 50 FIX clients: from an order to its report, and from a rate to each client's snapshot.

The peer is aiokafka alone, in its own process: a transaction and then an idempotent send for all
that has arrived, at the very times of the orders. The prices flow on while it is measured.
"""

import argparse
import asyncio
import gc
import multiprocessing
import os
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import uvloop
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewTopic

from benchmarks.gateway_clients import arrivals, open_floor
from benchmarks.harness import broker, reporting_cpu, verdict
from fxladder.bus.kafka.clients import RETRY_BACKOFF_MS
from rig.stack import until

MOST_TIMES_BARE, MOST_TIMES_BARE_WHEN_BUSY, BUSY_ORDERS_PER_S = 1.5, 2.0, 200
STORED, TRADE = bytes(1000), bytes(300)  # About what the gateway writes for a fill.
WARM_ORDERS_PER_S = 100
LEAD_IN_WRITES = 10


async def bare(bootstrap, topics, per_s, seconds, seed):
    """The time from each arrival to the end of its two writes."""
    journal, trades = topics
    waiting, latencies_s = asyncio.Queue(), []
    options = {"bootstrap_servers": bootstrap, "retry_backoff_ms": RETRY_BACKOFF_MS}

    async def write(count):
        async with storing.transaction():
            await storing.send(journal, STORED * count, partition=0)
        await sending.send_and_wait(trades, TRADE * count, partition=0)

    async def write_forever():
        while True:
            batch = [await waiting.get(), *(waiting.get_nowait() for _ in range(waiting.qsize()))]
            await write(len(batch))
            latencies_s.extend(time.perf_counter() - arrived_s for arrived_s in batch)

    async with (
        AIOKafkaProducer(transactional_id=journal, **options) as storing,
        AIOKafkaProducer(enable_idempotence=True, **options) as sending,
        asyncio.TaskGroup() as tasks,
    ):
        for _ in range(LEAD_IN_WRITES):
            await write(1)
        writing, count = tasks.create_task(write_forever()), 0
        async for _ in arrivals(per_s, seconds, seed):
            waiting.put_nowait(time.perf_counter())
            count += 1
        await until(lambda: len(latencies_s) == count, "the bare writes")
        writing.cancel()
    return latencies_s


def run_bare(*arguments):
    return uvloop.run(bare(*arguments))


async def rates_to_snapshots(floor, spans_s):
    """For each client and each rate, the time until a snapshot with that rate or a later one."""
    snapshots = [client.snapshots.copy() for client in floor.clients]  # More come meanwhile.
    ladders = [x for x in await floor.stack.messages("quotes") if x["pair"] == "EURUSD"]
    sent_s, mids = np.transpose(floor.rates)
    number_of = {mid: number for number, mid in enumerate(mids)}
    rate_of = {x["seq"]: number_of[round(x["mid"], 10)] for x in ladders if x.get("mid")}
    shown = [np.transpose([(s, rate_of[seq]) for s, seq in some]) for some in snapshots]

    def latencies_s(spans):
        rates = np.concatenate([np.arange(*np.searchsorted(sent_s, span)) for span in spans])
        return [at_s[np.searchsorted(numbers, rates)] - sent_s[rates] for at_s, numbers in shown]

    return {pace: np.concatenate(latencies_s(spans)) for pace, spans in spans_s.items()}


def cpu_s(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def figures(latencies_s):
    median_ms, p99_ms = 1000 * np.percentile(latencies_s, [50, 99])
    return f"median {median_ms:6.2f} ms, p99 {p99_ms:6.2f} ms"


def report(pace, ours, theirs, to_snapshots_s):
    all_ours, all_theirs = np.concatenate(ours), np.concatenate(theirs)
    print(f"{pace} orders a second, {len(all_ours):,} in all")
    print(f"  order to report   {figures(all_ours)}")
    print(f"  bare Kafka        {figures(all_theirs)}")
    print(f"  rate to snapshot  {figures(to_snapshots_s)}")
    most = MOST_TIMES_BARE if pace < BUSY_ORDERS_PER_S else MOST_TIMES_BARE_WHEN_BUSY
    for name, percentile in (("median", 50), ("p99", 99)):
        overall, *by_round = (
            np.percentile(one, percentile) / np.percentile(other, percentile)
            for one, other in [(all_ours, all_theirs), *zip(ours, theirs, strict=True)]
        )
        print(
            f"  {verdict(f'gateway / bare, {name}', overall, at_most=most)} (by round "
            f"{statistics.median(by_round):.2f}, from {min(by_round):.2f} to {max(by_round):.2f})"
        )


async def main(bootstrap, peer, options):
    ours, theirs, spans_s = ({pace: [] for pace in options.orders_per_s} for _ in range(3))
    async with open_floor(bootstrap, options.rates_per_s) as floor:
        topics = [floor.stack.topic(name) for name in ("bare-journal", "bare-trades")]
        async with floor.stack.admin() as admin:
            await admin.create_topics([NewTopic(topic, 1, 1) for topic in topics])

        async def measure_bare(*load):
            return await asyncio.wrap_future(peer.submit(run_bare, bootstrap, topics, *load))

        await floor.deal(WARM_ORDERS_PER_S, options.warm_s, 0)
        await measure_bare(WARM_ORDERS_PER_S, 1, 0)
        floor.outcomes.clear()
        for client in floor.clients:
            client.snapshots = []
        gc.disable()  # Our own pauses would count against the gateway.
        with reporting_cpu():
            for number in range(1, options.rounds + 1):
                for pace in ours:
                    began_s, used_s = time.perf_counter(), cpu_s(floor.gateway.process)
                    ours[pace].append(await floor.deal(pace, options.seconds, number))
                    spans_s[pace].append((began_s, ended_s := time.perf_counter()))
                    cpu = (cpu_s(floor.gateway.process) - used_s) / (ended_s - began_s)
                    theirs[pace].append(await measure_bare(pace, options.seconds, number))
                    print(
                        f"{number:3} {pace:4}/s  gateway {figures(ours[pace][-1])}, "
                        f"{cpu:4.0%} of a core; bare {figures(theirs[pace][-1])}",
                        flush=True,
                    )
        to_snapshots_s = await rates_to_snapshots(floor, spans_s)
    print(f"{options.rates_per_s} rates a second; orders: {dict(floor.outcomes)}")
    for pace in ours:
        report(pace, ours[pace], theirs[pace], to_snapshots_s[pace])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders-per-s", type=int, nargs="+", default=[10, 200], help="in all")
    parser.add_argument("--rates-per-s", type=int, default=20, help="each moves two of three pairs")
    parser.add_argument("--rounds", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=5, help="of each subject in each round")
    parser.add_argument("--warm-s", type=float, default=24, help="of load first, for the JVM")
    options, spawning = parser.parse_args(), multiprocessing.get_context("spawn")
    with broker() as bootstrap, ProcessPoolExecutor(1, spawning) as peer:
        uvloop.run(main(bootstrap, peer, options))
