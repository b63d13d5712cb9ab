import csv
import io
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.stats import spearmanr

from fxladder import load_desk, quote
from fxladder.desk import parse_desk
from fxladder.lab.figures import desks, inventory, optimum, strategy
from fxladder.lab.figures.sheets import sheet
from tests.cli.conftest import fxladder  # noqa: F401

REFERENCE = Path(__file__).parents[1] / "reference"
G5, G2 = load_desk(), load_desk(REFERENCE / "g2.toml")
DEMAND = {"per_day": 3000, "alpha": -1, "beta_per_bp": 1}
# No hedges, sizes in the base, and a currency that deals only in a cross.
NORDIC = parse_desk(
    {
        "book": "nordic",
        "reference": "EUR",
        "risk_aversion": 200,
        "horizon_days": 0.1,
        "sizes": [1],
        "sizes_in": "base",
        "currencies": {
            "SEK": {"volatility_bp": 40, "source": "NOKSEK"},
            "NOK": {"volatility_bp": 50},
        },
        "simulation": {"start": {"EURNOK": 11, "NOKSEK": 1}},
        "pairs": {
            "EURNOK": {"tick": 1e-4, "demand": {"-A1": DEMAND}},
            "NOKSEK": {"tick": 1e-4, "demand": {"1-2": DEMAND}},
        },
    }
)


def rows(content):
    return list(csv.DictReader(io.StringIO(content.decode())))


@pytest.mark.parametrize(("count", "name"), [(1, "g2"), (2, "g3")])
def test_the_papers_desk_is_cut_down_as_the_paper_cuts_it(count, name):
    cut, papers = desks.leading(G5, count), load_desk(REFERENCE / f"{name}.toml")
    assert quote(cut, {"EUR": 20}) == quote(papers, {"EUR": 20})


def test_a_currency_that_cannot_stand_alone_is_passed_over():
    assert desks.leading(NORDIC, 1).codes == ["EUR", "NOK"]


def test_eurusd_skews_with_gbp_and_mostly_by_correlation():
    def skew_per_m(desk, pair):
        numbers = strategy.markups(desk)
        assert numbers.code == "GBP"
        bid, ask = numbers.markups_bp[pair]
        return np.polyfit(numbers.inventory_m, bid - ask, 1)[0]

    assert skew_per_m(G5, "EURGBP") < 0 < skew_per_m(G5, "EURUSD") < skew_per_m(G5, "GBPUSD")
    assert skew_per_m(replace(G5, correlations={}), "EURUSD") < skew_per_m(G5, "EURUSD") / 3


def test_hedging_is_zero_in_the_middle_then_linear_and_other_pairs_join_far_out():
    numbers = strategy.hedges(G5)
    y, rates = numbers.inventory_m, dict(numbers.rates_m_per_day)
    own = rates.pop("EURUSD")
    assert not own[np.abs(y) < 8].any()
    assert np.corrcoef(y[y > 9], own[y > 9])[0, 1] < -0.9999
    starts = [np.abs(y[xi != 0]).min() for xi in rates.values() if xi.any()]
    assert len(starts) >= 5
    assert min(starts) > 2 * np.abs(y[own != 0]).min()


def test_the_cross_slants_the_zone_even_at_zero_correlation():
    numbers = strategy.zone(G5)
    slopes = {
        case: np.polyfit(numbers.inventory_m, upper, 1)[0]
        for case, (_, upper) in numbers.edges_m.items()
    }
    assert slopes[0, False] == pytest.approx(0, abs=1e-6)
    assert slopes[0, True] < -0.04
    assert slopes[0.9, True] < slopes[0.6, True] < slopes[0, True] < slopes[-0.6, True]
    g3, lower, upper = desks.leading(G5, 2), *numbers.edges_m[0.6, True][:, 0]
    for gbp, hedged in (lower - 0.1, 1), (lower + 0.1, 0), (upper - 0.1, 0), (upper + 0.1, -1):
        rates = quote(g3, {"EUR": numbers.inventory_m[0], "GBP": gbp}).hedge_rates
        assert np.sign(rates["GBPUSD"]) == hedged


def test_the_density_follows_the_contours_of_risk():
    numbers = inventory.density(G5, seconds=3e5)
    share, squares = numbers.time_share.ravel(), numbers.axis_m**2
    by_risk = spearmanr(share, numbers.risk_charge_per_day.ravel()).statistic
    by_distance = spearmanr(share, np.add.outer(squares, squares).ravel()).statistic
    assert share.sum() == pytest.approx(0.99, abs=0.01)
    assert by_risk < min(-0.8, by_distance - 0.05)


