"""Creating and checking topics, and lengthening their retention."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import structlog
from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from fxladder.bus.interface import FOR_GOOD, TopicSpec
from fxladder.bus.kafka.clients import deadline
from fxladder.errors import UserError

DEFAULT_REPLICATION = 3
CREATE_DEADLINE_S = 30.0
LOOK_AGAIN_S = 0.05
TRIES = 10
BATCH_BYTES = 256 << 10  # Only a record that travels alone makes a larger batch.
FRAMING_BYTES = 1024  # Room for a lone record's key, and the headers of it and its batch.
MESSAGE_BYTES = 1_048_588  # Kafka's own default, which other teams' producers count on.
SET_ON_TOPIC = 1  # The source of a setting that a topic does not inherit.
MARKERS_KEPT_MS = 3_600_000  # This also covers tombstones, so a restore must be quicker.

# Small segments, cleaned early, keep short the uncompacted tail that a restore must read.
_COMPACTED = {
    "segment.bytes": str(16 << 20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.1",
    "delete.retention.ms": str(MARKERS_KEPT_MS),
}
_SETTINGS_REFUSED = (
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
    errors.PolicyViolationError,
)

T = TypeVar("T")
log = structlog.get_logger()


class RetentionRefused(Exception):
    """Kafka would not change a topic's retention. The text says why."""


class ClusterLayout(NamedTuple):
    """The cluster's live brokers, and where each topic's replicas are."""

    live_brokers: set[int]
    replicas: dict[str, list[list[int]]]  # The brokers of each partition, by topic.

    @property
    def broker_count(self) -> int:
        """The number of brokers: those alive, and those that are down but hold replicas."""
        held = {n for partitions in self.replicas.values() for each in partitions for n in each}
        return len(self.live_brokers | held)

    def copies(self, topic: str) -> int:
        return min(map(len, self.replicas[topic]))


async def partition_counts(
    admin: AIOKafkaAdminClient, names: list[str] | None = None
) -> dict[str, int]:
    """The number of partitions of each topic.

    Name only topics that exist: asking about a missing one may create it with the wrong settings.
    """
    topics = await _ask(lambda: admin.describe_topics(names))
    return {t["topic"]: len(t["partitions"]) for t in topics if t["partitions"]}


async def read_layout(admin: AIOKafkaAdminClient) -> ClusterLayout:
    cluster, topics = await _ask(admin.describe_cluster), await _ask(admin.describe_topics)
    return ClusterLayout(
        {broker["node_id"] for broker in cluster["brokers"]},
        {t["topic"]: [p["replicas"] for p in t["partitions"]] for t in topics if t["partitions"]},
    )


async def topic_settings(admin: AIOKafkaAdminClient, topic: str) -> dict[str, str]:
    return await _settings(admin, ConfigResource(ConfigResourceType.TOPIC, topic))


async def broker_setting(
    admin: AIOKafkaAdminClient, layout: ClusterLayout, name: str
) -> int | None:
    """A broker's numeric setting, or None if this user has no right to read it."""
    resource = ConfigResource(
        ConfigResourceType.BROKER, str(min(layout.live_brokers)), {name: None}
    )
    try:
        return int((await _settings(admin, resource))[name])
    except (errors.BrokerResponseError, KeyError):
        return None


async def ensure_topics(
    admin: AIOKafkaAdminClient, specs: Sequence[TopicSpec], replication: int | None
) -> list[str]:
    async with deadline("checking or creating topics", CREATE_DEADLINE_S):
        counts = await partition_counts(admin)
        for spec in specs:
            if spec.name in counts:
                _check_policy(spec, (await topic_settings(admin, spec.name))["cleanup.policy"])
        missing = [spec for spec in specs if spec.name not in counts]
        if missing:
            fewest = replication or await _replicas_due(admin, await read_layout(admin))
            await _create(admin, missing, replication or DEFAULT_REPLICATION, fewest)
        # Brokers learn of new topics a moment after the controller has answered.
        while not {spec.name for spec in missing} <= counts.keys():
            await asyncio.sleep(LOOK_AGAIN_S)
            counts = await partition_counts(admin)
    return [spec.name for spec in missing]


