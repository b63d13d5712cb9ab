"""Each order reaches a venue at most once, and each fill is booked once, whatever fails."""

import asyncio
from datetime import date
from decimal import Decimal
from functools import partial
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from fxladder.bus import BusError, read_tail
from fxladder.bus.memory import MemoryBus
from fxladder.errors import UserError
from fxladder.messages import Control, HedgeDone, HedgeFill, decode
from fxladder.messages.fix_log import FixMessage
from fxladder.services.providers import account, dispatcher, line
from fxladder.services.providers.order_line import OrderLine
from fxladder.services.providers.term import Term
from rig.fix_client import PASSWORD, Received, stamp
from rig.stack import now_us, until
from tests.providers.scripted import ASK, MILLION, RESETS, SHORT_S, WHOLE, eventually, linked


@pytest.fixture
def link(tmp_path, monkeypatch):
    return partial(linked, tmp_path, monkeypatch)


async def test_an_order_is_a_limit_that_is_immediate_or_cancel_and_its_fill_comes_first(link):
    async with link() as desk:
        order, sent = await desk.sent()
        terms = [sent[tag] for tag in (11, 55, 54, 38, 40, 44, 59)]
        assert terms == [order.id, "EUR/USD", "1", "1000000", "2", "1.0831", "3"]
        desk.venue.report(sent, 0, 0, 0)
        desk.venue.fill(sent, t75="20270104", t64="20990106")
        done = await desk.done(order)
        fill, last = await desk.reports(HedgeFill | HedgeDone)
        assert (fill.id, fill.venue, fill.order) == ("alpha.20270104.E2", "alpha", order.id)
        assert (fill.side, fill.value_date, last) == ("buy", "2099-01-06", done)
        assert (done.reason, done.filled, done.attempt.price) == ("filled", MILLION, float(ASK))


@pytest.mark.parametrize("profile", ["fix44", "fxcm"])
async def test_the_orders_session_is_kept_both_ways_without_the_password(link, profile):
    async with link(profile) as desk:
        order, sent = await desk.sent()
        desk.venue.fill(sent, t58=f"Thank you, {PASSWORD}")
        await desk.done(order)
    records = await read_tail(desk.bus, desk.desk.topic("provider-events"), 5000)
    events = [decode("provider-events", record.value) for record in records]
    kept = [event for event in events if isinstance(event, FixMessage)]
    said = {(m.direction, (fields := Received(m.text.encode()))[35]): fields for m in kept}
    assert said.keys() >= {("out", "A"), ("in", "A"), ("out", "5")}
    assert (said["out", "D"].fields, said["in", "8"][58]) == (sent.fields, "Thank you, ***")
    assert ({m.session for m in kept}, ("out", "V") in said) == ({"alpha"}, False)
    assert PASSWORD not in str(kept)


async def test_a_fill_while_we_are_disconnected_comes_by_resend(link):
    async with link() as desk:
        order, sent = await desk.sent()
        desk.venue.hang_up()
        desk.venue.fill(sent)
        assert (await desk.done(order)).attempt.recovered
        assert await desk.booked() == WHOLE
        assert (len(desk.venue.of_type("D")), desk.venue.of_type("H")) == (1, [])


async def test_a_fill_that_a_reset_lost_comes_by_status_and_its_late_report_is_not_booked(link):
    async with link(keys=RESETS) as desk:
        order, sent = await desk.sent()
        desk.venue.fill(sent, "400000", "1.0829")
        await desk.caught_up()
        desk.venue.hang_up()
        desk.venue.report(await desk.venue.next("H"), "I", 2, MILLION, "1.08302", t17=0)
        assert (await desk.done(order)).reason == "filled"
        desk.venue.report(sent, "F", 2, MILLION, "1.08302", t32=600_000, t31="1.0831")
        assert await desk.booked() == [(400_000, "1.0829"), (600_000, "1.0831")]


