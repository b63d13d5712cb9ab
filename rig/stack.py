"""A book's real processes on a real broker, seen as an outside program sees them: in plain JSON."""

import asyncio
import json
import os
import signal
import sys
import time
import uuid
from collections import Counter, defaultdict
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from pathlib import Path

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from rig.sums import balances, plain_sum

REFERENCE = Path(__file__).parents[1] / "tests/reference"
RATES = {"EURUSD": 1.083, "GBPUSD": 1.4715}
DEADLINE_S = 60  # Generous: a shared machine can stall for many seconds.


def now_us():
    return time.time_ns() // 1000


async def until(condition, what, deadline_s=DEADLINE_S):
    """Wait for `condition()` to give something true, and return it."""
    give_up_s = time.monotonic() + deadline_s
    while not (result := condition()):
        assert time.monotonic() < give_up_s, f"gave up waiting for {what}"
        await asyncio.sleep(0.01)
    return result


class Service:
    def __init__(self, process, log_path):
        self.process = process
        self.log_path = log_path

    def log(self, event=None):
        lines = self.log_path.read_text().splitlines(keepends=True)
        entries = [json.loads(line) for line in lines if line[0] == "{" and line[-1] == "\n"]
        return [entry for entry in entries if event in (None, entry["event"])]

    async def logs(self, event, count=1):
        await until(lambda: len(self.log(event)) >= count, f"{event} in {self.log_path}")
        return self.log(event)[-1]

    def noise(self):
        """All that it has printed besides its log."""
        return [line for line in self.log_path.read_text().splitlines() if line[:1] != "{"]

    def role(self):
        """The last that it said of its role, if it is an engine."""
        roles = [e["event"] for e in self.log() if e["event"] in ("standing_by", "leading")]
        return roles[-1] if roles else None

    async def exits(self):
        return await asyncio.wait_for(self.process.wait(), DEADLINE_S)

    async def stop(self):
        self.process.terminate()
        return await self.exits()

    @contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    async def kill(self):
        self.process.kill()
        await self.exits()