async def weaknesses(
    admin: AIOKafkaAdminClient, specs: Sequence[TopicSpec], replication: int | None
) -> list[str]:
    """A sentence for each of these topics, which must exist, that is weaker than it should be."""
    sentences = []
    async with deadline("checking topics", CREATE_DEADLINE_S):
        layout = await read_layout(admin)
        while not {spec.name for spec in specs} <= layout.replicas.keys():
            await asyncio.sleep(LOOK_AGAIN_S)
            layout = await read_layout(admin)
        due = replication or await _replicas_due(admin, layout)
        for spec in specs:
            settings = await topic_settings(admin, spec.name)
            if found := list(_weaker(spec, settings, layout.copies(spec.name), due)):
                sentences.append(f"topic {spec.name} is weaker than the desk's: {', '.join(found)}")
    return sentences


async def lengthen_retention(admin: AIOKafkaAdminClient, spec: TopicSpec) -> list[str]:
    """Keep a topic's records as long as its spec says, and never less. Describes each change."""
    topic = ConfigResource(ConfigResourceType.TOPIC, spec.name)
    async with deadline("changing a topic's retention", CREATE_DEADLINE_S):
        entries = await _entries(admin, topic)
        settings = {name: value for name, value, _ in entries}
        if not (wanted := longer_retention(spec, settings)):
            return []
        # This request replaces all of the topic's own settings, so it must repeat the others.
        own = {name: value for name, value, source in entries if source == SET_ON_TOPIC}
        topic = ConfigResource(ConfigResourceType.TOPIC, spec.name, own | wanted)
        [reply] = await _ask(lambda: admin.alter_configs([topic]))
        [(code, message, _kind, _name)] = reply.resources
        if errors.for_code(code) is errors.TopicAuthorizationFailedError:
            raise RetentionRefused("this user lacks the AlterConfigs right on it")
        if code:
            raise RetentionRefused(message or errors.for_code(code).message)
        # Brokers learn of the change a moment after the controller has answered.
        now = settings
        while longer_retention(spec, now):
            await asyncio.sleep(LOOK_AGAIN_S)
            now = await topic_settings(admin, spec.name)
    return [f"{name} from {settings[name]} to {value}" for name, value in wanted.items()]


def longer_retention(spec: TopicSpec, settings: Mapping[str, str]) -> dict[str, str]:
    """The settings to change, if a topic would delete records sooner than its spec says."""
    if spec.retention_ms is None or "delete" not in settings["cleanup.policy"]:
        return {}
    wanted, for_good = {}, spec.retention_ms == FOR_GOOD
    kept_ms = int(settings.get("retention.ms", FOR_GOOD))
    if kept_ms != FOR_GOOD and (for_good or kept_ms < spec.retention_ms):
        wanted["retention.ms"] = str(spec.retention_ms)
    # On any other topic, a cap on the size may be what keeps a broker's disk from filling.
    if for_good and int(settings.get("retention.bytes", -1)) >= 0:
        wanted["retention.bytes"] = "-1"
    return wanted


async def _ask(question: Callable[[], Awaitable[T]]) -> T:
    """Make an admin request, with retries: it goes to a random broker, which may be dead."""
    for _ in range(TRIES - 1):
        try:
            return await question()
        except (errors.NodeNotReadyError, errors.KafkaConnectionError):
            pass
        except errors.UnknownTopicOrPartitionError:  # The broker may not know a new topic yet.
            await asyncio.sleep(LOOK_AGAIN_S)
    return await question()


async def _settings(admin: AIOKafkaAdminClient, resource: ConfigResource) -> dict[str, str]:
    return {name: value for name, value, _ in await _entries(admin, resource)}


async def _entries(
    admin: AIOKafkaAdminClient, resource: ConfigResource
) -> list[tuple[str, str, int]]:
    """Each setting's name, value and source."""

    async def describe() -> list[tuple[str, str, int]]:
        [reply] = await admin.describe_configs([resource])
        [(code, _message, _kind, _name, entries)] = reply.resources
        if code:
            raise errors.for_code(code)(resource.name)
        return [(name, value, by) for name, value, _, by, *_ in entries if value is not None]

    return await _ask(describe)


async def _replicas_due(admin: AIOKafkaAdminClient, layout: ClusterLayout) -> int:
    """The default number of replicas: three, unless the cluster appears to be smaller."""
    brokers = layout.broker_count
    if brokers < DEFAULT_REPLICATION:
        usual = await broker_setting(admin, layout, "default.replication.factor")
        brokers = max(brokers, usual or 0)
    return min(brokers, DEFAULT_REPLICATION)


def _majority(replicas: int) -> int:
    return replicas // 2 + 1


