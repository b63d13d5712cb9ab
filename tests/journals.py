"""The journal's records as entries, and as the output that they replay to."""

from fxladder.services.engine.journal import EntryAssembler, JournalReplay, published


def read_entries(records):
    return EntryAssembler().join(records)


def replay(entries):
    """Every record that the entries' steps publish, which must match their digests."""
    rerun = JournalReplay(entries)
    for book, output in rerun:
        ladders, rest = published(book.desk, output)
        yield from ladders + rest
    assert not rerun.differing, rerun.complaint()
