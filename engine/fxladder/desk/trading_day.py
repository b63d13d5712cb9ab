"""The trading day: it ends at 17:00 in New York, and bears the date on which it ends."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from fxladder.desk.schema import micros

DAY_ENDS = time(17, tzinfo=ZoneInfo("America/New_York"))


def trading_day(ts_us: int) -> date:
    local = datetime.fromtimestamp(ts_us // 1_000_000, DAY_ENDS.tzinfo)
    return local.date() + timedelta(days=local.hour >= DAY_ENDS.hour)


def roll_us(day: date) -> int:
    """When this trading day ends, and the next begins."""
    return micros(datetime.combine(day, DAY_ENDS).timestamp())


def end_of_day_us(now_us: int) -> int:
    return roll_us(trading_day(now_us))