async def test_at_lmax_a_lost_fill_comes_by_trade_capture_before_its_order_is_denied(link):
    async with link("lmax", keys=RESETS) as desk:
        order, sent = await desk.sent_briefly()
        assert (sent[48], sent[38]) == ("4001", "100")
        first = desk.venue.fill(sent, 30)
        await desk.caught_up()
        desk.venue.hang_up()
        request = await desk.venue.next("AD")
        assert "." not in request[60]
        trade = {568: request[568], 48: 4001, 31: ASK, 60: stamp(), 54: 1, 11: sent[11]}
        desk.venue.send("AE", trade | {912: "N", 17: first[17], 32: 30})
        desk.venue.send("AE", trade | {912: "Y", 17: "lost", 32: 50})
        done = await denied_until_done(desk, order)
        assert (done.reason, done.filled) == ("unfilled", 800_000)
        assert await desk.booked() == [(300_000, ASK), (500_000, ASK)]


async def denied_until_done(desk, order):
    async def deny_all():
        while True:
            desk.venue.deny(await desk.venue.next("H"))

    denying = asyncio.create_task(deny_all())
    try:
        return await desk.done(order)
    finally:
        denying.cancel()


async def test_a_link_that_drops_during_a_resend_asks_again(link):
    async with link() as desk:
        order, sent = await desk.sent()
        desk.venue.hang_up()
        desk.venue.fill(sent, "400000")
        desk.venue.report(sent, "F", 2, MILLION, t32=600_000, t31=ASK)
        desk.venue.cuts_resend_after = 1
        await desk.done(order)
        assert await desk.booked() == [(400_000, ASK), (600_000, ASK)]
        assert desk.venue.logons == 3


async def test_a_venue_that_asks_for_our_order_again_gets_a_gap_fill(link):
    async with link() as desk:
        _, sent = await desk.sent()
        desk.venue.send("2", {7: sent[34], 16: 0})
        await until(lambda: any(m[34] == sent[34] for m in desk.venue.of_type("4")), "a gap fill")
        assert desk.venue.of_type("D") == [sent]


async def test_reports_that_are_replayed_or_outlive_our_memory_are_not_booked_again(
    link, monkeypatch
):
    async with link() as desk:
        order, sent = await desk.sent()
        report = desk.venue.fill(sent)
        await desk.done(order)
        desk.venue.send("8", report)
        assert await desk.booked() == WHOLE
        monkeypatch.setattr(account, "MAX_ORDERS", 0)
        await until(lambda: not desk.service.term._journal.accounts["alpha"].orders, "forgetting")
        await desk.stop()
        await desk.start()
        desk.venue.send("8", report)
        assert "oldest order that we remember" in await desk.alarm("unbooked_report:alpha")
        assert await desk.booked() == WHOLE


@pytest.mark.parametrize("logon", [{}, {141: "Y"}], ids=["too low", "unasked reset"])
async def test_a_venue_that_loses_its_numbers_raises_an_alarm_and_is_asked(link, logon):
    async with link() as desk:
        order, _ = await desk.sent()
        desk.venue.next_out = 1
        desk.venue.send("A", {98: 0, 108: 10} | logon)
        assert "gone back" in await desk.alarm("sequence_reset:alpha")
        desk.venue.report(await desk.venue.next("H"), "I", 2, MILLION, t17=0)
        await desk.done(order)
        assert await desk.booked() == WHOLE


@pytest.mark.parametrize("step", ["before the commit", "before the write"])
async def test_a_link_killed_before_it_sends_deals_at_most_once(link, monkeypatch, step):
    async with link() as desk:
        reached = asyncio.Event()

        def fail(*_):
            reached.set()
            raise BusError("killed")

        with monkeypatch.context() as patch:
            patch.setattr(
                *((OrderLine, "claim") if "commit" in step else (OrderLine, "send_order")), fail
            )
            order = desk.order(lifetime_s=60 if "commit" in step else SHORT_S)
            await reached.wait()
            await desk.kill()
        await desk.start(waits=False)
        if "commit" in step:
            desk.venue.fill(await desk.venue.next("D"))
            assert (await desk.done(order)).reason == "filled"
        else:
            done = await denied_until_done(desk, order)
            assert (done.filled, done.attempt.reject_reason) == (0, "never_arrived")
            assert done.ts_us > order.expires_us
        assert len(desk.venue.of_type("D")) == ("commit" in step)


