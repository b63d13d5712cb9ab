"""Reading a client's FIX orders, and writing their ExecutionReports."""

import hashlib
import re
from datetime import date
from decimal import Context, Decimal
from typing import NamedTuple

from fxladder.desk import legs
from fxladder.fix import tags
from fxladder.fix.fields import (
    SOH,
    Fields,
    Rejection,
    RejectReason,
    render,
    split_fields,
    timestamp,
)
from fxladder.fix.rejects import LONGEST_ECHO, route_back
from fxladder.messages import Trade
from fxladder.messages.inbound import Side
from fxladder.services.gateway import instructions
from fxladder.services.gateway.account import Outcome, order_key
from fxladder.services.gateway.reasons import Reason

BUY, SELL = "1", "2"
LIMIT, PREVIOUSLY_QUOTED = "2", "D"
IMMEDIATE_OR_CANCEL, FILL_OR_KILL = "3", "4"
FILLED, REJECTED = "2", "8"  # OrdStatus. The second is an ExecType too.
TRADE, ORDER_STATUS = "F", "I"  # ExecType.
NEVER_RECEIVED = b""  # The fingerprint of an order that is known only from a status request.

# A trade's id has room for 128 characters, and the client's name and the date take up to 74.
_CL_ORD_ID = re.compile(r"[ -~]{1,54}")
_FIRM = re.compile(r"[ -~]{0,64}")
_SIDE = re.compile(r"[1-9A-G]")
_SYMBOL = re.compile(r"([A-Z]{3})/?([A-Z]{3})")
# A double holds 15 digits. A price has fewer, which leaves room for some arithmetic on it.
_AMOUNT_DIGITS, _PRICE_DIGITS = Context(prec=15), Context(prec=12)


class OrderRef(NamedTuple):
    """The fields that identify an order, in a NewOrderSingle or an OrderStatusRequest."""

    cl_ord_id: str
    symbol: str
    side: str
    firm: str = ""  # OnBehalfOfCompID. Each firm behind a client has ClOrdIDs of its own.
    route_back: str = ""

    @classmethod
    def read(cls, message: Fields) -> "OrderRef":
        cl_ord_id, symbol, side = map(message.required, (tags.CL_ORD_ID, tags.SYMBOL, tags.SIDE))
        firm = message.optional(tags.ON_BEHALF_OF_COMP_ID)
        ref = cls(cl_ord_id, symbol, side, firm, route_back(message))
        if not _FIRM.fullmatch(firm):
            raise Rejection(RejectReason.OUT_OF_RANGE, tags.ON_BEHALF_OF_COMP_ID)
        if not _CL_ORD_ID.fullmatch(ref.cl_ord_id):
            raise Rejection(RejectReason.OUT_OF_RANGE, tags.CL_ORD_ID)
        if not _SIDE.fullmatch(ref.side):
            raise Rejection(RejectReason.OUT_OF_RANGE, tags.SIDE)
        return ref

    @property
    def key(self) -> str:
        return order_key(self.cl_ord_id, self.firm)

    def exec_id(self, client: str, trade_date: date) -> str:
        """The order's ExecID and trade id. A firm and its ClOrdID are hashed, so that they fit."""
        tail = f"-{_digest(self.key, 16).hex()}" if self.firm else f".{self.cl_ord_id}"
        return f"{client}.{fix_date(trade_date)}{tail}"


class Order(NamedTuple):
    """A well-formed NewOrderSingle, whose terms the dealer has not yet checked."""

    ref: OrderRef
    account: str
    pair: str  # Empty if the symbol is no pair.
    amount: Decimal
    currency: str
    buys_base: bool
    ord_type: str
    time_in_force: str
    price: Decimal | None
    quote_id: str | None
    transact_us: int
    value_dates: frozenset[str]
    other_product_tag: int | None
    other_handling_tag: int | None
    may_be_repeat: bool

    @classmethod
    def read(cls, message: Fields, side_of: str) -> "Order":
        """Parse an order, or raise `Rejection`. `side_of` says which currency its Side is of."""
        ref, ord_type = OrderRef.read(message), message.required(tags.ORD_TYPE)
        has_price = ord_type == LIMIT or tags.PRICE in message
        base, quote = legs(pair := pair_of(ref.symbol))
        settles_in_pair = message.optional(tags.SETTL_CURRENCY) in ("", base, quote)
        currency = message.optional(tags.CURRENCY) or base
        return cls(
            ref=ref,
            account=message.optional(tags.ACCOUNT)[:LONGEST_ECHO],
            pair=pair,
            amount=_without_dust(message.decimal(tags.ORDER_QTY), _AMOUNT_DIGITS),
            currency=currency,
            buys_base=(ref.side == BUY) == (currency == base or side_of == "base"),
            ord_type=ord_type,
            time_in_force=message.optional(tags.TIME_IN_FORCE),
            price=_without_dust(message.decimal(tags.PRICE), _PRICE_DIGITS) if has_price else None,
            quote_id=message.required(tags.QUOTE_ID) if ord_type == PREVIOUSLY_QUOTED else None,
            transact_us=message.timestamp_us(tags.TRANSACT_TIME),
            value_dates=instructions.value_dates(message),
            other_product_tag=instructions.other_product_tag(message),
            other_handling_tag=(
                instructions.other_handling_tag(message) if settles_in_pair else tags.SETTL_CURRENCY
            ),
            may_be_repeat="Y" in (message[tags.POSS_DUP_FLAG], message[tags.POSS_RESEND]),
        )

    @property
    def is_in_base(self) -> bool:
        return self.currency == legs(self.pair)[0]

    @property
    def client_side(self) -> Side:
        """Whether the client buys or sells the currency that the amount is in."""
        return "buy" if self.buys_base == self.is_in_base else "sell"

    @property
    def is_supported(self) -> bool:
        """Whether it is an immediate buy or sell. A limit with no TimeInForce would rest."""
        immediate = self.time_in_force in (FILL_OR_KILL, IMMEDIATE_OR_CANCEL)
        quoted = self.ord_type == PREVIOUSLY_QUOTED and (immediate or not self.time_in_force)
        return self.ref.side in (BUY, SELL) and (quoted or (self.ord_type == LIMIT and immediate))

    @property
    def fingerprint(self) -> bytes:
        """A digest of the order's terms, however it spells them and whenever it is sent.

        The journal stores it, so a change here would make known orders look different.
        """
        numbers = [n.as_integer_ratio() for n in (self.amount, self.price) if n is not None]
        deal = self.pair, self.ref.side, self.currency, self.account, sorted(self.value_dates)
        manner = self.ord_type, self.time_in_force, self.quote_id
        others = self.other_product_tag, self.other_handling_tag
        return _digest(repr((numbers, deal, manner, others)), 8)

    def repeats(self, known: Outcome) -> bool:
        """Whether this order repeats the `known` one, rather than reusing its ClOrdID."""
        if known.fingerprint is None:
            return self._fits(Fields(split_fields(SOH + known.report.removesuffix(SOH))))
        return known.fingerprint in (self.fingerprint, NEVER_RECEIVED)

    def _fits(self, report: Fields) -> bool:
        """Whether a stored ExecutionReport could have been the answer to this order."""
        if tags.ORDER_QTY not in report:  # It answered a status request for an unknown order.
            return True
        amount = _without_dust(Decimal(report[tags.ORDER_QTY]), _AMOUNT_DIGITS)
        asked = pair_of(report[tags.SYMBOL]), report[tags.SIDE], amount
        if asked != (self.pair, self.ref.side, self.amount):
            return False
        if report[tags.ORD_STATUS] != FILLED:
            return True
        if self.price is not None:
            gain = (self.price - Decimal(report[tags.LAST_PX])) * (1 if self.buys_base else -1)
            if gain < 0 or (gain and self.ord_type != LIMIT):
                return False
        booked = report[tags.CURRENCY], report[tags.ACCOUNT]
        has_its_date = self.value_dates <= {report[tags.SETTL_DATE]}
        return booked == (self.currency, self.account) and has_its_date


