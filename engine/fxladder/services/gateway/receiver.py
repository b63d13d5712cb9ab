"""All that the gateway remembers of one drop copy: its place in the deals, and its session."""

import structlog

from fxladder.fix.message_store import MessageStore
from fxladder.fix.report_queue import ReportQueue
from fxladder.services.gateway.account import RESENDABLE_MESSAGES

log = structlog.get_logger()


class Receiver:
    def __init__(self) -> None:
        self.name = self.comp_id = ""
        self.messages = MessageStore(RESENDABLE_MESSAGES)
        self.queue = ReportQueue()
        self.offset = 0  # Of the first record of `deals` that has not been queued.
        self.loss: str | None = None  # Why it may lack a deal, until a person has seen to that.

    def note_loss(self, cause: str) -> None:
        log.error("drop_copy_incomplete", drop_copy=self.name, cause=cause)
        self.loss = cause
