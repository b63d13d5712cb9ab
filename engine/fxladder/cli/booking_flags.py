"""The flags of `book`, `roll`, `bust`, `amend` and `mend`."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from fxladder.cli import flags, values
from fxladder.cli.loading import loading


def book_flags(parser: ArgumentParser) -> None:
    _add_deal(parser)
    parser.add_argument("price", type=values.exact, metavar="PRICE")
    _add_details(parser)
    parser.add_argument("--order", metavar="ID", help="the hedge order that this fills")


def roll_flags(parser: ArgumentParser) -> None:
    _add_deal(parser)
    for leg in ("near", "far"):
        parser.add_argument(f"--{leg}", nargs=2, required=True, metavar=("DATE", "PRICE"))


def bust_flags(parser: ArgumentParser) -> None:
    _add_shared(parser)
    parser.add_argument("id", metavar="ID", help="of the deal or the roll")


def amend_flags(parser: ArgumentParser) -> None:
    _add_shared(parser)
    parser.add_argument("id", metavar="ID", help="of the deal")
    parser.add_argument("--pair", type=values.pair)
    parser.add_argument("--side", type=_side, metavar="we-buy|we-sell")
    parser.add_argument("--amount", type=values.exact)
    parser.add_argument("--price", type=values.exact)
    _add_parties(parser, required=False)
    _add_details(parser)


def mend_flags(parser: ArgumentParser) -> None:
    _add_shared(parser)
    parser.add_argument("file", type=Path, metavar="FILE", help="as `reconcile --mend` wrote it")


def _add_shared(parser: ArgumentParser) -> None:
    parser.set_defaults(handler=_change_deals)
    flags.add_book(parser)
    flags.add_sender(parser, needs_reason=True)
    parser.add_argument("--yes", action="store_true", help="send it without asking")


def _add_deal(parser: ArgumentParser) -> None:
    _add_shared(parser)
    parser.add_argument("id", metavar="ID", help="its ticket number, which is booked only once")
    parser.add_argument("pair", type=values.pair, metavar="PAIR")
    parser.add_argument("side", type=_side, metavar="we-buy|we-sell")
    parser.add_argument("amount", type=values.exact, metavar="AMOUNT", help="as 1500000 or 1.5m")
    _add_parties(parser, required=True)
    parser.add_argument("--time", dest="ts_us", type=values.time_us, help="in UTC (default: now)")


def _add_parties(parser: ArgumentParser, *, required: bool) -> None:
    party = parser.add_mutually_exclusive_group(required=required)
    party.add_argument("--client", type=values.name, help="for a client's trade")
    party.add_argument("--venue", type=values.name, help="for a hedge")
    parser.add_argument("--account", type=values.name, help="the client's")
    parser.add_argument("--currency", type=str.upper, help="of the amount (default: the base)")


def _add_details(parser: ArgumentParser) -> None:
    parser.add_argument("--tier", type=values.name)
    parser.add_argument("--value-date", type=values.day, metavar="DATE", help="(default: spot)")
    parser.add_argument("--counter-amount", type=values.exact, metavar="AMOUNT")


def _side(text: str) -> str:
    if text.lower() not in ("we-buy", "we-sell"):
        raise ArgumentTypeError(f"{text!r} does not say whose side it is; give we-buy or we-sell")
    return text.lower().removeprefix("we-")


def _change_deals(args: Namespace) -> None:
    with loading():
        from fxladder.cli.booking import change_deals

    change_deals(args)
