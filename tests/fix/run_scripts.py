"""Play QuickFIX's session scripts against our acceptor. See docs/contributor/testing.md."""

import argparse
import asyncio
import re
import sys
from contextlib import AsyncExitStack, closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import structlog

from fxladder.fix import tags
from fxladder.fix.fields import SOH, render
from fxladder.fix.listener import Listener
from fxladder.fix.message_store import MessageStore
from fxladder.fix.roles import Acceptor, SessionId
from fxladder.fix.session import Session
from fxladder.runtime.clock import wall_clock
from fxladder.services.gateway.allowance import Allowance
from fxladder.services.gateway.endpoint import Endpoint

HOST = "127.0.0.1"
ACCEPTOR, INITIATOR = "ISLD", "TW44"
LEAST_PASSES = 52
PATIENCE_S = 10
LINGER_S = 0.25
STEP = re.compile(r"([IEie])(?:(\d),)?(.*)")
# A script cannot know these values, so only their form is compared.
FORMS = {"10": r"\d{3}"} | dict.fromkeys(
    ("42", "52", "60", "122"), r"\d{8}-\d\d:\d\d:\d\d(\.\d{3})?"
)


class Mismatch(Exception):
    pass


class EchoApplication:
    """What the scripts expect behind the session: numbers reset at logon, and D and d sent back."""

    def __init__(self):
        self.session = None
        self.cl_ord_ids = set()

    async def serve(self, connection, logon):
        names = logon[tags.SENDER_COMP_ID], logon[tags.TARGET_COMP_ID]
        is_logon = (logon[tags.BEGIN_STRING], logon[tags.MSG_TYPE]) == ("FIX.4.4", "A")
        if not is_logon or names != (INITIATOR, ACCEPTOR):
            return
        if self.session and not self.session.ended:
            return
        handlers = {"D": self.echo_order, "d": self.echo}
        session_id, store = SessionId(ACCEPTOR, INITIATOR), MessageStore(depth=100)
        session = Session(session_id, Acceptor(), store, handlers, wall_clock)
        self.session = session

        def flush():
            connection.write(session.take_output())

        session.receive(logon)
        await connection.feed(session, Allowance(100, wall_clock), flush)
        await asyncio.sleep(LINGER_S)

    def echo_order(self, order):
        """Reads ClOrdID, OrdType and OrderQty with the checks that the gateway uses on them."""
        cl_ord_id, _ = order.required(tags.CL_ORD_ID), order.required(tags.ORD_TYPE)
        if tags.ORDER_QTY in order:
            order.decimal(tags.ORDER_QTY)
        if order[tags.POSS_RESEND] != "Y" or cl_ord_id not in self.cl_ord_ids:
            self.cl_ord_ids.add(cl_ord_id)
            self.echo(order)

    def echo(self, message):
        body = {tag: message[tag] for tag in sorted(message.keys() - tags.HEADER)}
        poss_resend = {tags.POSS_RESEND: message[tags.POSS_RESEND]}
        self.session.send(message[tags.MSG_TYPE], render(poss_resend | body))


def completed(text):
    """A script's message, with its times, and with the length and checksum that it leaves out."""

    def stamp(found):
        return f"{datetime.now(UTC) + timedelta(seconds=int(found[1] or 0)):%Y%m%d-%H:%M:%S}"

    text = re.sub(r"<TIME([+-]\d+)?>", stamp, text)
    if not (parts := re.fullmatch(r"(8=.*?\x01)(.*?)((?<=\x01)10=[^\x01]*\x01)?", text)):
        return text
    version, body, trailer = parts.groups()
    text = version + ("" if f"{SOH}9=" in text else f"9={len(body)}{SOH}") + body
    return text + (trailer or f"10={sum(text.encode('latin-1')) % 256:03}{SOH}")


def agree(expected, received):
    """Whether they have the same tags in the same order, and the same values but for `FORMS`."""
    wanted, got = ([field.partition("=") for field in m.split(SOH)] for m in (expected, received))
    return len(wanted) == len(got) and all(
        tag == got_tag and re.fullmatch(FORMS.get(tag, re.escape(value)), got_value)
        for (tag, _, value), (got_tag, _, got_value) in zip(wanted, got, strict=True)
    )


async def expect(reader, expected):
    try:
        data = await reader.readuntil(b"\x01") + (length := await reader.readuntil(b"\x01"))
        data += await reader.readexactly(int(length[2:-1]) + len("10=000|"))
    except asyncio.IncompleteReadError as error:
        raise Mismatch(f"a disconnect after {error.partial!r}") from None
    received = data.decode("latin-1")
    if not agree(expected, received) or int(data[-4:-1]) != sum(data[:-7]) % 256:
        raise Mismatch(received)


async def play(script, port):
    """Raises `Mismatch` at the first line that does not come true."""
    readers, writers = {}, {}
    async with AsyncExitStack() as exits:
        for line_number, line in enumerate(script.splitlines(), 1):
            if not line.strip() or line.startswith("#"):
                continue
            action, link, text = STEP.fullmatch(line).groups("1")
            try:
                async with asyncio.timeout(PATIENCE_S):
                    match action, text:
                        case "i", "CONNECT":
                            readers[link], writers[link] = await asyncio.open_connection(HOST, port)
                            exits.callback(writers[link].close)
                        case "i", "DISCONNECT":
                            writers[link].close()
                        case "e", "DISCONNECT":
                            if data := await readers[link].read(4096):
                                raise Mismatch(data.decode("latin-1"))
                        case "I", _:
                            writers[link].write(completed(text).encode("latin-1"))
                        case "E", _:
                            await expect(readers[link], completed(text))
                        case _:
                            raise ValueError(f"line {line_number} is no step: {line}")
            except (Mismatch, OSError) as error:
                got = "nothing" if isinstance(error, TimeoutError) else error
                raise Mismatch(f"line {line_number}: {line}\n    got {got}") from None


async def failure_of(script):
    """Play a script against an acceptor of its own. Returns what went wrong, or None."""
    listener = Listener(None, EchoApplication().serve, lambda reason: None)
    with closing(Endpoint(HOST, 0).bind()) as socket:
        socket.listen()
        accepting = asyncio.create_task(listener.accept_forever(socket))
        try:
            return await play(script, socket.getsockname()[1])
        except Mismatch as mismatch:
            return str(mismatch).replace(SOH, "|")
        finally:
            accepting.cancel()
            with suppress(asyncio.CancelledError):
                await accepting
            await listener.drop_all()


async def failures_of(paths):
    return await asyncio.gather(*(failure_of(path.read_text("latin-1")) for path in paths))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="QuickFIX's test/definitions/server/fix44")
    if not (paths := sorted(parser.parse_args().folder.glob("*.def"))):
        parser.error("the folder has no .def file")
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # Refusals are expected.
    failures = asyncio.run(failures_of(paths))
    for path, failure in zip(paths, failures, strict=True):
        if failure:
            print(f"{path.stem}, {failure}")
    print(f"{failures.count(None)} of {len(paths)} scripts pass")
    sys.exit(failures.count(None) < LEAST_PASSES)


if __name__ == "__main__":
    main()
