"""Only a book that was created for simulation takes invented or recorded input."""

import json

INPUTS = "market-rates", "client-trades", "hedge-reports", "control"
BRIEFLY = "--seconds", "1", "--speed", "0"


def is_refusal(result):
    code, _, err = result
    return code == 2 and "is not for simulation" in err and "topics COPY --simulation" in err


async def test_a_real_book_takes_nothing_invented(stack, tmp_path):
    assert "[simulation]" in stack.desk.read_text()  # As in a starter desk that went live.
    (file := tmp_path / "day.jsonl").write_text(json.dumps(stack.trade_message("EURUSD", "buy", 1)))
    await stack.connect(ladders=False)
    await stack.trade("EURUSD", "buy", 1)
    before = await stack.records(*INPUTS, "state")
    assert is_refusal(await stack.command("market", *BRIEFLY))
    assert is_refusal(await stack.command("topics", "--simulation"))
    assert is_refusal(await stack.command("demo", *BRIEFLY, desk_flag=["--desk"]))
    assert is_refusal(await stack.command("replay", str(file), "--force"))
    assert await stack.records(*INPUTS, "state") == before


async def test_a_book_for_simulation_stays_so_through_restarts_and_outside_trades(stack):
    await stack.connect(ladders=False)
    assert (await stack.command("market", *BRIEFLY))[0] == 0
    for flags in (["--simulation"], []):
        await stack.trade("EURUSD", "buy", 1)
        code, _, err = await stack.command("topics", *flags)
        assert (code, "is for simulation" in err) == (0, not flags)
        before = len(await stack.records("market-rates"))
        assert (await stack.command("market", *BRIEFLY))[0] == 0
        assert len(await stack.records("market-rates")) > before
