"""A week of a whole desk, after which every record of it adds up to the ledger."""

import asyncio
import csv
import io
import json
from collections import Counter, defaultdict
from contextlib import aclosing
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise

from fxladder.services.engine import EngineService
from fxladder.services.gateway.service import GatewayService
from fxladder.services.providers.service import ProvidersService
from rig.fix_trader import Fill
from rig.stack import Stack, until
from rig.sums import balances
from tests.gateway.back_office import balances_of
from tests.integration.week import Week
from tests.services.harness import running

DAYS = [f"2026-01-{day:02}" for day in range(5, 10)]
CRASHES = {1: EngineService, 2: GatewayService, 3: ProvidersService}
SETTINGS = "[hedging]\nback_off_after = 1000"


def exact(amounts):
    return {code: Fraction(amount) for code, amount in amounts.items() if Fraction(amount)}


def summed(tables):
    sums = Counter()
    for amounts in tables:
        sums.update(exact(amounts))
    return exact(sums)


def amounts_of(row):
    """What a row of the blotter adds to the balances."""
    sign, dealt = 1 if row["Dealer Side"] == "Buy" else -1, row["Currency"]
    other = row["Pair"].replace(dealt, "")
    return {dealt: sign * Fraction(row["Amount"]), other: -sign * Fraction(row["Counter Amount"])}


def standing_at(reports, day):
    """The deals that the drop copy's reports had left standing when this day ended."""
    deals = {}
    for report in reports:
        if report[483][:8] <= day.replace("-", ""):
            deals[report[37]] = report
    return [report for report in deals.values() if report[150] != "H"]


async def trade_forever(trader, side, symbol):
    while True:
        await until(lambda: trader.is_logged_on and not trader.open_orders, "the last order", 1e9)
        trader.place(side, 3_000_000, 9 if side == "buy" else 0.1, symbol)
        await asyncio.sleep(0.1)  # The pace of the flow, and no wait for anything.


class Desk:
    """The back office's commands, at the week's own time."""

    def __init__(self, stack, week):
        self._stack, self._week = stack, week

    async def run(self, *arguments):
        code, out, err = await self._stack.command(*arguments)
        assert code == 0, out + err
        return out

    async def change(self, *arguments):
        now = datetime.fromtimestamp(self._week.clock() / 1e6, UTC).isoformat()
        time = ["--time", now] if arguments[0] in ("book", "roll") else []
        assert "Done" in await self.run(*arguments, *time, "--reason", "the week", "--yes")

    async def control(self, action):
        command = {"type": "command", "id": f"{action}-{self._week.clock()}", "action": action}
        await self._stack.send("control", command | {"scope": "hedging", "ts_us": 0})

    async def deal_for_a_while(self):
        week, fills = self._week, [trader.fills for trader in self._week.traders]
        hedges = len(week.providers_filled)

        def have_all_dealt():
            traded = all(t.fills >= n + 2 for t, n in zip(week.traders, fills, strict=True))
            return traded and len(week.providers_filled) > hedges

        await until(have_all_dealt, "trades and a hedge")


async def live_through(stack, week, desk, number):
    acme, zeta = week.traders
    side = ("buy", "sell")[number % 2]
    await desk.control("resume")
    async with (
        running(trade_forever(acme, side, "EUR/USD")),
        running(trade_forever(zeta, side, "GBP/USD")),
    ):
        await desk.deal_for_a_while()
        if role := CRASHES.get(number):
            week.crash(role)
            await until(lambda: week.leader(role), "the standby")
            await desk.deal_for_a_while()
    await until(lambda: not (acme.open_orders or zeta.open_orders), "the last orders")
    await desk.control("halt")
    await stack.position(lambda p: p["halts"] and not p["orders_in_flight"])

    first = next(x for outcomes in acme.outcomes.values() for x in outcomes if isinstance(x, Fill))
    match number:
        case 0:
            voice = "V1", "EURGBP", "we-sell", "700000.01", "0.736", "--currency", "GBP"
            await desk.change("book", *voice, "--client", "=vox", "--account", "7")
        case 1:
            await desk.change("amend", first.id, "--amount", "2.5m")
        case 2:
            legs = "--near", "2026-01-08", "1.083", "--far", "2026-01-09", "1.08305"
            await desk.change("roll", "R1", "EURUSD", "we-buy", "4m", *legs, "--venue", "alpha")
        case 3:
            await desk.change("bust", first.id)
        case 4:
            await desk.change("amend", "V1", "--value-date", "2026-01-13")
    told = len(await stack.messages("deals"))
    await until(lambda: len(week.office.reports) >= told, "the drop copy")
    return first


