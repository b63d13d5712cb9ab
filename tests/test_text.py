import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.tapes.containers.rows import tidied
from fxladder.text import from_spreadsheet_text, spreadsheet_text

AWKWARD = st.text("'\" ;,=+-@＝a") | st.text().filter(str.isprintable)


@given(AWKWARD)
def test_text_comes_back_from_its_cell_and_no_part_of_the_cell_is_a_formula(text):
    cell = spreadsheet_text(text)
    assert from_spreadsheet_text("".join(tidied([cell]))) == text
    assert not any(re.match(r'[\s"]*[-=+@＝]', part) for part in re.split("[;,]", cell))


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("O'Neil & Sons, Ltd", "O'Neil & Sons, Ltd"),
        ("'t Hooft-1", "'t Hooft-1"),
        ("=1+1;@A1", "'=1+1;'@A1"),
        ("'=1", "''=1"),
        ("\t=1\n", "\\t=1\\n"),
    ],
)
def test_only_what_could_run_or_end_a_row_is_changed(text, cell):
    assert spreadsheet_text(text) == cell
