"""Three brokers with replication 3, while brokers and engines are killed in turn: `make soak`."""

import asyncio
import os
import random
import time
from contextlib import aclosing

import pytest

from ops.kafka import launcher
from rig.load import Load
from rig.stack import DEADLINE_S, Stack
from tests.integration.conftest import unavailable

ROUNDS = int(os.environ.get("FXLADDER_SOAK_ROUNDS", "6"))


@pytest.fixture
def brokers(tmp_path):
    if problem := launcher.missing_tools():
        unavailable(problem)
    with launcher.running(launcher.cluster(tmp_path, 3)) as brokers:
        yield brokers


async def all_in_sync(stack):
    """Wait until every partition has its three replicas, so that one broker can be spared."""
    async with asyncio.timeout(2 * DEADLINE_S), stack.admin() as admin:
        while True:
            partitions = [p for topic in await admin.describe_topics() for p in topic["partitions"]]
            if partitions and all(len(partition["isr"]) == 3 for partition in partitions):
                return
            await asyncio.sleep(0.2)


@pytest.mark.timeout(300 * (ROUNDS + 1))
async def test_killing_brokers_and_engines_in_turn_loses_and_repeats_nothing(brokers, tmp_path):
    bootstrap = ",".join(broker.bootstrap for broker in brokers)
    async with aclosing(Stack(bootstrap, tmp_path, "[kafka]\nreplication = 3")) as stack:
        load = Load(stack)
        await stack.connect(ladders=False)
        solver = await stack.start("solver")
        for _ in range(2):
            await stack.start_engine()
        await stack.leader()
        load.start()
        await load.flows()

        for number in range(ROUNDS):
            await all_in_sync(stack)
            await asyncio.sleep(random.uniform(0, 2))
            broker, killed_s = brokers[number % len(brokers)], time.monotonic()
            broker.kill()
            await load.flows()
            broker_gap_s = time.monotonic() - killed_s

            await asyncio.sleep(random.uniform(0, 2))
            leader, term = await stack.leader()
            await leader.kill()
            killed_s = time.monotonic()
            await stack.leader(after_term=term)
            engine_gap_s = time.monotonic() - killed_s
            await stack.start_engine()
            await load.flows()
            await asyncio.to_thread(broker.start)
            print(
                f"round {number + 1}: hedging again {broker_gap_s:.1f} s after a broker's death, "
                f"a new leader {engine_gap_s:.1f} s after an engine's"
            )

        await all_in_sync(stack)
        await load.flows()
        print(await load.audit())
        assert len(stack.living_engines()) == 2
        assert await solver.stop() == 0
