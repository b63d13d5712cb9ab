"""Three clients deal while gateways are killed and paused, and the broker restarts: `make soak`."""

import asyncio
import os
import signal
from collections import Counter

import pytest

from rig.failover import LIMITS, POINTS, Failover
from rig.fix_trader import Fill
from rig.stack import until

KILLS = int(os.environ.get("FXLADDER_SOAK_GATEWAY_KILLS", "50"))
CONTROL_KILLS = 8
ORDERS_PER_S = 20  # Of each client.
MOMENTS = (*POINTS, "any_moment", "any_moment")


class Soak(Failover):
    def __init__(self, stack):
        super().__init__(stack)
        self._is_dealing = True

    async def start(self):
        await super().start()
        for trader in self.traders.values():
            self.stack.background(self._deal(trader))

    async def flows(self):
        """Wait until each client has had a fill for an order that it had yet to place."""
        before = {
            trader: trader.fills + len(trader.open_orders) for trader in self.traders.values()
        }
        await until(lambda: all(t.fills > fills for t, fills in before.items()), "fills", 120)

    async def pause(self, point):
        """The leader wakes, in the middle of a deal, only when its successor is dealing."""
        await self.flows()
        await self.leader_with_standby()
        sleeper = await self.strike(point, "pause")
        await until(lambda: self.leader() is not sleeper, "a successor")
        await self.flows()
        sleeper.process.send_signal(signal.SIGCONT)
        await until(lambda: sleeper.role() == "standing_by", "the sleeper to stand by")

    async def finish(self):
        await self.flows()
        self._is_dealing = False
        findings, traders = await self.audit(), self.traders.values()
        outcomes = [each for t in traders for some in t.outcomes.values() for each in some]
        print(f"\nkills: {dict(self.kills)}")
        print(dict(Counter("filled" if isinstance(o, Fill) else o for o in outcomes)))
        print(f"fills recovered: { {trader.name: trader.recovered for trader in traders} }")
        resent = sum(entry["trades_resent"] for g in self.processes for entry in g.log("leading"))
        print(f"trades sent by a successor: {resent}; {(await self.stack.position())['counts']}")
        print(
            f"findings: { {k: v if isinstance(v, int) else len(v) for k, v in findings.items()} }"
        )
        return findings

    async def _deal(self, trader):
        """Whole thousands, so that no amount needs rounding. One limit in ten is out of reach."""
        chance = self.random
        while self._is_dealing:
            if trader.is_logged_on:
                side, other_side = chance.sample(list(LIMITS), 2)
                limit = LIMITS[side if chance.random() < 0.9 else other_side]
                symbol = chance.choice(["EUR/USD", "GBP/USD", "EUR/GBP"])
                trader.place(side, 1000 * chance.randrange(1, 50), limit, symbol)
            await asyncio.sleep(chance.expovariate(ORDERS_PER_S))


@pytest.mark.timeout(600 + 60 * KILLS)
async def test_clients_and_book_agree_through_kills_pauses_and_a_broker_restart(broker, stack):
    soak = Soak(stack)
    await soak.start()
    await soak.kill(KILLS // 2, MOMENTS, soak.flows, soak.add_gateway)
    for point in POINTS:
        await soak.pause(point)
    await soak.flows()
    broker.kill()
    await asyncio.to_thread(broker.start)
    await soak.kill(KILLS - KILLS // 2, MOMENTS, soak.flows, soak.add_gateway)

    assert await soak.finish() == {}
    assert soak.traders["resend"].recovered["by_resend"]
    assert soak.traders["status"].recovered["by_status"]


@pytest.mark.timeout(600)
async def test_a_gateway_that_confirms_before_it_stores_fails_the_same_audit(stack):
    stack.environment["CONFIRM_BEFORE_STORING"] = "1"
    soak = Soak(stack)
    await soak.start()
    await soak.kill(CONTROL_KILLS, MOMENTS, soak.flows, soak.add_gateway)

    assert {"told, but not in the topic", "balances"} <= (await soak.finish()).keys()
