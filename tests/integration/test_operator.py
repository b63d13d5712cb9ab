"""The operator's commands, from the command line to the ladders."""

import json
import os
import pwd
import socket

from rig.stack import until


async def test_a_halt_holds_through_a_crash_until_the_resume_that_names_it(stack):
    await stack.run()
    term = (await stack.ladder())["term"]
    assert (await stack.command("halt", "--scope", "quoting"))[0] == 0
    await stack.engine.kill()
    successor = await stack.start("engine")
    assert (await successor.logs("halted"))["halts"] == ["quoting"]
    await until(
        lambda: all(
            ladder["term"] > term and ladder.get("reason") == "halted"
            for ladder in stack.ladders.values()
        ),
        "the next leader to be halted too",
    )
    code, _, err = await stack.command("resume")
    assert code == 2
    assert err.endswith("refused the command: not_halted (the halts in force are: quoting)\n")
    assert not any(ladder["bid"] for ladder in stack.seen["quotes"] if ladder["term"] > term)
    assert (await stack.command("resume", "--scope", "quoting"))[0] == 0
    await stack.ladder()


async def test_an_adjustment_sent_twice_under_one_id_is_applied_once(stack):
    await stack.run()
    adjust = ("adjust", "eur=-1500000.25", "--id", "opening", "--json")
    answers = [json.loads((await stack.command(*adjust))[1]) for _ in range(2)]
    assert answers[0] == answers[1]
    assert answers[0]["ok"]
    assert (await stack.messages("positions"))[-1]["balances"]["EUR"] == "-1500000.25"


async def test_a_set_that_takes_a_view_is_held_until_it_is_accepted(stack):
    await stack.run()
    first = (await stack.position(lambda position: position["coefficients"]))["coefficients"]
    flat = await stack.ladder()
    assert "none_held" in (await stack.command("accept-coefficients"))[2]

    stack.edit_desk("volatility_bp = 80,", "volatility_bp = 80, drift_bp = 300,")
    held = await stack.position(lambda position: "coefficients_held" in position.get("tripped", []))
    assert held["coefficients"] == first
    assert (
        f"run `fxladder accept-coefficients {stack.desk} --bootstrap "
        in (await stack.command("status"))[1]
    )
    assert stack.ladders["EURUSD.tier1"]["bid"] == flat["bid"]
    assert not stack.seen["hedge-orders"]

    assert (await stack.command("accept-coefficients"))[0] == 0
    await stack.position(lambda p: p["coefficients"] != first and not p.get("tripped"))
    await stack.ladder(condition=lambda ladder: ladder["bid"][0] > flat["bid"][0])


async def test_status_gives_what_is_in_question_until_it_is_confirmed(stack):
    await stack.run()
    await stack.trade("EURUSD", "sell", 1_000_000, price="10.83", id="slip")
    await stack.position(lambda position: position["in_doubt"])
    status = (await stack.command("status"))[1]
    assert "deal 'slip' is at 10.83" in status
    assert "IN QUESTION: USD -9,747,000: booked" in status
    assert "not_in_question" in (await stack.command("confirm", "another"))[2]
    assert (await stack.command("confirm", "slip"))[0] == 0
    assert "IN " not in (await stack.command("status"))[1]


async def test_an_engine_warns_of_the_limits_that_are_only_defaults(stack):
    stack.edit_desk("[currencies]", "[limits]\nposition = 100\nrisk = 1\n[currencies]")
    warning = await (await stack.start("engine")).logs("default_limits")
    rest = ["daily_loss", "largest_order", "hedged_per_minute", "hedged_per_day"]
    assert (warning["level"], warning["keys"]) == ("warning", rest)

    stack.edit_desk("[limits]\n", "[limits]\n" + "".join(f"{key} = 50\n" for key in rest))
    engine = await stack.start("engine")
    await engine.logs("started")
    assert not engine.log("default_limits")


async def test_explain_gives_the_live_price_and_what_skews_it(stack):
    await stack.run()
    await stack.halt_hedging()
    trade = await stack.trade("GBPUSD", "sell", 20_000_000)
    await stack.position(lambda position: position["last_trade"] == trade["id"])
    ladder = await stack.ladder("EURUSD.tier2", lambda ladder: ladder.get("last_trade"))
    asked = ("explain", "eurusd", "--tier", "tier2", "--side", "ask", "--size", "7")
    parts = json.loads((await stack.command(*asked, "--json"))[1])
    assert (parts["price"], parts["size"]) == (ladder["ask"][2], 10_000_000)
    assert parts["skew_bp"]["GBP"] < parts["skew_bp"]["EUR"] == 0
    assert "skew from GBP" in (await stack.command(*asked))[1]


async def test_an_order_is_settled_once_and_the_journal_says_by_whom(stack):
    await stack.run()
    await stack.trade("EURUSD", "sell", 60_000_000)
    await until(lambda: stack.seen["hedge-orders"], "an order")
    order = stack.seen["hedge-orders"][0]["id"]
    stack.environment = {"USER": "cfo", "LOGNAME": "cfo"}
    assert (await stack.command("settle", order, "--by", "night desk"))[0] == 0
    assert "unknown_order" in (await stack.command("settle", order))[2]
    journal = b"".join(record.value for record in await stack.records("journal"))
    login, host = pwd.getpwuid(os.getuid()).pw_name, socket.gethostname()
    assert b'"by":"night desk"' in journal
    assert f'"login":"{login}","host":"{host}"'.encode() in journal