@pytest.mark.parametrize("keys", ["", RESETS])
@pytest.mark.parametrize("step", ["storing", "publishing"])
async def test_a_link_killed_with_a_fill_in_hand_books_it_once(link, monkeypatch, step, keys):
    async with link(keys=keys) as desk:
        order, sent = await desk.sent()
        reached, append = asyncio.Event(), MemoryBus.append
        topic = desk.desk.topic("provider-journal" if step == "storing" else "hedge-reports")

        def fail(bus, records, *writer):
            if any(r.topic == topic and b"hedge_fill" in (r.value or b"") for r in records):
                reached.set()
                raise BusError("killed")
            append(bus, records, *writer)

        with monkeypatch.context() as patch:
            patch.setattr(MemoryBus, "append", fail)
            desk.venue.fill(sent)
            await reached.wait()
            await desk.kill()
        assert not await desk.reports(HedgeFill)
        await desk.start(waits=False)
        if keys and step == "storing":
            desk.venue.report(await desk.venue.next("H"), "I", 2, MILLION, t17=0)
        assert (await desk.done(order)).filled == MILLION
        await desk.ready()
        assert await desk.booked() == WHOLE
        assert len(desk.venue.of_type("D")) == 1


async def test_a_leader_that_loses_its_lease_after_storing_an_order_never_sends_it(
    link, monkeypatch
):
    async with link() as desk:
        monkeypatch.setattr(Term, "holds_lease", False)
        done = await desk.done(desk.order())
        assert (done.filled, done.attempt, desk.venue.of_type("D")) == (0, None, [])


async def test_a_fill_that_crosses_our_logout_is_published_before_the_handover(link):
    async with link() as desk:
        order, sent = await desk.sent()
        take = desk.venue._take
        desk.venue._take = lambda m: (m[35] == "5" and desk.venue.fill(sent), take(m))
        await desk.stop()
        assert [done.order for done in await desk.reports(HedgeDone)] == [order.id]
        rates = await read_tail(desk.bus, desk.desk.topic("market-rates"), 1)
        assert not decode("market-rates", rates[-1].value).tradable
        await desk.start()
        assert not desk.venue.of_type("4")  # The numbers were handed over exactly.


async def test_an_order_denied_on_its_own_connection_ends_only_on_a_new_one(link):
    async with link() as desk:
        order, _ = await desk.sent_briefly()
        assert (await denied_until_done(desk, order)).reason == "expired"
        assert desk.venue.logons == 2


@pytest.mark.parametrize(("profile", "is_acknowledged"), [("fxcm", False), ("fix44", True)])
async def test_a_denial_that_proves_nothing_leaves_the_order_open_until_it_is_settled(
    link, profile, is_acknowledged
):
    async with link(profile, keys=RESETS) as desk:
        order, sent = await desk.sent_briefly()
        if is_acknowledged:
            desk.venue.report(sent, 0, 0, 0)
            await desk.caught_up()
        desk.venue.hang_up()
        assert order.id in await desk.alarm("unresolved_order:alpha")
        await desk.ready()
        for _ in range(len(desk.venue.of_type("H")) + 1):
            desk.venue.deny(await desk.venue.next("H"))
        await desk.caught_up()
        assert order.id not in [done.order for done in await desk.reports(HedgeDone)]

        later, second = await desk.sent()  # One lost order does not end all hedging.
        desk.venue.fill(second)
        await desk.done(later)

        desk.position(in_flight=0)

        async def is_clear():
            return not (await desk.status()).alarms

        await eventually(is_clear, "no alarm")
        desk.venue.fill(sent)
        assert "after a settle" in await desk.alarm("stray_fill:alpha")
        assert await desk.booked() == WHOLE * 2


async def test_a_reject_of_our_order_ends_it_but_one_of_our_question_does_not(link):
    async with link() as desk:
        order, sent = await desk.sent_briefly()
        question = await desk.venue.next("H")
        desk.venue.send("j", {45: question[34], 372: "H", 379: sent[11], 380: 3})
        desk.venue.send("3", {45: question[34]})
        await desk.caught_up()
        assert order.id not in [done.order for done in await desk.reports(HedgeDone)]
        desk.venue.send("3", {45: sent[34], 58: "Required tag missing"})
        done = await desk.done(order)
        assert (done.reason, done.attempt.reject_reason) == ("rejected", "our_fault")


