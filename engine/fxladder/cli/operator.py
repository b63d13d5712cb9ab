"""The commands that go to the engine through the control topic: `halt`, `widen` and the rest."""

from argparse import Action, ArgumentParser, Namespace, _MutuallyExclusiveGroup
from typing import Any

import msgspec

from fxladder.cli import flags, values
from fxladder.cli.loading import loading
from fxladder.cli.printing import print_json
from fxladder.cli.running import kafka, run_on_kafka
from fxladder.desk import load_desk, micros
from fxladder.errors import UserError
from fxladder.operations.operator import give, new_command
from fxladder.runtime import logs
from fxladder.runtime.clock import wall_clock
from fxladder.text import printable


def command_flags(parser: ArgumentParser) -> None:
    """Add the flags that every command to the engine takes."""
    parser.set_defaults(handler=command)
    flags.add_book(parser)
    parser.add_argument("--id", help="the engine applies each id once, so a retry is safe")
    flags.add_sender(parser, needs_reason=False)
    flags.add_json(parser)


def halt_flags(parser: ArgumentParser) -> None:
    command_flags(parser)
    parser.add_argument("--scope", choices=("all", "quoting", "hedging"), default="all")
    target = _add_target(parser)
    target.add_argument("--client", metavar="NAME", help="only this FIX client")
    target.add_argument("--provider", metavar="NAME", help="only this liquidity provider")


def widen_flags(parser: ArgumentParser) -> None:
    command_flags(parser)
    parser.add_argument("factor", type=values.factor, metavar="FACTOR", help="1 to 100; 1 ends it")
    _add_target(parser)
    parser.add_argument("--tier", help="only this tier")
    parser.add_argument(
        "--seconds", type=values.non_negative, metavar="N", help="end it after this long"
    )


def flatten_flags(parser: ArgumentParser) -> None:
    command_flags(parser)
    parser.add_argument("--currency", type=str.upper, help="only this currency")


def adjust_flags(parser: ArgumentParser) -> None:
    command_flags(parser)
    parser.add_argument(
        "amounts",
        type=values.assignment,
        nargs="+",
        metavar="EUR=-1500000",
        help="in currency units",
    )


def settle_flags(parser: ArgumentParser) -> None:
    command_flags(parser)
    order = parser.add_argument("order", metavar="ORDER", help="its id, as the alarm gives it")

    # With `nargs="?"`, argparse would refuse an ORDER that comes after a flag.
    class InPlaceOfAnOrder(Action):
        def __call__(self, *given: Any, **_: Any) -> None:
            _parser, args, *_rest = given
            args.overdue, order.required = True, False

    meaning = "in place of ORDER: every order that is overdue"
    parser.add_argument("--overdue", action=InPlaceOfAnOrder, nargs=0, default=False, help=meaning)


def confirm_flags(parser: ArgumentParser) -> None:
    command_flags(parser)
    parser.add_argument(
        "deal", metavar="ID", help="of the deal or adjustment, as `status` gives it"
    )


def _add_target(parser: ArgumentParser) -> _MutuallyExclusiveGroup:
    target = parser.add_mutually_exclusive_group()
    target.add_argument("--pair", type=str.upper, help="only this pair")
    target.add_argument("--currency", type=str.upper, help="only its pairs, crosses included")
    return target


def command(args: Namespace) -> None:
    desk, now_us = load_desk(args.desk), wall_clock()
    logs.configure()
    terms = _terms(args, now_us)
    if args.command == "limits":
        with loading():  # Only here: the book imports numba, which the kill switch must not need.
            from fxladder.book.risk.limits import stated_limits

        terms |= msgspec.to_builtins(stated_limits(desk))
    message = new_command(args.command.replace("-", "_"), terms, now_us, args.id, args.by)
    bus = kafka(args.bootstrap, desk)
    try:
        answer = run_on_kafka(bus, lambda: give(desk, bus, message))
        if answer is None:
            raise UserError("no engine answered")
    except UserError as error:
        raise UserError(f"{error}; run it again with --id {message.id} to learn its fate") from None
    if args.json:
        print_json(answer)
    if not answer.ok:
        detail = f" ({answer.detail})" if answer.detail else ""
        raise UserError(f"the engine refused the command: {answer.reason}{detail}")
    if not args.json:
        print(f"Done, as command {message.id}.")
        if answer.detail:
            print(printable(f"{answer.detail[0].upper()}{answer.detail[1:]}."))


def _terms(args: Namespace, now_us: int) -> dict[str, object]:
    """The fields of a command that only some actions have."""
    names = ("scope", "pair", "currency", "tier", "factor", "order", "overdue", "deal", "reason")
    terms: dict[str, object] = {name: getattr(args, name) for name in names if name in args}
    for party in ("client", "provider"):
        # An action of its own: an engine that ignored the name would halt or resume the whole book.
        if (name := getattr(args, party, None)) is not None:
            terms |= {"action": f"{args.command}_{party}", party: name}
    match args.command:
        case "widen" if args.seconds is not None:
            terms["until_us"] = now_us + micros(args.seconds)
        case "adjust":
            terms["amounts"] = amounts = dict(args.amounts)
            if len(amounts) < len(args.amounts):
                raise UserError("a currency is given twice")
    return terms
