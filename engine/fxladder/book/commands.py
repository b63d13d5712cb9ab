"""An operator's commands: each is applied once, and answered however often it comes."""

from dataclasses import dataclass

import msgspec
from msgspec.structs import replace

from fxladder.book.hedging.flattening import Flattener
from fxladder.book.hedging.orders import Orders
from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.deduplication import DedupStore
from fxladder.book.ledger.statements import DayBook
from fxladder.book.ledger.suspense import SuspenseAccount
from fxladder.book.market.rates import Rates
from fxladder.book.part import PartState
from fxladder.book.quoting.coefficients import CoefficientSets
from fxladder.book.quoting.widening import Widenings
from fxladder.book.risk.client_halts import ClientHalts
from fxladder.book.risk.controls import control_of, in_words, sender_of
from fxladder.book.risk.dead_letters import DeadLetters
from fxladder.book.risk.exposure import Exposure
from fxladder.book.risk.kill_switch import KillSwitch
from fxladder.book.risk.limits import RiskLimits, StatedLimits
from fxladder.desk import Desk
from fxladder.desk.edits import differences
from fxladder.messages import Answer, Command, Control, Refusal
from fxladder.messages.money import plain

MOST_LISTED = 10

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[Command, Answer]).decode


@dataclass
class Commands:
    """Each action returns what it changed, in words, or raises a `Refusal` and changes nothing."""

    desk: Desk
    state: PartState
    dedup: DedupStore
    ledger: Ledger
    rates: Rates
    suspense: SuspenseAccount
    sets: CoefficientSets
    orders: Orders
    kill_switch: KillSwitch
    client_halts: ClientHalts
    dead_letters: DeadLetters
    widenings: Widenings
    flattener: Flattener
    limits: RiskLimits
    exposure: Exposure
    day_book: DayBook

    @property
    def controls(self) -> list[Control]:
        """Those that stand."""
        return (
            self.kill_switch.controls
            + self.widenings.controls
            + self.flattener.controls
            + self.limits.controls
        )

    def answer(self, command: Command) -> Answer:
        self.rates.flush()  # A `resume` must find the shock that came just before it.
        key, now_us = f"c:{command.id}", self.state.now_us
        if earlier := self.dedup.get(key):
            first, answer = _decode(earlier)
            if _intent(first) != _intent(command):
                return Answer(command.id, ok=False, ts_us=now_us, reason="conflict")
            return answer
        try:
            changed = self._apply(command)
            rest = _listed([each for each in self._standing() if each != changed]) or "nothing"
            answer = Answer(command.id, True, now_us, detail=f"{changed}. Also standing: {rest}")
        except Refusal as refusal:
            answer = Answer(command.id, False, now_us, refusal.reason, refusal.detail or None)
        self.dedup.put(key, _encode((command, answer)))
        return answer

    def _standing(self) -> list[str]:
        standing = [f"the halt for the shock in {feed}" for feed in self.rates.halted_feeds]
        standing += ["the halt for the day's loss"] * self.kill_switch.for_loss
        standing += ["doubt of the position"] * bool(
            self.dead_letters.doubts + self.suspense.doubts
        )
        return standing + [
            in_words(control) for control in self.controls + self.client_halts.controls
        ]

    def _apply(self, command: Command) -> str:
        expired = command.expires_us is not None and command.expires_us < self.state.now_us
        match command.action:
            case "halt" if command.client:
                return self.client_halts.apply(command, command.client)
            case "halt":  # Never too late.
                return self._halt(self._control(command))
            case _ if expired:
                raise Refusal("expired", "")
            case "resume" if command.client:
                return self.client_halts.apply(command, command.client)
            case _ if command.client:
                raise Refusal("invalid", "only `halt` and `resume` take a `client`")
            case "resume" | "resume_currency":
                return self._resume(command)
            case "widen":
                return self._widen(command)
            case "flatten":
                self.flattener.check(control := self._control(command))
                return self.flattener.begin(control)
            case "limits":
                return self._set_limits(command)
            case "adjust":
                return self._adjust(command)
            case "settle":
                return self._settle(command)
            case "clear_doubt":
                self.dead_letters.clear_doubts()
                if self.suspense.is_empty:
                    return "the position is no longer in doubt"
                return "unbooked input no longer casts doubt; a deal in question needs `confirm`"
            case "confirm":
                if not self.suspense.confirm(command.deal or ""):
                    raise Refusal("not_in_question", "")
                return f"{command.deal!r} now counts in prices, hedges and profit"
            case "accept_coefficients":
                if not self.sets.accept_held():
                    raise Refusal("none_held", "")
                return "the newest set is accepted, and in force"
        raise Refusal("unknown_action", "")

    def _control(self, command: Command) -> Control:
        return control_of(command, self.desk, self.state.now_us)

    def _halt(self, control: Control) -> str:
        changed = self.kill_switch.halt(control)
        if codes := self.flattener.cancel(control):
            return f"{changed}, which ends the flattening of {', '.join(codes)}"
        return changed

    def _resume(self, command: Command) -> str:
        # Release 0.2.0 knows no `currency`, and would take such a `resume` for a bare one.
        if (command.action == "resume_currency") != bool(command.currency) or (
            command.pair and command.currency
        ):
            raise Refusal(
                "invalid", "a `currency` goes with `resume_currency`, which takes no pair"
            )
        # The desk may since have dropped what was halted, so this does not look there.
        target = Control("resume", 0, None, command.scope, command.pair, command.currency)
        return self.kill_switch.resume(target)

    def _widen(self, command: Command) -> str:
        if command.factor is None:
            raise Refusal("invalid", "`widen` needs a `factor`")
        if command.factor == 1:  # The desk may since have dropped what was widened.
            return self.widenings.end(command.pair, command.currency, command.tier)
        control = replace(
            self._control(command),
            tier=command.tier,
            factor=command.factor,
            until_us=command.until_us,
        )
        return self.widenings.widen(control)

    def _set_limits(self, command: Command) -> str:
        if command.limits is None:
            raise Refusal("invalid", "`limits` needs the table `limits`, even if it is empty")
        limits, control = self.limits, Control("limits", self.state.now_us, sender_of(command))
        before = limits.in_force
        flattened_before = limits.desk.limits.flatten_on_loss
        limits.replace_with(StatedLimits(command.limits, command.position_limits), control)
        self.exposure.adopt_limits(self.suspense.believed_millions(), self.rates.S)
        changes = [
            f"{key} goes from {old:,g} to {new:,g}"
            for key, old, new in differences(before, limits.in_force)
        ]
        if flattened_before != command.limits.flatten_on_loss:
            changes.append(f"flatten_on_loss is {'off' if flattened_before else 'on'}")
        return _listed(changes) or "no limit has changed"

    def _adjust(self, command: Command) -> str:
        balances = self.ledger.balances
        if not command.amounts:
            raise Refusal("no_amounts", "")
        if not command.amounts.keys() <= balances.keys():
            raise Refusal("unknown_currency", "")
        for code, amount in command.amounts.items():
            self.ledger.add(code, amount)
        self.suspense.note_adjustment(command.id, command.amounts)
        self.day_book.note_adjustment(command.amounts)
        return _listed([f"the balance in {c} is {plain(balances[c])}" for c in command.amounts])

    def _settle(self, command: Command) -> str:
        in_flight = self.orders.in_flight
        # An order that the venue has reported filled would be hedged twice, so it must be named.
        overdue = self.orders.overdue() if command.overdue else {}
        settled = [order_id for order_id, order in overdue.items() if not order.done]
        if command.order and command.order in in_flight and command.order not in settled:
            settled.append(command.order)
        if overdue and not settled:
            detail = (
                f"book the reported fills of {_listed(list(overdue))}, or settle each by its id"
            )
            raise Refusal("fills_missing", detail)
        if not settled:
            raise Refusal("none_overdue" if command.overdue else "unknown_order", "")
        for order_id in settled:
            self.orders.settle(order_id)
        return f"the book no longer waits for {_listed(settled)} ({len(in_flight)} left in flight)"


def _intent(command: Command) -> Command:
    """What a retry must keep. Its times and its sender may differ."""
    return replace(command, ts_us=0, expires_us=None, until_us=None, by=None, login=None, host=None)


def _listed(phrases: list[str]) -> str:
    more = [f"{len(phrases) - MOST_LISTED} more"] * (len(phrases) > MOST_LISTED)
    return "; ".join(phrases[:MOST_LISTED] + more)
