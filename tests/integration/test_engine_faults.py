"""Engines are killed, paused and stopped under load, and the book loses and repeats nothing."""

import asyncio
import json
import random
import signal

import pytest

from rig.load import Load
from rig.stack import now_us, until

KILLS = 50
ENGINES = 4  # Enough that one is warm while the replacements start.
LEASE_S = 1.0


async def loaded(stack, engines):
    load = Load(stack)
    await stack.connect(ladders=False)
    await stack.start("solver")
    for _ in range(engines):
        await stack.start_engine()
    await stack.leader()
    load.start()
    await load.flows()
    return load


async def settled(stack):
    """The leader, once it has made 30 commits in a row and every other engine stands by."""
    positions, since = stack.seen["positions"], len(stack.seen["positions"])

    def one_leads():
        if len(positions) < since + 30 or positions[-30]["term"] != positions[-1]["term"]:
            return None
        leader = stack.engines[positions[-1]["leader"]]
        others = [engine for engine in stack.living_engines() if engine is not leader]
        return all(engine.role() == "standing_by" for engine in others) and leader

    return await until(one_leads, "one engine to lead and the rest to stand by")


async def another_order(stack):
    orders, sent = stack.seen["hedge-orders"], len(stack.seen["hedge-orders"])
    await until(lambda: len(orders) > sent, "a hedge order")


@pytest.mark.timeout(1800)
async def test_fifty_kills_under_load_lose_no_trade_and_repeat_no_hedge(stack):
    load = await loaded(stack, ENGINES)
    term = 0
    for kill in range(KILLS):
        await stack.leader(after_term=term)
        if kill % 3:  # The others may die while they are still catching up.
            await another_order(stack)
        await asyncio.sleep(random.uniform(0, 0.3))
        leader, term = await stack.leader()
        await leader.kill()
        if kill % 10 == 5:
            # The lease runs out, and the standbys fence and restore: kill one as they do.
            silent_s = (now_us() - stack.seen["positions"][-1]["ts_us"]) / 1e6
            await asyncio.sleep(LEASE_S - silent_s + random.uniform(0, 0.2))
            await stack.living_engines()[0].kill()
        while len(stack.living_engines()) < ENGINES:
            await stack.start_engine()
    await load.flows()

    figures = await load.audit()
    print(figures)
    assert figures["terms"] > KILLS
    assert figures["repeats"]
    assert figures["orders_left_open"]
    assert {engine.process.returncode for engine in stack.engines.values()} == {None, -9}


async def test_a_leader_paused_past_its_lease_commits_nothing_more_and_stands_by(stack):
    load = await loaded(stack, engines=2)
    await settled(stack)
    paused, term = await stack.leader()
    paused.process.send_signal(signal.SIGSTOP)
    await stack.position(lambda position: position["leader"] != paused.name)
    await load.flows()
    times_stood_by, deposed = len(paused.log("standing_by")), len(stack.seen["positions"])

    paused.process.send_signal(signal.SIGCONT)
    await paused.logs("standing_by", times_stood_by + 1)
    await load.flows()
    assert all(position["term"] > term for position in stack.seen["positions"][deposed:])

    [other] = [engine for engine in stack.living_engines() if engine is not paused]
    await other.kill()
    await stack.position(lambda position: position["leader"] == paused.name)
    await load.flows()
    await load.audit()


async def test_sigterm_hands_over_without_waiting_for_the_lease_and_status_names_the_leader(stack):
    # Longer than any deadline here, so only a handover can bring the standby in.
    stack.edit_desk("[currencies]", "[engine]\nlease_ms = 600_000\n[currencies]")
    load = await loaded(stack, engines=1)
    first, term = await stack.leader()
    second = await stack.start_engine()
    await second.logs("standing_by")
    assert f"led by {first.name} (term {term}," in (await stack.command("status"))[1]

    assert await first.stop() == 0
    assert first.log("handed_over")
    assert (await stack.leader(after_term=term))[0] is second
    await load.flows()
    await load.audit()
    status = json.loads((await stack.command("status", "--json"))[1])
    assert status["leader"] == second.name
    assert status["balances"] == (await stack.position())["balances"]

    assert await second.stop() == 0
    assert "no leader: the last one stopped cleanly" in (await stack.command("status"))[1]


async def test_engines_started_together_settle_on_one_and_so_do_standbys_that_race(stack):
    load = await loaded(stack, engines=2)
    await settled(stack)
    await (await stack.start_engine()).logs("standing_by")
    first = await settled(stack)

    await first.kill()  # Both standbys miss the same heartbeat.
    assert await settled(stack) is not first
    assert len(stack.living_engines()) == 2
    await load.audit()
