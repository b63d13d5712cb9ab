"""The broker is late, dies, is cut off or compacts its log, and the services come through."""

import asyncio
import struct
from collections import Counter
from contextlib import aclosing, suppress

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewTopic

from fxladder.bus import BusError, Outgoing
from fxladder.bus.kafka.access import KafkaAccess
from fxladder.bus.kafka.bus import KafkaBus
from ops.kafka import launcher
from rig.load import Load
from rig.stack import DEADLINE_S, Stack, until

# A test may start a broker twice, and on a busy machine each start can take a minute.
pytestmark = pytest.mark.timeout(900)

HOST = launcher.HOST
LEASE_US = 1_000_000
SHORTEST_CUT_S = 8  # The lease, and then longer than a write is retried.
STOP_S = 20  # Far more than a stop needs, yet half of what aiokafka waits before it gives up.
# By default the solver publishes once, and would not notice an outage.
BUSY_SOLVER = "[solver]\nfollow_market = true\npublish_s = 1"


class ProxiedBroker(launcher.Broker):
    """A broker with a second listener, which tells its clients to come through `proxy_port`."""

    def __init__(self, directory, **more_settings):
        port, controller_port, self.hidden_port, self.proxy_port = launcher.free_ports(4)
        protocols = launcher.shared_settings()["KAFKA_LISTENER_SECURITY_PROTOCOL_MAP"]
        settings = {
            "KAFKA_LISTENERS": f"PROXIED://{HOST}:{self.hidden_port}",
            "KAFKA_ADVERTISED_LISTENERS": f"PROXIED://{HOST}:{self.proxy_port}",
            "KAFKA_LISTENER_SECURITY_PROTOCOL_MAP": f"{protocols},PROXIED:PLAINTEXT",
            "KAFKA_LOG_CLEANER_BACKOFF_MS": "200",
            **more_settings,
        }
        super().__init__(directory, port, settings, controller_port=controller_port)

    async def up(self):
        if not self._process:
            await asyncio.to_thread(self.start)


class Proxy:
    """A network that can fail. As with TCP, what a black hole holds up arrives afterwards."""

    def __init__(self, broker):
        self.address = f"{HOST}:{broker.proxy_port}"
        self.clients = set()
        self._broker = broker
        self._refusing = False
        self._held = None
        self._restored = asyncio.Event()
        self._tasks = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, HOST, self._broker.proxy_port)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.restore()
        self.reset()
        await asyncio.gather(*self._tasks)

    def reset(self):
        self._refusing = True
        for client in self.clients:
            client.transport.abort()

    def black_hole(self, containing=b""):
        self._held = containing
        self._restored.clear()

    def restore(self):
        self._refusing, self._held = False, None
        self._restored.set()

    async def _serve(self, from_client, client):
        self._tasks.add(task := asyncio.current_task())
        self.clients.add(client)
        with suppress(OSError):
            if not self._refusing:
                from_broker, broker = await asyncio.open_connection(HOST, self._broker.hidden_port)
                await asyncio.gather(
                    self._pipe(from_client, broker), self._pipe(from_broker, client)
                )
        client.transport.abort()
        self.clients.remove(client)
        self._tasks.remove(task)

    async def _pipe(self, source, sink):
        with suppress(OSError):
            while data := await source.read(1 << 16):
                if self._held is not None and self._held in data:
                    await self._restored.wait()
                sink.write(data)
                await sink.drain()
        sink.close()


@pytest.fixture(scope="module")
def broker(can_launch, tmp_path_factory):
    broker = ProxiedBroker(tmp_path_factory.mktemp("kafka"))
    yield broker
    broker.kill()


@pytest.fixture
async def stack(broker, tmp_path):
    async with aclosing(Stack(broker.bootstrap, tmp_path, BUSY_SOLVER)) as stack:
        yield stack
        await broker.up()  # Our own clients cannot close without it.


@pytest.fixture
async def proxy(broker):
    await broker.up()
    async with Proxy(broker) as proxy:
        yield proxy


async def start_services(stack, *flags):
    return [
        await stack.start_engine(*flags),
        await stack.start("solver", *flags),
        await stack.start("market", "--speed", "100", *flags),
    ]


