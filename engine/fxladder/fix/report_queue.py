"""Execution reports that nobody asked for, kept until the peer is known to have them.

A peer answers a TestRequest only in its turn, so the answer confirms all that went before it. Until
then, a report that a resend can no longer recover, as after a reset, goes again with PossResend.
"""

from msgspec import Struct

from fxladder.fix import msg_types, tags
from fxladder.fix.fields import Fields, render
from fxladder.fix.message_store import MessageStore
from fxladder.fix.session import Session

MAX_UNCONFIRMED = 500
SENT_AT_ONCE = 100
FIRST_PATIENCE_US = 1_000_000  # A gap fill may pass over our TestRequest, so we ask again.


class QueuedReport(Struct, frozen=True, array_like=True, gc=False):
    body: str
    ts_us: int
    number: int = 0  # The MsgSeqNum under which it was last sent, if it has been.


class ReportQueue:
    """One session's unconfirmed reports, by a serial number that gives their order."""

    def __init__(self) -> None:
        self.reports: dict[int, QueuedReport] = {}
        self._last_serial = 0
        self._changed: set[int] = set()
        self._tests: dict[str, int] = {}  # By TestReqID, the last serial that each would confirm.
        self._ask_again_us, self._patience_us = 0, FIRST_PATIENCE_US

    @property
    def oldest_us(self) -> int | None:
        return self.reports[min(self.reports)].ts_us if self.reports else None

    def add(self, body: str, ts_us: int) -> None:
        self._last_serial = (self._last_serial or max(self.reports, default=0)) + 1
        self._put(self._last_serial, QueuedReport(body, ts_us))

    def note_logon(self) -> None:
        self._tests, self._ask_again_us, self._patience_us = {}, 0, FIRST_PATIENCE_US

    def send_due(self, session: Session, store: MessageStore, now_us: int) -> None:
        """Send the oldest reports that the peer cannot have by a resend, and ask it to confirm."""
        if not self.reports or not session.is_logged_on or session.is_resending:
            return
        last_serial = count = 0
        for last_serial in sorted(self.reports)[:MAX_UNCONFIRMED]:
            report = self.reports[last_serial]
            if not ((sent := store.sent.get(report.number)) and sent.body.endswith(report.body)):
                self._put(last_serial, QueuedReport(report.body, report.ts_us, store.next_out))
                flag = render({tags.POSS_RESEND: "Y" if report.number else None})
                session.send(msg_types.EXECUTION_REPORT, flag + report.body)
                if (count := count + 1) == SENT_AT_ONCE:
                    break
        if count or now_us >= self._ask_again_us:
            self._patience_us = FIRST_PATIENCE_US if count else 2 * self._patience_us
            self._ask_again_us = now_us + self._patience_us
            self._tests[test_id := f"{now_us}.{store.next_out}"] = last_serial
            session.send(msg_types.TEST_REQUEST, render({tags.TEST_REQ_ID: test_id}))

    def take_heartbeat(self, heartbeat: Fields) -> None:
        if confirmed := self._tests.get(heartbeat[tags.TEST_REQ_ID]):
            self._tests = {test: last for test, last in self._tests.items() if last > confirmed}
            for serial in [each for each in self.reports if each <= confirmed]:
                del self.reports[serial]
                self._changed.add(serial)

    def take_changes(self) -> dict[int, QueuedReport | None]:
        """By serial, the reports changed since the last call, and None for each one confirmed."""
        changed, self._changed = self._changed, set()
        return {serial: self.reports.get(serial) for serial in sorted(changed)}

    def _put(self, serial: int, report: QueuedReport) -> None:
        self.reports[serial] = report
        self._changed.add(serial)
