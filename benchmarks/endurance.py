"""The engine under a long or an overwhelming load: that it books it all, and in what memory."""

import argparse
import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.harness import broker, reporting_cpu
from benchmarks.load import Load, now_us
from benchmarks.subjects import reading, running

SAMPLES = 20
DEADLINE_S = 60


def resident_bytes(pid):
    [line] = [x for x in Path(f"/proc/{pid}/status").read_text().splitlines() if "VmRSS" in x]
    return int(line.split()[1]) * 1024


def main(options):
    with (
        broker() as bootstrap,
        running("engine", bootstrap) as engine,
        reading(bootstrap, engine.desk.topic("positions")) as read,
        ThreadPoolExecutor() as threads,
        reporting_cpu(),
    ):
        while not read():
            pass
        load, total = Load(bootstrap, engine.desk), int(options.trades_per_s * options.seconds)
        pace = options.trades_per_s, options.rates_per_s, options.seconds
        started_s, sending = time.monotonic(), threads.submit(load.run, *pace)
        booked, samples, states, behind_s = 0, [], [], []
        while booked < total:
            if time.monotonic() > started_s + options.seconds + DEADLINE_S:
                raise engine.failure(f"booked only {booked:,} of {total:,} trades")
            for position in map(json.loads, read()):
                booked = position["counts"].get("trades", 0)
                states.append((position["term"], position.get("withdrawn_for")))
                behind_s.append((now_us() - max(position.get("rates_us", {"": 0}).values())) / 1e6)
            if booked >= total * (len(samples) + 1) / SAMPLES:
                samples.append((booked, resident_bytes(engine.process.pid)))
                print(f"{booked:10,} trades, {samples[-1][1] / 1e6:6.1f} MB", flush=True)
        sending.result()
        load.close()
        quoting = np.mean([reason is None for _, reason in states])
        print(
            f"sent {load.trades_sent:,} trades and booked {booked:,}, in "
            f"{len({term for term, _ in states})} term(s); quoting at {quoting:.1%} of commits; "
            f"a committed rate was a median {np.median(behind_s):.2f} s old; "
            f"{engine.cpu_s() / (time.monotonic() - started_s):.0%} of a core"
        )
        print(f"memory grew by {np.polyfit(*np.transpose(samples), 1)[0]:.0f} bytes a trade")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3600)
    parser.add_argument("--trades-per-s", type=int, default=200)
    parser.add_argument("--rates-per-s", type=int, default=1000)
    main(parser.parse_args())
