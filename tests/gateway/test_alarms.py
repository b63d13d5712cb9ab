"""A price that cannot be dealt is not shown, and its cause raises an alarm."""

import json

import pytest

from fxladder.bus import Outgoing
from fxladder.bus.memory import _MemoryReader
from fxladder.desk.value_dates import Calendar, NoValueDate
from fxladder.messages import Ladder, Rate, encode
from fxladder.runtime.clock import wall_clock
from fxladder.services.gateway import price_screen, term
from rig.fix_client import subscription_fields
from rig.stack import until
from tests.gateway.loopback import LADDER_LIFE_US, on_loopback, pausable

SECOND_US = 1_000_000


async def alarms_after(gateway, seconds, each_second=lambda: None):
    """The alarms in the last status, once this long has passed with a status each second."""
    for _ in range(seconds):
        gateway.paused_s += 1
        each_second()
        await gateway.bystander.until_quiet()  # Which takes a commit.
    events = gateway.bus._logs(gateway.desk.topic("gateway-events"))[0].records
    statuses = [e for r in events if (e := json.loads(r.value))["type"] == "gateway_status"]
    return statuses[-1].get("alarms", {})


def engine(gateway, tiers=("tier1", "tier2"), **options):
    """A step of an engine that quotes EURUSD, and renews its withdrawal of the other pairs."""

    def step():
        for tier in tiers:
            for pair in ("GBPUSD", "EURGBP"):
                times_us = [gateway.clock() - options.get("age_us", 0)] * 2
                ladder = Ladder(pair, tier, 1, gateway.next_seq(), *times_us, "GBP", [], [], [])
                gateway.bus.append([Outgoing(gateway.desk.topic("quotes"), b"", encode(ladder))])
            gateway.publish(tier=tier, **options)

    return step


async def is_shown(client, symbol="EUR/USD"):
    await client.until_quiet()
    return (await client.ask("V", subscription_fields(symbol, action=0)))[268] != "0"


def gauge(gateway, reason):
    labels = {"book": gateway.desk.book, "reason": reason}
    return gateway.service.registry.get_sample_value("fxladder_gateway_alarm", labels)


@on_loopback
@pausable
@pytest.mark.parametrize("age_us", [LADDER_LIFE_US + SECOND_US, -4 * SECOND_US])
async def test_with_its_clock_ahead_or_behind_it_shows_nothing_and_says_why(gateway, age_us):
    client = await gateway.logged_on("ACME-MD")
    alarms = await alarms_after(gateway, 5, engine(gateway, age_us=age_us))
    assert not await is_shown(client)
    assert (await gateway.bystander.order("buy", 1000, 2))[58].startswith("no_price")
    assert list(alarms) == gateway.reasons("alarm") == ["clock"]
    assert ("s after they" if age_us > 0 else "s before they") in alarms["clock"]
    assert gauge(gateway, "clock") == 1

    assert await alarms_after(gateway, 2, engine(gateway)) == {}
    assert await is_shown(client)
    assert (gateway.reasons("alarm_ended"), gauge(gateway, "clock")) == (["clock"], 0)


@on_loopback
@pytest.mark.parametrize("step_s", [-60, 60])
@pytest.mark.parametrize("feed_too", [True, False], ids=["the site", "one host"])
async def test_after_a_clock_step_it_deals_again_by_the_time_of_the_next_rate(
    gateway, step_s, feed_too
):
    gateway.patch(term, "STATUS_S", 0)
    gateway.patch(price_screen, "PATIENCE_S", 0)
    gateway.service.reload()  # Which makes a status due now.
    gateway.notice_clock_steps()
    await gateway.bystander.until_quiet()
    gateway.ahead_us = step_s * SECOND_US
    await gateway.logs("alarm", "clock_step")
    report = await gateway.bystander.order("buy", 1000, 2)
    assert report[58].startswith("no_price")

    gateway.publish(age_us=0 if feed_too else gateway.ahead_us)
    await until(lambda: gateway.service.term.is_dealing, "the rate to settle the time")
    feed_us = gateway.clock() if feed_too else wall_clock()
    assert (await gateway.bystander.order("buy", 1000, 2, ts_us=feed_us))[150] == "F"
    await gateway.bystander.until_quiet()
    assert gauge(gateway, "clock") == (not feed_too)

    gateway.ahead_us = 0
    await gateway.logs("alarm", "clock_step", count=2)
    gateway.publish()
    await until(lambda: gateway.service.term.is_dealing, "the rate to settle the time")


