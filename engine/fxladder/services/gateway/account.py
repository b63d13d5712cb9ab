"""All that the gateway remembers of one client: its orders, its credit and its order session."""

from collections import OrderedDict
from datetime import date

import msgspec
from msgspec import Struct

from fxladder.book.ledger.balances import MAX_CHAIN, Link, standing_link
from fxladder.fix.message_store import MessageStore
from fxladder.services.gateway.credit import OpenPosition

RESENDABLE_MESSAGES = 10_000
MAX_REMEMBERED_ORDERS = 250_000
CROWDED_ORDERS = MAX_REMEMBERED_ORDERS * 9 // 10
MOST_FORGOTTEN_AT_ONCE = 500
FILLED = "filled"


class Outcome(Struct, array_like=True, gc=False):
    """What became of an order. `chain` is its trade and any corrections; a refusal has none."""

    exec_id: str
    cl_ord_id: str
    ts_us: int
    trade_date: date
    value_date: date  # A refusal has a day in its place, until which it must be remembered.
    report: str  # The fields that its ExecutionReport and the answer to a status request share.
    chain: list[Link]


class Tally(Struct):
    """How many orders have been filled, and refused for each reason, on one trading day."""

    day: date = date.min
    counts: dict[str, int] = {}


_pack = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.Decoder(Outcome).decode


class Account:
    def __init__(self) -> None:
        self.messages = MessageStore(RESENDABLE_MESSAGES)
        self.open_position = OpenPosition()
        self.tally = Tally()
        self._outcomes: OrderedDict[str, bytes] = OrderedDict()  # Packed, at a third of the size.
        self._exec_ids: dict[str, str] = {}  # Of the newest order with each ClOrdID.
        self._corrected: dict[str, str] = {}  # The ExecID behind each correction's id.
        self._changed: dict[str, Outcome | None] = {}

    def __len__(self) -> int:
        return len(self._outcomes)

    @property
    def is_full(self) -> bool:
        return len(self) >= MAX_REMEMBERED_ORDERS

    def outcome_of(self, cl_ord_id: str) -> Outcome | None:
        return self._outcome(self._exec_ids.get(cl_ord_id, ""))

    def has_deal(self, deal_id: str) -> bool:
        """Whether an order of this client has this ExecID, or a correction of one has this id."""
        return deal_id in self._outcomes or deal_id in self._corrected

    def remember(self, outcome: Outcome) -> None:
        self.load(outcome.exec_id, outcome)
        self._changed[outcome.exec_id] = outcome

    def correct(self, correction: Link) -> None:
        """Add a bust or an amendment to the fill that it names, once."""
        named = correction.replaces or ""
        outcome = self._outcome(self._corrected.get(named, named))
        if outcome and 0 < len(outcome.chain) < MAX_CHAIN and not self.has_deal(correction.id):
            outcome.chain.append(correction)
            self.remember(outcome)

    def forget_old(self, today: date, before_us: int) -> None:
        """Forget settled orders from before that time, or younger ones if there is little room."""
        for _ in range(min(len(self), MOST_FORGOTTEN_AT_ONCE)):
            oldest = _unpack(next(iter(self._outcomes.values())))
            has_room = len(self) < CROWDED_ORDERS
            if oldest.value_date >= today or (oldest.ts_us >= before_us and has_room):
                return
            self.load(oldest.exec_id, None)
            self._changed[oldest.exec_id] = None

    def count(self, result: str, today: date) -> None:
        self.tally = Tally(today, counts := self.counts(today))
        counts[result] = counts.get(result, 0) + 1

    def counts(self, today: date) -> dict[str, int]:
        return dict(self.tally.counts) if self.tally.day == today else {}

    def load(self, exec_id: str, outcome: Outcome | None) -> None:
        """Put an outcome in the place of any that has its id; None only removes that one."""
        if old := self._outcome(exec_id):
            self._post(old, -1)
            for link in old.chain[1:]:
                self._corrected.pop(link.id, None)
        if outcome:
            newest = self.outcome_of(outcome.cl_ord_id)
            if not newest or newest.ts_us <= outcome.ts_us:
                self._exec_ids[outcome.cl_ord_id] = exec_id
            self._outcomes[exec_id] = _pack(outcome)
            self._corrected |= {link.id: exec_id for link in outcome.chain[1:]}
            self._post(outcome, +1)
        elif old:
            del self._outcomes[exec_id]
            if self._exec_ids.get(old.cl_ord_id) == exec_id:
                del self._exec_ids[old.cl_ord_id]

    def take_changes(self) -> dict[str, Outcome | None]:
        changed, self._changed = self._changed, {}
        return changed

    def _outcome(self, exec_id: str) -> Outcome | None:
        return _unpack(packed) if (packed := self._outcomes.get(exec_id)) else None

    def _post(self, outcome: Outcome, sign: int) -> None:
        if (standing := standing_link(outcome.chain)) and standing.terms:
            self.open_position.post(standing.terms, outcome.value_date, sign)
