import doctest

import pytest

import fxladder
from tests.model.helpers import ROOT


@pytest.mark.parametrize("page", ["evaluation.md", "model.md"])
def test_the_examples_in_the_docs_print_what_they_show(page):
    result = doctest.testfile(
        str(ROOT / "docs/quant" / page), module_relative=False, encoding="utf-8"
    )
    assert result.attempted > 0
    assert result.failed == 0


def test_every_public_name_is_the_thing_that_it_names():
    assert [getattr(fxladder, name).__name__ for name in fxladder.__all__] == fxladder.__all__
    assert hasattr(fxladder.Simulation, "summary")  # Not the desk file's table of that name.
