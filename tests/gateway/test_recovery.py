"""What a new leader does with the last commit's trades, whatever has become of their topic."""

import pytest

from fxladder.bus import Outgoing
from fxladder.bus.memory import MemoryBus
from fxladder.desk.schema import DAY_US
from fxladder.messages import Bust, encode
from fxladder.services.gateway.recovery import catch_up_with_trades
from fxladder.services.topics import topic_specs
from tests.gateway.desk import DESK, DealingDesk

TOPIC = DESK.topic("client-trades")
KEPT = 4
OTHER = b"not a trade"
RECENT_DAYS, FORGOTTEN_DAYS = 1, DESK.trades.remember_days + 1


@pytest.fixture
def desk():
    """A gateway that died just after it committed a fill."""
    desk = DealingDesk()
    desk.order()
    desk.take_over()
    return desk


async def recover(desk, values, days_down, read_to=0):
    """Returns the trades to send, those in doubt, and the values that were read."""
    bus, taken = MemoryBus(kept_records=KEPT), []
    await bus.ensure_topics(topic_specs(DESK))
    bus.append([Outgoing(TOPIC, None, value) for value in values])
    desk.journal.checkpoint.trade_offsets = {0: read_to}
    now_us, extents = desk.now_us + days_down * DAY_US, await bus.extents([TOPIC])
    fates = await catch_up_with_trades(DESK, bus, desk.journal, extents, taken.extend, now_us, {})
    return *fates, [record.value for record in taken]


@pytest.mark.parametrize("days_down", [RECENT_DAYS, FORGOTTEN_DAYS])
async def test_a_trade_that_a_whole_topic_lacks_is_sent_however_old(desk, days_down):
    assert await recover(desk, [OTHER], days_down) == (desk.trades, [], [OTHER])


@pytest.mark.parametrize("aged_out", [0, 2 * KEPT])
async def test_a_trade_that_is_in_the_topic_is_neither_sent_nor_in_doubt(desk, aged_out):
    values = [OTHER] * aged_out + [encode(desk.trades[0])]
    assert (await recover(desk, values, FORGOTTEN_DAYS))[:2] == ([], [])


async def test_past_a_gap_a_trade_is_sent_while_the_book_would_know_a_repeat(desk):
    values = [encode(desk.trades[0])] + [OTHER] * 2 * KEPT
    assert (await recover(desk, values, RECENT_DAYS))[:2] == (desk.trades, [])


async def test_past_a_gap_a_trade_that_the_book_may_have_forgotten_is_in_doubt(desk):
    values = [encode(desk.trades[0])] + [OTHER] * 2 * KEPT
    assert (await recover(desk, values, FORGOTTEN_DAYS))[:2] == ([], desk.trades)


async def test_a_topic_that_was_made_afresh_is_a_gap_and_is_read_from_its_start(desk):
    assert await recover(desk, [OTHER], FORGOTTEN_DAYS, read_to=9) == ([], desk.trades, [OTHER])


async def test_what_aged_out_before_the_last_commit_is_no_gap(desk):
    bust = encode(Bust(id="b", trade=desk.trades[0].id, ts_us=desk.now_us))
    recovered = await recover(desk, [OTHER] * 2 * KEPT + [bust], FORGOTTEN_DAYS, read_to=2 * KEPT)
    assert recovered == (desk.trades, [], [bust])
