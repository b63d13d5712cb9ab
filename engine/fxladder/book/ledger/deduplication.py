"""The store of remembered ids, kept in pages so that a commit writes only what has changed."""

import struct
from collections.abc import Iterator, Sequence

import msgspec

PAGE_BYTES = 8192
FOR_GOOD_US = 2**62
_STAMP = struct.Struct(">q")


class Page(msgspec.Struct, array_like=True, gc=False):
    """A run of writes. Each value starts with the time from which its window runs."""

    newest_us: int = 0
    size_bytes: int = 0
    keys: Sequence[str] = ()
    values: Sequence[bytes] = ()

    def frozen(self) -> "Page":
        """A copy that uses tuples, which the garbage collector stops tracking, unlike lists."""
        return Page(self.newest_us, self.size_bytes, tuple(self.keys), tuple(self.values))


class DedupStore:
    """A map of ids to values that expire. Values are bytes, to save memory and collection time."""

    def __init__(self) -> None:
        self._values: dict[str, bytes] = {}
        self._pages: dict[int, Page] = {}
        self._open: tuple[Page, list[str], list[bytes]] | None = None  # The page being filled.
        self._changed_pages: set[int] = set()
        self._now_us = self._oldest_us = 0
        self._stamp = _STAMP.pack(0)
        self._written: set[str] = set()
        self._recalled: dict[str, bytes] = {}

    def __len__(self) -> int:
        return len(self._values)

    @property
    def page_count(self) -> int:
        return len(self._pages)

    def advance(self, now_us: int, window_us: int) -> dict[str, bytes]:
        """Begin a step. Returns a dictionary that will collect the older values that it reads.

        A replay given those values needs no others, which keeps its snapshots small.
        """
        self._now_us, self._oldest_us = now_us, now_us - window_us
        self._stamp = _STAMP.pack(now_us)
        number = next(iter(self._pages), 0)
        # The newest page stays, so that no number is used twice and stored pages keep their order.
        if len(self._pages) > 1 and self._pages[number].newest_us < self._oldest_us:
            self._forget(number)  # One page a step, so that no step takes long.
        self._written, self._recalled = set(), {}
        return self._recalled

    def recall(self, recalled: dict[str, bytes]) -> None:
        self._values.update(recalled)

    def get(self, key: str) -> bytes | None:
        value = self._values.get(key)
        if value is None or _STAMP.unpack_from(value)[0] < self._oldest_us:
            return None
        if key not in self._written:
            self._recalled[key] = value
        return value[_STAMP.size :]

    def items(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        """Each key with this prefix, less the prefix, and its value. Too slow for a step."""
        for key, value in self._values.items():
            if key.startswith(prefix):
                yield key[len(prefix) :], value[_STAMP.size :]

    def put(self, key: str, value: bytes, longer_us: int = 0) -> None:
        """Remember a value for the window and `longer_us`, or until another is put in its place."""
        page, keys, values = self._open or self._open_page()
        stamp = _STAMP.pack(self._now_us + longer_us) if longer_us else self._stamp
        self._values[key] = stamped = stamp + value
        self._written.add(key)
        keys.append(key)
        values.append(stamped)
        if page.newest_us < self._now_us:
            page.newest_us = self._now_us
        page.size_bytes += len(key) + len(stamped)
        if page.size_bytes >= PAGE_BYTES:
            self._close_page()

    def take_changes(self) -> dict[int, Page | None]:
        """The pages written or forgotten since the last call, oldest first.

        The returned pages never change: an id stored ahead of its balances would lose its trade.
        """
        self._close_page()
        changed, self._changed_pages = self._changed_pages, set()
        return {number: self._pages.get(number) for number in sorted(changed)}

    def load(self, number: int, page: Page | None) -> None:
        """Apply one change from `take_changes`."""
        if page is not None:
            self._pages[number] = page.frozen()
            self._values.update(zip(page.keys, page.values, strict=True))
        elif forgotten := self._pages.pop(number, None):
            for key, value in zip(forgotten.keys, forgotten.values, strict=True):
                if self._values.get(key) is value:
                    del self._values[key]

    def _forget(self, number: int) -> None:
        """Drop a page, moving the values that outlive it to the newest page."""
        page = self._pages[number]
        for key, value in zip(page.keys, page.values, strict=True):
            (stamp_us,) = _STAMP.unpack_from(value)
            if stamp_us >= self._oldest_us and self._values.get(key) is value:
                self.put(key, value[_STAMP.size :], stamp_us - self._now_us)
        self.load(number, None)
        self._changed_pages.add(number)

    def _open_page(self) -> tuple[Page, list[str], list[bytes]]:
        """A copy of the newest page to add to, or a new one if that is full."""
        number = next(reversed(self._pages), -1)
        last = self._pages.get(number)
        if last is None or last.size_bytes >= PAGE_BYTES:
            number, last = number + 1, Page()
        keys, values = list(last.keys), list(last.values)
        page = self._pages[number] = Page(last.newest_us, last.size_bytes, keys, values)
        self._changed_pages.add(number)
        self._open = page, keys, values
        return self._open

    def _close_page(self) -> None:
        if self._open:
            self._pages[next(reversed(self._pages))], self._open = self._open[0].frozen(), None
