"""What a trader must not miss, in words."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Literal

from msgspec import Struct

from fxladder.dashboard.book_view import BookView
from fxladder.messages import Ladder
from fxladder.services import reasons
from fxladder.services.troubles import listed, troubles

READING_DELAY_US = 1_000_000  # Allowed for a commit to reach us.
MOST_CHARACTERS = 600

WITHDRAWN_FOR = reasons.WITHDRAWALS | {"expired": "no current ladder has come from an engine"}


class Alert(Struct):
    level: Literal["alarm", "warning"]
    title: str
    detail: str

    def __post_init__(self) -> None:
        self.detail = clipped(self.detail, MOST_CHARACTERS)


def alerts(view: BookView, now_us: int) -> list[Alert]:
    found = [Alert("alarm", "Stale", cause)] if (cause := staleness(view, now_us)) else []
    if view.position:
        found += [Alert(*trouble) for trouble in troubles(view.position)]
    found += _of_ladders(view, now_us)
    if not view.outage and (cause := view.gateway.staleness(now_us)):
        found.append(Alert("alarm", "FIX gateway", cause))
    return sorted(found, key=lambda alert: alert.level)


def staleness(view: BookView, now_us: int) -> str | None:
    """Why the view may not show the book as it is now."""
    position = view.position
    if view.outage:
        return f"The dashboard cannot read the book's topics: {view.outage}"
    if position is None:
        return "No engine has committed a position yet."
    age_us = now_us - position.ts_us
    age = f"The figures are {age_us / 1e6:z,.0f} s old."
    if position.leader is None:
        return f"The engine has stopped, and no other leads. {age}"
    allowed_us = 2000 * view.desk.engine.lease_ms + READING_DELAY_US
    if age_us > allowed_us:
        return f"{position.leader} has gone silent. {age}"
    if age_us < -allowed_us:
        return f"The clock of {position.leader} is {-age_us / 1e6:,.0f} s ahead of the dashboard's."
    return None


def current(ladder: Ladder | None, now_us: int) -> Ladder | None:
    """The ladder, unless its prices have expired. A withdrawal stands until another comes."""
    if ladder and (ladder.bid or ladder.ask) and now_us >= ladder.valid_until_us:
        return None
    return ladder


def _of_ladders(view: BookView, now_us: int) -> Iterator[Alert]:
    for_all = view.position.withdrawn_for if view.position else None
    groups: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for (pair, _), known in view.ladders.items():
        if (ladder := current(known, now_us)) is None:
            groups["Withdrawn", _why(for_all or "expired")][pair] = None
            continue
        priced = ladder.bid or ladder.ask
        if ladder.reason and not (priced and ladder.reason == ladder.widened):
            title = "Partly withdrawn" if priced else "Withdrawn"
            title = "Not trading" if ladder.reason in reasons.PLANNED else title
            groups[title, _why(ladder.reason)][pair] = None
        if priced and ladder.widened and ladder.widened != "trader":  # That is among the troubles.
            groups["Widened", reasons.WIDENINGS.get(ladder.widened, ladder.widened)][pair] = None
    quoted = {pair for pair, _ in view.ladders}
    for (title, why), pairs in groups.items():
        names = "every pair" if pairs.keys() == quoted else listed(list(pairs))
        yield Alert("alarm" if title == "Withdrawn" else "warning", title, f"{names}: {why}")


def _why(reason: str) -> str:
    return WITHDRAWN_FOR.get(reason, reason)


def clipped(text: str, characters: int) -> str:
    """Text cut short, since outside text may be as long as a record and goes in every frame."""
    return text if len(text) <= characters else text[: characters - 1] + "…"
