"""Flattening: hedging currencies to within a clip of zero, whatever the policy would do."""

import math
from dataclasses import dataclass, field

from msgspec import Struct

from fxladder.book.hedging.orders import Orders
from fxladder.book.market.rates import Rates
from fxladder.book.part import PartState
from fxladder.book.risk.alarms import Alarms
from fxladder.book.risk.controls import in_words
from fxladder.book.risk.permissions import Permissions
from fxladder.desk import Desk, legs
from fxladder.messages import Control, Refusal
from fxladder.model.parameters import Floats

PATIENCE_US = 120_000_000  # With nothing to show for it. It must not deal hours later, unexpected.
FAILURE_STANDS_US = 900_000_000
CLIP_SLACK = 0.01  # Else a position of exactly ten clips might come to 9.999 of them.
FAILED = "flatten_failed"


class Flattening(Struct):
    """The currencies that are being flattened, each with the time at which it is given up."""

    controls: list[Control] = []
    gives_up_us: dict[str, int] = {}
    failed: bool = False


@dataclass
class FlatteningState(PartState):
    flattening: Flattening | None = None
    flatten_failures: dict[str, str] = field(default_factory=dict)

    def step_clock(self, step_us: int) -> None:
        super().step_clock(step_us)
        if job := self.flattening:
            job.gives_up_us = {code: us + step_us for code, us in job.gives_up_us.items()}


