"""Who leads, and what a new leader knows, one story at a time and in virtual time."""

import asyncio
import json

import pytest

from fxladder.bus import Outgoing
from fxladder.messages import encode
from fxladder.services.engine.resume import RATES_READ_BACK
from fxladder.services.engine.term import MAX_UNCOMMITTED_BYTES
from fxladder.services.topics import topic_specs
from tests.book.harness import DEMAND, YEN, coefficients, g3
from tests.faults.dice import Dice
from tests.faults.judge import one_leader_quotes
from tests.faults.log import Log
from tests.faults.process import Process
from tests.faults.simulator import run

DESK = g3()
LEASE_S = DESK.engine.lease_ms / 1000
MIDS = {"EURUSD": 1.25, "GBPUSD": 1.5, "USDJPY": 150.0}
passes = asyncio.sleep  # In virtual time.


class Cluster:
    """Engines on a bus that takes a few milliseconds, and fails only when told to."""

    def __init__(self):
        self.log, self.dice, self.loop = Log(DESK), Dice(0), asyncio.get_running_loop()

    def start(self, name, desk=DESK):
        return Process(name, desk, self.log, self.dice)

    async def pair(self):
        leader = self.start("a")
        await passes(0.5)
        standby = self.start("b")
        await passes(3 * LEASE_S)
        assert self.leaders() == ["a"]
        return leader, standby

    def send(self, channel, **message):
        self.log.put(channel, message | {"ts_us": self.loop.clock()})

    def rate(self, pair, mid):
        self.send("market-rates", type="rate", pair=pair, bid=mid - 1e-5, ask=mid + 1e-5)

    def trade(self, id, pair="EURUSD"):
        """We buy 1,000 of the base."""
        terms = {"client_side": "sell", "amount": "1000", "price": str(MIDS[pair])}
        self.send("client-trades", type="trade", id=id, pair=pair, **terms)

    def solve(self, desk):
        self.send("control", **coefficients(desk), desk=json.loads(encode(desk)))

    def position(self):
        return self.log.commits[-1][1]

    def leaders(self):
        """Of each term in turn."""
        return list({p["term"]: p["leader"] for _, p in self.log.commits if "leader" in p}.values())

    def priced(self, name, since_s=0):
        sent = (s for s in self.log.sent if s.engine == name and s.at_s >= since_s)
        return [s for s in sent if s.ladder["bid"]]

    def showing(self, name):
        """For each key, why this engine's last ladder is withdrawn."""
        ladders = [sent.ladder for sent in self.log.sent if sent.engine == name]
        return {(ladder["pair"], ladder["tier"]): ladder.get("reason") for ladder in ladders}

    def unsettled(self):
        return list(one_leader_quotes(self.log, self.loop.time()))


def play(story):
    async def on_a_new_book():
        cluster = Cluster()
        await cluster.log.ensure_topics(topic_specs(DESK))
        cluster.solve(DESK)
        for pair, mid in MIDS.items():
            cluster.rate(pair, mid)
        await story(cluster)

    run(on_a_new_book())


def test_a_leader_that_is_told_to_stop_hands_over_at_once():
    async def story(cluster):
        leader, _ = await cluster.pair()
        cluster.trade("t1")
        await passes(0.001)
        leader.terminate()
        await passes(LEASE_S / 10)
        assert leader.task.cancelled()
        assert set(cluster.showing("a").values()) == {"shutdown"}
        assert cluster.priced("b")[0].ladder["last_trade"] == "t1"
        assert cluster.position()["balances"]["EUR"] == "1000"

    play(story)


def test_a_standby_takes_over_after_the_lease_and_not_before():
    async def story(cluster):
        leader, _ = await cluster.pair()
        leader.kill()
        last_s, _ = cluster.log.commits[-1]
        await passes(2 * LEASE_S)
        assert cluster.leaders() == ["a", "b"]
        assert LEASE_S < cluster.priced("b")[0].at_s - last_s < 1.2 * LEASE_S

    play(story)


def test_a_deposed_leader_sends_no_price_and_becomes_a_standby():
    async def story(cluster):
        first, second = await cluster.pair()
        paused_s = cluster.loop.time()
        first.pause(2 * LEASE_S)
        cluster.trade("t1")
        await passes(6 * LEASE_S)
        assert cluster.leaders() == ["a", "b"]
        assert not cluster.priced("a", paused_s)
        second.kill()
        await passes(2 * LEASE_S)
        assert cluster.leaders() == ["a", "b", "a"]
        assert cluster.position()["balances"]["EUR"] == "1000"

    play(story)


def test_two_racing_standbys_settle_on_one():
    async def story(cluster):
        leader, _ = await cluster.pair()
        standbys = [cluster.start("c")]
        await passes(LEASE_S)
        leader.terminate()
        await passes(4 * LEASE_S)
        assert "racing leaders" in [kind for _, kind, _ in cluster.dice.strikes]
        assert not cluster.unsettled()
        leaders = cluster.leaders()
        await passes(20 * LEASE_S)
        assert cluster.leaders() == leaders
        assert not any(standby.task.done() for standby in standbys)

    play(story)


@pytest.mark.parametrize("delay_ms", range(0, 40, 4))
def test_the_loser_of_a_race_for_a_new_book_stands_by(delay_ms):
    async def story(cluster):
        first = cluster.start("a")
        await passes(delay_ms / 1000)
        first.pause(LEASE_S / 2)
        second = cluster.start("b")
        await passes(6 * LEASE_S)
        assert not first.task.done()
        assert not second.task.done()
        assert not cluster.unsettled()

    play(story)


