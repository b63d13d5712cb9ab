"""`reconcile`: compare the book with a back office's files."""

from __future__ import annotations

import gc
import sys
from argparse import ArgumentParser, Namespace
from collections import deque
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from fxladder.cli import flags, values
from fxladder.cli.files import hints_of, open_streams, progress, report_skips, written
from fxladder.cli.history import add_history, open_book, read_history, without_collection
from fxladder.cli.printing import print_json, show
from fxladder.desk import Desk, micros
from fxladder.desk.trading_day import trading_day
from fxladder.errors import UserError
from fxladder.messages import Bust, HedgeFill, Trade

if TYPE_CHECKING:
    from fxladder.operations.reconciliation.standing import Blotter

MAX_WITHIN_S = 1e9


def reconcile_flags(parser: ArgumentParser) -> None:
    add_history(parser)
    add = parser.add_argument
    files = add("files", type=Path, nargs="+", metavar="FILE", help="see docs/quant/trade-files.md")
    files.required, files.default = False, []  # With nargs="*", no file could follow a flag.
    flags.add_hints(parser)
    flags.add_period(parser, None, None)
    add("--balances", type=Path, metavar="FILE", help="each currency's at the end of the period")
    add(
        "--match",
        choices=("auto", "id", "terms"),
        default="auto",
        help="by terms and time if the file's ids are another system's (default: auto)",
    )
    add(
        "--within",
        dest="within_s",
        type=values.non_negative,
        default=60.0,
        metavar="SECONDS",
        help="how far the two times of one deal may differ (default: 60)",
    )
    add(
        "--skip",
        choices=("client", "account", "tier", "venue", "value_date", "swap"),
        action="append",
        default=[],
        help="do not compare this field; may be repeated",
    )
    add(
        "--accept",
        action="append",
        default=[],
        metavar="ID",
        help="this adjustment is right, and stands for no deal; may be repeated",
    )
    add("--complete", action="store_true", help="the files leave no deal out on purpose")
    add("--csv", type=Path, metavar="FILE", help="write the breaks as CSV")
    add("--mend", type=Path, metavar="FILE", help="write the messages that would mend the book")
    flags.add_json(parser)
    parser.set_defaults(handler=reconcile)


def reconcile(args: Namespace) -> None:
    agrees = _reconcile(args)
    sys.stdout.flush()
    if not agrees:
        raise SystemExit(1)


@without_collection()
def _reconcile(args: Namespace) -> bool:
    from fxladder.cli.breaks import summary, warnings
    from fxladder.operations.reconciliation.balances_file import read_balances
    from fxladder.operations.reconciliation.period import days, period_of
    from fxladder.operations.reconciliation.report import as_csv, as_data
    from fxladder.operations.reconciliation.running import Options, compare

    _check_flags(args)
    desk, bus = open_book(args)
    within_us = micros(min(args.within_s, MAX_WITHIN_S))
    blotter = _read_files(args, desk) if args.files else None
    times_us = blotter.times_us if blotter else None
    from_us, to_us = days(args.day, args.day)[:2] if args.day else (args.from_us, args.to_us)
    period = period_of(times_us, from_us, to_us, within_us)
    balances = args.balances and read_balances(
        args.balances, desk, hints_of(args, desk), trading_day(period.to_us - 1)
    )
    history = read_history(desk, bus, args.archive, period.from_us)
    options = Options(args.match, within_us, args.complete, args.accept)
    outcome = compare(desk, history, period, options, blotter=blotter, filed_balances=balances)

    if args.csv:
        with written(args.csv) as file:
            file.write(as_csv(outcome.deals))
    if args.mend:
        with written(args.mend) as file:
            file.write(outcome.mending())
    if args.json:
        print_json(as_data(outcome))
    else:
        show(*summary(outcome))
    unknown = blotter.parties.unknown(outcome.deals.counterparties) if blotter else []
    for warning in (*unknown, *warnings(outcome, times_us, mends=bool(args.mend))):
        print(warning, file=sys.stderr)
    return outcome.agrees


def _check_flags(args: Namespace) -> None:
    if not (args.files or args.balances):
        raise UserError("give a blotter, or --balances")
    if not args.files and (args.mend or args.client or args.venue):
        raise UserError(
            "--mend, --client and --venue need a blotter; balances are the whole book's"
        )
    if args.day and (args.from_us, args.to_us) != (None, None):
        raise UserError("give either --day, or --from and --to")
    if args.mend and args.archive and not args.bootstrap:
        raise UserError(
            "--mend needs --bootstrap too, as the book may have changed since --archive"
        )
    taken = {path.resolve() for path in (args.desk, args.balances, *args.files) if path}
    for path in filter(None, (args.csv, args.mend)):
        if path.resolve() in taken:
            raise UserError(f"{path} is named twice, and would be overwritten")
        taken.add(path.resolve())


def _read_files(args: Namespace, desk: Desk) -> Blotter:
    from fxladder.operations.parties import Parties
    from fxladder.operations.reconciliation.standing import Blotter
    from fxladder.tapes.skips import NOT_SPOT

    streams = open_streams(args, desk, "compared", keeps_forwards=True)
    with progress(partial(getattr, streams, "share_read")):
        deals = deque(m for _, m in streams.inputs() if isinstance(m, (Trade, HedgeFill, Bust)))
    report_skips(streams)
    unread, not_spot = streams.skips.unread, NOT_SPOT in streams.skips.reasons
    del streams
    gc.collect()  # The reader's cycles hold every message, and each can now go once it is packed.
    drained = (deals.popleft() for _ in range(len(deals)))
    parties = Parties(args.client, args.venue)
    return Blotter(desk, drained, parties, args.skip, unread=unread, skipped_not_spot=not_spot)
