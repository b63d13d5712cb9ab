"""Times a NautilusTrader backtest, `idle` or `moving` a bid and an offer, on its second run.

It runs in an environment of its own, and so imports nothing of ours.
"""

import json
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

from nautilus_trader.backtest.engine import BacktestEngine
from nautilus_trader.config import BacktestEngineConfig, LoggingConfig, RiskEngineConfig
from nautilus_trader.model.currencies import USD
from nautilus_trader.model.data import QuoteTick
from nautilus_trader.model.enums import AccountType, OmsType, OrderSide
from nautilus_trader.model.identifiers import Venue
from nautilus_trader.model.objects import Money
from nautilus_trader.test_kit.providers import TestInstrumentProvider
from nautilus_trader.trading.strategy import Strategy

VENUE = Venue("SIM")
AMOUNT = 1_000_000
AWAY = 5e-4  # From the market, so that the orders are moved and seldom filled.
NO_THROTTLE = "1000000/00:00:01"


class Quoting(Strategy):
    def __init__(self, instruments, moving):
        super().__init__()
        self.instruments = {instrument.id: instrument for instrument in instruments}
        self.moving, self.resting, self.ticks_seen, self.moves = moving, {}, 0, 0

    def on_start(self):
        for instrument_id in self.instruments:
            self.subscribe_quote_ticks(instrument_id)

    def on_quote_tick(self, tick):
        self.ticks_seen += 1
        if self.moving:
            instrument = self.instruments[tick.instrument_id]
            self.rest_at(instrument, OrderSide.BUY, tick.bid_price.as_double() * (1 - AWAY))
            self.rest_at(instrument, OrderSide.SELL, tick.ask_price.as_double() * (1 + AWAY))

    def rest_at(self, instrument, side, level):
        order, price = self.resting.get((instrument.id, side)), instrument.make_price(level)
        if order is None or order.is_closed:
            order = self.order_factory.limit(
                instrument.id, side, instrument.make_qty(AMOUNT), price
            )
            self.resting[instrument.id, side] = order
            self.submit_order(order)
        elif order.price != price:
            self.moves += 1
            self.modify_order(order, price=price)


def ticks_in(path, instrument):
    size = instrument.make_qty(AMOUNT)
    for line in path.read_text().splitlines():
        _, stamp, bid, ask = line.split(",")
        at = datetime.strptime(stamp, "%Y%m%d %H:%M:%S.%f").replace(tzinfo=UTC)
        ns = round(at.timestamp() * 1000) * 1_000_000
        prices = instrument.make_price(float(bid)), instrument.make_price(float(ask))
        yield QuoteTick(instrument.id, *prices, size, size, ns, ns)


def run(way, folder):
    config = BacktestEngineConfig(
        logging=LoggingConfig(bypass_logging=True),
        risk_engine=RiskEngineConfig(max_order_modify_rate=NO_THROTTLE),
        run_analysis=False,
    )
    engine, instruments = BacktestEngine(config), []
    engine.add_venue(VENUE, OmsType.NETTING, AccountType.MARGIN, [Money(10**9, USD)], USD)
    for path in sorted(Path(folder).iterdir()):
        name = f"{path.stem[:3]}/{path.stem[3:]}"
        instruments.append(instrument := TestInstrumentProvider.default_fx_ccy(name, VENUE))
        engine.add_instrument(instrument)
        engine.add_data(list(ticks_in(path, instrument)))
    engine.add_strategy(strategy := Quoting(instruments, way == "moving"))
    started_s = time.perf_counter()
    engine.run()
    seconds = time.perf_counter() - started_s
    engine.dispose()
    return {"seconds": seconds, "events": strategy.ticks_seen, "moves": strategy.moves}


if __name__ == "__main__":
    way, few, ticks = sys.argv[1:]
    run(way, few)
    print(json.dumps(run(way, ticks)))
