"""What the gateway makes of an order, but for the last look's own rule."""

import json
import re
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest
from msgspec.structs import replace

from fxladder.desk.schema import DAY_US, Trades
from fxladder.fix.fields import Rejection
from fxladder.messages import decode, encode
from fxladder.services.gateway import account
from fxladder.services.gateway.reasons import LOGON_REFUSALS, SESSION_ENDS, Reason
from rig.books import EPOCH_US, new_book, record
from rig.fix_client import stamp
from tests.gateway.desk import DESK, HOUR_US, DealingDesk, result

DOCS = Path(__file__).parents[2] / "docs/integrator"
OTHER_PRODUCTS = {541: "20260209", 200: "202603", 202: "1.3", 461: "FFCPNO", 555: 2, 6215: "1M"}
OTHER_HANDLING = {464: "Y", 120: "GBP", 12: 50, 18: "1 6", 78: 2, 423: 21, 854: 1, 231: 125000}


@pytest.mark.parametrize(
    ("side", "currency", "side_of", "price", "counter", "our_eur", "our_usd"),
    [
        ("buy", None, "currency", "1.25001", "154321.23", "-123456", "154321.23"),
        ("sell", "EUR", "currency", "1.24999", "154318.77", "123456", "-154318.77"),
        ("buy", "USD", "currency", "1.24999", "98765.59", "98765.59", "-123456"),
        ("sell", "USD", "currency", "1.25001", "98764.01", "-98764.01", "123456"),
        ("buy", "USD", "base", "1.25001", "98764.01", "-98764.01", "123456"),
        ("sell", "USD", "base", "1.24999", "98765.59", "98765.59", "-123456"),
    ],
)
def test_the_book_gets_exactly_what_the_client_is_told(
    side, currency, side_of, price, counter, our_eur, our_usd
):
    desk = DealingDesk(side_of=side_of)
    report = desk.order(side, 123_456, changes={11: "a/1", 15: currency, 1: "fund"})
    assert (report[150], report[17], report[1]) == ("F", "acme.20260105.a/1", "fund")
    assert (report[32], report[31], report[119]) == ("123456", price, counter)
    assert {report[15], report[120]} == {"EUR", "USD"}
    assert (report[75], report[64]) == ("20260105", "20260107")
    book = new_book(DESK)
    assert not book.step(EPOCH_US, [record(DESK, "client-trades", *desk.trades)]).dead_letters
    assert book.state.balances == {"EUR": Decimal(our_eur), "USD": Decimal(our_usd), "GBP": 0}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({55: "EUR/JPY"}, "unknown_pair"),
        ({55: "USD/EUR"}, "unknown_pair"),
        ({55: "euros"}, "unknown_pair"),
        ({55: "USD/SAR"}, "unknown_pair"),
        ({55: "EUR/GBP"}, "no_price"),
        ({15: "GBP"}, "wrong_currency"),
        ({38: "1000.001"}, "bad_amount"),
        ({38: "399"}, "too_small"),
        ({38: "0"}, "too_small"),
        ({38: "-1000000"}, "too_small"),
        ({38: "10000001"}, "too_large"),
        ({38: "9" * 18}, "too_large"),
        ({44: "1.25"}, "limit_missed"),
        ({40: "1"}, "unsupported"),
        ({54: "5"}, "unsupported"),
        ({59: "1"}, "unsupported"),
        ({59: None}, "unsupported"),
        ({64: "20260108"}, "not_spot"),
        ({63: "6"}, "not_spot"),
        ({193: "20260209"}, "not_spot"),
        *(({tag: value}, "not_spot") for tag, value in OTHER_PRODUCTS.items()),
        *(({tag: value}, "unsupported_tag") for tag, value in OTHER_HANDLING.items()),
        ({120: "USD", 121: "Y"}, "unsupported_tag"),
        ({541: "20260107", 120: "USD", 121: "N", 464: "N", 99: "0.0", 18: "1 G", 460: 4}, "filled"),
        ({44: "1.2500099999999998", 38: "1000.0999999999999"}, "filled"),
        ({44: "1.250009999"}, "limit_missed"),
        ({40: "D", 117: "1.1.a0", 44: "1.2500099999999998"}, "filled"),
        ({40: "D", 117: "1.1.a0", 44: "1.2500100000000001"}, "filled"),
        ({40: "D", 117: "1.1.a0", 44: "1.250010001"}, "wrong_price"),
        ({43: "Y"}, "late"),
        ({97: "Y"}, "late"),
        ({60: stamp(EPOCH_US - 5_001_000)}, "late"),
        ({60: stamp(EPOCH_US + 5_001_000)}, "late"),
        ({55: "EURUSD", 64: "20260107", 59: "3", 38: "400.000"}, "filled"),
    ],
)
def test_each_outcome_is_reported_counted_and_published(changes, reason):
    desk = DealingDesk()
    report = desk.order(changes=changes)
    assert result(report) == reason
    assert len(desk.trades) == (reason == "filled")
    [published] = (decode("gateway-events", encode(outcome)) for outcome in desk.outcomes)
    assert (published.id, published.reason or "filled") == (report[17], reason)
    desk.take_over()
    assert desk.journal.accounts["acme"].counts(date(2026, 1, 5)) == {reason: 1}
    assert desk.journal.accounts["acme"].counts(date(2026, 1, 6)) == {}


