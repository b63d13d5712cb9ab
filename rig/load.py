"""A steady flow of trades and fills, for tests that break a book while it is busy."""

import asyncio
import random
import time
from collections import Counter

from rig.stack import DEADLINE_S, fill_reports, until


class Load:
    """Clients and a venue that keep a book busy."""

    TRADES_PER_S = 150
    BURST = 6
    MOST_UNANSWERED = 3  # In a pair, which would stop at five.
    LIMITS = "[limits]\nhedged_per_minute = 1000\nhedged_per_day = 1_440_000\n"  # Above the flow.

    def __init__(self, stack):
        self.stack = stack
        self.trades = []
        self._unanswered = Counter()
        self._random = random.Random(stack.book)
        self._orders_taken = 0
        self._dealing = True
        stack.edit_desk("eta_bp = 1e-05", "eta_bp = 1e-08")  # Hedge in seconds, not minutes.
        stack.edit_desk("[currencies]", f"{self.LIMITS}[currencies]")

    def start(self):
        self.stack.background(self.stack.feed_rates())
        self.stack.background(self._answer_orders())
        self._clients = self.stack.background(self._deal())

    async def flows(self):
        """Wait until more trades have been booked, and more hedges filled."""
        before = (await self.stack.position())["counts"]
        newest = len(self.trades)
        await self.stack.position(
            lambda p: (
                p["counts"].get("trades", 0) > newest
                and p["counts"].get("fills", 0) > before.get("fills", 0)
            )
        )

    async def audit(self):
        """End the load, and audit the book."""
        self._dealing = False
        await asyncio.wait_for(self._clients, DEADLINE_S)
        await self.stack.halt_hedging()
        orders = await self.stack.messages("hedge-orders")
        await until(lambda: self._orders_taken >= len(orders), "the venue")
        return await self.stack.audit()

    async def _deal(self):
        due_s = time.monotonic()
        while self._dealing:
            burst = [self._next_trade() for _ in range(self.BURST)]
            await asyncio.gather(*(self.stack.send("client-trades", trade) for trade in burst))
            due_s = max(due_s + self.BURST / self.TRADES_PER_S, time.monotonic() - 1)
            await asyncio.sleep(due_s - time.monotonic())

    def _next_trade(self):
        """One in twenty is a repeat. Most clients sell, so there is always more to hedge."""
        chance = self._random
        if self.trades and chance.random() < 0.05:
            return chance.choice(self.trades)
        pair = chance.choice(["EURUSD", "GBPUSD", "EURGBP"])
        side = "sell" if chance.random() < 0.7 else "buy"
        amount = f"{chance.randrange(1, 300_000)}.{chance.randrange(100):02}"
        self.trades.append(self.stack.trade_message(pair, side, amount))
        return self.trades[-1]

    async def _answer_orders(self):
        """Some fills come twice. Some orders get no answer, so the state must go on naming them."""
        orders = self.stack.seen["hedge-orders"]
        while True:
            await until(lambda: len(orders) > self._orders_taken, "orders", 1e9)
            taken, reports = orders[self._orders_taken :], []
            for order in taken:
                pair = order["pair"]
                if self._random.random() < 0.1 and self._unanswered[pair] < self.MOST_UNANSWERED:
                    self._unanswered[pair] += 1
                else:
                    fill, done = fill_reports(order)
                    reports += [fill, done] + [fill] * (self._random.random() < 0.05)
            await asyncio.gather(*(self.stack.send("hedge-reports", each) for each in reports))
            self._orders_taken += len(taken)
