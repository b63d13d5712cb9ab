"""All that the gateway remembers of one drop copy: its place in the deals, and its session."""

from contextlib import suppress

import structlog

from fxladder.fix import tags
from fxladder.fix.fields import Fields, Rejection
from fxladder.fix.message_store import MessageStore
from fxladder.fix.report_queue import ReportQueue
from fxladder.services.gateway.account import RESENDABLE_MESSAGES

log = structlog.get_logger()


class Receiver:
    def __init__(self) -> None:
        self.name = self.comp_id = ""
        self.messages = MessageStore(RESENDABLE_MESSAGES, self._note_too_old)
        self.queue = ReportQueue()
        self.offset = 0  # Of the first record of `deals` that has not been queued.
        self.loss: str | None = None  # Why it may lack a deal, until a person has seen to that.

    def note_loss(self, cause: str) -> None:
        log.error("drop_copy_incomplete", drop_copy=self.name, cause=cause)
        self.loss = cause

    def note_reject(self, reject: Fields) -> None:
        what = "a report"  # Only a session-level Reject must give a number.
        with suppress(Rejection):
            what = f"message {reject.whole(tags.REF_SEQ_NUM)}"
        self.note_loss(f"its receiver rejected {what}")

    def _note_too_old(self, number: int) -> None:
        self.note_loss(f"its receiver asked again for message {number}, which is no longer stored")
