"""What `reconcile` needs of a file: the book's own blotter, forwards, accounts and venues."""

import csv
import io
import tracemalloc
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from fxladder.errors import UserError
from fxladder.messages import Amend, HedgeFill, Trade
from fxladder.messages.deals import Booked, BookedDeal
from fxladder.services.gateway.deal_reports import drop_copies
from fxladder.tapes import Hints, Tapes
from fxladder.text import spreadsheet_text
from tests.tapes.test_blotters import HEADER, ROW
from tests.tapes.test_fix import FILL, message

OWN = (
    "Deal ID,Kind,Time (UTC),Trade Date,Value Date,Pair,Dealer Side,Amount,Currency,Price,"
    "Counter Amount,Client,Account,Tier,Venue,Swap"
)
AT_US = 1_768_487_405_123_456  # 2026-01-15 14:30:05.123456
TRADE = Trade(
    id="-T1",
    pair="USDJPY",
    client_side="buy",
    amount=Decimal(1),
    price=Decimal("157.125"),
    counter_amount=Decimal("157.125"),
    ts_us=AT_US,
    value_date="2026-01-20",
    client="=Acme",
    account="A1",
    tier="gold",
)
FORWARD = "64=20240606|194=1.08|195=0.005|"


def read_path(path, **hints):
    tapes = Tapes([path], Hints(**{"book": "compared", "keeps_forwards": True} | hints))
    return list(tapes), "\n".join(tapes.skips.sentences())


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "deals.csv"

    def read(*lines, **hints):
        path.write_text("\n".join(lines) + "\n")
        return read_path(path, **hints)

    return read


def own_row(deal):
    is_trade = isinstance(deal, Trade)
    at = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=deal.ts_us)
    we_buy = deal.client_side == "sell" if is_trade else deal.side == "buy"
    texts = (getattr(deal, name, None) for name in ("client", "account", "tier", "venue", "swap"))
    cells = [
        *(spreadsheet_text(deal.id), "trade" if is_trade else "hedge_fill"),
        *(f"{at:%Y-%m-%d %H:%M:%S.%f}", f"{at:%Y-%m-%d}", deal.value_date, deal.pair),
        *("Buy" if we_buy else "Sell", f"{deal.amount:f}"),
        getattr(deal, "currency", None) or deal.pair[:3],
        *(f"{deal.price:f}", f"{deal.counter_amount:f}"),
        *(spreadsheet_text(text or "") for text in texts),
    ]
    csv.writer(line := io.StringIO(), lineterminator="").writerow(cells)
    return line.getvalue()


WORDS = st.sampled_from(["Cancelled", "Swap", "AM", "EURUSD", "1M", "007", "x" * 128])
TEXTS = WORDS | st.text("'\" ;,|=+-@é語a1", min_size=1, max_size=8)
NUMBERS = st.builds(Decimal.scaleb, st.integers(1, 10**12).map(Decimal), st.integers(-14, 0))
SIDES = st.sampled_from(["buy", "sell"])


@st.composite
def booked(draw):
    pair = draw(st.sampled_from(["EURUSD", "USDEUR", "JPYUSD", "XAUEUR"]))
    kind, own = draw(
        st.sampled_from([(Trade, ["client", "account", "tier"]), (HedgeFill, ["venue"])])
    )
    fields = {name: draw(st.none() | TEXTS) for name in (*own, "swap")}
    fields |= {name: draw(NUMBERS) for name in ("amount", "price", "counter_amount")}
    fields["value_date"] = draw(st.sampled_from([None, "2026-01-15", "2026-01-20", "2026-07-01"]))
    if kind is Trade:
        fields |= {"client_side": draw(SIDES), "currency": draw(st.sampled_from([None, pair[3:]]))}
    else:
        fields["side"] = draw(SIDES)
    return kind(id=draw(TEXTS), pair=pair, ts_us=AT_US + draw(st.integers(0, 10**11)), **fields)


