"""What a trader must not miss, in words."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Literal

from msgspec import Struct

from fxladder.book.state import LOSS_HALT
from fxladder.dashboard.board import Board
from fxladder.messages import Ladder, Position

READING_DELAY_US = 1_000_000  # Allowed for a commit to reach us.
MOST_PAIRS_NAMED = 8
MOST_CHARACTERS = 600

WITHDRAWN_FOR = {
    "no_rate": "a rate is missing",
    "stale_rate": "a rate is stale",
    "rate_jump": "a rate has jumped",
    "unvalued_position": "the book holds a currency that has no rate",
    "no_coefficients": "no solver has sent coefficients",
    "starting": "the engine is starting",
    "catching_up": "the engine is catching up",
    "no_lease": "the engine cannot commit",
    "halted": "quoting is halted",
    "in_doubt": "the position is in doubt",
    "shutdown": "the engine has shut down",
    "no_price": "the skew took the price through zero",
    "position_limit": "a position limit",
    "risk_limit": "the risk limit",
    "loss_limit": "the daily loss limit",
    "expired": "no current ladder has come from an engine",
}
TRIPPED = {
    "position_limit": "{} is over its position limit",
    "risk_limit": "the book is over its risk limit",
    "loss_limit": "the day's loss has reached its limit",
    "order_limit": "hedges in {} are cut to the largest order",
    "hedge_volume_limit": "hedging has reached its volume for the minute",
    "venue_back_off": "the venue keeps rejecting {}, so hedging there waits",
    "unanswered_order": "hedge order {} has had no answer",
    "rate_jump": "{} has jumped, and is held until later ticks confirm it",
}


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
    # The halt for a loss is among the limits below.
    if halts := [h.replace("all", "quoting and hedging") for h in position.halts if h != LOSS_HALT]:
        yield Alert("alarm", "Halted", "; ".join(halt.replace(":", " in ") for halt in halts))
    if position.tripped:
        yield Alert("alarm", "Limit", "; ".join(map(_tripped, position.tripped)))


def _tripped(condition: str) -> str:
    reason, _, subject = condition.partition(":")
    return TRIPPED[reason].format(subject) if reason in TRIPPED else condition


def _of_ladders(board: Board, now_us: int) -> Iterator[Alert]:
    for_all = board.position.withdrawn_for if board.position else None
    groups: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for (pair, _), known in board.ladders.items():
        if (ladder := current(known, now_us)) is None:
            groups["Withdrawn", for_all or "expired"][pair] = None
        elif ladder.reason:
            extent = "Partly withdrawn" if ladder.bid or ladder.ask else "Withdrawn"
            groups[extent, ladder.reason][pair] = None
        elif ladder.widened:
            groups["Widened", "the market's spread has blown out"][pair] = None
    quoted = {pair for pair, _ in board.ladders}
    for (title, reason), pairs in groups.items():
        names = ", ".join(list(pairs)[:MOST_PAIRS_NAMED])
        if pairs.keys() == quoted:
            names = "every pair"
        elif len(pairs) > MOST_PAIRS_NAMED:
            names += f" and {len(pairs) - MOST_PAIRS_NAMED} more"
        detail = f"{names}: {WITHDRAWN_FOR.get(reason, reason)}"
        yield Alert("alarm" if title == "Withdrawn" else "warning", title, detail)


def clipped(text: str, characters: int) -> str:
    """Outside text may be as long as a record, and would go out in every frame."""
    return text if len(text) <= characters else text[: characters - 1] + "…"