@pytest.mark.parametrize(
    "changes",
    [{11: "x" * 55}, {11: "né"}, {11: None}, {38: "1E+6"}, {44: None}, {54: "buy"}, {40: "D"}],
)
def test_an_order_that_is_not_sound_fix_is_rejected_by_the_session(changes):
    with pytest.raises(Rejection):
        DealingDesk().order(changes=changes)


def test_the_longest_ids_make_a_trade_that_the_book_takes():
    desk = DealingDesk()
    desk.clients["n" * 64] = desk.clients["acme"]
    desk.take_over()
    desk.order(client="n" * 64, changes={11: "x" * 54})
    assert decode("client-trades", encode(desk.trades[0])) == desk.trades[0]


def test_nothing_is_confirmed_that_the_book_would_refuse():
    desk = DealingDesk(replace(DESK, trades=Trades(largest_amount=1.2e6)))
    assert result(desk.order()) == "too_large"


def test_nothing_deals_without_kafka_or_past_the_known_holidays():
    desk = DealingDesk()
    desk.has_market = False
    assert result(desk.order()) == "no_price"
    desk.has_market, desk.now_us = True, EPOCH_US + 12 * 364 * DAY_US
    assert result(desk.order()) == "no_value_date"


def test_a_refusal_names_the_tag_that_we_cannot_obey():
    assert DealingDesk().order(changes={464: "Y"})[58].endswith("tag 464")


def test_the_account_reaches_the_trade():
    desk = DealingDesk()
    desk.order(changes={1: "fund 7"})
    desk.order()
    assert [json.loads(encode(trade)).get("account") for trade in desk.trades] == ["fund 7", None]


@pytest.mark.parametrize(
    "changes",
    [{54: 2}, {38: 5000}, {55: "GBP/USD"}, {15: "USD"}, {44: 8}, {1: "x"}, {64: "20260209"}],
)
@pytest.mark.parametrize("first_limit", [9, 1])
def test_a_different_order_under_a_used_id_is_refused_and_the_first_stands(first_limit, changes):
    desk = DealingDesk()
    first = desk.order(changes={11: "a", 44: first_limit})
    desk.take_over()
    refusal = desk.order(changes={11: "a", 44: first_limit} | changes)
    assert (refusal[150], refusal[39], refusal[103], refusal[97]) == ("8", "8", "6", "")
    assert [(o.id, o.reason) for o in desk.outcomes[1:]] == [(refusal[17], "duplicate")]
    assert refusal[17] != first[17]
    desk.take_over()
    assert (desk.status("a")[37], len(desk.trades)) == (first[17], result(first) == "filled")


def test_each_firm_behind_a_client_has_its_own_ids_and_gets_its_own_reports():
    desk, routes = DealingDesk(), [{115: "A", 116: "ann"}, {115: "B" * 64}, {}]
    fills = [desk.order(changes={11: "x" * 54} | route) for route in routes]
    assert [(fill[128], fill[129]) for fill in fills] == [("A", "ann"), ("B" * 64, ""), ("", "")]
    assert len({decode("client-trades", encode(trade)).id for trade in desk.trades}) == 3
    desk.take_over(compacted=True)
    for route, fill in zip(routes, fills, strict=True):
        again = desk.order(changes={11: "x" * 54} | route)
        status = desk.status("x" * 54, firm=route.get(115, ""))
        assert (again[17], again[128]) == (status[37], status[128]) == (fill[17], fill[128])
    assert len(desk.trades) == 3


def test_a_firms_order_is_not_called_unknown_to_a_request_that_names_no_firm():
    desk = DealingDesk()
    desk.order(changes={11: "a", 115: "A"})
    assert result(desk.status("a", firm="B")) == "unknown_order"
    with pytest.raises(Rejection, match="missing: 115"):
        desk.status("a")


def test_a_known_order_gets_its_first_answer_however_it_is_spelt():
    desk = DealingDesk()
    first = desk.order(changes={11: "a"})
    desk.take_over()
    desk.now_us += 1_000_000
    again = desk.order(changes={11: "a", 55: "EURUSD", 38: "1000000.00", 15: "EUR", 97: "Y"})
    assert again.pairs == [(97, "Y"), *first.pairs]
    assert result(desk.order(client="zen", changes={11: "a"})) == "filled"
    assert [trade.id for trade in desk.trades] == ["acme.20260105.a", "zen.20260105.a"]


