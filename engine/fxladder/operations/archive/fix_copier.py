"""The messages of a service's FIX sessions as a log for each day."""

import re
from datetime import UTC, datetime, timedelta

import structlog

from fxladder.desk import Desk
from fxladder.desk.schema import AnyChannel
from fxladder.messages import Record, Refusal, decode
from fxladder.messages.fix_log import FixMessage
from fxladder.messages.gateway import GatewayStatus
from fxladder.operations.archive.copier import Copier
from fxladder.operations.archive.folder import Folder
from fxladder.runtime.clock import Clock

# The drop copies have their own log, since they tell again of each client's deals.
FIX_LOGS: dict[str, AnyChannel] = {
    "gateway": "gateway-events",
    "drop-copies": "gateway-events",
    "providers": "provider-events",
}
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# What would let a counterparty's text end the line, steer a terminal, or pass for a message.
_UNSAFE = re.compile(r"[\x00\x02-\x1f\x7f-\x9f\u2028\u2029\\]|(?<=.8)=(?=FIXT?\.\d)", re.DOTALL)
_REPORT_OR_PRICE = re.compile(r"\x0135=\s*(8|AE|W|X|S|i)\s*\x01")

log = structlog.get_logger()


class FixCopier(Copier):
    """The topic's other messages only tell the time, so a day with no session gets no file."""

    def __init__(self, desk: Desk, name: str, folder: Folder, wall: Clock) -> None:
        super().__init__(desk, name, FIX_LOGS[name], f".{name}.log.gz", folder, wall)

    def take(self, record: Record) -> bool:
        try:
            message = decode(self.channel, record.value)
        except Refusal as refusal:
            log.warning("unreadable", topic=self.topic, offset=record.offset, cause=refusal.detail)
            return True
        self._turn_to(message.ts_us)
        if isinstance(message, GatewayStatus):
            self.progress.drop_copies = list(message.drop_copies)
        elif isinstance(message, FixMessage) and self._belongs(message):
            self._draft = self._draft or self._new_draft()
            self._draft.write(self._line(message).encode())
        return True

    def _belongs(self, message: FixMessage) -> bool:
        # A new drop copy may get its first reports before a status names it.
        is_copy = message.direction == "out" and "\x01797=Y\x01" in message.text
        is_copy |= message.session in self.progress.drop_copies
        return self.name == "providers" or is_copy == (self.name == "drop-copies")

    def _line(self, message: FixMessage) -> str:
        time, text = EPOCH + timedelta(microseconds=message.ts_us), _escaped(message.text)
        if self.name != "providers" and message.direction == "in" and _REPORT_OR_PRICE.search(text):
            text = text.replace("=", "\\u003d", 1)  # Or a client could write itself a fill.
        session = _escaped(message.session)
        return f"{time:%Y%m%d-%H:%M:%S.%f} {session} {message.direction} : {text}\n"


def _escaped(text: str) -> str:
    return _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
