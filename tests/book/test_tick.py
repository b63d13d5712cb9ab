"""The compiled tick: its short cut changes nothing, and nothing is left to compile once live."""

import subprocess
import sys

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from numba.core.dispatcher import Dispatcher

from fxladder.book import Book, Snapshot, warm_kernels
from tests.book.harness import (
    BP,
    KRONE,
    SECOND,
    M,
    Rig,
    around,
    command,
    done,
    fill,
    filled,
    guarded,
    rate,
    trade,
)
from tests.prometheus import ROOT
from tests.strategies import rate_of

QUICK = {"psi_bp": 0.1, "eta_bp": 3e-7}
DESK = guarded(
    KRONE
    | {"pairs.EURGBP.own_rate": True, "pairs.EURUSD.hedge": QUICK, "pairs.EURNOK.hedge": QUICK}
    | {"limits": {"position": 40, "daily_loss": 0.05}, "rates.stale_after_s": 5}
)
FEEDS = st.sampled_from(DESK.feeds())
ORDINARY = st.builds(
    lambda feed, bp, half_bp: around(feed, rate_of(feed) * (1 + bp * BP), half_bp),
    FEEDS,
    st.integers(-3, 3),
    st.sampled_from([0.05, 0.3, 1]),
)
EVENTS = st.sampled_from(
    [
        around("EURUSD", rate_of("EURUSD") * (1 - 24 * BP)),
        around("GBPUSD", 2.0),
        around("EURNOK", half_spread_bp=40),
        around("GBPUSD", tradable=False),
        around("EURUSD", ts_us=1),
        rate("EURUSD", 0, 0),
        trade("t1", "sell", 20 * M),
        trade("t2", "sell", 16.3 * M),
        trade("slip", "buy", M, "11"),
        command("h", "halt", scope="hedging", currency="EUR"),
        command("q", "halt", scope="quoting", pair="GBPUSD"),
        command("r", "resume"),
        command("w", "widen", factor=2, tier="tier1"),
        command("f", "flatten"),
        command("s", "settle", overdue=True),
        fill("large", "buy", 150 * M),
        trade("t3", "buy", 2 * M),
        trade("t4", "sell", 9 * M, "1.3", "GBPUSD"),
        trade("unbookable", "hold", 5 * M),
    ]
)
STEPS = st.tuples(
    st.lists(st.one_of(ORDINARY, ORDINARY, ORDINARY, EVENTS), max_size=2),
    st.sampled_from([0, SECOND // 10, SECOND, 2 * SECOND, 11 * SECOND]),
)


def rebuilt(book):
    """From its stored form. The first step of such a book never takes the short cut."""
    snapshot = msgspec.msgpack.decode(msgspec.msgpack.encode(book.snapshot), type=Snapshot)
    return Book(book.desk, snapshot, book.dedup)


VENUES = {
    "fills": filled,
    "rejects": lambda order: [done(order["id"], 0, "rejected")],
    "is silent": lambda _: [],
}


@given(
    st.lists(STEPS, min_size=20, max_size=60),
    st.sampled_from([0, 1, 15, 41]),
    st.sampled_from(list(VENUES)),
    st.sampled_from([0, 0, -6, 12]),
    st.sampled_from([0.05, 50]),
)
def test_a_book_that_is_rebuilt_before_every_step_gives_the_same_bytes(
    steps, euros, venue, slide_bp, loss_limit
):
    desk = replace(DESK, limits=replace(DESK.limits, daily_loss=loss_limit))
    kept, remade = (Rig.open(desk, {"EUR": euros}) for _ in range(2))
    reports = []
    for n, (messages, after) in enumerate(steps):
        if slide_bp:
            others = [message for message in messages if message.get("bid") is None]
            euro = around("EURUSD", rate_of("EURUSD") * (1 + min(n, 20) * slide_bp * BP))
            messages = [euro, around("GBPUSD"), *others]
        remade.book = rebuilt(remade.book)
        assert remade.book.wake_us == kept.book.wake_us
        one, other = (rig.send(*messages, *reports, after=after) for rig in (kept, remade))
        assert one.bytes == other.bytes
        reports = [report for order in one.orders for report in VENUES[venue](order)]
        assert kept.book.state.tripped == remade.book.state.tripped
    assert kept.position == remade.position


def with_an_unanswered_order():
    rig = Rig.open(guarded(), {"EUR": 170})
    rig.run(20)
    assert {"position_limit:EUR", "risk_limit"} < set(rig.position["tripped"])
    return rig


def in_a_crash():
    rig = Rig.open(guarded())
    for n in range(12):
        rig.send(around("EURUSD"), around("GBPUSD", 1.3 * (1 - 10 * n * BP)), after=SECOND)
    assert rig.position["tripped"] == ["fast_market:GBPUSD"]
    assert rig.position["high_volatility_bp"]
    return rig


def with_a_deal_in_question():
    rig = Rig.open(guarded())
    rig.send(trade("slip", "buy", M, "11"))
    return rig


@pytest.mark.parametrize(
    "make",
    [lambda: Rig.open(guarded()), with_an_unanswered_order, in_a_crash, with_a_deal_in_question],
)
def test_rates_and_ordinary_trades_take_the_short_cut_whatever_stands(make, monkeypatch):
    rig = make()
    rig.send(after=1)
    monkeypatch.delattr(Book, "_attend")
    for n in range(1, 10):
        assert rig.send(around("EURUSD", 1.1 + n * 1e-5), after=1000).ladders
    assert rig.send(trade("ordinary", amount=1000), after=1000).ladders


def test_a_book_that_publishes_no_ladders_counts_them_and_makes_any_on_request():
    rig, silent = Rig.open(), Rig.open()
    silent.book = Book(silent.desk, silent.book.snapshot, silent.book.dedup, publishes=False)
    sent = rig.book.step(rig.now, [rig.record(around("EURUSD", 1.101))]).ladders
    output = silent.book.step(rig.now, [rig.record(around("EURUSD", 1.101))])
    assert (output.ladders, output.ladder_count) == ([], 4)
    assert [silent.book.ladder(ladder.pair, ladder.tier) for ladder in sent] == sent


def test_more_rates_than_the_queue_holds_are_all_applied_in_order():
    rig = Rig.open()
    rig.send(*(around("EURUSD", 1.1 + n * 1e-7) for n in range(3000)))
    assert rig.position["counts"]["rates"] == 3002
    assert rig.ladder("EURUSD")["mid"] == pytest.approx(1.1 + 2999e-7, abs=1e-10)


def loaded_signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("fxladder.")]
    found = (each for module in modules for each in vars(module).values())
    return {rule.__name__: len(rule.signatures) for rule in found if isinstance(rule, Dispatcher)}


def live_through_everything():
    warm_kernels()
    warm, rig = loaded_signatures(), Rig.open(DESK, {"EUR": 15})
    for number in range(3):  # Close together, so that they take the short cut.
        rig.send(trade(f"calm-{number}", "buy", 1000, ts_us=rig.now), after=1)
    for _ in range(2):
        for event in EVENTS.elements * 3:
            rig.send(event, after=SECOND)
            rig.book.explain("EURUSD", None, "ask", 5)
        rig.run(2)
        rig.book = rebuilt(rig.book)
    assert rig.position["risk"] > 0
    late = [name for name, count in loaded_signatures().items() if count != warm[name]]
    assert not late, late


def test_no_rule_is_left_to_compile_once_they_are_warm():
    """In a process of its own, since other tests have loaded rules into this one."""
    program = "from tests.book.test_tick import live_through_everything as live; live()"
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
