"""All that is outside the engine, writing plain JSON: a feed, a solver, clients and a venue."""

import asyncio
import itertools
import json
from decimal import Decimal
from functools import cache

from fxladder.desk import load_desk
from fxladder.messages import encode
from fxladder.model.riccati import solve
from fxladder.services.solver.coefficient_sets import coefficients
from rig.books import EPOCH_US
from tests.services.harness import REFERENCE, SECOND, with_settings

# Small clips, so that a run of seconds has several orders.
DESK = with_settings(
    load_desk(REFERENCE / "g2.toml"), kafka={"partitions": 2}, hedging={"clip": 0.25}
)
PAIR = "EURUSD"


@cache
def _coefficients():
    return json.loads(encode(coefficients(DESK, solve(DESK), EPOCH_US)))


class World:
    def __init__(self, log, dice):
        self._log, self._dice = log, dice
        self._numbers = itertools.count()
        self._said = []

    def _clock(self):
        return asyncio.get_running_loop().clock() + self._log.clock_ahead_us

    async def feed(self):
        while True:
            bid = 1.083 + self._dice.randint(-20, 20) / 1e5
            rate = {"type": "rate", "pair": PAIR, "bid": bid, "ask": bid + 1e-5}
            self._log.put("market-rates", rate | {"ts_us": self._clock()}, PAIR.encode())
            await asyncio.sleep(self._dice.uniform(0, 1))

    async def solver(self):
        self._log.put("control", _coefficients())
        while True:
            await asyncio.sleep(self._dice.uniform(0, 10))
            until_us = self._clock() + self._dice.randint(1, 4) * SECOND
            live = {"id": self._id("live"), "valid_until_us": until_us}
            self._log.put("control", _coefficients() | live)

    async def clients(self):
        dice, chains = self._dice, []
        while True:
            await asyncio.sleep(dice.expovariate(4))
            kind = dice.choices(("trade", "amend", "bust"), (6, 2, 1))[0] if chains else "trade"
            message = {"type": kind, "id": self._id(kind)}
            if kind == "trade":
                chains.append([message["id"]])
            elif kind == "amend":
                chain = dice.choice(chains)
                message["trade"] = chain[-1]
                chain.append(message["id"])
            else:
                message["trade"] = dice.choice(chains.pop(dice.randrange(len(chains))))
            self._say("client-trades", message if kind == "bust" else message | self._terms())

    async def venue(self):
        async with (
            self._log.reader(dict.fromkeys(self._log.ends("hedge-orders"), 0)) as orders,
            asyncio.TaskGroup() as executions,
        ):
            while True:
                for record in await orders.read(60):
                    executions.create_task(self._execute(json.loads(record.value)))

    async def _execute(self, order):
        dice, half = self._dice, Decimal(order["amount"]) / 2
        fills = dice.choices((0, 1, 2), (1, 1, 6))[0]
        fill = {"type": "hedge_fill", "order": order["id"], "pair": PAIR, "side": order["side"]}
        fill |= {"amount": str(half), "price": order["limit_price"]}
        reports = [fill | {"id": self._id("fill")} for _ in range(fills)]
        if reports and dice.random() < 0.1:
            reports.append({"type": "bust", "id": self._id("bust"), "trade": reports[0]["id"]})
        done = {"type": "hedge_done", "order": order["id"], "filled": str(fills * half)}
        reports.append(done | {"reason": "filled" if fills == 2 else "unfilled"})
        dice.shuffle(reports)
        await asyncio.sleep(dice.uniform(0, 0.5))
        for report in reports:
            self._say("hedge-reports", report)
            if dice.random() < 0.2:
                await asyncio.sleep(dice.uniform(0, 0.5))

    def _terms(self):
        dice = self._dice
        millions = dice.choices((2, 60), (3, 1))[0]
        return {
            "pair": PAIR,
            "client_side": dice.choice(("buy", "sell")),
            "currency": dice.choice(("EUR", "EUR", "USD")),
            "amount": str(Decimal(dice.randint(1, millions * 10**8)).scaleb(-2)),
            "price": f"1.08{dice.randint(200, 400)}",
        }

    def _say(self, channel, message):
        """Under a key of chance, so that a repeat or a correction may overtake its original."""
        dice = self._dice
        self._said.append((channel, message | {"ts_us": self._clock()}))
        self._log.put(*self._said[-1], key=dice.randbytes(2))
        if dice.brings("repeated input"):
            dice.struck("repeated input")
            self._log.put(*dice.choice(self._said), key=dice.randbytes(2))

    def _id(self, kind):
        return f"{kind}-{next(self._numbers)}"
