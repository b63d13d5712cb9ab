"""`deals`: print the book's blotter."""

import math
import sys
from argparse import ArgumentParser, Namespace

from fxladder.cli.history import add_history, open_book, read_history, without_collection


def deals_flags(parser: ArgumentParser) -> None:
    add_history(parser)
    parser.set_defaults(handler=deals)


@without_collection()
def deals(args: Namespace) -> None:
    from fxladder.operations.blotter import BookBlotter
    from fxladder.operations.parties import Parties
    from fxladder.operations.reconciliation.period import days
    from fxladder.text import utc

    desk, bus = open_book(args)
    from_us, to_us = days(args.day, args.day)[:2] if args.day else (0, math.inf)
    history = read_history(desk, bus, args.archive, from_us)
    notes = []
    if not args.day:
        since = utc(history.from_us) if history.from_us > 0 else "the book's start"
        notes.append(f"These are the deals from {since} to {utc(history.as_of_us)}.")
    else:
        history.check_reaches(from_us, desk)
        if history.as_of_us < to_us:
            notes.append(f"The book is as of {utc(history.as_of_us)}, before this day's end.")
    parties = Parties(args.client, args.venue)
    blotter = BookBlotter(history.ledger, parties, from_us, to_us)
    for note in notes + parties.unknown(blotter.counterparties):
        print(note, file=sys.stderr)
    sys.stdout.buffer.writelines(map(str.encode, blotter.lines()))
