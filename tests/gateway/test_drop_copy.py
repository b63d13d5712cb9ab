"""A drop copy gets every deal that it may see, once, whatever becomes of either end."""

import asyncio
from contextlib import asynccontextmanager
from decimal import Decimal
from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.bus import BusError, Outgoing
from fxladder.desk.schema import DAY_US
from fxladder.desk.trading_day import trading_day
from fxladder.fix import report_queue
from fxladder.fix.fields import SOH, Fields, split_fields
from fxladder.messages.gateway import DropCopyStatus, GatewayStatus
from fxladder.operations.service_troubles import drop_copy_lines
from fxladder.services.gateway import drop_copy, receiver, sessions
from fxladder.services.gateway.clients import DropCopy
from fxladder.services.gateway.deal_reports import drop_copies
from fxladder.services.topics import committed_status
from rig.books import EPOCH_US
from rig.fix_client import order_fields
from rig.stack import until
from tests.fix.harness import values
from tests.gateway.back_office import BackOffice, balances_of, drop_copy_text
from tests.gateway.booking import Booking
from tests.gateway.desk import DESK
from tests.gateway.loopback import on_loopback, pausable

NARROW = DropCopy(comp_id="PB", clients=["acme"], venues=["alpha"])


def copying(settings=DropCopy(comp_id="OFFICE")):  # noqa: B008
    """A ledger, and the list to which the reports of its deals are added."""
    reports = []

    def tell(booked):
        for body in drop_copies(booked, settings.covers):
            reports.append(Fields(split_fields(SOH + body.removesuffix(SOH))))

    return Booking(DESK, lambda: EPOCH_US, tell), reports


def test_a_report_has_the_deal_from_the_desks_side():
    book, reports = copying()
    book.trade("t", "1000.01", client="acme", account="fund 7", currency="USD")
    book.fill("f", 5000, venue="alpha", swap="roll", value_date="2026-02-09")
    book.amend("a", "t", 2000, price=Decimal("1.2500001"))
    book.bust("b", "t")
    assert values(reports, 17, 150, 19, 37, 39, 54, 32, 15, 31, 119, 120, 14) == [
        "t F t 2 2 1000.01 USD 1.25 800.01 EUR 1000.01",
        "f F f 2 1 5000 EUR 1.25 6250.00 USD 5000",
        "a G t t 2 2 2000 EUR 1.2500001 2500.0002000 USD 2000",
        "b H a t 4 2 2000 EUR 1.2500001 2500.0002000 USD 0",
    ]
    assert values(reports, 448, 452, 851, 1, 75, 64, 63, 583) == [
        "acme 3 1 fund 7 20260105 20260107",
        "alpha 35 2 20260105 20260209 6 roll",
        *["acme 3 1 fund 7 20260105 20260107"] * 2,
    ]


@pytest.mark.parametrize("text", ["a\x0158=x", "銀行", "50%41", "é\n"])
def test_odd_text_stays_text_and_reads_back(text):
    book, reports = copying()
    book.trade(text, client=text, account=text, swap=text)
    book.bust("b", text)
    assert {unquote(reports[0][tag]) for tag in (17, 37, 1, 448, 583)} == {text}
    assert reports[1][19] == reports[0][17]
    assert all(value.isascii() and value.isprintable() for _, value in reports[0].pairs)


def test_a_narrowed_copy_hears_nothing_of_others_even_when_a_deal_changes_hands():
    book, reports = copying(NARROW)
    book.trade("theirs", client="zen")
    book.trade("nameless")
    book.trade("namesake", client="alpha")
    book.fill("hedge", venue="alpha")
    book.fill("other hedge", venue="acme")
    book.trade("ours", client="acme")
    book.amend("away", "ours", 2000, client="zen")
    book.bust("b", "away")
    book.amend("here", "theirs", 3000, client="acme")
    assert values(reports, 17, 150, 448, 32) == [
        *("hedge F alpha 1000", "ours F acme 1000", "away H acme 1000", "here F acme 3000")
    ]


@given(st.data())
def test_the_reports_add_up_to_the_ledger_in_whatever_order_corrections_come(data):
    (book, reports), steps, office = copying(), [], BackOffice()
    for n in range(data.draw(st.integers(1, 8))):
        kind = data.draw(st.sampled_from(["trade", "amend", "amend", "bust"])) if n else "trade"
        old = [f"d{data.draw(st.integers(0, n - 1))}"] if kind != "trade" else []
        steps.append((kind, f"d{n}", *old, *([] if kind == "bust" else [1000 + n])))
    for kind, *arguments in data.draw(st.permutations(steps)):
        getattr(book, kind)(*arguments)
    for report in reports:
        office.note_report(report)
    assert (office.balances(), office.complaints) == (book.balances(), [])