async def test_at_fxcm_a_fill_comes_twice_and_a_partial_one_ends_in_a_reject(link):
    async with link("fxcm") as desk:
        _, sent = await desk.sent()
        desk.venue.report(sent, 0, 0, 0, ASK, t31=ASK, t32=0)
        desk.venue.fill(sent, t39=7)
        desk.venue.fill(sent, t39=2)
        order, sent = await desk.sent()
        desk.venue.fill(sent, "300000")
        desk.venue.report(sent, 8, 8, 300_000, t31=ASK, t32=0)
        assert (await desk.done(order)).filled == 300_000
        assert await desk.booked() == [*WHOLE, (300_000, ASK)]


async def test_at_ctrader_a_resting_order_is_cancelled_and_may_fill_meanwhile(link):
    async with link("ctrader") as desk:
        order, sent = await desk.sent()
        cancel = await desk.venue.next("F")
        assert cancel[41] == sent[11] != cancel[11]
        assert sent[126] == stamp(order.expires_us + 1_000_000)[:-4]
        desk.venue.report(sent, "F", 1, 600_000, t17=None)
        desk.venue.report(sent, 4, 4, 600_000, t17=None, t11=cancel[11], t41=sent[11])
        assert (await desk.done(order)).filled == 600_000
        assert await desk.booked() == [(600_000, ASK)]


async def test_a_bust_and_a_correction_reach_the_book_once_and_free_credit(link):
    async with link(keys="credit_limit = 1.5") as desk:
        order, sent = await desk.sent()
        fill = desk.venue.fill(sent)
        await desk.done(order)
        terms = {"t19": fill[17], "t32": MILLION, "t31": "1.0828"}
        correction = desk.venue.report(sent, "G", 2, MILLION, "1.0828", **terms)
        desk.venue.send("8", correction)
        assert await desk.booked() == [(MILLION, "1.0828")]
        await desk.stop()
        await desk.start()
        bust = desk.venue.report(sent, "H", 4, 0, t19=correction[17], t11=None)
        for again in (fill, correction, bust):
            desk.venue.send("8", again)
        assert await desk.booked() == []
        assert (await desk.sent())[1][38] == "1000000"


async def test_open_orders_use_credit_and_an_order_that_closes_needs_none(link):
    async with link(keys="credit_limit = 1.5") as desk:
        (_, first), (_, second) = await desk.sent(), await desk.sent()
        assert 1.49e6 < (int(first[38]) + int(second[38])) * float(ASK) <= 1.5e6
        await desk.alarm("no_credit:alpha")
        for sent in (first, second):
            desk.venue.fill(sent)
        await desk.caught_up()
        _, closing = await desk.sent(side="sell")
        assert (closing[54], closing[38]) == ("2", "1000000")


async def test_an_open_order_the_other_way_frees_no_credit_since_it_may_miss(link):
    async with link(keys="credit_limit = 1.5") as desk:
        await desk.sent(side="sell")
        (_, first), (_, second) = await desk.sent(), await desk.sent()
        assert (int(first[38]) + int(second[38])) * float(ASK) <= 1.5e6


async def test_what_is_left_of_a_currency_that_the_desk_has_dropped_stops_no_hedge(link):
    async with link("lmax") as desk:
        positions = desk.service.term._journal.accounts["alpha"].record.positions
        positions[date.max] = {"NOK": Decimal(3)}
        await desk.sent()


async def test_an_order_at_a_provider_that_has_left_the_file_raises_an_alarm_until_it_is_back(link):
    async with link(names=("alpha", "beta"), start=False) as desk:
        desk.venues["beta"].ask = "1.08305"
        await desk.start()
        order, sent = await desk.sent_briefly()
        await desk.stop()
        desk.venue.fill(sent)
        whole = desk.panel
        desk.panel = whole._replace(providers={"beta": whole.providers["beta"]})
        await desk.start()
        assert order.id in await desk.alarm("dropped_provider:alpha")
        await desk.stop()
        desk.panel = whole
        await desk.start()
        assert (await desk.done(order)).filled == MILLION
        assert not desk.venues["beta"].of_type("D")


