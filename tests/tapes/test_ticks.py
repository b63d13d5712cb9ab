import gzip
import re
from datetime import datetime
from pathlib import Path

import pytest

from fxladder.errors import UserError
from fxladder.messages import Rate
from fxladder.tapes import TickFiles

REAL = Path(__file__).resolve().parents[3] / "shared/market-data/pepperstone-2016-01"
FIRST = "EUR/USD,20200302 09:30:00.250,1.11501,1.11504\n"
CLEAN = FIRST + "USD/JPY,20200302 13:30:01.000,108.251,108.262\n"


def micros(text):
    return round(datetime.fromisoformat(text + "Z").timestamp() * 1e6)


RATES = [
    Rate("EURUSD", 1.11501, 1.11504, micros("2020-03-02 09:30:00.250")),
    Rate("USDJPY", 108.251, 108.262, micros("2020-03-02 13:30:01")),
]
SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "gzipped UTF-16": gzip.compress(CLEAN.encode("utf-16")),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quotes and decimal commas": re.sub(r"([^,\n]+)", r'"\1"', CLEAN).replace(".", ","),
    "pair": CLEAN.replace("/", "_").lower(),
    "ISO date": CLEAN.replace("20200302 ", "2020-03-02T"),
    "short date": CLEAN.replace("20200302 09", "2020/3/2 9"),
    "offset": CLEAN.replace("09:30:00.250", "04:00:00.25-05:30"),
    "twelve hours": CLEAN.replace("13:30:01.000", "1:30:01 PM"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "title and header": ("Café's ticks, March 2020\n\nPair,Time,Bid,Ask\n" + CLEAN).encode(
        "cp1252"
    ),
    "ask first": "Symbol,Time (UTC),Ask,Bid\n"
    + re.sub(r",([\d.]+),([\d.]+)\n", r",\2,\1\n", CLEAN),
    "named extra column": "pair,time,bid,ask,note\n" + CLEAN.replace("\n", ",a;b\n", 1),
    "joined files": "".join(f"\ufeffpair,time,bid,ask\n{row}\n" for row in CLEAN.splitlines()),
}
FAULTS = [
    (FIRST.replace("20200302", "02/03/2020"), "day or its month first"),
    (FIRST.replace("20200302", "20200230"), "not a real year, month, day"),
    (FIRST.replace("20200302", "19690302"), "between the years"),
    (FIRST.replace(":00.250", ""), "to the second"),
    (FIRST.replace(".250", ".250 EST"), "not a date and time"),
    (FIRST.replace("1.11501", "NaN"), "bid 'NaN'"),
    (FIRST.replace("1.11501", "0.000"), "bid '0.000'"),
    (FIRST.replace("1.11504", "-1.1"), "ask '-1.1'"),
    (FIRST.replace("1.11504", "1e999"), "ask '1e999'"),
    (FIRST.replace("1.115", "1,115"), "expected 4 columns, found 6"),
    (FIRST.replace("EUR/USD", "EURO"), "not a pair"),
    (FIRST[:20], "expected 4 columns, found 2"),
    (FIRST[-12:], "expected 4 columns, found 2"),
    ("x" * 5000, "at most 4096 characters"),
    ("pair,time (EST),bid,ask", "the header is"),
    ("Time,Ask,Bid,AskVolume,BidVolume", "only layout"),
    ("20200302 093000250,1.11501,1.11504,0", "only layout"),
    ("PK\x03\x04\0\0", "not text"),
]


@pytest.fixture
def save(tmp_path):
    def save(content, name="ticks.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_file_reads_the_same_however_it_was_saved(save, content):
    assert list(TickFiles([save(content)])) == RATES


@pytest.mark.parametrize("rows_before", [0, 2])
@pytest.mark.parametrize(("row", "cause"), FAULTS, ids=[cause for _, cause in FAULTS])
def test_a_bad_row_stops_the_reader_with_file_line_and_cause(save, row, cause, rows_before):
    path = save(FIRST * rows_before + row.strip() + "\n" + CLEAN)
    with pytest.raises(UserError, match=f"ticks.csv, line {rows_before + 1}: .*{cause}"):
        list(TickFiles([path]))


def test_time_may_not_go_backwards(save):
    with pytest.raises(UserError, match="line 3: the time goes backwards"):
        list(TickFiles([save(CLEAN + FIRST)]))


def test_a_truncated_gzip_is_not_taken_for_a_short_recording(save):
    with pytest.raises(UserError, match=r"line \d+: the gzip data is cut short"):
        list(TickFiles([save(gzip.compress(FIRST.encode() * 1000)[:-12])]))


def test_a_missing_empty_or_unreadable_file_fails_before_iteration(save, tmp_path):
    for path in (tmp_path / "absent", tmp_path, save(""), save("pair,time,bid,ask\n", "header")):
        with pytest.raises(UserError, match=re.escape(f"{path}: ")):
            TickFiles([path])


def test_files_merge_by_time_with_ties_in_the_order_given_on_every_pass(save):
    ticks = TickFiles([save(CLEAN), save(FIRST.replace("EUR", "AUD"), "other")])
    for _ in range(2):
        assert [rate.pair for rate in ticks] == ["EURUSD", "AUDUSD", "USDJPY"]


def test_the_share_read_rises_from_zero_to_one_as_rows_are_streamed(save):
    ticks = TickFiles([save(FIRST * 10_000)])
    assert ticks.share_read == 0
    shares = [ticks.share_read for _ in ticks]
    assert shares == sorted(shares)
    assert 0.4 < shares[5000] < 0.6
    assert ticks.share_read == 1


@pytest.mark.skipif(not REAL.is_dir(), reason="../shared/market-data, not in the repo, is absent")
def test_the_real_four_pair_set_is_read_whole():
    seen = {}
    for rate in TickFiles(sorted(REAL.glob("*.csv.gz"))):
        count, first, _ = seen.get(rate.pair, (0, rate.ts_us, None))
        seen[rate.pair] = (count + 1, first, rate.ts_us)
    assert seen == {
        "EURUSD": (205_129, micros("20160104 18:00:40.420"), micros("20160105 23:59:55.625")),
        "GBPUSD": (171_916, micros("20160104 19:46:11.917"), micros("20160106 00:00:01.853")),
        "USDJPY": (199_054, micros("20160104 18:18:20.182"), micros("20160105 23:59:59.125")),
        "USDCHF": (130_451, micros("20160104 16:19:58.656"), micros("20160106 00:01:21.282")),
    }


def test_ticks_before_the_start_are_passed_over_and_a_start_after_them_all_is_refused(tmp_path):
    path = tmp_path / "ticks.csv"
    path.write_text(CLEAN)
    assert list(TickFiles([path], start_us=RATES[1].ts_us)) == RATES[1:]
    with pytest.raises(UserError, match="the files end before that time"):
        list(TickFiles([path], start_us=RATES[1].ts_us + 1))
