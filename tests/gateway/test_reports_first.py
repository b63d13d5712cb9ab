"""New prices wait while an order's report is being committed, but not for long."""

import pytest

from fxladder.bus.memory import _MemoryWriter
from fxladder.services.gateway import term
from rig.fix_client import order_fields
from rig.stack import until
from tests.gateway.loopback import on_loopback, pausable


@on_loopback
@pausable
@pytest.mark.parametrize("is_commit_slow", [False, True])
async def test_a_new_ladder_follows_the_report_unless_the_commit_is_slow(gateway, is_commit_slow):
    prices, _ = await gateway.subscribed()
    gateway.patch(term, "LOOK_S", 20)
    gateway.paused_s += 1
    await prices.until_quiet()
    journal = gateway.bus._logs(gateway.desk.topic("gateway-journal"))[0]
    with gateway.stalled(_MemoryWriter, "write"):
        end = journal.end
        gateway.bystander.send("D", order_fields("buy", 1000, 2))
        await until(lambda: journal.end > end, "the commit to begin")
        quote_id = gateway.publish()
        assert await prices.until_quiet() == []
        if is_commit_slow:
            gateway.paused_s += term.LOOK_S
            assert (await prices.snapshot()).rungs("bid")[0][2] == quote_id
    assert (await gateway.bystander.receive("8"))[150] == "F"
    if not is_commit_slow:
        [snapshot] = await prices.until_quiet()
        assert snapshot.rungs("bid")[0][2] == quote_id
