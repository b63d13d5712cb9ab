"""A checksum of a desk, by which a monitor tells whether its desk file matches the engine's."""

import zlib

import msgspec

from fxladder.desk.schema import Desk


def outline_of(desk: Desk) -> str:
    """A checksum of the currencies, feeds, pairs, ticks, tiers and sizes, in any order."""
    sources = {code: desk.source_of(code) for code in desk.currencies}
    pairs = {
        name: (pair.tick, pair.own_rate, sorted(pair.demand), desk.sizes_of(name))
        for name, pair in desk.pairs.items()
    }
    outline = desk.reference, desk.sizes_in, sources, pairs
    return f"{zlib.crc32(msgspec.json.encode(outline, order='sorted')):08x}"
