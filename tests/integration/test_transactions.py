"""Commits that go unanswered, and transactions that hang, on a real broker."""

import asyncio
import struct
from contextlib import aclosing, asynccontextmanager, suppress
from types import SimpleNamespace

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewPartitions, NewTopic
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest

from fxladder.bus import BusError, Outgoing
from fxladder.bus.kafka.access import KafkaAccess
from fxladder.bus.kafka.bus import KafkaBus
from fxladder.errors import UserError
from rig.stack import DEADLINE_S, Stack, now_us, until
from tests.integration.test_outages import HOST, ProxiedBroker

CHANNELS = ("hedge-orders", "positions", "events", "dead-letters", "journal", "state")
API_VERSIONS, ADD_PARTITIONS, END_TXN, DESCRIBE_TRANSACTIONS = 18, 24, 26, 65


class Proxy:
    """Holds back the first request of one kind, whose sender sees its connection break."""

    def __init__(self, broker):
        self.address = f"{HOST}:{broker.proxy_port}"
        self.hold = None
        self.hidden = None  # A kind of request that the broker seems not to know.
        self.passed = []
        self.held = None
        self._broker = broker
        self._writers, self._tasks = [], []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, HOST, self._broker.proxy_port)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for writer in self._writers:
            writer.transport.abort()
        await asyncio.gather(*self._tasks)

    async def deliver(self):
        """Let the held request arrive, and wait for the broker's answer."""
        reader, writer = await asyncio.open_connection(HOST, self._broker.hidden_port)
        self._writers.append(writer)
        writer.write(self.held)
        await frame(reader)

    async def _serve(self, from_client, client):
        self._tasks.append(asyncio.current_task())
        from_broker, broker = await asyncio.open_connection(HOST, self._broker.hidden_port)
        self._writers += [client, broker]
        with suppress(OSError, asyncio.IncompleteReadError):
            while True:
                request = await frame(from_client)
                [kind] = struct.unpack_from(">h", request, 4)
                if kind == self.hold:
                    self.hold, self.held = None, request
                    break
                self.passed.append(kind)
                broker.write(request)
                reply = await frame(from_broker)
                if kind == API_VERSIONS and self.hidden:
                    reply = reply.replace(struct.pack(">3h", self.hidden, 0, 0), b"\x7f" * 6)
                client.write(reply)
        client.close()
        broker.close()


async def frame(reader):
    size = await reader.readexactly(4)
    return size + await reader.readexactly(int.from_bytes(size))


@pytest.fixture(scope="module")
def broker(can_launch, tmp_path_factory):
    unchecked = {"KAFKA_TRANSACTION_PARTITION_VERIFICATION_ENABLE": "false"}  # See `hang`.
    broker = ProxiedBroker(tmp_path_factory.mktemp("kafka"), **unchecked)
    broker.start()
    yield broker
    broker.kill()


@pytest.fixture
async def proxy(broker):
    async with Proxy(broker) as proxy:
        yield proxy


@pytest.fixture
async def stack(broker, tmp_path):
    async with aclosing(Stack(broker.bootstrap, tmp_path)) as stack:
        yield stack


@pytest.fixture
async def book(stack, proxy):
    """Only the six topics, and buses that reach them through the proxy."""
    topics = [stack.topic(channel) for channel in CHANNELS]
    async with stack.admin() as admin:
        await admin.create_topics([NewTopic(topic, 1, 1) for topic in topics])

    @asynccontextmanager
    async def writer(**options):
        async with (
            asyncio.timeout(DEADLINE_S),
            aclosing(SimpleNamespace(aclose=(bus := KafkaBus(KafkaAccess(proxy.address))).close)),
            bus.writer(f"{stack.book}.engine", **options) as writer,
        ):
            yield writer

    async def lead():
        async with writer(topics=topics) as leader:
            await leader.write([Outgoing(topic, b"key", b"next") for topic in topics])

    async def seen():
        records = await stack.records(*CHANNELS)
        return [[r.value for r in records if r.topic == topic] for topic in topics]

    async with AIOKafkaProducer(bootstrap_servers=stack.bootstrap) as stack.producer:
        yield SimpleNamespace(topics=topics, writer=writer, lead=lead, seen=seen)


@pytest.fixture
def hangs(monkeypatch):
    from fxladder.bus.kafka import hangs as kafka_hangs

    monkeypatch.setattr(kafka_hangs, "PAUSE_S", 0.2)
    return kafka_hangs


def as_engine(stack):
    return AIOKafkaProducer(
        bootstrap_servers=stack.bootstrap, transactional_id=f"{stack.book}.engine"
    )


async def hang(stack, outcome, hanging, *, age_s=0, value=b"hung"):
    """End a transaction with no marker on some topics, of which its coordinator was never told."""
    async with as_engine(stack) as producer:
        send, untold = producer.client.send, {stack.topic(channel) for channel in hanging}

        async def send_less(node, request, **options):
            if isinstance(request, AddPartitionsToTxnRequest):
                [(topic, [number])] = request._topics
                if topic in untold:
                    return SimpleNamespace(errors=[(topic, [(number, 0)])])
            return await send(node, request, **options)

        producer.client.send = send_less
        await producer.begin_transaction()
        for channel in CHANNELS:
            ms = now_us() // 1000 - 1000 * age_s
            await producer.send_and_wait(stack.topic(channel), value, b"key", timestamp_ms=ms)
        await getattr(producer, f"{outcome}_transaction")()