NO_POUND = dict.fromkeys(
    ("currencies.GBP", "correlations", "simulation.start.GBPUSD", "pairs.GBPUSD", "pairs.EURGBP")
)
CHANGES = {
    "currency added": (g3(NO_POUND), DESK),
    "currency removed": (DESK, g3(NO_POUND)),
    "inverse currency added": (DESK, g3(YEN | {"simulation.start.USDJPY": 150.0})),
    "pair added": (g3({"pairs.EURGBP": None}), DESK),
    "pair removed": (DESK, g3({"pairs.EURGBP": None})),
    "tier added": (DESK, g3({"pairs.EURUSD.demand.tier3": DEMAND["tier1"]})),
    "tier removed": (DESK, g3({"pairs.EURUSD.demand.tier2": None})),
}


@pytest.mark.parametrize(("before", "after"), CHANGES.values(), ids=CHANGES)
def test_a_changed_desk_file_keeps_the_balances(before, after):
    async def story(cluster):
        cluster.solve(before)
        old = cluster.start("old", before)
        for pair in before.feeds():
            cluster.trade(pair, pair)
        await passes(1)
        old.terminate()
        await passes(1)
        balances = cluster.position()["balances"]
        assert balances.keys() == set(before.codes)
        assert "0" not in balances.values()

        cluster.start("new", after)
        cluster.solve(after)
        cluster.trade("EURUSD")  # A repeat.
        for pair, mid in MIDS.items():
            cluster.rate(pair, mid)
        await passes(1)
        position = cluster.position()
        assert (position["leader"], position["in_doubt"]) == ("new", False)
        assert position["balances"] == dict.fromkeys(after.codes, "0") | balances
        keys = [(name, tier) for name, pair in after.pairs.items() for tier in pair.demand]
        assert cluster.showing("new") == dict.fromkeys(keys)

    play(story)


def test_after_downtime_every_trade_is_booked_before_a_price_and_old_rates_are_skipped():
    async def story(cluster):
        old = cluster.start("old")
        await passes(1)
        old.kill()
        await passes(3600)
        rates_before = cluster.position()["counts"]["rates"]
        for n in range(500):
            cluster.trade(f"t{n}")
        for _ in range(RATES_READ_BACK + 5000):
            cluster.rate("EURUSD", 1.2)
        cluster.rate("EURUSD", 1.3)
        cluster.dice.chances = {"partial read": 1}
        cluster.start("new")
        await passes(3 * LEASE_S)
        assert cluster.log.sent[len(cluster.priced("old"))].ladder["reason"] == "catching_up"
        first = cluster.priced("new")[0].ladder
        assert (first["last_trade"], first["mid"]) == ("t499", pytest.approx(1.3))
        assert cluster.position()["balances"]["EUR"] == "500000"
        applied = cluster.position()["counts"]["rates"] - rates_before
        assert applied == RATES_READ_BACK + len(DESK.feeds())  # And a withdrawal of each feed.
        assert cluster.showing("new")["GBPUSD", "tier1"] == "stale_rate"

    play(story)


def test_an_outage_leaves_no_backlog_of_old_ladders():
    async def story(cluster):
        cluster.start("a")
        await passes(1)
        cluster.log.down_until_s = back_s = cluster.loop.time() + 20
        await passes(0.01)
        before = len(cluster.log.records("quotes"))
        for n in range(200):
            cluster.rate("EURUSD", 1.25 + n / 1e4)
            await passes(0.0999)
        await passes(3 * LEASE_S)
        ladders = [x for x in cluster.log.messages("quotes")[before:] if x["pair"] == "EURUSD"]
        assert {round(x["mid"], 4) for x in ladders if x["bid"]} == {1.2699}
        assert len(ladders) <= 4 * len(DESK.pairs["EURUSD"].demand)
        assert cluster.priced("a", back_s)

    play(story)


def test_a_leader_whose_writes_hang_withdraws_in_time_and_its_memory_is_bounded(monkeypatch):
    """The worst outage: the inputs flood in, and no commit is answered."""
    rate = {"type": "rate", "pair": "EURUSD", "bid": 1.25, "ask": 1.25001, "pad": "x" * 100_000}

    async def story(cluster):
        leader = cluster.start("a")
        await passes(1)
        change = leader.bus._change

        async def commits_hang(call, effect):
            return await (asyncio.Future() if call == "commit" else change(call, effect))

        monkeypatch.setattr(leader.bus, "_change", commits_hang)
        await passes(LEASE_S / 2)
        flood = json.dumps(rate | {"ts_us": cluster.loop.clock()}).encode()
        for _ in range(10 * MAX_UNCOMMITTED_BYTES // len(flood)):
            cluster.log.append([Outgoing(DESK.topic("market-rates"), None, flood)])
            await passes(0.001)
        await passes(cluster.log.commits[-1][0] + 1.01 * LEASE_S - cluster.loop.time())
        assert set(cluster.showing("a").values()) == {"no_lease"}
        (reader,) = cluster.log._logs(DESK.topic("market-rates"))[0].readers
        held = reader.positions[DESK.topic("market-rates"), 0] - len(MIDS)
        assert MAX_UNCOMMITTED_BYTES / 2 < held * len(flood) < 1.1 * MAX_UNCOMMITTED_BYTES

    play(story)
