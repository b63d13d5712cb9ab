"""Trades booked a second from a backlog, exactly once: the engine beside Quix Streams."""

import argparse
import json
import statistics
import time
from collections import Counter
from contextlib import ExitStack

from confluent_kafka import Producer

from benchmarks.harness import broker, cpu_ticks, reporting_cpu, steal_since
from benchmarks.load import Flow, now_us
from benchmarks.subjects import reading, running
from rig.sums import balances, plain_sum

SUBJECTS = ["engine", "quix-ledger"]
TARGET = 2
DEADLINE_S = 120


class Backlog:
    """Written in one transaction, so that a subject already running finds it all there at once."""

    def __init__(self, name, bootstrap, exits):
        self.subject = subject = exits.enter_context(running(name, bootstrap))
        self._read = exits.enter_context(reading(bootstrap, subject.desk.topic("positions")))
        self._flow, self._sent, self._expected = Flow(subject.desk), 0, Counter()
        self._producer = Producer(
            {
                "bootstrap.servers": bootstrap,
                "transactional.id": f"{subject.desk.book}.backlog",
                "queue.buffering.max.messages": 0,  # No limit.
            }
        )
        self._producer.init_transactions(DEADLINE_S)
        exits.callback(delattr, self, "_producer")  # It has no other way to disconnect.
        # Without prices, the engine would be spared holding each trade against the market.
        self._producer.begin_transaction()
        for number in range(len(self._flow.feeds)):
            key, value = self._flow.rate(number, now_us())
            self._producer.produce(subject.desk.topic("market-rates"), value, key)
        self._producer.commit_transaction(DEADLINE_S)

    def book(self, thousands):
        """Trades a second until the last is committed, the subject's share of a core, and steal."""
        numbers = range(self._sent, self._sent + 1000 * thousands)
        trades, self._sent = [self._flow.trade(n, now_us()) for n in numbers], numbers.stop
        deals = [json.loads(value) for _, value in trades]
        self._expected.update(plain_sum(deals))
        topic = self.subject.desk.topic("client-trades")
        self._producer.begin_transaction()
        for key, value in trades:
            self._producer.produce(topic, value, key)
        self._producer.flush(DEADLINE_S)

        cpu_s, ticks, started_s = self.subject.cpu_s(), cpu_ticks(), time.monotonic()
        self._producer.commit_transaction(DEADLINE_S)
        position = self._position_after(deals[-1]["id"])
        spent_s = time.monotonic() - started_s
        if balances(position) != {code: total for code, total in self._expected.items() if total}:
            raise self.subject.failure(f"has the wrong balances, {position['balances']}")
        return len(trades) / spent_s, (self.subject.cpu_s() - cpu_s) / spent_s, steal_since(ticks)

    def _position_after(self, trade_id):
        give_up_s = time.monotonic() + DEADLINE_S
        while time.monotonic() < give_up_s and self.subject.process.poll() is None:
            values = self._read()
            if values and (position := json.loads(values[-1]))["last_trade"] == trade_id:
                return position
        raise self.subject.failure(f"never booked trade {trade_id}")


def main(options):
    speeds = {name: [] for name in options.subjects}
    with broker() as bootstrap, ExitStack() as exits:
        backlogs = {name: Backlog(name, bootstrap, exits) for name in speeds}
        for backlog in backlogs.values():
            backlog.book(options.thousands)  # Untimed: the subject starts, and the JVM warms.
        with reporting_cpu():
            for number in range(1, options.rounds + 1):
                for name, backlog in backlogs.items():
                    per_s, cpu, steal = backlog.book(options.thousands)
                    speeds[name].append(per_s)
                    noise = f"{cpu:4.0%} of a core, steal {steal:.0%}"
                    print(f"{number:3} {name:12}{per_s:8,.0f} trades/s, {noise}", flush=True)
    for name, per_s in speeds.items():
        print(f"all {name:12}{statistics.median(per_s):8,.0f} trades/s, with the exact balances")
    if len(speeds) == len(SUBJECTS):
        ratios = [a / b for a, b in zip(speeds["engine"], speeds["quix-ledger"], strict=True)]
        ratio = statistics.median(ratios)
        print(
            f"engine / quix-ledger: {ratio:.2f} (from {min(ratios):.2f} to {max(ratios):.2f}); "
            f"at least {TARGET}: {'met' if ratio >= TARGET else 'MISSED'}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", nargs="+", choices=SUBJECTS, default=SUBJECTS)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--thousands", type=int, default=300, help="of trades in each backlog")
    main(parser.parse_args())
