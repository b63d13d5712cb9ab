"""The tables that the compiled quoting rules work on."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from fxladder.compiling import Rows, columns
from fxladder.desk import Desk, legs, micros
from fxladder.model.parameters import Floats

QUOTED_PAIR = columns(
    market=int,  # The pair's index among all the desk's pairs.
    first_row=int,  # The pair's ladders, one for each tier, start at this row.
    end_row=int,
    base=int,
    quote=int,
    size_currency=int,
    rungs=int,
    # The tick is a fraction, so that each price is the float nearest to its decimal digits.
    tick_numerator=float,
    tick_denominator=float,
    least_spread_share=float,
    lifetime_us=int,
    barred=int,  # A reason from outside the market, such as a halt, to show no price.
    due_us=int,  # When one of its ladders needs renewing.
)
WIDENING = columns(factor=float, by=int)
LADDER = columns(
    row=int,
    seq=int,  # 0 forces the next ladder to be sent.
    ts_us=int,
    valid_until_us=int,
    mid=float,  # 0 if the ladder is withdrawn.
    bids=int,  # How many rungs are quoted.
    asks=int,
    reason=int,
    widened=int,
)


class LadderTables(NamedTuple):
    """The quoter's tables. A row is one tier of one pair; prices are by row, side and size."""

    pairs: Rows
    widenings: Rows  # By row: what a trader or the schedule asks for.
    sent: Rows  # By row: the ladder last sent.
    sent_ticks: Floats  # Its prices, as whole ticks.
    last_seq: Rows  # One number.
    changed: Rows  # The rows sent in this step.
    delta: Floats  # Scratch space for the markups.
    draft: Rows  # Scratch space for one ladder.
    draft_ticks: Floats


def ladder_tables(desk: Desk) -> LadderTables:
    """The tables of a book that has sent no ladder yet."""
    quoted = [(n, name) for n, (name, pair) in enumerate(desk.pairs.items()) if pair.demand]
    pairs, rows, codes = np.zeros(len(quoted), QUOTED_PAIR), 0, desk.codes
    for pair, (number, name) in zip(pairs, quoted, strict=True):
        pair["market"], pair["first_row"] = number, rows
        pair["end_row"] = rows = rows + len(desk.pairs[name].demand)
        pair["base"], pair["quote"] = map(codes.index, legs(name))
        pair["size_currency"] = codes.index(desk.size_currency(name))
        pair["rungs"] = len(desk.sizes_of(name))
        tick = Decimal(str(desk.pairs[name].tick))
        pair["tick_numerator"], pair["tick_denominator"] = map(float, tick.as_integer_ratio())
    pairs["least_spread_share"] = desk.ladders.least_spread_share
    pairs["lifetime_us"] = micros(desk.ladders.lifetime_s)
    shape = rows, 2, pairs["rungs"].max()
    return LadderTables(
        pairs=pairs,
        widenings=np.zeros(rows, WIDENING),
        sent=np.zeros(rows, LADDER),
        sent_ticks=np.zeros(shape),
        last_seq=np.zeros(1, np.int64),
        changed=np.zeros(rows, np.int64),
        delta=np.zeros(shape),
        draft=np.zeros(1, LADDER),
        draft_ticks=np.zeros(shape[1:]),
    )
