"""Helpers for text: file encodings, names of time zones, and safe printing."""

import codecs
import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MOST_NAMED = 8


def encoding_of(head: bytes) -> str:
    """The encoding of a file that starts with `head`, and whose first character is ASCII."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if head[:1] == b"\0" else "utf-8-sig"


def zone_of(text: str) -> tzinfo:
    """The zone named as `UTC`, `GMT+2`, `+02:00` or `Europe/London`; else a `ValueError`."""
    name = text.strip().upper().replace("−", "-")
    fixed = re.fullmatch(r"(?:UTC|GMT|Z)? ?(?:([+-])(2[0-3]|[01]?\d):?([0-5]\d)?)?", name)
    if fixed and name:
        return offset(*fixed.groups(""))
    with suppress(KeyError, OSError, ValueError):
        return ZoneInfo(text)
    if key := _zone_keys().get(name):
        return ZoneInfo(key)
    raise ValueError(f"{text!r:.40} is not a time zone such as Europe/London")


@cache
def _zone_keys() -> dict[str, str]:
    return {key.upper(): key for key in available_timezones() if "/" in key}


def offset(sign: str, hours: str, minutes: str) -> tzinfo:
    ahead = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    return timezone(-ahead if sign == "-" else ahead)


def printable(text: str) -> str:
    """Text with line breaks and control characters escaped, so that it is safe in a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def grouped(reasons: Mapping[str, str]) -> dict[str, list[str]]:
    """The names that share each reason."""
    names = defaultdict(list)
    for name, reason in reasons.items():
        names[reason].append(name)
    return names


def listed(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more
