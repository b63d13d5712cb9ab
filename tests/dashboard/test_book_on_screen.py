"""What the page is given of a real book."""

import json
from pathlib import Path

import pytest
from msgspec.structs import replace

from fxladder.messages import Record, encode
from fxladder.operations.dashboard.book_view import READ_BACK, BookView
from fxladder.operations.dashboard.frame import frame
from tests.book.harness import (
    KRONE,
    SECOND,
    M,
    Rig,
    amend,
    around,
    bust,
    command,
    fill,
    guarded,
    holding,
    trade,
)


class Watched(Rig):
    """A rig whose topics are kept, for a dashboard to read."""

    def __init__(self, desk):
        super().__init__(desk)
        self.log = []

    def record(self, message):
        self.log.append(record := super().record(message))
        return record

    def send(self, *messages, **how):
        step = super().send(*messages, **how)
        sent = {"quotes": step.ladders, "hedge-orders": step.orders}
        sent["dead-letters"] = step.dead_letters
        sent["positions"] = [replace(self.book.position(), leader="a")]
        for channel, values in sent.items():
            self.log += [Record(self.desk.topic(channel), 0, 0, None, encode(x)) for x in values]
        return step

    def frame(self, desk=None, *shell, after_us=0):
        view = BookView(desk or self.desk, *shell)
        view.outage, topics = None, set(map(self.desk.topic, READ_BACK))
        view.take(record for record in self.log if record.topic in topics)
        return json.loads(encode(frame(view, self.now + after_us)))


def test_a_dashboard_on_an_older_desk_file_shows_the_whole_book_and_says_so():
    rig = Watched.open(guarded(KRONE | {"pairs.EURGBP": None}), {"NOK": 20})
    older, current = rig.frame(guarded()), rig.frame()
    for part in ("currencies", "ladders", "hedged", "stale_after_s"):
        assert older[part] == current[part]
    assert (older["currencies"], older["places"]["EURNOK"]) == (["EUR", "GBP", "NOK"], 4)
    assert ([alert["title"] for alert in older["alerts"]], current["alerts"]) == (["Desk file"], [])


def test_a_file_that_differs_only_in_a_pair_is_out_of_date_but_not_one_with_other_limits():
    rig = Watched.open(guarded())
    assert (
        "is not the engine's" in rig.frame(guarded({"pairs.EURGBP": None}))["alerts"][0]["detail"]
    )
    assert rig.frame(guarded({"limits.risk": 9, "risk_aversion": 3}))["alerts"] == []


def test_no_rejected_or_doubtful_deal_looks_booked():
    rig = Watched.open(guarded())
    rig.send(trade("good"), trade("good"), trade("good", amount=2 * M), trade("slip", price="11"))
    rig.send(trade("yen", pair="USDJPY"), amend("a", "good", pair="USDJPY"), bust("slip", "slip"))
    rig.send(fill("f", pair="USDJPY"))
    shown = rig.frame()
    assert [(row.get("id"), row.get("doubt"), row["void"]) for row in shown["trades"][::-1]] == [
        ("good", None, False),
        ("good", "not booked: conflict", True),
        ("slip", "in question", False),
        ("yen", "not booked: unknown_currency", True),
        ("a", "not booked: unknown_currency", True),
    ]
    assert [(row["note"], row["void"]) for row in shown["hedges"]] == [("", True)]
    rig.send(*(trade(f"later {n}", amount=1) for n in range(20)), after=SECOND)
    assert "slip" in [row["id"] for row in rig.frame()["trades"]]


def test_an_order_that_a_banner_names_has_a_row_with_its_id():
    rig = Watched.open(guarded(), {"EUR": 200})
    rig.run(16)
    shown = rig.frame()
    named = {x.partition(":")[2] for x in rig.position["tripped"] if x.startswith("unanswered")}
    assert {row["id"] for row in shown["hedges"] if row.get("doubt")} == named != set()


@pytest.mark.parametrize(
    ("halt", "headline"),
    [
        ({}, "Halted"),
        ({"scope": "hedging"}, "Partly halted"),
        ({"pair": "EURUSD"}, "Partly halted"),
    ],
)
def test_a_halted_book_is_not_live_and_has_one_banner(halt, headline):
    rig = Watched.open(guarded())
    rig.send(command("h", "halt", **halt))
    shown = rig.frame()
    assert (shown.get("headline"), [x["title"] for x in shown["alerts"]]) == (headline, ["Halted"])


def test_every_red_banner_has_a_command_and_with_no_engine_none_needs_one():
    from fxladder.operations.shell import Shell

    def commands(after_us=0):
        alerts = rig.frame(None, Shell(Path("/a b.toml"), "k:1"), after_us=after_us)["alerts"]
        red = [[line for _, line in x["steps"]] for x in alerts if x["level"] == "alarm"]
        assert len(red) >= 4
        assert all(red)
        return {line for lines in red for line in lines}

    rig = Watched.open(guarded())
    rig.send(trade("slip", price="11"), holding({"EUR": 200}), command("h", "halt", pair="EURUSD"))
    rig.send(around("EURUSD"), after=31 * SECOND)
    assert "fxladder confirm '/a b.toml' slip --bootstrap k:1" in commands()
    assert {line.split()[1] for line in commands(60 * SECOND)} == {"engine", "status"}
    assert [x["steps"] for x in rig.frame()["alerts"] if x["steps"]] == []  # Inside a demo.
