"""A gateway fails at each step of a deal, and client and book still agree. They share one book."""

import signal
from contextlib import aclosing, closing
from datetime import datetime, timedelta

import pytest
import pytest_asyncio

from rig.failover import LIMITS, Failover
from rig.fix_client import FixClient, subscription_fields
from rig.fix_trader import Fill
from rig.stack import Stack, until

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def failover(bootstrap, tmp_path_factory):
    async with aclosing(Stack(bootstrap, tmp_path_factory.mktemp("book"))) as stack:
        await (failover := Failover(stack)).start()
        yield failover


async def strike_a_deal(failover, trader, point, fault):
    """Returns the gateway, the ClOrdID and the trade's id. A new leader refuses for a moment."""
    await failover.leader_with_standby()
    failover.aim(point, fault)
    while not (struck := failover.struck()):
        await until(lambda: trader.is_logged_on, "a logon")
        order = trader.place("buy", 10_000, LIMITS["buy"])
        await until(lambda: failover.struck() or not trader.open_orders, "a refusal or the fault")
    gateway, [trade_id] = struck
    return gateway, order, trade_id


def sent_at(message):
    return datetime.strptime(f"{message[52]}Z", "%Y%m%d-%H:%M:%S.%f%z")


async def copies_in_topic(failover, trade_id):
    return [trade["id"] for trade in await failover.stack.messages("client-trades")].count(trade_id)


@pytest.mark.parametrize(
    ("point", "client", "refusal"),
    [
        ("before_commit", "resend", "late"),
        ("before_trade", "status", None),
        ("before_report", "resend", None),
    ],
)
async def test_a_deal_stands_if_its_gateway_dies_after_the_commit(failover, point, client, refusal):
    trader = failover.traders[client]
    recovered = trader.recovered[f"by_{client}"]
    gateway, order, trade_id = await strike_a_deal(failover, trader, point, "kill")
    failover.stand_down()
    assert await gateway.exits() == -signal.SIGKILL
    await failover.add_gateway()

    assert await failover.audit() == {}
    [outcome] = trader.outcomes[order]
    assert (outcome.id if isinstance(outcome, Fill) else outcome) == (refusal or trade_id)
    assert trader.recovered[f"by_{client}"] - recovered == (not refusal)
    assert await copies_in_topic(failover, trade_id) == (not refusal)


async def test_a_gateway_that_wakes_after_its_successor_cannot_commit_its_deal(failover):
    trader = failover.traders["status"]
    sleeper, order, trade_id = await strike_a_deal(failover, trader, "before_commit", "pause")
    failover.stand_down()
    await failover.all_answered()
    sleeper.process.send_signal(signal.SIGCONT)
    await until(lambda: sleeper.role() == "standing_by", "the sleeper to stand by")

    assert trader.outcomes[order] == {"unknown_order"}
    assert await copies_in_topic(failover, trade_id) == 0
    assert await failover.audit() == {}


async def test_without_kafka_prices_are_withdrawn_and_no_order_is_confirmed(failover):
    trader = failover.traders["both"]
    await failover.leader_with_standby()
    with closing(FixClient("BOTH-MD")) as prices:
        await prices.log_on(failover.port())
        prices.send("V", subscription_fields("EUR/USD"))
        await prices.snapshot()
        gateway, order, trade_id = await strike_a_deal(failover, trader, "before_commit", "cut_off")
        before_logout = []
        while (message := await prices.receive())[35] != "5":
            before_logout.append(message)
    *_, last = (message for message in before_logout if message[35] == "W")
    assert last[268] == "0"
    # Not only with the logout, which waits until the commit is given up.
    assert sent_at(message) - sent_at(last) > timedelta(seconds=1)

    await failover.all_answered()
    failover.stand_down()
    await until(lambda: gateway.role() == "standing_by", "the gateway to stand by")
    assert trader.outcomes[order] in ({"late"}, {"unknown_order"})
    assert await copies_in_topic(failover, trade_id) == 0
    assert await failover.audit() == {}
