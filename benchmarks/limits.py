"""How near the default limits come to tripping on recorded ticks: limits.py FILE…"""

import sys
from collections import Counter
from datetime import UTC
from pathlib import Path

from fxladder.desk import load_desk
from fxladder.lab.replay import replay
from fxladder.tapes import Hints, Tapes

if __name__ == "__main__":
    desk, ticks = load_desk(), Tapes(list(map(Path, sys.argv[1:])), Hints(timezone=UTC))
    ladders, alarms = Counter(), Counter()
    inventory_m = risk_m = loss = 0.0
    for book, output in replay(desk, ((t.ts_us, t) for t in ticks), seed=0, clients=True):
        ladders.update(ladder.reason or ladder.widened or "whole" for ladder in output.ladders)
        alarms.update(event.reason for event in output.events)
        if output.deals:
            position = book.position()
            held = [abs(position.inventory.get(code, 0)) for code in desk.currencies]
            inventory_m, risk_m = max(inventory_m, *held), max(risk_m, position.risk)
            loss = max(loss, -position.profit.total)
    print(f"counts {book.position().counts}\nalarms {dict(alarms)}\nladders {dict(ladders)}")
    print(
        f"most after a deal: inventory {inventory_m:.1f} M, risk {risk_m:.2f} M, loss {loss:,.0f}"
    )