class Stack:
    """The three-currency desk, under a book name of its own."""

    def __init__(self, bootstrap, directory, settings=""):
        self.bootstrap = bootstrap
        self.directory = directory
        self.book = f"test-{uuid.uuid4().hex[:8]}"
        self.desk = directory / "desk.toml"
        text = (REFERENCE / "g3.toml").read_text().replace('"g3"', f'"{self.book}"')
        self.desk.write_text(f"{text}\n{settings}\n")
        self.environment = {}
        self.seen = defaultdict(list)
        self.ladders = {}
        self.services = []
        self.engines = {}
        self._topics = {}
        self._exits = AsyncExitStack()

    def topic(self, channel):
        return self._topics.get(channel, f"{self.book}.{channel}")

    def rename_topic(self, channel, name):
        self._topics[channel] = name
        self.edit_desk("[currencies]", f'[topics]\n{channel} = "{name}"\n[currencies]')

    def edit_desk(self, old, new):
        assert old in self.desk.read_text()
        self.desk.write_text(self.desk.read_text().replace(old, new))

    async def command(self, name, *flags, desk_flag=()):
        """Run a command to its end: its exit code, standard output and standard error."""
        process = await self.spawn(name, flags, asyncio.subprocess.PIPE, desk_flag)
        out, err = await asyncio.wait_for(process.communicate(), DEADLINE_S)
        return process.returncode, out.decode(), err.decode()

    async def start(self, name, *flags):
        path = self.directory / f"{name}-{len(self.services)}.log"
        with path.open("a") as log:
            self.services.append(Service(await self.spawn(name, flags, log), path))
        return self.services[-1]

    async def start_engine(self, *flags):
        """Start an engine that `leader` can find."""
        name = f"engine-{len(self.services)}"
        self.engines[name] = engine = await self.start("engine", "--name", name, *flags)
        engine.name = name
        return engine

    def living_engines(self):
        return [engine for engine in self.engines.values() if engine.process.returncode is None]

    async def leader(self, after_term=0):
        """The living engine that made the newest commit, and its term."""
        position = await self.position(
            lambda p: (
                p["term"] > after_term
                and self.engines.get(p.get("leader")) in self.living_engines()
            )
        )
        return self.engines[position["leader"]], position["term"]

    async def spawn(self, name, flags, output, desk_flag=()):
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "fxladder", name, *desk_flag, str(self.desk)),
            *("--bootstrap", self.bootstrap, *flags),
            stdout=output,
            stderr=output,
            env=os.environ | self.environment,
        )
        self._exits.push_async_callback(_reap, process)
        return process

    async def connect(self, *, ladders=True, simulation=False):
        """Create the topics, and begin to gather all that is committed to them in `seen`."""
        code, _, err = await self.command("topics", *["--simulation"] * simulation)
        assert code == 0, err
        self.producer = AIOKafkaProducer(bootstrap_servers=self.bootstrap, enable_idempotence=True)
        await self._exits.enter_async_context(self.producer)
        channels = ["hedge-orders", "positions", "events", "dead-letters"] + ["quotes"] * ladders
        consumer = await self._exits.enter_async_context(self._consumer(channels))
        self.background(self._gather(consumer))

    async def run(self, *, simulation=False):
        """Start rates, an engine and the solver, and wait for prices."""
        await self.connect(simulation=simulation)
        self.background(self.feed_rates())
        self.engine, self.solver = await self.start("engine"), await self.start("solver")
        await self.ladder("EURGBP.tier1")

    def background(self, job):
        task = asyncio.create_task(job)
        self._exits.push_async_callback(_cancel, task)
        return task

    async def aclose(self):
        await self._exits.aclose()

    async def send(self, channel, message, partition=None):
        value = json.dumps(message).encode() if isinstance(message, dict) else message
        await self.producer.send_and_wait(self.topic(channel), value, key=b"", partition=partition)

    def trade_message(self, pair, client_side, amount, **fields):
        price = str(RATES.get(pair, 0.73599))
        deal = {"pair": pair, "client_side": client_side, "amount": str(amount), "price": price}
        return {"type": "trade", "id": uuid.uuid4().hex, "ts_us": now_us()} | deal | fields

    async def trade(self, pair, client_side, amount, partition=None, **fields):
        message = self.trade_message(pair, client_side, amount, **fields)
        await self.send("client-trades", message, partition)
        return message

    async def feed_rates(self):
        """A market that stands still."""
        while True:
            for pair, mid in RATES.items():
                rate = {"pair": pair, "bid": mid - 1e-5, "ask": mid + 1e-5, "ts_us": now_us()}
                await self.send("market-rates", {"type": "rate"} | rate)
            await asyncio.sleep(0.2)

    async def fill_orders(self):
        """A venue that fills every order whole, at its limit."""
        answered = 0
        while True:
            await until(lambda n=answered: len(self.seen["hedge-orders"]) > n, "orders", 1e9)
            order, answered = self.seen["hedge-orders"][answered], answered + 1
            for report in fill_reports(order):
                await self.send("hedge-reports", report)

    async def ladder(self, key="EURUSD.tier1", condition=lambda ladder: True):
        """The current ladder, once it has prices and meets the condition."""
        await until(
            lambda: (ladder := self.ladders.get(key)) and ladder["bid"] and condition(ladder), key
        )
        return self.ladders[key]

    async def position(self, condition=lambda position: True):
        positions = self.seen["positions"]
        await until(lambda: positions and condition(positions[-1]), "the position")
        return positions[-1]

    async def booked(self, deals):
        """The position, once its balances are exactly the sum of these deals."""
        expected = plain_sum(deals)
        return await self.position(lambda position: balances(position) == expected)

    async def records(self, *channels, last=None):
        """Every committed record that the topics hold now, or those in the `last` offsets."""
        records = []
        async with self._consumer(channels) as consumer:
            for partition, end in (await consumer.end_offsets(consumer.assignment())).items():
                if last:
                    consumer.seek(partition, max(0, end - last))
                while await consumer.position(partition) < end:
                    records += (await consumer.getmany(partition, timeout_ms=50)).get(partition, [])
        return records

    async def messages(self, *channels):
        return [json.loads(record.value) for record in await self.records(*channels)]

    async def halt_hedging(self):
        halt = {"type": "command", "id": "audit", "action": "halt", "scope": "hedging"}
        await self.send("control", halt | {"ts_us": now_us()})
        await self.position(lambda position: position["halts"])

    async def audit(self):
        """Hold the committed state against the topics, once dealing and hedging have ended."""
        # When this fill is booked, so is every `hedge_done` before it.
        fill = {"type": "hedge_fill", "id": "last", "pair": "EURUSD", "side": "buy", "amount": "1"}
        await self.send("hedge-reports", fill | {"price": "1.083", "ts_us": now_us()})
        inputs = await self.messages("client-trades", "hedge-reports")
        deals = [message for message in inputs if "price" in message]
        kinds = Counter({deal["id"]: deal["type"] for deal in deals}.values())
        expected = {"trades": kinds["trade"], "fills": kinds["hedge_fill"]}
        expected["repeats"] = len(deals) - kinds.total()
        position = await self.position(
            lambda p: sum(p["counts"].get(kind, 0) for kind in expected) >= len(deals)
        )
        assert balances(position) == plain_sum(deals)
        assert {kind: position["counts"].get(kind, 0) for kind in expected} == expected
        assert not position["in_doubt"]

        orders = [order["id"] for order in await self.messages("hedge-orders")]
        assert len(set(orders)) == len(orders), "an order id was sent twice"
        assert [order["id"] for order in self.seen["hedge-orders"]] == orders
        *_, checkpoint = (r for r in await self.records("state", last=12) if r.key == b"checkpoint")
        state = msgspec.msgpack.decode(checkpoint.value[1:])["book"]
        done = {message["order"] for message in inputs if message["type"] == "hedge_done"}
        assert state["orders"].keys() == set(orders) - done
        assert state["counts"]["hedge_orders"] == len(orders)

        terms = [position["term"] for position in self.seen["positions"]]
        assert terms == sorted(terms), "a deposed leader committed"
        assert [line for service in self.services for line in service.noise()] == []
        figures = {"orders": len(orders), "orders_left_open": len(state["orders"])}
        return expected | figures | {"terms": len(set(terms))}

    @asynccontextmanager
    async def admin(self):
        admin = AIOKafkaAdminClient(bootstrap_servers=self.bootstrap)
        try:
            await admin.start()
            yield admin
        finally:
            await admin.close()

    @asynccontextmanager
    async def _consumer(self, channels):
        async with AIOKafkaConsumer(
            bootstrap_servers=self.bootstrap,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            fetch_max_wait_ms=50,
        ) as consumer:
            topics = [self.topic(channel) for channel in channels]
            numbers = [await self.producer.partitions_for(topic) for topic in topics]
            consumer.assign(
                [TopicPartition(t, n) for t, ns in zip(topics, numbers, strict=True) for n in ns]
            )
            yield consumer

    async def _gather(self, consumer):
        async for record in consumer:
            message = json.loads(record.value) | {"received_us": now_us()}
            # A statement comes to any test that happens to run across the roll.
            is_statement = message["type"] == "statement"
            self.seen["statements" if is_statement else record.topic.partition(".")[2]].append(
                message
            )
            if message["type"] == "ladder":
                known = self.ladders.get(record.key.decode(), {"term": 0, "seq": 0})
                if (message["term"], message["seq"]) > (known["term"], known["seq"]):
                    self.ladders[record.key.decode()] = message


def fill_reports(order):
    """The reports of an order that is filled whole, at its limit."""
    same = {key: order[key] for key in ("pair", "side", "amount", "ts_us")} | {"order": order["id"]}
    fill = {"type": "hedge_fill", "id": f"f{order['id']}", "price": order["limit_price"]}
    done = {"type": "hedge_done", "filled": order["amount"], "reason": "filled"}
    return fill | same, done | same


async def _reap(process):
    if process.returncode is None:
        process.kill()
    await process.wait()


async def _cancel(task):
    task.cancel()
    [outcome] = await asyncio.gather(task, return_exceptions=True)
    if isinstance(outcome, Exception):
        raise outcome
