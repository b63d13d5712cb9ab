"""Reason codes in plain words: one list for the metrics, the dashboard and `status`."""

from typing import Literal, NamedTuple


class Trip(NamedTuple):
    """The wording for a tripped guard. `what` has a slot for the subject.

    The commands to suggest depend on the state of the book, and are in remedies.py.
    """

    title: str
    what: str
    advice: str
    level: Literal["alarm", "warning"] = "alarm"


WITHDRAWALS = {
    "no_rate": "a rate is missing",
    "stale_rate": "a rate is stale",
    "frozen_rate": "a feed only repeats one price",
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
    "market_closed": "the market is closed",
    "schedule": "a window of the schedule",
    "in_doubt": "the position is in doubt",
    "shutdown": "the engine has shut down",
    "no_price": "the skew took the price through zero",
    "position_limit": "a position limit",
    "risk_limit": "the risk limit",
    "loss_limit": "the daily loss limit",
    "hedge_volume_limit": "hedging has used its volume for the minute, so no rung may add risk",
    "daily_hedge_limit": "hedging has used its volume for the day, so no rung may add risk",
}
PLANNED = ("market_closed", "schedule")  # Withdrawals for these reasons are not faults.
WIDENINGS = {
    "spread_floor": "the market's spread has blown out",
    "fast_market": "coming back from a fast market, smaller and wider at first",
    "schedule": "a window of the schedule",
    "trader": "a trader has asked for it",
}
TRIPS = {
    "market_shock": Trip(
        "Shock",
        "The move in {} is too large for prices to return by themselves",
        "Check the rate and the position",
    ),
    "loss_limit": Trip(
        "Limit",
        "The day's loss has reached its limit, and quoting is halted",
        "Check that the loss is real",
    ),
    "position_limit": Trip(
        "Limit",
        "Over the position limit in {}",
        "It is hedged back by itself, unless something here holds hedging up",
    ),
    "risk_limit": Trip(
        "Limit",
        "The book is over its risk limit",
        "Prices that would add to it are withdrawn",
    ),
    "order_limit": Trip(
        "Hedging",
        "Hedges in {} are cut to the largest order",
        "The rest follows by itself",
        "warning",
    ),
    "hedge_volume_limit": Trip(
        "Hedging", "The minute's volume is used up", "Hedging goes on as the minute moves on"
    ),
    "daily_hedge_limit": Trip(
        "Hedging",
        "The day's volume is used up",
        "Hedge by hand",
    ),
    "venue_back_off": Trip(
        "Hedging",
        "Orders in {} keep coming back unfilled, so hedging there waits",
        "Check the gateway and its credit",
    ),
    "unanswered_order": Trip(
        "Hedging",
        "No full answer to order {}; a few such orders stop their pair",
        "Ask the venue what dealt",
    ),
    "flatten_failed": Trip(
        "Hedging",
        "The flatten of {} is held up",
        "It goes on once the cause is mended",
    ),
    "fast_market": Trip("Market", "Fast market in {}", "Prices return once it is calm"),
    "rate_jump": Trip("Market", "A jump in {}", "It is believed only once it has lasted"),
    "frozen_rate": Trip(
        "Market", "The feed of {} only repeats one price", "Check that its source is alive"
    ),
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
        "Check the solver's desk file",
    ),
    "coefficients_jump": Trip(
        "Solver", "The set now in force is far from the last", "Check the solver's desk file"
    ),
    "coefficients_expired": Trip(
        "Solver",
        "The live coefficients have expired",
        "Prices no longer adapt to volatility or to the close",
        "warning",
    ),
    "two_solvers": Trip(
        "Solver", "The coefficients keep changing back and forth", "Stop all solvers but one"
    ),
}
ALARMS = (
    "in_doubt",
    "stranded_balance",
    "forward",
    "clock_step",
    "flatten_done",
    "policy_fallback",
    *TRIPS,
)
DEAD_LETTERS = (
    *("empty", "not_json", "invalid", "too_large", "unknown_currency", "conflict"),
    *("unknown_trade", "other_desk", "bad_coefficients"),
)
