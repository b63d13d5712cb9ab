"""Flattening: hedging currencies to within a clip of zero, whatever the policy would do."""

import math

from fxladder.book.complaints import Complaints
from fxladder.book.controls import in_words
from fxladder.book.orders import Orders
from fxladder.book.permissions import Permissions
from fxladder.book.rates import Rates
from fxladder.book.state import BookState, Flattening
from fxladder.desk import Desk, legs, micros
from fxladder.messages import Control, Refusal
from fxladder.model.parameters import Floats

PATIENCE_S = 120  # With no order to show for it. It must not deal hours later, unexpected.
FAILURE_STANDS_S = 900
CLIP_SLACK = 0.01  # Else a position of exactly ten clips might come to 9.999 of them.
FAILED = "flatten_failed"


class Flattener:
    """Keeps the job and decides when it has ended. The hedger sends its orders."""

    def __init__(
        self,
        desk: Desk,
        state: BookState,
        rates: Rates,
        orders: Orders,
        complaints: Complaints,
        permissions: Permissions,
    ) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._orders = orders
        self._complaints = complaints
        self._barred = permissions.why_unhedgeable
        self._index = {code: i for i, code in enumerate(desk.codes)}

    @property
    def controls(self) -> list[Control]:
        return self._state.flattening.controls if self._state.flattening else []

    @property
    def wake_us(self) -> float:
        job = self._state.flattening
        return job.gives_up_us if job and job.gives_up_us > self._state.now_us else math.inf

    def begin(self, control: Control) -> str:
        """Start on the book or on one currency, beside any that is under way."""
        state, codes = self._state, self._codes_of(control)
        job = state.flattening or Flattening([], [], [], 0)
        others = [each for each in job.controls if each.currency != control.currency]
        state.flattening = Flattening(
            controls=[*others, control],
            currencies=list(dict.fromkeys(job.currencies + codes)),
            left=list(dict.fromkeys(job.left + codes)),
            gives_up_us=state.now_us + micros(PATIENCE_S),
        )
        for code in codes:
            state.tripped.pop(f"{FAILED}:{code}", None)
        return in_words(control)

    def check(self, control: Control) -> None:
        """Refuse a flatten that could do nothing."""
        if control.pair or control.currency == self._desk.reference:
            raise Refusal("invalid", "flatten the book, or one currency other than its reference")
        codes = self._codes_of(control)
        if all(self._obstacle(code) for code in codes):
            raise Refusal("cannot_flatten", f"{codes[0]}: {self._obstacle(codes[0])}")

    def takes_over(self, pair: str) -> bool:
        """Whether the policy must leave this pair alone, lest it deal the other way."""
        job = self._state.flattening
        return job is not None and any(code in job.currencies for code in legs(pair))

    def wanted(self, Y: Floats) -> dict[str, tuple[str, float]]:
        """For each currency that is left, its pair and the value to be rid of, in M.

        Krone sold for euros become euros, so euros that those would offset are left to wait.
        """
        job, wanted = self._state.flattening, {}
        pairs = {code: self._pair_for(code) for code in (job.left if job else ())}
        for code, pair in pairs.items():
            if pair:
                y = float(Y[self._index[code]])
                landing = [Y[self._index[c]] for c, p in pairs.items() if _other(p, c) == code]
                net = y + sum(float(each) for each in landing if each * y < 0)
                wanted[code] = pair, net if net * y > 0 else 0.0
        return wanted

    def clips_in(self, pair: str, value_m: float) -> int:
        return int(abs(value_m) / self._orders.clip_value(pair) + CLIP_SLACK)

    def note_order(self, pair: str) -> None:
        if (job := self._state.flattening) and not self._orders.failing(pair):
            job.gives_up_us = self._state.now_us + micros(PATIENCE_S)

    def review(self, Y: Floats) -> None:
        """Call once a step, before hedging. It says when the job is done, or cannot be."""
        state = self._state
        if (job := state.flattening) is None:
            return
        # Those furthest from the reference go first, since their hedges land in the others.
        job.left = [code for code in job.left if code in self._index]
        for code in sorted(job.left, key=lambda code: -len(self._desk.route(code))):
            still_to_land = any(_other(self._pair_for(c), c) == code for c in job.left)
            if not still_to_land and self._is_flat(code, Y):
                job.left.remove(code)
        obstacles = {code: self._obstacle(code) for code in job.left}
        if not job.left:
            what = ", ".join(control.currency or "the book" for control in job.controls)
            self._complaints.alarm("flatten_done", f"{what}: within a clip of zero")
        elif all(obstacles.values()) or state.now_us >= job.gives_up_us:
            self._give_up(obstacles, Y)
        else:
            return
        state.flattening = None

    def _give_up(self, obstacles: dict[str, str | None], Y: Floats) -> None:
        until_us = self._state.now_us + micros(FAILURE_STANDS_S)
        for code, obstacle in obstacles.items():
            cause = obstacle or f"no hedge has dealt for {PATIENCE_S} s"
            detail = f"{code} is left at {Y[self._index[code]]:+,.2f} M: {cause}"
            self._complaints.trip(FAILED, code, detail, until_us=until_us)

    def _is_flat(self, code: str, Y: Floats) -> bool:
        pair = self._pair_for(code) or self._desk.route(code)[0][0]
        if any(code in legs(order.pair) for order in self._state.orders.values()):
            return False
        if not all(leg in self._rates.prices for leg in legs(pair)):
            return not self._state.balances[code]
        return not self.clips_in(pair, Y[self._index[code]])

    def _codes_of(self, control: Control) -> list[str]:
        return [control.currency] if control.currency else list(self._desk.currencies)

    def _pairs_of(self, code: str) -> list[str]:
        """Its pair with the reference, which moves no third currency; and then its source."""
        desk, source = self._desk, self._desk.route(code)[0][0]
        names = (code + desk.reference, desk.reference + code, source)
        return [name for name in names if name in desk.pairs] or [source]

    def _pair_for(self, code: str) -> str | None:
        return next((pair for pair in self._pairs_of(code) if not self._barred(pair)), None)

    def _obstacle(self, code: str) -> str | None:
        return None if self._pair_for(code) else self._barred(self._pairs_of(code)[-1])


def _other(pair: str | None, code: str) -> str | None:
    """The currency for which `code` is dealt in this pair."""
    return next(leg for leg in legs(pair) if leg != code) if pair else None
