"""What a trader must not miss, in words."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Literal

from msgspec import Struct

from fxladder.dashboard.board import Board
from fxladder.messages import Ladder, Position
from fxladder.services import reasons

READING_DELAY_US = 1_000_000  # Allowed for a commit to reach us.
MOST_CHARACTERS = 600

WITHDRAWN_FOR = reasons.WITHDRAWALS | {"expired": "no current ladder has come from an engine"}


class Alert(Struct):
    level: Literal["alarm", "warning"]
    title: str
    detail: str

    def __post_init__(self) -> None:
        self.detail = clipped(self.detail, MOST_CHARACTERS)


def alerts(board: Board, now_us: int) -> list[Alert]:
    found = [Alert("alarm", "Stale", cause)] if (cause := staleness(board, now_us)) else []
    if board.position:
        found += _of_position(board.position)
    found += _of_ladders(board, now_us)
    return sorted(found, key=lambda alert: alert.level)


def staleness(board: Board, now_us: int) -> str | None:
    """Why the board may not show the book as it is now."""
    position = board.position
    if board.outage:
        return f"The dashboard cannot read the book's topics: {board.outage}"
    if position is None:
        return "No engine has committed a position yet."
    age_us = now_us - position.ts_us
    age = f"The figures are {age_us / 1e6:z,.0f} s old."
    if position.leader is None:
        return f"The engine has stopped, and no other leads. {age}"
    allowed_us = 2000 * board.desk.engine.lease_ms + READING_DELAY_US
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


def _of_position(position: Position) -> Iterator[Alert]:
    if position.in_doubt:
        yield Alert("alarm", "In doubt", "; ".join(position.doubts) or "The balances may be wrong.")
    if position.in_question:
        yield Alert("alarm", "In question", reasons.question_in_words(position))
    # The halts for a loss and for a shock are among the trips below.
    if ordered := [halt for halt in position.halts if halt.partition(":")[0] not in reasons.TRIPS]:
        halts = (h.replace("all", "quoting and hedging").replace(":", " in ") for h in ordered)
        yield Alert("alarm", "Halted", "; ".join(halts))
    for title, detail in reasons.trips_in_words(position):
        yield Alert("alarm", title, detail)


def _of_ladders(board: Board, now_us: int) -> Iterator[Alert]:
    for_all = board.position.withdrawn_for if board.position else None
    groups: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for (pair, _), known in board.ladders.items():
        if (ladder := current(known, now_us)) is None:
            groups["Withdrawn", _why(for_all or "expired")][pair] = None
            continue
        priced = ladder.bid or ladder.ask
        if ladder.reason and not (priced and ladder.reason == ladder.widened):
            groups["Partly withdrawn" if priced else "Withdrawn", _why(ladder.reason)][pair] = None
        if priced and ladder.widened:
            groups["Widened", reasons.WIDENINGS.get(ladder.widened, ladder.widened)][pair] = None
    quoted = {pair for pair, _ in board.ladders}
    for (title, why), pairs in groups.items():
        names = "every pair" if pairs.keys() == quoted else reasons.listed(pairs)
        yield Alert("alarm" if title == "Withdrawn" else "warning", title, f"{names}: {why}")


def _why(reason: str) -> str:
    return WITHDRAWN_FOR.get(reason, reason)


def clipped(text: str, characters: int) -> str:
    """Outside text may be as long as a record, and would go out in every frame."""
    return text if len(text) <= characters else text[: characters - 1] + "…"
