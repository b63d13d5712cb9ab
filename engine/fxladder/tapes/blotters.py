"""Blotters of client trades, in CSV or a workbook."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import cache, lru_cache
from itertools import chain
from typing import TypeVar

from msgspec.structs import force_setattr

from fxladder.messages import Bust, Trade
from fxladder.messages.inbound import Message, Side
from fxladder.tapes import cells, deals, tables
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.columns import Header, find_header, plain
from fxladder.tapes.deals import NoDeal, Skip
from fxladder.tapes.hints import Hints, SkippedRows
from fxladder.tapes.reading import Reading
from fxladder.tapes.source import Row, Source
from fxladder.text import zone_of

_T = TypeVar("_T")

_CLIENT = "(client|customer|cust|counterparty|cpty|taker)s?"
_DEALER = "(our|dealer|bank|desk|house|maker)s?"
_SIDE = "(side|direction|dir|buysell|buyorsell|bs|way)"
_DEAL = "(trade|deal|exec|execution|fill|transaction|transact)"
_AMOUNT = "(amount|amt|quantity|qty|notional|nominal|size|volume|units)"
_SCALE = "(m|mm|mn|mio|millions?|k|thousands|000s?)"
_ZONE = r"(utc|gmt|local)?\d*"
COLUMNS = {
    "id": f"{_DEAL}(id|ref|reference|no|number)? ticket(id|no|number)? id ref(erence)?",
    "time": f"{_ZONE}{_DEAL}?(date)?time(stamp)?{_ZONE} (executed|traded)(at)? ts(us|ms)?",
    "date": f"{_DEAL}?date{_ZONE} day",
    "zone": "timezone tz",
    "pair": "(currency|ccy|cur|fx)?pair symbol instrument ticker cross",
    "side": f"{_CLIENT}{_SIDE} {_DEALER}{_SIDE} {_DEAL}?{_SIDE}({_CLIENT}|{_DEALER})? action",
    "amount": f"(dealt|traded|filled|last|{_DEAL}){_AMOUNT}{_SCALE}? {_AMOUNT}{_SCALE}? "
    "lots contracts",
    "base": f"(base|ccy1)(ccy|currency)?{_AMOUNT}{_SCALE}? {_AMOUNT}(base|1)",
    "quote": f"(quote|terms?|ccy2)(ccy|currency)?{_AMOUNT}{_SCALE}? {_AMOUNT}(quote|2)",
    "counter": f"(counter|contra|other)(ccy|currency)?({_AMOUNT}|value){_SCALE}?",
    "currency": f"(dealt|traded|{_DEAL}|{_AMOUNT})(ccy|currency|cur) ccy currency",
    "price": f"(allin|dealt|traded|client|last|{_DEAL})(price|rate|px) price rate px "
    "(spot|fx|exchange)(rate|price)",
    "value_date": "(value|val|settle|settlement)date",
    "tier": f"({_CLIENT}|pricing)?(tier|segment)",
    "client": f"{_CLIENT}(name|id)? account(name|id)?",
    "status": f"{_DEAL}?(status|state)",
    "product": f"(product|instrument|{_DEAL})type product",
    "tenor": "tenor",
    "type": "type",
}
_AMOUNTS = ("amount", "base", "quote", "counter")
_TIMES = ("date", "time", "zone")
_TIMED = re.compile(r":|\d{9}|^\d{5}[.,]|\d[ T-]\d{6}")
_STARTS_WITH_DIGIT = re.compile(r"\n\d").search
_SPLIT_AMOUNT = re.compile(r"-?\d{1,3} \d{3}(\.\d\d)?")
_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d+")
_BUY = re.compile(r"b|buys?|bot|bought|bgt|long|purchase")
_SELL = re.compile(r"s|sells?|sld|sold|short|sale")
_STATUSES = {
    "done": re.compile(
        r"|new|done|ok|live|active|open|valid|(partially)?filled|executed|traded|dealt|booked"
        r"|confirmed|verified|matched|settled|completed?|accepted"
    ),
    "amended": re.compile(r"amend(ed)?|correct(ed|ion)|modified"),
    "cancelled": re.compile(r"cancel(l?ed)?|cxl|void(ed)?|bust(ed)?|deleted|reversed"),
    "not dealt": re.compile(r"rejected|declined|expired|unfilled|missed"),
}
_TOTAL = re.compile(r"(grand|sub)?totals?|sum")
_NOT_SPOT = re.compile(r".*(forward|fwd|outright|swap|ndf|option|future).*|\d+[dwmy]|[ots]n|to[dm]")


def _is_header(found: Mapping[str, int]) -> bool:
    sized = any(name in found for name in _AMOUNTS)
    if "side" in found:
        return sized or "price" in found
    return sized and "price" in found and ("id" in found or "client" in found)


def recognises(source: Source, hints: Hints) -> bool:
    return find_header(tables.head_rows(source), COLUMNS, hints.columns, _is_header) is not None


def read(source: Source, hints: Hints, skips: SkippedRows) -> Iterator[Message]:
    blotter = _Blotter(hints)
    sheets = list(map(list, tables.sheets(source)))
    for number, sheet in enumerate(sheets, start=1):
        name = f"{source.name}, sheet {number}" if len(sheets) > 1 else source.name
        for header, rows in _sections(sheet):
            if header is None:
                for line, row in rows:
                    skips.note(name, line, "not under a blotter's header", no_deal=_is_title(row))
                continue
            line = header.line
            try:
                table = _Table(header, rows, hints)
                for (line, row), ts_us in table.timed(rows):
                    try:
                        yield from blotter.messages(table, line, row, ts_us)
                    except Skip as skip:
                        no_deal = isinstance(skip, NoDeal) or _is_total(row)
                        skips.note(name, line, str(skip), no_deal=no_deal)
            except AmbiguousInput as error:
                raise error.at(name, line) from None


def _sections(rows: list[Row]) -> list[tuple[Header | None, list[Row]]]:
    """The rows, split at each header: exports joined end to end each have their own."""
    sections: list[tuple[Header | None, list[Row]]] = [(None, [])]
    for row in rows:
        could_be = not _STARTS_WITH_DIGIT("\n".join(["", *row[1]]))  # Spares most rows the search.
        if could_be and (header := find_header([row], COLUMNS, {}, _is_header)):
            sections.append((header, []))
        else:
            sections[-1][1].append(row)
    return sections


def _is_title(row: list[str]) -> bool:
    """Whether a row has too few numbers for a deal, which needs a time, amount and price."""
    return sum(any(map(str.isdigit, cell)) for cell in row) < 3


def _is_total(row: list[str]) -> bool:
    return bool(_TOTAL.fullmatch(plain(next(filter(None, row)))))


def _cell(name: str, parse: Callable[..., _T], *args: object) -> _T:
    try:
        return parse(*args)
    except ValueError:
        raise Skip(f"the {name} is missing or cannot be read") from None


@lru_cache(maxsize=4096, typed=True)  # Deals near in time share prices.
def _price(text: str, mark: str | None) -> Decimal:
    return _cell("price", cells.price, text, mark)


class _Table:
    """How to read the rows under one header."""

    def __init__(self, header: Header, rows: list[Row], hints: Hints) -> None:
        self.header, self._hints = header, hints
        found = header.places

        def column(*names: str) -> Iterator[str]:
            return chain.from_iterable(header.column(name, rows) for name in names if name in found)

        self._pair_field = "pair"
        if "pair" not in found and any(len(cell) > 5 for cell in column("currency")):
            self._pair_field = "currency"
        self._side_field = "side"
        if "side" not in found and any(_word(cell) for cell in column("type")):
            self._side_field = "type"
        self._signed = self._side_field not in found
        for what, present in {
            "the price": "price" in found,
            "the amount": "amount" in found or "base" in found,
            "the time of day": "time" in found or any(map(_TIMED.search, column("date"))),
            "the pair; give it with --pair": self._pair_field in found or hints.pair,
            "the side": not self._signed or any(c[:1] in "-(−" for c in column(*_AMOUNTS) if c),
        }.items():
            if not present:
                raise AmbiguousInput(f"no column of this blotter names {what}")
        self._check_twins()
        self._mark = cells.decimal_mark(column("price", *_AMOUNTS), hints, Reading())
        self._order = cells.date_order(column("time", "date", "value_date"), hints)
        self._zone = cells.zone_named(header.heading("time") or header.heading("date"))
        self._scales = {name: self._scale(name) for name in _AMOUNTS if name in found}
        self._whose = _whose(header.heading(self._side_field)) or hints.side_of
        # The same few words come on every row.
        self._instrument, self._client_side = cache(self._instrument_of), cache(self._side_of)

    def _check_twins(self) -> None:
        names = [plain(cell) for cell in self.header.cells]
        for field in ("time", "pair", "side", "price", *_AMOUNTS):
            if (heading := self.header.heading(field)) and names.count(plain(heading)) > 1:
                raise AmbiguousInput(f"two columns are named {heading!r}; rename or remove one")

    def _scale(self, field: str) -> Decimal:
        heading = self.header.heading(field)
        if re.search("lots|contracts", plain(heading)):
            if self._hints.contract_size is None:
                raise AmbiguousInput(
                    "the amounts are in lots; give their size with --contract-size"
                )
            return self._hints.contract_size
        if set(re.findall(r"[A-Z]+", heading.upper())) & deals.CURRENCIES:
            raise AmbiguousInput(
                f"{heading!r} could be the amount dealt or its worth in that currency; "
                "name it Amount, and put the currency in a column Dealt Currency"
            )
        if unit := re.search(f"({_AMOUNT}|value)(in)?(?P<scale>{_SCALE})$", plain(heading)):
            return Decimal(10**6 if unit["scale"].startswith("m") else 10**3)
        remark = re.search(r"[(\[](.*)[)\]]$", heading)
        if remark and not re.fullmatch(
            f"|base|quote|ccy[12]?|dealt|signed|{_AMOUNT}", plain(remark[1])
        ):
            raise AmbiguousInput(f"the unit in {heading!r} is not known; write (k) or (m)")
        return Decimal(1)

    def timed(self, rows: list[Row]) -> Iterator[tuple[Row, int | None]]:
        """Each row with its time, if that can be read.

        A correction must come after its trade, also in a blotter that is newest first. Rows
        without a status correct nothing, and keep their places.
        """
        times_us = list(map(self._time_or_none, *(self.header.column(f, rows) for f in _TIMES)))
        order = list(range(len(rows)))
        if "status" in self.header.places:
            statuses = self.header.column("status", rows)
            order.sort(key=lambda i: (t := times_us[i] or 0, t and _status(statuses[i]) != "done"))
        return ((rows[i], times_us[i]) for i in order)

    def _time_or_none(self, date: str, time: str, zone: str) -> int | None:
        try:
            return self.time_us(date, time, zone)
        except (ValueError, AmbiguousInput):
            return None  # Reading the row names the fault, with its line.

    def time_us(self, date: str, time: str, zone_name: str) -> int:
        zone = zone_of(zone_name) if zone_name else self._zone or self._hints.timezone
        return cells.time_us(cells.joined(date, time, self._order), zone, self._order)

    def trade(self, row: dict[str, str], ts_us: int) -> Trade:
        """The trade in a row, with the file's own id if it has one."""
        get, mark = row.get, self._mark
        pair, currency = self._instrument(
            get(self._pair_field), get("currency"), get("product"), get("tenor"), get("type")
        )
        amounts = {}
        try:  # Not through `_cell`, whose cost tells over a million rows.
            for name, scale in self._scales.items():
                if text := row[name]:
                    amounts[name] = deals.WIDE.multiply(cells.number(text, mark), scale)
        except ValueError:
            raise Skip("the amount is missing or cannot be read") from None
        dealt, other = ("quote", "base") if currency else ("base", "quote")
        amount = amounts.get("amount", amounts.get(dealt))
        counter = amounts.get(other, amounts.get("counter"))
        if amount is None and dealt == "quote" and "base" in amounts:
            amount = amounts.get("counter")
        price = _price(row["price"], mark)
        if not amount or price <= 0:
            raise Skip("the amount or the price is missing or not above zero")
        value_date = None
        if (text := get("value_date", "")) and any(map(str.isdigit, text)):
            value_date = _cell("value date", cells.iso_day, text, self._order)
        trade = Trade(
            id=get("id", ""),
            pair=pair,
            client_side=self._client_side(get(self._side_field, ""), amount > 0),
            amount=amount.copy_abs(),
            price=price,
            ts_us=ts_us,
            currency=currency,
            counter_amount=counter.copy_abs() if counter else None,
            value_date=value_date,
            tier=get("tier") or None,
            client=get("client") or None,
        )
        return deals.checked(trade, self._hints)

    def _instrument_of(
        self, symbol: str | None, currency: str | None, *products: str | None
    ) -> tuple[str, str | None]:
        """The pair, and the dealt currency unless it is the base."""
        hints = self._hints
        symbol = (hints.pair or "") if symbol is None else symbol
        pair = _cell("pair", cells.pair, hints.symbols.get(symbol, symbol))
        deals.check_fx(pair, hints)
        if any(_NOT_SPOT.fullmatch(plain(product)) for product in products if product):
            raise NoDeal("not spot")
        dealt = currency.upper() if currency and self._pair_field == "pair" else pair[:3]
        return pair, None if dealt == pair[:3] else dealt

    def _side_of(self, text: str, is_positive: bool) -> Side:
        side = ("buy" if is_positive else "sell") if self._signed else _word(text)
        if side is None:
            raise Skip("the side is not a word for buy or sell")
        if side == "buy" and not is_positive:
            raise Skip("a buy of a negative amount")
        if not (whose := _whose(text) or self._whose):
            raise AmbiguousInput(
                "the file does not say whose side this is; "
                "give --side-of client or --side-of dealer"
            )
        return side if whose == "client" else deals.OPPOSITE[side]


