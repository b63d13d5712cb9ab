"""`reconcile`, against the state that a real engine has committed."""

import json


async def test_breaks_are_found_and_the_mending_messages_clear_them(stack):
    await stack.connect(ladders=False)
    await stack.start("engine")
    booked = [await stack.trade("EURUSD", "sell", 1000 * n, id=f"T{n}") for n in (1, 2, 3, 4)]
    await stack.booked(booked)
    filed = [*booked[:2], booked[2] | {"price": "1.0831"}]
    filed.append(stack.trade_message("GBPUSD", "buy", 500, id="T5"))
    columns = ("id", "ts_us", "pair", "client_side", "amount", "price")
    rows = [columns, *([str(deal[name]) for name in columns] for deal in filed)]
    blotter, mend = stack.directory / "blotter.csv", stack.directory / "mend.jsonl"
    blotter.write_text("\n".join(map(",".join, rows)))

    code, out, err = await stack.command("reconcile", blotter, "--json", "--mend", mend)
    assert code == 1, err
    result = json.loads(out)
    found = [[each["id"] for each in result[name]] for name in ("missing", "extra", "different")]
    assert found == [["T5"], ["T4"], ["T3"]]
    assert result["net"] == {"EUR": "-4000", "GBP": "-500", "USD": "5067.45"}

    for said in ("Done", "has this already"):
        code, out, err = await stack.command("mend", mend, "--reason", "end of day", "--yes")
        assert (code, said in out) == (0, True), err
    assert not (await stack.booked(filed))["in_doubt"]
    code, out, err = await stack.command("reconcile", blotter)
    assert (code, out.splitlines()[0]) == (0, "All agrees."), err
