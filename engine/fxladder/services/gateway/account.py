"""All that the gateway remembers of one client: its orders, its credit and its order session."""

from collections import Counter, OrderedDict
from datetime import date

import msgspec
from msgspec import Struct

from fxladder.book.ledger.chains import Link, standing_link
from fxladder.fix.message_store import MessageStore
from fxladder.fix.report_queue import ReportQueue
from fxladder.services.credit import OpenPosition

RESENDABLE_MESSAGES = 10_000
MAX_REMEMBERED_FILLS = 250_000
MAX_REMEMBERED_REFUSALS = 100_000  # A repeat of an order older than these is refused as late.
FORGOTTEN_FOR_EACH_ORDER = 2
FILLED = "filled"


class Outcome(Struct, array_like=True, gc=False):
    """What became of an order. `chain` is its trade and any corrections; a refusal has none."""

    exec_id: str
    key: str  # See `order_key`.
    ts_us: int
    report: str  # The fields that its ExecutionReport and the answer to a status request share.
    value_date: date = date.min
    chain: list[Link] = []
    fingerprint: bytes | None = None  # Of the order's terms. Release 0.3.0 stored none.

    @property
    def standing(self) -> Link | None:
        """The fill as last amended. A link with a ticket is the book's own word, so it is final."""
        if self.chain and (last := self.chain[-1]).ticket:
            return last if last.terms else None
        return standing_link(self.chain)


def order_key(cl_ord_id: str, firm: str) -> str:
    """An order's key in its account: its ClOrdID, after any OnBehalfOfCompID and a tab."""
    return f"{firm}\t{cl_ord_id}" if firm else cl_ord_id


class Tally(Struct):
    """How many orders have been filled, and refused for each reason, on one trading day."""

    day: date = date.min
    counts: dict[str, int] = {}


_pack = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.Decoder(Outcome).decode


class Account:
    """One client's order outcomes, open position, daily tally, and messages to send or resend."""

    def __init__(self) -> None:
        self.messages = MessageStore(RESENDABLE_MESSAGES)
        self.queue = ReportQueue()  # Corrections that the client has yet to confirm.
        self.open_position = OpenPosition()
        self.tally = Tally()
        self.key = ""  # The client's first name, which the journal and trade ids keep using.
        self.names: list[str] = []  # Every name that the client has had, the present one last.
        self.comp_ids: list[str] = []
        # Outcomes by key, oldest first. They are packed, to save memory and garbage collection.
        self._fills: OrderedDict[str, bytes] = OrderedDict()
        self._refusals: OrderedDict[str, bytes] = OrderedDict()
        self._keys: dict[str, str] = {}  # By the id of each fill, and of each correction.
        self._firms_using: Counter[str] = Counter()  # By ClOrdID.
        self._changed: dict[str, Outcome | None] = {}

    def __len__(self) -> int:
        return len(self._fills) + len(self._refusals)

    @property
    def is_blank(self) -> bool:
        return not (self.names or len(self) or self.messages.next_out > 1)

    @property
    def is_full(self) -> bool:
        return len(self._fills) >= MAX_REMEMBERED_FILLS

    def outcome_of(self, key: str) -> Outcome | None:
        packed = self._fills.get(key) or self._refusals.get(key)
        return _unpack(packed) if packed else None

    def find(self, cl_ord_id: str, firm: str) -> Outcome | None:
        """The outcome of an order, by its ClOrdID and its OnBehalfOfCompID, which may be empty."""
        if (outcome := self.outcome_of(order_key(cl_ord_id, firm))) or not firm:
            return outcome
        # An order without a fingerprint was stored without its firm, so it may be any firm's.
        outcome = self.outcome_of(cl_ord_id)
        return outcome if outcome and outcome.fingerprint is None else None

    def is_used_by_a_firm(self, cl_ord_id: str) -> bool:
        return cl_ord_id in self._firms_using

    def fill(self, deal_id: str) -> Outcome | None:
        """The fill that has this id, or that a correction with this id has changed."""
        return self.outcome_of(self._keys[deal_id]) if deal_id in self._keys else None

    def remember(self, outcome: Outcome) -> None:
        self._change(outcome.key, outcome)
        if len(self._refusals) > MAX_REMEMBERED_REFUSALS:
            self._change(next(iter(self._refusals)), None)

    def forget_oldest(self, today: date, before_us: int) -> None:
        """Forget a few orders older than `before_us`, or the oldest fills if the account is full.

        No fill is forgotten before it has settled.
        """
        for outcomes in (self._fills, self._refusals) * FORGOTTEN_FOR_EACH_ORDER:
            if outcomes:
                oldest = _unpack(next(iter(outcomes.values())))
                is_due = oldest.ts_us < before_us or (self.is_full and outcomes is self._fills)
                if is_due and oldest.value_date < today:
                    self._change(oldest.key, None)
                elif is_due and len(oldest.chain) > 1:  # An amendment may settle in a year.
                    outcomes.move_to_end(oldest.key)

    def count(self, result: str, today: date) -> None:
        self.tally = Tally(today, counts := self.counts(today))
        counts[result] = counts.get(result, 0) + 1

    def counts(self, today: date) -> dict[str, int]:
        return dict(self.tally.counts) if self.tally.day == today else {}

    def load(self, key: str, outcome: Outcome | None) -> None:
        """Set the outcome under a key, or remove it with None, without journalling it."""
        if old := self.outcome_of(key):
            del (self._fills if old.chain else self._refusals)[key]
            for link in old.chain:
                self._keys.pop(link.id, None)
            self._post(old, -1)
            self._count_firm(key, -1)
        if outcome:
            (self._fills if outcome.chain else self._refusals)[key] = _pack(outcome)
            self._keys |= {link.id: key for link in outcome.chain}
            self._post(outcome, +1)
            self._count_firm(key, +1)

    def take_changes(self) -> dict[str, Outcome | None]:
        changed, self._changed = self._changed, {}
        return changed

    def _change(self, key: str, outcome: Outcome | None) -> None:
        self.load(key, outcome)
        self._changed[key] = outcome

    def _count_firm(self, key: str, sign: int) -> None:
        if cl_ord_id := key.partition("\t")[2]:
            self._firms_using[cl_ord_id] += sign
            if not self._firms_using[cl_ord_id]:
                del self._firms_using[cl_ord_id]

    def _post(self, outcome: Outcome, sign: int) -> None:
        if (standing := outcome.standing) and standing.terms:
            self.open_position.post(standing.terms, outcome.value_date, sign)
