"""The list of deals and adjustments in question. Each stays on it until it is resolved."""

import ast
from decimal import Decimal

import msgspec
from msgspec import Struct

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.chains import Amounts
from fxladder.book.ledger.deduplication import FOR_GOOD_US, DedupStore
from fxladder.book.ledger.off_market import Account, Objection
from fxladder.book.risk.dead_letters import MAX_DOUBTS_KEPT
from fxladder.messages.money import negated, summed

# Names in the checkpoint, which must stay small. The rest are queued in the dedup store.
MOST_LISTED = 100

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Objection).decode
_decode_expiring = msgspec.msgpack.Decoder(tuple[int, Account, dict[str, Decimal]]).decode


class Suspense(Struct):
    """The suspense account: the part of the balances that is booked, but in question."""

    amounts: dict[Account, Amounts] = {}
    count: int = 0  # The deals and adjustments in question.
    listed: list[str] = []  # The names of the oldest, such as "deal 't1'".
    causes: dict[str, str] = {}  # For the first few that are listed.
    queue_start: int = 0  # The names that are not listed have the keys `n:NUMBER`, in this range.
    queue_end: int = 0
    epoch: int = 0  # Not 0 only in a state of release 0.3.0, until that has been migrated.
    unjudged: int = 0  # Deals and adjustments booked before their currencies had a price.
    currencies_priced: int = 0  # The count when those were last judged.


def name_of(kind: str, its_id: str) -> str:
    return f"{kind} {its_id!r}"


def id_in(name: str) -> str:
    return str(ast.literal_eval(name.partition(" ")[2]))


class InQuestion:
    """The items in question, whose objections and terms outlast `trades.remember_days`."""

    def __init__(self, suspense: Suspense, ledger: Ledger, dedup: DedupStore) -> None:
        self._suspense = suspense
        self._ledger = ledger
        self._dedup = dedup
        if suspense.epoch:
            self._migrate()

    def objection_to(self, name: str) -> Objection | None:
        stored = self._suspense.count and self._dedup.get(f"q:{name}")
        return _decode(stored) if stored else None

    def add(self, name: str, objection: Objection) -> None:
        suspense = self._suspense
        self._dedup.put(f"q:{name}", _encode(objection), FOR_GOOD_US)
        self._dedup.put(f"n:{suspense.queue_end}", name.encode(), FOR_GOOD_US)
        self._ledger.remember(id_in(name), for_good=True)
        suspense.count += 1
        suspense.queue_end += 1
        self._list_more()

    def remove(self, name: str) -> None:
        suspense = self._suspense
        self._dedup.put(f"q:{name}", b"")
        self._ledger.remember(id_in(name), for_good=False)
        suspense.count -= 1
        suspense.listed = [each for each in suspense.listed if each != name]
        suspense.causes.pop(name, None)
        self._list_more()

    def clear(self) -> None:
        while self._suspense.listed:
            self.remove(self._suspense.listed[0])

    def _list_more(self) -> None:
        suspense = self._suspense
        while len(suspense.listed) < MOST_LISTED and suspense.queue_start < suspense.queue_end:
            name = (self._dedup.get(key := f"n:{suspense.queue_start}") or b"").decode()
            self._dedup.put(key, b"")
            suspense.queue_start += 1
            if self.objection_to(name) and name not in suspense.listed:
                suspense.listed.append(name)
        for name in suspense.listed[:MAX_DOUBTS_KEPT]:
            if name not in suspense.causes and (objection := self.objection_to(name)):
                suspense.causes[name] = f"{name} {objection.cause}"

    def _migrate(self) -> None:
        """Migrate a state from release 0.3.0, whose deals in question expired with other ids.

        The amounts of deals that have expired cannot be told apart, so they are listed together.
        """
        suspense, causes, rest = self._suspense, self._suspense.causes, dict(self._suspense.amounts)
        stored = {name: _decode_expiring(v) for name, v in self._dedup.items("s:") if v}
        parts = {name: part for name, part in stored.items() if part[0] == suspense.epoch}
        expired_count, expired = suspense.count - len(parts), [n for n in causes if n not in parts]
        suspense.epoch, suspense.count, suspense.causes = 0, 0, {}

        def add(name: str, account: Account, amounts: Amounts) -> None:
            cause = causes.get(name, "was in question before an upgrade").removeprefix(f"{name} ")
            self.add(name, Objection(account, amounts, cause))

        for name, (_, account, amounts) in parts.items():
            add(name, account, amounts)
            rest[account] = summed(rest.get(account, {}), negated(amounts))
        rest = {account: amounts for account, amounts in rest.items() if amounts and expired_count}
        is_known = expired_count == len(expired) == len(rest) == 1
        for account, amounts in rest.items():
            add(expired[0] if is_known else name_of("deal", f"expired-{account}"), account, amounts)
