"""The limits in force: those that the desk sets, and defaults for the rest.

A currency's default comes from its own pair, and the book's from the first currency listed. So a
further currency or pair neither loosens nor shrinks the limits of the others.
"""

import math
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from fxladder.book.part import Handler, Part, PartState
from fxladder.book.risk.controls import listed, sender_of
from fxladder.desk import Desk, legs
from fxladder.desk.checks import check_limits
from fxladder.desk.edits import differences
from fxladder.desk.schema import Limits
from fxladder.errors import DeskError
from fxladder.messages import Command, Control, LimitsInForce, Refusal
from fxladder.model.parameters import BP

LEAST_CLIPS_IN_A_LARGE_DEAL = 5
LARGE_DEALS_IN_A_POSITION = 5
ORDINARY_VOLATILITY_BP = 50  # A more volatile currency gets a smaller limit, of equal risk.
RISK_LIMITS_IN_A_LOSS = 2
BUSIEST_MINUTES_IN_A_DAY = 40
MAX_OVERRULED_FILES = 8


class StatedLimits(Struct, frozen=True):
    """What a desk file says of limits: its `[limits]`, and each currency's `position_limit`."""

    limits: Limits
    position_limits: dict[str, float]


class SentLimits(Struct):
    """Limits set by a command, and the limits of the desk files that they overrule."""

    control: Control
    stated: StatedLimits
    overruled: list[StatedLimits]
    keeps_flatten_on_loss: bool = False  # Release 0.3.0 did not store `flatten_on_loss = false`.


@dataclass
class LimitState(PartState):
    sent_limits: SentLimits | None = None


class RiskLimits(Part):
    """The limits in force: the desk file's, unless a `limits` command has overruled that file."""

    def __init__(self, desk: Desk, state: LimitState) -> None:
        self._file, self._state = desk, state
        sent, in_file = state.sent_limits, stated_limits(desk)
        if sent and not sent.keeps_flatten_on_loss:
            sent = state.sent_limits = _migrated(sent, desk.limits.flatten_on_loss)
        if sent and in_file not in (sent.stated, *sent.overruled):
            sent = state.sent_limits = None  # The file was edited after the command, so it wins.
        self._use(sent.stated if sent else in_file)

    @property
    def controls(self) -> list[Control]:
        sent = self._state.sent_limits
        return [sent.control] if sent and self.desk != self._file else []

    def commands(self) -> dict[str, Handler]:
        return {"limits": self._take}

    def _take(self, command: Command) -> str:
        if command.limits is None:
            raise Refusal("invalid", "`limits` needs the table `limits`, even if it is empty")
        before, flattened_before = self.in_force, self.desk.limits.flatten_on_loss
        control = Control("limits", self._state.now_us, sender_of(command))
        self._replace_with(StatedLimits(command.limits, command.position_limits), control)
        changes = [
            f"{key} goes from {old:,g} to {new:,g}"
            for key, old, new in differences(before, self.in_force)
        ]
        if flattened_before != command.limits.flatten_on_loss:
            changes.append(f"flatten_on_loss is {'off' if flattened_before else 'on'}")
        return listed(changes) or "no limit has changed"

    def _replace_with(self, stated: StatedLimits, control: Control) -> None:
        if unknown := sorted(stated.position_limits.keys() - self._file.currencies.keys()):
            raise Refusal("unknown_currency", f"the engine's desk has no {unknown[0]}")
        try:
            check_limits(self._file, stated.limits)
        except DeskError as error:
            raise Refusal("bad_limits", str(error)) from None
        sent, in_file = self._state.sent_limits, stated_limits(self._file)
        earlier = (
            [each for each in (*sent.overruled, sent.stated) if each != in_file] if sent else []
        )
        # Keep the oldest file's limits, since a standby may still be running on that file.
        overruled = [in_file, *earlier[:1], *earlier[1:][-MAX_OVERRULED_FILES:]]
        self._state.sent_limits = SentLimits(control, stated, overruled, keeps_flatten_on_loss=True)
        self._use(stated)

    def _use(self, stated: StatedLimits) -> None:
        currencies = {
            code: replace(currency, position_limit=stated.position_limits.get(code))
            for code, currency in self._file.currencies.items()
        }
        self.desk = replace(self._file, limits=stated.limits, currencies=currencies)
        self.in_force = limits_of(self.desk)
        self.position_m = np.array([math.inf, *self.in_force.position.values()])  # Indexed like Y.
        self.smallest_position_m = min(self.in_force.position.values())


