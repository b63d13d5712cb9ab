"""`init`: print a starter desk."""

import tomllib
from argparse import ArgumentParser, Namespace

from fxladder.desk import parse_desk
from fxladder.desk.starter import starter_desk
from fxladder.errors import UserError
from fxladder.tapes import cells


def init_flags(parser: ArgumentParser) -> None:
    parser.add_argument("pairs", nargs="+", metavar="PAIR", help="as EURUSD or EUR/USD")
    parser.set_defaults(handler=init)


def init(args: Namespace) -> None:
    try:
        pairs = [cells.pair(name) for names in args.pairs for name in names.split(",") if name]
    except ValueError as error:
        raise UserError(str(error)) from None
    if not pairs:
        raise UserError("give at least one pair, such as EURUSD")
    parse_desk(tomllib.loads(text := starter_desk(pairs)))
    print(text, end="")
