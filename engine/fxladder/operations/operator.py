"""Giving the engine a command, and waiting for its answer."""

import asyncio
import os
import socket
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress

import msgspec

from fxladder.bus import Bus, Outgoing
from fxladder.desk import Desk, micros
from fxladder.errors import UserError
from fxladder.messages import Answer, Command, Refusal, decode, encode
from fxladder.messages.gateway import GatewayStatus
from fxladder.messages.providers import ProvidersStatus
from fxladder.services.topics import STATUS_CHANNELS, Status, committed_status

WAIT_S = 10.0  # For an answer.
POLL_S = 0.05


def new_command(
    action: str, terms: dict[str, object], now_us: int, its_id: str | None, by: str | None
) -> Command:
    """A checked command from this login and host. `terms` are its action's own fields."""
    fields = {
        "id": its_id or uuid.uuid4().hex,
        "action": action,
        "ts_us": now_us,
        # The command expires when we stop waiting, so that it cannot take effect hours later.
        "expires_us": now_us + micros(WAIT_S),
        "by": by or _login(),
        "login": _login(),
        "host": socket.gethostname()[:128] or None,  # An odd host name must not invalidate a halt.
    }
    try:
        return msgspec.convert(fields | terms, Command)
    except msgspec.ValidationError as error:
        raise UserError(f"this is not a valid command: {error}") from None


async def give(desk: Desk, bus: Bus, command: Command) -> Answer | None:
    """Send a command and return the engine's answer, or None if none came in time."""
    send = ask_for_a_client if command.client else ask_for_a_provider if command.provider else ask
    return await send(desk, bus, command, WAIT_S)


async def ask(desk: Desk, bus: Bus, command: Command, wait_s: float) -> Answer | None:
    """Send a command and return its answer, or None after `wait_s`. The command may yet apply."""
    events, control = desk.topic("events"), desk.topic("control")
    extents = await bus.extents([events, control])
    ends = {partition: end for partition, (_, end) in extents.items() if partition[0] == events}
    async with bus.reader(ends) as reader, bus.writer() as writer:
        await writer.write([Outgoing(control, None, encode(command))])
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                while True:
                    for record in await reader.read(wait_s):
                        with suppress(Refusal):
                            event = decode("events", record.value)
                            if isinstance(event, Answer) and event.command == command.id:
                                return event
    return None


async def ask_for_a_client(desk: Desk, bus: Bus, command: Command, wait_s: float) -> Answer | None:
    """Halt or resume a client, and return only once the leading FIX gateway has obeyed.

    The gateway commits its status together with its deals, so no later deal can be the client's.
    """
    known = await committed_status(desk, bus, GatewayStatus)
    if known and not known.clients:  # It serves only drop copies, so it has nothing to confirm.
        return await ask(desk, bus, command, wait_s)
    if command.is_halt and known and command.client not in known.clients:
        detail = f"the gateway's clients are: {', '.join(known.clients)}"
        return Answer(command.id, False, command.ts_us, "unknown_client", detail)
    answer = await ask(desk, bus, command, wait_s)
    if not (answer and answer.ok):
        return answer

    def has_obeyed(status: GatewayStatus) -> bool:
        return (command.client in status.halted_clients) == command.is_halt

    status = await _confirmation(desk, bus, GatewayStatus, has_obeyed, wait_s)
    return _unless_still_halted(answer, command, status)


async def ask_for_a_provider(
    desk: Desk, bus: Bus, command: Command, wait_s: float
) -> Answer | None:
    """Resume a provider, or halt it and return only once the leading link has obeyed."""
    if not command.is_halt:
        return await ask(desk, bus, command, wait_s)
    known = await committed_status(desk, bus, ProvidersStatus)
    if known and command.provider not in known.providers:
        detail = f"the link's providers are: {', '.join(known.providers)}"
        return Answer(command.id, False, command.ts_us, "unknown_provider", detail)

    def has_obeyed(status: ProvidersStatus) -> bool:
        provider = status.providers.get(command.provider or "")
        # A halt of a provider's prices stops its orders too.
        return provider is not None and provider.halted in ("all", "quoting", command.scope)

    answer = await ask(desk, bus, command, wait_s)
    if answer and answer.ok:
        await _confirmation(desk, bus, ProvidersStatus, has_obeyed, wait_s)
    return answer


async def _confirmation(
    desk: Desk, bus: Bus, kind: type[Status], has_obeyed: Callable[[Status], bool], wait_s: float
) -> Status:
    """The first status to show that a service has obeyed a command, or a `UserError`."""
    with suppress(TimeoutError):
        async with asyncio.timeout(wait_s):
            while status := await committed_status(desk, bus, kind):
                if has_obeyed(status):
                    return status
                await asyncio.sleep(POLL_S)
    service = "gateway" if kind is GatewayStatus else "link"
    raise UserError(
        f"the engine has stored it, and any {service} that starts will obey it, "
        f"but no {service} has confirmed that on {desk.topic(STATUS_CHANNELS[kind])}"
    )


def _unless_still_halted(answer: Answer, command: Command, status: GatewayStatus) -> Answer:
    """A halt follows a renamed client, but only a resume under the old name lifts it."""
    client = status.clients.get(command.client or "")
    if command.is_halt or not (client and client.halted):
        return answer
    detail = f"resume it under its former name, one of: {', '.join(status.halted_clients)}"
    return Answer(command.id, False, answer.ts_us, "still_halted", detail)


def _login() -> str:
    """The account that runs this process, whatever `$USER` says."""
    if sys.platform == "win32":
        return os.getlogin()
    import pwd

    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # A container may run under a number with no name.
        return str(os.getuid())
