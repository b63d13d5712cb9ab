"""Real files of every vendor, against the counts and times measured when they were collected."""

from datetime import UTC, datetime

import pytest

from fxladder.errors import UserError
from fxladder.messages import Rate
from fxladder.tapes import Hints, Tapes
from tests.market_data import DATA

SNB, CADJPY = "snb*/*", "vendor/dukascopy/*.csv"
HINTS = {SNB: Hints(timezone=UTC), CADJPY: Hints(timezone=UTC, date_order="dmy")}
# Files, pair, rows, and the first and last times on the file's own clock, then that clock's zone.
EXPECTED = """
pepp*/EURUSD* EURUSD 205129 20160104T18:00:40.420 20160105T23:59:55.625 Z
pepp*/GBPUSD* GBPUSD 171916 20160104T19:46:11.917 20160106T00:00:01.853 Z
pepp*/USDJPY* USDJPY 199054 20160104T18:18:20.182 20160105T23:59:59.125 Z
pepp*/USDCHF* USDCHF 130451 20160104T16:19:58.656 20160106T00:01:21.282 Z
lean/**/oanda/tick/eurusd/*0[1-5]_* EURUSD 99861 20140501T00:00:00.292 20140505T23:59:59.513 Z
lean/**/oanda/tick/eurusd/*08_* EURUSD 87833 20140508T00:00:08.715 20140508T23:59:49.008 Z
lean/**/oanda/tick/nzdusd/*0[1-5]_* NZDUSD 101364 20140501T00:00:02.230 20140505T23:59:58.543 Z
lean/**/oanda/tick/nzdusd/*08_* NZDUSD 49874 20140508T00:00:00.036 20140508T23:59:58.220 Z
lean/**/fxcm/tick/eurusd/*0[1-5]_* EURUSD 213627 20140501T00:00:01.787 20140505T23:59:58.807 -05
lean/**/fxcm/tick/eurusd/*08_* EURUSD 167466 20140508T00:00:17.007 20140508T23:59:59.235 -05
lean/**/fxcm/tick/nzdusd/*0[1-5]_* NZDUSD 229962 20140501T00:00:00.039 20140505T23:59:59.981 -05
lean/**/fxcm/tick/nzdusd/*08_* NZDUSD 103173 20140508T00:00:01.836 20140508T23:59:58.809 -05
snb*/* EURCHF 313 20150115T09:30:29.748 20150115T09:38:24.363 Z
vendor/truefx/* USDJPY 1000 20130101T22:00:00.295 20130101T22:35:13.494 Z
vendor/dukascopy/*.csv CADJPY 20407 20120501T00:00:01.680 20120501T09:27:10.413 Z
vendor/**/14h_ticks.bi5 EURUSD 9986 20190204T14:00:00.074 20190204T14:59:59.860 Z
vendor/**/22h_ticks.bi5 EURUSD 2354 20190204T22:00:00.066 20190204T22:59:59.849 Z
vendor/histdata/*_M1_* EURUSD 18518 20180101T17:00 20180118T14:01 -05
vendor/histdata/*_T_* EURUSD 3 20120201T00:00:03.660 20120201T00:00:14.990 -05
"""
CASES = [line.split() for line in EXPECTED.strip().splitlines()]
CROSSED = {"213627": 21_213, "167466": 18_285, "229962": 5275, "103173": 2132}  # By rows.

pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason=f"no market data in {DATA}")


def micros(text):
    return round(datetime.fromisoformat(text).timestamp() * 1e6)


@pytest.mark.parametrize("case", CASES, ids=[case[0] for case in CASES])
def test_every_row_is_read(case):
    pattern, pair, rows, first, last, zone = case
    tapes = Tapes(sorted(DATA.glob(pattern)), HINTS.get(pattern, Hints()))
    rates = list(tapes)
    assert (len(rates), tapes.skips.count) == (int(rows), 0)
    assert {rate.pair for rate in rates} == {pair}
    assert (rates[0].ts_us, rates[-1].ts_us) == (micros(first + zone), micros(last + zone))
    assert sum(rate.bid > rate.ask for rate in rates) == CROSSED.get(rows, 0)


@pytest.mark.parametrize(("pattern", "option"), [(SNB, "--timezone"), (CADJPY, "--date-order")])
def test_dukascopy_text_does_not_settle_its_clock(pattern, option):
    with pytest.raises(UserError, match=option):
        Tapes(list(DATA.glob(pattern)), Hints())


def test_the_ecb_table_gives_a_mid_a_currency_a_day_oldest_first():
    tapes = Tapes([DATA / "vendor/ecb/eurofxref-hist.zip"], Hints())
    rates = list(tapes)
    assert (len(rates), tapes.skips.count) == (6983 * 41 - 68_748, 68_748)
    assert len({rate.ts_us for rate in rates}) == 6983
    assert rates[0].ts_us == micros("1999-01-04T14:15+01")
    assert rates[-1].ts_us == micros("2026-04-13T14:15+02")
    assert Rate("EURCHF", 1.028, 1.028, micros("2015-01-15T14:15+01")) in rates
