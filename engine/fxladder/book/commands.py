"""Operators' commands. Each is applied once, and a repeat gets the same answer."""

from collections import defaultdict

import msgspec
from msgspec.structs import replace

from fxladder.book.ledger.deduplication import DedupStore
from fxladder.book.part import Handler, Part, PartState
from fxladder.book.risk.controls import listed
from fxladder.messages import Answer, Command, Refusal, encode

MAX_COMMAND_BYTES = 250_000  # Its answer quotes it, and must fit in a record.

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[Command, Answer]).decode


class Commands:
    """Routes each command to the parts that handle its action, in the order of the parts."""

    def __init__(self, state: PartState, dedup: DedupStore, parts: list[Part]) -> None:
        self._state = state
        self._dedup = dedup
        self._parts = parts
        self._handlers: dict[str, list[Handler]] = defaultdict(list)
        for part in parts:
            for action, handler in part.commands().items():
                self._handlers[action].append(handler)

    def answer(self, command: Command) -> Answer:
        if len(encode(command)) > MAX_COMMAND_BYTES:
            detail = f"a command may have at most {MAX_COMMAND_BYTES:,} bytes"
            return Answer(command.id, False, self._state.now_us, "too_large", detail)
        key, now_us = f"c:{command.id}", self._state.now_us
        if earlier := self._dedup.get(key):
            first, answer = _decode(earlier)
            if _intent(first) != _intent(command):
                return Answer(command.id, False, now_us, "conflict", given=command)
            return replace(answer, given=first)
        try:
            changed = self._apply(command)
            standing = dict.fromkeys(
                words for part in self._parts for words in part.still_standing()
            )
            rest = listed([each for each in standing if each != changed]) or "nothing"
            answer = Answer(command.id, True, now_us, detail=f"{changed}. Also standing: {rest}")
        except Refusal as refusal:
            answer = Answer(command.id, False, now_us, refusal.reason, refusal.detail or None)
        self._dedup.put(key, _encode((command, answer)))
        return replace(answer, given=command)

    def _apply(self, command: Command) -> str:
        is_late = command.expires_us is not None and command.expires_us < self._state.now_us
        if is_late and not command.is_halt:  # A halt applies even after it has expired.
            raise Refusal("expired", "")
        if command.action not in self._handlers:
            raise Refusal("unknown_action", "")
        action = command.action
        for party, name in (("client", command.client), ("provider", command.provider)):
            # So that a `halt` which names a party never halts the whole book.
            if name and not action.endswith(party):
                action = f"{action}_{party}"
            if action not in self._handlers:
                raise Refusal("invalid", f"`{command.action}` takes no `{party}`")
        return ", ".join(filter(None, [handler(command) for handler in self._handlers[action]]))


def _intent(command: Command) -> Command:
    """The command without its times, sender and reason, which may differ in a retry."""
    deals = [replace(deal, ts_us=0) for deal in command.deals]
    untimed = replace(command, ts_us=0, expires_us=None, until_us=None, deals=deals)
    return replace(untimed, by=None, login=None, host=None, reason=None)
