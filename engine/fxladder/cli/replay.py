"""`record` and `replay`."""

from __future__ import annotations

import gzip
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, cast

from fxladder.cli import flags, values
from fxladder.cli.files import hints_of, open_streams, progress, report_skips, written
from fxladder.cli.loading import loading
from fxladder.cli.printing import balances, print_json, show
from fxladder.cli.running import kafka, run_on_kafka
from fxladder.desk import Desk, load_desk
from fxladder.errors import UserError
from fxladder.lab.replay.streams import Streams
from fxladder.messages import Position
from fxladder.runtime import logs
from fxladder.runtime.clock import wall_clock
from fxladder.simulator import player
from fxladder.simulator.simulated_books import require_simulation

if TYPE_CHECKING:
    from fxladder.book import Book, Output
    from fxladder.lab.replay.fast_client import FastClient
    from fxladder.lab.replay.report import Study
    from fxladder.lab.replay.world import Frame
    from fxladder.services.engine.journal import JournalReplay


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
        from fxladder.lab.replay.report import Study, render
        from fxladder.lab.replay.report.charts import require_matplotlib
        from fxladder.services.engine.journal import JournalReplay

    desk = load_desk(args.desk)
    running.check_lead(args.lead_ms, clients=args.clients)
    _check_flags(args)
    if args.report:
        require_matplotlib()  # Now, and not after the long work.
    other_desk = load_desk(args.compare) if args.compare else None
    streams = open_streams(args, desk)
    if args.bootstrap:
        _play_onto_kafka(args, desk, streams)
        return

    rerun = JournalReplay(streams.recordings[0]) if _is_exact(args, desk, streams) else None
    frames, fast = (rerun, None) if rerun else _what_if(args, desk, streams)
    studies = [Study("as recorded" if rerun else str(args.desk))] if args.report else []
    with ExitStack() as stack:
        out = stack.enter_context(written(args.out)) if args.out else None
        page = stack.enter_context(written(args.report)) if args.report else None
        with progress(lambda: streams.share_read):
            result, position = _run(frames, studies[0] if studies else None, out)
        report_skips(streams)
        if rerun and rerun.differing and args.verify:
            raise UserError(rerun.complaint())
        if other_desk:
            studies.append(_compared(args, other_desk))
        if page:
            studies[0].warnings += [*streams.skips.sentences(), *_summary(fast)]
            if rerun and rerun.differing:
                studies[0].warnings.append(_verdict(rerun))
            page.write(render(studies).encode())

    result |= {"skipped": streams.skips.count, "exact": bool(rerun and not rerun.differing)}
    if fast:
        result["fast_client"] = fast.figures()
    if args.json:
        print_json(result | {"balances": position.balances, "in_doubt": position.in_doubt})
        return
    counts = ", ".join(f"{result[key]:,} {key.replace('_', ' ')}" for key in running.COUNTS)
    doubts = [f"IN DOUBT: {doubt!r}" for doubt in position.doubts]
    notes = *_summary(fast), *running.halt_notes(position)
    show(_verdict(rerun), counts, *notes, "", balances(position, desk.reference), *doubts)


def _check_flags(args: Namespace) -> None:
    if args.compare and not args.report:
        raise UserError("--compare needs --report, where the two desks are shown side by side")
    local = ("out", "report", "verify", "clients")
    if args.bootstrap and (flag := next((name for name in local if getattr(args, name)), None)):
        raise UserError(f"--{flag} does not go with --bootstrap, which only plays the files")
    sources = {path.resolve() for path in (args.desk, args.compare, *args.files) if path}
    for path in filter(None, (args.out, args.report)):
        if path.resolve() in sources:
            raise UserError(f"{path} is one of the inputs, and would be overwritten")


def _is_exact(args: Namespace, desk: Desk, streams: Streams) -> bool:
    from fxladder.lab.replay import running

    if args.verify and (args.clients or not running.is_one_recording(streams)):
        raise UserError("--verify needs one recording, with no other file and no --clients")
    return args.verify or running.is_as_recorded(desk, streams, clients=args.clients)


def _what_if(
    args: Namespace, desk: Desk, streams: Streams
) -> tuple[Iterable[Frame], FastClient | None]:
    from fxladder.lab.replay import running

    return running.what_if(
        desk,
        streams.outside_world(),
        clients=args.clients,
        seed=args.seed,
        lead_ms=args.lead_ms,
        ladders=bool(args.out or args.report),
    )


def _summary(fast: FastClient | None) -> list[str]:
    return [fast.summary()] if fast else []


def _compared(args: Namespace, desk: Desk) -> Study:
    from fxladder.lab.replay.report import Study

    streams, study = Streams(args.files, hints_of(args, desk)), Study(str(args.compare))
    frames, fast = _what_if(args, desk, streams)
    with progress(lambda: streams.share_read):
        _run(frames, study, None)
    study.warnings += _summary(fast)
    return study


def _run(
    frames: Iterable[Frame], study: Study | None, out: BinaryIO | None
) -> tuple[dict[str, Any], Position]:
    from fxladder.lab.replay import running
    from fxladder.services.engine.journal import published

    def write(book: Book, output: Output) -> None:
        assert out
        for records in published(book.desk, output):
            out.writelines([(record.value or b"") + b"\n" for record in records])

    return running.run(frames, [*([study.see] if study else []), *([write] if out else [])])


def _verdict(rerun: JournalReplay | None) -> str:
    if rerun is None:
        return "Replayed with this desk's own coefficients, and hedges at the simulated venue."
    if rerun.differing:
        return f"Replayed as recorded, but {rerun.complaint()}."
    return "Replayed as recorded: the output has the same bytes as the live engine's."


def _play_onto_kafka(args: Namespace, desk: Desk, streams: Streams) -> None:
    logs.configure()
    bus, sent = kafka(args.bootstrap, desk), Counter[str]()

    async def play() -> None:
        await require_simulation(desk, bus)
        if not args.force:
            await player.refuse_book_in_use(desk, bus)
        await player.play(desk, bus, wall_clock, streams.outside_world(), args.speed, sent)

    with progress(lambda: streams.share_read):
        run_on_kafka(bus, play)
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
