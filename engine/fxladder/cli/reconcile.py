"""`reconcile`."""

import gc
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from decimal import Decimal
from operator import itemgetter

import msgspec
from rich.console import RenderableType

from fxladder.book.ledger.balances import Ledger
from fxladder.bus.kafka import KafkaBus
from fxladder.cli.files import hints_of, progress, written
from fxladder.cli.printing import print_json, show, table
from fxladder.cli.running import kafka, run_on_kafka
from fxladder.desk import Desk, load_desk, micros
from fxladder.errors import UserError
from fxladder.lab.reconciliation.breaks import Break, Reconciliation, find_breaks
from fxladder.lab.reconciliation.comparison import Tolerance
from fxladder.lab.reconciliation.corrections import corrections
from fxladder.lab.reconciliation.period import check_remembered, days, period_of, utc
from fxladder.lab.reconciliation.report import BREAKS, as_csv, as_data, described, printable
from fxladder.lab.reconciliation.standing import Blotter, standing_in_book, standing_in_files
from fxladder.lab.replay.streams import Streams
from fxladder.messages.money import plain
from fxladder.services import logs
from fxladder.services.engine.store import Store
from fxladder.services.observer import read_state

MAX_ROWS = 10  # Of each kind of break.
MAX_WITHIN_S = 1e9
KINDS = {"trade": "client trades", "hedge_fill": "hedge fills"}


def reconcile(args: Namespace) -> None:
    gc.disable()  # It would sweep millions of rows again and again, and free none.
    try:
        agrees = _reconcile(args)
    finally:
        gc.enable()
    sys.stdout.flush()
    if not agrees:
        raise SystemExit(1)


def _reconcile(args: Namespace) -> bool:
    _check_flags(args)
    desk, within_us = load_desk(args.desk), micros(min(args.within_s, MAX_WITHIN_S))
    logs.configure()
    bus = kafka(args.bootstrap, desk)
    blotter, unread = _read_files(args, desk)
    from_us, to_us = days(args.day, args.day)[:2] if args.day else (args.from_us, args.to_us)
    period = period_of(blotter.times_us, from_us, to_us, within_us)
    store = _read_book(desk, bus)
    check_remembered(desk, store, period)
    ledger, tolerance = Ledger(desk, {}, store.dedup), Tolerance(desk, within_us)
    book = standing_in_book(desk, ledger)
    result = find_breaks(blotter, book, period, args.match, tolerance, unread)

    if args.csv:
        with written(args.csv) as file:
            file.write(as_csv(result))
    if args.mend:
        with written(args.mend) as file:
            file.write(msgspec.json.Encoder().encode_lines(corrections(result, ledger)))
    as_of_us = store.checkpoint.book.now_us
    if args.json:
        print_json(as_data(result, as_of_us))
    else:
        show(*_summary(result, as_of_us))
    for warning in _warnings(result, blotter, as_of_us, mends=bool(args.mend)):
        print(warning, file=sys.stderr)
    return result.agrees


def _check_flags(args: Namespace) -> None:
    if args.day and (args.from_us, args.to_us) != (None, None):
        raise UserError("give either --day, or --from and --to")
    if args.day and not 1970 < args.day.year < 2200:
        raise UserError(f"--day {args.day} is not between the years 1970 and 2200")
    taken = {path.resolve() for path in (args.desk, *args.files)}
    for path in filter(None, (args.csv, args.mend)):
        if path.resolve() in taken:
            raise UserError(f"{path} is named twice, and would be overwritten")
        taken.add(path.resolve())


def _read_files(args: Namespace, desk: Desk) -> tuple[Blotter, int]:
    streams = Streams(args.files, hints_of(args, desk))
    with progress(lambda: streams.share_read):
        blotter = standing_in_files(desk, map(itemgetter(1), streams.inputs()))
    for sentence in streams.skips.sentences():
        print(printable(sentence), file=sys.stderr)
    return blotter, streams.skips.unread


def _read_book(desk: Desk, bus: KafkaBus) -> Store:
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    store = run_on_kafka(bus, lambda: read_state(desk, bus))
    if store is None:  # Interrupted. To exit with 0 would say that all agrees.
        raise SystemExit(128 + signal.SIGINT)
    for number, handler in handlers.items():  # The comparison can be interrupted too.
        signal.signal(number, handler)
    return store


def _summary(result: Reconciliation, as_of_us: int) -> Iterator[RenderableType]:
    counts = [f"{len(getattr(result, name)):,} {name}" for name in BREAKS]
    if not result.all_read:
        counts.append(f"{result.unread + len(result.refused):,} not read")
    yield f"{'All agrees' if result.agrees else 'DOES NOT AGREE: ' + ', '.join(counts)}."
    yield (
        f"Compared {' and '.join(KINDS[kind] for kind in result.compared)} from "
        f"{utc(result.period.from_us)} to {utc(result.period.to_us)}, "
        f"in the book as of {utc(as_of_us)}."
    )
    yield (
        f"Matched {result.matched_by_id:,} by id and {result.matched_by_terms:,} by terms and "
        f"time, of which {result.agreed:,} agree."
    )
    for kind, number in result.not_compared.items():
        yield f"Not compared: the book's {KINDS[kind]} ({number:,}), since the files hold none."
    if result.outside_period:
        yield f"Not compared: the files' deals outside the period ({result.outside_period:,})."
    if rows := list(_rows(result)):
        yield from ("", table(["break", "id", "time", "deal", "differs"], rows, names=5), "")
        yield f"Net break, the files less the book: {_amounts(result.net) or 'none'}"
    if result.rounding:
        yield f"Rounding in the deals that agree: {_amounts(result.rounding)}"


def _rows(result: Reconciliation) -> Iterator[list[str]]:
    for name in BREAKS:
        breaks: list[Break] = getattr(result, name)
        for each in map(described, breaks[:MAX_ROWS]):
            deal = each.get("book") or each["file"]
            terms = f"{deal['side']} {Decimal(deal['amount']):,f} {deal['currency']}"
            terms += f", {deal['pair']} at {deal['price']}"
            fields = [
                f"{field}: file {values['file']}, book {values['book']}"
                for field, values in each.get("fields", {}).items()
            ]
            yield [name, printable(each["id"]), deal["time"], terms, "; ".join(fields)]
        if len(breaks) > MAX_ROWS:
            yield [name, f"and {len(breaks) - MAX_ROWS:,} more", "", "see --csv or --json", ""]
    for refused in result.refused[:MAX_ROWS]:
        yield ["not read", printable(refused.id), utc(refused.ts_us), printable(refused.reason), ""]


def _amounts(amounts: dict[str, Decimal]) -> str:
    return ", ".join(f"{code} {Decimal(plain(amount)):+,f}" for code, amount in amounts.items())


def _warnings(
    result: Reconciliation, blotter: Blotter, as_of_us: int, *, mends: bool
) -> Iterator[str]:
    """Breaks that may be no fault of the book's."""
    last_us = blotter.times_us[1] if blotter.times_us else 0
    late = sum(bool(b.booked and b.booked.dealt_us > last_us) for b in result.extra)
    if late and result.all_read:
        yield f"Extra deals after the files' last: {late:,}. If the files end early, give --to."
    if late := sum(bool(b.filed and b.filed.dealt_us > as_of_us) for b in result.missing):
        yield f"Missing deals after the book's last commit: {late:,}. Is an engine running?"
    if mends and result.extra and not result.all_read:
        yield "--mend busts no extra deal, because it may be on a row that was not read."
