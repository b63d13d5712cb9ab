"""From records on the topics to what the page is given."""

import json
from itertools import count
from pathlib import Path

import msgspec
import pytest

from fxladder.book.risk.limits import limits_of
from fxladder.desk import load_desk
from fxladder.messages import Control, Record, encode
from fxladder.operations.dashboard.book_view import MOST_POINTS, MOST_RECENT, READ_BACK, BookView
from fxladder.operations.dashboard.frame import frame
from fxladder.operations.shell import Shell
from tests.services.harness import REFERENCE

DESK = load_desk(REFERENCE / "g2.toml")
NOW_US = 1_767_618_000_000_000
S = 1_000_000
DEAL = {"pair": "EURUSD", "amount": "1000000", "price": "1.083", "ts_us": NOW_US}


class Page:
    """A view of a healthy book, whose engine sends none of the optional fields."""

    def __init__(self):
        self.view, self.offsets = BookView(DESK, Shell(Path("DESK"))), count()
        self.view.outage = None
        self.position()
        for tier in DESK.pairs["EURUSD"].demand:
            self.ladder(tier=tier)

    def send(self, channel, message):
        value = message if isinstance(message, bytes) else encode(message)
        self.view.take([Record(DESK.topic(channel), 0, next(self.offsets), None, value)])

    def position(self, **fields):
        message = {"type": "position", "ts_us": NOW_US, "term": 2, "leader": "a", "risk": 0}
        message |= {"balances": {}, "inventory": {}, "counts": {}, "orders_in_flight": 0}
        message |= {"in_doubt": False, "doubts": [], "halts": [], "profit": {}}
        message |= {"limits": msgspec.to_builtins(limits_of(DESK))}
        self.send("positions", message | {"last_trade": None, "coefficients": "c"} | fields)

    def ladder(self, **fields):
        message = {"type": "ladder", "pair": "EURUSD", "tier": "tier1", "term": 2, "seq": 5}
        message |= {"ts_us": NOW_US, "valid_until_us": NOW_US + S, "size_currency": "USD"}
        message |= {"sizes": [1e6], "bid": [1.0], "ask": [1.0004], "mid": 1.0}
        self.send("quotes", message | fields)

    def trade(self, id, **fields):
        trade = {"type": "trade", "id": id, "client_side": "buy"}
        self.send("client-trades", DEAL | trade | fields)

    def frame(self, after_us=0):
        return json.loads(encode(frame(self.view, NOW_US + after_us)))

    def commands(self):
        return [command for alert in self.frame()["alerts"] for _, command in alert["steps"]]

    def alerts(self, after_us=0):
        return [f"{alert['title']}: {alert['detail']}" for alert in self.frame(after_us)["alerts"]]


@pytest.fixture
def page():
    return Page()


def test_a_healthy_book_has_no_alert_and_its_ladders_have_their_skew(page):
    assert page.alerts() == []
    assert page.frame()["ladders"][0]["skew_bp"] == pytest.approx(2)


def test_the_ladder_with_the_highest_term_and_seq_stands_until_it_expires(page):
    page.ladder(term=1, seq=99, bid=[0.7])
    page.ladder(seq=4, bid=[0.8])
    assert page.frame(S - 1)["ladders"][0]["bid"] == [1.0]
    page.ladder(term=3, seq=1, bid=[0.9])
    assert page.frame(S - 1)["ladders"][0]["bid"] == [0.9]
    assert page.frame(S)["ladders"][0]["bid"] == []
    assert page.alerts(S) == ["Withdrawn: every pair: no current ladder has come from an engine."]


@pytest.mark.parametrize(
    ("fields", "alert"),
    [
        ({"leader": None}, "Stale: The engine has stopped"),
        ({"ts_us": NOW_US - 4 * S}, "Stale: a has gone silent. The figures are 4 s old."),
        ({"ts_us": NOW_US + 9 * S}, "Stale: The clock of a is 9 s ahead"),
        ({"in_doubt": True, "doubts": ["t1 conflicts"]}, "In doubt: t1 conflicts"),
        ({"controls": [Control("halt", 0)]}, "Halted: Quoting and hedging are halted."),
        (
            {
                "halts": ["hedging:EUR"],
                "controls": [Control("halt", NOW_US, "desk", "hedging", currency="EUR")],
            },
            "fxladder resume DESK --scope hedging --currency EUR",
        ),
        (
            {"controls": [Control("widen", 0, "night desk", tier="tier1", factor=2.5)]},
            "Widened: Spreads for tier1 are 2.5 times as wide (night desk). "
            "fxladder widen DESK 1 --tier tier1",
        ),
        ({"controls": [Control("flatten", 0)]}, "Flattening: The book is being flattened."),
        ({"windows": ["roll"]}, "Schedule: In force: roll."),
        ({"unapplied": {"limits.risk": "limits"}}, "in limits.risk. fxladder limits DESK"),
        ({"in_question": {"USD": "-9747000.5"}}, "In question: USD -9,747,000.5: booked, but"),
        (
            {"tripped": ["position_limit:EUR", "position_limit:GBP"]},
            "Limit: Over the position limit in EUR, GBP.",
        ),
        ({"tripped": ["unanswered_order:{0}"]}, "Hedging: No full answer to order {0};"),
        ({"tripped": ["unusable_rates"]}, "Market: No usable tick comes from any feed."),
        ({"tripped": ["coefficients_held"]}, "fxladder accept-coefficients DESK"),
        ({"tripped": ["new:x"]}, "Limit: new x"),
        (
            {"halts": ["market_shock:USDCHF"], "tripped": ["market_shock:USDCHF"]},
            "Shock: The move in USDCHF is too large for prices to return by themselves. "
            "Check the rate and the position. fxladder resume DESK",
        ),
    ],
)
def test_trouble_in_the_position_is_said_until_it_ends(page, fields, alert):
    page.position(**fields)
    [said] = page.alerts()
    assert alert in " ".join([said, *page.commands()])
    page.position()
    assert page.alerts() == []


