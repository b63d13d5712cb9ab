"""Calibration: gather rates, ladders, trades and hedges in one pass, then fit the desk's values."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from fxladder.book.ledger.balances import Change
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.lab.calibration.demand import fit_demand
from fxladder.lab.calibration.estimate import Estimate
from fxladder.lab.calibration.hedge_costs import HedgeCosts
from fxladder.lab.calibration.hours import Hours
from fxladder.lab.calibration.markouts import Markouts
from fxladder.lab.calibration.quote_history import QuoteHistory
from fxladder.lab.calibration.returns import Returns
from fxladder.lab.calibration.trades import TradeCounter
from fxladder.lab.replay.streams import Timed
from fxladder.market.rates import Rates
from fxladder.messages import Amend, Bust, HedgeDone, HedgeFill, Ladder, Rate, Trade


class Calibration(NamedTuple):
    estimates: list[Estimate]
    trades: int
    unused: Counter[str]  # Counts of the messages left out, by a phrase that says why.
    period: str
    warnings: list[str]


def calibrate(desk: Desk, messages: Iterable[Timed]) -> Calibration:
    rates, unused, hours = Rates(desk), Counter[str](), Hours()
    histories = {
        name: {tier: QuoteHistory(desk, name, rates) for tier in pair.demand}
        for name, pair in desk.pairs.items()
    }
    returns, markouts = Returns(desk, rates), Markouts(desk, rates)
    trades = TradeCounter(desk, rates, histories, markouts, unused)
    costs = HedgeCosts(desk, rates, unused)
    now_us, seen_any, feeds = 0, False, desk.feeds()
    only_rates = True  # So far. Until another message comes, only the returns' samples need prices.
    for at_us, message in messages:
        if only_rates and not isinstance(message, Rate):
            only_rates = False
            rates.reprice()
        if at_us > now_us:
            now_us = at_us
            returns.advance(now_us)
            trades.advance(now_us)
        if isinstance(message, Ladder):
            history = histories.get(message.pair, {}).get(message.tier)
            if not (history and history.show(message, now_us)):
                unused["ladders whose pair, tier or sizes are not the desk's"] += 1
            elif message.bid or message.ask:
                hours.note("ladders", message.pair, now_us)
        elif isinstance(message, Rate):
            is_hedged = costs.take_rate(message, now_us)
            if message.pair in feeds:
                rates.take(message, now_us)
                if not only_rates:
                    rates.reprice()
                    for pair in rates.moved_pairs():
                        markouts.mark(pair, now_us)
                        for history in histories[pair].values():
                            history.mark(now_us)
            elif not is_hedged:
                unused["rates of a pair that the desk takes no rate from"] += 1
                continue
            if message.tradable:
                hours.note("rates", message.pair, now_us)
        elif isinstance(message, Trade | HedgeFill) and message.swap:
            unused["legs of rolls"] += 1
        elif isinstance(message, Change):  # A command booked it, so no client chose a ladder.
            if isinstance(deal := message.deal, Amend | Bust):
                trades.take(deal, now_us)
            else:
                unused["deals that were booked by hand"] += 1
            if isinstance(deal, Bust):
                costs.take_bust(deal)
        elif isinstance(message, Trade | Bust):
            trades.take(message, now_us)
            if isinstance(message, Bust):
                costs.take_bust(message)
        elif isinstance(message, HedgeFill):
            costs.take_fill(message, now_us)
        elif isinstance(message, HedgeDone):
            costs.take_done(message)
        else:
            continue
        seen_any = True
    if not seen_any:
        raise UserError("the files hold no rates, ladders or trades of this desk")

    trades.finish(now_us)
    estimates, used = returns.estimates() + costs.estimates(), 0
    for pair, tiers in histories.items():
        for tier, history in tiers.items():
            demand, seen = desk.pairs[pair].demand[tier], history.histogram(now_us)
            estimates += fit_demand(f"pairs.{pair}.demand.{tier}", demand, seen)
            estimates += markouts.estimates(pair, tier)
            used += history.trades.total()
    return Calibration(estimates, used, unused, hours.period(), hours.warnings())
