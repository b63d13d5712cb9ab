"""A book hedges at two providers while links are killed and paused, and the broker restarts."""

import asyncio
import os
import signal
from collections import Counter

import pytest

from rig.rivals import Rivals
from rig.stack import until
from tests.integration.quickfixj.providers import providers_of

KILLS = int(os.environ.get("FXLADDER_SOAK_LINK_KILLS", "50"))
CONTROL_KILLS = 10
# See rig/faulty_link.py. At the third and fourth, a provider holds an order that is still open.
POINTS = ("before_commit", "before_send", "after_send", "on_fill", "before_publish")
MOMENTS = (*POINTS, "after_send", "any_moment")
PLANS = "WHOLE,PARTS,REJECT,WHOLE,HALF,PARTS,SLOW"


@pytest.fixture
async def soak(stack, class_path):
    async with providers_of(stack, class_path, PLANS) as providers:
        yield Soak(stack, providers)


class Soak(Rivals):
    def __init__(self, stack, providers):
        super().__init__(stack)
        self.providers = providers

    async def start(self):
        await self.providers.start_book()
        for _ in range(2):
            await self.add_link()
        await self.stack.ladder("EURGBP.tier1")
        self._dealing = self.stack.background(self.providers.keep_book_hedging())

    async def add_link(self):
        await self.add("rig.faulty_link", "providers", self.providers.path)

    async def flows(self):
        """Wait until each provider has had a new order."""
        orders = self.providers.orders
        before = {name: len(orders(name)) for name in self.providers.order_sessions}
        await until(lambda: all(len(orders(n)) > before[n] for n in before), "orders", 120)

    async def pause(self, point, *, keeps_sessions):
        """The leader wakes after its successor's start, or only when that one is dealing.

        A provider takes one connection to a session, and drops a silent one in about 25 s.
        """
        await self.leader_with_standby()
        await self.flows()
        sleeper = await self.strike(point, "pause")
        await until(lambda: self.leader() is not sleeper, "a successor")
        if not keeps_sessions:
            await self.flows()
        sleeper.process.send_signal(signal.SIGCONT)
        await until(lambda: sleeper.role() == "standing_by", "the sleeper to stand by")

    async def finish(self):
        await self.flows()
        self._dealing.cancel()
        providers, findings = self.providers, await self.providers.audit()
        print(f"\nkills: {dict(self.kills)}")
        for name in providers.order_sessions:
            counts = {"orders": len(providers.orders(name)), "fills": len(providers.fills(name))}
            print(f"{name}: {counts | await providers.recovered(name)}")
        reports = await self.stack.messages("hedge-reports")
        dones = {each["order"]: each for each in reports if each["type"] == "hedge_done"}.values()
        ends = Counter((d["reason"], (d.get("attempt") or {}).get("reject_reason")) for d in dones)
        print(f"ends: {dict(ends)}; {(await self.stack.position())['counts']}")
        print(f"findings: { {name: len(found) for name, found in findings.items()} }")
        return findings


@pytest.mark.timeout(900 + 60 * KILLS)
async def test_providers_and_book_agree_through_kills_pauses_and_a_broker_restart(broker, soak):
    await soak.start()
    await soak.kill(KILLS // 2, MOMENTS, soak.flows, soak.add_link)
    for point in "before_send", "on_fill":
        await soak.pause(point, keeps_sessions=True)
        await soak.pause(point, keeps_sessions=False)
    await soak.flows()
    broker.kill()
    await asyncio.to_thread(broker.start)
    await soak.kill(KILLS - KILLS // 2, MOMENTS, soak.flows, soak.add_link)

    assert await soak.finish() == {}
    assert (await soak.providers.recovered("resend"))["by_resend"]
    assert (await soak.providers.recovered("reset"))["by_status"]


@pytest.mark.timeout(900)
async def test_a_link_that_sends_before_it_stores_fails_the_same_audit(soak):
    soak.stack.environment["SEND_BEFORE_STORING"] = "1"
    await soak.start()
    await soak.kill(CONTROL_KILLS, ("before_commit",), soak.flows, soak.add_link)

    assert {"arrived twice", "wrong hedge_done", "balances"} <= (await soak.finish()).keys()
