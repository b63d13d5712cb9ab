"""Topics and brokers that somebody else has set up. tests/soak has the cases of three brokers."""

import asyncio
import json
import re
from contextlib import aclosing

import pytest
import structlog
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.conn import AIOKafkaConnection

from fxladder.bus import BusError, Outgoing
from fxladder.bus.kafka import topics as kafka_topics
from fxladder.cli.running import kafka
from fxladder.desk import load_desk
from fxladder.errors import UserError
from fxladder.messages.wire import MAX_RECORD_BYTES
from fxladder.services.topics import topic_specs
from ops.kafka import launcher
from rig.stack import DEADLINE_S, Stack

METADATA = 3


@pytest.fixture
async def bus(stack):
    bus = kafka(stack.bootstrap, load_desk(stack.desk))
    yield bus
    await bus.close()


async def create(stack, settings_by_channel):
    names = {stack.topic(channel): settings for channel, settings in settings_by_channel.items()}
    async with stack.admin() as admin, asyncio.timeout(DEADLINE_S):
        reply = await admin.create_topics(
            [NewTopic(name, 1, 1, topic_configs=settings) for name, settings in names.items()]
        )
        assert [error for error in reply.topic_errors if error[1]] == []
        listed = set()
        while not names.keys() <= listed:
            listed = set(await admin.list_topics())


async def own_settings(stack, channel):
    """Those that the topic does not inherit from its broker."""
    resource = ConfigResource(ConfigResourceType.TOPIC, stack.topic(channel))
    async with stack.admin() as admin:
        [reply] = await admin.describe_configs([resource])
    return {name: value for name, value, _, source, *_ in reply.resources[0][-1] if source == 1}


def last_words(service):
    [sentence] = service.noise()
    return sentence.removeprefix("fxladder: ")


async def test_every_weaker_setting_is_named_and_no_stronger_one(stack):
    weak = {
        "retention.ms": "1000",
        "retention.bytes": "5000",
        "unclean.leader.election.enable": "true",
        "max.message.bytes": "262144",
    }
    existing = {
        "journal": weak,
        "state": {"cleanup.policy": "compact", "delete.retention.ms": "0", "retention.ms": "1"},
        "events": {"min.insync.replicas": "3"},
        "client-trades": {"retention.ms": "-1", "max.message.bytes": "262144"},
        "market-rates": {"cleanup.policy": "compact", "retention.ms": "1"},
    }
    await create(stack, existing)
    code, out, err = await stack.command("topics", "--json")
    assert code == 0
    checked = {name for name, state in json.loads(out).items() if state != "created"}
    assert checked == set(map(stack.topic, existing))
    changed = {name for name, state in json.loads(out).items() if state == "changed"}
    assert changed == {stack.topic("journal"), stack.topic("events")}
    assert set(json.loads(out).values()) == {"created", "changed", "checked"}
    weaker = [line for line in err.splitlines() if "is weaker" in line]
    named = {line.split()[1]: dict(re.findall(r"(\S+)=(\S+)", line)) for line in weaker}
    assert await own_settings(stack, "journal") == weak | {"retention.ms": "604800000"}
    assert (await own_settings(stack, "client-trades")) == existing["client-trades"]
    del weak["retention.ms"]
    assert named == {
        stack.topic("journal"): weak,
        stack.topic("state"): {"delete.retention.ms": "0"},
        stack.topic("events"): {"min.insync.replicas": "3"},
    }

    stack.edit_desk("[currencies]", "[kafka]\nreplication = 3\n[currencies]")
    _, _, err = await stack.command("topics")
    assert err.count("replicas=1 (needs 3)") == 12
    assert err.count("min.insync.replicas=1 (needs 2)") == 11


