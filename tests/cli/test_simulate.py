import re

import pytest

from fxladder import load_desk, simulate
from tests.model.helpers import REFERENCE

G2 = REFERENCE / "g2.toml"


def test_the_json_is_the_python_result_without_its_arrays(fxladder):
    result = fxladder("simulate", G2, "--seconds", 1e5, "--seed", 3, "--json")
    found = result.json()
    assert found == simulate(load_desk(G2), 1e5, 3).summary()
    assert {"objective_per_day", "internalisation", "peak_inventory"} <= found.keys()
    assert "paths" not in found
    assert result.err == ""


def test_the_tables_show_the_figures_of_the_json(fxladder):
    command = "simulate", G2, "--seconds", 1e4, "--compare"
    found, rows = fxladder(*command, "--json").json(), fxladder(*command).rows()
    error = found["standard_errors"]["objective_per_day"]
    assert ["objective", f"{found['objective_per_day']:,.0f}", f"{error:,.0f}"] in rows
    (row,) = [row for row in rows if row[:2] == ["no", "skew"]]
    assert row[3] == f"{found['policies']['no_skew']['difference_per_day']:,.0f}"


def test_a_comparison_warns_if_its_refined_row_is_the_papers_policy(fxladder, tmp_path):
    text, count = re.subn(r"volatility_bp = [\d.]+", "volatility_bp = 0", G2.read_text())
    (desk := tmp_path / "still.toml").write_text(text)
    result = fxladder("simulate", desk, "--seconds", 1000, "--compare")
    assert (count, result.code) == (1, 0)
    assert "stands in for the refined one, as the desk has no volatility" in result.err


@pytest.mark.parametrize("seconds", [0, 999, 2e9])
def test_a_run_too_short_or_too_long_is_refused(fxladder, seconds):
    sentence = fxladder("simulate", G2, "--seconds", seconds).sentence()
    assert "from 1,000 to 1,000,000,000 seconds" in sentence


def test_the_engine_is_set_beside_a_frictionless_run(fxladder):
    command = ("simulate", REFERENCE / "g2.toml", "--engine", "--seconds", "1000")
    got = fxladder(*command, "--json").json()
    kept = got["objective_per_day"] / got["frictionless"]["objective_per_day"]
    assert f"it keeps {kept:.1%}" in fxladder(*command).out
