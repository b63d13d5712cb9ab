from collections import Counter
from decimal import Decimal

import pytest

from fxladder.errors import UserError
from fxladder.messages import Amend, Bust, HedgeFill, Rate, Trade
from fxladder.tapes import fix
from fxladder.tapes.hints import Hints, SkippedRows
from fxladder.tapes.source import Source
from tests.market_data import DATA

LOGS = DATA / "fix"
MOMENT = 1_709_562_600_000_000
FILL = "35=8|17=E1|150=F|55=EUR/USD|54=1|32=1000000|31=1.085|1=acme|"
SNAPSHOT = "35=W|34=1|55=EUR/USD|269=0|270=1.1|278=a|269=0|270=1.2|278=b|269=1|270=1.3|278=c|"


def message(body):
    return f"8=FIX.4.4|9=1|{body}49=V|52=20240304-14:30:00|10=000|"


def read_file(path, **hints):
    assert fix.recognises(Source(path))
    skips = SkippedRows()
    return list(fix.read(Source(path), Hints(**hints), skips)), skips


@pytest.fixture
def read(tmp_path):
    def read(*bodies, side_of="client", **hints):
        (path := tmp_path / "fix.log").write_text("\n".join(map(message, bodies)))
        messages, skips = read_file(path, side_of=side_of, **hints)
        return messages, "\n".join(skips.sentences())

    return read


@pytest.mark.parametrize("delimiter", ["\x01", "|", " ", "^A", "<SOH>", " | ", "\\u0001"])
def test_delimiters_prefixes_and_two_messages_a_line(tmp_path, delimiter):
    line = message(f"58=two words|{FILL}") + message(FILL.replace("E1", "E2"))
    (path := tmp_path / "fix.log").write_text("12:00 IN: " + line.replace("|", delimiter))
    first, second = read_file(path, side_of="client")[0]
    assert (first.id, second.id) == ("V-20240304-E1", "V-20240304-E2")
    assert (first.pair, first.client_side, first.client) == ("EURUSD", "buy", "acme")
    assert (first.amount, first.price, first.ts_us) == (10**6, Decimal("1.085"), MOMENT)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("43=Y|", "a repeat"),
        ("35=AE|571=R1|", "a repeat"),
        ("150=I|", "a status reply"),
        ("32=0|", "without a fill"),
        ("150=0|", "without a fill"),
        ("167=FXSWAP|", "not spot"),
        ("63=M1|", "not spot"),
        ("35=AE|752=2|", "not spot"),
        ("195=0.0012|", "not spot"),
        ("64=20240606|", "not spot"),
        ("55=XAU/USD|", "not a pair of currencies"),
        ("55=BTC/USD|", "not a pair of currencies"),
        ("55=US30|", "not a pair of currencies"),
        ("31=NaN|", "missing or wrong"),
    ],
)
def test_what_does_not_count(read, change, reason):
    messages, skipped = read(FILL, change + FILL)
    assert len(messages) == 1
    assert reason in skipped


def test_corrections_and_cancels(read):
    correction = f"150=G|17=E2|19=E1|32=5|{FILL}"
    log = (FILL, correction, correction, f"150=H|17=E3|19=E1|{FILL}")
    trade, amend, bust = read(*log)[0]
    assert (type(amend), amend.trade, amend.amount) == (Amend, trade.id, 5)
    assert (type(bust), bust.trade) == (Bust, amend.id)
    fill, undo, again, bust = read(*log, side_of="dealer")[0]
    assert (undo.trade, type(again), again.amount, bust.trade) == (fill.id, HedgeFill, 5, again.id)


@pytest.mark.parametrize(("replace", "cancel"), ["21", "25", "RC"])
def test_a_capture_is_corrected_by_its_report_id(read, replace, cancel):
    capture = f"35=AE|571=R1|{FILL}"
    trade, amend, bust = read(
        capture,
        f"571=R2|572=R1|487={replace}|32=5|{capture}",
        f"571=R3|572=R2|487={cancel}|{capture}",
    )[0]
    assert (amend.trade, amend.amount, bust.trade) == (trade.id, 5, amend.id)


@pytest.mark.parametrize(("code", "side"), [(3, "buy"), (4, "sell"), (5, "sell"), (6, "sell")])
def test_every_kind_of_buy_and_sell_counts(read, code, side):
    [trade], _ = read(FILL.replace("54=1", f"54={code}"))
    assert trade.client_side == side


def test_the_second_side_of_a_capture_lends_nothing_to_the_first(read):
    capture = "35=AE|571=R1|55=EUR/USD|32=5|31=1.085|552=2|54=1|37=A|54=2|37=B|11=theirs|1=bank|"
    assert read(capture)[0][0].client is None
    assert read(capture, side_of="dealer")[0][0].order is None


def test_a_fill_in_a_leap_second_counts(read):
    [trade], _ = read(FILL + "60=20161231-23:59:60.250|")
    assert trade.ts_us == 1_483_228_799_250_000


