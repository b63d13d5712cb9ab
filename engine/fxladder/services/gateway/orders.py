"""Orders and their reports, in FIX."""

import re
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from fxladder.desk import legs
from fxladder.fix import tags
from fxladder.fix.fields import Fields, Rejection, RejectReason, render, timestamp
from fxladder.fix.rejects import LONGEST_ECHO
from fxladder.messages import Trade
from fxladder.messages.inbound import Side
from fxladder.services.gateway.account import Outcome
from fxladder.services.gateway.reasons import Reason

BUY, SELL = "1", "2"
LIMIT, PREVIOUSLY_QUOTED = "2", "D"
IMMEDIATE_OR_CANCEL, FILL_OR_KILL = "3", "4"
FILLED, REJECTED = "2", "8"  # OrdStatus. The second is an ExecType too.
TRADE, ORDER_STATUS = "F", "I"  # ExecType.

# A trade's id has room for 128 characters, and the client's name and the date take up to 74.
_CL_ORD_ID = re.compile(r"[ -~]{1,54}")
_SIDE = re.compile(r"[1-9A-G]")
_SYMBOL = re.compile(r"([A-Z]{3})/?([A-Z]{3})")


class OrderRef(NamedTuple):
    """What an order and a request for its status both say."""

    cl_ord_id: str
    symbol: str
    side: str

    @classmethod
    def read(cls, message: Fields) -> "OrderRef":
        ref = cls(*map(message.required, (tags.CL_ORD_ID, tags.SYMBOL, tags.SIDE)))
        if not _CL_ORD_ID.fullmatch(ref.cl_ord_id):
            raise Rejection(RejectReason.OUT_OF_RANGE, tags.CL_ORD_ID)
        if not _SIDE.fullmatch(ref.side):
            raise Rejection(RejectReason.OUT_OF_RANGE, tags.SIDE)
        return ref


class Order(NamedTuple):
    """A NewOrderSingle that is sound FIX. The dealer has yet to look at its terms."""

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
    value_date: str
    has_other_tenor: bool
    may_be_repeat: bool

    @classmethod
    def read(cls, message: Fields, side_of: str) -> "Order":
        """`side_of` is the client's setting of that name. Raises `Rejection`."""
        ref, ord_type = OrderRef.read(message), message.required(tags.ORD_TYPE)
        has_price = ord_type == LIMIT or tags.PRICE in message
        base, _ = legs(pair := pair_of(ref.symbol))
        currency = message.optional(tags.CURRENCY) or base
        return cls(
            ref=ref,
            account=message.optional(tags.ACCOUNT)[:LONGEST_ECHO],
            pair=pair,
            amount=message.decimal(tags.ORDER_QTY),
            currency=currency,
            buys_base=(ref.side == BUY) == (currency == base or side_of == "base"),
            ord_type=ord_type,
            time_in_force=message.optional(tags.TIME_IN_FORCE),
            price=message.decimal(tags.PRICE) if has_price else None,
            quote_id=message.required(tags.QUOTE_ID) if ord_type == PREVIOUSLY_QUOTED else None,
            transact_us=message.timestamp_us(tags.TRANSACT_TIME),
            value_date=message.optional(tags.SETTL_DATE),
            has_other_tenor=(
                message[tags.SETTL_TYPE] not in ("", "0", "SP")
                or message[tags.SECURITY_TYPE] not in ("", "FOR", "FXSPOT")
                or tags.ORDER_QTY_2 in message
                or tags.SETTL_DATE_2 in message
            ),
            may_be_repeat="Y" in (message[tags.POSS_DUP_FLAG], message[tags.POSS_RESEND]),
        )

    @property
    def is_in_base(self) -> bool:
        return self.currency == legs(self.pair)[0]

    @property
    def client_side(self) -> Side:
        """Of the currency of the amount, as a trade has it."""
        return "buy" if self.buys_base == self.is_in_base else "sell"

    @property
    def is_supported(self) -> bool:
        """A limit order that names no TimeInForce is good for the day, and none can rest here."""
        immediate = self.time_in_force in (FILL_OR_KILL, IMMEDIATE_OR_CANCEL)
        quoted = self.ord_type == PREVIOUSLY_QUOTED and (immediate or not self.time_in_force)
        return self.ref.side in (BUY, SELL) and (quoted or (self.ord_type == LIMIT and immediate))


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
    ref: OrderRef, amount: Decimal | None, exec_id: str, reason: Reason, now_us: int
) -> str:
    return _echo(ref, exec_id, now_us) + render(
        {
            tags.ORD_STATUS: REJECTED,
            tags.ORDER_QTY: amount,
            tags.CUM_QTY: 0,
            tags.LEAVES_QTY: 0,
            tags.AVG_PX: 0,
            tags.ORD_REJ_REASON: reason.value[0],
            tags.TEXT: f"{reason.name}: {reason.value[1]}",
        }
    )


def execution_report(outcome: Outcome, *, is_repeat: bool = False) -> str:
    head = {
        tags.POSS_RESEND: "Y" if is_repeat else None,
        tags.EXEC_ID: outcome.exec_id,
        tags.EXEC_TYPE: TRADE if outcome.chain else REJECTED,
    }
    return render(head) + outcome.report


def status_report(outcome: Outcome, request_id: str) -> str:
    head = {
        tags.EXEC_ID: 0,
        tags.EXEC_TYPE: ORDER_STATUS,
        tags.ORD_STATUS_REQ_ID: request_id[:LONGEST_ECHO],
    }
    return render(head) + outcome.report


def fix_date(day: date) -> str:
    return day.isoformat().replace("-", "")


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