async def test_every_record_of_a_week_adds_up_to_the_ledger(bootstrap, tmp_path, monkeypatch):
    async with aclosing(Stack(bootstrap, tmp_path, SETTINGS)) as stack:
        stack.edit_desk("eta_bp = 1e-05", "eta_bp = 1e-07")  # So that hedges come at once.
        await stack.connect(ladders=False, simulation=True)
        desk = Desk(stack, week := Week(stack, monkeypatch))
        for number in range(len(DAYS)):
            async with week.day(number):
                busted = await live_through(stack, week, desk, number)
        async with week.day(len(DAYS)):
            await until(lambda: len(stack.seen["statements"]) == len(DAYS), "Friday's statement")
        status = json.loads(await desk.run("status", "--json", "--days", "9", "--counterparties"))
        (blotter := tmp_path / "blotter.csv").write_text(await desk.run("deals"))
        assert "All agrees" in await desk.run("reconcile", str(blotter))
        await desk.run("archive", str(tmp_path / "archive"), "--once")
        archived = await desk.run("deals", "--archive", str(tmp_path / "archive"), "--bootstrap=")
        assert not stack.seen["dead-letters"]

    ledger, rows = balances(status), list(csv.DictReader(io.StringIO(blotter.read_text())))
    office, (acme, _) = week.office, week.traders
    assert archived == blotter.read_text()
    assert [session.complaints for session in (*week.traders, office)] == [[], [], []]
    assert [report[150] for report in acme.corrections] == ["G", "H"]

    # The blotter has what the clients and the providers say that they dealt, and nothing else.
    outcomes = [x for trader in week.traders for each in trader.outcomes.values() for x in each]
    dealt = [(x.client, x.amount, x.price) for x in outcomes if isinstance(x, Fill) and x != busted]
    dealt += [(fill.venue, fill.amount, fill.price) for fill in week.providers_filled]
    dealt += [("'=vox", "700000.01", "0.736"), ("alpha", 4e6, "1.083"), ("alpha", 4e6, "1.08305")]
    listed = [(row["Client"] or row["Venue"], row["Amount"], row["Price"]) for row in rows]
    assert Counter((name, Fraction(amount), Fraction(price)) for name, amount, price in listed) == (
        Counter((name, Fraction(amount), Fraction(price)) for name, amount, price in dealt)
    )
    assert summed(map(amounts_of, rows)) == office.balances() == ledger

    statements = status["statements"]
    assert [statement["day"] for statement in statements] == DAYS
    assert all(a["closing"] == b["opening"] for a, b in pairwise(statements))
    assert exact(statements[-1]["closing"]["balances"]) == ledger
    for statement in statements:
        standing = standing_at(office.reports.values(), statement["day"])
        settlements, expected = statement["settlements"], defaultdict(list)
        for report in standing:
            if report[64] >= statement["day"].replace("-", ""):
                expected[report[64], report[448]].append(report)
        assert {
            (x["value_date"].replace("-", ""), x.get("client", x.get("venue"))): exact(x["amounts"])
            for x in settlements["by_counterparty"]
        } == {key: held for key, reports in expected.items() if (held := balances_of(reports))}
        by_date = summed([settlements["earlier"], *settlements["by_date"].values()])
        assert by_date == balances_of(standing) == exact(statement["closing"]["balances"])

    settlements = status["settlements"]
    assert list(settlements["by_date"]) == ["2026-01-12", "2026-01-13"]
    for day, amounts in settlements["by_date"].items():
        assert exact(amounts) == summed(amounts_of(r) for r in rows if r["Value Date"] == day)
    assert summed([settlements["earlier"], *settlements["by_date"].values()]) == ledger
    print(f"{len(rows)} deals, {len(office.reports)} reports, {office.marked_repeats} sent again")
