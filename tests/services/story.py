"""A short life of a real engine. `python -m tests.services.story DIR` stores it as samples."""

import base64
import json
import sys
from decimal import Decimal
from pathlib import Path

from fxladder.desk import load_desk
from fxladder.messages import Amend, Bust, Command, Rate, Trade
from fxladder.model.riccati import solve
from fxladder.services.engine import EngineService
from fxladder.services.solver.coefficient_sets import coefficients
from rig.books import EPOCH_US
from tests.services.harness import REFERENCE, World, running, with_settings

DESK = with_settings(load_desk(REFERENCE / "g2.toml"), engine={"commit_ms": 1000, "lease_ms": 9000})


def trade(id, side, amount, price, kind=Trade, **more):
    amount, price = Decimal(amount), Decimal(price)
    return kind(
        id=id, pair="EURUSD", client_side=side, amount=amount, price=price, ts_us=EPOCH_US, **more
    )


async def begin(world):
    """Leaves two trades, one amended, an awaited bust, an order in flight and a halt."""
    world.send("control", coefficients(world.desk, solve(world.desk), EPOCH_US))
    world.send("market-rates", Rate("EURUSD", 1.24999, 1.25001, EPOCH_US))
    world.send(
        "client-trades",
        trade("t1", "sell", "40000000", "1.25"),
        trade("t2", "buy", "1000000", "1.2501"),
        trade("a1", "buy", "2000000.01", "1.2502", Amend, trade="t2"),
        Bust("b1", "unseen", EPOCH_US),
    )
    for _ in range(1000):
        await world.passes(0.01)
        if await world.records("hedge-orders"):
            break
    world.send("control", Command("c1", "halt", EPOCH_US, scope="hedging"))
    await world.passes(0.01)


def write_samples(folder):
    world = World(DESK)

    async def story():
        async with running(EngineService(DESK, world.bus, world.clock, "sample").run()):
            await begin(world)
        state = {record.key: record for record in await world.records("state")}  # As compacted.
        return sorted(state.values(), key=lambda r: r.offset), await world.records("journal")

    for name, records in zip(("state", "journal"), world.run(story), strict=True):
        with (folder / f"{name}-v1.jsonl").open("x") as file:  # A stored sample is never remade.
            for r in records:
                value = base64.b64encode(r.value).decode()
                line = {"offset": r.offset, "key": r.key.decode(), "value_base64": value}
                print(json.dumps(line), file=file)


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
