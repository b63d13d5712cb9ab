"""Trade dates and spot value dates, by the market's rules. See docs/integrator/value-dates.md."""

from collections import defaultdict
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from fxladder.desk.schema import Desk, legs
from fxladder.desk.trading_day import trading_day

HOLIDAY_TABLE = Path(__file__).with_name("holidays.txt")
WARNING_DAYS = 180
MAX_SPOT_DAYS = 10  # Where holidays are not known. The lunar new year pushes spot this far.
HOUR_US = 3_600_000_000
NZDUSD_ROLLS = time(7, tzinfo=ZoneInfo("Pacific/Auckland"))
METALS = ("XAU", "XAG", "XPT", "XPD")
NEXT_DAY_AGAINST_USD = ("CAD", "RUB", "TRY")
COUNT_USD_HOLIDAYS = ("ARS", "CLP", "MXN")
GULF_WEEKEND = ("AED", "BHD", "EGP", "JOD", "KWD", "OMR", "QAR", "SAR")

_DAY = timedelta(days=1)


class NoValueDate(Exception):
    """An error for a pair whose spot date cannot be known. Its text says why."""


class Holidays(NamedTuple):
    """The days on which a currency does not settle, known from `first` to `last`."""

    days: frozenset[date]
    first: date
    last: date


@cache
def shipped_holidays() -> dict[str, Holidays]:
    """The holidays that ship with the package, by currency."""
    days: dict[str, list[date]] = defaultdict(list)
    for line in HOLIDAY_TABLE.read_text(encoding="ascii").splitlines():
        if not line.startswith("#"):
            code, year, *month_days = line.split()
            days[code] += (date.fromisoformat(f"{year}-{day}") for day in month_days)
    table = {
        code: Holidays(frozenset(own), date(own[0].year, 1, 1), date(own[-1].year, 12, 31))
        for code, own in days.items()
    }
    return table | dict.fromkeys(METALS, table["GBP"])  # Metals are delivered in London.


class Calendar:
    """The settlement calendar: the shipped holidays, with a desk's overrides if one is given."""

    def __init__(self, desk: Desk | None = None) -> None:
        self._pairs = desk.pairs if desk else {}
        self._holidays = dict(shipped_holidays())
        for code, own in (desk.settlement if desk else {}).items():
            days, first, last = self._holidays.get(code, (frozenset(), date.min, date.min))
            days = days.union(own.holidays).difference(own.open)
            self._holidays[code] = Holidays(days, first, max(last, own.known_until or last))
        codes = {"USD", *(desk.codes if desk else ())} & self._holidays.keys()
        self._last_days = {code: self._holidays[code].last for code in sorted(codes)}

    def trade_date(self, pair: str, now_us: int) -> date:
        """The trade date of a deal done at `now_us`. A weekend belongs to the Monday after it."""
        return _trade_date(pair in ("NZDUSD", "USDNZD"), now_us // HOUR_US)

    def spot_date(self, pair: str, trade_date: date) -> date:
        """The value date of a spot deal. Raises `NoValueDate` unless every holiday is known."""
        return self._value_date(pair, trade_date, self._spot_lag(*legs(pair)))

    def latest_spot_date(self, pair: str, trade_date: date) -> date:
        """The latest date that another firm, with its own calendar, might call spot.

        This allows one working day for a trade date in another zone, and one for a holiday we lack.
        """
        return self._value_date(pair, self._value_date(pair, trade_date, 2), 2)

    def is_forward(self, pair: str, trade_date: date, value_date: date) -> bool:
        """Whether a deal settles later than any firm would call spot."""
        try:
            return value_date > self.latest_spot_date(pair, trade_date)
        except NoValueDate:
            return (value_date - trade_date).days > MAX_SPOT_DAYS

    def warnings(self, today: date) -> list[str]:
        """Warnings of pairs that have no value date, and of holiday lists that soon run out."""
        found = []
        for pair in self._pairs:
            try:
                self.spot_date(pair, today)
            except NoValueDate as error:
                found.append(f"{pair} has no value date, because {error}.")
        return found + [
            f"The holidays of {code} {'run' if today <= last else 'ran'} out on {last}. "
            f"Upgrade fxladder, or list later ones under [settlement.{code}] in the desk file."
            for code, last in self._last_days.items()
            if (last - today).days <= WARNING_DAYS
        ]

    def _value_date(self, pair: str, trade_date: date, lag: int) -> date:
        _check_weekend(pair)
        codes = legs(pair)
        tables = {code: self._known(code, trade_date).days for code in (*codes, "USD")}
        usd_counts = any(code in COUNT_USD_HOLIDAYS for code in codes)
        counted = [days for code, days in tables.items() if code != "USD" or usd_counts]
        latest = max(_add_working_days(trade_date, lag, days) for days in counted)
        value_date = _first_open(latest, list(tables.values()))
        for code in tables:
            self._known(code, value_date)
        return value_date

    def _spot_lag(self, base: str, quote: str) -> int:
        pair = self._pairs.get(base + quote) or self._pairs.get(quote + base)
        if pair and pair.spot_lag is not None:
            return pair.spot_lag
        against_usd = quote if base == "USD" else base if quote == "USD" else None
        return 1 if against_usd in NEXT_DAY_AGAINST_USD else 2

    def _known(self, code: str, day: date) -> Holidays:
        """A currency's holidays, provided that they are known on `day`."""
        if (holidays := self._holidays.get(code)) is None:
            raise NoValueDate(f"{code} has no holiday calendar")
        if day < holidays.first:
            raise NoValueDate(f"the holidays of {code} are known only from {holidays.first}")
        if day > holidays.last:
            raise NoValueDate(f"the holidays of {code} are known only until {holidays.last}")
        return holidays


@lru_cache(maxsize=1024)  # Trade dates roll on the hour.
def _trade_date(rolls_in_auckland: bool, hour: int) -> date:
    day = trading_day(hour * HOUR_US)
    if rolls_in_auckland:
        local = datetime.fromtimestamp(hour * 3600, NZDUSD_ROLLS.tzinfo)
        auckland_day = local.date() - _DAY * (local.hour < NZDUSD_ROLLS.hour)
        if auckland_day.weekday() < 5:  # Auckland has no roll on Saturday morning.
            day = auckland_day
    return _first_open(day, [])


def _check_weekend(pair: str) -> None:
    for code in legs(pair):
        if code in GULF_WEEKEND:
            raise NoValueDate(f"{code} settles by the Gulf's weekends, which are not supported")


def _add_working_days(day: date, count: int, holidays: frozenset[date]) -> date:
    for _ in range(count):
        day = _first_open(day + _DAY, [holidays])
    return day


def _first_open(day: date, holidays: list[frozenset[date]]) -> date:
    """The first weekday from `day` on that is in none of the sets."""
    while day.weekday() > 4 or any(day in days for days in holidays):
        day += _DAY
    return day
