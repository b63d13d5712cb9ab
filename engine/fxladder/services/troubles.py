"""What is wrong with a book, or out of the ordinary, and the command that mends it.

`status` and the dashboard both show these. `desk` stands for the desk file in each command.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Literal, NamedTuple

import structlog

from fxladder.book.risk.controls import in_utc, in_words
from fxladder.book.risk.kill_switch import halt_named
from fxladder.messages import Control, Position
from fxladder.services.reasons import TRIPS

MOST_NAMED = 8
REMEDIES = {"limits": "Run `fxladder limits {desk}`", "restart": "Restart the engines"}


class Trouble(NamedTuple):
    level: Literal["alarm", "warning"]
    title: str
    detail: str


def troubles(position: Position, desk: str = "DESK") -> list[Trouble]:
    """All that is wrong with a position, the gravest first."""
    found = [*_of_doubt(position, desk), *_of_controls(position, desk), *_of_trips(position, desk)]
    for code, cause in position.unhedged.items():
        found.append(Trouble("alarm", "Unhedged", f"{code}: {cause}."))
    if position.fallback:
        detail = f"The paper's policy stands in for the refined one, as {position.fallback}."
        found.append(Trouble("warning", "Solver", detail))
    if position.windows:
        found.append(Trouble("warning", "Schedule", f"In force: {listed(position.windows)}."))
    for remedy, keys in grouped(position.unapplied).items():
        advice = REMEDIES.get(remedy, remedy).format(desk=desk)
        edit = f"The solver's desk file differs from what is in force, in {listed(keys)}"
        found.append(Trouble("warning", "Desk file", f"{edit}. {advice}."))
    return sorted(found, key=lambda trouble: trouble.level)


def warn_of_unapplied(edits: Mapping[str, str]) -> None:
    for remedy, keys in grouped(edits).items():
        advice = REMEDIES[remedy].format(desk="DESK")
        structlog.get_logger().warning("edit_not_in_force", reason=remedy, keys=keys, advice=advice)


def who_gave(control: Control) -> str:
    """A control in words: `Hedging is halted in EUR (anna, at 2026-01-05 13:00:00 UTC)`."""
    words = in_words(control)
    given = [control.by or "", f"at {in_utc(control.ts_us)}" if control.ts_us else ""]
    source = ", ".join(filter(None, given))
    return words[0].upper() + words[1:] + (f" ({source})" if source else "")


def grouped(reasons: Mapping[str, str]) -> dict[str, list[str]]:
    """The names that share each reason."""
    names = defaultdict(list)
    for name, reason in reasons.items():
        names[reason].append(name)
    return names


def listed(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def _of_doubt(position: Position, desk: str) -> Iterator[Trouble]:
    if position.in_doubt:
        detail = f"{'; '.join(position.doubts) or 'The balances may be wrong'}."
        if not position.in_question:
            detail += (
                f" Check the balances with `fxladder reconcile {desk} FILE`, mend them, "
                f"and run `fxladder clear-doubt {desk}`."
            )
        yield Trouble("alarm", "In doubt", detail)
    if position.in_question:
        amounts = (f"{code} {Decimal(q):+,f}" for code, q in position.in_question.items())
        detail = (
            f"{', '.join(amounts)}: booked, but left out of prices, hedges and profit. "
            "Have its sender bust or amend each deal that is wrong, "
            f"and run `fxladder confirm {desk} ID` for each that is right."
        )
        yield Trouble("alarm", "In question", detail)


def _of_controls(position: Position, desk: str) -> Iterator[Trouble]:
    # Release 0.2.0 reports only the names of halts. Those for a loss and a shock are trips.
    named = [halt_named(name) for name in position.halts if name.partition(":")[0] not in TRIPS]
    for control in position.controls or named:
        flags = "".join(
            f" --{flag} {value}"
            for flag in ("scope", "pair", "currency", "tier")
            if (value := getattr(control, flag)) and (flag, value) != ("scope", "all")
        )
        what = who_gave(control)
        match control.action:
            case "halt":
                yield Trouble(
                    "alarm", "Halted", f"{what}. `fxladder resume {desk}{flags}` ends it."
                )
            case "widen":
                yield Trouble(
                    "warning", "Widened", f"{what}. `fxladder widen {desk} 1{flags}` ends it."
                )
            case "flatten":
                yield Trouble("warning", "Flattening", f"{what}.")
            case _:
                yield Trouble("warning", control.action.capitalize(), f"{what}.")


def _of_trips(position: Position, desk: str) -> Iterator[Trouble]:
    subjects: dict[str, list[str]] = defaultdict(list)
    for condition in position.tripped:
        reason, _, subject = condition.partition(":")
        subjects[reason] += [subject] if subject else []
    for reason, (title, what, advice) in TRIPS.items():
        if reason in subjects:
            what = what.format(listed(subjects.pop(reason)) or "any feed")
            yield Trouble("alarm", title, f"{what}. {advice.format(desk=desk)}.")
    for reason, rest in subjects.items():  # From a newer engine.
        yield Trouble("alarm", "Limit", f"{reason} {listed(rest)}".rstrip())
