"""Any one break in the book's own blotter is found and mended, and the blotter itself agrees."""

import csv
from datetime import date, datetime, timedelta
from decimal import Decimal
from random import Random

import pytest

from tests.book.harness import DAY, SECOND, amend, bust, fill, trade
from tests.cli.office import NOON, Office, ids

HOSTILE = [
    *("=1+1", "+1", "-1", "@A1", "'=1", "a;=1", "a,b", 'say "no"', " lead", "two  spaces"),
    *("tab\there", "line\nbreak", "\x1b[2J", "Société", "名前", "007", "Total", "N/A"),
    *("20240305T1200-EURUSD-7", "7", "A-20240305-7", "7-mend1", "x" * 128, "no\xa0break"),
]
PRICES = {"EURUSD": "1.083", "GBPUSD": "1.471", "EURGBP": "0.736"}


@pytest.fixture
def office(fxladder, monkeypatch, tmp_path):
    return Office(fxladder, monkeypatch, tmp_path)


def deals_of(random, names, clients, venues):
    """Trades, amended trades and fills in turn. Some are forwards, and some legs of a roll."""
    for n, name in enumerate(names):
        pair = list(PRICES)[n // 3 % 2]
        terms = random.choice(["buy", "sell"]), random.randrange(1000, 10**7)
        terms += (f"{PRICES[pair]}{random.randrange(100):02}", pair)
        fields = {"ts_us": NOON + n * 200 * SECOND + random.randrange(SECOND)}
        if n // 6 % 2:
            fields |= {
                "value_date": random.choice(["2024-03-06", "2024-06-03"]),
                "swap": names[n - 1],
            }
        if n % 3 == 2:
            yield fill(name, *terms, venue=venues[n // 12 % len(venues)], **fields)
            continue
        client = clients[n // 12 % len(clients)]
        dealt = {"currency": random.choice([pair[:3], pair[3:]])}
        yield trade(name, *terms, client=client, account=client, tier=client, **fields, **dealt)
        if n % 3:
            later = {"ts_us": fields["ts_us"] + 900 * SECOND}
            yield amend(f"amended{n}", name, terms[0], terms[1] + 7, *terms[2:], **later, **dealt)


def blotter_of(office):
    return list(csv.DictReader(office.deals().out.splitlines()))


def saved(office, rows):
    with (path := office.folder / "blotter.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def planted(row, field, random):
    """The cells that differ, in a row with a break in one field."""
    step = Decimal(random.choice(["0.02", "1", "1000"]))
    other_kind = {"Kind": "trade", "Client": "acme", "Venue": ""}
    if row["Kind"] == "trade":
        other_kind = {"Kind": "hedge_fill", "Venue": "alpha", "Currency": row["Currency"]}
    return {
        "kind": other_kind,
        "time": {"Time (UTC)": datetime.fromisoformat(row["Time (UTC)"]) + timedelta(seconds=61)},
        "pair": {"Pair": "EURGBP", "Currency": "EUR" if row["Currency"] != "USD" else "GBP"},
        "side": {"Dealer Side": "Buy" if row["Dealer Side"] == "Sell" else "Sell"},
        "amount": {"Amount": Decimal(row["Amount"]) + step, "Counter Amount": ""},
        "price": {"Price": Decimal(row["Price"]) + Decimal("0.00001"), "Counter Amount": ""},
        "counter_amount": {"Counter Amount": Decimal(row["Counter Amount"]) + step},
        "value_date": {"Value Date": date.fromisoformat(row["Value Date"]) + timedelta(days=7)},
    }.get(field) or {field.title(): "other"}


SHARED = ["kind", "time", "pair", "side", "amount", "price", "counter_amount", "value_date", "swap"]
SHARED += ["missing", "extra"]
CASES = [(kind, name) for kind in (0, 1) for name in (*SHARED, "client", "account", "tier")]
CASES += [(2, name) for name in (*SHARED, "venue")]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("kind", "field"), CASES)
def test_any_one_break_is_found_and_its_mend_changes_nothing_else(office, kind, field, seed):
    random, names = Random(f"{kind} {field} {seed}"), [f"D{n}" for n in range(24)]
    office.book(*deals_of(random, names, ["acme", "beta"], ["alpha", "bravo"]))
    before = blotter_of(office)
    fitting = [n for n in range(kind, 24, 3) if field != "swap" or before[n]["Swap"]]
    rows, name = list(before), before[n := random.choice(fitting)]["Deal ID"]
    if field == "extra":
        del rows[n]
        wanted = {"extra": [name]}
    elif field == "missing":
        rows.append(rows[n] | {"Deal ID": (name := "lost")})
        wanted = {"missing": [name]}
    else:
        rows[n] = rows[n] | planted(rows[n], field, random)
        wanted = {"different": {name: [field]}}

    path = saved(office, rows)
    assert ids(office.compare(path)) == wanted
    office.mend(path)
    office.send_mend()
    assert office.compare(path)["agrees"]

    def others(blotter):
        return [row for row in blotter if row["Deal ID"] not in (name, f"{name}-mend1")]

    assert others(blotter_of(office)) == others(before)


@pytest.mark.parametrize("seed", range(8))
def test_the_blotter_reconciles_with_no_flag_whatever_its_names_and_ids(office, seed):
    random = Random(seed)
    names, clients, venues = (random.sample(HOSTILE, count) for count in (len(HOSTILE), 3, 3))
    office.book(
        *deals_of(random, names, clients, venues),
        trade("turned", "buy", "0.001", "0.8", "USDEUR"),
        trade("oldest", ts_us=office.rig.now - 7 * DAY + SECOND),
        *(trade("gone"), bust("gone too", "gone")),
    )
    (path := office.folder / "deals.csv").write_text(office.deals().out)
    result = office.compare(path)
    assert (ids(result), result["agrees"], result["agreed"]) == ({}, True, len(names) + 2)
    assert result["fields_not_compared"] == {}
    cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
    assert not [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))]