@on_loopback
async def test_a_ladder_from_before_a_step_back_does_not_live_the_longer_for_it(gateway):
    gateway.notice_clock_steps()
    await gateway.bystander.until_quiet()
    gateway.ahead_us = -60 * SECOND_US
    await gateway.logs("alarm", "clock_step")
    gateway.publish(tier="tier2")  # Its rate settles the time, but the bystander is in tier1.
    await until(lambda: gateway.service.term.is_dealing, "the rate to settle the time")
    report = await gateway.bystander.order("buy", 1000, 2, ts_us=gateway.clock())
    assert report.get(58, "filled").startswith("no_price")
    gateway.publish()
    await gateway.bystander.until_quiet()


@on_loopback
@pausable
async def test_a_tier_that_the_engine_no_longer_quotes_is_named(gateway):
    assert await alarms_after(gateway, 6, engine(gateway)) == {}
    alarms = await alarms_after(gateway, 7, engine(gateway, ("tier1", "renamed")))
    assert list(alarms) == ["no_ladders"]
    assert "EURUSD in tier2" in alarms["no_ladders"]
    assert "tier1" not in alarms["no_ladders"]
    assert await alarms_after(gateway, 2, engine(gateway)) == {}


@on_loopback
@pausable
async def test_a_pair_without_a_value_date_is_withdrawn(gateway):
    def spot_date(*_):
        raise NoValueDate("its holidays have run out")

    client, plain = await gateway.logged_on("ACME-MD"), Calendar.spot_date
    gateway.patch(Calendar, "spot_date", spot_date)
    gateway.ahead_us += SECOND_US
    alarms = await alarms_after(gateway, 5, engine(gateway))
    assert not await is_shown(client)
    assert "EURUSD" in alarms["no_value_date"]
    gateway.patch(Calendar, "spot_date", plain)
    gateway.ahead_us += SECOND_US
    assert await alarms_after(gateway, 2, engine(gateway)) == {}
    assert await is_shown(client)


@on_loopback
@pausable
async def test_a_ladder_without_a_tradable_rate_is_withdrawn(gateway):
    client = await gateway.logged_on("ACME-MD")
    rate = Rate("EURUSD", 1.083, 1.083, gateway.clock(), tradable=False)
    gateway.bus.append([Outgoing(gateway.desk.topic("market-rates"), b"", encode(rate))])
    gateway.publish("GBPUSD", with_rate=False)  # Of which no rate has ever come.
    assert await alarms_after(gateway, 1) == {}
    assert (await is_shown(client), await is_shown(client, "GBP/USD")) == (False, False)
    alarms = await alarms_after(gateway, 5, engine(gateway, with_rate=False))
    assert list(alarms) == ["unusable_ladders"]
    assert await alarms_after(gateway, 2, engine(gateway)) == {}


@on_loopback
@pausable
async def test_a_gateway_that_cannot_read_says_so(gateway):
    gateway.notice_stalls()
    with gateway.stalled(_MemoryReader, "read"):
        await until(lambda: not gateway.service.term.is_dealing, "the gateway to fall behind")
        assert list(await alarms_after(gateway, 4)) == ["behind"]
    gateway.ignore_stalls()
    assert await alarms_after(gateway, 2, engine(gateway)) == {}


@on_loopback
@pausable
async def test_a_client_whose_orders_are_all_late_is_named_but_one_late_batch_is_not(gateway):
    async def late_order():
        report = await gateway.bystander.order(
            "buy", 1000, 2, ts_us=gateway.clock() - 6 * SECOND_US
        )
        assert report[58].startswith("late")

    await late_order()
    await late_order()
    assert await alarms_after(gateway, 6, engine(gateway)) == {}
    await late_order()
    alarms = await alarms_after(gateway, 2, engine(gateway))
    assert list(alarms) == ["orders_refused"]
    assert "bystander (late)" in alarms["orders_refused"]
    await gateway.bystander_deals()
    assert await alarms_after(gateway, 2, engine(gateway)) == {}
