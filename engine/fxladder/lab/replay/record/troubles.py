"""What went wrong in a run, as sentences."""

from collections import Counter
from collections.abc import Collection

from fxladder.book import Book, Output
from fxladder.lab.replay.record.downtime import UnpricedShare
from fxladder.messages import Alarm, Position
from fxladder.messages.reasons import WITHDRAWALS

MAX_DOUBTS_SHOWN = 10
NOTABLE_UNPRICED_SHARE = 0.1
# What each alarm, halt or reason for no price means, and the setting that governs it.
_CAUSES = {
    "cross_gap": "a cross strayed from its legs by more than `rates.carry_bp`",
    "daily_hedge_limit": "a day's hedging reached `limits.hedged_per_day`",
    "fast_market": "a rate moved within a minute by more than `rates.fast_market_volatilities` "
    "times its currency's `volatility_bp`",
    "frozen_rate": "a feed repeated one price for `rates.frozen_after_s`",
    "hedge_volume_limit": "a minute's hedging reached `limits.hedged_per_minute`",
    "loss_limit": "the daily loss reached `limits.daily_loss`",
    "market_shock": "a rate moved five times as far as `rates.fast_market_volatilities` allows",
    "no_rate": "a quoted pair had no rate yet; give files for every pair over the same hours",
    "order_limit": "a hedge was cut to `limits.largest_order`",
    "position_limit": "a position passed `limits.position`",
    "rate_jump": "a tick moved by more than `rates.jump_bp`",
    "risk_limit": "the risk passed `limits.risk`",
    "stale_rate": "rates were older than `rates.stale_after_s`; with bars or sparse ticks, set "
    "that above the gap between them, such as 90 for one-minute bars",
    "venue_back_off": "hedges came back unfilled within `hedging.slippage_bp`",
    "wide_spread": "a spread was far wider than usual, and than `rates.jump_bp`",
}


class Troubles:
    """The doubts, alarms and rejected messages of a run."""

    def __init__(self) -> None:
        self.doubts: dict[str, None] = {}
        self.alarms = Counter[str]()
        self.rejections = Counter[str]()

    def see(self, book: Book, output: Output) -> None:
        alarms = [event for event in output.events if isinstance(event, Alarm)]
        raised = [alarm.detail for alarm in alarms if alarm.reason == "in_doubt"]
        for doubt in (*book.doubts, *raised):
            if len(self.doubts) < MAX_DOUBTS_SHOWN:
                self.doubts[doubt] = None
        self.rejections.update(letter.reason for letter in output.dead_letters)
        self.alarms.update(alarm.reason for alarm in alarms if alarm.reason != "in_doubt")

    def sentences(self, end: Position, unpriced: UnpricedShare, idle: Collection[str]) -> list[str]:
        """The troubles, with no number but a percentage, so that a sweep can group its runs."""
        reason = max(unpriced.reasons, key=unpriced.reasons.__getitem__, default="")
        missing = f"Prices were missing {unpriced.share:.0%} of the time, mostly for `{reason}`"
        troubles = {
            "The position ended in doubt.": end.in_doubt,
            "The position was in doubt for a time.": self.doubts and not end.in_doubt,
            f"{missing}{_cause(reason)}.": unpriced.share >= NOTABLE_UNPRICED_SHARE,
            f"No client dealt in {', '.join(idle)}, whose rates may be missing.": idle,
        }
        return [
            *(_halt_sentence(halt, end) for halt in end.halts),
            *(sentence for sentence, is_so in troubles.items() if is_so),
            *(f"A guard raised the alarm `{x}`{_cause(x)}." for x in sorted(self.alarms)),
            *(f"Messages were rejected as `{reason}`." for reason in sorted(self.rejections)),
        ]


def _halt_sentence(halt: str, end: Position) -> str:
    reason, _, feed = halt.partition(":")
    if reason == "market_shock" and feed not in end.rates_us:  # It never had a price.
        why = f", since {feed} seems inverted or scaled against `simulation.start`"
    else:
        why = _cause(reason) or ", which a trader gave"
    return f"The run ended under the halt `{halt}`{why}."


def _cause(reason: str) -> str:
    cause = _CAUSES.get(reason) or WITHDRAWALS.get(reason)
    return f": {cause}" if cause else ""
