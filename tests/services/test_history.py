"""The archive holds just the deals and adjustments that the book made, whatever it was sent."""

from collections import Counter
from decimal import Decimal

from hypothesis import example, given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.chains import standing
from fxladder.errors import UserError
from fxladder.messages import Amend, Bust
from fxladder.operations.history import from_archive
from fxladder.operations.observer import read_state
from tests.services.harness import DAY, SECOND
from tests.services.test_archive import DESK, ROLL_US, Days, standing_in

IDS = st.sampled_from("ABCD")
DEALS = st.tuples(st.sampled_from(["trade", "amend", "amend", "bust"]), IDS, IDS, st.booleans())
STEPS = st.lists(DEALS | st.tuples(st.just("adjust"), IDS), min_size=1, max_size=3)
# Each session's steps, and the days until the next. After eight, the book has forgotten its ids.
SESSIONS = st.lists(
    st.tuples(st.lists(STEPS, min_size=1, max_size=3), st.sampled_from([1, 0, 4, 8])),
    min_size=2,
    max_size=4,
)
A, B, BUST = ("trade", "A", "", False), ("amend", "B", "A", False), ("bust", "C", "B", False)


def send(days, kind, id, of="", by_command=False):
    """The same words give the very same message, as when an old file is sent again."""
    if kind == "adjust":
        return days.command(id, "adjust", amounts={"USD": Decimal(ord(id))})
    more = {"kind": Amend, "trade": of} if kind == "amend" else {}
    deal = Bust(id, of, 0) if kind == "bust" else days.trade(id, str(ord(id)), **more)
    deal = replace(deal, ts_us=ROLL_US - 60 * SECOND + ord(id))
    if by_command:
        return days.command(kind + id, "book", deals=[deal])
    return days.send("client-trades", deal)


async def made_by_the_book(days):
    """The standing deals by the engine's own account of each change, and its balances."""
    deals = Counter()
    for change in await days.messages("deals"):
        deals.update((deal.first_id, deal.base_amount) for deal in [change.deal] if deal)
        deals.subtract((deal.first_id, deal.base_amount) for deal in change.reversed)
    store = await read_state(DESK, days.bus)
    return store, sorted(deals.elements()), store.checkpoint.book.balances


def check(history, deals, balances):
    assert (standing_in(history), history.balances) == (deals, balances)
    adjusted = sum(each.amounts["USD"] for each in history.adjustments)
    assert balances["USD"] == adjusted - Decimal("1.25") * sum(amount for _, amount in deals)


@settings(max_examples=40, deadline=None)
@given(SESSIONS)
@example([([[A], [B], [BUST]], 1), ([[A]], 1)])
@example([([[A]], 4), ([[("adjust", "A")]], 4), ([[A]], 1)])
@example([([[B]], 8), ([[A], [B]], 1), ([[BUST]], 1)])
def test_the_archive_holds_what_the_book_made(tmp_path_factory, sessions):
    days, sent = Days(tmp_path_factory.mktemp("days") / "archive"), []

    async def life():
        for steps, idle_days in sessions:
            async with days.engine():
                for step in steps:
                    for words in step:
                        send(days, *words)
                        sent.append(words[:2])
                    await days.passes(2)
            store, *made = await made_by_the_book(days)
            if days.names():
                try:
                    check(from_archive(DESK, days.folder, 0, store), *made)
                except UserError:  # Only the journal shows that a forgotten message came again.
                    assert days.clock() > ROLL_US + 7 * DAY
                    assert len(set(sent)) < len(sent)
            if idle_days:
                await days.passes(idle_days * 86_400 + 60)
                await days.archive().run_once()
                check(from_archive(DESK, days.folder, 0), *made)

    days.run(life)


def test_a_deal_of_a_release_that_stored_no_tickets_is_corrected_and_keeps_its_client(
    tmp_path, monkeypatch
):
    days = Days(tmp_path / "archive")

    async def life():
        with monkeypatch.context() as older:
            older.setattr(Ledger, "ticket", lambda *_: None)
            async with days.engine():
                days.send("client-trades", days.trade("A", client="acme"))
                await days.passes(2)
                send(days, *B)
                await days.passes(2)
        await days.passes(60)
        await days.archive().run_once()

    days.run(life)
    [deal] = map(standing, from_archive(DESK, days.folder, 0).ledger.chains())
    assert (deal.id, deal.ticket.counterparty) == ("B", "acme")
