"""The layouts of tables of deals: what each heading names, and each broker's conventions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from fxladder.tapes.cells import number_in
from fxladder.tapes.skips import NOT_DONE, NOT_SPOT
from fxladder.tapes.tables import conditions, pairs
from fxladder.tapes.tables.columns import CCY, Column, Field, Fields, plain
from fxladder.tapes.tables.time_columns import ZONE, holds_dates, time_fields
from fxladder.tapes.tables.words import CLIENT, DEALER, side_named

LEAST_QUANTITY = 1000  # A smaller one may be in lots, of which the smallest is 1,000 units.
SIGNS = {"1": "buy", "+1": "buy", "-1": "sell"}

AMOUNT = "(amount|amt|quantity|qty|notional|nominal|size|volume|units)"
SCALE = "(m|mm|mn|mio|millions?|k|thousands|000s?)"
EXECUTED = "(filled|executed|done|matched|cum|cumulative)"
_SIDE = "(side|direction|dir|buysell|buyorsell|bs|way)"
_DEAL = "(trade|deal|exec|execution|fill|transaction|transact)"
_PRICE = "(price|rate|px)"
_FILLED = "(fill|filled|exec|executed|execution|done)"
_BOUGHT, _SOLD = "(buys?|bought|purchased?|to)", "(sells?|sold|sale|from)"


def holds_signs(column: Column) -> bool:
    """Whether a column has 1 and -1. A 1 alone, or beside 0 or 2, is ambiguous."""
    return set(column.values) - {"1", "+1"} == {"-1"}


def _may_be_id(column: Column) -> bool:
    """Whether a column holds ids. Numbers under `Fill`, or round ones under `Deal`, do not."""
    numbers = [number_in(value) for value in column.values]
    if column.name in ("fill", "exec", "execution"):
        return not any(numbers) and len(numbers) == len(column.cells)
    return not re.fullmatch(_DEAL, column.name) or not all(n and n % 100 == 0 for n in numbers)


def _may_be_amount(column: Column) -> bool:
    """Whether a column holds amounts, since `Filled` may be a flag and `Executed` a time."""
    return not re.fullmatch(EXECUTED, column.name) or any(map(number_in, column.values))


def _likeliest_amount(column: Column) -> tuple[bool, bool, bool]:
    """A sort key for rival amounts: units before lots, and `Quantity` before `Amount`."""
    is_small = all(abs(number_in(value) or 0) < LEAST_QUANTITY for value in column.values)
    is_count = re.search("quantity|qty|units", column.name)
    return is_small, not is_count, bool(re.search("amount|amt", column.name))


def _leg(verb: str, noun: str) -> str:
    return f"({CLIENT}|{DEALER}|we|you)?({verb}{noun}|{noun}{verb})"


FIELDS: Fields = {
    "id": Field(
        f"{_DEAL}(id|ref|reference|no|number)? ticket(id|no|number)? id ref(erence)?", _may_be_id
    ),
    **time_fields(
        f"timemsc {ZONE}{_DEAL}?(date)?time(stamp)?{ZONE} (executed|traded|filled)(at|time)? "
        "ts(us|ms)?",
        f"{_DEAL}?date{ZONE} day",
    ),
    **pairs.FIELDS,
    "side": Field(
        f"{CLIENT}{_SIDE} {DEALER}{_SIDE} {_DEAL}?{_SIDE}({CLIENT}|{DEALER})? action "
        f"({_DEAL}|order)?type",
        lambda column: any(map(side_named, column.values)) or holds_signs(column),
    ),
    # One fill, then all of an order's fills, then what may be either a fill or an order.
    "amount": Field(
        f"(last|fill|exec|execution){AMOUNT}{SCALE}? "
        f"({EXECUTED}{AMOUNT}?|{AMOUNT}{EXECUTED}){SCALE}? "
        f"((dealt|traded){AMOUNT}|{AMOUNT}(dealt|traded)){SCALE}? "
        f"{_DEAL}?{AMOUNT}{SCALE}?|({AMOUNT}(in)?)?lots?|contracts",
        _may_be_amount,
        _likeliest_amount,
    ),
    "base": Field(f"(base|ccy1)(ccy|currency)?{AMOUNT}{SCALE}? {AMOUNT}(base|1)"),
    "quote": Field(f"(quote|terms?|ccy2)(ccy|currency)?{AMOUNT}{SCALE}? {AMOUNT}(quote|2)"),
    "counter": Field(f"(counter|contra|other)(ccy|currency)?({AMOUNT}|value){SCALE}?"),
    "proceeds": Field(
        f"(gross|net)?(proceeds|consideration) trademoney ({_DEAL}|gross|notional|total)?"
        "(value|cost)|total|(gross|net|total|settlement)amount",
        lambda column: (
            not column.values or (any(map(number_in, column.values)) and not holds_dates(column))
        ),
    ),
    "unfilled": Field(f"(leaves|remaining|unfilled){AMOUNT}?"),
    "currency": Field(
        f"(dealt|traded|deal|{AMOUNT}){CCY} dealt|traded",
        lambda column: column.name not in ("dealt", "traded") or pairs.holds_currencies(column),
    ),
    "some_currency": Field(f"({_DEAL}|order){CCY} ccy currency"),  # Perhaps that of the price.
    "price": Field(
        f"lastpx (avg|average)?({_FILLED}{_PRICE}|{_PRICE}{_FILLED}) "
        f"(allin|dealt|traded|client|{_DEAL}){_PRICE} (avg|average|last)?{_PRICE} "
        "(spot|fx|exchange)(rate|price)",
        order=lambda column: not column.name.startswith("av"),
    ),
    "spot_rate": Field("spot(rate|price|px|ref)?", lambda c: any(map(number_in, c.values))),
    "bought_currency": Field(_leg(_BOUGHT, CCY)),
    "bought_amount": Field(_leg(_BOUGHT, f"{AMOUNT}?") + f"{SCALE}?"),
    "sold_currency": Field(_leg(_SOLD, CCY)),
    "sold_amount": Field(_leg(_SOLD, f"{AMOUNT}?") + f"{SCALE}?"),
    "tier": Field(f"({CLIENT}|pricing)?(tier|segment)"),
    "client": Field(f"{CLIENT}(name|id)?"),
    "account": Field("account(name|id)?"),
    "venue": Field("(lp|(liquidity)?provider)(name)? venue(name)?"),
    "swap": Field(""),  # Another firm's ids of swaps are not the book's.
    **conditions.FIELDS,
    "done": conditions.DONE,
}
AMOUNTS = ("amount", "base", "quote", "counter")
LEGS = ("bought_currency", "bought_amount", "sold_currency", "sold_amount")
LEG_AMOUNTS = ("bought_amount", "sold_amount")
# What was asked for, and what the market showed, change no deal.
_HARMLESS = f"(order|requested|original){AMOUNT}|(market)?(mid|bid|ask|offer){_PRICE}?"


@dataclass(frozen=True)
class DealLayout:
    """One kind of table of deals. Headings and words are space-separated `plain` patterns."""

    name: str
    headings: str = ""  # The header has each of these, in any order.
    columns: Mapping[str, str] = field(default_factory=dict)  # Headings, in place of the usual.
    harmless: str = _HARMLESS  # The headings of other columns that cannot change a deal.
    quantities: Literal["units", "lots"] | None = None
    # By heading: the words that make a row count, and the reason for skipping other rows. Only the
    # first of the words that the table has is used, so fills win over the orders that sum them.
    counts: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    decimal_mark: str | None = None  # Where the numbers do not show it.
    is_signed: bool = False  # A sale is negative, so a table of purchases needs no side.
    sides: Mapping[str, str] = field(default_factory=dict)  # The broker's codes.
    reversals: Mapping[str, str] = field(default_factory=dict)  # By heading, what undoes a deal.
    is_of_broker: bool = True  # Its headings alone show that it is a table of deals.
    is_own: bool = False  # The book wrote it, so each row is a fact and has the book's id.
    holds: str = ""  # What the rows are, if not deals. A table of deals takes precedence.

    @cached_property
    def fields(self) -> Fields:
        return {**FIELDS, **{name: Field(headings) for name, headings in self.columns.items()}}


_IB = "currencyprimary|ibcommission|conid|fxratetobase|levelofdetail"
_IB_COLUMNS = {"amount": "quantity", "some_currency": "", "product": ""}
_OF_METATRADER = f"{_HARMLESS}|reason|swap"
_SUMS = "a sum of other rows, or a part of one"
_CLOSE = "(close|closed|closing|exit)"
_CLOSED_AT = f"{_CLOSE}(date)?(time|date|at){ZONE}"
_POSITIONS = "positions, each of which is opened by one deal and closed by another"

# The first that fits is taken.
LAYOUTS = (
    DealLayout(
        "the book's own blotter",
        "dealid kind timeutc dealerside currency",
        columns={"kind": "kind", "currency": "currency", "swap": "swap", "date": ""},
        harmless=f"{_HARMLESS}|tradedate",  # It follows from the time.
        quantities="units",
        decimal_mark=".",
        is_of_broker=False,
        is_own=True,
    ),
    DealLayout(
        "an Interactive Brokers activity statement",
        "header datadiscriminator t(price|kurs)|(prix|precio|prezzo).*",
        columns={**_IB_COLUMNS, "price": "tprice"},
        harmless=".*",
        quantities="units",
        decimal_mark=".",
        is_signed=True,
        counts={
            "header": ("data", _SUMS),
            "assetcategory": ("forex.*", NOT_SPOT),
            "datadiscriminator": ("trade order", _SUMS),
        },
        reversals={"code": r"\bCa\b"},
    ),
    DealLayout(
        "an Interactive Brokers Flex report",
        f"{_IB} quantity (trade)?price",
        columns={**_IB_COLUMNS, "price": "tradeprice price", "side": "buysell"},
        harmless=".*",
        quantities="units",
        decimal_mark=".",
        is_signed=True,
        counts={
            "assetclass": ("cash|fxcfd", NOT_SPOT),
            "levelofdetail": ("execution order", _SUMS),
        },
        reversals=dict.fromkeys(("buysell", "transactiontype"), r"\(Ca\.\)|Cancel"),
    ),
    DealLayout("Interactive Brokers", f"header|{_IB}", holds="another part of a statement"),
    DealLayout(
        "MetaTrader 5 deals",
        "deal symbol type direction volume price",
        columns={"side": "type", "proceeds": ""},
        harmless=_OF_METATRADER,
        quantities="lots",
    ),
    DealLayout(
        "MetaTrader 5 deals from its Python API",
        "type entry volume price magic|positionid|timemsc",
        columns={"side": "type", "product": ""},
        harmless=_OF_METATRADER,
        quantities="lots",
        counts={"type": ("0|1|buy|sell", NOT_DONE)},
        sides={"0": "buy", "1": "sell"},
    ),
    DealLayout("MetaTrader", "order type volume sl tp state", holds="orders, at the prices asked"),
    DealLayout("MetaTrader", "position type volume sl tp", holds=_POSITIONS),
    DealLayout(
        "an OANDA transaction history",
        "ticket transactiontype details units direction",
        columns={"amount": "units", "side": "direction", "product": ""},
        harmless=".*",
        quantities="units",
        counts={"transactiontype": ("orderfill", NOT_DONE)},
    ),
    DealLayout(
        "positions",
        f"{_CLOSE}{_PRICE} (net)?(profit|pn?l)|(open|entry).*",
        holds=_POSITIONS,
        is_of_broker=False,
    ),
    DealLayout(  # As TradingView's is. An order closes when it is filled.
        "an order history",
        f"{_CLOSED_AT} (avg|average)?{_FILLED}{_PRICE} (order)?(status|state)",
        columns={"time": _CLOSED_AT},
        harmless=f"{_HARMLESS}|(open(ing|ed)?|order|submit(ted)?)?(date)?(time|at)",
    ),
    DealLayout("positions", _CLOSED_AT, holds=_POSITIONS, is_of_broker=False),
    DealLayout("deals", is_of_broker=False),
)
FILLED_ORDERS = DealLayout("orders", holds="orders, whose fills are in another table")
# The start of a statement whose deals may be far down.
STATEMENT = re.compile(rf"statement header |bof |tradehistoryreport|.*\b({_IB})\b")


def layout_of(headings: list[str]) -> DealLayout:
    names = list(map(plain, headings))
    return next(
        layout
        for layout in LAYOUTS
        if all(any(re.fullmatch(want, name) for name in names) for want in layout.headings.split())
    )
