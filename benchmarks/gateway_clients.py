"""Fifty FIX clients on a real gateway, engine and broker, in a market that moves."""

import asyncio
import itertools
import json
import math
import random
import re
import time
from collections import Counter
from contextlib import ExitStack, asynccontextmanager, closing, suppress

from benchmarks.harness import new_book
from fxladder.runtime.tasks import race
from rig.fix_client import FixClient, Received, order_fields, subscription_fields
from rig.gateway import port_of, start_gateway, write_clients
from rig.stack import RATES, now_us, until

CLIENTS = [f"c{n:02}" for n in range(50)]
SYMBOLS = ("EUR/USD", "GBP/USD", "EUR/GBP")
AMOUNT = 10_000
HEARTBEAT_S = 30
SWING = 2e-4  # A rate stays this near its opening, and moves by many ticks each time.
LAST_LOOK_BP = 5  # Above any such move, since a fill is more work than a refusal.
GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread evenly between 0 and 1, and never repeat.
EURUSD_SNAPSHOT = re.compile(rb"\x0155=EUR/USD\x01268=[1-9].*?\x0110=\d{3}\x01", re.DOTALL)
LADDER_SEQ = re.compile(rb"\x01299=\d+\.(\d+)\.")


async def arrivals(per_s, seconds, seed):
    """Yields at the times of a Poisson process, whatever became of the earlier ones."""
    chance, started_s, after_s = random.Random(seed), time.perf_counter(), 0
    while (after_s := after_s + chance.expovariate(per_s)) < seconds:
        await asyncio.sleep(started_s + after_s - time.perf_counter())
        yield


class Client:
    """Subscribes to three pairs, and deals on its newest EURUSD snapshot."""

    def __init__(self, name):
        self.prices, self.orders = FixClient(f"{name.upper()}-MD"), FixClient(name.upper())
        self.snapshot = None
        self.snapshots = None  # If a list, it gets the time and ladder number of each.
        self.sent_s = {}  # Of each open order.

    def deal(self, side):
        entry_type = {"sell": b"0", "buy": b"1"}[side]
        rung = rb"\x01269=%b\x01270=([\d.]+)\x01271=\d+\x01299=([^\x01]+)" % entry_type
        price, quote_id = map(bytes.decode, re.search(rung, self.snapshot).groups())
        message = self.orders.message("D", fields := order_fields(side, AMOUNT, price, quote_id))
        self.sent_s[dict(fields)[11]] = time.perf_counter()
        self.orders.writer.write(message)

    async def read_prices(self):
        """With no more parsing than it needs: its own work would count against the gateway."""
        unread = b""
        while data := await self.prices.reader.read(1 << 16):
            received_s, unread = time.perf_counter(), unread + data
            for self.snapshot in EURUSD_SNAPSHOT.findall(unread):
                if self.snapshots is not None:
                    self.snapshots.append((received_s, int(LADDER_SEQ.search(self.snapshot)[1])))
            unread = unread[unread.rfind(b"\x0110=", 0, len(unread) - 4) + 1 :]

    async def read_reports(self, note):
        while True:
            data = await self.orders.reader.readuntil(b"\x0110=")
            received_s = time.perf_counter()
            message = Received(data + await self.orders.reader.readexactly(4))
            if message[35] == "8":
                note(message, received_s - self.sent_s.pop(message[11]))

    async def read(self, note):
        """Until the gateway hangs up, which `Floor.check` then reports."""
        with suppress(OSError, EOFError):
            await race(self.read_prices(), self.read_reports(note))

    def close(self):
        self.prices.close()
        self.orders.close()


class Floor:
    """The clients together, and the feed."""

    def __init__(self, stack, gateway):
        self.stack, self.gateway = stack, gateway
        self.clients = [Client(name) for name in CLIENTS]
        self.outcomes = Counter()
        self.rates = []  # The time and mid of each EURUSD rate.
        self.readers = []
        self._latencies_s = []

    def check(self):
        if any(reader.done() for reader in self.readers):
            log = self.gateway.log_path.read_text()
            raise RuntimeError(f"the gateway hung up. Its log ends:\n{log[-3000:]}")

    async def deal(self, per_s, seconds, seed):
        """Returns the time from each order to its report."""
        chance, self._latencies_s = random.Random(f"clients {seed}"), []
        async for _ in arrivals(per_s, seconds, seed):
            self.check()
            chance.choice(self.clients).deal(chance.choice(("buy", "sell")))
        await until(lambda: self.check() or not any(c.sent_s for c in self.clients), "every report")
        return self._latencies_s

    def note_report(self, report, latency_s):
        self.outcomes[report.get(58, "filled").partition(":")[0]] += 1
        self._latencies_s.append(latency_s)

    async def feed_rates(self, per_s):
        feeds, ticks = itertools.cycle(RATES.items()), itertools.count()
        async for _ in arrivals(per_s, math.inf, "rates"):
            pair, opening = next(feeds)
            mid = round(opening * (1 + SWING * (2 * (next(ticks) * GOLDEN % 1) - 1)), 10)
            rate = {"type": "rate", "pair": pair, "bid": mid - 1e-5, "ask": mid + 1e-5}
            value = json.dumps(rate | {"ts_us": now_us()}).encode()
            if pair == "EURUSD":
                self.rates.append((time.perf_counter(), mid))
            await self.stack.producer.send(self.stack.topic("market-rates"), value)

    async def keep_alive(self):
        for client in itertools.cycle(self.clients):
            await asyncio.sleep(HEARTBEAT_S / len(self.clients))
            client.prices.send("0")
            client.orders.send("0")


@asynccontextmanager
async def open_floor(bootstrap, rates_per_s):
    with ExitStack() as sockets:  # Closed last, when nothing reads them.
        async with new_book(bootstrap, ladders=False) as stack:
            write_clients(stack, CLIENTS, last_look_bp=LAST_LOOK_BP)
            floor = Floor(stack, await start_gateway(stack))
            stack.background(floor.feed_rates(rates_per_s))
            await stack.start("engine")
            await stack.start("solver")
            await stack.halt_hedging()  # There is no venue.
            port = await port_of(floor.gateway)
            for client in floor.clients:
                sockets.enter_context(closing(client))
                await client.prices.log_on(port, heartbeat_s=HEARTBEAT_S)
                await client.orders.log_on(port, heartbeat_s=HEARTBEAT_S)
            for client in floor.clients:
                client.prices.send("V", subscription_fields(*SYMBOLS))
                floor.readers.append(stack.background(client.read(floor.note_report)))
            stack.background(floor.keep_alive())
            await until(lambda: all(client.snapshot for client in floor.clients), "prices")
            yield floor
