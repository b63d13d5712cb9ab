"""The values that flags take."""

import math
import re
from argparse import ArgumentTypeError
from datetime import UTC, date, datetime, tzinfo
from decimal import Decimal

from fxladder.text import zone_of


def finite(text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a number")


def non_negative(text: str) -> float:
    if (number := finite(text)) < 0:
        raise ArgumentTypeError(f"{text} is below zero")
    return number


def factor(text: str) -> float:
    if not 1 <= (number := finite(text)) <= 100:
        raise ArgumentTypeError(f"{text} is not a factor from 1 to 100")
    return number


def pace(text: str) -> float:
    if 0 < (speed := non_negative(text)) < 0.001:
        raise ArgumentTypeError("the slowest speed is 0.001")
    return speed


def time_us(text: str) -> int:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a time such as 2016-01-05T13:00") from None
    return round(time.replace(tzinfo=time.tzinfo or UTC).timestamp() * 1e6)


def day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a date such as 2026-01-05") from None


def zone(text: str) -> tzinfo:
    try:
        return zone_of(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a zone such as Europe/London or UTC-5") from None


def units(text: str) -> Decimal:
    if not 0 < finite(text) < 1e12:
        raise ArgumentTypeError(f"{text} is not between 0 and 1e12")
    return Decimal(text)


def exact(text: str) -> Decimal:
    """An exact amount or price. A comma is refused, since it may be a decimal point."""
    if not (found := re.fullmatch(r"(\d{1,18}(?:\.\d{1,40})?)([km]?)", text.lower(), re.ASCII)):
        raise ArgumentTypeError(f"{text!r} is not a number such as 1500000, 1.5m or 1.0851")
    return Decimal(f"{Decimal(found[1] + {'': '', 'k': 'e3', 'm': 'e6'}[found[2]]):f}")


def pair(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}/?[A-Za-z]{3}", text):
        raise ArgumentTypeError(f"{text!r} is not a pair such as EURUSD")
    return text.upper().replace("/", "")


def name(text: str) -> str:
    if not 0 < len(text.strip()) <= 128 or not text.isprintable():
        raise ArgumentTypeError(f"{text!r:.40} is not a name of 1 to 128 printable characters")
    return text.strip()


def reason(text: str) -> str:
    if not 0 < len(text.strip()) <= 300 or not text.isprintable():
        raise ArgumentTypeError("a reason has from 1 to 300 printable characters")
    return text.strip()


def whole(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def port(text: str) -> int:
    if not (text.isdecimal() and int(text) < 65_536):
        raise ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)


def assignment(text: str) -> tuple[str, str]:
    code, equals, amount = (part.strip().upper() for part in text.partition("="))
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not of the form EUR=10")
    return code, amount


def inventory_m(text: str) -> dict[str, float]:
    inventory: dict[str, float] = {}
    for code, amount in map(assignment, filter(str.strip, text.split(","))):
        if code in inventory:
            raise ArgumentTypeError(f"{code} is given twice")
        inventory[code] = finite(amount)
    return inventory


def symbol(text: str) -> tuple[str, str]:
    """A venue's code and its pair. The code may itself hold the sign, as `EUR=` does."""
    code, _, pair = (part.strip().upper() for part in text.rpartition("="))
    if not (code and pair):
        raise ArgumentTypeError(f"{text!r} is not of the form 4001=EURUSD")
    return code, pair


def columns(text: str) -> dict[str, str]:
    """Fields and their columns. A comma that no `field=` follows is part of a heading."""
    found: dict[str, str] = {}
    for part in re.split(r",(?=\s*[A-Za-z_-]+\s*=)", text):
        name, equals, column = (piece.strip() for piece in part.partition("="))
        if not (name and equals):
            raise ArgumentTypeError(f"{text!r} is not of the form time=Stamp,bid=3")
        if (name := name.lower().replace("-", "_")) in found:
            raise ArgumentTypeError(f"{name} is given twice")
        found[name] = column
    return found
