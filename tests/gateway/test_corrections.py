"""A client hears of each bust and amendment of its own fills, once, and of no one else's."""

from datetime import date
from decimal import Decimal
from itertools import pairwise, permutations

import pytest

from fxladder.bus import Outgoing
from fxladder.bus.memory import MemoryBus
from fxladder.desk.schema import DAY_US
from fxladder.fix.fields import SOH, Fields, split_fields
from fxladder.messages import Amend, Bust, decode, encode
from fxladder.services.gateway import account
from fxladder.services.gateway.recovery import catch_up_with_corrections
from fxladder.services.topics import topic_specs
from rig.books import EPOCH_US
from tests.fix.harness import values
from tests.gateway.booking import Booking
from tests.gateway.desk import DESK, DealingDesk, opened, result
from tests.gateway.loopback import on_loopback
from tests.gateway.test_drop_copy import fail_over

TODAY = date(2026, 1, 5)


def dealt(**options):
    """A gateway that has filled the order `o`, a book that has it, and the trade's id."""
    desk = DealingDesk(**options.pop("settings", {}))
    fill = desk.order(changes={11: "o"} | options.pop("changes", {}), **options)
    book = Booking(DESK, lambda: desk.now_us, lambda booked: desk.dealer.corrections.take(booked))
    book.book(desk.trades[0])
    return desk, book, fill[17]


def told(desk, client="acme"):
    desk.commit()
    desk.take_over(compacted=True)
    reports = desk.journal.accounts[client].queue.reports.values()
    return [Fields(split_fields(SOH + report.body.removesuffix(SOH))) for report in reports]


def test_a_client_is_told_and_its_status_follows():
    desk, book, fill = dealt(changes={115: "FUND", 1: "fund"})
    book.amend("a", fill, 2000, client_side="sell", pair="GBPUSD", account="銀")
    amended = desk.status("o", firm="FUND")
    assert values([amended], 150, 39, 55, 54, 14, 119, 1) == [
        "I 2 GBP/USD 2 2000 2500.00 %E9%8A%80"
    ]
    book.bust("b", "a")
    assert values(told(desk), 128, 11, 37, 17, 150, 19, 39, 32, 14) == [
        f"FUND o {fill} C1:{fill} G {fill} 2 2000 2000",
        f"FUND o {fill} C2:{fill} H C1:{fill} 4 2000 0",
    ]
    repeat = desk.order(changes={11: "o", 115: "FUND", 1: "fund"})
    assert values([desk.status("o", firm="FUND"), repeat], 150, 39, 14) == ["I 4 0"] * 2
    assert (told(desk, "zen"), desk.dealer.open_position("acme", TODAY)) == ([], 0)


@pytest.mark.parametrize("side_of", ["currency", "base"])
def test_a_correction_gives_the_side_as_the_client_means_it(side_of):
    desk, book, fill = dealt(changes={15: "USD"}, settings={"side_of": side_of})
    book.bust("b", fill)
    assert values(told(desk), 54, 15, 32) == ["1 USD 1000000"]


def test_a_deal_that_moves_to_another_client_is_busted_without_its_new_terms():
    desk, book, fill = dealt()
    book.amend("to-zen", fill, 777, client="zen")
    book.amend("zen-again", "to-zen", 888)
    [bust] = told(desk)
    assert (values([bust], 150, 32), "zen" in str(bust)) == (["H 1000000"], False)
    book.amend("back", "zen-again", 999, client="acme")
    assert values(told(desk)[1:], 150, 32) == ["F 999"]


def test_a_trade_that_the_book_found_already_busted_is_told_as_a_bust():
    desk = DealingDesk()
    fill = desk.order()[17]
    book = Booking(DESK, lambda: desk.now_us, desk.dealer.corrections.take)
    book.bust("b", fill)
    book.book(desk.trades[0])
    assert values(told(desk), 150, 19) == [f"H {fill}"]
    assert desk.dealer.open_position("acme", TODAY) == 0


def test_nothing_is_told_of_a_namesake_or_of_a_change_that_the_client_cannot_see():
    desk, book, fill = dealt()
    trade = desk.trades[0]
    same = {"price": trade.price, "counter_amount": trade.counter_amount}
    book.amend("tier", fill, trade.amount, tier="tier2", **same)
    other = Booking(DESK, lambda: desk.now_us, desk.dealer.corrections.take)
    other.trade(fill, client="zen")
    other.bust("b", fill)
    assert told(desk) == told(desk, "zen") == []


