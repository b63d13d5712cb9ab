"""Telling Kafka's refusals that need a change of settings from transient failures."""

from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import asynccontextmanager, suppress

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient

from fxladder.bus.interface import BusError, Outgoing
from fxladder.bus.kafka.clients import KafkaClients, deadline
from fxladder.bus.kafka.topics import (
    DEFAULT_REPLICATION,
    MESSAGE_BYTES,
    ClusterLayout,
    broker_setting,
    read_layout,
    topic_settings,
)
from fxladder.errors import UserError

INQUIRY_S = 2.0
TRANSACTION_LOG = "__transaction_state"
LOG_REPLICATION = "transaction.state.log.replication.factor"
PRODUCE_API, PRODUCE_VERSION_OF_KAFKA_3_7 = 0, 10


class _KeylessRefusedError(BusError):
    def __init__(self, topic: str) -> None:
        super().__init__(f"topic {topic} refused a record; is its cleanup.policy compact?")
        self.topic = topic


async def delivery(sample: Outgoing, size_bytes: int, sent: Awaitable[object]) -> None:
    """Wait for a batch's delivery. Unlike aiokafka's, the errors name the topic and setting."""
    topic = sample.topic
    try:
        await sent
    except errors.MessageSizeTooLargeError:
        setting = "max.message.bytes"
    except errors.RecordListTooLargeError:
        setting = "segment.bytes"
    except errors.InvalidTimestampError:  # Transient: it ends once the clock is right.
        raise BusError(
            f"topic {topic} refuses the time on this host's clock; see its message.timestamp.*"
        ) from None
    except errors.UnknownError:  # aiokafka reports INVALID_RECORD as unknown.
        if sample.key is None:
            raise _KeylessRefusedError(topic) from None
        raise
    else:
        return
    raise UserError(
        f"topic {topic} refused a batch of {size_bytes} bytes; "
        f"raise its {setting} to at least {max(size_bytes, MESSAGE_BYTES)}"
    )


@asynccontextmanager
async def explained(clients: KafkaClients, topics: Sequence[str]) -> AsyncIterator[None]:
    """Turn a producer's failure into a `UserError`, if a setting of the cluster is the cause.

    A transactional producer retries some refusals in silence, for ever.
    """
    try:
        yield
    except _KeylessRefusedError as error:
        with suppress(BusError):
            async with _inquiry(clients) as admin:
                policy = (await _settings_if_allowed(admin, error.topic)).get("cleanup.policy", "")
                if "compact" in policy:
                    raise UserError(
                        f"topic {error.topic} has cleanup.policy={policy}, but needs delete"
                    ) from None
        raise
    except BusError as error:
        if not topics or not isinstance(error.__cause__, TimeoutError):
            raise
        hint = ""
        with suppress(BusError):
            async with _inquiry(clients) as admin:
                layout = await read_layout(admin)
                await _check_topics(clients, admin, layout, [*topics, TRANSACTION_LOG])
                hint = await _check_transaction_log(admin, layout)
        if hint:
            raise BusError(f"{error}; {hint}") from error
        raise


@asynccontextmanager
async def _inquiry(clients: KafkaClients) -> AsyncIterator[AIOKafkaAdminClient]:
    async with (
        deadline("looking for the cause", INQUIRY_S),
        clients.shared(AIOKafkaAdminClient) as admin,
    ):
        yield admin


async def _settings_if_allowed(admin: AIOKafkaAdminClient, topic: str) -> dict[str, str]:
    try:
        return await topic_settings(admin, topic)
    except errors.TopicAuthorizationFailedError:
        return {}


async def _check_topics(
    clients: KafkaClients, admin: AIOKafkaAdminClient, layout: ClusterLayout, topics: Sequence[str]
) -> None:
    """Raise if a topic needs more replicas in sync than it has been assigned.

    The replicas in sync right now are not counted, since a shortage of those is transient.
    """
    for topic in topics:
        if topic not in layout.replicas:
            continue
        settings = await _settings_if_allowed(admin, topic)
        copies, in_sync = layout.copies(topic), int(settings.get("min.insync.replicas", 1))
        if in_sync <= copies:
            continue
        # From Kafka 3.7, a broker caps the setting at the number of replicas.
        if await clients.access.version(PRODUCE_API) < PRODUCE_VERSION_OF_KAFKA_3_7:
            raise UserError(
                f"topic {topic} has min.insync.replicas={in_sync} but replicas={copies}, "
                "so it takes no write; lower the setting, or add replicas"
            )


async def _check_transaction_log(admin: AIOKafkaAdminClient, layout: ClusterLayout) -> str:
    """Raise if Kafka cannot create its transaction log, or return a hint if ACLs hide that."""
    if TRANSACTION_LOG in layout.replicas:
        return ""
    brokers, wanted = layout.broker_count, await broker_setting(admin, layout, LOG_REPLICATION)
    if wanted is None:
        if brokers < DEFAULT_REPLICATION:
            return f"is {LOG_REPLICATION} above {brokers}, the number of brokers?"
    elif wanted > brokers:
        raise UserError(
            f"Kafka cannot create topic {TRANSACTION_LOG}, as {LOG_REPLICATION}={wanted} and "
            f"the number of brokers is {brokers}; lower it and transaction.state.log.min.isr, "
            "or add brokers"
        )
    return ""