def test_risk_decorrelates_faster_than_any_inventory():
    numbers = inventory.memory(G5, seconds=5e5)
    times = dict(numbers.decorrelation_s)
    risk_s = times.pop("risk")
    assert list(times) == ["EUR", "GBP", "CHF", "JPY"]
    assert risk_s < min(times.values()) / 2
    rho = np.interp(risk_s, numbers.lag_s, numbers.autocorrelations["risk"])
    assert rho == pytest.approx(1 / np.e, abs=0.01)


def test_the_two_strategies_agree_near_flat_and_part_far_out():
    numbers = optimum.strategies(G5)
    near, rates = np.abs(numbers.inventory_m) <= 10, numbers.rates_m_per_day
    gap_bp = np.abs(numbers.markups_bp["policy"] - numbers.markups_bp["exact"])
    assert gap_bp[:, near].max() < 0.01 < gap_bp.max()
    starts = [np.abs(numbers.inventory_m[xi != 0]).min() for xi in rates.values()]
    assert starts[0] == pytest.approx(starts[1], abs=1)


def test_the_frontier_rises_with_risk_and_ours_lies_close_under_the_exact_one():
    numbers = optimum.frontier(G5, seconds=1e5, ratios=(5, 1, 0.25))
    for points in numbers.exact, numbers.policy, numbers.whole_desk:
        assert [point.gamma for point in points] == [100, 20, 5]
        assert (np.diff([(p.profit_deviation, p.profit_per_day) for p in points], axis=0) > 0).all()
    # The optimum is the point of the frontier that is best for its γ, so the objective orders them.
    for best, ours in zip(numbers.exact, numbers.policy, strict=True):
        assert 0.99 * best.objective_per_day < ours.objective_per_day < best.objective_per_day
        assert ours.profit_per_day == pytest.approx(best.profit_per_day, rel=0.02)
        assert ours.profit_deviation == pytest.approx(best.profit_deviation, rel=0.05)


@pytest.mark.parametrize(
    ("figure", "desk", "why"),
    [
        (strategy.hedges, NORDIC, "no pair has a `hedge`"),
        (strategy.zone, NORDIC, "EURNOK has no `hedge`"),
        (strategy.hedges, replace(G2, risk_aversion=1e-3), "hedges no EUR"),
        (inventory.density, G2, "two currencies"),
        (partial(inventory.memory, seconds=1e3), G5, "does not settle"),
    ],
)
def test_a_figure_that_a_desk_cannot_have_says_why(figure, desk, why):
    with pytest.raises(desks.FigureUnavailable, match=why):
        figure(desk)


def test_a_tier_stays_text_in_a_spreadsheet():
    rings = rows(sheet(inventory.memory(NORDIC, seconds=5e5).tables()["-rings"]))
    assert [row["part"] for row in rings[-3:]] == ["clients: -A1", "clients: 1-2", "hedging"]


@pytest.fixture
def shortened(monkeypatch):
    monkeypatch.setattr(inventory, "PAPER_REQUESTS_PER_DAY", 1000)
    monkeypatch.setattr(optimum, "frontier", partial(optimum.frontier, ratios=[1]))


@pytest.mark.usefixtures("shortened")
def test_the_command_writes_each_figure_with_its_numbers(fxladder, tmp_path):  # noqa: F811
    folder = tmp_path / "new" / "figures"
    result = fxladder("figures", folder, "--json").json()
    assert result["left_out"] == {}
    assert sorted(map(Path, result["files"])) == sorted(folder.iterdir())
    images = sorted(folder.glob("*.png"))
    shown = sorted((REFERENCE.parents[1] / "docs" / "images" / "paper").iterdir())
    assert [image.name for image in images] == [image.name for image in shown]
    for image in images:
        assert image.read_bytes().startswith(b"\x89PNG")
        assert rows(image.with_suffix(".csv").read_bytes())
    last = rows((folder / "1-markups.csv").read_bytes())[-1]
    quoted = quote(G5, {"GBP": float(last["GBP_inventory_m"])}).markups_bp["EURGBP"]["tier1"]
    assert float(last["EURGBP_ask_bp"]) == pytest.approx(quoted["ask"][0])


@pytest.mark.usefixtures("shortened")
def test_the_command_says_what_it_left_out_and_draws_the_rest(fxladder, tmp_path):  # noqa: F811
    result = fxladder("figures", tmp_path, "--desk", REFERENCE / "g2.toml")
    assert result.code == 0
    assert "Left out 3-zone: it needs two currencies that deal against USD.\n" in result.out
    assert sorted(image.name[0] for image in tmp_path.glob("*.png")) == list("125678")


def test_a_folder_that_cannot_be_written_is_named(fxladder, tmp_path):  # noqa: F811
    (file := tmp_path / "file").touch()
    assert fxladder("figures", file).sentence().endswith(f"{file}: it is not a folder")
    assert f"cannot write figures in {file / 'x'}" in fxladder("figures", file / "x").sentence()


def test_a_missing_matplotlib_is_named(fxladder, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install" in fxladder("figures", tmp_path).sentence()