async def test_an_older_books_events_are_kept_for_good_once_topics_has_run(stack):
    older = {"retention.ms": "604800000", "retention.bytes": "5000", "segment.ms": "600000"}
    await create(stack, {"events": older, "journal": {"retention.ms": "9604800000"}})
    engine = await stack.start("engine")
    assert stack.topic("events") in (await engine.logs("record_expires"))["reason"]

    code, out, err = await stack.command("topics", "--json")
    states = json.loads(out)
    assert (states[stack.topic("events")], states[stack.topic("journal")]) == ("changed", "checked")
    assert (code, err) == (
        0,
        f"topic {stack.topic('events')} now keeps more: "
        "changed retention.ms from 604800000 to -1, retention.bytes from 5000 to -1\n",
    )
    kept = await own_settings(stack, "events")
    assert kept == older | {"retention.ms": "-1", "retention.bytes": "-1"}
    assert (await own_settings(stack, "deals"))["retention.ms"] == "-1"
    assert await own_settings(stack, "journal") == {"retention.ms": "9604800000"}


async def test_the_message_size_is_set_and_the_least_that_passes_takes_the_largest_record(
    stack, bus
):
    least = MAX_RECORD_BYTES + 1024
    await create(stack, {"control": {"max.message.bytes": str(least)}})
    specs = topic_specs(load_desk(stack.desk))
    await bus.ensure_topics(specs)
    assert int((await own_settings(stack, "journal"))["max.message.bytes"]) >= least
    assert (await own_settings(stack, "state"))["delete.retention.ms"] == "3600000"
    assert await bus.weaknesses(specs) == []
    sizes = [1000] * 300 + [MAX_RECORD_BYTES] * 2 + [1000]
    async with bus.writer() as writer:
        await writer.write([Outgoing(stack.topic("control"), b"k" * 64, bytes(n)) for n in sizes])


async def test_more_replicas_than_brokers_are_refused_with_the_way_out(stack):
    stack.edit_desk("[currencies]", "[kafka]\nreplication = 2\n[currencies]")
    code, _, err = await stack.command("topics")
    assert (code, err.count("\n")) == (2, 1)
    assert re.search(r"topic \S+ with 2 replicas .* set kafka.replication", err)


async def test_settings_that_a_cluster_refuses_are_left_out_and_named(stack, bus, monkeypatch):
    # As Confluent Cloud finds our segments too small, so does any broker find these.
    monkeypatch.setitem(kafka_topics._COMPACTED, "segment.bytes", "1")
    with structlog.testing.capture_logs() as said:
        assert len(await bus.ensure_topics(topic_specs(load_desk(stack.desk)))) == 12
    [warning] = said
    assert f"{stack.topic('state')} was created without segment.bytes" in warning["reason"]
    kept = await own_settings(stack, "state")
    assert (kept["cleanup.policy"], kept["unclean.leader.election.enable"]) == ("compact", "false")

    monkeypatch.setattr(kafka_topics, "MESSAGE_BYTES", -1)
    specs = [s._replace(name=f"{s.name}-2") for s in topic_specs(load_desk(stack.desk))]
    with structlog.testing.capture_logs() as said:
        assert len(await bus.ensure_topics(specs)) == len(said) == 12
    assert await own_settings(stack, "state-2") == {"cleanup.policy": "compact"}
    assert (await own_settings(stack, "journal-2")).keys() == {"cleanup.policy", "retention.ms"}


async def test_a_backlog_that_the_journal_cannot_take_stops_the_engine_with_one_sentence(stack):
    await create(stack, {"journal": {"max.message.bytes": "262144"}})
    await stack.connect()
    trades = [stack.trade_message("EURUSD", "buy", 1, note="x" * 3000) for _ in range(200)]
    await asyncio.gather(*(stack.send("client-trades", trade) for trade in trades))
    engine = await stack.start("engine")
    assert await engine.exits() == 2
    assert re.fullmatch(
        rf"topic {stack.topic('journal')} refused a batch of \d+ bytes; "
        "raise its max.message.bytes to at least 1048588",
        last_words(engine),
    )


