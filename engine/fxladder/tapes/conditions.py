"""What counts as a done spot deal, or a tradable spot rate, in ticks, blotters and FIX alike.

Each list holds what does count. A word that is on no list skips its row, and never passes it.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Literal

from fxladder.desk.value_dates import NEXT_DAY_AGAINST_USD
from fxladder.tapes import cells, deals
from fxladder.tapes.columns import Header, plain
from fxladder.tapes.deals import NOT_SPOT, NoDeal, Skip
from fxladder.tapes.hints import Hints
from fxladder.tapes.reading import Reading

# For a rate, `done` is tradable, and all the others are not.
Status = Literal["done", "amended", "cancelled", "not dealt"]

_OF = "(trade|deal|exec|execution|fill|transaction|order|ord|quote|price|rate|market|trading)"
# Every column that matches is heeded, however many there are of one kind.
HEADINGS = {
    "value_date": "(value|val|settle|settlement|settl|maturity|payment|delivery|expiry|expiration)"
    "(date|day|dt)(target)? maturity",
    "status": f"{_OF}?(status|state|condition|result|outcome) exectype",
    "tradable": "(is|c)?(trade?able|dealable|executable|firm|valid|done|filled|executed)(flag)?",
    "indicative": "(is)?(indicative|stale|halted|suspended|rejected|declined|test)(flag)?",
    "cancelled": "(is)?(cancel(l?ed)?|void(ed)?|deleted|bust(ed)?|reversed)(flag)?",
    "tenor": f"({_OF}|settle|settlement|value)?(tenor|term)(code)? (settl|settle|settlement)type",
    "forward_points": "(bid|ask|last)?(fwd|forward|swap)(points?|pts|pips)",
    "product": f"({_OF}|product|instrument|security|sec|asset|contract)(type|class|category|kind) "
    "product type",
}

_STATUSES: dict[Status, str] = {
    "done": "|new|done|ok|live|active|open|valid|(part|partial|partially|fully)?(filled|executed)"
    "|(partial)?fill|trade|traded|dealt|booked|confirmed|verified|matched|settled|completed?"
    "|accepted|success(ful)?|trade?able|dealable|executable|firm|normal|regular|trading",
    "amended": "amend(ed)?|correct(ed|ion)|modified",
    "cancelled": "cancel(l?ed)?|cxl|void(ed)?|bust(ed)?|deleted|reversed",
    "not dealt": "rejected|declined|expired|unfilled|missed|failed|indicative|closed|halted"
    "|suspended|stale|inactive|invalid|(non|not|un)(trade?able|dealable|firm)",
}
_YES, _NO = re.compile(r"true|t|yes|y|1(\.0)?"), re.compile(r"false|f|no|n|0(\.0)?")
_SPOT_TENOR = re.compile("|(fx)?(spot|spt|sp|s)|t2|regular")
_NEXT_DAY_TENOR = re.compile("t1|tom")
# A column called Type may hold the product, the side, the kind of order or the channel.
_SPOT_WORDS = frozenset(
    """spot spt sp fxspot fx forex foreign exchange for cash currency currencies ccy cur cfd
    buy sell b s bot sld bought sold long short buys sells purchase sale we bank dealer desk
    market mkt limit lmt stop stp ioc fok gtc previously quoted at best take profit loss
    quote tick price rate trade deal fill execution order exchtrade regular normal new firm
    rfq rfs esp stream streaming voice manual electronic api gui client customer corporate
    block hedge cover internal external""".split()  # noqa: SIM905
)
_OTHER_PRODUCT = re.compile(
    r".*(forward|fwd|outright|swap|ndf|option|future|stock|equit|bond|crypto|balance).*"
    r"|\d+[dwmy]|[ots]n|to[dm]|stk|opt|fut"
)


def is_spot_tenor(text: str, pair: str) -> bool:
    next_day = "USD" in pair and pair.replace("USD", "") in (*NEXT_DAY_AGAINST_USD, "PHP")
    return bool(
        _SPOT_TENOR.fullmatch(word := plain(text)) or (next_day and _NEXT_DAY_TENOR.fullmatch(word))
    )


class Conditions:
    """The columns of one table that can say that a row is not spot, or not done."""

    def __init__(self, header: Header, hints: Hints, reading: Reading) -> None:
        self._header, self._hints = header, hints
        self._places = {name: header.candidates(name) for name in HEADINGS}
        for name, places in self._places.items():
            for place in places:
                given = " by --columns" * (name in header.given)
                reading.note(name.replace("_", " "), f"from {header.label(place)}{given}")
        self._judges = [
            (name, place, judge) for name, judge in _JUDGES.items() for place in self._places[name]
        ]

    def __bool__(self) -> bool:
        return any(self._places.values())

    @property
    def tell_status(self) -> bool:
        return bool(self._judges)

    def status(self, row: list[str]) -> Status:
        """The worst that any column says of the row. Raises `Skip` for a word that is not known."""
        worst: Status = "done"
        for name, place, judge in self._judges:
            if (status := judge(row[place] if place < len(row) else "")) is None:
                raise self._unknown(name, place)
            worst = max(worst, status, key=list(_STATUSES).index)
        return worst

    def check_spot(self, row: list[str], pair: str, ts_us: int, date_order: str | None) -> None:
        """Raise `NoDeal` if any column says that the row is not spot, and `Skip` if one may."""
        places = self._places
        for name in ("tenor", "forward_points", "value_date", "product"):
            for place in places[name]:
                if place < len(row) and (text := row[place]):
                    if (is_spot := self._is_spot(name, text, pair, ts_us, date_order)) is None:
                        raise self._unknown(name, place)
                    if not is_spot:
                        raise NoDeal(NOT_SPOT)

    def _is_spot(
        self, name: str, text: str, pair: str, ts_us: int, date_order: str | None
    ) -> bool | None:
        if name == "product":
            return _is_spot_product(text)
        if name == "forward_points":
            return not re.search("[1-9]", text)
        if name == "value_date":
            try:
                day = cells.iso_day(text, date_order)
            except ValueError:  # It may be a tenor.
                return is_spot_tenor(text, pair) or plain(text) == "na" or None
            return not deals.is_forward(self._hints.calendar, pair, deals.stamp(ts_us), day)
        return is_spot_tenor(text, pair)

    def _unknown(self, name: str, place: int) -> Skip:
        return Skip(
            f"a {name.replace('_', ' ')} in {self._header.label(place)} that is not known to mean "
            f"done and spot; to ignore such columns, give {self._header.flag(**{name: ''})}"
        )


@lru_cache(maxsize=256)
def _status_named(text: str) -> Status | None:
    word = plain(text)
    return next((name for name, words in _STATUSES.items() if re.fullmatch(words, word)), None)


def _flag_for(if_yes: Status, if_no: Status) -> Callable[[str], Status | None]:
    @lru_cache(maxsize=256)
    def judge(text: str) -> Status | None:
        if _YES.fullmatch(
            word := {"d": "y", "i": "n"}.get(text.lower(), text.lower())
        ):  # As GAIN's.
            return if_yes
        return if_no if _NO.fullmatch(word) else _status_named(text)

    return judge


_JUDGES: dict[str, Callable[[str], Status | None]] = {
    "status": _status_named,
    "tradable": _flag_for("done", "not dealt"),
    "indicative": _flag_for("not dealt", "done"),
    "cancelled": _flag_for("cancelled", "done"),
}


@lru_cache(maxsize=256)
def _is_spot_product(text: str) -> bool | None:
    if _OTHER_PRODUCT.fullmatch(plain(text)):
        return False
    words = set(re.findall(r"[^\W_]+", text.lower()))
    return words <= _SPOT_WORDS or _status_named(text) == "done" or None
