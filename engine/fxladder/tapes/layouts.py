"""The layouts of tick tables: what each column is, and what the vendor says of its clock."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from fxladder.tapes import cells, tables
from fxladder.tapes.source import Source


@dataclass(frozen=True)
class TickLayout:
    places: Mapping[str, int]  # Of time, bid and ask, and of pair and date if it has them.
    width: int
    shape: str = ""  # Of a row with spaces for separators, if there is no header.
    path: str = ""  # What the path must hold. Its group is the day, if times count from midnight.
    zones: Mapping[str, tzinfo] = field(default_factory=dict)  # Settled, if the path holds the key.
    usual_zone: tzinfo | None = None  # Unless --timezone is given.
    time_of_day: str = ""  # For a table of dates.
    pairs: Mapping[str, int] = field(default_factory=dict)  # For a table with a column a pair.


_EST = timezone(timedelta(hours=-5))
_HISTDATA = {"dat_ascii_|histdata": _EST}
_PRICE = r" [\d.,]+(?:e[+-]?\d+)?"
_TRUEFX_TIME = r"\d{8} \d\d:\d\d:\d\d\.\d{3}"
_FIRST_THREE = {"time": 0, "bid": 1, "ask": 2}

TRUEFX = TickLayout(
    {"pair": 0, "time": 1, "bid": 2, "ask": 3},
    4,
    rf"[a-z]{{3}}[\W_]{{0,3}}[a-z]{{3}} .*\d:\d\d.*{_PRICE * 2}",
    usual_zone=UTC,
)
LEAN = TickLayout(
    _FIRST_THREE,
    3,
    rf"\d{{1,8}}{_PRICE * 2}",
    path=r"(\d{8})_[^/]*quote[^/]*$",
    zones={"/oanda/": UTC, "/fxcm/": _EST},
)
DUKASCOPY = TickLayout(_FIRST_THREE, 5, rf"\d+[-./]\d+[-./]\d+[ t]\d+:\d\d:\S+{_PRICE * 4}")
HISTDATA_TICKS = TickLayout(_FIRST_THREE, 4, rf"\d{{8}} \d{{9}}{_PRICE * 3}", zones=_HISTDATA)
# Only the open of a bar is known at the bar's time.
HISTDATA_BARS = TickLayout(
    {"time": 0, "bid": 1, "ask": 1}, 6, rf"\d{{8}} \d{{6}}{_PRICE * 5}", zones=_HISTDATA
)
HEADERLESS = (TRUEFX, LEAN, DUKASCOPY, HISTDATA_TICKS, HISTDATA_BARS)

_ZONE = r"(utc|gmt|local)?\d{0,4}"
_HEADINGS = {
    "pair": "(currency|ccy)?pair sym(bol)? instrument ticker ric",
    "time": f"{_ZONE}(datetime|timestamp|ts|time)(event|[mun]?s)?{_ZONE} (quote|tick|event)time "
    f"(unix|epoch)(time)?([mun]?s)? {_ZONE}date{_ZONE} indexlevel0",
    "date": f"{_ZONE}date{_ZONE} day",
    "bid": "(best)?bid(price|px|rate)?",
    "ask": "(best)?(ask|offer)(price|px|rate)?",
    "mid": "mid(price|px|rate|point)?",
}


def headerless(row: list[str], source: Source) -> TickLayout | None:
    for layout in HEADERLESS:
        if (
            len(row) == layout.width
            and re.fullmatch(layout.shape, " ".join(row)[:200].lower())
            and re.search(layout.path, source.lower_path)
        ):
            return layout
    return None


def named_by(header: list[str], next_row: list[str]) -> TickLayout | None:
    if re.match("DATE USD JPY (BGN|CZK) ", " ".join(header).upper()):  # The ECB's reference rates.
        pairs = {f"EUR{code.upper()}": i for i, code in enumerate(header) if i}
        zones = {"": ZoneInfo("Europe/Berlin")}
        return TickLayout({"time": 0}, len(header), zones=zones, time_of_day=" 14:15", pairs=pairs)
    places = tables.columns(header, _HEADINGS)
    if "mid" in places and not {"bid", "ask"} <= places.keys():
        places["bid"] = places["ask"] = places["mid"]
    if not {"time", "bid", "ask"} <= places.keys():
        return None
    heading = header[places["time"]]
    zone = cells.zone_named(heading) or cells.zone_named(header[places.get("date", places["time"])])
    truefx = (
        places == TRUEFX.places
        and re.fullmatch("(date)?time(stamp)?", tables.plain(heading))
        and re.fullmatch(_TRUEFX_TIME, "".join(next_row[1:2]))
    )
    return TickLayout(
        places, len(header), zones={"": zone} if zone else {}, usual_zone=UTC if truefx else None
    )


_CODES = (
    "usd|eur|jpy|gbp|chf|cad|aud|nzd|sek|nok|dkk|cnh|cny|hkd|sgd|krw|inr|twd|thb|idr|myr|php|"
    "pln|czk|huf|ron|try|rub|ils|zar|mxn|brl|clp|cop|aed|sar|xau|xag"
)
_PAIR_IN_NAME = re.compile(rf"(?<![a-z])({_CODES})[-_. ]?({_CODES})(?![a-z])")


def pair_in_path(source: Source) -> str | None:
    """The pair in a file's path: in the innermost name that holds any, if it holds just one."""
    for name in reversed(source.lower_path.split("/")):
        if found := {"".join(codes).upper() for codes in _PAIR_IN_NAME.findall(name)}:
            return found.pop() if len(found) == 1 else None
    return None