async def all_at_work(stack):
    """Wait for new coefficients from the solver, and new trades and fills from the market."""
    await stack.ladder()
    before = await stack.position()
    await stack.trade("EURUSD", "sell", 300_000_000)
    await stack.position(
        lambda p: (
            p["coefficients"] != before["coefficients"]
            and p["counts"].get("trades", 0) > before["counts"].get("trades", 0) + 3
            and p["counts"].get("fills", 0) > before["counts"].get("fills", 0)
        )
    )


async def all_wait_for(services, words):
    def says_so(service):
        return any(words in entry["cause"] for entry in service.log("waiting"))

    await until(lambda: all(map(says_so, services)), f"each service to wait for {words!r}")


async def all_stop_quietly(services):
    async with asyncio.timeout(STOP_S):
        codes = await asyncio.gather(*(service.stop() for service in services))
    assert [service.noise() for service in services] == [[]] * len(services)
    assert codes == [0] * len(services)


async def test_services_wait_for_a_late_broker_and_ride_out_its_crash(broker, stack):
    broker.kill()
    services, impatient = await start_services(stack), await start_services(stack)
    await all_wait_for(services + impatient, f"cannot connect to Kafka at {broker.bootstrap}")
    await all_stop_quietly(impatient)
    await broker.up()
    await all_wait_for(services, "`fxladder topics` creates it")
    await stack.connect(simulation=True)
    await all_at_work(stack)

    for service in services:
        service.log_path.write_text("")
    _, term = await stack.leader()
    broker.kill()
    await all_wait_for(services, "Kafka")
    await broker.up()
    await stack.ladder(condition=lambda ladder: ladder["term"] > term)
    await all_at_work(stack)
    await stack.halt_hedging()
    await all_stop_quietly(services[1:])
    await stack.audit()


async def test_a_broker_crash_under_load_loses_and_repeats_nothing(broker, stack):
    await broker.up()
    load = Load(stack)
    await stack.connect(ladders=False)
    await stack.start("solver")
    engines = [await stack.start_engine() for _ in range(2)]
    await until(lambda: all(engine.role() for engine in engines), "both engines")
    load.start()
    await load.flows()
    broker.kill()
    await broker.up()
    await load.flows()
    await load.audit()
    assert stack.living_engines() == engines


@pytest.mark.parametrize(
    ("outage", "noticed"),
    [("reset", False), ("black_hole", False), ("black_hole", True), ("crash", True)],
)
async def test_services_stop_quietly_during_an_outage(broker, proxy, stack, outage, noticed):
    await stack.connect(simulation=True)
    services = await start_services(stack, "--bootstrap", proxy.address)
    services.append(await stack.start_engine("--bootstrap", proxy.address))
    await until(lambda: all(engine.role() for engine in stack.living_engines()), "both engines")
    await all_at_work(stack)

    if outage == "crash":
        broker.kill()
    else:
        getattr(proxy, outage)()
    if noticed:
        await all_wait_for(services, "Kafka")
    await all_stop_quietly(services)

    await broker.up()
    await stack.start_engine()
    await stack.halt_hedging()
    await stack.audit()


@pytest.mark.parametrize("cut", ["reset", "black_hole", "commits_only"])
async def test_a_leader_that_is_cut_off_stops_quoting_and_leaves_no_backlog(proxy, stack, cut):
    load = Load(stack)
    await stack.connect()
    await stack.start("solver")
    engine = await stack.start_engine("--bootstrap", proxy.address)
    await stack.leader()
    load.start()
    await load.flows()
    term = (await stack.ladder())["term"]

    if cut == "commits_only":
        # Ladders still get through, so here the clients see them withdrawn.
        proxy.black_hole(containing=f"{stack.book}.engine".encode())
        await until(
            lambda: all(ladder.get("reason") == "no_lease" for ladder in stack.ladders.values()),
            "every ladder to be withdrawn",
        )
    else:
        getattr(proxy, cut)()
    await asyncio.gather(all_wait_for([engine], "Kafka"), asyncio.sleep(SHORTEST_CUT_S))
    assert engine.log("withdrawn")[-1]["reason"] == "no_lease"
    before = {(ladder["term"], ladder["seq"]) for ladder in await stack.messages("quotes")}

    proxy.restore()
    await stack.ladder(condition=lambda ladder: ladder["term"] > term)
    await load.flows()
    await load.audit()
    priced = [q for q in await stack.messages("quotes") if q["term"] == term and q["bid"]]
    committed_us = max(p["ts_us"] for p in stack.seen["positions"] if p["term"] == term)
    # A ladder is stamped a moment after the lease was checked.
    assert max(ladder["ts_us"] for ladder in priced) < committed_us + 1.25 * LEASE_US
    late = Counter((q["pair"], q["tier"]) for q in priced if (term, q["seq"]) not in before)
    # Only a black hole can deliver anything: the one write that was on the wire.
    assert max(late.values(), default=0) <= (cut == "black_hole")


