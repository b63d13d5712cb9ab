"""The tick: one compiled pass from a step's rates to the ladders that they change.

It stops short as soon as anything needs Python's attention. `Book.step` then does the rest.
"""

from typing import Any, NamedTuple

from numba import types
from numba.experimental import structref

from fxladder.book.hedging.accruals import follow_policy, next_clip_us
from fxladder.book.ledger.pnl import PnLTables, mark_to_market, watch_loss
from fxladder.book.market.feeds import take_incoming
from fxladder.book.market.routes import any_guard_stands, last_fresh_us, reprice
from fxladder.book.market.tables import MarketTables
from fxladder.book.policy_tables import PolicyTables
from fxladder.book.quoting.pricing import next_renewal_us, requote
from fxladder.book.quoting.tables import LadderTables
from fxladder.book.risk.exposure import ExposureTables, is_over_a_limit, revalue
from fxladder.book.risk.volatility import measure
from fxladder.compiling import Rows, compiled


class BookTables(NamedTuple):
    market: MarketTables
    volatility: Rows
    pnl: PnLTables
    exposure: ExposureTables
    policy: PolicyTables
    accruals: Rows
    ladders: LadderTables


@compiled
def tick(handle: "Handle", incoming: int, now_us: int, calm: bool) -> tuple[bool, int, float, int]:
    """Apply and value the incoming rates. Then, if the book is `calm`, check, accrue and quote.

    Returns whether that was all that the step needed, how many ladders changed, when the next
    clip or renewal is due, and when the last market will be stale.
    """
    market, volatility, pnl, exposure, policy, accruals, ladders = handle.tables
    take_incoming(market, incoming)
    first_price = reprice(market)
    volatile = measure(volatility, market.S, now_us)
    mark_to_market(pnl, exposure.held_m, market.S)
    revalue(exposure, market.S)
    if (
        not calm
        or first_price
        or volatile
        or any_guard_stands(market)
        or is_over_a_limit(exposure)
        or watch_loss(pnl)
        or follow_policy(accruals, market, policy, exposure.Y, now_us)
    ):
        return False, 0, 0.0, last_fresh_us(market)
    changed = requote(ladders, market, policy, exposure, now_us, False)
    return True, changed, next_due_us(handle, now_us), last_fresh_us(market)


@compiled
def quote(handle: "Handle", now_us: int, every_pair: bool) -> int:
    """The last stage alone, for a step that has had attention."""
    market, _, _, exposure, policy, _, ladders = handle.tables
    return requote(ladders, market, policy, exposure, now_us, every_pair)


@compiled
def next_due_us(handle: "Handle", now_us: int) -> float:
    market, _, _, _, _, accruals, ladders = handle.tables
    return min(next_renewal_us(ladders), next_clip_us(accruals, market, now_us))


# Passing some fifty arrays into compiled code would take longer than the tick itself.
# So they are passed once, and from then on by a handle.


@structref.register
class _HandleType(types.StructRef):
    pass


class Handle(structref.StructRefProxy):
    tables: Any  # A `BookTables`, which only compiled code can reach.


structref.define_proxy(Handle, _HandleType, ["tables"])  # type: ignore[no-untyped-call]


@compiled
def handle_of(tables: BookTables) -> Handle:
    return Handle(tables)  # type: ignore[no-untyped-call]
