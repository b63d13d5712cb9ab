import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fxladder.book.risk.limits import defaulted
from fxladder.desk import parse_desk
from fxladder.desk.starter import CURRENCIES, starter_desk

pairs = st.permutations(list(CURRENCIES)).map(lambda codes: codes[0] + codes[1])


@settings(max_examples=100)
@given(st.lists(pairs, min_size=1, max_size=30, unique_by=lambda p: frozenset((p[:3], p[3:]))))
def test_any_pairs_give_a_desk_with_its_own_limits(given_pairs):
    desk = parse_desk(tomllib.loads(starter_desk(given_pairs)))
    assert (list(desk.pairs), defaulted(desk)) == (given_pairs, [])


def test_a_desk_needs_only_the_rates_of_its_own_pairs_if_they_are_linked():
    desk = parse_desk(tomllib.loads(starter_desk(["NOKSEK", "EURNOK", "EURGBP"])))
    assert (desk.reference, desk.feeds()) == ("EUR", ["EURNOK", "NOKSEK", "EURGBP"])


@pytest.mark.parametrize(
    "names", ["EURUSD usd/jpy GBPUSD EURGBP", "EURNOK EURSEK", "USDMXN USDZAR USDKRW", "XAUUSD"]
)
def test_a_starter_desk_solves_without_a_warning_and_deals(fxladder, tmp_path, names):
    (desk := tmp_path / "desk.toml").write_text(fxladder("init", *names.split()).out)
    solved = fxladder("solve", desk)
    assert (solved.code, solved.err) == (0, "")
    run = fxladder("demo", "--desk", desk, "--seconds", 300, "--speed", 0, "--json").json()
    assert min(run["trades"], run["ladders"]) > 0


@pytest.mark.parametrize(
    ("names", "cause"),
    [("euros", "is not a pair"), ("USDVND", "figures for VND"), ("EURUSD USDEUR", "are one pair")],
)
def test_mistakes_get_a_sentence(fxladder, names, cause):
    assert cause in fxladder("init", *names.split()).sentence()
