"""The leader's log lines about its book: prices, halts, alarms and commands."""

import structlog

from fxladder.book import Output
from fxladder.messages import Alarm, Answer, Position, Statement
from fxladder.messages.reasons import PLANNED
from fxladder.runtime.steady_clock import log_alarm
from fxladder.services.unapplied import warn_of_unapplied
from fxladder.text import grouped

log = structlog.get_logger()


def log_changes(before: Position | None, after: Position) -> None:
    """Say which pairs have lost or regained their prices since the last commit."""
    if before is None or before.unapplied != after.unapplied:
        warn_of_unapplied(after.unapplied)
    if after.withdrawn_for:  # `log_status` speaks for the whole book.
        return
    was = before.unpriced if before and not before.withdrawn_for else {}
    lost = {pair: reason for pair, reason in after.unpriced.items() if was.get(pair) != reason}
    for reason, pairs in grouped(lost).items():
        (log.info if reason in PLANNED else log.warning)("prices_lost", reason=reason, pairs=pairs)
    if back := [pair for pair in was if pair not in after.unpriced]:
        log.info("prices_back", pairs=back)


def log_status(withdrawn_for: str | None, halts: list[str]) -> None:
    if withdrawn_for is None and halts:
        log.warning("halted", halts=list(halts))
    elif withdrawn_for is None:
        log.info("quoting")
    elif withdrawn_for in ("catching_up", "shutdown"):
        log.info("withdrawn", reason=withdrawn_for)
    else:
        log.warning("withdrawn", reason=withdrawn_for)


def log_events(output: Output) -> None:
    for letter in {letter.reason: letter for letter in reversed(output.dead_letters)}.values():
        place = f"{letter.topic}[{letter.partition}] at {letter.offset}"
        log.warning("dead_letter", reason=letter.reason, detail=letter.detail, place=place)
    for event in output.events:
        match event:
            case Alarm():
                log_alarm(event)
            case Answer(command=command, ok=ok, reason=reason, detail=detail):
                log.info("command", id=command, ok=ok, reason=reason, detail=detail)
            case Statement():
                log.info("statement", day=str(event.day), profit=round(event.profit.total, 2))
