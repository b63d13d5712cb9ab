"""Creating and checking topics."""

import asyncio
from collections.abc import Sequence

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from fxladder.bus.interface import TopicSpec
from fxladder.bus.kafka_clients import deadline
from fxladder.errors import UserError

DEFAULT_REPLICATION = 3
CREATE_DEADLINE_S = 30.0
TRIES = 10

# Small segments, cleaned early, keep short the uncompacted tail that a restore must read.
_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.bytes": str(16 << 20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.1",
}


async def partition_counts(
    admin: AIOKafkaAdminClient, names: list[str] | None = None
) -> dict[str, int]:
    """Name only topics that exist: a broker may create one, wrongly set, on being asked for it."""
    for tries_left in reversed(range(TRIES)):
        try:
            topics = await admin.describe_topics(names)
            break
        except (errors.NodeNotReadyError, errors.KafkaConnectionError):
            # It asks one broker at random, which may be a dead one that it still remembers.
            if not tries_left:
                raise
    return {t["topic"]: len(t["partitions"]) for t in topics if t["partitions"]}


async def ensure_topics(
    admin: AIOKafkaAdminClient, specs: Sequence[TopicSpec], replication: int | None
) -> list[str]:
    async with deadline("checking or creating topics", CREATE_DEADLINE_S):
        counts = await partition_counts(admin)
        await _check(admin, [spec for spec in specs if spec.name in counts])
        missing = [spec for spec in specs if spec.name not in counts]
        if missing:
            brokers = len((await admin.describe_cluster())["brokers"])
            await _create(admin, missing, replication or min(brokers, DEFAULT_REPLICATION))
        # Brokers learn of new topics a moment after the controller has answered.
        while not {spec.name for spec in missing} <= counts.keys():
            await asyncio.sleep(0.05)
            counts = await partition_counts(admin)
    return [spec.name for spec in missing]


async def _create(admin: AIOKafkaAdminClient, specs: list[TopicSpec], replication: int) -> None:
    durable = {
        "min.insync.replicas": str(min(replication, replication // 2 + 1)),
        "unclean.leader.election.enable": "false",
    }
    topics = []
    for spec in specs:
        deleted = {"cleanup.policy": "delete", "retention.ms": str(spec.retention_ms)}
        configs = durable | (_COMPACTED if spec.retention_ms is None else deleted)
        topics.append(NewTopic(spec.name, spec.partitions, replication, topic_configs=configs))
    reply = await admin.create_topics(topics)  # It reports errors, and does not raise them.
    for name, code, message in reply.topic_errors:
        if code and errors.for_code(code) is not errors.TopicAlreadyExistsError:
            raise UserError(f"Kafka would not create topic {name}: {message}")


async def _check(admin: AIOKafkaAdminClient, specs: list[TopicSpec]) -> None:
    for spec in specs:
        resource = ConfigResource(ConfigResourceType.TOPIC, spec.name, {"cleanup.policy": None})
        [reply] = await admin.describe_configs([resource])
        [described] = reply.to_object()["resources"]
        if described["error_code"]:
            raise errors.for_code(described["error_code"])(spec.name)
        policy = described["config_entries"][0]["config_value"]
        wanted = "compact" if spec.retention_ms is None else "delete"
        if policy != wanted and not (spec.may_be_compacted and wanted == "delete"):
            raise UserError(f"topic {spec.name} has cleanup.policy={policy}, but needs {wanted}")
