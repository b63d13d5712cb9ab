"""The bodies of Reject (3) and BusinessMessageReject (j)."""

from collections.abc import Mapping

from fxladder.fix import tags
from fxladder.fix.fields import Fields, Rejection, render

OTHER, UNSUPPORTED_MESSAGE_TYPE = 0, 3  # BusinessRejectReason.
LAST_REASON_IN_FIX_42 = 11  # The highest SessionRejectReason that its dictionary allows.
LONGEST_ECHO = 64  # Characters of a peer's value that we repeat, since our answers are stored.
# The tag that identifies each type of request, for BusinessRejectRefID.
ID_TAGS = {
    **dict.fromkeys(("D", "F", "G", "H", "q", "AB", "AC"), tags.CL_ORD_ID),
    **dict.fromkeys(("c", "v", "x"), tags.SECURITY_REQ_ID),
    **dict.fromkeys(("S", "Z", "i"), tags.QUOTE_ID),
    **dict.fromkeys(("E", "K", "L", "M"), 66),  # ListID
    "J": 70,  # AllocID
    "R": 131,  # QuoteReqID
    "V": tags.MD_REQ_ID,
    "a": 649,  # QuoteStatusReqID
    "e": 324,  # SecurityStatusReqID
    "g": 335,  # TradSesReqID
    "s": 548,  # CrossID
    "AD": 568,  # TradeRequestID
    "AF": 584,  # MassStatusReqID
    "AJ": 693,  # QuoteRespID
    "AN": 710,  # PosReqID
    "BB": 909,  # CollInquiryID
    "BE": 923,  # UserRequestID
}


def session_reject(message: Fields, rejection: Rejection) -> str:
    code, text = rejection.reason.value
    why = {tags.TEXT: text, tags.REF_TAG_ID: rejection.tag}
    if message[tags.BEGIN_STRING] != "FIX.4.2" or code <= LAST_REASON_IN_FIX_42:
        why[tags.SESSION_REJECT_REASON] = code
    return _reject(message, why)


def business_reject(message: Fields, reason: int, text: str) -> str:
    id_tag = ID_TAGS.get(message[tags.MSG_TYPE])
    why = {
        tags.TEXT: text,
        tags.BUSINESS_REJECT_REF_ID: id_tag and message[id_tag][:LONGEST_ECHO],
        tags.BUSINESS_REJECT_REASON: reason,
    }
    return _reject(message, why)


def route_back(message: Fields) -> str:
    """An answer's routing fields: the message's OnBehalfOf and DeliverTo fields, swapped."""
    route = tags.REVERSE_ROUTE
    return render({route[tag]: message[tag][:LONGEST_ECHO] for tag in route if tag in message})


def _reject(message: Fields, why: Mapping[int, object]) -> str:
    about = {
        tags.REF_SEQ_NUM: message.whole(tags.MSG_SEQ_NUM),
        tags.REF_MSG_TYPE: message[tags.MSG_TYPE][:LONGEST_ECHO],
    }
    return route_back(message) + render(dict(sorted({**about, **why}.items())))
