"""Helpers for text: file encodings, names of time zones, and safe printing."""

import codecs
import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from math import inf
from zoneinfo import ZoneInfo, available_timezones

from charset_normalizer import from_bytes
from charset_normalizer.utils import identify_sig_or_bom

MOST_NAMED = 8

# The places that get an apostrophe: where a formula could start, also if the line is split at
# semicolons, and beside a space that a reader would trim. No apostrophe moves a place.
_GUARDED = r"""(?:^|(?<=[;,]))(?=[\s"']*[-=+@－＝＋＠])|(?:^|(?<= ))(?='* )|(?<= )(?='*$)"""
_UNGUARDED, _GUARD = re.compile(_GUARDED), re.compile(f"(?:{_GUARDED})'")


def encoding_of(head: bytes, given: str | None = None) -> str:
    """The codec of a file that starts with `head`: its mark's, the one given, or the likeliest.

    The choice is narrow, since among all code pages a few accents can pass for Chinese.
    """
    codec = identify_sig_or_bom(head)[0] or given
    if not codec:
        pages = ["utf_8", "cp1252", *["utf_16_le", "utf_16_be"] * (b"\0" in head)]
        text = head.replace(b"\x01", b" ")  # FIX's separators would count as noise.
        matches = from_bytes(text, threshold=inf, cp_isolation=pages, preemptive_behaviour=False)
        names = [match.encoding for match in matches] or ["utf_8"]
        # Valid UTF-8 is never cp1252, though the library may find that more like a language.
        codec = "utf_8" if names[0] == "cp1252" and "utf_8" in names else names[0]
    name = codecs.lookup(codec).name
    return "utf-8-sig" if name == "utf-8" else name


def decoded(content: bytes) -> str:
    """A whole file's text, with U+FFFD for any byte that is not of its encoding."""
    return content.decode(encoding_of(content), errors="replace")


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


def utc(ts_us: int) -> str:
    """A time to the second, as in `2026-01-05T13:00:00Z`."""
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=ts_us)
    return moment.isoformat(timespec="seconds").replace("+00:00", "Z")


def printable(text: str) -> str:
    """Text with line breaks and control characters escaped, so that it is safe in a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def spreadsheet_text(text: str) -> str:
    """Text as a printable cell of CSV, which a spreadsheet cannot run and a reader cannot trim."""
    return _UNGUARDED.sub("'", printable(text))


def from_spreadsheet_text(cell: str) -> str:
    """The printable text from which `spreadsheet_text` made a cell."""
    return _GUARD.sub("", cell) if "'" in cell else cell


def grouped(reasons: Mapping[str, str]) -> dict[str, list[str]]:
    """The names that share each reason."""
    names = defaultdict(list)
    for name, reason in reasons.items():
        names[reason].append(name)
    return names


def listed(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more
