"""From a trade's scheduled sending to the first ladder that names it or a later trade."""

import argparse
import gc
import re
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from benchmarks.harness import broker, cpu_ticks, reporting_cpu, steal_since
from benchmarks.load import Load, now_us
from benchmarks.subjects import reading, running

SUBJECTS = ["engine", "bare", "quix", "quix-direct"]
# The most that the engine's figure may be, as a multiple of the peer's.
TARGETS = {
    "bare": {"median": 1.3, "p99": 1.2},
    "quix": {"median": 1 / 20},
    "quix-direct": {"median": 1, "p99": 0.5},
}
PERCENTILES = {"median": 50, "p99": 99}
LAST_TRADE = re.compile(rb'"last_trade":"(\d+)"')
LEAD_IN_S = 0.3
DEADLINE_S = 60


@dataclass
class Round:
    latencies_ms: np.ndarray
    ladders_per_s: float
    withdrawn: int
    cpu: float
    steal: float

    def __str__(self):
        median_ms, p99_ms = np.percentile(self.latencies_ms, [50, 99])
        return (
            f"median {median_ms:7.2f} ms, p99 {p99_ms:7.2f} ms, "
            f"{self.ladders_per_s:6.0f} ladders/s, {self.withdrawn} withdrawn, "
            f"{self.cpu:4.0%} of a core, steal {self.steal:.0%}"
        )


class Probe:
    def __init__(self, name, bootstrap, exits):
        self.subject = subject = exits.enter_context(running(name, bootstrap))
        self._load = Load(bootstrap, subject.desk)
        exits.callback(self._load.close)
        self._read = exits.enter_context(reading(bootstrap, subject.desk.topic("quotes")))

    def measure(self, trades_per_s, rates_per_s, seconds):
        first, due_us, answered_us, ladders, withdrawn = self._load.trades_sent, [], [], 0, 0
        cpu_s, ticks, started_s = self.subject.cpu_s(), cpu_ticks(), time.monotonic()
        with ThreadPoolExecutor() as threads:
            sending = threads.submit(self._load.run, trades_per_s, rates_per_s, seconds, due_us)
            while len(answered_us) < int(trades_per_s * seconds):
                values = self._read()
                received_us, joined = now_us(), b"".join(values)
                # Ids are of one width, so the greatest is the latest.
                if ids := LAST_TRADE.findall(joined):
                    answered_us += [received_us] * (int(max(ids)) + 1 - first - len(answered_us))
                ladders += len(values)
                withdrawn += joined.count(b'"reason"')
                if not values and self.subject.process.poll() is not None:
                    raise self.subject.failure("has exited")
                if time.monotonic() > started_s + seconds + DEADLINE_S:
                    sending.result()
                    raise self.subject.failure(f"never answered trade {first + len(answered_us)}")
            sending.result()
        spent_s = time.monotonic() - started_s
        cpu = (self.subject.cpu_s() - cpu_s) / spent_s
        latencies_ms = np.subtract(answered_us, due_us) / 1000
        return Round(latencies_ms, ladders / spent_s, withdrawn, cpu, steal_since(ticks))


def pooled(rounds):
    def mean(name):
        return statistics.mean(getattr(one, name) for one in rounds)

    latencies_ms = np.concatenate([one.latencies_ms for one in rounds])
    withdrawn = sum(one.withdrawn for one in rounds)
    return Round(latencies_ms, mean("ladders_per_s"), withdrawn, mean("cpu"), mean("steal"))


def report(rounds):
    for name, its_rounds in rounds.items():
        print(f"all {name:12}{pooled(its_rounds)}")
    for peer in [peer for peer in TARGETS if {peer, "engine"} <= rounds.keys()]:
        for figure, most in TARGETS[peer].items():
            ours, theirs = (
                np.array([np.percentile(one.latencies_ms, PERCENTILES[figure]) for one in some])
                for some in ([pooled(rounds[name]), *rounds[name]] for name in ("engine", peer))
            )
            overall, *by_round = ours / theirs
            verdict = "met" if overall <= most else "MISSED"
            print(
                f"engine / {peer}, {figure}: {overall:.3f} "
                f"(by round {statistics.median(by_round):.3f}, from {min(by_round):.3f} "
                f"to {max(by_round):.3f}); at most {most:g}: {verdict}"
            )


def main(options):
    pace = options.trades_per_s, options.rates_per_s
    rounds = {name: [] for name in options.subjects}
    with broker() as bootstrap, ExitStack() as exits:
        probes = {name: Probe(name, bootstrap, exits) for name in rounds}
        for probe in probes.values():
            probe.measure(10, 40, 0.1)  # One trade, whose answer shows that the subject is up.
        for probe in probes.values():
            probe.measure(*pace, max(options.warm_s / len(probes), LEAD_IN_S))
        gc.disable()  # Our own pauses would count against the subject.
        with reporting_cpu():
            for number in range(1, options.rounds + 1):
                for name, probe in probes.items():
                    probe.measure(*pace, LEAD_IN_S)  # Its rates may have gone stale meanwhile.
                    rounds[name].append(probe.measure(*pace, options.seconds))
                    print(f"{number:3} {name:12}{rounds[name][-1]}", flush=True)
    report(rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", nargs="+", choices=SUBJECTS, default=SUBJECTS)
    parser.add_argument("--rounds", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=4, help="of each subject in each round")
    parser.add_argument("--warm-s", type=float, default=24, help="of load first, for the JVM")
    parser.add_argument("--trades-per-s", type=int, default=200)
    parser.add_argument("--rates-per-s", type=int, default=1000)
    main(parser.parse_args())
