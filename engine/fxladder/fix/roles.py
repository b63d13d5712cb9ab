"""A session's settings: who its two ends are, and which role ours plays."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Literal, Protocol

from msgspec import Meta

from fxladder.fix.fields import Fields
from fxladder.fix.framing import VERSION
from fxladder.fix.message_store import SentMessage
from fxladder.fix.resets import DailyReset

LONGEST_HEARTBEAT_S = 300

Handler = Callable[[Fields], None]
SessionKind = Literal["prices", "orders"]
CompId = Annotated[
    str, Meta(pattern=r"^[!-~]{1,64}$(?!\n)", description="up to 64 ASCII characters, no spaces")
]


class Recorder(Protocol):
    """Whatever keeps a session's messages."""

    def note_received(self, message: Fields) -> None: ...

    def note_garbled(self) -> None: ...

    def note_sent(self, message: bytes) -> None: ...


@dataclass(frozen=True)
class SessionId:
    """The header fields that name a session. Sub-ids are sent, but the peer's are not checked."""

    our_comp_id: str
    their_comp_id: str
    our_sub_id: str = ""
    their_sub_id: str = ""
    version: str = VERSION  # The BeginString: FIX.4.2, FIX.4.3 or FIX.4.4.


@dataclass(frozen=True, kw_only=True)
class Acceptor:
    """The role that waits for a Logon. The caller checks the password before passing it on."""

    always_resets: bool = False  # The store is new at each logon, so the peer must start from 1.
    daily_reset: DailyReset | None = None


@dataclass(frozen=True, kw_only=True)
class Initiator:
    """The role that sends the first Logon."""

    on_reject: Handler  # Gets each Reject (3) and BusinessMessageReject (j) from the peer.
    on_logon: Handler = lambda _: None  # Gets the peer's Logon, before any gap has been filled.
    logon_fields: str = field(default="", repr=False)  # Rendered, as 553 and 554.
    heartbeat_s: int = 30
    resets: bool = False  # Start both sequence numbers from 1, with ResetSeqNumFlag.
    # Whether a stored message may be sent again. By default each is replaced by a gap fill,
    # because a venue may deal on a replayed order.
    may_resend: Callable[[SentMessage], bool] = lambda _: False

    def __post_init__(self) -> None:
        if not 1 <= self.heartbeat_s <= LONGEST_HEARTBEAT_S:
            raise ValueError(f"heartbeat_s must be from 1 to {LONGEST_HEARTBEAT_S}")