async def test_a_fill_of_no_order_is_booked_once_with_an_alarm(link):
    async with link() as desk:
        by_hand = {11: "voice", 55: "EUR/USD", 54: 2, 38: MILLION}
        desk.venue.send("8", desk.venue.fill(by_hand))
        desk.venue.fill(by_hand | {11: "other"}, t1="not our account")
        await desk.alarm("stray_fill:alpha")
        assert await desk.booked() == WHOLE
        # If it named no order, the book would take it for the answer to an open one.
        [fill] = await desk.reports(HedgeFill)
        assert (fill.side, fill.order) == ("sell", "voice/Vvoice")


@pytest.mark.parametrize(
    "changes",
    [
        {"t54": 2},
        {"t55": "GBP/USD"},
        {"t15": "USD"},
        {"t31": 0, "t6": 0},
        {"t14": "lots"},
        {"t14": 0},
        {"t32": 10**17, "t14": 10**17},
    ],
    ids=str,
)
async def test_a_report_that_makes_no_sense_raises_an_alarm_and_the_order_stays_open(link, changes):
    async with link() as desk:
        order, sent = await desk.sent()
        desk.venue.fill(sent, **changes)
        await desk.alarm("unbooked_report:alpha")
        assert (await desk.booked(), await desk.reports(HedgeDone)) == ([], [])
        desk.venue.fill(sent)
        assert (await desk.done(order)).reason == "filled"


async def test_exec_ids_that_start_again_still_give_each_fill_its_own_id(link):
    async with link() as desk:
        for _ in range(2):
            desk.venue.fill((await desk.sent())[1], t17="1")
        assert await desk.booked() == WHOLE * 2


async def test_a_halted_provider_gets_no_order_though_its_price_is_best(link):
    async with link(names=("alpha", "beta"), start=False) as desk:
        desk.venues["beta"].ask = "1.08305"
        desk.position(halted_providers=[Control("halt", 1, scope="hedging", provider="alpha")])
        await desk.start()
        desk.order()
        await desk.venues["beta"].next("D")
        desk.position()

        async def is_resumed():
            return not (await desk.status()).providers["alpha"].halted

        await eventually(is_resumed, "the resume")
        await desk.sent()


async def test_orders_wait_while_no_session_is_up_and_expired_or_void_ones_are_answered(link):
    async with link() as desk:
        await desk.stop()
        desk.put("hedge-orders", b"not an order")
        expired, void, good = desk.order(lifetime_s=-1), desk.order(Decimal(0)), desk.order()
        await desk.start(waits=False)
        assert (await desk.venue.next("D"))[11] == good.id
        assert [(await desk.done(o)).reason for o in (expired, void)] == ["expired", "rejected"]


async def test_with_a_gateway_of_its_own_the_desk_gets_rates_and_no_answers(link):
    async with link(start=False) as desk:
        await desk.start(hedges=False)
        desk.order()
        await desk.stop()
        await desk.start()
        order, sent = await desk.sent()
        assert (sent[11], await desk.reports(HedgeDone)) == (order.id, [])


async def test_with_a_feed_of_its_own_the_desk_gets_hedges_and_no_rates(link):
    async with link(start=False) as desk:
        await desk.start(rates=False)
        await desk.sent()
        desk.position(halted_providers=[Control("halt", 1, provider="alpha")])

        async def status_without_prices():
            return not (status := await desk.status()).providers["alpha"].quoting and status

        assert (await eventually(status_without_prices, "the halt")).withdrawn == {}
        await desk.stop()
        assert await read_tail(desk.bus, desk.desk.topic("market-rates"), 10) == []


async def test_a_lost_journal_stops_the_link_until_that_is_accepted(link):
    async with link() as desk:
        await desk.stop()
        del desk.bus._topics[desk.desk.topic("provider-journal")]
        with pytest.raises(UserError, match="--accept-loss journal-"):
            await desk.service.run()


