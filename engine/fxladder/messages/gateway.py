"""Messages out of the FIX gateway."""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from fxladder.messages.inbound import Message, Micros, Side


class OrderOutcome(Message, frozen=True, tag="order_outcome"):
    """The outcome of an order: filled at `price`, with its trade's `id`, or refused for `reason`.

    `move_bp` is how far the last look found the price to have moved against the dealer.
    """

    id: str
    client: str
    tier: str
    ts_us: Micros
    pair: str | None = None
    client_side: Side | None = None
    amount: Decimal | None = None
    currency: str | None = None
    price: Decimal | None = None
    reason: str | None = None
    move_bp: float | None = None


class ClientStatus(Struct, frozen=True):
    """A client's status. Counts are for the trading day; amounts in millions of the reference."""

    tier: str
    logged_on: list[str]
    filled: int
    refused: dict[str, int]
    open_position: float | None
    credit_limit: float
    halted: bool = False


class DropCopyStatus(Struct, frozen=True):
    """A drop copy's status. `waited_s` is the age of the oldest deal that its receiver may lack."""

    logged_on: bool
    waited_s: float
    unconfirmed: int
    unread_offsets: int


class GatewayStatus(Message, frozen=True, tag="gateway_status"):
    """The status of the leading gateway and its clients.

    The last status before a handover has no `leader`. `alarms` has a sentence for each reason that
    needs a person now. `warnings` concern the calendar.
    """

    ts_us: Micros
    day: date
    clients: dict[str, ClientStatus]
    leader: str | None = None
    warnings: list[str] = []
    alarms: dict[str, str] = {}
    halted_clients: list[str] = []
    drop_copies: dict[str, DropCopyStatus] = {}
