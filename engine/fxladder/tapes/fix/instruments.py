"""Finding a FIX message's pair, and whether it is spot."""

import re
import shlex
from collections.abc import Collection

import numpy as np

from fxladder.fix.fields import Fields
from fxladder.messages.money import CURRENCIES
from fxladder.tapes import cells
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.deals import rules as deals
from fxladder.tapes.fix.messages import number
from fxladder.tapes.hints import Hints
from fxladder.tapes.reading import Reading
from fxladder.tapes.skips import NOT_SPOT, NoDeal, Skip
from fxladder.tapes.symbols import Symbols
from fxladder.tapes.tables.words import hides_date, tenor_is_spot

_SPOT_CODES = {
    167: ("FOR", "FXSPOT", "SPOT"),  # SecurityType
    460: ("4",),  # Product
    442: ("1",),  # MultiLegReportingType
    752: ("1",),  # The same, of a side in a capture.
}
_FORWARD_CODES = {167: ("FXFWD", "FORWARD", "FXSWAP"), 442: ("2",), 752: ("2",)}  # Or one leg's.
_TENORS = (63, 6215)  # SettlType, and the TenorValue that many venues add.
_VALUE_DATES = (64, 541)
_ZERO_FOR_FORWARD = (192, 193, 555, 200, 202, 640, 641)  # Second legs, maturities and strikes.
_ZERO_FOR_SPOT = (189, 191, 195, 1027, 1065, 1066, 1071, *_ZERO_FOR_FORWARD)  # And any points.
_PRICES_BY_SPOT_RATE = {194: 31, 188: 132, 190: 133, 1026: 270}
_DERIVATIVE_CFI = ("F", "H", "J", "O", "S")  # Futures, options, forwards and swaps.
_DELIVERED_CFI = re.compile("(JF|SF)(...[^CN])?").fullmatch  # A forward or swap that is no NDF.
_TELLING = {40, 65, 461, *_SPOT_CODES, *_TENORS, *_VALUE_DATES}
_TELLING |= {*_ZERO_FOR_SPOT, *_PRICES_BY_SPOT_RATE}
_FORWARD_SUFFIX = re.compile(r"\d+[DWMY]|[DWMY]\d+|[OTS]/?N|TO[DM]", re.IGNORECASE)


def is_coded(fields: Fields) -> bool:
    """Whether the instrument has only a venue's own code."""
    return fields[55].isdigit() or fields[55] in ("", "[N/A]")


class Instruments:
    """Finds the pair of each message in one FIX log.

    `seen` holds the log's symbols. If its only one is a venue's own code, `--pair` names it.
    """

    def __init__(self, hints: Hints, reading: Reading, seen: Collection[str]) -> None:
        self._hints = hints
        self._given = {symbol.upper() for symbol in hints.symbols}
        self._by_code, self._by_name = Symbols(hints, reading, seen), Symbols(hints, reading)

    def _pair(self, fields: Fields) -> str:
        """A message's pair. Raises `Skip` if the instrument is not a pair of currencies."""
        coded = is_coded(fields)
        own = fields[48] or fields[55] if coded else fields[55]
        symbol = next((s for s in (fields[55], fields[48]) if s.upper() in self._given), own)
        try:
            pair = (self._by_code if coded else self._by_name).pair(symbol)
        except Skip:
            if not symbol:
                raise Skip("no instrument") from None
            letters = re.sub("[^A-Z]", "", symbol.upper())
            if coded or {letters[:3], letters[3:6]} <= CURRENCIES:
                raise AmbiguousInput(
                    f"{symbol!r:.40} is a venue's own code; "
                    f"say what it stands for, as in --symbol {shlex.quote(f'{symbol:.100}=EURUSD')}"
                ) from None
            raise NoDeal("not a pair of currencies") from None
        deals.check_fx(pair, self._hints)
        return pair

    def spot_pair(self, fields: Fields, ts_us: int, *parts: Fields) -> str:
        """A message's pair. Raises `NoDeal` if `fields` or any of `parts` is not spot."""
        try:
            pair = self._pair(fields)
        except AmbiguousInput:
            if not _is_spot_product(fields):  # Skipped anyway, so its code needs no --symbol.
                raise NoDeal(NOT_SPOT) from None
            raise
        for part in (fields, *parts):
            if not _TELLING.isdisjoint(part):
                self._check_spot(part, pair, deals.stamp(ts_us, "%Y-%m-%d"))
        return pair

    def dealt_pair(self, fill: Fields, ts_us: int) -> str:
        """A fill's pair. Raises `NoDeal` unless the fill is spot, or a forward that is kept."""
        if self._hints.keeps_forwards and _is_delivered_on_one_day(fill):
            return self._pair(fill)
        return self.spot_pair(fill, ts_us)

    def _check_spot(self, fields: Fields, pair: str, today: str) -> None:
        dates = [fields[tag] for tag in _VALUE_DATES if fields[tag]]
        days = [cells.iso_day(text, None) for text in dates if is_date(text)]
        tenors = [fields[tag] for tag in _TENORS] + [text for text in dates if not is_date(text)]
        if hides_date(text := fields[64]) or (not days and tenor_is_spot(text, pair) is None):
            raise Skip("the value date in tag 64 cannot be read")
        spot_lag = 1 if tenor_is_spot("T+1", pair) else 2
        if not (
            _is_spot_product(fields)
            # As a SettlType, 0 is regular, 2 the next day, and 3 the day after.
            and all(t in ("0", str(spot_lag + 1)) or tenor_is_spot(t, pair) for t in tenors)
            and fields[40] != "G"  # OrdType: a swap.
            and not _FORWARD_SUFFIX.fullmatch(fields[65])
            and not any(fields[tag].strip("0.+-") for tag in _ZERO_FOR_SPOT)
            and not any(deals.is_forward(self._hints.calendar, pair, today, day) for day in days)
        ):
            raise NoDeal(NOT_SPOT)
        for spot_tag, price_tag in _PRICES_BY_SPOT_RATE.items():
            spot, price = number(fields, spot_tag), number(fields, price_tag)
            if spot and price and spot != price:
                if days and np.busday_count(today, days[0]) == spot_lag:  # It may be a mark-up.
                    raise Skip("a spot value date, but a price that differs from its spot rate")
                raise NoDeal(NOT_SPOT)


def _is_spot_product(fields: Fields) -> bool:
    is_derivative = fields[461].startswith(_DERIVATIVE_CFI)
    return not is_derivative and all(fields[t] in ("", *codes) for t, codes in _SPOT_CODES.items())


def _is_delivered_on_one_day(fill: Fields) -> bool:
    """Whether a fill is spot, a forward or one leg of a swap, with its date and all-in price."""
    lacks_points = number(fill, 195) and number(fill, 31) == number(fill, 194)
    return bool(
        is_date(fill[64])
        and fill[541] in ("", fill[64])  # An NDF's fixing date.
        and all(fill[t] in ("", *c, *_FORWARD_CODES.get(t, ())) for t, c in _SPOT_CODES.items())
        and (not fill[461].startswith(_DERIVATIVE_CFI) or _DELIVERED_CFI(fill[461]))
        and not any(fill[tag].strip("0.+-") for tag in _ZERO_FOR_FORWARD)
        and not lacks_points
    )


def is_date(text: str) -> bool:
    """Whether a value date's text is a date. Some venues write a tenor there."""
    return text[:4].isdigit()
