"""The bodies of Reject (3) and BusinessMessageReject (j)."""

from collections.abc import Mapping

from fxladder.fix import tags
from fxladder.fix.fields import Fields, Rejection, render

UNSUPPORTED_MESSAGE_TYPE = 3
LONGEST_ECHO = 64  # Rejects and reports are stored, so a client must not choose their size.


def session_reject(message: Fields, number: int, rejection: Rejection) -> str:
    code, text = rejection.reason.value
    why = {tags.TEXT: text, tags.REF_TAG_ID: rejection.tag, tags.SESSION_REJECT_REASON: code}
    return _reject(message, number, why)


def unsupported_type_reject(message: Fields, number: int) -> str:
    why = {
        tags.TEXT: "Unsupported Message Type",
        tags.BUSINESS_REJECT_REASON: UNSUPPORTED_MESSAGE_TYPE,
    }
    return _reject(message, number, why)


def _reject(message: Fields, number: int, why: Mapping[int, object]) -> str:
    """The route back comes first, as it belongs to the header."""
    route = {back: message[tag][:LONGEST_ECHO] for tag, back in tags.REVERSE_ROUTE.items()}
    about = {tags.REF_SEQ_NUM: number, tags.REF_MSG_TYPE: message[tags.MSG_TYPE][:LONGEST_ECHO]}
    return render(route) + render(dict(sorted({**about, **why}.items())))
