"""In a process of its own, since the log is that process's standard error."""

import json
import subprocess
import sys

from fxladder.runtime.log_writer import MAX_WAITING_LINES

FLOOD = """
import sys, structlog
from fxladder.runtime import logs
logs.configure()
for n in range(5000):
    structlog.get_logger().info("line", padding="x" * 200)
print("not stalled", flush=True)
sys.stdin.readline()
logs.writer().drain()
structlog.get_logger().info("last")
"""
STRAY_CANCELLATION = """
import asyncio, sys
from fxladder.cli import main
from fxladder.services.solver.service import SolverService
async def cancelled():
    raise asyncio.CancelledError
SolverService.run = lambda _: cancelled()
sys.exit(main(["solver", "tests/reference/g2.toml", "--bootstrap", "127.0.0.1:1"]))
"""


def python(script, **pipes):
    return subprocess.Popen([sys.executable, "-c", script], text=True, **pipes)


def test_while_nobody_reads_lines_are_dropped_and_a_later_one_says_how_many():
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with python(FLOOD, **pipes) as process:
        assert process.stdout.readline() == "not stalled\n"
        lines = list(map(json.loads, process.communicate("\n")[1].splitlines()))
    assert MAX_WAITING_LINES < len(lines) < 5000
    assert (lines[-1]["event"], len(lines) + lines[-1]["lines_lost"]) == (
        "last",
        5001,
    )


def test_a_service_that_ends_unasked_does_not_exit_with_zero():
    with python(STRAY_CANCELLATION, stderr=subprocess.PIPE) as process:
        assert "CancelledError" in process.communicate()[1]
    assert process.returncode == 1
