"""When a session's sequence numbers start again from 1 without a ResetSeqNumFlag."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from fxladder.fix.header import LARGEST_CLOCK_GAP_US
from fxladder.fix.message_store import MessageStore

NUMBERS_USED_BY_A_RETRY = 3  # Its Logon, and perhaps a Logout or a lost Logon before that.


@dataclass(frozen=True)
class DailyReset:
    """The time of day at which the other side's schedule resets its numbers."""

    at: time

    @classmethod
    def parse(cls, text: str) -> "DailyReset":
        """From `17:00 America/New_York`, or `22:00` in UTC. Raises `ValueError`."""
        time_of_day, _, zone = text.partition(" ")
        try:
            return cls(time.fromisoformat(time_of_day).replace(tzinfo=ZoneInfo(zone or "UTC")))
        except (KeyError, OSError):
            raise ValueError("there is no such time zone") from None

    def latest_us(self, now_us: int) -> int:
        """The time of the latest reset, allowing for the peer's clock being ahead of ours."""
        their_now_s = (now_us + LARGEST_CLOCK_GAP_US) // 1_000_000
        today = datetime.fromtimestamp(their_now_s, self.at.tzinfo).date()
        resets_s = (datetime.combine(today - timedelta(n), self.at).timestamp() for n in (0, 1))
        return int(next(reset_s for reset_s in resets_s if reset_s <= their_now_s)) * 1_000_000


def is_unagreed_restart(store: MessageStore, logon_number: int) -> bool:
    """Whether a Logon comes from an engine that has started again from 1, when we have not.

    Each of its retries has a higher number. If we accepted the retry that reaches the number we
    expect, the engine would ask for every stored message, and take old reports for new ones.
    """
    refused = store.refused_logon
    is_retry = refused > 0 and 0 <= logon_number - refused <= NUMBERS_USED_BY_A_RETRY
    is_behind = logon_number < store.next_in and (logon_number == 1 or refused > 0)
    return bool(store.sent) and (is_behind or is_retry)
