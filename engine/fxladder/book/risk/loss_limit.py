"""The limit on a day's loss, which halts quoting and flattens the book."""

import math

from fxladder.book.hedging.flattening import Flattener
from fxladder.book.ledger.pnl import PnL
from fxladder.book.part import Part
from fxladder.book.risk.alarms import Alarms
from fxladder.book.risk.kill_switch import LOSS_HALT, KillSwitch
from fxladder.book.risk.limits import RiskLimits


class LossLimit(Part):
    def __init__(
        self,
        pnl: PnL,
        limits: RiskLimits,
        kill_switch: KillSwitch,
        flattener: Flattener,
        alarms: Alarms,
    ) -> None:
        self._pnl = pnl
        self._limits = limits
        self._kill_switch = kill_switch
        self._flattener = flattener
        self._alarms = alarms

    @property
    def calm_until_us(self) -> float:
        return 0 if self._kill_switch.for_loss else math.inf

    def review(self, *, live: bool) -> bool:
        if self._kill_switch.for_loss:
            self._pnl.count_loss_from_here()
        return False

    def report(self) -> bool:
        if reached := not self._kill_switch.for_loss and self._pnl.reaches_loss_limit():
            self._kill_switch.halt_for_loss()
        if self._kill_switch.for_loss:
            self._pnl.count_loss_from_here()
            profit = f"the day's profit is {self._pnl.profit.total:,.0f}"
            self._alarms.trip(LOSS_HALT, None, f"{profit}; quoting is halted until a `resume`")
            if self._limits.desk.limits.flatten_on_loss:
                self._flattener.keep_flat(by="the loss limit")
        return reached
