"""`record` and `replay`."""

from __future__ import annotations

import gzip
from argparse import ArgumentParser, Namespace
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, cast

from fxladder.cli import flags, values
from fxladder.cli.files import hints_of, open_streams, progress, report_skips, written
from fxladder.cli.loading import loading
from fxladder.cli.printing import balances, print_json, show, table
from fxladder.cli.running import kafka, run_on_kafka
from fxladder.desk import Desk, load_desk
from fxladder.errors import UserError
from fxladder.lab.replay.streams import Streams, is_recording
from fxladder.runtime import logs

if TYPE_CHECKING:
    from fxladder.lab.replay.record import Basis, RunRecord
    from fxladder.lab.replay.running import Clients


def record_flags(parser: ArgumentParser) -> None:
    flags.add_book(parser)
    parser.add_argument("file", type=Path, metavar="FILE", help="gzipped if it ends in .gz")
    flags.add_period(parser, 0, 2**62)
    flags.add_json(parser)
    parser.set_defaults(handler=record)


def record(args: Namespace) -> None:
    with loading():
        from fxladder.lab.replay import recording

    desk = load_desk(args.desk)
    logs.configure()
    bus = kafka(args.bootstrap, desk)
    with ExitStack() as stack:
        file = stack.enter_context(written(args.file))
        if args.file.suffix == ".gz":
            file = cast(BinaryIO, stack.enter_context(gzip.GzipFile(fileobj=file, mode="wb")))
        entries = run_on_kafka(
            bus, lambda: recording.record(desk, bus, file, args.from_us, args.to_us)
        )
        if entries is None:
            raise UserError("stopped before the recording was whole, so it was not kept")
    if args.json:
        print_json({"entries": entries})
    else:
        show(f"Wrote {entries:,} journal entries to {args.file}.")


def replay_flags(parser: ArgumentParser) -> None:
    flags.add_desk(parser)
    flags.add_files(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="write all output as JSON Lines")
    parser.add_argument("--report", type=Path, metavar="FILE", help="write an HTML report")
    parser.add_argument("--compare", type=Path, metavar="DESK", help="add this desk to the report")
    parser.add_argument(
        "--verify", action="store_true", help="fail unless a recording replays to the same bytes"
    )
    parser.add_argument(
        "--clients", action="store_true", help="simulate clients in place of the recorded trades"
    )
    parser.add_argument(
        "--lead-ms",
        type=values.non_negative,
        metavar="N",
        help="add a client who sees the market this much sooner",
    )
    parser.add_argument(
        "--seed", type=values.whole, default=0, metavar="N", help="of clients and venue"
    )
    parser.add_argument(
        "--bootstrap", metavar="HOST:PORT", help="play the files onto a book for simulation"
    )
    parser.add_argument(
        "--speed", type=values.pace, default=1, metavar="X", help="on Kafka; 0 is as fast as it can"
    )
    parser.add_argument(
        "--force", action="store_true", help="play onto a book for simulation that holds trades"
    )
    flags.add_json(parser)
    parser.set_defaults(handler=replay)


def replay(args: Namespace) -> None:
    with loading():
        from fxladder.lab.replay import running
        from fxladder.lab.replay.record import RunRecord
        from fxladder.lab.replay.report import render
        from fxladder.lab.replay.report.charts import require_matplotlib
        from fxladder.lab.replay.report.key_figures import labelled
        from fxladder.lab.replay.report.recorded_scores import scorecard_of

    desk = load_desk(args.desk)
    clients = running.Clients(args.clients, args.seed, args.lead_ms)
    _check_flags(args)
    if args.report:
        require_matplotlib()  # Fail before the replay, not after it.
    other_desk = load_desk(args.compare) if args.compare else None
    streams = open_streams(args, desk)
    if args.bootstrap:
        _play_onto_kafka(args, desk, streams)
        return

    as_recorded = running.is_as_recorded(desk, streams, clients, verify=args.verify)
    name = "the recorded desk" if as_recorded else str(args.desk)
    studies = [RunRecord(name, keeps="report" if args.report else "summary")]
    with ExitStack() as stack:
        out = stack.enter_context(written(args.out)) if args.out else None
        page = stack.enter_context(written(args.report)) if args.report else None
        with progress(lambda: streams.share_read):
            outcome = running.replay(
                desk, streams, clients, studies[0], as_recorded=as_recorded, out=out
            )
        report_skips(streams)
        if args.verify and outcome.rerun and outcome.rerun.differing:
            raise UserError(outcome.rerun.complaint())
        bases = [outcome.basis]
        if other_desk:
            studies.append(RunRecord(str(args.compare)))
            bases.append(_compare(args, other_desk, clients, studies[1]))
        if page:
            studies[0].warnings += [*streams.skips.sentences(), *outcome.warnings()]
            page.write(render(studies, bases, scorecard_of(streams.recordings)).encode())

    if args.json:
        print_json(outcome.figures())
        return
    position = outcome.position
    counts = ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in outcome.counts.items())
    doubts = [f"IN DOUBT: {doubt!r}" for doubt in position.doubts]
    reference = studies[0].desk.reference  # A recording's, under --verify.
    figures = table(["", ""], labelled(outcome.summary, reference).items())
    figures.show_header = False
    show(outcome.verdict(), str(outcome.basis), counts, *outcome.fast_client_notes(), "")
    show(figures, "", balances(position, reference), *doubts)
    show(*(f"WARNING: {trouble}" for trouble in outcome.summary.troubles))


def _check_flags(args: Namespace) -> None:
    if args.compare and not args.report:
        raise UserError("--compare needs --report, where the two desks are shown side by side")
    local = ("out", "report", "verify", "clients")
    if args.bootstrap and (flag := next((name for name in local if getattr(args, name)), None)):
        raise UserError(f"--{flag} does not go with --bootstrap, which only plays the files")
    sources = {path.resolve() for path in (args.desk, args.compare, *args.files) if path}
    for path in filter(None, (args.out, args.report)):
        if path.resolve() in sources or (path.resolve().parent in sources and is_recording(path)):
            raise UserError(f"{path} is one of the inputs, and would be overwritten")


def _compare(args: Namespace, desk: Desk, clients: Clients, study: RunRecord) -> Basis:
    from fxladder.lab.replay import running

    streams = Streams(args.files, hints_of(args, desk))
    with progress(lambda: streams.share_read):
        outcome = running.replay(desk, streams, clients, study, as_recorded=False)
    study.warnings += outcome.warnings()
    return outcome.basis


def _play_onto_kafka(args: Namespace, desk: Desk, streams: Streams) -> None:
    from fxladder.lab.replay.onto_kafka import play_onto

    logs.configure()
    bus, sent = kafka(args.bootstrap, desk), Counter[str]()
    with progress(lambda: streams.share_read):
        run_on_kafka(bus, lambda: play_onto(desk, bus, streams, args.speed, sent, force=args.force))
    report_skips(streams)
    if args.json:
        print_json(
            {
                "events": sent.total(),
                "rejected": 0,
                "trades": sent["trade"],
                "balances": {},
                "skipped": streams.skips.count,
            }
        )
    else:
        show(f"Played {sent.total():,} messages onto {desk.book}; {sent['trade']:,} were trades.")
