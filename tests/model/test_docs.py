import doctest

from tests.model.helpers import ROOT


def test_the_example_in_the_docs_prints_what_it_shows():
    page = ROOT / "docs" / "model.md"
    result = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert result.attempted > 0
    assert result.failed == 0
