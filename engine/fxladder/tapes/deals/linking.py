"""Reading the deals of several files as one history, in which each counts once."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import chain
from operator import attrgetter
from typing import Any, ClassVar

from msgspec import Struct

from fxladder.messages import Amend, Bust
from fxladder.messages.inbound import Message
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.deals.rules import MAX_ID, terms
from fxladder.tapes.hints import Hints
from fxladder.tapes.skips import REPEAT, NoDeal, Skip, SkippedRows

LONE_AMENDMENT = (
    "this corrects a trade that is in none of the files, so a book that has the trade could count "
    "it twice; give the trade's file too, or --new-book if these messages are for an empty book"
)


class History(ABC):
    """The deals so far in all files of one format. A subclass has that format's rules for ids."""

    def __init__(self, hints: Hints) -> None:
        self._hints = hints
        self._first: dict[str, tuple[Entry, Message]] = {}

    @abstractmethod
    def messages(self, entry: Any) -> Sequence[Message]:
        """The messages of the next entry in time. Raises `Skip` or `AmbiguousInput`."""

    def note_gaps(self) -> None:  # noqa: B027
        """Count as skipped each entry which shows that a deal is missing from the files."""

    def _repeats(self, message: Message, first: Message) -> bool:
        return terms(message) == terms(first)

    def _count_once(self, key: str, entry: "Entry", message: Any, most: int = MAX_ID) -> None:
        """Note a deal. Raises `NoDeal` for a repeat, or `AmbiguousInput` for a clash of ids."""
        if len(message.id) > most:
            raise AmbiguousInput(
                f"the id with its prefix has more than {most} characters; "
                "give a shorter --id-prefix, or shorten the id"
            )
        first, first_message = self._first.setdefault(key, (entry, message))
        if first is entry:
            return
        if self._repeats(message, first_message):
            raise NoDeal(REPEAT)
        remedy = "remove the wrong one, or give each its own id"
        if first.file == entry.file:
            raise AmbiguousInput(
                f"this deal has the id of the one on line {first.line} but other terms; {remedy}"
            )
        raise AmbiguousInput(
            f"this deal has the id of the one in {first.file}, line {first.line}, but other terms; "
            "leave out the wrong one, or if the files are from two systems, "
            "convert each with its own --id-prefix"
        )


class Turn(Struct, frozen=True, order=True, gc=False):
    """An entry's place in its history."""

    ts_us: float  # Infinite for a cancellation with no time.
    rank: int  # Among the entries of that time.


class Entry(Struct, kw_only=True, gc=False):
    """A row or report whose messages depend on the others, which may be in other files."""

    history: ClassVar[type[History]]

    file: str
    line: int
    skips: SkippedRows
    turn: Turn
    messages: Sequence[Any] = ()
    is_booked: bool = False  # It gave messages, though another entry may hold them.


class Group(ABC):
    """A table's rows as `items`. A done deal among them needs an entry only if it shares its id."""

    items: list[Any]

    @abstractmethod
    def own_ids(self) -> Iterable[str]: ...

    @abstractmethod
    def settle(self, shared_ids: Container[str]) -> None:
        """Make each done deal an entry, or else the message that it will stay."""


def ungrouped(items: Iterable[Any]) -> Iterator[Any]:
    return chain.from_iterable(item.items if isinstance(item, Group) else (item,) for item in items)


def link(items: Sequence[object], hints: Hints) -> None:
    """Give each entry among the items its messages, or count it as skipped."""
    groups = [item for item in items if isinstance(item, Group)]
    ids = chain.from_iterable(group.own_ids() for group in groups)
    shared_ids = {own_id for own_id, count in Counter(ids).items() if count > 1}
    for group in groups:
        group.settle(shared_ids)
    entries = [item for item in ungrouped(items) if isinstance(item, Entry)]
    entries.sort(key=attrgetter("turn"))
    histories = {kind: kind(hints) for kind in dict.fromkeys(entry.history for entry in entries)}
    for entry in entries:
        try:
            entry.messages = tuple(histories[entry.history].messages(entry))
            entry.is_booked = bool(entry.messages)
        except Skip as skip:
            entry.skips.note(entry.file, entry.line, str(skip), no_deal=isinstance(skip, NoDeal))
        except AmbiguousInput as error:
            raise error.at(entry.file, entry.line) from None
    for history in histories.values():
        history.note_gaps()
    _keep_corrections_behind(entries)


def _keep_corrections_behind(entries: list[Entry]) -> None:
    """Put each correction that has its trade's own time straight after that trade."""
    named = {m.trade for e in entries for m in e.messages if isinstance(m, (Amend, Bust))}
    if not named:
        return
    holders: dict[str, Entry] = {}
    for entry in entries:
        if not (messages := entry.messages):
            continue
        holder = holders.get(getattr(messages[0], "trade", ""))
        if holder and holder.messages[-1].ts_us == messages[0].ts_us:
            holder.messages, entry.messages = [*holder.messages, *messages], ()
        else:
            holder = entry
        if messages[-1].id in named:
            holders[messages[-1].id] = holder


def messages_of(items: Iterable[Any]) -> Iterator[Any]:
    """The items, with each linked entry replaced by its messages."""
    for item in ungrouped(items):
        if isinstance(item, Entry):
            yield from item.messages
        else:
            yield item
