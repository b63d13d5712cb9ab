"""`book`, `roll`, `bust`, `amend` and `mend`: show a change to the deals, and then make it."""

from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal

from rich.console import RenderableType

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.blotter import booked_deal
from fxladder.cli import values
from fxladder.cli.printing import in_a_line, show, table
from fxladder.cli.running import begin, run_on_kafka
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages.deals import BookedDeal
from fxladder.messages.money import plain
from fxladder.operations.booking import slips
from fxladder.operations.booking.batches import Plan, plan, read_mend
from fxladder.operations.booking.sending import read_ledger, send
from fxladder.runtime.clock import wall_clock
from fxladder.text import printable

MAX_ROWS = 40
HEADINGS = ("", "id", "deal", "with", "value date")


def change_deals(args: Namespace) -> None:
    desk, bus = begin(args, args.command)
    if (ledger := run_on_kafka(bus, lambda: read_ledger(desk, bus))) is None:
        raise UserError("interrupted, and nothing was sent")
    deals, adjustments = (
        read_mend(args.file) if args.command == "mend" else (_deals(ledger, args), {})
    )
    if not (planned := plan(ledger, deals, adjustments)).changes:
        print("The book has this already, so nothing was sent.")
        return
    show(*_preview(planned, ledger))
    if not (args.yes or _is_confirmed()):
        raise UserError("nothing was sent; answer yes, or give --yes")
    _send(args, desk, planned)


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


def _send(args: Namespace, desk: Desk, planned: Plan) -> None:
    _, bus = begin(args, args.command)
    try:
        answers = run_on_kafka(bus, lambda: send(desk, bus, planned.batches, args.by, args.reason))
        if answers is None:
            raise UserError("interrupted")
    except UserError as error:
        raise UserError(f"{error}; run it again, which books nothing twice") from None
    print(f"Done, as command {', '.join(answer.command for answer in answers)}.")


def _preview(planned: Plan, ledger: Ledger) -> Iterator[RenderableType]:
    postings = [posting for change in planned.changes for posting in change.postings]
    deals = [(each.sign, booked_deal(each, ledger.calendar)) for each in postings[:MAX_ROWS]]
    yield table(HEADINGS, [_row(sign, deal) for sign, deal in deals], names=len(HEADINGS))
    if len(postings) > MAX_ROWS:
        yield f"and {len(postings) - MAX_ROWS:,} more"
    if any(sign > 0 and deal.is_forward and not deal.swap for sign, deal in deals):
        yield "The desk does not price forwards: each is hedged as spot, with its points apart."
    if planned.adjusted:
        yield f"Adjustments: {in_a_line(planned.adjusted)}"
    yield f"The balances move by: {in_a_line(planned.moved)}"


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
