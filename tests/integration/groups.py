"""The engine's progress, as a lag monitor reads it."""

import asyncio

from aiokafka import AIOKafkaConsumer, TopicPartition

from rig.stack import DEADLINE_S


async def reported_offset(stack, channel):
    """The group's offset in a topic's first partition, once it is above zero."""
    monitor = AIOKafkaConsumer(
        bootstrap_servers=stack.bootstrap, group_id=f"{stack.book}.engine", enable_auto_commit=False
    )
    async with asyncio.timeout(DEADLINE_S), monitor:
        while not (offset := await monitor.committed(TopicPartition(stack.topic(channel), 0))):
            pass
    return offset
