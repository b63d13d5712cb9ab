import tomllib
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "tests" / "reference"


def table_of(name):
    """A reference desk as a dictionary, to be altered and given to `parse_desk`."""
    return tomllib.loads((REFERENCE / f"{name}.toml").read_text())


def every_markup(markups_bp):
    return {
        (pair, tier, side, rung): markup
        for pair, tiers in markups_bp.items()
        for tier, sides in tiers.items()
        for side, ladder in sides.items()
        for rung, markup in enumerate(ladder)
    }


def assert_coefficients(found, expected):
    """A and B agree to a millionth of the largest entry of A."""
    tolerance = 1e-6 * np.abs(expected[0]).max()
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)
