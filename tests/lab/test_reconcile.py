"""What holds of a reconciliation, whatever the two sides hold."""

from collections import Counter
from fractions import Fraction
from unittest.mock import patch

from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from fxladder.book import DedupStore
from fxladder.book.ledger.balances import Ledger
from fxladder.messages import Trade, decode, encode
from fxladder.operations.reconciliation.breaks import find_breaks
from fxladder.operations.reconciliation.comparison import Tolerance
from fxladder.operations.reconciliation.corrections import corrections
from fxladder.operations.reconciliation.period import ComparedPeriod
from fxladder.operations.reconciliation.standing import Blotter, BookDeals
from tests.book.harness import CHANNELS, DAY, SECOND, START, amend, bust, fill, g3, trade

DESK = g3()
WITHIN_US = 60 * SECOND
# Few values, so that deals are often alike.
TERMS = st.tuples(
    st.sampled_from(["buy", "sell"]),
    st.sampled_from([1000, 2500]),
    st.sampled_from(["1.1", "1.2503"]),
    st.sampled_from(["EURUSD", "GBPUSD"]),
)
TIMES = st.integers(0, 8).map(lambda n: START + n * 25 * SECOND)


@st.composite
def histories(draw, names="ABCDEF"):
    """Trades, fills and corrections in any order. The first of each kind always stands."""
    messages = [trade("t", amount=1, ts_us=START), fill("f", amount=1, ts_us=START)]
    for name in draw(st.lists(st.sampled_from(names), unique=True)):
        kind, terms = draw(st.sampled_from([trade, trade, fill])), draw(TERMS)
        in_quote = {"currency": "USD"} if kind is trade and draw(st.booleans()) else {}
        messages.append(kind(name, *terms, ts_us=draw(TIMES), **in_quote))
        for n in range(draw(st.integers(0, 2)) * (kind is trade)):
            messages.append(amend(f"{name}{n}", name, *draw(TERMS), ts_us=draw(TIMES)))
        if draw(st.integers(0, 4)) == 4:
            messages.append(bust(f"{name}x", name) | {"ts_us": draw(TIMES)})
    return [decode(CHANNELS[m["type"]], encode(m)) for m in draw(st.permutations(messages))]


def booked(messages):
    ledger = Ledger(DESK, balances := {}, DedupStore())
    for message in messages:
        ledger.book(message)
    return ledger, Counter({code: Fraction(amount) for code, amount in balances.items()})


def compared(ledger, filed, match):
    blotter, book = Blotter(DESK, filed), BookDeals(DESK, ledger)
    tolerance = Tolerance(DESK, WITHIN_US)
    period = ComparedPeriod(START, START + DAY)
    return find_breaks(blotter, book, period, match, tolerance, is_complete=True)


@settings(max_examples=150)
@given(histories(), st.sampled_from(["auto", "id", "terms"]), st.data())
def test_the_net_break_is_the_gap_in_the_balances_and_mending_closes_it(ours, match, data):
    # `auto` must judge whose ids a file has, which it cannot if they are shared at random.
    theirs = data.draw(histories("UVWXYZ" if match == "auto" else "ABCDEF"))
    (ledger, before), (_, wanted) = booked(ours), booked(theirs)
    assert compared(ledger, ours * 2, match).agrees
    result = compared(ledger, theirs, match)
    for code in DESK.codes:
        gap = Fraction(result.net.get(code, 0)) + Fraction(result.rounding.get(code, 0))
        assert gap == wanted[code] - before[code]

    ledger, after = booked([*ours, *list(corrections(result, ledger)) * 2])
    assert compared(ledger, theirs, match).agrees
    assert after == wanted


@settings(max_examples=150)
@given(st.lists(TIMES, min_size=1, max_size=7), st.lists(TIMES, min_size=1, max_size=7))
def test_as_many_alike_deals_are_matched_as_their_times_allow(ours_us, theirs_us):
    def deals(times_us):
        messages = [trade(str(n), ts_us=ts_us) for n, ts_us in enumerate(times_us)]
        return [decode("client-trades", encode(message)) for message in messages]

    near = [[abs(one - other) <= WITHIN_US for one in ours_us] for other in theirs_us]
    most = (maximum_bipartite_matching(csr_array(near)) >= 0).sum()
    assert compared(booked(deals(ours_us))[0], deals(theirs_us), "terms").agreed == most


def test_many_deals_whose_numbers_are_shared_by_chance_are_matched_by_terms():
    def deals(first):
        messages = (
            trade(str(first + n), price=f"1.{n:04}", ts_us=START + n * SECOND) for n in range(3000)
        )
        return [decode("client-trades", encode(message)) for message in messages]

    result = compared(booked(deals(0)[:-1])[0], deals(500), "auto")
    assert (result.matched_by_terms, [each.id for each in result.breaks]) == (2999, ["3499"])


def test_two_deals_with_each_others_terms_differ_if_their_ids_are_shared():
    def deals(prefix, *amounts):
        messages = (
            trade(f"{prefix}LP-20240304-{n}", amount=amount, ts_us=START)
            for n, amount in enumerate(amounts)
        )
        return [decode("client-trades", encode(message)) for message in messages]

    ledger, filed = booked(deals("", 1, 2, 3, 4))[0], deals("20240304T1200-EURUSD-", 2, 1, 3, 4)
    assert [each.fields for each in compared(ledger, filed, "auto").breaks] == [("amount",)] * 2


@st.composite
def copies(draw, messages, prefix):
    """A back office's copy of a history, in which a deal may be lost, late or of another client."""
    copied = []
    for message in messages:
        names = {name: getattr(message, name, None) for name in ("id", "trade")}
        changes = {name: prefix + text for name, text in names.items() if text}
        changes["ts_us"] = message.ts_us + draw(st.sampled_from([0, 0, 0, 30 * SECOND]))
        if isinstance(message, Trade):
            changes["client"] = draw(st.sampled_from([message.client] * 5 + ["Zed"]))
        copied += [replace(message, **changes)] * draw(st.sampled_from([1] * 7 + [0]))
    return copied


@settings(max_examples=150)
@given(histories(), st.sampled_from(["auto", "terms"]), st.sampled_from(["", "BO"]), st.data())
def test_sifting_alike_deals_changes_no_result(ours, match, prefix, data):
    ours += [replace(m, id=f"{m.id}-twin", ts_us=data.draw(TIMES)) for m in ours if len(m.id) == 1]
    ours = [replace(m, client="Acme") if isinstance(m, Trade) else m for m in ours]
    ledger, theirs = booked(ours)[0], data.draw(copies(ours, prefix))
    sifted = compared(ledger, theirs, match)
    with patch("fxladder.operations.reconciliation.pairing.lined_up", return_value=()):
        unsifted = compared(ledger, theirs, match)
    assert [repr(each) for each in sifted.breaks] == [repr(each) for each in unsifted.breaks]
    no_breaks = {"missing": [], "extra": [], "different": []}
    assert replace(sifted, **no_breaks) == replace(unsifted, **no_breaks)
