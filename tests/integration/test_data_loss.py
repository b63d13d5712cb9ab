"""When the log has lost something, the engine refuses to guess, and says how to go on."""

import re

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from rig.sums import balances, plain_sum


@pytest.fixture
async def stopped(stack):
    """A book whose engine has booked one trade and stopped."""
    await stack.connect(ladders=False)
    engine = await stack.start("engine")
    stack.first = await stack.trade("EURUSD", "sell", 1000)
    await stack.booked([stack.first])
    assert await engine.stop() == 0
    return stack


async def delete_trades(stack, before_offset):
    async with stack.admin() as admin:
        partition = TopicPartition(stack.topic("client-trades"), 0)
        await admin.delete_records({partition: RecordsToDelete(before_offset)})


async def recreate(stack, channel):
    async with stack.admin() as admin:
        await admin.delete_topics([stack.topic(channel)])
        while stack.topic(channel) in await admin.list_topics():
            pass
    assert (await stack.command("topics"))[0] == 0


async def refusal(stack, cause, *flags):
    """The flags with which the engine says that it would go on."""
    code, _, err = await stack.command("engine", *flags)
    assert code == 2
    assert cause in err.splitlines()[-1]
    return re.search(r"--accept-loss \w+", err)[0].split()


async def test_after_unread_trades_are_deleted_an_operator_can_reconcile_and_go_on(stopped):
    await stopped.trade("EURUSD", "sell", 20)
    kept = await stopped.trade("EURUSD", "sell", 300)
    await delete_trades(stopped, 2)
    cause = f"offsets 1 to 1 of {stopped.topic('client-trades')}[0] were deleted unread"
    flags = await refusal(stopped, cause)

    engine = await stopped.start("engine", *flags)
    assert (await stopped.booked([stopped.first, kept]))["doubts"][0] == cause
    await stopped.start("solver")
    await stopped.position(lambda position: position.get("withdrawn_for") == "in_doubt")
    for command in (["adjust", "EUR=20", "USD=-21.66"], ["clear-doubt"]):
        assert (await stopped.command(*command))[0] == 0
    position = await stopped.position(lambda position: not position["in_doubt"])
    assert position["balances"] == {"USD": "-1429.56", "EUR": "1320", "GBP": "0"}

    assert await engine.stop() == 0
    await stopped.trade("EURUSD", "sell", 4000)
    await delete_trades(stopped, 4)
    assert await refusal(stopped, "offsets 3 to 3", *flags) != flags


async def test_trades_that_were_read_may_be_deleted(stopped):
    await delete_trades(stopped, 1)
    await stopped.start("engine")
    trade = await stopped.trade("EURUSD", "sell", 20)
    assert not (await stopped.booked([stopped.first, trade]))["in_doubt"]


@pytest.mark.parametrize("new_trades", [0, 3])
async def test_a_recreated_trade_topic_is_noticed_even_if_it_has_grown_past_us(stopped, new_trades):
    await recreate(stopped, "client-trades")
    trades = [await stopped.trade("EURUSD", "buy", 7) for _ in range(new_trades)]
    flags = await refusal(stopped, f"{stopped.topic('client-trades')} was recreated")
    await stopped.start("engine", *flags)
    await stopped.position(lambda position: position["in_doubt"])
    await stopped.booked([stopped.first, *trades])


async def test_a_running_engine_stops_when_its_trade_topic_is_recreated(stopped):
    engine = await stopped.start("engine")
    await engine.logs("leading")
    await recreate(stopped, "client-trades")
    assert await engine.exits() == 2
    assert "was recreated" in engine.log_path.read_text()


async def test_a_lost_state_is_rebuilt_from_the_inputs_only_when_asked_and_terms_still_rise(
    stopped,
):
    before = await stopped.position()
    await recreate(stopped, "state")
    flags = await refusal(stopped, "but the book has been led before")
    engine = await stopped.start("engine", *flags)
    after = await stopped.position(lambda position: position["in_doubt"] and position["last_trade"])
    assert balances(after) == plain_sum([stopped.first])
    assert after["term"] > before["term"]
    assert await engine.stop() == 0
    await recreate(stopped, "state")
    assert await refusal(stopped, "but the book has been led before", *flags) != flags


async def test_a_state_that_has_lost_its_ids_is_refused(stopped):
    await stopped.producer.send_and_wait(stopped.topic("state"), None, key=b"ids/0")
    await refusal(stopped, "has lost some of the remembered ids")


async def test_a_desk_that_names_another_trade_topic_is_refused(stopped):
    renamed = f'[topics]\nclient-trades = "{stopped.book}.moved"\n[currencies]'
    stopped.edit_desk("[currencies]", renamed)
    assert (await stopped.command("topics"))[0] == 0
    await refusal(stopped, f"the desk no longer reads {stopped.topic('client-trades')}")