@lru_cache(maxsize=256)
def _status(text: str) -> str | None:
    return next((name for name, words in _STATUSES.items() if words.fullmatch(plain(text))), None)


def _whose(text: str) -> str | None:
    if re.search(_CLIENT, plain(text)):
        return "client"
    return "dealer" if re.search(f"^we|{_DEALER}", plain(text)) else None


def _word(text: str) -> Side | None:
    word = re.sub("^(client|customer|we|dealer|bank|desk)", "", plain(text))
    return "buy" if _BUY.fullmatch(word) else "sell" if _SELL.fullmatch(word) else None


class _Blotter:
    """Gives each trade its id, and ties cancellations and amendments to their trades."""

    def __init__(self, hints: Hints) -> None:
        self._prefix = hints.id_prefix
        self._seen = deals.Deduplicator()
        self._standing: dict[str, Trade] = {}  # By the file's own id.
        self._alike: Counter[str] = Counter()

    def messages(
        self, table: _Table, line: int, row_cells: list[str], ts_us: int | None
    ) -> list[Message]:
        if len(row_cells) > len(table.header.cells):
            raise AmbiguousInput(
                "the row has more cells than the header; quote those that hold the separator"
            )
        at = table.header.places.get("amount", len(row_cells))
        if _SPLIT_AMOUNT.fullmatch(" ".join(row_cells[at : at + 2])) and any(
            cell.startswith("000") for cell in row_cells[at + 1 : at + 3]
        ):
            raise AmbiguousInput("the amount seems split at its commas; put it in quotation marks")
        row = table.header.pick(row_cells)
        own_id, status = row.get("id", ""), _status(row.get("status", ""))
        if "+" in own_id and _ROUNDED_ID.fullmatch(own_id):
            raise AmbiguousInput(
                f"a spreadsheet has rounded the id to {own_id}; export ids as text"
            )
        if ts_us is None:
            ts_us = _cell("time", table.time_us, *(row.get(name, "") for name in _TIMES))
        earlier = self._standing.get(own_id)
        if earlier and status != "done":
            _check_corrects(earlier, table, row, ts_us)
        if status == "cancelled":
            if earlier is None:
                raise NoDeal("cancelled")
            del self._standing[own_id]
            return [Bust(f"{earlier.id}-bust", earlier.id, max(ts_us, earlier.ts_us))]
        if status not in ("done", "amended"):
            kind = NoDeal if status == "not dealt" else Skip
            raise kind("the status is not that of a done trade")
        try:
            trade = table.trade(row, ts_us)
        except (ValueError, ArithmeticError):
            raise Skip("a number is out of range") from None
        amends = earlier if status == "amended" else None
        if amends and deals.terms(amends) == deals.terms(trade):
            raise NoDeal("an amendment that changes no amount or price")
        name = self._name(trade) if amends or not own_id else own_id
        # The minute and the pair tell sources apart, and are the same in every export.
        minute = deals.stamp(ts_us, "%Y%m%dT%H%M")
        prefix = f"{minute}-{trade.pair}-" if self._prefix is None else self._prefix
        force_setattr(trade, "id", prefix + name)  # A copy would check every number again.
        self._seen.once(trade.id if self._prefix else minute[:8] + name, line, trade)
        if own_id:
            self._standing[own_id] = trade
        return list(deals.corrected(trade, amends.id)) if amends else [trade]

    def _name(self, trade: Trade) -> str:
        """An id made from a trade's terms. Rows that are alike all count, and are numbered."""
        numbers = (deals.WIDE.normalize(number) for number in (trade.amount, trade.price))
        facts = (trade.id, trade.ts_us // 10**6, trade.pair, trade.client_side, trade.currency)
        digest = hashlib.sha256(repr((*facts, *map(str, numbers))).encode()).hexdigest()[:12]
        self._alike[digest] += 1
        return f"{digest}-{self._alike[digest]}"


def _check_corrects(earlier: Trade, table: _Table, row: dict[str, str], ts_us: int) -> None:
    """Raise if a correction may not be of `earlier`: ticket numbers may restart each day."""
    if deals.stamp(earlier.ts_us) == deals.stamp(ts_us):
        return
    with suppress(Skip, ValueError, ArithmeticError):  # A cancellation may give no terms.
        trade, status = table.trade(row, ts_us), _status(row.get("status", ""))
        cancels_other = status == "cancelled" and deals.terms(trade) != deals.terms(earlier)
        if cancels_other or (status == "amended" and trade.pair != earlier.pair):
            raise AmbiguousInput("an earlier day's trade has this id but other terms; rename one")
