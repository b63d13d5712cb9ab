"""`archive --once` of a simulated day on `g5` from a real broker, then `deals` from its folder.

The engine runs in virtual time with its default commits, and its journal is copied to the broker
with one record in each batch, as an engine writes it, but without the markers of transactions.
"""

import argparse
import logging
import re
import subprocess
import sys
import tempfile
import time
import uuid
from datetime import date
from pathlib import Path

from confluent_kafka import Producer

from benchmarks.harness import broker, reporting_cpu
from fxladder.bus.memory import MemoryBus
from fxladder.desk import load_desk
from fxladder.desk.load import PAPER_DESK
from fxladder.desk.trading_day import roll_us
from fxladder.runtime import logs
from fxladder.runtime.clock import VirtualLoop
from fxladder.simulator.demo import Demo

BEGINS_US = roll_us(date(2026, 1, 5)) + 1_000_000


def simulate(path, bootstrap, hours):
    """Play the day, and return the book's counts and the journal's bytes."""
    desk, bus, loop = load_desk(path), MemoryBus(), VirtualLoop(BEGINS_US)
    producer = Producer({"bootstrap.servers": bootstrap, "batch.num.messages": 1})
    demo, size = Demo(desk, path, bus, loop.clock, 0, None), 0

    async def copy():
        nonlocal size
        async with bus.reader({(desk.topic("journal"), 0): 0}) as reader:
            while True:
                for record in await reader.read(1):
                    producer.produce(record.topic, record.value, record.key)
                    size += len(record.value)
                if len(producer) > 1000:
                    producer.flush()

    loop.run_until_complete(demo.run(hours * 3600 - 10, 1, copy))
    producer.flush()
    return demo.position.counts, size


def measure(*words):
    """A command's seconds and peak memory, and how many lines it prints."""
    started_s, peak_kb = time.perf_counter(), 0
    with tempfile.TemporaryFile() as out:
        process = subprocess.Popen([sys.executable, "-m", "fxladder", *words], stdout=out)
        while process.poll() is None:  # Its `ru_maxrss` would count this process's memory.
            if found := re.search(
                r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()
            ):
                peak_kb = int(found[1])
            time.sleep(0.05)
        assert process.returncode == 0
        out.seek(0)
        lines = sum(1 for _ in out)
    return f"{time.perf_counter() - started_s:.1f} s, {peak_kb / 1024:.0f} MB, {lines:,} lines"


def main(options):
    logs.configure(logging.ERROR)
    with broker() as bootstrap, tempfile.TemporaryDirectory() as name:
        desk, folder = Path(name, "desk.toml"), Path(name, "archive")
        text = PAPER_DESK.read_text().replace('"g5"', f'"archive-{uuid.uuid4().hex[:8]}"')
        desk.write_text(text.replace("[simulation]", f"[simulation]\ntick_ms = {options.tick_ms}"))
        assert load_desk(desk).simulation.tick_ms == options.tick_ms
        measure("topics", desk, "--bootstrap", bootstrap)
        counts, size = simulate(desk, bootstrap, options.hours)
        print(f"{options.hours:g} hours, a journal of {size / 1e6:,.0f} MB: {counts}")
        with reporting_cpu():
            print("archive", measure("archive", desk, folder, "--once", "--bootstrap", bootstrap))
            [recording] = folder.glob("*.gz")
            print(f"{recording.name}: {recording.stat().st_size / 1e6:,.1f} MB")
            print("deals", measure("deals", desk, "--archive", folder))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="of one trading day")
    parser.add_argument("--tick-ms", type=int, default=100, help="between each feed's rates")
    main(parser.parse_args())