def pair_of(symbol: str) -> str:
    """The pair that `EUR/USD` or `EURUSD` names, or an empty string."""
    return "".join(found.groups()) if (found := _SYMBOL.fullmatch(symbol)) else ""


def fill_report(order: Order, trade: Trade, trade_date: date, value_date: date) -> str:
    base, quote = legs(trade.pair)
    return _echo(order.ref, trade.id, trade.ts_us) + render(
        {
            tags.ACCOUNT: order.account,
            tags.ORD_STATUS: FILLED,
            tags.ORDER_QTY: trade.amount,
            tags.CURRENCY: trade.currency,
            tags.LAST_QTY: trade.amount,
            tags.LAST_PX: trade.price,
            tags.CUM_QTY: trade.amount,
            tags.LEAVES_QTY: 0,
            tags.AVG_PX: trade.price,
            tags.SETTL_CURR_AMT: trade.counter_amount,
            tags.SETTL_CURRENCY: quote if trade.currency == base else base,
            tags.SETTL_DATE: fix_date(value_date),
            tags.TRADE_DATE: fix_date(trade_date),
        }
    )


def refusal_report(
    ref: OrderRef, order: Order | None, exec_id: str, reason: Reason, now_us: int
) -> str:
    text = f"{reason.name}: {reason.value[1]}"
    if order and reason is Reason.unsupported_tag:
        text += f" {order.other_handling_tag}"
    return _echo(ref, exec_id, now_us) + render(
        {
            tags.ORD_STATUS: REJECTED,
            tags.ORDER_QTY: order.amount if order else None,
            tags.CUM_QTY: 0,
            tags.LEAVES_QTY: 0,
            tags.AVG_PX: 0,
            tags.ORD_REJ_REASON: reason.value[0],
            tags.TEXT: text,
        }
    )


def execution_report(ref: OrderRef, outcome: Outcome, *, is_repeat: bool = False) -> str:
    head = {
        tags.POSS_RESEND: "Y" if is_repeat else None,
        tags.EXEC_ID: outcome.exec_id,
        tags.EXEC_TYPE: TRADE if outcome.chain else REJECTED,
    }
    return ref.route_back + render(head) + outcome.report


def status_report(ref: OrderRef, report: str, request_id: str) -> str:
    head = {
        tags.EXEC_ID: 0,
        tags.EXEC_TYPE: ORDER_STATUS,
        tags.ORD_STATUS_REQ_ID: request_id[:LONGEST_ECHO],
    }
    return ref.route_back + render(head) + report


def fix_date(day: date) -> str:
    return day.isoformat().replace("-", "")


def _without_dust(number: Decimal, digits: Context) -> Decimal:
    """Round off a binary float's error, so that 1.0797399999999999 becomes 1.07974."""
    rounded = digits.normalize(number)
    return number if rounded == number or number == int(number) else Decimal(f"{rounded:f}")


def _digest(text: str, size_bytes: int) -> bytes:
    return hashlib.blake2b(text.encode(), digest_size=size_bytes).digest()


def _echo(ref: OrderRef, exec_id: str, now_us: int) -> str:
    return render(
        {
            tags.ORDER_ID: exec_id,
            tags.CL_ORD_ID: ref.cl_ord_id,
            tags.SYMBOL: ref.symbol[:LONGEST_ECHO],
            tags.SIDE: ref.side,
            tags.TRANSACT_TIME: timestamp(now_us),
        }
    )
