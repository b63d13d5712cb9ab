"""`solve` and `quote` print the reference values."""

import json

import numpy as np
import pytest

from fxladder.messages import decode
from tests.services.harness import G10, REFERENCE

NAMES = ["g2", "g3", "g5", "general"]
G5 = REFERENCE / "g5.toml"


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def flat(markups_bp):
    return {
        (pair, tier, side, rung): markup
        for pair, tiers in markups_bp.items()
        for tier, sides in tiers.items()
        for side, markups in sides.items()
        for rung, markup in enumerate(markups)
    }


@pytest.mark.parametrize("name", NAMES)
def test_solve_json_is_a_coefficients_message_with_the_reference_values(fxladder, name):
    result, expected = fxladder("solve", REFERENCE / f"{name}.toml", "--json"), reference(name)
    assert result.json()["type"] == "coefficients"
    message, tolerance = decode("control", result.out.encode()), 1e-6 * np.max(expected["A"])
    assert message.currencies == expected["currencies"]
    np.testing.assert_allclose(message.A, expected["A"], rtol=0, atol=tolerance)
    np.testing.assert_allclose(message.B, expected["B"], rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", NAMES)
def test_quote_json_has_the_shape_and_values_of_the_reference(fxladder, name):
    for case in reference(name)["cases"]:
        held = ",".join(f"{code}={y}" for code, y in case["inventory"].items())
        got = fxladder("quote", REFERENCE / f"{name}.toml", "--inventory", held, "--json").json()
        assert flat(got["markups_bp"]) == pytest.approx(flat(case["markups_bp"]), abs=1e-5)
        assert got["hedge_rates"] == pytest.approx(case["hedge_rates"], rel=1e-4)


def test_solve_shows_a_in_basis_points_and_where_hedging_starts(fxladder):
    _heading, matrix, hedging = [r[1:] for r in fxladder("solve", G5).rows() if r[:1] == ["EUR"]]
    expected = [a * 1e4 for a in reference("g5")["A"][1][1:]]
    assert [float(cell) for cell in matrix] == pytest.approx([*expected, 0], abs=1e-6)
    start = 0.1 / (2 * expected[0] - 0.005)  # Where the push (2A − k)Y reaches ψ.
    limit = 5 * 50 * 50 / 80  # Five of the largest rung, less for a volatility above 50 bp.
    assert [float(cell) for cell in hedging[:4:2]] == pytest.approx([start, -start], abs=0.05)
    assert hedging[4] == f"{limit:.1f}"
    assert hedging[1::2] == ["EURUSD", "EURUSD"]


def test_solve_warns_of_a_currency_that_only_its_limit_would_hedge(fxladder, tmp_path):
    assert not fxladder("solve", G5).err
    quiet = tmp_path / "quiet.toml"
    quiet.write_text(G5.read_text() + "[limits]\nposition = 9\n")
    warnings = fxladder("solve", quiet, "--json").err
    assert "hedge CHF only beyond its limit of 9 M" in warnings
    assert "EUR" not in warnings


@pytest.mark.parametrize(
    ("clip", "limits", "warning"),
    [
        (20, "position = 20", "is worth 21.66 M, and the position limit of EUR is 20 M"),
        (60, "", "is worth 64.98 M, and `largest_order` is 50 M"),
    ],
    ids=["a stated limit", "a default one"],
)
def test_solve_warns_of_a_clip_that_can_never_be_sent(fxladder, tmp_path, clip, limits, warning):
    text = G5.read_text().replace("[pairs.EURGBP]", f"[pairs.EURGBP]\nclip = {clip}")
    (desk := tmp_path / "desk.toml").write_text(f"{text}[limits]\n{limits}\n")
    result = fxladder("solve", desk)
    assert result.code == 0
    assert [line for line in result.err.splitlines() if "clip" in line] == [
        f"warning: a clip of EURGBP {warning}, so it can never be sent; lower `pairs.EURGBP.clip`"
    ]


@pytest.mark.parametrize("desk", [G5, G10], ids=["g5", "g10"])
def test_the_quote_table_shows_every_markup_and_hedge_of_the_json(fxladder, desk):
    command = ("quote", desk, "--inventory", "eur=60, GBP=-5")
    rows, expected = fxladder(*command).rows(), fxladder(*command, "--json").json()
    shown = {
        (*row[:3], rung): float(cell)
        for row in rows
        if row[2:3] in (["bid"], ["ask"])
        for rung, cell in enumerate(row[3:])
    }
    assert shown == pytest.approx(flat(expected["markups_bp"]), abs=5e-4)
    assert ["EURUSD", "sell", "EUR", f"{-expected['hedge_rates']['EURUSD']:,.1f}"] in rows


def test_quote_says_when_there_is_nothing_to_hedge(fxladder):
    assert "inside the internalisation zone" in fxladder("quote", G5).out
