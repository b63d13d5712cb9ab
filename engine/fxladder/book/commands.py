"""An operator's commands: each is applied once, and answered however often it comes."""

import msgspec

from fxladder.book.coefficients import CoefficientSets
from fxladder.book.ledger import Ledger
from fxladder.book.memory import Memory
from fxladder.book.rates import Rates
from fxladder.book.state import LOSS_HALT, SHOCK_HALT, BookState
from fxladder.book.suspense import SuspenseAccount
from fxladder.desk import Desk
from fxladder.messages import Answer, Command

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[Command, Answer]).decode


class Commands:
    def __init__(
        self,
        desk: Desk,
        state: BookState,
        ledger: Ledger,
        memory: Memory,
        rates: Rates,
        suspense: SuspenseAccount,
        sets: CoefficientSets,
    ) -> None:
        self._desk = desk
        self._state = state
        self._ledger = ledger
        self._memory = memory
        self._rates = rates
        self._suspense = suspense
        self._sets = sets

    @property
    def halts(self) -> list[str]:
        """All that wait for a `resume`."""
        return [*self._state.halts, *(f"{SHOCK_HALT}:{feed}" for feed in self._rates.halted_feeds)]

    def answer(self, command: Command) -> Answer:
        key = f"c:{command.id}"
        if earlier := self._memory.get(key):
            first, answer = _decode(earlier)
            if _intent(first) != _intent(command):
                return Answer(command.id, ok=False, ts_us=self._state.now_us, reason="conflict")
        else:
            refusal = self._apply(command)
            detail = self._halts_in_force() if refusal == "not_halted" else None
            answer = Answer(command.id, not refusal, self._state.now_us, refusal, detail)
            self._memory.put(key, _encode((command, answer)))
        return answer

    def halted(self, activity: str, pair: str) -> bool:
        """Whether `quoting` or `hedging` is halted in this pair."""
        halts = self._state.halts
        names = ("all", activity, f"all:{pair}", f"{activity}:{pair}") if halts else ()
        return any(name in halts for name in names)

    def _halts_in_force(self) -> str:
        return f"the halts in force are: {', '.join(self.halts) or 'none'}"

    def _apply(self, command: Command) -> str | None:
        """Returns why not, if the command is refused."""
        state = self._state
        halt = f"{command.scope}:{command.pair}" if command.pair else command.scope
        expired = command.expires_us is not None and command.expires_us < state.now_us
        match command.action:
            case "halt":  # Never too late.
                if command.pair and command.pair not in self._desk.pairs:
                    return "unknown_pair"
                state.halts = sorted({*state.halts, halt})
            case _ if expired:
                return "expired"
            case "resume":
                return None if self._resume(halt, command) else "not_halted"
            case "adjust":
                if not command.amounts:
                    return "no_amounts"
                if not command.amounts.keys() <= state.balances.keys():
                    return "unknown_currency"
                for code, amount in command.amounts.items():
                    self._ledger.add(code, amount)
                self._suspense.note_adjustment(command.id, command.amounts)
            case "settle":  # Only fills move balances, so a late one still counts.
                if state.orders.pop(command.order or "", None) is None:
                    return "unknown_order"
            case "clear_doubt":
                state.doubts.clear()
                self._suspense.note_confirmation()
            case "confirm":
                return None if self._suspense.confirm(command.deal or "") else "not_in_question"
            case "accept_coefficients":
                return None if self._sets.accept_held() else "none_held"
            case _:
                return "unknown_action"
        return None

    def _resume(self, halt: str, command: Command) -> bool:
        """Lift one kind of halt, so that the end of a routine one accepts no shock and no loss."""
        halts, quoting = self._state.halts, command.scope != "hedging"
        if halt not in halts and quoting:
            if self._rates.release(command.pair):
                return True
            halt = halt if command.pair else LOSS_HALT
        if lifted := halt in halts:
            halts.remove(halt)
        return lifted


def _intent(command: Command) -> tuple[object, ...]:
    """What a retry must keep. Its times and its sender may differ."""
    return command.action, command.scope, command.pair, command.amounts, command.order, command.deal