class Flattener:
    """Keeps the job and decides when it has ended. The hedger sends its orders."""

    def __init__(
        self,
        desk: Desk,
        state: FlatteningState,
        rates: Rates,
        orders: Orders,
        alarms: Alarms,
        permissions: Permissions,
    ) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._orders = orders
        self._alarms = alarms
        self._permissions = permissions
        self._index = {code: i for i, code in enumerate(desk.codes)}

    @property
    def controls(self) -> list[Control]:
        return self._state.flattening.controls if self._state.flattening else []

    @property
    def failures(self) -> dict[str, str]:
        """The cause for each currency whose `flatten_failed` still stands."""
        causes, tripped = self._state.flatten_failures.items(), self._alarms.standing
        return {code: cause for code, cause in causes if f"{FAILED}:{code}" in tripped}

    @property
    def wake_us(self) -> float:
        if (job := self._state.flattening) is None:
            return math.inf
        return min(
            [us for us in job.gives_up_us.values() if us > self._state.now_us], default=math.inf
        )

    def check(self, control: Control) -> None:
        """Refuse a flatten that could do nothing."""
        if control.pair or control.currency == self._desk.reference:
            raise Refusal("invalid", "flatten the book, or one currency other than its reference")
        codes = self._codes_of(control)
        if all(self._obstacle(code) for code in codes):
            raise Refusal("cannot_flatten", f"{codes[0]}: {self._obstacle(codes[0])}")

    def begin(self, control: Control) -> str:
        """Start on the book or on one currency, beside any that is under way."""
        state = self._state
        job = state.flattening = state.flattening or Flattening()
        job.controls = [*(c for c in job.controls if c.currency != control.currency), control]
        for code in self._codes_of(control):
            job.gives_up_us[code] = state.now_us + PATIENCE_US
            self._alarms.clear(f"{FAILED}:{code}")
        return in_words(control)

    def pairs_taken_over(self) -> list[str]:
        """The pairs that the policy must leave alone, lest it deal the other way."""
        if (job := self._state.flattening) is None:
            return []
        return [pair for pair in self._desk.pairs if job.gives_up_us.keys() & legs(pair)]

    def wanted(self, Y: Floats) -> dict[str, tuple[str, float]]:
        """For each currency that has a market to deal in, its pair and the M to be rid of.

        Krone sold for euros become euros, so euros that those would offset are left to wait.
        """
        job, wanted = self._state.flattening, {}
        pairs = {
            code: pair
            for code in (job.gives_up_us if job else ())
            if (pair := self._pair_for(code)) and self._rates.is_fresh(pair, self._state.now_us)
        }
        held = {code: float(Y[self._index[code]]) for code in pairs}
        for code, y in held.items():
            others = (c for c in held if c != code and code in legs(pairs[c]))
            net = y + sum(
                held[c] for c in others if held[c] * y < 0 and self.clips_in(pairs[c], held[c])
            )
            wanted[code] = pairs[code], net if net * y > 0 else 0.0
            if net != y:
                self._stay_patient(code)
        return wanted

    def clips_in(self, pair: str, value_m: float) -> int:
        return int(abs(value_m) / self._orders.clip_value(pair) + CLIP_SLACK)

    def note_attempt(self, code: str, pair: str, *, sent: bool) -> None:
        """An order that may deal is progress, and so is a wait for the next minute's volume."""
        if (sent or self._permissions.throttle.stopped_by) and not self._orders.failing(pair):
            self._stay_patient(code)

    def review(self, Y: Floats) -> None:
        """Call once a step, before hedging. It ends once all its currencies are flat together."""
        state, all_flat = self._state, True
        if (job := state.flattening) is None:
            return
        for code, gives_up_us in list(job.gives_up_us.items()):
            if code not in self._index:
                self._give_up(job, code, "the desk no longer has it")
            elif self._is_flat(code, Y):
                self._stay_patient(code)
            elif (cause := self._obstacle(code)) or state.now_us >= gives_up_us:
                left = f"{Y[self._index[code]]:+,.2f} M is left"
                self._give_up(job, code, f"{left}, as {cause or self._why_stalled(code)}")
            else:
                all_flat = False
        if all_flat:
            state.flattening = None
            if not job.failed:
                what = ", ".join(control.currency or "the book" for control in job.controls)
                but = "" if self._permissions.suspense.is_empty else ", but for what is in question"
                self._alarms.raise_once("flatten_done", f"{what}: within a clip of zero{but}")

    def _stay_patient(self, code: str) -> None:
        if job := self._state.flattening:
            job.gives_up_us[code] = self._state.now_us + PATIENCE_US

    def _give_up(self, job: Flattening, code: str, cause: str) -> None:
        """The policy has the currency back."""
        state, job.failed = self._state, True
        del job.gives_up_us[code]
        state.flatten_failures[code] = cause
        until_us = state.now_us + FAILURE_STANDS_US
        self._alarms.trip(FAILED, code, f"{code}: {cause}", until_us=until_us)

    def _why_stalled(self, code: str) -> str:
        pair = self._pair_for(code) or self._pairs_of(code)[-1]
        if not self._rates.is_fresh(pair, self._state.now_us):
            return f"{pair} has no fresh rate"
        if self._orders.failing(pair):
            return f"orders in {pair} come back unfilled"
        if self._in_flight(code):
            return "an order has had no answer"
        return f"no order could be sent in {pair}"

    def _is_flat(self, code: str, Y: Floats) -> bool:
        pair = self._pair_for(code) or self._pairs_of(code)[-1]
        if not all(leg in self._rates.prices for leg in legs(pair)):
            return not self._permissions.ledger.balances[code]
        return not self._in_flight(code) and not self.clips_in(pair, Y[self._index[code]])

    def _in_flight(self, code: str) -> bool:
        return any(code in legs(order.pair) for order in self._orders.in_flight.values())

    def _codes_of(self, control: Control) -> list[str]:
        return [control.currency] if control.currency else list(self._desk.currencies)

    def _pairs_of(self, code: str) -> list[str]:
        """Its pair with the reference, which moves no third currency; and then its source."""
        desk, source = self._desk, self._desk.route(code)[0][0]
        names = (code + desk.reference, desk.reference + code, source)
        return [name for name in names if name in desk.pairs] or [source]

    def _pair_for(self, code: str) -> str | None:
        barred = self._permissions.why_unhedgeable
        return next((pair for pair in self._pairs_of(code) if not barred(pair)), None)

    def _obstacle(self, code: str) -> str | None:
        barred = self._permissions.why_unhedgeable
        return None if self._pair_for(code) else barred(self._pairs_of(code)[-1])
