import pytest

from tests.model.helpers import REFERENCE

G2 = REFERENCE / "g2.toml"


def test_json_has_the_values_in_units_of_the_reference(fxladder):
    result = fxladder("exact", G2, "--cell", "1", "--json").json()
    assert result["optimum_per_day"] == pytest.approx(211_160, rel=0.003)
    assert result["policy_per_day"] == pytest.approx(211_070, rel=0.003)
    assert result["horizon_optimum_per_day"] > result["horizon_policy_per_day"]
    assert result["cell_m"] == 1
    assert not result["horizon_ill_posed"]
    assert 0 < result["difference"]["markup_rms_bp"] < 0.01


def test_a_quiet_market_is_told_that_its_optimum_comes_of_pushing_prices(fxladder, tmp_path):
    quiet = tmp_path / "quiet.toml"
    quiet.write_text(G2.read_text().replace("volatility_bp = 80", "volatility_bp = 11"))
    result = fxladder("exact", quiet)
    (horizon,) = [row for row in result.rows() if row[:2] == ["objective,", "0.05"]]
    assert horizon[-2] == "unbounded"
    for words in ("ill-posed", "hedging is done to push prices"):
        assert words in result.out


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        ([REFERENCE / "g5.toml"], "two or three currencies, and this desk has 5"),
        ([G2, "--cell", "1e-9"], "too small"),
        ([G2, "--cell", "50"], "too large"),
    ],
)
def test_what_no_grid_can_hold_is_refused(fxladder, argv, words):
    assert words in fxladder("exact", *argv).sentence()