@settings(max_examples=60)
@given(st.lists(booked(), max_size=4, unique_by=lambda deal: deal.id))
def test_whatever_the_book_booked_reads_back_from_its_blotter(read, deals):
    assert read(OWN, *map(own_row, deals)) == (sorted(deals, key=lambda deal: deal.ts_us), "")


def test_a_counter_amount_that_no_message_can_state_is_left_to_the_ledger(read):
    tiny = replace(TRADE, amount=Decimal("1e-39"), counter_amount=None)
    row = own_row(replace(tiny, counter_amount=Decimal(7))).replace(",7,", f",0.{'0' * 36}157125,")
    assert read(OWN, row) == ([tiny], "")


def test_only_the_book_s_own_blotter_may_have_no_rows(read):
    assert read(OWN) == ([], "")
    with pytest.raises(UserError, match="it has no rows"):
        read(HEADER)


def test_the_book_s_blotter_as_spreadsheets_save_it(read, tmp_path):
    german = "'-T1;trade;15.01.2026 14:30:05,123456;15.01.2026;20.01.2026;USDJPY;Sell;1;USD;"
    lines = OWN.replace(",", ";"), german + "157,125;157,125;'=Acme;A1;gold;;"
    with pytest.raises(UserError, match="--decimal-mark"):
        read(*lines)
    assert read(*lines, decimal_mark=",") == ([TRADE], "")

    cells = own_row(TRADE).split(",")
    cells[2:5] = map(datetime.fromisoformat, cells[2:5])
    cells[7], cells[9], cells[10] = 1, 157.125, 157.125
    book = openpyxl.Workbook()
    book.active.append(OWN.split(","))
    book.active.append(cells)
    book.save(tmp_path / "deals.xlsx")
    assert read_path(tmp_path / "deals.xlsx") == ([replace(TRADE, ts_us=AT_US - 456)], "")


def test_an_unknown_kind_is_not_guessed(read):
    odd = own_row(replace(TRADE, id="T2")).replace("trade", "adjust")
    deals, skipped = read(OWN, own_row(TRADE), odd)
    assert deals == [TRADE]
    assert "neither trade nor hedge_fill" in skipped


def test_a_replay_takes_neither_leg_of_a_roll(read):
    near, far = replace(TRADE, swap="S"), replace(TRADE, id="F", swap="S", value_date="2026-02-20")
    deals, skipped = read(OWN, own_row(near), own_row(far), keeps_forwards=False)
    assert deals == []
    assert "skipped 2: not spot" in skipped


@pytest.mark.parametrize(
    ("headings", "cells", "day"),
    [
        ("Value Date", "2024-06-06", "2024-06-06"),
        ("Value Date,Tenor,Product,Fwd Points", "2024-06-06,3M,FX Forward,50", "2024-06-06"),
        ("Value Date,Spot Rate,Product", "6 Jun 2024,1.08,Outright", "2024-06-06"),
        ("Value Date,Maturity Date", "3M,2024-06-06", "2024-06-06"),
        ("Value Date,Product", "2024-03-06,FX Swap", "2024-03-06"),
        ("Tenor", "3M", None),
        ("Value Date,Product", ",Forward", None),
        ("Value Date,Product", "2024-06-06,NDF", None),
        ("Value Date,Product", "2024-06-06,Non-deliverable forward", None),
        ("Value Date,Fixing Date", "2024-06-06,2024-06-04", None),
        ("Value Date,Product", "2024-06-06,FX Option", None),
        ("Near Date,Far Date,Product", "2024-03-06,2024-06-06,Swap", None),
        ("Value Date,Far Date", "2024-03-06,2024-06-06", None),
    ],
)
def test_a_forward_is_kept_if_it_settles_on_one_stated_day(read, headings, cells, day):
    lines = f"{HEADER},{headings}", f"{ROW},{cells}"
    deals, skipped = read(*lines)
    kept = [(day, Decimal("1.085"))] if day else []
    assert ([(d.value_date, d.price) for d in deals], "not spot" in skipped) == (kept, not day)
    assert read(*lines, keeps_forwards=False)[0] == []


