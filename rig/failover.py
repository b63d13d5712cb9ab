"""Gateways that fail on demand, three clients who deal through them, and the audit of it all."""

import asyncio
import os
import sys
from collections import Counter
from pathlib import Path

from rig.fix_trader import Fill, Trader
from rig.gateway import write_clients
from rig.stack import Service, now_us, until
from rig.sums import balances, plain_sum

POINTS = ("before_commit", "before_trade", "before_report")  # See faulty_gateway.py.
LIMITS = {"buy": "9", "sell": "0.1"}  # Any price meets them.
ROOT = Path(__file__).parents[1]


class Failover:
    def __init__(self, stack):
        self.stack = stack
        self.gateways = []
        self.traders = {
            "resend": Trader("resend", resends=True, asks_status=False),
            "status": Trader("status", resends=False, asks_status=True),
            "both": Trader("both", resends=True, asks_status=True),
        }

    async def start(self):
        """Start the book, a gateway and its standby, and wait until each client is logged on."""
        write_clients(self.stack, self.traders)
        await self.add_gateway()
        await self.stack.run()
        await self.stack.halt_hedging()
        await self.add_gateway()
        for trader in self.traders.values():
            self.stack.background(trader.stay_logged_on(self.port))
        await until(lambda: all(t.is_logged_on for t in self.traders.values()), "the logons")

    async def add_gateway(self):
        stack = self.stack
        path = stack.directory / f"gateway-{len(stack.services)}.log"
        with path.open("a") as log:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", "rig.faulty_gateway", path.with_suffix(".aim")),
                *("gateway", stack.desk, stack.directory / "clients.toml"),
                *("--bootstrap", stack.bootstrap, "--port", "0"),
                stdout=log,
                stderr=log,
                cwd=ROOT,
                env=os.environ | stack.environment,
            )
        stack.services.append(gateway := Service(process, path))
        self.gateways.append(gateway)
        stack.background(_kill_when_cancelled(gateway))
        await asyncio.sleep(0)  # A task that is cancelled before it begins never runs.

    def living(self):
        return [gateway for gateway in self.gateways if gateway.process.returncode is None]

    def leader(self):
        """The living gateway that was the last to begin a term."""
        began = {log[-1]["timestamp"]: g for g in self.living() if (log := g.log("leading"))}
        return began[max(began)] if began else None

    def port(self):
        return (leader := self.leader()) and leader.log("leading")[-1]["port"]

    async def leader_with_standby(self):
        def roles():
            return Counter(gateway.role() for gateway in self.living())

        await until(lambda: roles() == {"leading": 1, "standing_by": 1}, "a leader and a standby")
        return next(gateway for gateway in self.living() if gateway.role() == "leading")

    def aim(self, point, fault):
        """Have the next commit with a trade struck, whoever leads by then."""
        self.stand_down()
        for gateway in self.living():
            gateway.strikes_before = len(gateway.log("struck"))
            (draft := gateway.log_path.with_suffix(".draft")).write_text(f"{point} {fault}")
            draft.rename(gateway.log_path.with_suffix(".aim"))

    def struck(self):
        """The gateway that has been struck since the last `aim`, and the trades that it held."""
        for gateway in self.gateways:
            has_aim = gateway.log_path.with_suffix(".aim").exists()
            if has_aim and (strikes := gateway.log("struck")[gateway.strikes_before :]):
                return gateway, strikes[0]["trades"]
        return None

    def stand_down(self):
        """Take back any aim, and mend a network that was cut."""
        for gateway in self.gateways:
            gateway.log_path.with_suffix(".aim").unlink(missing_ok=True)

    async def all_answered(self):
        await until(lambda: not any(t.open_orders for t in self.traders.values()), "every answer")

    async def audit(self):
        """Once dealing has ended: each way in which clients, topics and book disagree."""
        stack, traders = self.stack, self.traders.values()
        await self.all_answered()
        outcomes = {(t.name, id): each for t in traders for id, each in t.outcomes.items()}
        told = {each for some in outcomes.values() for each in some if isinstance(each, Fill)}
        trades = await stack.messages("client-trades")
        in_topic = {Fill(*(trade[key] for key in Fill._fields)) for trade in trades}
        position = await self._position_after(len(trades))
        events = [e for e in await stack.messages("gateway-events") if e["type"] == "order_outcome"]
        decisions = Counter((event["client"], event["id"].split(".")[-1]) for event in events)
        findings = {
            "told, but not in the topic": told - in_topic,
            "in the topic, but not told": in_topic - told,
            "two outcomes": [order for order, some in outcomes.items() if len(some) > 1],
            "not decided just once": [o for o in outcomes | decisions if decisions[o] != 1],
            "balances": balances(position).items() ^ plain_sum(f._asdict() for f in told).items(),
            "trades booked, less fills told": position["counts"].get("trades", 0) - len(told),
            "complaints": [complaint for trader in traders for complaint in trader.complaints],
            "noise": [line for service in stack.services for line in service.noise()],
        }
        return {name: found for name, found in findings.items() if found}

    async def _position_after(self, records):
        """A position from now on that has counted this many records of the trades."""
        asked_us = now_us()
        return await self.stack.position(
            lambda p: (
                p["ts_us"] > asked_us
                and p["counts"].get("trades", 0) + p["counts"].get("repeats", 0) >= records
            )
        )


async def _kill_when_cancelled(gateway):
    try:
        await gateway.process.wait()
    finally:
        if gateway.process.returncode is None:
            await gateway.kill()
