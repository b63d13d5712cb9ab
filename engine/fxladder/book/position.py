"""The `Position` message, in which a book publishes its balances, risk and status."""

from fxladder.book.parts import Parts
from fxladder.book.state import BookState
from fxladder.messages import Position
from fxladder.messages.money import plain_amounts
from fxladder.model.parameters import BP, Floats

MOST_SETTLEMENTS = 20  # A position goes out with every commit.


def position_of(state: BookState, parts: Parts, Y: Floats) -> Position:
    """Build the position message. `Y` is the inventory as booked, including deals in question."""
    current, doubts = parts.sets.current, parts.dead_letters.doubts + parts.suspense.doubts
    values = zip(parts.limits.desk.codes, Y.tolist(), strict=True)
    blocked = _why_unhedgeable(parts)
    unpriced, partly_priced = parts.quoter.lacking()
    return Position(
        ts_us=state.now_us,
        term=state.term,
        balances=plain_amounts(parts.ledger.balances),
        inventory={code: y for code, y in values if code in parts.rates.prices},
        risk=parts.exposure.risk(Y),
        in_doubt=bool(doubts),
        doubts=doubts,
        halts=parts.kill_switch.names,
        orders_in_flight=len(parts.orders.in_flight),
        last_trade=state.last_trade,
        coefficients=current.id if current else None,
        counts=dict(state.counts),
        profit=parts.pnl.profit,
        limits=parts.limits.in_force,
        tripped=sorted({*parts.alarms.standing, *parts.sets.conditions}),
        withdrawn_for=parts.quoter.withdrawn_for,
        zone=parts.hedger.zone(current.policy, parts.policy_tables) if current else {},
        rates_us=parts.rates.stamps_us,
        coefficients_us=current.ts_us if current else None,
        in_question=plain_amounts(parts.suspense.totals),
        deals_in_question=parts.suspense.ids,
        high_volatility_bp={code: round(v / BP) for code, v in parts.volatility.high().items()},
        raised_volatility_bp=parts.exposure.raised_volatility_bp(),
        halted_clients=parts.counterparty_halts.clients,
        controls=parts.controls,
        windows=list(parts.timetable.windows),
        unhedged=_why_still_over(parts, blocked) | parts.flattener.failures,
        policy="refined" if parts.policy.refinement else None,
        fallback=parts.sets.fallback,
        unpriced=unpriced,
        partly_priced=partly_priced,
        unapplied=parts.sets.unapplied(parts.limits.desk),
        other_desk=parts.sets.other_desk,
        desk_outline=parts.desk_outline,
        loss_halt_at=parts.pnl.loss_halt_at,
        doubts_to_clear=len(parts.dead_letters.doubts),
        unhedgeable=blocked,
        halted_providers=parts.counterparty_halts.providers,
        settlements=parts.unsettled.settlements(MOST_SETTLEMENTS),
        points=parts.pnl.points,
    )


def _why_unhedgeable(parts: Parts) -> dict[str, str]:
    desk, why = parts.limits.desk, parts.permissions.why_unhedgeable
    return {code: cause for code in desk.currencies if (cause := why(desk.route(code)[0][0]))}


def _why_still_over(parts: Parts, blocked: dict[str, str]) -> dict[str, str]:
    """For each currency over its limit that no hedge will bring back, the reason."""
    causes = {}
    for code in parts.exposure.excess(parts.exposure.Y):
        if code in parts.exposure.inherited:
            causes[code] = "its default limit has fallen, which forces no hedge"
        elif code in blocked:
            causes[code] = blocked[code]
    return causes
