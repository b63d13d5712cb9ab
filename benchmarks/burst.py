"""The engine in a burst of rates, beside itself in a calm market.

A ladder does not say which tick it was priced on, so each mid carries its time in its last digits.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import msgspec
import numpy as np
from confluent_kafka import Producer

from benchmarks.harness import broker, cpu_ticks, steal_since, verdict
from benchmarks.load import GOLDEN, Flow, now_us
from benchmarks.subjects import reading, running
from fxladder.messages import Ladder

PAIR, TIER = "EURUSD", "tier1"  # The ladder that is watched.
CALM_RATES_PER_S = 1000
MOST_WITHDRAWN_PERCENT, MOST_AGE_MS = 0.1, 100
BATCH_MS = 5
GRID, CYCLE_MS = 1e-4, 100_000  # A mid is a whole number of GRID, and a share of it for the time.
RATE = b'{"type":"rate","pair":"%s","bid":%.13g,"ask":%.13g,"ts_us":%d}'
LEAD_IN_S = 1.0

decode_ladder = msgspec.json.Decoder(Ladder).decode


def stamped_mid(opening, ms):
    return (round(opening / GRID) + int(ms * GOLDEN) % 2 + ms % CYCLE_MS / CYCLE_MS) * GRID


def tick_age_ms(mid, at_ms):
    return (at_ms - np.round(mid / GRID % 1 * CYCLE_MS)) % CYCLE_MS


def send(bootstrap, desk, first_trade, trades_per_s, rates_per_s, seconds):
    """In batches whose rates share a time, and so their bytes. Returns the two paces reached."""
    settings = {"socket.nagle.disable": True, "enable.idempotence": True, "linger.ms": 1}
    producer, flow = Producer({"bootstrap.servers": bootstrap} | settings), Flow(desk)
    trades_topic, rates_topic = desk.topic("client-trades"), desk.topic("market-rates")
    for topic in (trades_topic, rates_topic):
        producer.list_topics(topic, timeout=30)
    started_s, trades, rates = time.monotonic(), 0, 0
    while (spent_s := time.monotonic() - started_s) < seconds:
        ts_us = now_us()
        while trades < spent_s * trades_per_s:
            key, value = flow.trade(first_trade + trades, ts_us)
            producer.produce(trades_topic, value, key)
            trades += 1
        each = int(spent_s * rates_per_s - rates) // len(flow.feeds)
        for pair, opening in flow.feeds:
            mid = stamped_mid(opening, ts_us // 1000)
            value = RATE % (pair, mid * (1 - 1e-5), mid * (1 + 1e-5), ts_us)
            for _ in range(each):
                producer.produce(rates_topic, value, pair)
            rates += each
        producer.poll(0)
        time.sleep(BATCH_MS / 1000)
    if producer.flush(30):
        raise RuntimeError("some of the load was not delivered")
    spent_s = time.monotonic() - started_s
    return trades / spent_s, rates / spent_s


@dataclass
class Outcome:
    trades_per_s: float
    rates_per_s: float
    withdrawn_percent: float
    reasons: set[str]
    priced_age_ms: float  # The p99 of a tick's age when a ladder was made from it.
    shown_age_ms: float  # The p99, over time, of its age behind the ladder that a client has.
    cpu: float
    steal: float

    def __str__(self):
        return (
            f"{self.rates_per_s:7,.0f} rates/s and {self.trades_per_s:,.0f} trades/s reached; "
            f"withdrawn {self.withdrawn_percent:.3f}% of the time {sorted(self.reasons)}; "
            f"p99 age of the tick {self.priced_age_ms:.0f} ms when priced, "
            f"{self.shown_age_ms:.0f} ms at the client; "
            f"{self.cpu:.0%} of a core, steal {self.steal:.0%}"
        )


def measure(engine, read, start_load):
    cpu_s, ticks, sending = engine.cpu_s(), cpu_ticks(), start_load()
    started_ms, seen, mark = now_us() / 1000, [], f'"pair":"{PAIR}","tier":"{TIER}"'.encode()
    while not sending.done():
        values = [value for value in read() if mark in value]
        seen += [(now_us() / 1000, decode_ladder(value)) for value in values]
    ended_ms = now_us() / 1000
    cpu = (engine.cpu_s() - cpu_s) / (ended_ms - started_ms) * 1000
    if not any(ladder.bid for _, ladder in seen):
        raise engine.failure("gave no price")

    received_ms, priced_ms, expires_ms, mids = np.transpose(
        [
            (at_ms, each.ts_us / 1000, each.valid_until_us / 1000, each.mid if each.bid else np.nan)
            for at_ms, each in seen
        ]
    )
    every_ms = np.arange(received_ms[0], ended_ms)
    standing = np.searchsorted(received_ms, every_ms, side="right") - 1
    shown = np.where(expires_ms[standing] > every_ms, mids[standing], np.nan)
    return Outcome(
        *sending.result(),
        withdrawn_percent=100 * np.isnan(shown).mean(),
        reasons={ladder.reason for _, ladder in seen if not ladder.bid},
        priced_age_ms=np.nanpercentile(tick_age_ms(mids, priced_ms), 99),
        shown_age_ms=np.nanpercentile(tick_age_ms(shown, every_ms), 99),
        cpu=cpu,
        steal=steal_since(ticks),
    )


def main(options):
    with (
        broker() as bootstrap,
        running("engine", bootstrap) as engine,
        reading(bootstrap, engine.desk.topic("quotes")) as read,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as generator,
    ):
        first_trades = iter(range(0, 10**12, 10**9))

        def run(rates_per_s, seconds):
            load = next(first_trades), options.trades_per_s, rates_per_s, seconds
            return measure(
                engine, read, lambda: generator.submit(send, bootstrap, engine.desk, *load)
            )

        while not read():
            if engine.process.poll() is not None:
                raise engine.failure("has exited")
        run(options.rates_per_s, options.warm_s)
        run(CALM_RATES_PER_S, LEAD_IN_S)
        print("calm ", calm := run(CALM_RATES_PER_S, options.seconds / 3), flush=True)
        print("burst", burst := run(options.rates_per_s, options.seconds))
    print(f"burst / calm, p99 age when priced: {burst.priced_age_ms / calm.priced_age_ms:.1f}")
    print(verdict("withdrawn, %", burst.withdrawn_percent, at_most=MOST_WITHDRAWN_PERCENT))
    print(verdict("p99 age when priced, ms", burst.priced_age_ms, at_most=MOST_AGE_MS))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=45, help="of the burst")
    parser.add_argument("--warm-s", type=float, default=15, help="of load first, for the JVM")
    parser.add_argument("--trades-per-s", type=int, default=500)
    parser.add_argument("--rates-per-s", type=int, default=100_000)
    main(parser.parse_args())