def test_each_drop_copy_has_a_line_unless_the_status_is_stale():
    copies = {"office": DropCopyStatus(True, 0, 0, 0), "prime": DropCopyStatus(False, 42, 0, 7)}
    found = GatewayStatus(EPOCH_US, trading_day(EPOCH_US), {}, "a", drop_copies=copies)
    assert drop_copy_lines(found, DESK, EPOCH_US) == [
        "Drop copy office is logged on, and no deal waits for it.",
        "Drop copy prime is not logged on, and a deal has waited 42.0 s for it.",
    ]
    assert drop_copy_lines(found, DESK, EPOCH_US + DAY_US) == []


@asynccontextmanager
async def configured(gateway, **settings):
    """Yields a ledger, and a function that rewrites the drop copy's table."""
    clients = gateway.clients_file.read_text()

    def configure(name="office", **settings):
        gateway.clients_file.write_text(clients + drop_copy_text(name, **settings))
        gateway.service.reload()

    for module in sessions, drop_copy:
        gateway.patch(module, "DELIVER_S", 0.005)
    configure(**settings)
    yield Booking.on_bus(gateway), configure
    gateway.clients_file.write_text(clients)
    gateway.service.reload()


@asynccontextmanager
async def listening(gateway, office):
    task = asyncio.create_task(office.stay_logged_on(lambda: gateway.port))
    try:
        yield office
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
    assert office.complaints == []


async def status(gateway):
    gateway.paused_s += 1
    await gateway.bystander.until_quiet()
    return await committed_status(gateway.desk, gateway.bus, GatewayStatus)


async def until_status(gateway, condition):
    async with asyncio.timeout(20):
        while not condition(found := await status(gateway)):  # noqa: ASYNC110
            await asyncio.sleep(0.005)
    return found


async def fail_over(gateway):
    terms = len([entry for entry in gateway.log if entry["event"] == "leading"])
    gateway.fail_one_commit()
    await until(lambda: sum(e["event"] == "leading" for e in gateway.log) > terms, "a new term")
    gateway.bystander.close()
    await gateway.open_for_business()


@on_loopback
@pytest.mark.parametrize("resends", [True, False])
async def test_each_deal_comes_once_through_failovers_and_outages(gateway, resends):
    office = BackOffice(resends=resends)
    async with configured(gateway) as (book, _):
        await gateway.bystander.until_quiet()
        for n in range(1200):
            book.trade(f"t{n}", 1000 + n)
        async with listening(gateway, office):
            await until(lambda: office.reports, "the first report")
            await fail_over(gateway)
            await until(lambda: len(office.reports) > 600, "more reports")
        book.amend("a", "t1", 7)
        book.bust("b", "t2")
        await fail_over(gateway)
        async with listening(gateway, office):
            await until(lambda: "b" in office.reports, "the last report")
    assert list(office.reports) == [*(f"t{n}" for n in range(1200)), "a", "b"]
    assert office.balances() == book.balances()
    assert not (resends and office.marked_repeats)


@on_loopback
@pausable
async def test_a_reset_repeats_only_what_was_not_confirmed(gateway):
    async with configured(gateway) as (book, _):
        office = await gateway.logged_on("OFFICE")
        book.trade("confirmed")
        office.send("0", [(112, (await office.receive("1"))[112])])
        book.trade("unseen")
        assert 97 not in await office.receive("8")
        office.close()
        await gateway.logs("logged_out", "disconnected")
        await fail_over(gateway)
        office = await gateway.logged_on("OFFICE")
        again, test = await office.receive(), await office.receive()
        assert (values([again], 34, 97, 17), test[35]) == (["2 Y unseen"], "1")


@on_loopback
@pausable
async def test_a_receiver_that_confirms_nothing_holds_up_only_itself_and_raises_an_alarm(gateway):
    async with configured(gateway, alarm_after_s=2) as (book, _):
        for n in range(2000):
            book.trade(f"t{n}")
        gateway.ahead_us += 3_000_000
        found = await until_status(gateway, lambda each: "drop_copy" in each.alarms)
        assert "office has had a deal waiting for 3 s: its receiver is not" in str(found.alarms)
        office = await gateway.logged_on("OFFICE")
        office.stop_reading()
        window = report_queue.MAX_UNCONFIRMED
        found = await until_status(gateway, lambda s: s.drop_copies["office"].unconfirmed == window)
        assert found.drop_copies["office"].unread_offsets == 2000 - window
        assert "its receiver is slow" in found.alarms["drop_copy"]
        await gateway.bystander_deals()
        office.close()
        async with listening(gateway, BackOffice(resends=False)) as office:
            await until(lambda: len(office.reports) == 2000, "the backlog")
            found = await until_status(gateway, lambda each: "drop_copy" not in each.alarms)
        assert (len(office.reports), found.drop_copies["office"].waited_s) == (2000, 0)


