"""Clients and venues by name, as `--client` and `--venue` choose them."""

from collections.abc import Set
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from fxladder.book.ledger.tickets import MAX_NAME
from fxladder.text import listed, printable


@lru_cache(maxsize=65_536)
def folded(name: str | None) -> str:
    """A name as it is compared: in lower case, without its spaces, and cut as the book cuts it."""
    # The blotter escapes a no-break space, as it does every character that is not printable.
    cut = printable((name or "")[:MAX_NAME]).replace("\\xa0", "")
    return normalize("NFKC", cut).casefold().replace(" ", "")


class Parties(NamedTuple):
    """One client's trades, one venue's fills, or both. With neither name, it is every deal."""

    client: str | None = None
    venue: str | None = None

    def name(self, is_hedge: bool) -> str | None:
        return self.venue if is_hedge else self.client

    def has(self, is_hedge: bool, counterparty: str | None) -> bool:
        if not (self.client or self.venue):
            return True
        return bool(counterparty) and folded(counterparty) == folded(self.name(is_hedge))

    def unknown(self, seen: Set[tuple[bool, str | None]]) -> list[str]:
        """A sentence for each name that is not among the counterparties of its kind of deal."""
        sentences = []
        for is_hedge, noun in ((False, "client"), (True, "venue")):
            names = sorted(name for kind, name in seen if name and kind == is_hedge)
            if (wanted := self.name(is_hedge)) and folded(wanted) not in map(folded, names):
                others = f"its {noun}s are {listed(names)}" if names else f"it names no {noun}"
                sentences.append(
                    printable(f"The period has no deal with {noun} {wanted}; {others}.")
                )
        return sentences


EVERYONE = Parties()