@pytest.mark.parametrize("cut", ["reset", "black_hole"])
async def test_clients_given_up_in_an_outage_leave_no_task_or_connection(proxy, stack, cut):
    await stack.command("topics")
    topic, bus = stack.topic("client-trades"), KafkaBus(KafkaAccess(proxy.address))
    working = asyncio.Barrier(9)

    async def write(transactional_id):
        async with bus.writer(transactional_id) as writer:
            await writer.write([Outgoing(topic, None, b"{}")])
            await working.wait()
            while True:
                await writer.write([Outgoing(topic, None, b"{}")])

    async def read():
        async with bus.reader({(topic, 0): 0}) as reader:
            await working.wait()
            while True:
                await reader.read(1)

    def new_tasks():
        return [task for task in asyncio.all_tasks() - ours if "aiokafka" in repr(task)]

    ours = asyncio.all_tasks()
    jobs = [write(None), write(stack.book), *(read() for _ in range(6))]
    outcomes = asyncio.gather(*jobs, return_exceptions=True)
    await asyncio.wait_for(working.wait(), DEADLINE_S)
    assert new_tasks()
    getattr(proxy, cut)()
    assert {type(outcome) for outcome in await outcomes} == {BusError}
    await bus.close()
    proxy.restore()
    await until(lambda: not new_tasks(), "the clients' tasks to end")
    await until(lambda: not proxy.clients, "the clients' connections to close")


def batches_on_disk(broker, topic):
    """Whether each batch in a topic's log is a control batch, and how many records it holds."""
    batches = []
    for path in sorted((broker.directory / "data" / f"{topic}-0").glob("*.log")):
        with suppress(FileNotFoundError):  # The cleaner may have just replaced it.
            data, start = path.read_bytes(), 0
            while start + 61 <= len(data):
                length, attributes, count = struct.unpack_from(">8xi9xh34xi", data, start)
                batches.append((bool(attributes & 0x20), count))
                start += 12 + length
    return batches


async def abandon_transaction(stack, topic, key):
    """Write nonsense as a leader that is then fenced, and whose successor writes nothing."""
    options = {"bootstrap_servers": stack.bootstrap, "transactional_id": f"{topic}.{key}"}
    async with AIOKafkaProducer(**options) as deposed:
        await deposed.begin_transaction()
        await deposed.send_and_wait(topic, b"never committed", key=key.encode())
        async with AIOKafkaProducer(**options):
            pass


async def test_a_restore_after_real_compaction_has_the_balances_and_the_ids(broker, stack):
    await broker.up()
    topic = stack.topic("state")
    eager = {
        "cleanup.policy": "compact",
        "segment.ms": "500",
        "delete.retention.ms": "100",
        "min.cleanable.dirty.ratio": "0.001",
    }
    async with stack.admin() as admin:
        await admin.create_topics([NewTopic(topic, 1, 1, topic_configs=eager)])
    load = Load(stack)
    await stack.connect(ladders=False)
    await stack.start("solver")
    await stack.start_engine()
    await stack.leader()
    load.start()
    for key in ("checkpoint", "ids/0"):
        await load.flows()
        await abandon_transaction(stack, topic, key)
    await until(lambda: len(load.trades) > 500, "several pages of ids")
    await load.flows()

    def compacted():
        batches, commits = batches_on_disk(broker, topic), len(stack.seen["positions"])
        # A commit writes a batch and a marker. The cleaner keeps a fenced writer's marker, emptied.
        return batches.count((True, 0)) >= 2 and len(batches) < commits

    await until(compacted, "the cleaner")
    leader, term = await stack.leader()
    old_trades = load.trades[: (await stack.position())["counts"]["trades"]]
    await leader.kill()
    successor = await stack.start_engine()
    await stack.leader(after_term=term)
    assert successor.log("standing_by")[0]["remembered_ids"] >= len(old_trades)
    await asyncio.gather(*(stack.send("client-trades", trade) for trade in old_trades))
    await load.flows()
    assert (await load.audit())["repeats"] >= len(old_trades)
