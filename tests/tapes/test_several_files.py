"""Deals and their corrections, spread over several files."""

import json
import re
import shlex
from itertools import permutations
from random import Random

import pytest

from fxladder.cli import main
from fxladder.errors import UserError
from fxladder.messages import Amend, Bust, Trade
from fxladder.operations.reconciliation.breaks import find_breaks
from fxladder.operations.reconciliation.comparison import Tolerance
from fxladder.operations.reconciliation.corrections import corrections
from fxladder.operations.reconciliation.period import ComparedPeriod
from fxladder.operations.reconciliation.standing import Blotter, BookDeals
from fxladder.tapes import Hints, Tapes
from tests.lab.test_reconcile import DESK, WITHIN_US, booked
from tests.tapes.test_fix import FILL, MASS_QUOTE, NEXT_DAY, fill, message

HEADER = "Trade ID,Time (UTC),Pair,Client Side,Amount,Price,Status"
DONE = "T1,2024-03-04 14:30,EURUSD,Buy,2000,1.085,Done"
AMENDED = "T1,2024-03-05 09:00,EURUSD,Buy,5000,1.085,Amended"
AMENDED_IN_PLACE = AMENDED.replace("05 09:00", "04 14:30")
CANCELLED = "T1,2024-03-06 09:00,EURUSD,Buy,5000,1.085,Cancelled"
FILLED, CORRECTED = fill(1, 2, 2), fill(2, 5, 5, f"150=G|19=1|52=20240305-09:00:00|{NEXT_DAY}")
BUST = fill(3, 5, 0, "150=H|19=1|52=20240306-09:00:00|")


@pytest.fixture
def file(tmp_path):
    def file(*rows):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.txt"
        path.write_text(
            "\n".join([*(map(message, rows) if "|" in rows[0] else [HEADER, *rows]), ""])
        )
        return path

    return file


def read(*paths, side_of="client", **hints):
    return list(Tapes(paths, Hints(side_of=side_of, **hints)))


@pytest.mark.parametrize(
    "rows",
    [(DONE, AMENDED, CANCELLED), (DONE, AMENDED_IN_PLACE, CANCELLED), (FILLED, CORRECTED, BUST)],
)
def test_corrections_find_their_trades_in_overlapping_files_in_any_order(file, rows):
    whole = read(file(*rows))
    assert [type(each) for each in whole] == [Trade, Amend, Bust]
    for paths in permutations([file(rows[0]), file(rows[1]), file(*rows[:2]), file(rows[2])]):
        assert read(*paths) == whole


def test_a_fill_that_the_next_log_reports_again_counts_once(file):
    later = file(fill(2, 2, 2, "52=20240304-14:30:01|"))
    assert [trade.id for trade in read(later, file(FILLED))] == ["V-20240304-1"]


def test_one_id_with_other_terms_in_two_files_is_refused(file):
    paths = file(DONE), file(DONE.replace("2000", "3000"))
    with pytest.raises(UserError, match=r"1.txt, line 2: .*0.txt, line 2.*--id-prefix"):
        read(*paths)
    assert [read(path, id_prefix=path.stem)[0].id for path in paths] == ["0T1", "1T1"]
    with pytest.raises(UserError, match="leave out the older file"):
        read(paths[0], file(AMENDED), file(AMENDED.replace("5000", "6000")))


@pytest.mark.parametrize(("row", "kind"), [(AMENDED, "trade"), (CORRECTED, "amend")])
def test_convert_writes_an_amendment_without_its_trade_only_for_a_new_book(file, capsys, row, kind):
    command = ["convert", str(file(row)), "--side-of", "client"]
    assert main(command)
    assert "--new-book" in capsys.readouterr().err
    main([*command, "--new-book"])
    assert json.loads(capsys.readouterr().out)["type"] == kind


@pytest.mark.parametrize(
    "row",
    [
        *[tags + FILL for tags in ("", "55=4001|", "55=EUR/USD 2=x|", "55=[N/A]|48=7|", "854=1|")],
        *[f"32=2|{unit}|{FILL}" for unit in ("15=EUR", "854=0", "231=1")],
        "9001=3M|" + FILL,
        MASS_QUOTE,
        CORRECTED,
        DONE.replace("2024-03-04", "04/03/2024"),
        DONE.replace("14:30", "14:30 EST"),
        DONE.replace("14:30", "14:30 IST"),
        DONE.replace("2000,1.085", '"2,000",1'),
    ],
)
def test_the_flags_that_refusals_print_lead_to_a_message(file, capsys, row):
    path = file(row)
    path.write_text(path.read_text().replace(" (UTC)", ""))
    command = ["convert", str(path)]
    while main(command):
        refusal = capsys.readouterr().err
        flags = re.findall(r"--new-book|--[a-z-]+ (?:'.*'|\S*[A-Z\d.]\S*|client|dmy)", refusal)
        assert flags, refusal
        flag = shlex.split(flags[0].rstrip(",;"))
        assert flag[0] not in command, refusal
        command += flag
    assert len(command) > 2
    assert len(capsys.readouterr().out.splitlines()) == 1


def mended(ours, path, **hints):
    """The euros in a book after it is mended by a file, and how many amendments were left."""
    ledger, _ = booked(ours)
    blotter = Blotter(DESK, read(path, book="compared", **hints))
    period = ComparedPeriod(blotter.times_us[0], blotter.times_us[1] + 1)
    book, tolerance = BookDeals(DESK, ledger), Tolerance(DESK, WITHIN_US)
    result = find_breaks(blotter, book, period, "auto", tolerance)
    return abs(booked([*ours, *corrections(result, ledger)])[1]["EUR"]), len(result.unplaced)


@pytest.mark.parametrize("prefix", [None, ""])
@pytest.mark.parametrize(
    ("first", "later", "side_of"),
    [
        (DONE, AMENDED, "client"),
        (DONE, AMENDED_IN_PLACE, "client"),
        (FILLED, CORRECTED, "client"),
        (FILLED, CORRECTED, "dealer"),
    ],
)
def test_mending_by_the_later_file_alone_amends_the_trade(file, first, later, side_of, prefix):
    ours = read(file(first), side_of=side_of, id_prefix=prefix)
    assert mended(ours, file(later), side_of=side_of) == (5000, 0)


def test_mending_books_no_amendment_whose_trade_may_have_another_id(file):
    assert mended(read(file(DONE.replace("T1", "ours"))), file(AMENDED)) == (2000, 1)


@pytest.mark.parametrize("seed", range(20))
def test_logs_of_a_venue_that_repeats_and_corrects_add_up_to_its_last_tag_14(file, seed):
    random, log, standing = Random(seed), [], {}
    for n in range(1, 20):
        sent, last = f"52=20240304-14:30:{n:02}|", next(reversed(standing), None)
        step = random.choice(["fill", "fill", "repeat", "resend", "H", "G"]) if last else "fill"
        if step == "resend":
            log.append(f"43=Y|{sent}{random.choice(log)}")
        elif step == "repeat":
            log.append(fill(n, standing[last], sum(standing.values()), sent))
        else:
            quantity = random.choice([1, 2])
            if step != "fill":
                del standing[named := random.choice(list(standing))]
                sent += f"150={step}|19={named}|"
            if step != "H":
                standing[n] = quantity
            log.append(fill(n, quantity, sum(standing.values()), sent))
    cut = random.randrange(3, 17)
    tapes = Tapes([file(*log[cut - 2 :]), file(*log[:cut])], Hints(side_of="client"))
    assert (booked(tapes)[1]["EUR"], tapes.skips.unread) == (-1000 * sum(standing.values()), 0)
