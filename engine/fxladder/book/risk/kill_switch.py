"""The kill switch: halts of quoting and hedging, and what a `resume` may lift."""

from dataclasses import dataclass, field

import msgspec

from fxladder.book.ledger.pnl import PnL
from fxladder.book.part import Handler, Part, PartState
from fxladder.book.risk.controls import control_of, in_words
from fxladder.book.risk.rate_guards import SHOCK_HALT
from fxladder.desk import Desk, legs
from fxladder.market.rates import Rates
from fxladder.messages import Command, Control, Refusal

LOSS_HALT = "loss_limit"


@dataclass
class KillSwitchState(PartState):
    halts: list[str] = field(default_factory=list)
    halted_by: dict[str, Control] = field(default_factory=dict)


class KillSwitch(Part):
    """The halts in force. A trader's is named by its scope and any target, as `hedging:EUR`."""

    def __init__(self, desk: Desk, state: KillSwitchState, rates: Rates, pnl: PnL) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._pnl = pnl

    @property
    def any(self) -> bool:
        """Whether a trader or the loss limit has halted anything."""
        return bool(self._state.halts)

    @property
    def for_loss(self) -> bool:
        return LOSS_HALT in self._state.halts

    @property
    def names(self) -> list[str]:
        """The names of all halts that wait for a `resume`: traders', the loss halt, and shocks."""
        return [*self._state.halts, *(f"{SHOCK_HALT}:{feed}" for feed in self._rates.halted_feeds)]

    @property
    def controls(self) -> list[Control]:
        state = self._state
        traders = (name for name in state.halts if name != LOSS_HALT)
        return [state.halted_by.get(name) or _halt_named(name) for name in traders]

    def halted(self, activity: str, pair: str) -> bool:
        """Whether a trader has halted `quoting` or `hedging` in this pair."""
        if not (halts := self._state.halts):
            return False
        targets = ("", f":{pair}", *(f":{code}" for code in legs(pair)))
        return any(scope + target in halts for scope in ("all", activity) for target in targets)

    def halt_for_loss(self) -> None:
        self._state.halts = sorted([*self._state.halts, LOSS_HALT])

    def still_standing(self) -> list[str]:
        return ["the halt for the day's loss"] * self.for_loss + super().still_standing()

    def commands(self) -> dict[str, Handler]:
        return {"halt": self._halt, "resume": self._resume, "resume_currency": self._resume}

    def _halt(self, command: Command) -> str:
        control = control_of(command, self._desk, self._state.now_us)
        state, name = self._state, _name(control)
        if name in state.halts:
            return f"nothing has changed, since {in_words(control)} already"
        state.halts = sorted([*state.halts, name])
        state.halted_by[name] = control
        return in_words(control)

    def _resume(self, command: Command) -> str:
        """Lift one kind of halt only, so that a routine resume accepts no shock or loss."""
        lacks_currency = command.action == "resume_currency" and not command.currency
        if lacks_currency or (command.pair and command.currency):
            raise Refusal("invalid", "`resume_currency` needs a `currency`, and that takes no pair")
        # Not checked against the desk, which may have dropped the halted pair or currency.
        control = Control("resume", 0, None, command.scope, command.pair, command.currency)
        state, name = self._state, _name(control)
        if name in state.halts:
            state.halts.remove(name)
            state.halted_by.pop(name, None)
            return f"the halt `{name}` is lifted"
        if control.scope != "hedging" and not control.currency:
            if feeds := self._rates.accept_shocks(control.pair):
                return f"the shock in {', '.join(feeds)} is accepted; prices return once it is calm"
            if LOSS_HALT in state.halts and not control.pair:
                return self._accept_loss(control)
        raise Refusal("not_halted", f"the halts in force are: {', '.join(self.names) or 'none'}")

    def _accept_loss(self, control: Control) -> str:
        halts = self._state.halts
        if control.scope == "all" and any(name.startswith("hedging") for name in halts):
            raise Refusal(
                "hedging_halted",
                "this would restart quoting past the loss limit while hedging is halted; "
                "resume the scope `hedging` first, or name the scope `quoting` to quote unhedged",
            )
        halts.remove(LOSS_HALT)
        return f"the day's profit of {self._pnl.profit.total:,.0f} is accepted, and its halt lifted"


def _halt_named(name: str) -> Control:
    """The control of a halt that was stored only by its name, as release 0.2.0 stored them."""
    scope, _, pair = name.partition(":")
    return msgspec.convert(
        {"action": "halt", "ts_us": 0, "scope": scope, "pair": pair or None}, Control
    )


def _name(control: Control) -> str:
    target = control.pair or control.currency
    return f"{control.scope}:{target}" if target else control.scope
