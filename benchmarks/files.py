"""How fast tick files convert and replay: `python -m benchmarks.files FILE...`.

Times are of the CPU, in a fresh process, with its imports counted apart.
"""

import json
import re
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from importlib import import_module
from itertools import dropwhile, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from fxladder.cli import main
from fxladder.desk.load import PAPER_DESK
from fxladder.tapes import Hints, Tapes

SLICE = 20_000


def child(arguments):
    import_module(f"fxladder.cli.{arguments[0]}")
    if arguments[0] == "replay":
        import_module("fxladder.lab.replay.world")
        import_module("fxladder.book").warm_kernels()
    imports_s = time.process_time()
    sys.argv[1:] = arguments
    if main():
        sys.exit(1)
    # Not getrusage, whose peak starts from that of the parent.
    peak_mb = int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    print(json.dumps([time.process_time() - imports_s, imports_s, peak_mb]), file=sys.stderr)


def measure(rows, *arguments):
    command = [sys.executable, "-m", "benchmarks.files", "--child", *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    work_s, imports_s, peak_mb = json.loads(done.stderr.splitlines()[-1])
    print(
        f"{arguments[0]} {rows:,} rows: {rows / work_s:,.0f} a second after {imports_s:.2f} s of "
        f"imports, {rows / (work_s + imports_s):,.0f} with them; peak {peak_mb:.0f} MB",
        flush=True,
    )
    return work_s, peak_mb


def written(rates, folder):
    """A file a pair, in TrueFX's layout."""
    lines = {}
    for rate in rates:
        moment = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=rate.ts_us)
        stamp = f"{moment:%Y%m%d %H:%M:%S.%f}"[:-3]
        lines.setdefault(rate.pair, []).append(f"{rate.pair},{stamp},{rate.bid},{rate.ask}\n")
    for pair, rows in lines.items():
        (folder / f"{pair}.csv").write_text("".join(rows))
    return [folder / f"{pair}.csv" for pair in lines]


def benchmark(paths):
    tapes = Tapes(paths, Hints())
    starts, rows = {}, 0
    for rate in tapes:
        starts.setdefault(rate.pair, rate.ts_us)
        rows += 1
    measure(rows, "convert", *paths)
    all_quoted_us = max(starts.values())
    with TemporaryDirectory() as folder:
        for command in (["convert"], ["replay", PAPER_DESK]):
            costs = []
            for length in (SLICE, 10 * SLICE):
                overlap = dropwhile(lambda rate: rate.ts_us < all_quoted_us, tapes)
                files = written(islice(overlap, length), Path(folder))
                rows = sum(path.read_text().count("\n") for path in files)
                costs.append(measure(rows, *command, *files))
            (short_s, short_mb), (long_s, long_mb) = costs
            print(f"  time × {long_s / short_s:.1f}, peak memory × {long_mb / short_mb:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(sys.argv[2:])
    else:
        benchmark([Path(name) for name in sys.argv[1:]] or sys.exit(__doc__))