def test_an_id_is_not_decided_again_on_a_later_day():
    desk = DealingDesk()
    first = desk.order(changes={11: "a"})
    desk.now_us += 6 * DAY_US
    desk.order()
    assert desk.order(changes={11: "a"})[17] == first[17]
    assert len(desk.trades) == 2


def test_an_order_that_was_called_unknown_never_deals():
    desk = DealingDesk()
    desk.order(changes={11: "lost"}, commit=False)
    desk.take_over()
    status = desk.status("lost")
    assert (status[150], status[39], status[103], status[790]) == ("I", "8", "5", "ask-1")
    desk.take_over()
    assert result(desk.order(changes={11: "lost"})) == "unknown_order"
    assert desk.trades == []


def test_orders_past_a_clients_rate_are_refused_and_nobody_elses():
    desk = DealingDesk(messages_per_second=2)
    assert [result(desk.order()) for _ in range(3)] == ["filled", "filled", "throttled"]
    assert result(desk.order(client="zen")) == "filled"
    desk.now_us += 500_000
    assert [result(desk.order()) for _ in range(2)] == ["filled", "throttled"]


def test_what_was_dealt_at_a_ladder_counts_until_the_engine_can_know_of_it():
    desk = DealingDesk()
    first = desk.order(amount=10**7, commit=False)
    desk.dealer.take_batch()  # It is on its way to Kafka.
    assert result(desk.order(commit=False)) == "ladder_used"
    desk.last_trade = first[17]
    assert result(desk.order(amount=10**7, commit=False)) == "filled"
    assert result(desk.order(commit=False)) == "ladder_used"
    desk.commit()
    assert result(desk.order()) == "filled"


def test_credit_nets_currencies_and_lets_a_client_over_its_limit_reduce():
    desk = DealingDesk(credit_limit=3)
    assert [result(desk.order()) for _ in range(3)] == ["filled", "filled", "credit_limit"]
    # Long euros against dollars, and then against pounds.
    assert result(desk.order("sell", symbol="GBP/USD")) == "filled"
    assert result(desk.order(client="zen")) == "filled"
    desk.clients["acme"] = replace(desk.clients["acme"], credit_limit=0)
    desk.take_over()
    assert result(desk.order("buy", 1000)) == "credit_limit"
    assert result(desk.order("sell", 500_000)) == "filled"


def test_credit_is_freed_when_the_value_date_has_ended():
    desk = DealingDesk(credit_limit=2)
    desk.order()
    desk.now_us += 2 * DAY_US + 9 * HOUR_US - 1000
    assert result(desk.order()) == "credit_limit"
    desk.now_us += 1000
    assert result(desk.order()) == "filled"


def test_credit_holds_when_a_deal_settles_before_the_one_that_it_offsets():
    desk = DealingDesk(credit_limit=10)
    desk.order("buy", 7_900_000)
    desk.now_us += DAY_US
    assert [result(desk.order("sell", 7_900_000)) for _ in range(2)] == ["filled", "credit_limit"]


def test_a_full_memory_refuses_orders_until_its_oldest_fill_has_settled(monkeypatch):
    monkeypatch.setattr(account, "MAX_REMEMBERED_FILLS", 2)
    desk, results = DealingDesk(), []
    for days, name in zip([0, 0, 2, 1], "abcd", strict=True):
        desk.now_us += days * DAY_US
        results.append(result(desk.order(changes={11: name})))
        desk.take_over()
    assert results == ["filled", "filled", "too_many_orders", "filled"]
    assert [result(desk.status(name)) for name in "ab"] == ["unknown_order", "filled"]


def test_refusals_displace_only_refusals(monkeypatch):
    monkeypatch.setattr(account, "MAX_REMEMBERED_REFUSALS", 2)
    desk = DealingDesk()
    desk.order(changes={11: "a"})
    for _ in range(5):
        desk.order(amount=1)
    desk.take_over()
    assert len(desk.journal.accounts["acme"]) == 3
    assert result(desk.status("a")) == result(desk.order()) == "filled"


def test_old_orders_are_forgotten_but_not_by_a_clock_that_no_client_bears_out():
    desk = DealingDesk()
    desk.order(changes={11: "a"})
    desk.now_us += 10 * DAY_US
    assert result(desk.order(changes={60: stamp(EPOCH_US)})) == "late"
    assert desk.dealer.open_position("acme", date(2026, 1, 15)) == 0
    assert desk.dealer.open_position("acme", date(2026, 1, 5)) == 1.25001
    assert result(desk.status("a")) == "filled"
    desk.order()
    assert result(desk.status("a")) == "unknown_order"


def test_the_docs_give_every_reason():
    rules = (DOCS / "rules-of-engagement.md").read_text()
    given = re.findall(r"^\| `(\w+)` \| (\d+) \|", rules, re.MULTILINE)
    assert dict(given) == {reason.name: str(reason.value[0]) for reason in Reason}
    manual = (DOCS / "fix-gateway.md").read_text()
    assert [r for r in (*LOGON_REFUSALS, *SESSION_ENDS) if f"`{r}`" not in manual] == []
