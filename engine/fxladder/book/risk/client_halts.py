"""Halts of single clients. The book only keeps and publishes them: the FIX gateway obeys them."""

from dataclasses import dataclass, field

from fxladder.book.part import Handler, Part, PartState
from fxladder.book.risk.controls import in_words, sender_of
from fxladder.messages import Command, Control, Refusal

MAX_HALTED_CLIENTS = 1000


@dataclass
class ClientHaltState(PartState):
    halted_clients: dict[str, Control] = field(default_factory=dict)


class ClientHalts(Part):
    def __init__(self, state: ClientHaltState) -> None:
        self._state = state

    @property
    def halts(self) -> list[Control]:
        """The client halts in force. They are not `controls`, as they affect no price or hedge."""
        return list(self._state.halted_clients.values())

    def still_standing(self) -> list[str]:
        return [in_words(halt) for halt in self.halts]

    def commands(self) -> dict[str, Handler]:
        return {"halt --client": self._apply, "resume --client": self._apply}

    def _apply(self, command: Command) -> str:
        """Halt or resume the client."""
        halted, client = self._state.halted_clients, command.client or ""
        if command.scope != "all" or command.pair or command.currency:
            raise Refusal("invalid", "a command for a client takes no scope, pair or currency")
        if command.action == "resume":
            if halted.pop(client, None) is None:
                raise Refusal(
                    "not_halted", f"the halted clients are: {', '.join(halted) or 'none'}"
                )
            return f"client {client} may deal again"
        if client not in halted and len(halted) >= MAX_HALTED_CLIENTS:
            raise Refusal("too_many", f"at most {MAX_HALTED_CLIENTS:,} clients may be halted")
        control = Control("halt", self._state.now_us, sender_of(command), client=client)
        return in_words(halted.setdefault(client, control))
