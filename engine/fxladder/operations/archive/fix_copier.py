"""The messages of a service's FIX order sessions as a log for each day."""

import re
from datetime import UTC, datetime, timedelta

import structlog

from fxladder.messages import Record, Refusal, decode
from fxladder.messages.fix_log import FixMessage
from fxladder.operations.archive.copier import Copier

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# What would let a counterparty's text end the line, steer a terminal, or pass for a message.
_UNSAFE = re.compile(r"[\x00\x02-\x1f\x7f-\x9f\u2028\u2029\\]|(?<=.8)=(?=FIXT?\.\d)", re.DOTALL)

log = structlog.get_logger()


class FixCopier(Copier):
    """The topic's other messages only tell the time, so a day with no session gets no file."""

    def take(self, record: Record) -> bool:
        try:
            message = decode(self.channel, record.value)
        except Refusal as refusal:
            log.warning("unreadable", topic=self.topic, offset=record.offset, cause=refusal.detail)
            return True
        self._turn_to(message.ts_us)
        if isinstance(message, FixMessage):
            self._draft = self._draft or self._new_draft()
            self._draft.write(log_line(message))
        return True


def log_line(message: FixMessage) -> bytes:
    time = EPOCH + timedelta(microseconds=message.ts_us)
    session, text = _escaped(message.session), _escaped(message.text)
    return f"{time:%Y%m%d-%H:%M:%S.%f} {session} {message.direction} : {text}\n".encode()


def _escaped(text: str) -> str:
    return _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
