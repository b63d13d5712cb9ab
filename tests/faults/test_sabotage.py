"""The simulator can fail: broken on purpose, the real engine is caught, and for that reason."""

import copy
import math

import pytest
from msgspec.structs import replace

from fxladder.book import Book, DedupStore
from fxladder.book.hedging import orders
from fxladder.messages import HedgeOrder
from fxladder.runtime import leadership
from fxladder.runtime.steady_clock import SteadyClock
from fxladder.services.engine import term
from fxladder.services.engine.journal import Journal
from fxladder.services.engine.store import Store
from fxladder.services.engine.term import Term
from tests.faults.bus import FaultyBus
from tests.faults.simulator import simulate

FEW_SEEDS = 25


def offsets_ahead_of_the_state(patch):
    changes = Store.changes

    def with_the_book_before(store, checkpoint, *tables):
        before = getattr(store, "before", checkpoint.book)
        store.before = copy.deepcopy(checkpoint.book)
        return changes(store, replace(checkpoint, book=before), *tables)

    patch(Store, "changes", with_the_book_before)


def no_fence(patch):
    writer = FaultyBus.writer

    def with_an_id_of_its_own(bus, transactional_id=None, **_):
        return writer(bus, transactional_id and f"{transactional_id}.{bus._process.name}")

    patch(FaultyBus, "writer", with_an_id_of_its_own)


def no_reading_after_the_fence(patch):
    read_until = leadership.read_until

    async def only_once(reader, extents, take):
        if not hasattr(reader, "was_read"):
            reader.was_read = True
            await read_until(reader, extents, take)

    patch(leadership, "read_until", only_once)


def orders_outside_the_transaction(patch):
    published = term.published

    def with_the_ladders(desk, output):
        ladders, rest = published(desk, output)
        return ladders + rest[: len(output.orders)], rest[len(output.orders) :]

    patch(term, "published", with_the_ladders)


def id_pages_not_stored(patch):
    patch(DedupStore, "take_changes", lambda dedup: {})


def settlements_not_stored(patch):
    changes = Store.changes
    patch(Store, "changes", lambda store, checkpoint, sets, _: changes(store, checkpoint, sets))


def no_lease(patch):
    commit = Term.commit

    async def for_ever(self, **options):
        await commit(self, **options)
        self._lease_ends_s = math.inf

    patch(Term, "commit", for_ever)


def quoting_while_behind(patch):
    step = Book.step

    def regardless(book, now_us, records, hold=None):
        return step(book, now_us, records, None if hold == "catching_up" else hold)

    patch(Book, "step", regardless)


def a_farewell_from_a_term_never_committed(patch):
    end = Term.end

    async def as_if_it_had_led(self, **options):
        self._lease_ends_s = 1.0
        await end(self, **options)

    patch(Term, "end", as_if_it_had_led)


def order_ids_without_the_term(patch):
    def numbered(*, id, **fields):
        return HedgeOrder(id=id.partition("-")[2], **fields)

    patch(orders, "HedgeOrder", numbered)


def timers_left_out_of_the_journal(patch):
    add = Journal.add
    patch(Journal, "add", lambda journal, step, out: step.records and add(journal, step, out))


def standbys_that_never_wait(patch):
    async def at_once(*_):
        pass

    patch(leadership.Role, "_wait_for_vacancy", at_once)


def a_clock_that_never_follows_a_step(patch):
    patch(SteadyClock, "follow_rates", lambda *_: 0)


BREAKS = {
    offsets_ahead_of_the_state: "balances_are_exact",
    no_fence: "terms_never_go_back",
    no_reading_after_the_fence: "no_commit_is_undone",
    orders_outside_the_transaction: "the_state_knows_every_order",
    id_pages_not_stored: "balances_are_exact",
    settlements_not_stored: "each_change_is_told_once_and_has_a_value_date",
    no_lease: "prices_stop_with_the_lease",
    quoting_while_behind: "prices_wait_for_missed_deals",
    a_farewell_from_a_term_never_committed: "ladders_have_committed_terms",
    order_ids_without_the_term: "no_order_id_twice",
    timers_left_out_of_the_journal: "the_journal_replays_to_the_orders",
    standbys_that_never_wait: "one_leader_quotes",
    a_clock_that_never_follows_a_step: "one_leader_quotes",
}


@pytest.mark.parametrize("sabotage", BREAKS, ids=lambda sabotage: sabotage.__name__)
def test_a_broken_engine_is_caught_within_a_few_seeds(sabotage, monkeypatch):
    sabotage(monkeypatch.setattr)
    outcomes = map(simulate, range(FEW_SEEDS))
    caught = next((outcome for outcome in outcomes if BREAKS[sabotage] in outcome.broken), None)
    assert caught, f"no seed broke {BREAKS[sabotage]}"
    assert f"python -m tests.faults --seeds 1 --first {caught.seed}" in caught.report()

    monkeypatch.undo()
    assert not simulate(caught.seed).broken
