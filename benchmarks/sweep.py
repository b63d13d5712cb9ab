"""The `sweep` command on one core and on two, from its start to its exit."""

import argparse
import os
import subprocess
import sys
import time

from benchmarks.harness import reporting_cpu, verdict

LEAST_SPEED_UP_ON_TWO = 1.7


def sweep(arguments, workers):
    argv = [sys.executable, "-m", "fxladder", "sweep", *arguments, "--json", f"--workers={workers}"]
    started_s = time.perf_counter()
    printed = subprocess.run(argv, check=True, stdout=subprocess.PIPE).stdout
    return time.perf_counter() - started_s, printed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="as for `fxladder sweep`")
    arguments = parser.parse_args().arguments
    with reporting_cpu():
        (one_s, on_one), (two_s, on_two) = sweep(arguments, 1), sweep(arguments, 2)
    if on_one != on_two:
        raise SystemExit("the two sweeps gave different numbers")
    print(f"{one_s:.1f} s with one worker, and {two_s:.1f} s with two, on {os.cpu_count()} cores")
    print(verdict("one worker / two", one_s / two_s, at_least=LEAST_SPEED_UP_ON_TWO))
