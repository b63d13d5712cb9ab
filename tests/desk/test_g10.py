import pytest

from fxladder import load_desk, solve
from fxladder.model.parameters import Model
from fxladder.model.policy import Policy
from tests.model.helpers import ROOT

G10 = ROOT / "ops" / "g10.toml"


def test_the_example_is_quoted_as_the_market_quotes():
    desk = load_desk(G10)
    assert len(desk.codes) == len(desk.opening_prices()) == 10
    assert desk.sizes_in == "base"
    assert desk.route("NOK") == [("EURNOK", -1), ("EURUSD", 1)]
    assert desk.route("SEK") == [("EURSEK", -1), ("EURUSD", 1)]
    assert "EURCAD" in desk.feeds()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_example_keeps_a_few_millions_of_each_currency_and_hedges_beyond_that(sign):
    desk = load_desk(G10)
    policy = Policy(Model.of(desk), *solve(desk).at(0))
    for code in desk.currencies:
        amount, pair = policy.hedging_starts(code, sign)
        assert 3 < sign * amount < 30, code
        assert pair == desk.source_of(code)
