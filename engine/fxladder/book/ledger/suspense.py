"""The suspense account, for deals and adjustments that the market contradicts.

Such deals are booked like any other. But the part in question is left out of prices, hedges, limits
and profit until it is corrected or confirmed.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Literal

import msgspec
import numpy as np

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.chains import Amounts, Posting, standing
from fxladder.book.ledger.deduplication import DedupStore
from fxladder.book.ledger.in_question import InQuestion, Suspense, id_in, name_of
from fxladder.book.ledger.off_market import Account, Booking, MarketCheck, Objection
from fxladder.book.part import Handler, Part, PartState
from fxladder.book.risk.alarms import Alarms
from fxladder.book.risk.dead_letters import IN_DOUBT
from fxladder.desk import Desk
from fxladder.desk.schema import DAY_US
from fxladder.messages import Command, Refusal
from fxladder.messages.money import negated, summed
from fxladder.model.parameters import MILLION, Floats

MAX_UNJUDGED = 10_000  # So that the step which judges them all is still short.

# An amount put into suspense, with the source of its profit. A negated one takes it out.
Transfer = tuple[Account | Literal["points"], Amounts]

_encode = msgspec.msgpack.Encoder().encode
_decode_unjudged = msgspec.msgpack.Decoder(tuple[str, Booking]).decode


@dataclass
class SuspenseState(PartState):
    suspense: Suspense = field(default_factory=Suspense)


class SuspenseAccount(Part):
    """The suspense account. A step's deals are queued until `judge`, which has the step's rates."""

    def __init__(
        self,
        desk: Desk,
        state: SuspenseState,
        ledger: Ledger,
        dedup: DedupStore,
        check: MarketCheck,
        alarms: Alarms,
    ) -> None:
        self._desk = desk
        self._state = state
        self._ledger = ledger
        self._dedup = dedup
        self._check = check
        self._alarms = alarms
        self._in_question = InQuestion(state.suspense, ledger, dedup)
        self._remember_us = round(desk.trades.remember_days * DAY_US)
        self._waiting: list[Callable[[], None]] = []
        self._new_deals: list[Posting] = []  # The latest run of new deals, judged together.
        self._transfers: list[Transfer] = []

    @property
    def doubts(self) -> list[str]:
        suspense = self._state.suspense
        unnamed = suspense.count - len(suspense.causes)
        rest = [f"deals or adjustments in question, and not named here: {unnamed:,}"]
        return [*suspense.causes.values(), *(rest if unnamed else ())]

    @property
    def ids(self) -> list[str]:
        """The ids of the oldest deals and adjustments in question."""
        return [id_in(name) for name in self._state.suspense.listed]

    @property
    def totals(self) -> Amounts:
        """What is in question, by currency."""
        totals: Amounts = {}
        for amounts in self._state.suspense.amounts.values():
            totals = summed(totals, amounts)
        return totals

    @property
    def is_empty(self) -> bool:
        return not self._state.suspense.count

    def believed_millions(self) -> Floats:
        """The balances less what is in question."""
        if not self._state.suspense.count:
            return self._ledger.millions
        believed = summed(self._ledger.balances, negated(self.totals))
        return np.array([float(believed.get(code, 0)) / MILLION for code in self._desk.codes])

    def millions(self, *accounts: Account) -> Floats | None:
        """What confirming these accounts would add to each balance, or None if they are empty."""
        if self.is_empty:
            return None
        held = [amounts for a in accounts if (amounts := self._state.suspense.amounts.get(a))]
        if not held:
            return None
        units = [sum(float(amounts.get(code, 0)) for amounts in held) for code in self._desk.codes]
        return np.asarray(np.array(units) / MILLION)

    def note_deal(self, postings: list[Posting], *, was_ordered: bool) -> None:
        if len(postings) != 1 or postings[0].sign < 0 or was_ordered:
            self._wait(partial(self._take_deal, postings, was_ordered))
        elif self._new_deals:
            self._new_deals.append(postings[0])
        else:
            self._wait(partial(self._take_new_deals, run := postings.copy()))
            self._new_deals = run

    def still_standing(self) -> list[str]:
        return [] if self.is_empty else [IN_DOUBT]

    def commands(self) -> dict[str, Handler]:
        return {
            "adjust": self._note_adjustment,
            "book": self._note_stand_in,
            "confirm": self._confirm,
            "clear_doubt": self._say_what_is_left,
        }

    def _note_adjustment(self, command: Command) -> None:
        if command.amounts:
            self._wait(partial(self._take_adjustment, command.id, command.amounts))

    def _note_stand_in(self, command: Command) -> None:
        """An exchange that comes with deals reverses an adjustment that stood in for them."""
        chain = self._ledger.chain(command.deals[-1].id)
        deal = standing([link for link in chain if link.terms])
        if deal and len({amount > 0 for amount in command.amounts.values()}) > 1:
            self._wait(partial(self._take_adjustment, command.id, command.amounts, deal))
        else:
            self._note_adjustment(command)

    def _confirm(self, command: Command) -> str:
        names = [name_of(kind, command.deal or "") for kind in ("deal", "adjustment")]
        if not (names := [name for name in names if self._in_question.objection_to(name)]):
            raise Refusal("not_in_question", "")
        for name in names:
            self._wait(partial(self._release, name))
        return f"{command.deal!r} now counts in prices, hedges and profit"

    def _say_what_is_left(self, _: Command) -> str:
        if self.is_empty:
            return "the position is no longer in doubt"
        return "unbooked input no longer casts doubt; a deal in question needs `confirm`"

    def judge(self) -> list[Transfer]:
        """Judge the queued deals, after a step's rates. Returns the transfers for the P&L."""
        if self._state.suspense.currencies_priced != self._check.currencies_priced:
            self._judge_those_that_waited()
        for work in self._waiting:
            work()
        transfers, self._waiting, self._transfers = self._transfers, [], []
        self._new_deals = []
        return transfers

    def _wait(self, work: Callable[[], None]) -> None:
        self._waiting.append(work)
        self._new_deals = []

    def _take_new_deals(self, postings: list[Posting]) -> None:
        oldest_us = self._state.now_us - self._remember_us
        suspects = {posting.id for posting in self._check.suspects(postings)}
        for posting in postings:
            if posting.id in suspects or posting.dealt_us < oldest_us:
                self._take_deal([posting], was_ordered=False)

    def _judge_those_that_waited(self) -> None:
        suspense = self._state.suspense
        stored = [self._dedup.get(f"u:{n}") for n in range(suspense.unjudged)]
        suspense.unjudged, suspense.currencies_priced = 0, self._check.currencies_priced
        for name, booking in map(_decode_unjudged, filter(None, stored)):
            if self._dedup.get(f"s:{name}") is None:  # Else it has been corrected meanwhile.
                self._admit(name, booking)
        self._transfers.clear()  # Deals booked with no price never counted as profit.

    def _take_deal(self, postings: list[Posting], was_ordered: bool) -> None:
        if len(postings) == 2 and postings[0].id == postings[1].id:
            # The original came after its amendment, which still stands.
            name, has_points = name_of("deal", postings[1].id), postings[1].has_points
            if objection := self._in_question.objection_to(name):
                self._ledger.remember(postings[1].id, for_good=True)
                if objection.has_points != has_points:  # Only the original gave the value date.
                    self._hold(name, objection._replace(has_points=has_points))
            return
        for posting in postings:
            terms, sign, dealt_us = posting.terms, posting.sign, posting.dealt_us
            too_old = len(postings) == 1 and dealt_us < self._state.now_us - self._remember_us
            if sign > 0 and not too_old and not self._check.suspects([posting]):
                continue
            name = name_of("deal", posting.id)
            if sign < 0:
                if self._state.suspense.unjudged:
                    self._dedup.put(f"s:{name}", b"")  # So that it is not judged later.
                self._release(name)
                continue
            amounts, account = posting.amounts, _account_of(posting)
            if too_old:
                cause = "is older than the ids that are remembered, so it may be a repeat"
                self._hold(name, Objection(account, amounts, cause, posting.has_points))
            else:
                booking = Booking(
                    account,
                    amounts,
                    min(dealt_us, self._state.now_us),
                    float(terms.price),
                    terms.dealt_in_base,
                    was_ordered,
                    posting.has_points,
                )
                self._admit(name, booking)

    def _take_adjustment(self, its_id: str, amounts: Amounts, deal: Posting | None = None) -> None:
        """Offset an adjustment against opposite amounts in question, and check the remainder.

        One that gives way to a `deal` counts with it: the P&L has the market's move already.
        """
        suspense = self._state.suspense
        for account, held in suspense.amounts.items():
            if deal and account != "adjustments":
                continue
            undone = {
                code: min(amount, held[code].copy_negate(), key=Decimal.copy_abs)
                for code, amount in amounts.items()
                if code in held and (amount > 0) != (held[code] > 0)
            }
            suspense.amounts[account] = summed(held, undone)
            amounts = summed(amounts, negated(undone))
        if suspense.count and not any(suspense.amounts.values()):
            self._in_question.clear()
        amounts = {code: amounts[code] for code in self._desk.codes if code in amounts}
        account = _account_of(deal) if deal else "adjustments"
        has_points = bool(deal and deal.has_points)
        # Reversed if it is put in question.
        self._transfers.append(("points" if has_points else account, negated(amounts)))
        booking = Booking(account, amounts, self._state.now_us, has_points=has_points)
        self._admit(name_of("adjustment", its_id), booking)

    def _admit(self, name: str, booking: Booking) -> None:
        suspense = self._state.suspense
        if self._check.can_judge(booking):
            if objection := self._check.objection(booking):
                self._hold(name, objection._replace(has_points=booking.has_points))
        elif suspense.unjudged < MAX_UNJUDGED:
            self._dedup.put(f"u:{suspense.unjudged}", _encode((name, booking)))
            suspense.unjudged += 1
        else:
            cause = f"came behind {MAX_UNJUDGED:,} others that wait for a rate to be checked by"
            self._hold(name, Objection(booking.account, booking.amounts, cause, booking.has_points))

    def _hold(self, name: str, objection: Objection) -> None:
        self._release(name)  # An adjustment's id may come again, once its command is forgotten.
        self._transfer(objection, objection.in_question)
        self._in_question.add(name, objection)
        self._alarms.raise_once("in_doubt", f"{name} {objection.cause}")

    def _release(self, name: str) -> None:
        """Take a deal or adjustment out of question, once it is confirmed or corrected."""
        suspense = self._state.suspense
        if objection := self._in_question.objection_to(name):
            self._transfer(objection, negated(objection.in_question))
            self._in_question.remove(name)
            if not suspense.count:  # Anything left is what adjustments had offset.
                self._transfers.append(("adjustments", negated(self.totals)))
                suspense.amounts = {}

    def _transfer(self, objection: Objection, amounts: Amounts) -> None:
        held, account = self._state.suspense.amounts, objection.account
        held[account] = summed(held.get(account, {}), amounts)
        self._transfers.append(("points" if objection.has_points else account, amounts))


def _account_of(deal: Posting) -> Account:
    return "fills" if deal.terms.is_hedge else "trades"