def _choices(spec: TopicSpec, replicas: int) -> list[dict[str, str]]:
    """Topic settings to try in turn: all of ours, all but the tuning, and only the vital."""
    compacted = spec.retention_ms is None
    vital = {"cleanup.policy": "compact" if compacted else "delete"}
    if not compacted:
        vital["retention.ms"] = str(spec.retention_ms)
    safe = vital | {
        "min.insync.replicas": str(_majority(replicas)),
        "unclean.leader.election.enable": "false",
        "max.message.bytes": str(MESSAGE_BYTES),
    }
    return [safe | _COMPACTED, safe, vital] if compacted else [safe, vital]


async def _create(
    admin: AIOKafkaAdminClient, specs: list[TopicSpec], replicas: int, fewest: int
) -> None:
    """Create topics, with as many replicas and as many of our settings as the cluster takes.

    The most replicas are asked for first, since the controller also counts brokers that are down.
    """
    refusals: dict[str, list[str]] = {spec.name: [] for spec in specs}
    while specs:
        choices = {spec.name: _choices(spec, replicas) for spec in specs}
        asked = {name: choices[name][len(refusals[name])] for name in choices}
        reply = await admin.create_topics(  # It reports errors, and does not raise them.
            [NewTopic(s.name, s.partitions, replicas, topic_configs=asked[s.name]) for s in specs]
        )
        again, too_many = set(), False
        for name, code, message in reply.topic_errors:
            error, refused = errors.for_code(code), refusals[name]
            if error is errors.InvalidReplicationFactorError:
                if replicas <= fewest:
                    raise UserError(
                        f"Kafka would not create topic {name} with {replicas} replicas "
                        f"({message}); start any broker that is down, or set kafka.replication "
                        "in the desk file, to an odd number on Redpanda"
                    )
                again.add(name)
                too_many = True
            elif error in _SETTINGS_REFUSED and len(refused) + 1 < len(choices[name]):
                again.add(name)
                refused.append(message or error.message)
            elif error is errors.TopicAuthorizationFailedError:
                raise UserError(
                    f"Kafka would not create topic {name}: {message or error.message} "
                    "Run `fxladder topics` as a user who may, with --gateway for a gateway's topics"
                )
            elif code and error is not errors.TopicAlreadyExistsError:
                raise UserError(f"Kafka would not create topic {name}: {message or error.message}")
            elif refused and not code:
                without = [key for key in choices[name][0] if key not in asked[name]]
                # With the topic as its reason, no topic's warning is held back as a repeat.
                reason = f"topic {name} was created without {', '.join(without)}"
                log.warning("settings_refused", reason=reason, cause=refused[-1])
        specs = [spec for spec in specs if spec.name in again]
        replicas -= too_many


def _check_policy(spec: TopicSpec, policy: str) -> None:
    wanted = "compact" if spec.retention_ms is None else "delete"
    if policy != wanted and not (spec.may_be_compacted and wanted == "delete"):
        raise UserError(f"topic {spec.name} has cleanup.policy={policy}, but needs {wanted}")


def _weaker(spec: TopicSpec, settings: Mapping[str, str], copies: int, due: int) -> Iterator[str]:
    """Each way in which a topic is weaker than its spec, among the settings that are reported."""
    if copies < due:
        yield f"replicas={copies} (needs {due})"
    least = {
        "min.insync.replicas": _majority(due),
        "max.message.bytes": max(BATCH_BYTES, spec.largest_value_bytes + FRAMING_BYTES),
    }
    exactly = {"unclean.leader.election.enable": "false"}
    if spec.retention_ms is None:
        least["delete.retention.ms"] = MARKERS_KEPT_MS
    elif "delete" in settings["cleanup.policy"]:
        if spec.retention_ms == FOR_GOOD:
            exactly["retention.ms"] = str(FOR_GOOD)
        else:
            least["retention.ms"] = spec.retention_ms
        exactly["retention.bytes"] = "-1"
    for name, needed in least.items():
        if 0 <= int(settings.get(name, needed)) < needed:  # A negative value means no limit.
            yield f"{name}={settings[name]} (needs {needed})"
    for name, wanted in exactly.items():
        if settings.get(name, wanted) != wanted:
            yield f"{name}={settings[name]} (needs {wanted})"
    if (in_sync := int(settings.get("min.insync.replicas", 0))) > max(copies, _majority(due)):
        yield f"min.insync.replicas={in_sync} (more than its replicas)"
