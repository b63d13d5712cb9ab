"""`reconcile` compares names and dates, and its mend spares the deals that a file leaves out."""

import msgspec
import pytest

from fxladder.book.ledger.chains import Terms
from fxladder.operations.history import from_state
from tests.book.harness import DAY, SECOND, M, fill, trade
from tests.cli.office import NOON, Office, ids, moment

HEADER = "Trade ID,Time (UTC),Pair,Client Side,Units,Price"
MINUTE = 60 * SECOND


@pytest.fixture
def office(fxladder, monkeypatch, tmp_path):
    return Office(fxladder, monkeypatch, tmp_path)


def day_of_deals():
    """Two clients, each with two accounts and two pairs, dealing in turn."""
    return [
        trade(
            f"T{n}",
            amount=1000 + n,
            pair=("EURUSD", "GBPUSD")[n // 4 % 2],
            client=("acme", "beta")[n % 2],
            account=("cash", "margin")[n // 2 % 2],
            ts_us=NOON + n * 2 * MINUTE,
        )
        for n in range(24)
    ]


def statement(office, deals, *columns, prefix=""):
    def line(deal):
        side = deal.get("client_side") or {"buy": "sell", "sell": "buy"}[deal["side"]]
        cells = [prefix + deal["id"], moment(deal.get("ts_us", NOON)), deal["pair"], side]
        cells += [deal["amount"], deal["price"], *(deal.get(name, "") for name in columns)]
        return ",".join(map(str, cells))

    return office.write(",".join([HEADER, *columns]), *map(line, deals))


def test_a_wrong_client_and_value_date_are_breaks(office):
    office.book(*(deals := [trade(name, client="acme") for name in "AB"]))
    wrong = [deal | {"client": "beta", "value_date": "2024-03-08"} for deal in deals]
    code, out, err = office.run(path := statement(office, wrong, "client", "value_date"))
    assert code == 1
    assert "client: file beta, book acme; value_date: file 2024-03-08, book 2024-03-07" in out
    assert "give --skip client" in err
    result = office.compare(path, "--skip", "client", "--skip", "value_date")
    assert result["agrees"]
    assert result["fields_not_compared"] == {"client": {"file": 2}, "value_date": {"file": 2}}


def test_case_and_spaces_are_no_break_and_what_a_side_lacks_is_counted(office):
    office.book(trade("A", client="Acme Ltd", tier="tier1"))
    terms = Terms("EURUSD", M, -1_100_000, "1.1", True, False)
    office.rig.book.dedup.put("d:old", msgspec.msgpack.encode([["old", NOON, terms, None]]))
    office.book()
    filed = [trade(name, client="ACME  LTD", account="7") for name in ("A", "old")]
    path = statement(office, filed, "client", "account")
    assert office.compare(path)["fields_not_compared"] == {
        "account": {"book": 1, "older_release": 1},
        "client": {"older_release": 1},
        "tier": {"file": 1, "older_release": 1},
        "value_date": {"file": 1, "older_release": 1},
    }
    code, out, _ = office.run(path)
    assert code == 0
    assert "Not compared: the deals' tier (1), value date (1), since the files give none." in out


def test_a_deal_with_no_client_is_a_break_only_in_a_book_that_names_clients(office):
    office.book(trade("A"))
    filed = [trade("A", client="acme"), trade("B", amount=2, client="acme")]
    assert office.compare(statement(office, filed[:1], "client"))["agrees"]
    office.book(filed[1])
    assert ids(office.compare(statement(office, filed, "client"))) == {
        "different": {"A": ["client"]}
    }


def test_alike_deals_are_matched_by_their_clients_and_dates(office):
    deals = [trade("A", client="acme"), trade("B", client="beta")]
    deals += [trade("C", client="acme", value_date="2024-06-03")]
    office.book(*deals)
    filed = [{"value_date": "2024-03-07"} | deal for deal in reversed(deals)]
    result = office.compare(statement(office, filed, "client", "value_date", prefix="X"))
    assert (result["agrees"], result["matched_by_terms"]) == (True, 3)


PARTS = {
    "one client": lambda deals: deals[::2],
    "one account": lambda deals: [deal for deal in deals if deal["account"] == "cash"],
    "one pair": lambda deals: [deal for deal in deals if deal["pair"] == "EURUSD"],
    "ends early": lambda deals: deals[:-2],
    "starts late": lambda deals: deals[2:],
    "lost a page": lambda deals: deals[:10] + deals[14:],
    "sorted by client and cut": lambda deals: deals[::2] + deals[1:-4:2],
}


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("columns", [(), ("client", "account")])
@pytest.mark.parametrize("prefix", ["", "X"])
def test_a_part_of_the_day_busts_nothing_unless_it_is_said_to_be_complete(
    office, part, columns, prefix
):
    office.book(*(deals := day_of_deals()))
    path = statement(office, held := PARTS[part](deals), *columns, prefix=prefix)
    assert office.mend(path) == []
    extra = office.compare(path)["extra"]
    assert len(extra) == len(deals) - len(held)
    assert all("give --complete" in each["left_out"] for each in extra)
    assert len(office.mend(path, "--complete")) == len(extra)


@pytest.mark.parametrize("columns", [(), ("client",)])
def test_one_clients_statement_busts_nothing_in_a_book_that_names_no_clients(office, columns):
    deals = day_of_deals()
    office.book(*({k: v for k, v in deal.items() if k != "client"} for deal in deals))
    path = statement(office, deals[::2], *columns)
    assert office.mend(path) == []
    err = office.run(path, "--mend", office.folder / "mend.jsonl").err
    assert "--mend leaves out T1, T3," in err
    assert "the book names no client for it" in err


@pytest.mark.parametrize("columns", [(), ("client", "account")])
@pytest.mark.parametrize("is_named", [True, False])
def test_a_whole_blotter_busts_any_one_deal_that_it_lacks(office, columns, is_named):
    deals = day_of_deals()[:10]
    for n, only in enumerate([{"client": "gamma"}, {"account": "7"}, {"pair": "EURGBP"}]):
        deals[2 + n] |= only
    unnamed = {} if is_named else {"client": None, "account": None}
    office.book(*(deal | unnamed for deal in deals))
    for n in range(len(deals)):
        [bust] = office.mend(path := statement(office, deals[:n] + deals[n + 1 :], *columns))
        assert (bust["type"], bust["trade"]) == ("bust", f"T{n}")
    office.send_mend()
    assert office.compare(path)["agrees"]


@pytest.mark.parametrize("only", [{"client": "beta"}, {"pair": "GBPUSD"}, {"swap": "R"}])
def test_a_file_of_one_client_one_pair_or_spot_spares_even_a_single_other_deal(office, only):
    deals = [trade(f"T{n}", client="acme", ts_us=NOON + n * MINUTE) for n in range(3)]
    office.book(deals[0], deals[1] | only, deals[2])
    assert office.mend(statement(office, deals[::2])) == []


def test_a_deal_since_the_files_last_is_spared_until_the_period_has_ended(
    fxladder, monkeypatch, tmp_path
):
    office = Office(fxladder, monkeypatch, tmp_path, now=NOON + 60 * MINUTE)
    office.book(*(deals := day_of_deals()))
    assert office.mend(path := statement(office, deals[:-1])) == []
    for flags in (["--complete"], ["--to", "2024-03-05T12:50:00Z"]):
        assert [each["trade"] for each in office.mend(path, *flags)] == ["T23"]


def test_a_file_of_another_day_busts_nothing_even_if_said_to_be_complete(office):
    office.book(old := trade("old", ts_us=NOON - DAY), trade("new"))
    assert office.mend(statement(office, [old]), "--day", "2024-03-05", "--complete") == []


@pytest.mark.parametrize(
    ("booked", "cells"),
    [
        ([{"value_date": "2024-06-07"}], {"tenor": "3M"}),
        ([{"value_date": "2024-03-06"}], {"tenor": "TOM"}),
        (
            [{"swap": "R"}, {"swap": "R", "client_side": "buy", "value_date": "2024-03-14"}],
            {"value_date": "2024-03-07", "Far Date": "2024-03-14"},
        ),
        (
            [{"swap": "R"}, {"swap": "R", "client_side": "buy", "value_date": "2024-03-08"}],
            {"value_date": "2024-03-07", "Far Date": "2024-03-08"},
        ),
        (
            [{}, {"client_side": "buy", "value_date": "2024-06-07"}],
            {"value_date": "2024-03-07", "Far Date": "2024-06-07"},
        ),
    ],
)
def test_a_deal_on_a_row_that_is_skipped_as_not_spot_is_never_busted(office, booked, cells):
    deals = day_of_deals()
    office.book(*deals, *(trade(f"R{n}", client="acme") | each for n, each in enumerate(booked)))
    path = statement(office, [*deals[:5], *deals[6:], trade("R") | cells], *cells)
    assert [each["trade"] for each in office.mend(path, "--complete")] == ["T5"]
    assert "Not compared: the rows skipped as not spot" in office.run(path).out


@pytest.mark.parametrize("flags", [(), ("--complete",), ("--client", "acme")])
def test_a_providers_statement_without_its_flag_books_no_fill_again(office, flags):
    fills = [fill(f"F{n}", amount=n + 1, venue="abc"[n % 3]) for n in range(9)]
    office.book(*fills)
    assert office.mend(path := statement(office, fills[::3], prefix="X"), *flags) == []
    assert "give --venue" in office.compare(path, *flags)["missing"][0]["left_out"]


def test_a_clients_row_is_not_booked_beside_a_deal_that_names_no_client(office):
    office.book(trade("A"))
    path = statement(office, [trade("A", price="1.1001")], prefix="X")
    assert office.mend(path, "--client", "acme") == []


def test_a_day_that_the_files_skip_is_not_busted(office):
    office.book(*(deals := [trade(f"T{n}", client="a", ts_us=NOON - n * DAY) for n in range(3)]))
    assert office.mend(statement(office, deals[::2])) == []


@pytest.mark.parametrize("columns", [(), ("client",)])
@pytest.mark.parametrize("prefix", ["", "X"])
def test_a_clients_statement_is_compared_and_mended_under_its_name(office, columns, prefix):
    office.book(*(deals := day_of_deals()), fill("F", venue="alpha"))
    flags = "--client", "ACME"
    result = office.compare(statement(office, deals[::2], *columns, prefix=prefix), *flags)
    assert (result["agrees"], result["agreed"], result["of_others"]) == (True, 12, {"book": 13})

    # The lost deal is like one of another client's, in all but its price.
    lost = deals[3] | {"id": "lost", "price": "1.2", "client": "acme"}
    path = statement(office, [*deals[:10:2], *deals[12::2], lost], *columns, prefix=prefix)
    [new, bust] = office.mend(path, *flags)
    assert (new["type"], new["client"], bust["trade"]) == ("trade", "acme", "T10")
    office.send_mend()
    assert office.compare(path, *flags)["agrees"]


def test_a_flag_narrows_a_whole_blotter_but_renames_nothing_in_one_without_names(office):
    office.book(*(deals := day_of_deals()))
    result = office.compare(statement(office, deals, "client"), "--client", "acme")
    assert (result["agreed"], result["of_others"]) == (12, {"file": 12, "book": 12})
    path = statement(office, [*deals, trade("whose")], prefix="X")
    assert office.mend(path, "--client", "acme") == []
    assert office.mend(path, "--venue", "alpha") == []
    assert (
        "no deal with client acne; its clients are acme, beta"
        in office.run(path, "--client", "acne").err
    )


def test_a_row_that_could_be_either_of_two_clients_deals_busts_neither(office):
    deals = day_of_deals()
    office.book(*deals, deals[10] | {"id": "twin", "client": "beta"})
    assert office.mend(statement(office, deals, prefix="X")) == []


@pytest.mark.parametrize("prefix", ["", "X"])
def test_a_venues_statement_spares_other_venues_and_books_its_rows_as_fills(office, prefix):
    fills = [
        fill(f"F{n}", amount=n + 1, venue=("alpha", "bravo")[n % 2], ts_us=NOON + n * MINUTE)
        for n in range(9)
    ]
    office.book(*day_of_deals(), *fills[:2], *fills[3:])
    assert office.mend(statement(office, [fills[0], *fills[4::2]], prefix=prefix)) == []
    path = statement(office, fills[::2], prefix=prefix)
    [new] = office.mend(path, "--venue", "alpha")
    assert (new["type"], new["side"], new["venue"]) == ("hedge_fill", "sell", "alpha")
    office.send_mend()
    assert office.compare(path, "--venue", "alpha")["agreed"] == 5


@pytest.mark.parametrize("change", [{"price": "1.2"}, {"ts_us": NOON + 5 * MINUTE}])
def test_a_mend_keeps_the_fields_that_the_file_lacks(office, change):
    deal = trade("A", client="acme", account="7", tier="tier1", value_date="2024-06-03", swap="R")
    office.book(deal)
    office.mend("--day", "2024-03-05", path := statement(office, [deal | change]))
    office.send_mend()
    assert office.compare(path)["agrees"]
    [_, line] = office.deals().out.splitlines()
    assert ",2024-06-03," in line
    assert line.endswith(",acme,7,tier1,,R")


def test_a_deal_is_not_booked_again_beside_a_copy_whose_bust_is_left_out(office):
    office.book(*(deals := day_of_deals()))
    path = statement(office, [*deals[:-2], deals[-1] | {"ts_us": NOON}], prefix="X")
    assert office.mend(path) == []
    assert [each["type"] for each in office.mend(path, "--complete")] == ["trade", "bust", "bust"]


def test_a_mend_from_the_archive_corrects_no_deal_that_the_book_has_forgotten(office, monkeypatch):
    def a_month_later(desk, folder, from_us, store):
        return from_state(desk, store)._replace(as_of_us=NOON + 30 * DAY, archive=folder)

    monkeypatch.setattr("fxladder.operations.history.from_archive", a_month_later)
    office.book(trade("A"), trade("B", amount=2))
    path = statement(office, [trade("A", price="1.2"), trade("lost", amount=3)])
    flags = path, "--archive", office.folder, "--complete"
    assert "needs --bootstrap" in office.run(*flags, "--mend", "mend.jsonl").sentence()
    [new] = office.mend(*flags, "--bootstrap", "kafka:9092")
    assert (new["type"], new["id"]) == ("trade", "lost")