@pytest.mark.parametrize(
    ("settings", "error", "sentence"),
    [
        ({"cleanup.policy": "compact"}, UserError, "has cleanup.policy=compact, but needs delete"),
        (
            {"segment.bytes": str(1 << 20), "max.message.bytes": str(2 << 20)},
            UserError,
            r"refused a batch of \d+ bytes; raise its segment.bytes",
        ),
        (
            {"message.timestamp.before.max.ms": "0", "max.message.bytes": str(2 << 20)},
            BusError,
            "refuses the time on this host's clock",
        ),
    ],
)
async def test_other_refusals_name_the_topic_and_the_setting(stack, bus, settings, error, sentence):
    await create(stack, {"events": settings})
    topic, size = stack.topic("events"), 1 if "cleanup.policy" in settings else 1 << 20
    with pytest.raises(error, match=f"topic {topic} {sentence}"):
        async with bus.writer(stack.book) as writer:
            await writer.write([Outgoing(topic, None, bytes(size))])


async def test_a_compacted_control_topic_stops_the_solver_with_one_sentence(stack):
    await create(stack, {"control": {"cleanup.policy": "compact"}, "market-rates": {}})
    solver = await stack.start("solver")
    assert await solver.exits() == 2
    assert last_words(solver) == (
        f"topic {stack.topic('control')} has cleanup.policy=compact, but needs delete"
    )


async def test_a_minimum_above_the_replicas_is_blamed_only_if_kafka_heeds_it(
    stack, bus, monkeypatch
):
    await create(stack, {"events": {"min.insync.replicas": "2"}})
    topic = stack.topic("events")

    async def commit_and_then_hear_nothing():
        async with bus.writer(stack.book, topics=[topic]) as writer:
            await writer.write([Outgoing(topic, None, b"taken")])
            raise BusError("silence") from TimeoutError()

    with pytest.raises(BusError, match=r"^silence$"):
        await commit_and_then_hear_nothing()
    monkeypatch.setattr("fxladder.bus.kafka.refusals.PRODUCE_VERSION_OF_KAFKA_3_7", 1000)
    with pytest.raises(UserError, match=f"topic {topic} has min.insync.replicas=2 but replicas=1"):
        await commit_and_then_hear_nothing()


async def test_a_transaction_timeout_above_the_brokers_limit_is_named(stack, bus, monkeypatch):
    monkeypatch.setattr("fxladder.bus.kafka.bus.DEADLINE_S", 1000)  # Kafka allows 15 minutes.
    with pytest.raises(UserError, match=r"raise the brokers' transaction\.max\.timeout\.ms"):
        async with bus.writer(stack.book):
            pass


async def test_a_lone_broker_with_kafkas_defaults_stops_the_engine(can_launch, tmp_path):
    broker = launcher.Broker(tmp_path / "kafka")
    del broker.settings["KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR"]
    with launcher.running([broker]):
        async with aclosing(Stack(broker.bootstrap, tmp_path)) as stack:
            assert (await stack.command("topics"))[0] == 0
            engine = await stack.start("engine")
            assert await engine.exits() == 2
    assert last_words(engine).startswith(
        "Kafka cannot create topic __transaction_state, as "
        "transaction.state.log.replication.factor=3 and the number of brokers is 1;"
    )


@pytest.fixture
def requests(monkeypatch):
    """The client id and the body of each request that this process sends."""
    seen, send = [], AIOKafkaConnection.send

    def noting(connection, request, **options):
        seen.append((connection._client_id, request.prepare(connection._versions)))
        return send(connection, request, **options)

    monkeypatch.setattr(AIOKafkaConnection, "send", noting)
    return seen


async def test_every_client_goes_by_its_books_name(stack, bus, requests):
    await bus.ensure_topics(topic_specs(load_desk(stack.desk)))
    await bus.extents([stack.topic("control")])
    async with bus.writer() as writer:
        await writer.write([Outgoing(stack.topic("control"), None, b"hello")])
    assert {name for name, _ in requests} == {f"fxladder-{stack.book}"}


async def test_watching_some_topics_never_fetches_all_again(stack, bus, requests, monkeypatch):
    await create(stack, {"control": {}})
    loop, topics = asyncio.get_running_loop(), [stack.topic("control")]
    await bus.extents(topics)
    requests.clear()
    monkeypatch.setattr(loop, "time", lambda clock=loop.time: clock() + 301)
    await bus.extents(topics)
    asked = [request.topics for _, request in requests if request.API_KEY == METADATA]
    assert topics in asked
    assert None not in asked