def _migrated(sent: SentLimits, flatten_on_loss: bool) -> SentLimits:
    """Limits stored by 0.3.0, with the `flatten_on_loss` that they lack taken from the desk file.

    Otherwise a file that turns the setting off would seem to have been edited since the command.
    """
    stated, *overruled = (
        replace(each, limits=replace(each.limits, flatten_on_loss=flatten_on_loss))
        for each in (sent.stated, *sent.overruled)
    )
    return SentLimits(sent.control, stated, overruled, keeps_flatten_on_loss=True)


def stated_limits(desk: Desk) -> StatedLimits:
    own = {code: c.position_limit for code, c in desk.currencies.items() if c.position_limit}
    return StatedLimits(desk.limits, own)


def limits_of(desk: Desk) -> LimitsInForce:
    given, position = desk.limits, {}
    for code, currency in desk.currencies.items():
        calm = ORDINARY_VOLATILITY_BP / max(currency.volatility_bp, ORDINARY_VOLATILITY_BP)
        default = max(LARGE_DEALS_IN_A_POSITION * calm, 1) * _large_deal(desk, code)
        position[code] = currency.position_limit or given.position or default

    large_deal = _large_deal(desk, next(iter(desk.currencies)))
    ordinary_position = given.position or LARGE_DEALS_IN_A_POSITION * large_deal
    risk = given.risk or ordinary_position * ORDINARY_VOLATILITY_BP * BP
    hedged_per_minute = given.hedged_per_minute or LARGE_DEALS_IN_A_POSITION * large_deal
    return LimitsInForce(
        position=position,
        risk=risk,
        daily_loss=given.daily_loss or RISK_LIMITS_IN_A_LOSS * risk,
        largest_order=given.largest_order or large_deal,
        hedged_per_minute=hedged_per_minute,
        hedged_per_day=given.hedged_per_day or BUSIEST_MINUTES_IN_A_DAY * hedged_per_minute,
        orders_per_second=given.orders_per_second,
    )


def defaulted(desk: Desk) -> list[str]:
    """The limits on money that the desk file leaves to their defaults."""
    unset = [key for key in Limits.__struct_fields__ if getattr(desk.limits, key) is None]
    if all(currency.position_limit for currency in desk.currencies.values()):
        return [key for key in unset if key != "position"]
    return unset


def _large_deal(desk: Desk, currency: str) -> float:
    """The size of a large deal in a currency, in M: a pair's top rung, but at least a few clips.

    The pair is the currency's source if that is quoted, or else its quoted pair that gives least.
    """
    quoted = [name for name, pair in desk.pairs.items() if pair.demand and currency in legs(name)]
    pairs = [name for name in quoted if name == desk.source_of(currency)] or quoted
    prices = desk.opening_prices()

    def value(millions: float, code: str) -> float:
        # Valuing the majors at par gives round limits, which do not move with the opening rates.
        price = prices.get(code, 0)
        return millions * (1 if 0.5 <= price <= 2 else price)

    return min(
        max(
            value(desk.sizes_of(pair)[-1], desk.size_currency(pair)),
            value(LEAST_CLIPS_IN_A_LARGE_DEAL * desk.clip_of(pair), legs(pair)[0]),
        )
        for pair in pairs
    )
