import pytest

from fxladder.errors import UserError
from fxladder.tapes import tables
from fxladder.tapes.columns import find_header
from fxladder.tapes.source import Source


def rows(tmp_path, data, encoding=None):
    (path := tmp_path / "table.csv").write_bytes(data)
    return list(next(tables.sheets(Source(path, encoding=encoding))))


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"a;b;\r\n;;\r\n1,5; 2 ;\r\n", [(1, ["a", "b"]), (3, ["1,5", "2"])]),
        (b"sep=|\na,b|c\n", [(2, ["a,b", "c"])]),
        ("a\tb\n\t2\n".encode("utf-16"), [(1, ["a", "b"]), (2, ["", "2"])]),
        (b'"x\ny","1,000"\nc,d', [(1, ["x y", "1,000"]), (3, ["c", "d"])]),
    ],
)
def test_rows(tmp_path, data, expected):
    assert rows(tmp_path, data) == expected


def test_a_code_page_is_asked_for(tmp_path):
    with pytest.raises(UserError, match=r"line 2.*--encoding"):
        rows(tmp_path, b"a,b\n\xe9,c\n")
    assert rows(tmp_path, b"\xe9,c\n", encoding="cp1252") == [(1, ["é", "c"])]


def test_a_stray_quote_swallows_no_rows(tmp_path):
    with pytest.raises(UserError, match="line 2: a quotation mark"):
        rows(tmp_path, b'a,b,c,d\n1,2,3,"x\n5,6,7,8\n')


def test_the_best_alias_wins_below_a_title():
    head = [(1, ["Report"]), (2, ["Rate", "Time (UTC)", "All-in rate"])]
    header = find_header(head, {"price": "allinrate rate", "time": "time"}, {}, bool)
    assert (header.line, header.places) == (2, {"price": 2, "time": 1})