@pytest.mark.parametrize("order", list(permutations(range(4))))
def test_credit_follows_amendments_in_whatever_order_the_book_had_them(order):
    desk = DealingDesk()
    ids = [desk.order()[17], "a1", "a2", "a3"]
    terms = {"pair": "EURUSD", "client_side": "buy", "price": Decimal("1.25"), "ts_us": EPOCH_US}
    deals = desk.trades + [
        Amend(id=new, trade=old, amount=Decimal(n * 4_000_000), value_date="2026-01-09", **terms)
        for n, (old, new) in enumerate(pairwise(ids), start=1)
    ]
    book = Booking(DESK, lambda: desk.now_us, lambda booked: desk.dealer.corrections.take(booked))
    for n in order * 2:
        book.book(deals[n])
    reports = told(desk)
    assert [report[19] for report in reports] == [ids[0], *(r[17] for r in reports[:-1])]
    days = TODAY, date(2026, 1, 9), date(2026, 1, 10)
    assert [desk.dealer.open_position("acme", day) for day in days] == [15, 15, 0]
    book.bust("b", "a2")
    assert desk.dealer.open_position("acme", TODAY) == 0


def test_a_fill_amended_to_a_far_date_does_not_keep_a_full_account_from_dealing(monkeypatch):
    monkeypatch.setattr(account, "MAX_REMEMBERED_FILLS", 2)
    desk, book, fill = dealt()
    book.amend("a", fill, value_date="2027-01-07")
    desk.order()
    desk.now_us += 3 * DAY_US
    assert result(desk.order()) == result(desk.status("o")) == "filled"


async def test_a_new_leader_takes_once_what_is_booked_while_it_catches_up():
    """Taken again, the first amendment would undo the second."""
    desk, bus, topic = DealingDesk(), MemoryBus(), DESK.topic("deals")
    await bus.ensure_topics(topic_specs(DESK))
    fill, [trade] = desk.order()[17], desk.trades
    desk.take_over()
    desk.journal.checkpoint.deals_offset = 0
    book = Booking(DESK, lambda: EPOCH_US, lambda m: bus.append([Outgoing(topic, None, encode(m))]))
    book.book(trade)
    extents = await bus.extents([topic])
    same = {"price": trade.price, "counter_amount": trade.counter_amount}
    book.amend("tier", fill, trade.amount, tier="tier2", **same)
    book.amend("amount", "tier", 8_000_000)

    def take(records):
        for record in records:
            desk.dealer.corrections.take(decode("deals", record.value))

    await catch_up_with_corrections(DESK, bus, desk.journal, extents, take, None)
    async with bus.reader({(topic, 0): extents[topic, 0].end}) as reader:  # As the term's does.
        take(await reader.read(0))
    assert values(told(desk), 150, 32) == ["G 8000000"]
    assert desk.dealer.open_position("acme", TODAY) == 10


async def test_an_upgrade_applies_each_correction_once_wherever_it_was_left():
    """The sample has applied one bust. It has not read another, which `deals` lacks."""
    desk, bus = opened("gateway-journal-0.3.0.jsonl"), MemoryBus()
    await bus.ensure_topics(topic_specs(DESK))
    busted, routed = desk.journal.accounts["acme"].find("bust", ""), "acme.20260105.routed"

    def send(channel, message):
        bus.append([Outgoing(DESK.topic(channel), None, encode(message))])

    book = Booking(DESK, lambda: desk.now_us, lambda booked: send("deals", booked))
    book.trade(busted.exec_id)
    book.bust(busted.chain[1].id, busted.exec_id)
    desk.journal.checkpoint.trade_offsets = {0: 0}
    send("client-trades", Bust("unread", routed, EPOCH_US))

    def take(records):
        for record in records:
            desk.dealer.corrections.take(decode("deals", record.value))

    def take_unbooked(correction):
        desk.dealer.take_unbooked_correction(correction, desk.now_us)

    extents = await bus.extents([DESK.topic("deals"), DESK.topic("client-trades")])
    await catch_up_with_corrections(DESK, bus, desk.journal, extents, take, take_unbooked)
    assert values(told(desk), 150, 19) == [f"H {routed}"]
    assert desk.dealer.open_position("acme", TODAY) == 0


@on_loopback
async def test_a_client_that_was_away_hears_of_a_bust_even_if_it_resets(gateway):
    book, client = Booking.on_bus(gateway), await gateway.logged_on("ACME")
    fill = await client.order("buy", 1000, 2)
    client.close()
    book.trade(fill[17], client="acme")
    book.bust("b", fill[17])
    for _ in range(2):
        await fail_over(gateway)
    client = await gateway.logged_on("ACME")
    bust, test = await client.receive(), await client.receive()
    assert values([bust], 150, 19, 11, 97) == [f"H {fill[17]} {fill[11]}"]
    client.send("0", [(112, test[112])])
    assert await client.until_quiet() == []
    assert not gateway.service.term._journal.accounts["acme"].queue.reports
    assert await gateway.bystander.until_quiet() == []
