"""The commands that go to the engine through the control topic: `halt`, `widen` and the rest."""

import getpass
import uuid
from argparse import Namespace

import msgspec

from fxladder.book.risk.limits import stated_limits
from fxladder.cli.printing import print_json
from fxladder.cli.running import kafka, run_on_kafka
from fxladder.desk import Desk, load_desk, micros
from fxladder.errors import UserError
from fxladder.messages import Command
from fxladder.services import logs
from fxladder.services.clock import wall_clock
from fxladder.services.operator import ask
from fxladder.text import printable

WAIT_S = 10.0


def command(args: Namespace) -> None:
    desk, now_us = load_desk(args.desk), wall_clock()
    logs.configure()
    fields = {
        "id": args.id or uuid.uuid4().hex,
        "action": args.action,
        "ts_us": now_us,
        # It dies with our patience, so that it cannot surprise anyone hours later.
        "expires_us": now_us + micros(WAIT_S),
        "by": args.by or _user(),
    } | _terms(args, desk, now_us)
    try:
        message = msgspec.convert(fields, Command)
    except msgspec.ValidationError as error:
        raise UserError(f"this is not a valid command: {error}") from None

    bus = kafka(args.bootstrap, desk)
    try:
        answer = run_on_kafka(bus, lambda: ask(desk, bus, message, WAIT_S))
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


def _terms(args: Namespace, desk: Desk, now_us: int) -> dict[str, object]:
    """The fields that only some actions have."""
    names = ("scope", "pair", "currency", "tier", "factor", "order", "overdue", "deal")
    terms: dict[str, object] = {name: getattr(args, name) for name in names if name in args}
    match args.action:
        case "resume" if args.currency:
            terms["action"] = "resume_currency"
        case "widen" if args.seconds is not None:
            terms["until_us"] = now_us + micros(args.seconds)
        case "limits":
            terms |= msgspec.to_builtins(stated_limits(desk))
        case "adjust":
            terms["amounts"] = amounts = dict(args.amounts)
            if len(amounts) < len(args.amounts):
                raise UserError("a currency is given twice")
    return terms


def _user() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container may run under a number with no name.
        return None
