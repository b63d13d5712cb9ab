"""Flattening: hedging currencies to within a clip of zero, whatever the policy would do."""

import math
from dataclasses import dataclass, field

import msgspec
from msgspec import Struct

from fxladder.book.hedging.orders import Orders
from fxladder.book.hedging.unwinding import Unwinder
from fxladder.book.part import Handler, Part, PartState
from fxladder.book.risk.alarms import Alarms
from fxladder.book.risk.controls import control_of, in_words, touches
from fxladder.book.risk.exposure import Exposure
from fxladder.book.risk.permissions import Permissions
from fxladder.desk import Desk, legs
from fxladder.market.rates import Rates
from fxladder.messages import Command, Control, Refusal

PATIENCE_US = 120_000_000  # Raise an alarm after this long with no progress.


class Flattening(Struct):
    """The currencies being flattened, each with the time at which it will count as stalled."""

    controls: list[Control] = []
    stalls_us: dict[str, int] = msgspec.field(default_factory=dict, name="gives_up_us")


@dataclass
class FlatteningState(PartState):
    flattening: Flattening | None = None
    flatten_failures: dict[str, str] = field(default_factory=dict)

    def step_clock(self, step_us: int) -> None:
        super().step_clock(step_us)
        if job := self.flattening:
            job.stalls_us = {code: us + step_us for code, us in job.stalls_us.items()}


class Flattener(Part):
    """Tracks a flattening until it is complete or cancelled. The hedger sends the orders."""

    def __init__(
        self,
        desk: Desk,
        state: FlatteningState,
        rates: Rates,
        exposure: Exposure,
        orders: Orders,
        unwinder: Unwinder,
        alarms: Alarms,
        permissions: Permissions,
    ) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._Y = exposure.Y
        self._orders = orders
        self._unwinder = unwinder
        self._alarms = alarms
        self._permissions = permissions
        self._index = {code: i for i, code in enumerate(desk.codes)}
        self._drop([code for code in self.currencies if code not in desk.currencies])

    @property
    def controls(self) -> list[Control]:
        return self._state.flattening.controls if self._state.flattening else []

    @property
    def currencies(self) -> list[str]:
        return list(self._state.flattening.stalls_us) if self._state.flattening else []

    @property
    def failures(self) -> dict[str, str]:
        """The amount left and the cause, for each currency whose flattening is held up."""
        return self._state.flatten_failures

    @property
    def wake_us(self) -> float:
        if (job := self._state.flattening) is None:
            return math.inf
        return min(
            [us for us in job.stalls_us.values() if us > self._state.now_us], default=math.inf
        )

    @property
    def calm_until_us(self) -> float:
        return 0 if self._state.flattening else math.inf

    def commands(self) -> dict[str, Handler]:
        return {"flatten": self._flatten, "halt": self._cancel}

    def _flatten(self, command: Command) -> str:
        control = control_of(command, self._desk, self._state.now_us)
        if control.pair or control.currency == self._desk.reference:
            raise Refusal("invalid", "flatten the book, or one currency other than its reference")
        codes = self._codes_of(control)
        if all(map(self._unwinder.obstacle, codes)):
            raise Refusal("cannot_flatten", f"{codes[0]}: {self._unwinder.obstacle(codes[0])}")
        return self._begin(control)

    def _begin(self, control: Control) -> str:
        """Start flattening the book or one currency, in place of any flatten of the same target.

        Returns the words for the command's answer.
        """
        state = self._state
        job = state.flattening = state.flattening or Flattening()
        job.controls = [*(c for c in job.controls if c.currency != control.currency), control]
        job.stalls_us |= dict.fromkeys(self._codes_of(control), state.now_us + PATIENCE_US)
        return in_words(control)

    def keep_flat(self, by: str) -> None:
        """Flatten the book if it holds a currency that is not being flattened already."""
        others = self._desk.currencies.keys() - self.currencies
        if not all(self._is_flat(code) for code in others):
            self._begin(Control("flatten", self._state.now_us, by))

    def _cancel(self, command: Command) -> str | None:
        """Stop flattening the currencies that this halt leaves no way to hedge."""
        halt = control_of(command, self._desk, self._state.now_us)
        blocked = filter(
            self._unwinder.obstacle, self.currencies if halt.scope != "quoting" else ()
        )
        codes = [code for code in blocked if touches(halt, self._unwinder.pair_for(code))]
        self._drop(codes)
        return f"which ends the flattening of {', '.join(codes)}" if codes else None

    def note_progress(self, code: str) -> None:
        if (job := self._state.flattening) and code in job.stalls_us:
            job.stalls_us[code] = self._state.now_us + PATIENCE_US

    def note_attempt(self, code: str, pair: str, *, sent: bool) -> None:
        """Count a sent order, or a wait for a volume cap, as progress unless orders fail."""
        if (sent or self._permissions.throttle.stopped_by) and not self._orders.failing(pair):
            self.note_progress(code)

    def report(self) -> bool:
        """Trip an alarm for each stalled currency, and end the job when all are flat at once."""
        state = self._state
        state.flatten_failures = failures = {}
        if (job := state.flattening) is None:
            return False
        flat = [code for code in job.stalls_us if self._is_flat(code)]
        for code, stalls_us in job.stalls_us.items():
            if code in flat:
                self.note_progress(code)
            elif (cause := self._unwinder.obstacle(code)) or state.now_us >= stalls_us:
                left = f"{self._Y[self._index[code]]:+,.2f} M is left"
                failures[code] = f"{left}, as {cause or self._why_stalled(code)}"
                self._alarms.trip("flatten_failed", code, f"{code}: {failures[code]}")
        if len(flat) == len(job.stalls_us):
            what = ", ".join(control.currency or "the book" for control in job.controls)
            but = "" if self._permissions.suspense.is_empty else ", but for what is in question"
            self._alarms.raise_once("flatten_done", f"{what}: within a clip of zero{but}")
        if len(flat) + len(failures) == len(job.stalls_us):  # Stalled ones hold up no others.
            self._drop(flat)
        return False

    def _drop(self, codes: list[str]) -> None:
        """Stop flattening these currencies, so that the policy hedges them again."""
        if job := self._state.flattening:
            job.stalls_us = {code: us for code, us in job.stalls_us.items() if code not in codes}
            job.controls = [c for c in job.controls if c.currency in (None, *job.stalls_us)]
            self._state.flattening = job if job.stalls_us else None

    def _why_stalled(self, code: str) -> str:
        pair = self._unwinder.pair_for(code)
        if not self._rates.forced_market(pair, self._state.now_us):
            return f"{pair} has no rate to deal on"
        if self._permissions.dead_letters.unbooked.error_m(code):
            return "deals that could not be booked may offset it"
        if self._orders.failing(pair):
            return f"orders in {pair} come back unfilled"
        if self._in_flight(code):
            return "an order has had no answer"
        return f"no order could be sent in {pair}"

    def _is_flat(self, code: str) -> bool:
        pair = self._unwinder.pair_for(code)
        if not all(leg in self._rates.prices for leg in legs(pair)):
            return not self._permissions.ledger.balances[code]
        return not self._in_flight(code) and not self._unwinder.clips_in(
            pair, self._Y[self._index[code]]
        )

    def _in_flight(self, code: str) -> bool:
        return any(code in legs(order.pair) for order in self._orders.in_flight.values())

    def _codes_of(self, control: Control) -> list[str]:
        return [control.currency] if control.currency else list(self._desk.currencies)
