import codecs
import tomllib

import msgspec
import pytest
from hypothesis import given

from fxladder import DeskError, load_desk
from fxladder.desk import parse_desk
from fxladder.desk.load import PAPER_DESK
from fxladder.desk.toml_file import MAX_FILE_BYTES
from tests.strategies import desks, rate_of

TEXT = PAPER_DESK.read_text(encoding="utf-8")

SAVED = {
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    "utf-16 with a mark": TEXT.encode("utf-16"),
    "big-endian utf-16": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 with no mark": TEXT.encode("utf-16-le"),
    "a comment in a code page": "# Zürich, in €\n".encode("cp1252") + TEXT.encode(),
    "a line separator in a comment": f"# one\u2028two\n{TEXT}".encode(),
    "windows line ends": TEXT.replace("\n", "\r\n").encode() + b"\x1a",
    "old mac line ends": TEXT.replace("\n", "\r").encode(),
}
BROKEN = {
    "the file is empty": "# To do.\n",
    "at the no-break space in 'book =": 'book =\u00a0"g5"',
    "at the left double quotation mark": "book = “g5”",
    "at the minus sign": "alpha = −1.9",
    "(at line 2, column 17) in 'horizon_days = 0,05'": "\nhorizon_days = 0,05",
    "in 'reference = USD'": "reference = USD",
    "not valid TOML": "sizes = [1, 5",
    "nested too deeply": "sizes = " + "[" * 100_000,
    "at most 4 MiB": "#" * (MAX_FILE_BYTES + 1),
    "book: this key is missing": TEXT.replace("book =", "# book ="),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_desk_reads_the_same_however_it_was_saved(tmp_path, form):
    path = tmp_path / "desk.toml"
    path.write_bytes(SAVED[form])
    assert load_desk(path) == load_desk()


@pytest.mark.parametrize("cause", BROKEN)
def test_a_file_that_is_no_desk_is_named_with_the_cause(tmp_path, cause):
    path = tmp_path / "desk.toml"
    path.write_text(BROKEN[cause], encoding="utf-8")
    with pytest.raises(DeskError) as caught:
        load_desk(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert cause in str(caught.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(DeskError, match=r"absent\.toml: No such file"):
        load_desk(tmp_path / "absent.toml")


@given(desks())
def test_a_desk_survives_being_sent_as_json(desk):
    assert parse_desk(msgspec.json.decode(msgspec.json.encode(desk))) == desk


@given(desks())
def test_a_chain_of_sources_gives_the_price_in_the_reference(desk):
    for code in desk.currencies:
        price = 1.0
        for pair, power in desk.route(code):
            price *= desk.simulation.start[pair] ** power
        assert price == pytest.approx(rate_of(code + desk.reference))
        assert price == pytest.approx(desk.opening_prices()[code])


def test_a_desk_travels_with_no_table_that_its_file_lacks():
    """In a rolling upgrade, an older engine refuses a set whose desk has a key that it lacks."""
    assert msgspec.to_builtins(load_desk()).keys() <= tomllib.loads(TEXT).keys()
