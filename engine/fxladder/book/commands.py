"""An operator's commands: each is applied once, and answered however often it comes."""

import msgspec

from fxladder.book.ledger import Ledger
from fxladder.book.memory import Memory
from fxladder.book.state import LOSS_HALT, BookState
from fxladder.desk import Desk
from fxladder.messages import Answer, Command

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[Command, Answer]).decode


class Commands:
    def __init__(self, desk: Desk, state: BookState, ledger: Ledger, memory: Memory) -> None:
        self._desk = desk
        self._state = state
        self._ledger = ledger
        self._memory = memory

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
        return f"the halts in force are: {', '.join(self._state.halts) or 'none'}"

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
                if halt not in state.halts and halt in ("all", "quoting"):
                    halt = LOSS_HALT  # So the end of a routine halt does not also accept a loss.
                if halt not in state.halts:
                    return "not_halted"
                state.halts.remove(halt)
            case "adjust":
                if not command.amounts:
                    return "no_amounts"
                if not command.amounts.keys() <= state.balances.keys():
                    return "unknown_currency"
                for code, amount in command.amounts.items():
                    self._ledger.add(code, amount)
            case "settle":  # Only fills move balances, so a late one still counts.
                if state.orders.pop(command.order or "", None) is None:
                    return "unknown_order"
            case "clear_doubt":
                state.doubts.clear()
            case _:
                return "unknown_action"
        return None


def _intent(command: Command) -> tuple[object, ...]:
    """What a retry must keep. Its times and its sender may differ."""
    return command.action, command.scope, command.pair, command.amounts, command.order
