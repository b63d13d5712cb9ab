"""Compiling ahead of the first message."""

import numpy as np

from fxladder.book.hedging.throttle import Throttle
from fxladder.book.market.rates import Market, Rates
from fxladder.book.market.timetable import Timetable
from fxladder.book.quoting.pricing import Pricer
from fxladder.book.quoting.rounding import Grid
from fxladder.book.quoting.widening import Widenings
from fxladder.book.risk.alarms import Complaints
from fxladder.book.risk.exposure import Exposure
from fxladder.book.risk.limits import RiskLimits
from fxladder.book.state import BookState
from fxladder.desk import Desk
from fxladder.model import kernel
from fxladder.model.parameters import Model
from fxladder.model.policy import Policy


def warm_kernels(desk: Desk) -> None:
    """Compile every kernel that a book calls, or load it from disk."""
    model, Y = Model.of(desk), np.zeros(len(desk.codes))
    policy, state = Policy(model, model.Sigma, Y), BookState()
    limits, schedule = RiskLimits(desk, state), Timetable(desk, 0)
    exposure = Exposure(desk, state, limits, model.Sigma)
    throttle = Throttle(state, limits, Complaints(desk, state))
    pricer = Pricer(desk, Rates(desk), exposure, throttle, Widenings(desk, state, schedule))
    pricer.price([], policy, Y, exposure.safe_deal(Y))
    exposure.headroom(Y, 0, 1)
    policy.in_zone(Y)
    policy.hedge_rates(Y, model.costs.psi)
    # The rest serve `Book.explain`.
    markups = policy.markups(next(iter(model.flows)), policy.gradient(Y), desk.opening_prices())
    Grid(1.0, 1.0, 0.0).prices(markups, Market(1.0, 1.0, 1.0, 0))
    kernel.best_markup(0.0, kernel.wrightomega(0.0), 1.0)