def test_a_forward_is_not_read_at_its_spot_rate(read):
    header = HEADER.replace("Price", "Spot Rate") + ",Value Date,Fwd Points"
    assert read(header, f"{ROW},2024-06-06,50")[0] == []


@pytest.mark.parametrize(
    ("tags", "is_kept"),
    [
        (FORWARD, True),
        (f"{FORWARD}167=FXFWD|63=M3|461=JFTXFP|9001=3M|9002=20240606|", True),
        (f"{FORWARD}167=FXSWAP|442=2|40=G|", True),
        ("63=M3|", False),
        (f"{FORWARD}167=FXNDF|", False),
        (f"{FORWARD}461=JFTXFN|", False),
        (f"{FORWARD}541=20240604|", False),
        (f"{FORWARD}202=1.1|", False),
        ("64=20240306|193=20240606|", False),
        ("64=20240606|194=1.085|195=0.005|", False),
    ],
)
def test_forwards_in_a_fix_log(read, tags, is_kept):
    deals, skipped = read(message(FILL + tags), side_of="client")
    assert [(d.value_date, d.price) for d in deals] == [("2024-06-06", Decimal("1.085"))] * is_kept
    assert ("not spot" in skipped) != is_kept
    assert read(message(FILL + tags), side_of="client", keeps_forwards=False)[0] == []


@pytest.mark.parametrize("text", ["########", "#N/A", "??", "2024-13-45", "soon"])
def test_a_value_date_that_cannot_be_read_may_hide_a_deal(tmp_path, text):
    blotter = f"{HEADER},Value Date\n{ROW},2024-03-06\n{ROW.replace('T1', 'T2')},{text}\n"
    log = f"{message(FILL)}\n{message(FILL.replace('E1', 'E2') + f'64={text}|')}\n"
    for content in (blotter, log):
        (path := tmp_path / "deals").write_text(content)
        tapes = Tapes([path], Hints(side_of="client", keeps_forwards=True))
        assert (len(list(tapes)), tapes.skips.unread) == (1, 1)


def test_an_account_stands_in_for_the_client_except_beside_a_book(read):
    def names(*lines, **hints):
        [trade], _ = read(*lines, side_of="client", **hints)
        return trade.client, trade.account

    assert names(f"{HEADER},Account,Counterparty", f"{ROW},A1,Acme") == ("Acme", "A1")
    bare = f"{HEADER},Account", f"{ROW},A1"
    assert (names(*bare), names(*bare, book="new")) == ((None, "A1"), ("A1", "A1"))
    assert names(*bare, columns={"client": "Account"}) == ("A1", None)
    assert names(message(FILL)) == (None, "acme")
    assert names(message(FILL), book="new") == ("acme", "acme")
    assert names(message(f"{FILL}109=Acme|")) == ("Acme", "acme")


@pytest.mark.parametrize("heading", ["Venue", "LP", "Liquidity Provider"])
def test_our_deal_with_a_venue_and_no_client_is_a_hedge(read, heading):
    header = f"{HEADER},Counterparty,{heading}"
    rows = f"{ROW},,alpha", f"{ROW.replace('T1', 'T2')},Acme,alpha"
    ours = header.replace("Client Side", "Our Side")
    (fill, trade), _ = read(ours, *rows)
    assert (fill.side, fill.venue, trade.client_side, trade.client) == (
        "buy",
        "alpha",
        "sell",
        "Acme",
    )
    for deals, _ in (read(header, *rows), read(ours, *rows, book="new")):
        assert list(map(type, deals)) == [Trade, Trade]


