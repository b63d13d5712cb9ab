"""The words for a side, a status, a tenor and a product, in ticks, blotters and FIX alike.

Each function returns None for an unknown word, which must not be taken to mean done or spot.
"""

import re
from functools import lru_cache
from typing import Literal, get_args

from fxladder.desk.value_dates import NEXT_DAY_AGAINST_USD
from fxladder.messages.inbound import Side
from fxladder.tapes.tables.columns import plain

# For a rate, the first two are tradable.
Status = Literal["done", "amended", "cancelled", "not dealt"]
WORSENING: tuple[Status, ...] = get_args(Status)

_FILL = "(part|partial|partially|fully)?(fill|filled|executed)"
_WORKING = "new|open|live|active|valid|accepted"
_STATUSES: dict[Status, str] = {
    "done": f"|{_FILL}|{_WORKING}|done|ok|trade|traded|dealt|booked|confirmed|verified|matched"
    "|settled|completed?|success(ful)?|trade?able|dealable|executable|firm|normal|regular|trading",
    "amended": "amend(ed)?|correct(ed|ion)|modified",
    "cancelled": "cancel(l?ed)?|cxl|void(ed)?|bust(ed)?|deleted|reversed",
    "not dealt": "reject(ed)?|declined|expired|unfilled|missed|failed|indicative|halted"
    "|suspended|stale|inactive|invalid|(non|not|un)(trade?able|dealable|firm)|closed",
}
_YES, _NO = re.compile(r"true|t|yes|y|d|1(\.0)?"), re.compile(r"false|f|no|n|i|0(\.0)?")  # D: GAIN.
_SPOT_TENOR = re.compile("|(fx)?(spot|spt|sp|s)|t2|0|regular|na")
_NEXT_DAY_TENOR = re.compile("t1|tom")
_OTHER_TENOR = re.compile(
    r"(sp|spot)?\d+(d|w|m|y|days?|weeks?|months?|years?)|[dwmy]\d+|[ots]n|to[dm]|broken|imm\d*"
)
_OTHER_PRODUCT = re.compile(
    ".*(forward|fwd|outright|swap|ndf|option|future|stock|equit|bond|crypto|balance).*|stk|opt|fut"
)
_DELIVERABLE = re.compile("(fx|currency|forward|fwd|outright|swap|near|far|leg)+s?")
# A column called Type may hold the product, the side, the kind of order or the channel.
_SPOT_WORDS = frozenset(
    """spot spt sp fxspot fx forex foreign exchange for cash currency currencies ccy cur cfd pair
    buy sell b s bot sld bought sold long short buys sells purchase sale we bank dealer desk
    market mkt limit lmt stop stp ioc fok gtc previously quoted at best take profit loss
    quote tick price rate trade deal fill execution order exchtrade regular normal new firm
    rfq rfs esp stream streaming voice manual electronic api gui client customer
    retail maker taker in out entry exit twap gtd day bbo cls gross net
    expert mobile web sl tp""".split()  # noqa: SIM905
)
# These put a deal or a rate in doubt even under a heading such as `Comment`, or in a venue's tag.
is_plainly_bad = re.compile(
    "reject(ed)?|declined|indicative|non-tradeable|cancel(l?ed)?|void(ed)?|bust(ed)?|call|put"
    "|(fx[ _]?)?(fwd|forward|outright|nd[fs]|swap|option)",
    re.IGNORECASE,
).fullmatch
hides_date = re.compile("[#?]").search  # As a spreadsheet's error or narrow column does.
_NOTHING = ("", "0", "none", "na", "null", "nan")

CLIENT = "(client|customer|cust|counterparty|cpty|taker)s?"  # Patterns for a `plain` heading.
DEALER = "(our|dealer|bank|desk|house|maker)s?"

_BUY = re.compile(r"b|buys?|bot|bought|bgt|long|purchase|kauf|achat|compra|[買买]")
_SELL = re.compile(r"s|sells?|sld|sold|short|sale|verkauf|vente|ven[td]a|[売卖賣]")


@lru_cache(maxsize=256)
def side_named(text: str) -> Side | None:
    word = re.sub("^(client|customer|we|dealer|bank|desk)", "", plain(text))
    return "buy" if _BUY.fullmatch(word) else "sell" if _SELL.fullmatch(word) else None


def whose(text: str) -> str | None:
    """`client` or `dealer`, if a heading or a cell says so."""
    if re.search(CLIENT, plain(text)):
        return "client"
    return "dealer" if re.search(f"^we|{DEALER}", plain(text)) else None


def is_nothing(text: str) -> bool:
    return plain(text) in _NOTHING


@lru_cache(maxsize=1024)
def is_good(text: str) -> bool:
    """Whether a word, under whatever heading, leaves a row done and spot. A letter never does."""
    is_working = re.fullmatch(_WORKING, plain(text))  # Among orders, it has not dealt yet.
    return is_nothing(text) or bool(len(text) > 1 and product_is_spot(text) and not is_working)


def is_bad(text: str) -> bool:
    """Whether a word, under whatever heading, says that a row is not done or not spot."""
    is_other_product = len(text) > 1 and product_is_spot(text) is False
    return is_other_product or status_named(text) in ("cancelled", "not dealt")


@lru_cache(maxsize=256)
def status_named(text: str) -> Status | None:
    word = plain(text)
    return next((name for name, words in _STATUSES.items() if re.fullmatch(words, word)), None)


@lru_cache(maxsize=256)
def order_status(text: str) -> Status | None:
    if re.fullmatch(_WORKING, word := plain(text)):
        return "not dealt"
    return status_named(text) if word else None


def is_fill(text: str) -> bool:
    return bool(re.fullmatch(_FILL, plain(text)))


@lru_cache(maxsize=256)
def yes_or_no(text: str) -> bool | None:
    return True if _YES.fullmatch(text.lower()) else False if _NO.fullmatch(text.lower()) else None


def flag_status(statuses: tuple[Status, Status], text: str) -> Status | None:
    if_yes, if_no = statuses
    return (
        status_named(text) if (answer := yes_or_no(text)) is None else if_yes if answer else if_no
    )


@lru_cache(maxsize=256)
def tenor_is_spot(text: str, pair: str) -> bool | None:
    word = plain(text)
    is_next_day = "USD" in pair and pair.replace("USD", "") in (*NEXT_DAY_AGAINST_USD, "PHP")
    if _SPOT_TENOR.fullmatch(word) or (is_next_day and _NEXT_DAY_TENOR.fullmatch(word)):
        return True
    return False if _OTHER_TENOR.fullmatch(word) or _OTHER_PRODUCT.fullmatch(word) else None


@lru_cache(maxsize=256)
def is_deliverable(text: str) -> bool:
    """Whether a tenor or product is that of a forward or a swap, and not of an NDF or option."""
    return bool(_DELIVERABLE.fullmatch(plain(text)) or _OTHER_TENOR.fullmatch(plain(text)))


@lru_cache(maxsize=256)
def product_is_spot(text: str) -> bool | None:
    if _OTHER_PRODUCT.fullmatch(plain(text)) or _OTHER_TENOR.fullmatch(plain(text)):
        return False
    words = set(re.findall(r"[^\W_]+", text.lower()))
    return words <= _SPOT_WORDS or status_named(text) == "done" or None