async def test_a_commit_that_arrives_late_cannot_tear_the_next(book, proxy):
    orders, *_, state = book.topics
    async with book.writer() as writer:
        proxy.hold = END_TXN
        with suppress(BusError):
            await writer.write([Outgoing(topic, b"key", b"first") for topic in (orders, state)])
        with pytest.raises(BusError):  # Kafka would take the order, and refuse its state.
            await writer.write(
                [Outgoing(orders, b"key", b"half"), Outgoing(state, b"key", bytes(2 << 20))]
            )
        await proxy.deliver()
    async with book.writer():
        assert await book.seen() == [[b"first"], [], [], [], [], [b"first"]]


async def test_an_unanswered_commit_is_not_sent_again_and_the_next_fence_aborts_it(book, proxy):
    first = [Outgoing(topic, b"key", b"first") for topic in book.topics]
    async with book.writer() as writer:
        proxy.hold = END_TXN
        with pytest.raises(BusError, match="no answer from Kafka while committing"):
            await writer.write(first)
        with pytest.raises(BusError):
            await writer.write(first)
    assert END_TXN not in proxy.passed
    await book.lead()
    await proxy.deliver()
    assert await book.seen() == [[b"next"]] * 6


async def test_no_transaction_begins_after_the_coordinator_has_been_away(book, proxy):
    async with book.writer() as writer:
        proxy.hold = ADD_PARTITIONS
        with pytest.raises(BusError, match="no answer from Kafka while committing"):
            await writer.write([Outgoing(book.topics[0], None, b"first")])
    assert ADD_PARTITIONS not in proxy.passed


async def test_a_transaction_goes_to_the_first_partition_however_many_there_are(book, stack):
    async with stack.admin() as admin:
        await admin.create_partitions({book.topics[0]: NewPartitions(4)})
    async with book.writer() as writer:
        await writer.write([Outgoing(book.topics[0], b"%d" % n, b"") for n in range(20)])
    assert [record.partition for record in await stack.records(CHANNELS[0])] == [0] * 20


@pytest.mark.usefixtures("hangs")
@pytest.mark.parametrize("outcome", ["commit", "abort"])
async def test_racing_engines_end_a_hang_with_its_true_outcome(book, stack, outcome):
    await hang(stack, outcome, ["hedge-orders", "journal", "state"])

    async def fence():
        with suppress(BusError):
            async with book.writer(topics=book.topics):
                pass

    await asyncio.gather(fence(), fence(), fence())
    await book.lead()
    assert await book.seen() == [[b"hung"] * (outcome == "commit") + [b"next"]] * 6


@pytest.mark.usefixtures("hangs")
@pytest.mark.parametrize("lost", [ADD_PARTITIONS, END_TXN])
async def test_a_cure_that_is_cut_short_is_finished_by_another_engine(book, stack, proxy, lost):
    await hang(stack, "commit", ["hedge-orders", "state"])
    proxy.hold = lost
    with pytest.raises(BusError):
        await book.lead()
    await book.lead()
    await proxy.deliver()
    assert await book.seen() == [[b"hung", b"next"]] * 6


@pytest.mark.parametrize("why", ["fenced since", "older than the last commit", "an old broker"])
async def test_a_hang_of_unknown_outcome_is_refused_with_a_command_for_each_topic(
    book, stack, proxy, hangs, monkeypatch, why
):
    monkeypatch.setattr(hangs, "PATIENCE_S", 1)
    await hang(stack, "abort", ["hedge-orders", "journal"], age_s=60 * ("older" in why))
    if why == "an old broker":
        proxy.hidden = DESCRIBE_TRANSACTIONS
    else:
        async with as_engine(stack) as producer:
            if "older" in why:
                async with producer.transaction():
                    await producer.send_and_wait(stack.topic("state"), b"later")
    with pytest.raises(UserError) as refusal:
        await book.lead()
    tool = f"kafka-transactions.sh --bootstrap-server {proxy.address} abort"
    assert str(refusal.value).split("`")[1].split(" && ") == [
        f"{tool} --topic {stack.topic(channel)} --partition 0 --start-offset 0"
        for channel in ("hedge-orders", "journal")
    ]
    assert not any(b"hung" in values for values in await book.seen())


@pytest.mark.parametrize("hidden", [None, DESCRIBE_TRANSACTIONS])
async def test_a_dead_leaders_open_transaction_is_left_to_the_fence(book, stack, proxy, hidden):
    proxy.hidden = hidden
    async with as_engine(stack) as dead:
        await dead.begin_transaction()
        await dead.send_and_wait(book.topics[0], b"open")
        await book.lead()
    assert proxy.passed.count(END_TXN) == 1
    assert (DESCRIBE_TRANSACTIONS in proxy.passed) == (not hidden)
    assert await book.seen() == [[b"next"]] * 6


@pytest.mark.parametrize("hanging", ["hedge-orders journal state", "hedge-orders"])
async def test_an_engine_cures_a_hang_and_never_publishes_the_rolled_back_order(stack, hanging):
    await stack.connect(ladders=False)
    await hang(stack, "abort", hanging.split(), value=b'{"type": "rolled_back"}')
    engine = await stack.start_engine()
    await engine.logs("leading")
    assert await engine.stop() == 0
    async with as_engine(stack) as producer, producer.transaction():
        await producer.send_and_wait(stack.topic("hedge-orders"), b'{"type": "next"}')
    await until(lambda: stack.seen["hedge-orders"], "the next order")
    assert await stack.messages("hedge-orders") == [{"type": "next"}]
    assert [entry["outcome"] for entry in engine.log("ended_hang")] == ["abort"]
    assert engine.noise() == []
