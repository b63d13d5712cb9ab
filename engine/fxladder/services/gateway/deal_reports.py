"""The ExecutionReports that tell of what the book has booked: drop copies, and corrections."""

from collections.abc import Callable
from datetime import date
from urllib.parse import quote

from fxladder.book.ledger.chains import Terms
from fxladder.desk import legs
from fxladder.fix import tags
from fxladder.fix.fields import render, timestamp
from fxladder.messages.deals import Booked, BookedDeal
from fxladder.services.gateway.orders import BUY, FILLED, SELL, TRADE, fix_date

TRADE_CORRECT, TRADE_CANCEL = "G", "H"  # ExecType.
CANCELED = "4"  # OrdStatus.
ADDED_LIQUIDITY, REMOVED_LIQUIDITY = 1, 2
CLIENT_ID, LIQUIDITY_PROVIDER = 3, 35  # PartyRole.
PROPRIETARY_CODE = "D"  # PartyIDSource.
FUTURE = 6  # SettlType.

_UNESCAPED = "".join(map(chr, range(32, 127))).replace("%", "")


def fix_text(text: str | None) -> str:
    """Text as printable ASCII that reads back exactly: `%XX` for `%` and each other UTF-8 byte."""
    return quote(text or "", safe=_UNESCAPED)


def terms_of(deal: BookedDeal) -> Terms:
    is_in_base, is_hedge = deal.currency == legs(deal.pair)[0], deal.kind == "hedge_fill"
    return Terms(deal.pair, deal.base_amount, deal.quote_amount, deal.price, is_in_base, is_hedge)


def fill_fields(terms: Terms, value_date: date | None, *, is_bust: bool) -> dict[int, object]:
    """A deal's amounts and state. A bust repeats the amounts that it takes back."""
    codes, amounts = legs(terms.pair), (terms.base_amount.copy_abs(), terms.quote_amount.copy_abs())
    dealt, other = (0, 1) if terms.dealt_in_base else (1, 0)
    return {
        tags.ORD_STATUS: CANCELED if is_bust else FILLED,
        tags.ORDER_QTY: amounts[dealt],
        tags.CURRENCY: codes[dealt],
        tags.LAST_QTY: amounts[dealt],
        tags.LAST_PX: terms.price,
        tags.CUM_QTY: 0 if is_bust else amounts[dealt],
        tags.LEAVES_QTY: 0,
        tags.AVG_PX: 0 if is_bust else terms.price,
        tags.SETTL_CURR_AMT: amounts[other],
        tags.SETTL_CURRENCY: codes[other],
        tags.SETTL_DATE: value_date and fix_date(value_date),
    }


def drop_copies(booked: Booked, may_see: Callable[[BookedDeal], bool]) -> list[str]:
    """The reports of one change. A deal that leaves a receiver's view is, to it, cancelled."""
    deal = booked.deal if booked.deal and may_see(booked.deal) else None
    gone = [each for each in booked.reversed if may_see(each)]
    old = next((each for each in gone if deal and each.first_id == deal.first_id), None)
    events: list[tuple[str, BookedDeal, BookedDeal | None]] = []
    if deal:
        events.append((TRADE_CORRECT if old else TRADE, deal, old))
    events += [(TRADE_CANCEL, each, each) for each in gone if each is not old]
    exec_id = fix_text(booked.id)
    return [
        _drop_copy(f"{exec_id}/{number}" if number else exec_id, booked.ts_us, *event)
        for number, event in enumerate(events)
    ]


def _drop_copy(
    exec_id: str, booked_us: int, exec_type: str, deal: BookedDeal, old: BookedDeal | None
) -> str:
    terms = terms_of(deal)
    dealt_amount = terms.base_amount if terms.dealt_in_base else terms.quote_amount
    fields: dict[int, object] = {
        tags.EXEC_ID: exec_id,
        tags.EXEC_TYPE: exec_type,
        tags.EXEC_REF_ID: old and fix_text(old.id),
        tags.ORDER_ID: fix_text(deal.first_id),
        tags.CL_ORD_LINK_ID: fix_text(deal.swap),
        tags.SYMBOL: "/".join(legs(deal.pair)),
        tags.SIDE: SELL if dealt_amount.is_signed() else BUY,
        tags.ACCOUNT: fix_text(deal.account),
        **fill_fields(terms, deal.value_date, is_bust=exec_type == TRADE_CANCEL),
        tags.SETTL_TYPE: FUTURE if deal.is_forward else None,
        tags.TRADE_DATE: fix_date(deal.trade_date),
        tags.TRANSACT_TIME: timestamp(deal.ts_us),
        tags.TRANS_BKD_TIME: timestamp(booked_us),
        tags.LAST_LIQUIDITY_IND: REMOVED_LIQUIDITY if terms.is_hedge else ADDED_LIQUIDITY,
        tags.COPY_MSG_INDICATOR: "Y",
    }
    if party := deal.client or deal.venue:
        fields |= {
            tags.NO_PARTY_IDS: 1,
            tags.PARTY_ID: fix_text(party),
            tags.PARTY_ID_SOURCE: PROPRIETARY_CODE,
            tags.PARTY_ROLE: LIQUIDITY_PROVIDER if terms.is_hedge else CLIENT_ID,
        }
    return render(fields)