@pytest.mark.parametrize(
    ("fields", "alert"),
    [
        ({"bid": [], "ask": [], "reason": "stale_rate"}, "Withdrawn: every pair: a rate is stale"),
        ({"bid": [], "reason": "risk_limit"}, "Partly withdrawn: every pair: the risk limit"),
        ({"widened": "spread_floor"}, "Widened: every pair: the market's spread has blown out"),
        ({"bid": [], "ask": [], "reason": "fast_market"}, "Withdrawn: every pair: a fast market"),
        (
            {"reason": "fast_market", "widened": "fast_market"},
            "Widened: every pair: coming back from a fast market, smaller and wider at first",
        ),
    ],
)
def test_trouble_in_a_ladder_is_said(page, fields, alert):
    page.ladder(seq=6, **fields)
    assert page.alerts() == [f"{alert}."]


def test_bad_and_foreign_records_change_nothing(page):
    before = page.frame()
    for channel in READ_BACK:
        for value in (b"", b"\xff", b"[]", b'{"type": "new"}', b'{"type": "ladder"}', b"[" * 9999):
            page.send(channel, value)
    page.ladder(pair="XXXYYY")
    assert page.frame() == before


def test_repeats_show_once_and_corrected_trades_are_marked(page):
    for id in "aabc":
        page.trade(id, client=id)
    page.send("client-trades", {"type": "bust", "id": "x", "trade": "a", "ts_us": NOW_US})
    page.trade("d", type="amend", trade="b", client="d")
    notes = [row["note"] for row in page.frame()["trades"]]
    assert notes == ["d", "c", "amended · b", "busted · a"]


def test_each_hedge_shows_what_became_of_it(page):
    done = {"type": "hedge_done", "order": "b", "filled": "0", "reason": "rejected"}
    fill = {"type": "hedge_fill", "id": "f", "order": "a", "side": "buy"}
    order = {"type": "hedge_order", "side": "buy", "limit_price": "1.1", "expires_us": NOW_US}
    for report in (done, fill):  # Topics are read in no order.
        page.send("hedge-reports", DEAL | report)
    for id in "abc":
        page.send("hedge-orders", DEAL | order | {"id": id})
    assert [row["note"] for row in page.frame()["hedges"]] == ["sent", "rejected", "filled"]


def test_memory_is_bounded_and_the_chart_spans_the_trading_day(page):
    for n in range(3 * MOST_POINTS):
        page.trade(str(n), client="x" * 5000)
        page.position(ts_us=NOW_US + n * S, profit={"spread": n, "day_ends_us": 1})
    shown = page.frame()
    assert len(page.view.trades) == MOST_RECENT
    assert len(encode(shown["trades"])) < 5000
    assert MOST_POINTS / 2 <= len(shown["profits"]) <= MOST_POINTS
    assert shown["profits"][0][1] == 0
    assert shown["profits"][-1][1] > 3 * MOST_POINTS - 5
    page.position(ts_us=NOW_US + 9999 * S, profit={"day_ends_us": 2})
    assert len(page.frame()["profits"]) == 1


def test_the_gateway_is_shown_once_it_reports_and_is_an_alarm_when_it_does_not(page):
    def send(message):
        value = message if isinstance(message, bytes) else encode(message)
        page.view.gateway.take([Record(DESK.topic("gateway-events"), 0, 0, None, value)])

    def alarms(after_us):
        return [alert for alert in page.alerts(after_us) if alert.startswith("FIX gateway")]

    assert page.frame()["gateway"] is None
    status = {"type": "gateway_status", "ts_us": NOW_US, "day": "2026-01-05", "clients": {}}
    send(status | {"leader": "g"})
    send({"type": "order_outcome", "id": "o", "client": "a", "tier": "t", "ts_us": NOW_US})
    send(b"not a message")
    assert page.frame(5 * S)["gateway"] == {"status": status | {"leader": "g"}, "stale": None}
    assert alarms(5 * S) == []
    [silent] = alarms(6 * S)
    assert silent.startswith("FIX gateway: Gateway g has gone silent. Its figures are 6 s old.")
    assert "is 6 s ahead" in alarms(-6 * S)[0]
    send(status | {"leader": "g", "alarms": {"clock": "Its clock is wrong."}})
    assert alarms(0)[0].startswith("FIX gateway: Its clock is wrong.")
    send(status)
    assert "has stopped, and no other leads" in alarms(0)[0]
    page.view.outage = "the broker is away"  # Then nothing is known of the gateway.
    assert alarms(0) == []
