import csv
import json

import pytest

import fxladder
from fxladder.desk import parse_desk
from tests.model.helpers import REFERENCE, assert_coefficients, every_markup, table_of

THESIS = list(csv.DictReader((REFERENCE / "thesis.csv").read_text().splitlines()))


@pytest.mark.parametrize("name", ["g2", "g3", "g5", "general", "g5-zeta"])
def test_coefficients_markups_and_hedge_rates_match_the_reference(name):
    expected = json.loads((REFERENCE / f"{name}.json").read_text())
    desk = fxladder.load_desk(REFERENCE / f"{name}.toml")
    solution = fxladder.solve(desk)
    assert solution.currencies == expected["currencies"]
    assert_coefficients((solution.A, solution.B), (expected["A"], expected["B"]))
    for case in expected["cases"]:
        quote = fxladder.quote(desk, case["inventory"], solution)
        markups = every_markup(case["markups_bp"])
        assert every_markup(quote.markups_bp) == pytest.approx(markups, rel=0, abs=1e-5)
        assert quote.hedge_rates == pytest.approx(case["hedge_rates"], rel=1e-4, abs=0)


def test_the_default_desk_is_the_papers():
    assert fxladder.load_desk() == fxladder.load_desk(REFERENCE / "g5.toml")


def thesis_desk(row):
    table = table_of("g2")
    table["risk_aversion"] = float(row["risk_aversion"])
    table["currencies"]["EUR"]["volatility_bp"] = float(row["volatility_bp"])
    pair = table["pairs"]["EURUSD"]
    pair["hedge"]["eta_bp"] = float(row["eta_bp"])
    for n, tier in enumerate(pair["demand"].values(), start=1):
        tier["alpha"], tier["beta_per_bp"] = float(row[f"alpha_{n}"]), float(row[f"beta_{n}"])
        tier["per_day"] = [lam * float(row["per_day_scale"]) for lam in tier["per_day"]]
    return parse_desk(table)


@pytest.mark.parametrize("row", THESIS, ids=lambda row: row["case"])
def test_the_policy_matches_the_thesis(row):
    desk = thesis_desk(row)
    flat, long = fxladder.quote(desk, {}), fxladder.quote(desk, {"EUR": 10})
    flat_bp, long_bp = (quote.markups_bp["EURUSD"]["tier1"]["bid"][0] for quote in (flat, long))
    assert flat_bp == pytest.approx(float(row["riccati_flat_bp"]), rel=0, abs=1e-5)
    assert long_bp - flat_bp == pytest.approx(float(row["riccati_skew_bp"]), rel=0, abs=1e-5)
    assert long.hedge_rates["EURUSD"] == pytest.approx(float(row["riccati_hedge"]), rel=1e-4, abs=0)