def test_our_fill_in_the_quote_currency(read):
    [fill], _ = read(f"15=USD|32=1085000|{FILL}", side_of="dealer")
    assert (fill.side, fill.amount, fill.counter_amount) == ("sell", 1_000_000, 1_085_000)


def test_what_a_log_leaves_open(read):
    coded = f"55=7|{FILL}"
    with pytest.raises(UserError, match=r"line 1: .*--side-of"):
        read(FILL, side_of=None)
    with pytest.raises(UserError, match="--symbol 7="):
        read(coded)
    with pytest.raises(UserError, match="--contract-size"):
        read(coded, symbols={"7": "EURUSD"})


def test_updates_move_the_best_prices(read):
    rates, _ = read(
        SNAPSHOT,
        "35=X|34=2|279=2|278=b|55=EUR/USD|",
        "35=X|34=3|279=0|269=1|278=d|55=EUR/USD|270=1.25|279=1|278=a|270=1.15|",
        "35=X|34=4|279=2|278=a|55=EUR/USD|",
    )
    assert [(rate.bid, rate.ask, rate.tradable) for rate in rates] == [
        (1.2, 1.3, True),
        (1.1, 1.3, True),
        (1.15, 1.25, True),
        (1.15, 1.25, False),
    ]


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ("279=2|278=b|", [("EURUSD", 1.1, 1.3)]),
        ("279=1|278=d|280=c|270=1.28|", [("EURUSD", 1.2, 1.28)]),
        ("279=2|278=b|279=0|269=1|278=d|270=1.25|", [("EURUSD", 1.1, 1.25)]),
        ("279=0|269=0|278=d|280=b|270=1.15|", [("EURUSD", 1.2, 1.3)]),
        (
            "279=1|278=x|55=GBP/USD|270=1.55|279=2|278=b|",
            [("GBPUSD", 1.55, 1.6), ("EURUSD", 1.1, 1.3)],
        ),
        ("279=1|278=a|55=XAU/USD|270=2000|279=1|278=b|270=2001|", []),
    ],
)
def test_an_entry_finds_its_instrument_by_a_level_id(read, entries, expected):
    cable = "35=W|34=2|55=GBP/USD|269=0|270=1.5|278=x|269=1|270=1.6|278=y|"
    rates, _ = read(SNAPSHOT, cable, f"35=X|34=3|{entries}")
    assert [(rate.pair, rate.bid, rate.ask) for rate in rates[2:]] == expected


def test_a_level_may_stop_being_firm_at_the_same_price(read):
    rates, _ = read(SNAPSHOT, "35=X|34=2|279=1|278=c|276=I|", "35=X|34=3|279=1|278=c|271=5|")
    assert [rate.tradable for rate in rates] == [True, False, False]


@pytest.mark.parametrize("update", ["34=3|279=2|278=b|", "34=2|279=2|278=z|", "34=2|279=3|278=b|"])
def test_no_update_applies_after_one_was_missed(read, update):
    rates, skipped = read(SNAPSHOT, f"35=X|{update}55=EUR/USD|")
    assert rates == [Rate("EURUSD", 1.2, 1.3, MOMENT)]
    assert "no snapshot" in skipped


SYMBOLS = {"1": "EURUSD", "41": "XAUUSD", "4001": "EURUSD", "100934": "XBTUSD"}
REAL = {  # Rates, fills and skipped messages.
    "ctrader-spec-eurusd.log": (2, 0, 1),
    "ctrader-xauusd-2017-12-18.log": (0, 0, 70),
    "fxcm.log": (1, 1, 12),
    "lmax-2012-eurusd.log": (1, 1, 1),
    "lmax-2014-eurusd-snapshot.log": (1, 0, 0),
    "lmax-2023-trade-capture.log": (0, 0, 2),
    "lmax-2023.log": (0, 0, 17),
}


@pytest.mark.skipif(not LOGS.is_dir(), reason=f"no real logs in {LOGS}")
def test_real_logs():
    assert {path.name for path in LOGS.iterdir()} == set(REAL)
    fills = []
    for name, expected in REAL.items():
        messages, skips = read_file(
            LOGS / name, symbols=SYMBOLS, contract_size=Decimal(10_000), side_of="client"
        )
        kinds = Counter(map(type, messages))
        assert (kinds[Rate], kinds[Trade], skips.count) == expected, name
        fills += [(m.pair, m.client_side, m.amount, m.price) for m in messages if type(m) is Trade]
    assert fills == [
        ("AUDCAD", "sell", 100_000, Decimal("0.99631")),
        ("EURUSD", "buy", 1_000, Decimal("1.29355")),
    ]


def test_a_correction_in_the_next_log_finds_a_fill_from_after_the_new_york_close(read):
    [fill], _ = read(FILL + "60=20240304-22:30:00|75=20240305|")
    correction = FILL.replace("17=E1|150=F", "17=E2|19=E1|150=G")
    [amend], _ = read(correction + "60=20240305-08:30:00|75=20240305|")
    assert amend.trade == fill.id