async def test_a_password_that_a_venue_echoes_reaches_no_log_or_topic(link):
    with capture_logs() as log:
        async with link() as desk:
            order, sent = await desk.sent()
            desk.venue.fill(sent, "1", t17=PASSWORD, t54=2)
            desk.venue.report(sent, 8, 8, 0, t58=f"bad {PASSWORD}")
            desk.venue.send("3", {45: 1, 58: PASSWORD})
            await desk.done(order)
            await desk.alarm("unbooked_report:alpha")
            stored = [await read_tail(desk.bus, t, 5000) for t in await desk.bus.topic_names()]
    assert "order_rejected" in str(log)
    assert PASSWORD not in f"{log} {stored}"


@pytest.mark.parametrize("is_shared", [False, True], ids=["ours alone", "the venue's too"])
@pytest.mark.parametrize("step_us", [60_000_000, -60_000_000])
async def test_a_step_of_the_clock_is_followed_only_if_a_venue_shares_it(link, is_shared, step_us):
    async with link() as desk:
        clock = desk.service.clock
        clock._wall = lambda: now_us() + step_us
        await until(lambda: clock() and clock.undecided, "the step")
        desk.venue.ahead_us = step_us * is_shared
        await until(lambda: desk.venue.beat() or not clock.undecided, "a verdict")
        assert clock() == pytest.approx(now_us() + step_us * is_shared, abs=15e6)
        await until(lambda: desk.venue.logons == 1 + is_shared, "a new term, after a step")
        await desk.sent(lifetime_s=600)


async def test_a_venue_gets_plain_ids_and_no_more_orders_a_second_than_it_allows(link):
    async with link(rules={"plain_ids": True, "per_second": 2}) as desk:
        orders = [desk.order() for _ in range(3)]
        assert (await desk.done(orders[2])).reason == "unfilled"
        desk.venue.fill(sent := await desk.venue.next("D"))
        assert sent[11] == "000000T3RM0000000001"
        assert (await desk.done(orders[0])).reason == "filled"


async def test_a_flood_or_garbage_on_one_orders_session_holds_up_no_other_and_loses_no_fill(link):
    async with link(names=("alpha", "beta"), start=False) as desk:
        alpha, beta = desk.venues.values()
        beta.ask = "1.08305"
        await desk.start()
        first, sent = await desk.sent()
        alpha.writer.write(b"8=FIX.4.4\x019=5\x01junk\x0110=000\x01\xff" * 200)
        for _ in range(1000):
            alpha.send("B", {148: "news"})
        alpha.fill(sent)
        desk.position(halted_providers=[Control("halt", 1, scope="hedging", provider="alpha")])
        second = desk.order()
        beta.fill(await beta.next("D"))
        dones = [await desk.done(order) for order in (first, second)]
        assert [done.reason for done in dones] == ["filled", "filled"]
        assert dones[1].ts_us < dones[0].ts_us


async def test_after_a_failover_an_order_waits_for_the_first_price(link, monkeypatch):
    monkeypatch.setattr(dispatcher, "FIRST_PRICES_WITHIN_US", 600_000_000)
    async with link() as desk:
        await desk.stop()
        order = desk.order()
        desk.venue.may_quote.clear()
        with capture_logs() as log:
            await desk.start(waits=False)
            await until(lambda: "orders_ready" in str(log), "the orders session")
        await desk.caught_up()
        desk.venue.may_quote.set()
        assert (await desk.venue.next("D"))[11] == order.id


async def test_a_venue_that_is_back_with_new_numbers_is_not_made_to_wait_again(link, monkeypatch):
    async with link() as desk:
        monkeypatch.setattr(line, "FIRST_WAIT_S", 0.01)
        waits_s, sleep = [], asyncio.sleep
        spy = SimpleNamespace(**vars(asyncio) | {"sleep": lambda s: waits_s.append(s) or sleep(s)})
        monkeypatch.setattr(line, "asyncio", spy)
        for logons in (2, 3, 4):
            desk.venue.hang_up()
            await until(lambda logons=logons: desk.venue.logons == logons, "a logon")
        desk.venue.hang_up()
        desk.venue.next_out = 1
        await desk.alarm("sequence_reset:alpha")
        await desk.ready()
        *_, before, after = (s for s in waits_s if s != line.HOURS_LOOK_S)
        assert after < before
