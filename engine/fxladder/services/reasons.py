"""Reason codes in plain words: one list for the metrics, the dashboard and `status`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple

from fxladder.messages import Position

MOST_NAMED = 8


class Trip(NamedTuple):
    """`what` has a place for the currencies, pairs or orders that have tripped."""

    title: str
    what: str
    advice: str


WITHDRAWALS = {
    "no_rate": "a rate is missing",
    "stale_rate": "a rate is stale",
    "rate_jump": "a rate has jumped",
    "wide_spread": "the market's spread is far wider than usual",
    "cross_gap": "the cross's own rate disagrees with its legs",
    "unusable_rates": "the rates that arrive cannot be used",
    "fast_market": "a fast market",
    "unvalued_position": "the book holds a currency that has no rate",
    "no_coefficients": "no solver has sent coefficients",
    "starting": "the engine is starting",
    "catching_up": "the engine is catching up",
    "clock_step": "the engine's clock has stepped, and it waits for a rate",
    "no_lease": "the engine cannot commit",
    "halted": "quoting is halted",
    "in_doubt": "the position is in doubt",
    "shutdown": "the engine has shut down",
    "no_price": "the skew took the price through zero",
    "position_limit": "a position limit",
    "risk_limit": "the risk limit",
    "loss_limit": "the daily loss limit",
    "hedge_volume_limit": "hedging has used its volume for the minute, so no rung may add risk",
    "daily_hedge_limit": "hedging has used its volume for the day, so no rung may add risk",
}
WIDENINGS = {
    "spread_floor": "the market's spread has blown out",
    "fast_market": "coming back from a fast market, smaller and wider at first",
}
TRIPS = {
    "market_shock": Trip(
        "Shock",
        "The move in {} is too large for prices to return by themselves",
        "Check the rate and the position, then `resume`",
    ),
    "loss_limit": Trip(
        "Limit",
        "The day's loss has reached its limit, and quoting is halted",
        "Check that the loss is real, then `resume`",
    ),
    "position_limit": Trip(
        "Limit", "Over the position limit in {}", "If it stays over, see what holds hedging back"
    ),
    "risk_limit": Trip(
        "Limit", "The book is over its risk limit", "If it stays over, see what holds hedging back"
    ),
    "order_limit": Trip(
        "Hedging", "Hedges in {} are cut to the largest order", "The rest follows by itself"
    ),
    "hedge_volume_limit": Trip(
        "Hedging", "The minute's volume is used up", "Hedging goes on as the minute moves on"
    ),
    "daily_hedge_limit": Trip(
        "Hedging",
        "The day's volume is used up",
        "Hedge by hand, or raise `limits.hedged_per_day` and restart the engine",
    ),
    "venue_back_off": Trip(
        "Hedging",
        "Orders in {} keep coming back unfilled, so hedging there waits",
        "Check the gateway and its credit",
    ),
    "unanswered_order": Trip(
        "Hedging",
        "No full answer to order {}; a few such orders stop their pair",
        "Have the gateway report, or `settle` each",
    ),
    "fast_market": Trip("Market", "Fast market in {}", "Prices return once it is calm"),
    "rate_jump": Trip("Market", "A jump in {}", "It is believed only once it has lasted"),
    "wide_spread": Trip(
        "Market", "The spread in {} is far wider than usual", "Prices return when it narrows"
    ),
    "cross_gap": Trip(
        "Market", "The rate of {} disagrees with its legs", "Check which of the feeds is wrong"
    ),
    "unusable_rates": Trip(
        "Market", "No usable tick comes from {}", "Check the dead letters, and the feed's clock"
    ),
    "coefficients_held": Trip(
        "Solver",
        "A new set would have the book take a position, and is held",
        "Mend the solver's desk file, or `accept-coefficients`",
    ),
    "coefficients_jump": Trip(
        "Solver", "The set now in force is far from the last", "Check the solver's desk file"
    ),
    "two_solvers": Trip(
        "Solver", "The coefficients keep changing back and forth", "Stop all solvers but one"
    ),
}
ALARMS = ("in_doubt", "coefficients_expired", "stranded_balance", "clock_step", *TRIPS)
DEAD_LETTERS = (
    *("empty", "not_json", "invalid", "too_large", "unknown_currency", "conflict"),
    *("unknown_trade", "other_desk", "bad_coefficients"),
)


def trips_in_words(position: Position) -> Iterator[tuple[str, str]]:
    """A title and a sentence or two for each reason that has tripped, the gravest first."""
    subjects: dict[str, list[str]] = defaultdict(list)
    for condition in position.tripped:
        reason, _, subject = condition.partition(":")
        subjects[reason] += [subject] if subject else []
    for reason, (title, what, advice) in TRIPS.items():
        if reason in subjects:
            yield title, f"{what.format(listed(subjects.pop(reason)) or 'any feed')}. {advice}."
    for reason, rest in subjects.items():  # From a newer engine.
        yield "Limit", f"{reason} {listed(rest)}".rstrip()


def question_in_words(position: Position) -> str:
    amounts = (f"{code} {Decimal(amount):+,f}" for code, amount in position.in_question.items())
    return (
        f"{', '.join(amounts)}: booked, but left out of prices, hedges and profit. "
        "Bust or amend each deal that is wrong, and `confirm` each that is right."
    )


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more
