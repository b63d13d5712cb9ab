"""The `limits` command, and edits of the desk file that are not yet in force."""

import msgspec

from fxladder.desk.edits import unapplied
from tests.book.harness import BP, YEN, Rig, around, coefficients, command, filled, g3, guarded
from tests.strategies import rate_of


def limits(id="l", position_limits=None, **table):
    return command(id, "limits", limits=table, position_limits=position_limits or {})


def euro_limit(rig):
    return rig.position["limits"]["position"]["EUR"]


def restarted_on(rig, position):
    rig.desk = g3({"limits.position": position})
    return rig.restarted()


def test_a_lower_limit_takes_rungs_and_forces_a_hedge_in_the_same_step():
    rig = Rig.open(g3({"limits": {"position": 100}}), {"EUR": 11})
    step = rig.send(limits(position=100, position_limits={"EUR": 5.6}))
    assert step.answers[0]["detail"].startswith("position.EUR goes from 100 to 5.6. Also")
    assert step.alarms == ["position_limit"]
    assert [order["amount"] for order in step.orders] == ["5000000"]
    assert rig.ladder("EURUSD")["bid"] == []


def test_the_fill_of_a_hedge_that_a_far_lower_limit_forces_is_believed():
    rig = Rig.open(guarded(), {"EUR": 40})
    (order,) = rig.send(limits(position_limits={"EUR": 10})).orders
    assert float(order["amount"]) * 1.1e-6 > 3 * 10
    assert "in_doubt" not in rig.send(*filled(order)).alarms


def test_the_position_says_why_a_currency_will_stay_over_its_limit():
    rig = Rig.open(g3({"limits": {"position": 500}} | YEN), {"EUR": 300, "JPY": 20})
    rig.send(limits(position_limits={"JPY": 10}))
    assert rig.position["unhedged"] == {
        "EUR": "its default limit has fallen, which forces no hedge",
        "JPY": "USDJPY has no `hedge` table",
    }


def test_a_lower_loss_limit_halts_at_once():
    rig = Rig.open(inventory={"EUR": 11})
    rig.send(around("EURUSD", rate_of("EURUSD") * (1 - 10 * BP)))
    assert rig.send(limits(daily_loss=0.01)).alarms == ["loss_limit"]


def test_a_higher_daily_cap_lets_hedging_go_on():
    rig = Rig.open(g3({"limits.hedged_per_day": 3}), {"EUR": 300})
    rig.run(5)
    assert "daily_hedge_limit" in rig.position["tripped"]
    rig.send(limits(hedged_per_day=1000, position=1000, risk=100))
    assert rig.run(11)
    assert "daily_hedge_limit" not in rig.position.get("tripped", [])


def test_they_outlast_any_standby_on_an_older_file_but_give_way_to_a_newer():
    rig = Rig.open(g3({"limits.position": 100}))
    sent = msgspec.to_builtins(rig.desk.limits)
    rig.send(limits("first", **sent | {"position": 50}))
    rig = restarted_on(rig, 50)
    assert (euro_limit(rig), rig.position.get("controls")) == (50, None)
    rig.send(limits("second", **sent | {"position": 30}))
    for older in (100, 50, 100):
        rig = restarted_on(rig, older)
        assert (euro_limit(rig), rig.position["controls"][0]["action"]) == (30, "limits")
    assert euro_limit(restarted_on(rig, 70)) == 70


def test_a_set_of_coefficients_never_changes_them_but_its_edits_are_named():
    rig = Rig.open(g3({"limits.position": 100}))
    edited = g3({"limits.position": 50, "rates.stale_after_s": 5, "risk_aversion": 21})
    rig.send(coefficients(edited, "edited", desk=msgspec.to_builtins(edited)))
    assert (rig.position["coefficients"], euro_limit(rig)) == ("edited", 100)
    assert rig.position["unapplied"] == {
        "rates.stale_after_s": "restart",
        "limits.position": "limits",
    }
    rig.send(limits(**msgspec.to_builtins(edited.limits)))
    assert rig.position["unapplied"] == {"rates.stale_after_s": "restart"}


def test_only_the_models_keys_reach_an_engine_through_the_solver():
    model = {
        "horizon_days": 1,
        "currencies.EUR.volatility_bp": 70,
        "pairs.EURUSD.hedge": None,
        "pairs.EURUSD.demand.tier1.alpha": -1,
        "solver.follow_market": True,
        "ladders.lifetime_s": 3,  # The default, spelt out.
    }
    rest = {
        "currencies.EUR.position_limit": 9,
        "pairs.EURUSD.tick": 0.1,
        "pairs.GBPUSD.demand.tier2": None,
    }
    assert unapplied(g3(), g3(model | rest | YEN)) == {
        "currencies.EUR.position_limit": "limits",
        **dict.fromkeys(["currencies.JPY", "pairs.USDJPY"], "restart"),
        **dict.fromkeys(["pairs.EURUSD.tick", "pairs.GBPUSD.demand.tier2"], "restart"),
    }
