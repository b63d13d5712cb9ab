"""The operator's commands, from the command line to the ladders."""

import json

from tests.integration.stack import until


async def test_a_halt_holds_through_a_crash_until_the_resume_that_names_it(stack):
    await stack.run()
    term = (await stack.ladder())["term"]
    assert (await stack.command("halt", "--scope", "quoting"))[0] == 0
    await stack.engine.kill()
    await stack.start("engine")
    await until(
        lambda: all(
            ladder["term"] > term and ladder.get("reason") == "halted"
            for ladder in stack.ladders.values()
        ),
        "the next leader to be halted too",
    )
    code, _, err = await stack.command("resume")
    assert (code, err) == (2, "fxladder: the engine refused the command: not_halted\n")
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
