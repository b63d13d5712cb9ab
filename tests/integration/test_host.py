"""What the host does to a real engine: its clock steps, and its log stops being read."""

import asyncio
import fcntl
import os
import sys

import pytest

from rig import stack as stack_module
from rig.stack import DEADLINE_S, now_us, until

TEN_MINUTES_US = 600_000_000
STEPPING_CLOCK = """
import os, time
sound = time.time_ns
time.time_ns = lambda: sound() + 1000 * int(os.readlink({link!r}))
"""


async def test_after_a_step_either_way_prices_are_fresh_and_a_repeat_is_known(
    stack, tmp_path, monkeypatch
):
    link = tmp_path / "ahead_us"

    def step_to(ahead_us):
        (tmp_path / "next").symlink_to(str(ahead_us))
        (tmp_path / "next").rename(link)
        monkeypatch.setattr(stack_module, "now_us", lambda: now_us() + ahead_us)

    step_to(0)
    (tmp_path / "sitecustomize.py").write_text(STEPPING_CLOCK.format(link=str(link)))
    paths = filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])
    stack.environment = {"PYTHONPATH": os.pathsep.join(paths)}
    await stack.run()
    trade = await stack.trade("EURUSD", "sell", 1000)
    before = await stack.booked([trade])
    for ahead_us in (-TEN_MINUTES_US, 2000 * TEN_MINUTES_US, 0):
        step_to(ahead_us)
        await stack.ladder(
            condition=lambda x: 0 < x["valid_until_us"] - stack_module.now_us() < 4e6
        )
    await stack.send("client-trades", trade)
    after = await stack.position(lambda position: position["counts"].get("repeats"))
    assert (after["balances"], after["term"]) == (before["balances"], before["term"])
    day_ends_us = before["profit"]["day_ends_us"]
    assert after["profit"]["day_ends_us"] == day_ends_us or now_us() > day_ends_us
    assert [event["reason"] for event in stack.seen["events"]].count("clock_step") == 3


@pytest.mark.skipif(sys.platform != "linux", reason="it sets the size of a pipe")
async def test_a_log_that_blocks_closes_or_fills_stops_no_engine(stack):
    await stack.connect(ladders=False)
    (blocked, into_blocked), (closed, into_closed) = os.pipe(), os.pipe()
    os.write(into_blocked, bytes(fcntl.fcntl(into_blocked, fcntl.F_SETPIPE_SZ, 4096)))
    os.close(closed)
    logs = {
        "blocked": into_blocked,
        "closed": into_closed,
        "full": os.open("/dev/full", os.O_WRONLY),
    }
    engines = {
        name: await stack.spawn("engine", ("--name", name), log) for name, log in logs.items()
    }
    trades = []
    while engines:
        leader = (await stack.position(lambda position: position.get("leader") in engines))[
            "leader"
        ]
        await stack.send("market-rates", b"something to log")
        trades.append(await stack.trade("EURUSD", "sell", 1000))
        await stack.booked(trades)
        assert [engine.returncode for engine in engines.values()] == [None] * len(engines)
        engines[leader].terminate()
        assert await asyncio.wait_for(engines.pop(leader).wait(), DEADLINE_S) == 0
    await until(lambda: "leader" not in stack.seen["positions"][-1], "the last handover")
    for descriptor in (blocked, *logs.values()):
        os.close(descriptor)
