"""The archive's folder: its lock, its drafts, and the commit that gives a day its final name."""

import fcntl
import itertools
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, BinaryIO, Literal

import msgspec
from msgspec import Struct

from fxladder.errors import UserError
from fxladder.lab.replay.recording import Place, Recording
from fxladder.lab.replay.streams import is_recording

WORK = ".archive"


class Finished(Struct):
    """A whole draft, and the name that it is to have."""

    draft: str
    day: str
    ending: str


class LeadIn(Struct):
    """A draft with the entries since the last snapshot, with which the next recording starts."""

    draft: str
    entries: int


class Progress(Struct):
    """How far a topic has been archived. It holds what its copier needs to go on from there."""

    topic: str
    version: Literal[1] = 1
    next_offset: int | None = None
    finished: Finished | None = None
    lost_us: int = 0  # When a loss was last found.
    drop_copies: list[str] = []  # The gateway's, as its last status named them.
    # The rest are the journal's.
    now_us: int = 0
    last_entry: Place | None = None
    last_recording: Place | None = None
    lead_in: LeadIn | None = None


class Folder:
    """One book's archive. Only the process that holds its lock may change it."""

    def __init__(self, path: Path, book: str) -> None:
        self.path = path
        self.work = path / WORK
        self._book = book

    @contextmanager
    def lock_file(self) -> Iterator[IO[str]]:
        """The file that names the folder's book. Closing it, or dying, releases the lock."""
        if self.path.exists() and not self.work.exists():  # It may hold what `record` wrote.
            for path in filter(is_recording, self.path.glob("*.jsonl*")):
                self._check_book(Recording(path).header.book)
        self.work.mkdir(parents=True, exist_ok=True)
        with (self.work / "book").open("a+", errors="replace") as file:
            yield file

    def try_lock(self, file: IO[str]) -> bool:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_locked = True
        except BlockingIOError:
            is_locked = False
        file.seek(0)
        if book := file.read():
            self._check_book(book)
        elif is_locked:
            file.write(self._book)
            sync(file)
        return is_locked

    def resume(self, name: str, topic: str) -> Progress:
        """A topic's stored progress. This completes any commit that a kill cut short."""
        path = self.work / f"{name}.json"
        try:
            progress = msgspec.json.decode(path.read_bytes(), type=Progress)
        except FileNotFoundError:
            progress = Progress(topic)
        except msgspec.DecodeError as error:
            raise UserError(
                f"{path} is damaged, or of a newer release ({error}); "
                "delete it to archive all that Kafka holds again"
            ) from None
        self._publish(name, progress)
        return progress

    def draft(self, name: str) -> BinaryIO:
        return (self.work / f"{name}-{uuid.uuid4().hex}").open("x+b")

    def commit(self, name: str, progress: Progress) -> Path | None:
        """Store the progress, and then name its finished day, so no day is written twice.

        The drafts that it names must be on disk. Any other of this topic is deleted.
        """
        with self.draft(name) as file:
            file.write(msgspec.json.encode(progress))
            sync(file)
        Path(file.name).replace(self.work / f"{name}.json")
        _sync_folder(self.work)
        return self._publish(name, progress)

    def _publish(self, name: str, progress: Progress) -> Path | None:
        path, finished, progress.finished = None, progress.finished, None
        if finished and (draft := self.work / finished.draft).exists():
            # Only a clock that was wrong, or a loss, gives a day a second file.
            parts = itertools.chain([""], (f".{n}" for n in itertools.count(2)))
            paths = (self.path / f"{finished.day}{part}{finished.ending}" for part in parts)
            path = draft.rename(next(each for each in paths if not each.exists()))
            _sync_folder(self.path)
        for left in self.work.glob(f"{name}-*"):
            if not (progress.lead_in and left.name == progress.lead_in.draft):
                left.unlink()
        return path

    def _check_book(self, book: str) -> None:
        if book != self._book:
            raise UserError(
                f"{self.path} is the archive of book {book!r}; give {self._book} its own folder"
            )


def sync(file: IO[str] | IO[bytes]) -> None:
    file.flush()
    os.fsync(file)


def _sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
