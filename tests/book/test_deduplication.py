"""A book rebuilt from what was stored goes on exactly as the first would have."""

import gc

import msgspec
from hypothesis import given
from hypothesis import strategies as st

from fxladder.book import DedupStore, Snapshot
from fxladder.book.ledger.deduplication import Page
from tests.book.harness import (
    DAY,
    SECOND,
    M,
    Rig,
    amend,
    around,
    bust,
    coefficients,
    command,
    desks_and_inventories,
    done,
    fill,
    trade,
)
from tests.strategies import rate_of


def stored(value, kind):
    return msgspec.msgpack.decode(msgspec.msgpack.encode(value), type=kind)


def load(dedup, changes):
    for number, page in stored(changes, dict[int, Page | None]).items():
        dedup.load(number, page)


def trades(prefix, count):
    return [trade(f"{prefix}{n}", amount=1) for n in range(count)]


def messages(rig, orders):
    ids, sides = st.sampled_from("abcdef"), st.sampled_from(["buy", "sell"])
    pairs, amounts = st.sampled_from(list(rig.desk.pairs)), st.sampled_from([M, 40 * M])
    feeds, order = st.sampled_from(rig.desk.feeds()), orders[-1]
    return st.one_of(
        feeds.map(lambda feed: around(feed, rate_of(feed) * 1.001)),
        st.builds(around, feeds, tradable=st.booleans()),
        st.builds(trade, ids, sides, amounts, pair=pairs),
        st.builds(amend, ids, ids, sides, amounts, pair=pairs),
        st.builds(bust, ids, ids),
        st.builds(fill, ids, **{key: st.just(value) for key, value in order.items()}),
        st.builds(done, st.just(order["order"]), st.sampled_from([0, M])),
        st.builds(command, ids, st.sampled_from(["halt", "resume", "clear_doubt"]), pair=pairs),
        st.sampled_from([None, rig.now + 2 * SECOND]).map(
            lambda until: coefficients(rig.desk, "next", 2, valid_until_us=until)
        ),
        st.just(("control", b"?")),
    )


@given(desks_and_inventories(), st.data())
def test_a_book_rebuilt_at_any_step_gives_the_same_bytes_from_then_on(case, data):
    rig, replicas = Rig.open(*case), []
    orders = [{"order": "none", "side": "buy", "pair": rig.desk.feeds()[0]}]
    for _ in range(12):
        replicas.append(Rig(rig.desk, stored(rig.book.snapshot, Snapshot), now=rig.now))
        replicas[-1].offset = rig.offset
        assert replicas[-1].book.wake_us == rig.book.wake_us
        batch = data.draw(st.lists(messages(rig, orders), max_size=3))
        waits = [rig.book.wake_us - rig.now, 0, SECOND, 5 * SECOND, 61 * SECOND, 4 * DAY]
        after = data.draw(st.sampled_from(waits))
        batch += rig.rates() if data.draw(st.booleans()) else []
        hold = data.draw(st.sampled_from([None] * 5 + ["catching_up"]))
        step = rig.send(*batch, after=after, hold=hold)
        orders += [{"order": o["id"], "side": o["side"], "pair": o["pair"]} for o in step.orders]
        for replica in replicas:
            replica.book.dedup.recall(step.recalled)
            assert replica.send(*batch, after=after, hold=hold).bytes == step.bytes
            assert replica.position == rig.position


def test_what_a_step_has_to_store_does_not_grow_with_the_number_of_ids():
    rig, sizes = Rig(), []
    for batch in range(10):
        rig.send(*trades(f"{batch}.", 500))
        rig.book.dedup.take_changes()
        step = rig.send(trade(f"one more {batch}"))
        sizes.append(len(msgspec.msgpack.encode([rig.book.dedup.take_changes(), step.recalled])))
        assert len(msgspec.msgpack.encode(rig.book.snapshot)) < 3000
    assert max(sizes) < 10_000
    assert rig.book.dedup.take_changes() == {}


def test_loading_the_changes_restores_every_id():
    rig, dedup, sent = Rig(), DedupStore(), []
    for batch in range(5):
        sent += [*trades(f"{batch}.", 150), bust(f"b{batch}", f"0.{batch}")]
        rig.send(*sent[-151:], command("c", "adjust", amounts={"EUR": 5}), after=DAY)
        load(dedup, rig.book.dedup.take_changes())
    restored = Rig(rig.desk, stored(rig.book.snapshot, Snapshot), dedup, rig.now)
    step = restored.send(*sent, command("c", "adjust", amounts={"EUR": 5}), bust("again", "0.0"))
    assert not step.rejected
    assert restored.balances["EUR"] == 750


def test_changes_once_taken_do_not_gain_later_trades():
    rig, dedup = Rig(), DedupStore()
    rig.send(trade("before"))
    snapshot, changes = stored(rig.book.snapshot, Snapshot), rig.book.dedup.take_changes()
    rig.send(trade("after"))
    load(dedup, changes)
    restored = Rig(rig.desk, snapshot, dedup)
    restored.send(trade("before"), trade("after"))
    assert restored.balances["EUR"] == 2 * M


def test_ids_past_the_window_are_dropped_here_and_from_a_copy_but_renewed_ones_stay():
    rig, copy = Rig(), DedupStore()
    rig.send(*trades("old", 1000))
    rig.send(bust("b", "old0"), after=5 * DAY)
    load(copy, rig.book.dedup.take_changes())
    rig.run(1)
    rig.send(after=3 * DAY)
    rig.run(60)
    load(copy, rig.book.dedup.take_changes())
    assert len(copy) == len(rig.book.dedup) < 200
    rig.send(trade("old0", amount=1))
    assert rig.balances["EUR"] == 999


def test_a_standby_that_takes_over_after_an_idle_week_loses_no_id():
    rig, standby, store = Rig(), DedupStore(), {}

    def checkpoint(dedup):
        changes = stored(dedup.take_changes(), dict[int, Page | None])
        store.update(changes)
        return changes

    rig.send(*trades("old", 200))
    load(standby, checkpoint(rig.book.dedup))
    rig.send(after=8 * DAY)
    load(standby, checkpoint(rig.book.dedup))
    rig.run(10)
    rig.send(*trades("new", 200))
    load(standby, checkpoint(rig.book.dedup))
    Rig(rig.desk, rig.book.snapshot, standby, rig.now).send(trade("last", amount=1))
    checkpoint(standby)

    dedup = DedupStore()
    load(dedup, dict(sorted(store.items())))
    restored = Rig(rig.desk, rig.book.snapshot, dedup, rig.now)
    restored.send(*trades("new", 200), trade("last", amount=1))
    assert restored.balances["EUR"] == 401


def test_the_collector_has_nothing_to_sweep_in_full_or_restored_pages():
    dedup, restored = DedupStore(), DedupStore()
    for n in range(1000):
        dedup.put(f"id{n}", b"terms")
    changes = dedup.take_changes()
    for number, page in stored(changes, dict[int, Page]).items():
        restored.load(number, page)
    gc.collect()
    pages = [*changes.values(), *restored._pages.values()]
    assert len(pages) > 2
    assert not any(gc.is_tracked(page.keys) or gc.is_tracked(page.values) for page in pages)