@on_loopback
@pytest.mark.parametrize("has_first_day", [False, True])
async def test_a_new_copy_starts_now_or_on_its_first_day(gateway, has_first_day):
    book = Booking.on_bus(gateway)
    gateway.ahead_us -= DAY_US * 7
    book.trade("last week")
    gateway.ahead_us = 0
    book.trade("today")
    await gateway.bystander.until_quiet()
    settings = {"first_day": trading_day(gateway.clock())} if has_first_day else {}
    async with configured(gateway, **settings), listening(gateway, BackOffice()) as office:
        book.trade("next")
        await until(lambda: "next" in office.reports, "the report")
    assert list(office.reports) == ["today", "next"][not has_first_day :]


@on_loopback
async def test_a_renamed_copy_keeps_its_place_and_a_narrowing_covers_its_backlog(gateway):
    async with configured(gateway) as (book, configure):
        book.trade("theirs", client="zen")
        book.trade("ours", client="acme")
        await until(
            lambda: gateway.service.term.drop_copies.statuses()["office"].unread_offsets, ""
        )
        configure("broker", comp_id='"OFFICE"', clients='["acme"]')
        async with listening(gateway, BackOffice()) as office:
            await until(lambda: office.reports, "a report")
    assert list(office.reports) == ["ours"]


@on_loopback
@pausable
async def test_it_takes_no_order_and_a_reject_or_an_unreadable_deal_is_an_alarm(gateway):
    async with configured(gateway) as (book, _):
        office = await gateway.logged_on("OFFICE")
        assert (await office.ask("D", order_fields("buy", 1000, 2), "j"))[380] == "3"
        gateway.bus.append([Outgoing(gateway.desk.topic("deals"), None, b"junk")])
        book.trade("t")
        report = await office.receive("8")
        assert "offset 0 of" in (await status(gateway)).alarms["drop_copy"]
        office.send("3", [(45, report[34])])
        await office.until_quiet()
        await fail_over(gateway)
        assert f"rejected message {report[34]}" in (await status(gateway)).alarms["drop_copy"]
        gateway.service.reload()
        assert "drop_copy" not in (await status(gateway)).alarms


@on_loopback
@pausable
@pytest.mark.parametrize("msg_type", ["j", "Q"])
async def test_a_refusal_that_names_no_message_is_an_alarm_too(gateway, msg_type):
    async with configured(gateway):
        office = await gateway.logged_on("OFFICE")
        office.send(msg_type, [(17, "t"), (379, "t")])
        assert await office.until_quiet() == []
        assert "its receiver rejected a report" in (await status(gateway)).alarms["drop_copy"]


@on_loopback
@pausable
async def test_a_resend_that_passes_over_forgotten_reports_is_an_alarm(gateway):
    gateway.patch(receiver, "RESENDABLE_MESSAGES", 10)
    async with configured(gateway) as (book, _):
        office = await gateway.logged_on("OFFICE")
        for n in range(20):
            book.trade(f"t{n}")
        office.send("0", [(112, (test := await office.receive("1"))[112])])
        oldest = int(test[34]) - 9
        assert (await office.ask("2", [(7, oldest), (16, oldest)], "8"))[43] == "Y"
        assert "drop_copy" not in (await status(gateway)).alarms
        await office.ask("2", [(7, 2), (16, 0)], "4")
        assert "asked again for message 2," in (await status(gateway)).alarms["drop_copy"]


@on_loopback
async def test_a_backlog_skips_the_usual_pause_while_no_client_can_order(gateway):
    gateway.bystander.close()
    await gateway.logs("logged_out", "disconnected")
    book = Booking.on_bus(gateway)
    for n in range(5 * report_queue.SENT_AT_ONCE):
        book.trade(f"t{n}")
    office = BackOffice()
    async with configured(gateway, first_day="2000-01-03"), listening(gateway, office):
        await until(lambda: office.reports, "the first report")
        gateway.patch(drop_copy, "DELIVER_S", 600)
        await until(lambda: len(office.reports) >= 4 * report_queue.SENT_AT_ONCE, "the backlog")
    await gateway.open_for_business()


@on_loopback
@pausable
async def test_a_feed_that_cannot_read_stops_no_dealing(gateway):
    def fail_for_deals(positions, plain=gateway.bus.reader):
        if (gateway.desk.topic("deals"), 0) in positions:
            raise BusError("no answer")
        return plain(positions)

    gateway.bus.reader = fail_for_deals
    async with configured(gateway) as (book, _):
        found = await until_status(gateway, lambda each: "drop_copy" in each.alarms)
        assert "cannot read the deals: no answer" in found.alarms["drop_copy"]
        await gateway.bystander_deals()
        book.trade("t")
        del gateway.bus.reader
        office = await gateway.logged_on("OFFICE")
        assert balances_of([await office.receive("8")]) == book.balances()
