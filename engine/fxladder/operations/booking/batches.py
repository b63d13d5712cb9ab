"""Deals as the batches that commands carry, from a person or from the file that `--mend` wrote."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from fxladder.book.ledger.balances import Change, Ledger
from fxladder.book.ledger.chains import Amounts
from fxladder.errors import UserError
from fxladder.messages import Amend, Bust, Command, HedgeFill, Refusal, Trade
from fxladder.messages.money import summed
from fxladder.messages.wire import decode_leniently
from fxladder.operations.booking.slips import Entry
from fxladder.text import decoded

DEALS_IN_A_BATCH = 200
MAX_FILE_BYTES = 100 << 20

_DECODER = msgspec.json.Decoder(Trade | Amend | HedgeFill | Bust | Command)


class Batch(NamedTuple):
    """Deals, and any adjustment, that the engine books at once or not at all."""

    deals: list[Entry]
    amounts: Amounts


class Plan(NamedTuple):
    """What the book lacks of some deals: the changes, and the batches that would make them."""

    changes: list[Change]
    batches: list[Batch]

    @property
    def adjusted(self) -> Amounts:
        total: Amounts = {}
        for batch in self.batches:
            total = summed(total, batch.amounts)
        return total

    @property
    def moved(self) -> Amounts:
        """How far each balance would move."""
        total = self.adjusted
        for posting in (posting for change in self.changes for posting in change.postings):
            total = summed(total, posting.amounts)
        return total


def plan(ledger: Ledger, deals: Sequence[Entry], adjustments: dict[str, Amounts]) -> Plan:
    """Try deals out on the ledger. `adjustments` are keyed by the deal that each goes with."""
    try:
        changes = ledger.try_out(deals)
    except Refusal as refusal:
        raise UserError(f"the book would refuse this: {refusal.detail}") from None
    batches: list[Batch] = []
    for deal in (change.deal for change in changes):
        if not batches or _ends_before(batches[-1], deal):
            batches.append(Batch([], {}))
        batches[-1].deals.append(deal)
        batches[-1].amounts.update(adjustments.get(deal.id, {}))
    return Plan(changes, batches)


def _ends_before(batch: Batch, deal: Entry) -> bool:
    """Keep a bust with its new deal, and a roll whole, or the engine would hedge one half."""
    last, room = batch.deals[-1], DEALS_IN_A_BATCH - len(batch.deals)
    is_second_half = not isinstance(deal, Bust) and (
        isinstance(last, Bust) or (deal.swap is not None and deal.swap == last.swap)
    )
    return bool(batch.amounts) or room + is_second_half <= 0


def read_mend(path: Path) -> tuple[list[Entry], dict[str, Amounts]]:
    """A file's deals, and each `adjust` in it under the id of the deal on the line before."""
    deals: list[Entry] = []
    adjustments: dict[str, Amounts] = {}
    for number, line in enumerate(_text_of(path).split("\n"), start=1):
        if not line.strip():
            continue
        try:
            message = decode_leniently(_DECODER, line.encode(), rates=False)
        except (msgspec.DecodeError, ArithmeticError, RecursionError) as error:
            raise UserError(f"{path}, line {number}: not a deal or a correction: {error}") from None
        if not isinstance(message, Command):
            deals.append(message)
        elif message.action == "adjust" and deals:
            last = deals[-1].id
            adjustments[last] = summed(adjustments.get(last, {}), message.amounts)
        else:
            raise UserError(f"{path}, line {number}: a command must be an `adjust` after its deal")
    return deals, adjustments


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise UserError(f"{path} is over {MAX_FILE_BYTES >> 20} MiB; send it in parts")
    return decoded(content)