def test_an_amendment_of_only_the_client_or_the_value_date_counts(read):
    rows = ("Done,Acme,2024-03-06", "Amended,Bolt,", "Amended,Bolt,2024-03-07", "Amended,,")
    lines = [f"{ROW.replace('14:30', f'14:3{n}')},{row}" for n, row in enumerate(rows)]
    (_, *amendments), skipped = read(f"{HEADER},Status,Client,Value Date", *lines)
    assert [(type(each), each.client, each.value_date) for each in amendments] == [
        (Amend, "Bolt", None),
        (Amend, "Bolt", "2024-03-07"),
    ]
    assert "an amendment that changes nothing (line 5)" in skipped


def test_a_line_break_in_a_parquet_cell_moves_no_other_cell(tmp_path):
    cells = zip(["Client", *HEADER.split(",")], ["Acme\nLtd", *ROW.split(",")], strict=True)
    pq.write_table(pa.table({name: [cell] for name, cell in cells}), tmp_path / "deals.parquet")
    [trade], _ = read_path(tmp_path / "deals.parquet")
    assert (trade.client, trade.amount) == ("Acme\nLtd", 1_500_000)


def test_a_long_blotter_takes_little_more_memory_than_its_deals(read):
    rows = [own_row(replace(TRADE, id=f"T{n}", amount=Decimal(n + 1))) for n in range(20_000)]
    read(OWN, *rows[:9])  # Imports and calendars.
    tracemalloc.start()
    try:
        deals, _ = read(OWN, *rows)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(deals) == len(rows)
    assert peak_bytes < 800 * len(rows)


def test_the_legs_of_a_swap_may_share_an_id(read):
    header, near = f"{HEADER},Value Date,Status", f"{ROW},2024-03-06"
    far = f"{ROW.replace('Buy', 'Sell')},2024-06-06"
    legs, _ = read(header, f"{far},Done", f"{near},Done")
    assert [leg.id[21:] for leg in legs] == ["T1-far", "T1"]
    cancelled = (f"{leg.replace('14:30', '15:00')},Cancelled" for leg in (near, far))
    (_, _, *busts), _ = read(header, f"{far},Done", f"{near},Done", *cancelled)
    assert {bust.trade for bust in busts} == {leg.id for leg in legs}
    with pytest.raises(UserError, match="but other terms"):
        read(header, f"{near},Done", f"{far.replace('06-06', '03-06')},Done")


def test_a_log_of_the_desk_s_drop_copy_gives_its_deals_and_corrections(read):
    trade = BookedDeal(
        id="T1",
        first_id="T1",
        kind="trade",
        ts_us=AT_US - 456,
        pair="USDJPY",
        base_amount=Decimal(-1000),
        quote_amount=Decimal(150_000),
        price=Decimal("157.125"),
        currency="USD",
        trade_date=date(2026, 1, 15),
        value_date=date(2026, 1, 20),
        client="Zoë",
        account="A1",
    )
    amended = replace(trade, id="T2", client="Bolt")
    leg = replace(trade, id="H", first_id="H", kind="hedge_fill", client=None, venue="alpha")
    leg = replace(leg, swap="S", value_date=date(2026, 6, 1), is_forward=True)
    changes = [(trade, []), (amended, [trade]), (leg, [])]
    copies = (drop_copies(Booked(new.id, AT_US, new, old), lambda _: True) for new, old in changes)
    lines = (message(f"35=8|{text}").replace("\x01", "|") for [text] in copies)
    (first, second, fill), skipped = read(*lines, id_prefix="")
    assert (first.client_side, first.amount, first.counter_amount) == ("buy", 1000, 150_000)
    assert (first.client, first.account, second.client, second.trade) == ("Zoë", "A1", "Bolt", "T1")
    assert (fill.side, fill.amount, fill.venue, fill.swap) == ("sell", 1000, "alpha", "S")
    assert (fill.value_date, skipped) == ("2026-06-01", "")


def test_a_row_with_another_client_is_no_repeat_beside_a_book(read):
    lines = f"{HEADER},Client", f"{ROW},Acme", f"{ROW},Bolt"
    with pytest.raises(UserError, match=r"line 3: .*but other terms"):
        read(*lines)
    assert "a repeat" in read(*lines, book="new")[1]
