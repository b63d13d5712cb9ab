"""`book`, `roll`, `bust`, `amend` and `mend`: show a change to the deals, and then make it."""

from argparse import ArgumentTypeError, Namespace
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import partial
from typing import TypeVar

from rich.console import RenderableType

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.blotter import booked_deal
from fxladder.book.ledger.chains import Amounts, Posting
from fxladder.bus import Bus
from fxladder.cli import values
from fxladder.cli.printing import in_a_line, show, table
from fxladder.cli.running import begin, run_on_kafka
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages.deals import BookedDeal
from fxladder.messages.money import plain, summed
from fxladder.operations.booking import slips
from fxladder.operations.booking.batches import Plan, plan, read_mend
from fxladder.operations.booking.sending import position_after, read_ledger, send
from fxladder.runtime.clock import wall_clock
from fxladder.text import listed, printable

T = TypeVar("T")

MAX_ROWS = 40
HEADINGS = ("", "id", "deal", "with", "value date")


def change_deals(args: Namespace) -> None:
    ledger = _on_kafka(args, read_ledger)
    deals, adjustments = (
        read_mend(args.file) if args.command == "mend" else (_deals(ledger, args), {})
    )
    if not (planned := plan(ledger, deals, adjustments)).changes:
        print("The book has this already, so nothing was sent.")
        return
    show(*_preview(planned, ledger))
    if not args.yes:
        if not _is_confirmed():
            raise UserError("nothing was sent; answer yes, or give --yes")
        if plan(_on_kafka(args, read_ledger), deals, adjustments) != planned:
            raise UserError("nothing was sent, as these deals have just changed; run it again")
    try:
        show(*_on_kafka(args, partial(_send, args, planned)))
    except UserError as error:
        raise UserError(f"{error}; running it again books nothing twice") from None


def _on_kafka(args: Namespace, job: Callable[[Desk, Bus], Awaitable[T]]) -> T:
    desk, bus = begin(args, args.command)
    if (result := run_on_kafka(bus, partial(job, desk, bus))) is None:
        raise UserError("interrupted")
    return result


def _deals(ledger: Ledger, args: Namespace) -> Sequence[slips.Entry]:
    fields, now_us = slips.Slip.__struct_fields__, wall_clock()
    given = {name: x for name, x in vars(args).items() if name in fields and x is not None}
    if args.command == "bust":
        return slips.busts_of(ledger, args.id, now_us)
    if args.command == "amend":
        return slips.amendment_of(ledger, args.id, given)
    if given.setdefault("ts_us", now_us) > now_us:
        raise UserError("--time is in the future; it is in UTC unless it has an offset")
    if args.command == "book":
        deals = [slips.deal_of(slips.Slip(**given, is_hedge=bool(args.venue)), args.id)]
    else:
        (near_date, near_price), far = _leg(*args.near), _leg(*args.far)
        near = slips.Slip(
            **given, is_hedge=bool(args.venue), value_date=near_date, price=near_price
        )
        deals = slips.legs_of(near, *far, args.id)
    for deal in deals:
        slips.check_ticket_number(ledger, deal)
        if not ledger.is_taken(deal.id):  # A repeat may come on a later day.
            slips.check_value_date(ledger, deal)
    return deals


def _leg(value_date: str, price: str) -> tuple[date, Decimal]:
    try:
        return values.day(value_date), values.exact(price)
    except ArgumentTypeError as error:
        raise UserError(str(error)) from None


def _is_confirmed() -> bool:
    with suppress(EOFError):
        return input("Send it? [y/N] ").strip().lower() in ("y", "yes")
    print()
    return False


async def _send(args: Namespace, planned: Plan, desk: Desk, bus: Bus) -> list[str]:
    """Send a plan, and say what came of it."""
    answers = await send(desk, bus, planned.batches, args.by, args.reason)
    said = [f"Done, as command {', '.join(answer.command for answer in answers)}."]
    position = await position_after(desk, bus, answers[-1])
    sent = {change.deal.id for change in planned.changes} | {answer.command for answer in answers}
    if held := sorted(sent.intersection(position.deals_in_question if position else ())):
        said.append(printable(f"In question: {listed(held)}. `fxladder status` says what to do."))
    return said


def _preview(planned: Plan, ledger: Ledger) -> Iterator[RenderableType]:
    postings = [posting for change in planned.changes for posting in change.postings]
    deals = [(each.sign, booked_deal(each, ledger.calendar)) for each in postings[:MAX_ROWS]]
    yield table(HEADINGS, [_row(sign, deal) for sign, deal in deals], names=len(HEADINGS))
    if len(postings) > MAX_ROWS:
        yield f"and {len(postings) - MAX_ROWS:,} more"
    tickets = [(each.sign, each.ticket) for each in postings if each.ticket]
    if any(sign > 0 and ticket.is_forward and not ticket.swap for sign, ticket in tickets):
        yield "The desk does not price forwards: each is hedged as spot, with its points apart."
    if uneven := _uneven_rolls(postings):
        yield printable(f"This moves one leg of a roll more than the other: {listed(uneven)}.")
    if planned.adjusted:
        yield f"Adjustments: {in_a_line(planned.adjusted)}"
    yield f"The balances move by: {in_a_line(planned.moved)}"


def _uneven_rolls(postings: list[Posting]) -> list[str]:
    """The rolls that these postings would change in both currencies, and so in position."""
    moved: dict[str, Amounts] = {}
    for posting in postings:
        if swap := posting.ticket and posting.ticket.swap:
            moved[swap] = summed(moved.get(swap, {}), posting.amounts)
    return [swap for swap, amounts in moved.items() if len(amounts) > 1]


def _row(sign: int, deal: BookedDeal) -> list[str]:
    base, quote = deal.pair[:3], deal.pair[3:]
    amounts = in_a_line({base: deal.base_amount, quote: deal.quote_amount})
    party = " / ".join(filter(None, (deal.client, deal.account, deal.tier, deal.venue)))
    side = "we sell" if deal.base_amount.is_signed() else "we buy"
    return [
        "book" if sign > 0 else "reverse",
        printable(deal.id),
        f"{side} {deal.pair} at {plain(deal.price)}: {amounts}",
        printable(party),
        str(deal.value_date or "unknown"),
    ]
