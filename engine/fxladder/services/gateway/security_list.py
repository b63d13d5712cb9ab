"""The answer to a SecurityListRequest: the pairs that a client may deal."""

from collections.abc import Iterable

from fxladder.desk import legs
from fxladder.fix import tags
from fxladder.fix.fields import Fields, render
from fxladder.fix.rejects import LONGEST_ECHO
from fxladder.services.gateway.instructions import other_product_tag
from fxladder.services.gateway.orders import pair_of

BY_SYMBOL, BY_SECURITY_TYPE, BY_PRODUCT, ALL = "0", "1", "2", "4"  # SecurityListRequestType.
VALID, UNSUPPORTED, NONE_FOUND = 0, 1, 2  # SecurityRequestResult.
CURRENCY_PRODUCT, FOREIGN_EXCHANGE = 4, "FOR"


def security_list(request: Fields, pairs: Iterable[str], now_us: int) -> str:
    head = {
        tags.SECURITY_REQ_ID: request.required(tags.SECURITY_REQ_ID)[:LONGEST_ECHO],
        tags.SECURITY_RESPONSE_ID: now_us,
    }
    kind = request.required(tags.SECURITY_LIST_REQUEST_TYPE)
    if kind not in (BY_SYMBOL, BY_SECURITY_TYPE, BY_PRODUCT, ALL):
        return render(head | {tags.SECURITY_REQUEST_RESULT: UNSUPPORTED})
    # Many clients ask by symbol for everything, with no symbol or with one such as `NA`.
    wanted = pair_of(request[tags.SYMBOL]) if kind == BY_SYMBOL else ""
    found = [pair for pair in pairs if wanted in ("", pair)]
    if not found or other_product_tag(request):
        return render(head | {tags.SECURITY_REQUEST_RESULT: NONE_FOUND})
    counts = {
        tags.SECURITY_REQUEST_RESULT: VALID,
        tags.TOT_NO_RELATED_SYM: len(found),
        tags.LAST_FRAGMENT: "Y",
        tags.NO_RELATED_SYM: len(found),
    }
    return render(head | counts) + "".join(map(_entry, found))


def _entry(pair: str) -> str:
    base, quote = legs(pair)
    return render(
        {
            tags.SYMBOL: f"{base}/{quote}",
            tags.PRODUCT: CURRENCY_PRODUCT,
            tags.SECURITY_TYPE: FOREIGN_EXCHANGE,
            tags.CURRENCY: base,
        }
    )
