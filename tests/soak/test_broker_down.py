"""Three brokers, of which one is down before the book has a topic."""

import asyncio
from contextlib import aclosing

import pytest
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from ops.kafka import launcher
from rig.stack import DEADLINE_S, Stack
from tests.integration.conftest import unavailable

# So that neither a default nor another topic's replicas tell of the third broker.
SETTINGS = {"KAFKA_DEFAULT_REPLICATION_FACTOR": "1"}


@pytest.fixture
def brokers(tmp_path):
    if problem := launcher.missing_tools():
        unavailable(problem)
    with launcher.running(launcher.cluster(tmp_path, 3, SETTINGS)) as brokers:
        yield brokers


async def until_two_are_listed(stack):
    async with asyncio.timeout(DEADLINE_S):
        while True:
            # A new client each time, as an old one would ask the dead broker too.
            async with stack.admin() as admin:
                if len(admin._client.cluster.brokers()) == 2:
                    return
            await asyncio.sleep(0.2)


@pytest.mark.timeout(600)
async def test_topics_get_three_replicas_and_a_shortage_is_waited_out(brokers, tmp_path):
    async with aclosing(Stack(brokers[0].bootstrap, tmp_path)) as stack:
        await asyncio.to_thread(brokers[2].stop)
        await until_two_are_listed(stack)
        await stack.connect()
        async with stack.admin() as admin:
            topics = await admin.describe_topics()
            assert {len(p["replicas"]) for topic in topics for p in topic["partitions"]} == {3}
            assert (await stack.command("topics"))[::2] == (0, "")
            all_three = {"min.insync.replicas": "3"}
            journal = ConfigResource(ConfigResourceType.TOPIC, stack.topic("journal"), all_three)
            await admin.alter_configs([journal])

        trade = await stack.trade("EURUSD", "buy", 1000)
        engine = await stack.start("engine")
        await engine.logs("waiting", count=2)
        assert not engine.log("leading")
        await asyncio.to_thread(brokers[2].start)
        await stack.booked([trade])
        assert await engine.stop() == 0
