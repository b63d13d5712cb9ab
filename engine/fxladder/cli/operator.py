"""`halt`, `resume`, `adjust`, `settle`, `confirm`, `clear-doubt` and `accept-coefficients`."""

import getpass
import uuid
from argparse import Namespace

import msgspec

from fxladder.cli.printing import print_json
from fxladder.cli.running import kafka, run_on_kafka
from fxladder.desk import load_desk, micros
from fxladder.errors import UserError
from fxladder.messages import Command
from fxladder.services import logs
from fxladder.services.clock import wall_clock
from fxladder.services.operator import ask

WAIT_S = 10.0


def command(args: Namespace) -> None:
    desk, now_us = load_desk(args.desk), wall_clock()
    logs.configure()
    amounts = dict(args.amounts)
    if len(amounts) < len(args.amounts):
        raise UserError("a currency is given twice")
    fields = {
        "id": args.id or uuid.uuid4().hex,
        "action": args.action,
        "ts_us": now_us,
        # It dies with our patience, so that it cannot surprise anyone hours later.
        "expires_us": now_us + micros(WAIT_S),
        "by": args.by or _user(),
        "scope": args.scope,
        "pair": args.pair,
        "amounts": amounts,
        "order": args.order,
        "deal": args.deal,
    }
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


def _user() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container may run under a number with no name.
        return None
