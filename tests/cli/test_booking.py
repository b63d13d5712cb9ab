"""`book`, `roll`, `bust`, `amend`, `mend` and `statement`, on a real book on the in-process bus."""

import asyncio
import io
import json
from decimal import Decimal
from pathlib import Path

import pytest
from msgspec.structs import replace

from fxladder.book.ledger.balances import Ledger
from fxladder.bus import Outgoing
from fxladder.bus.memory import MemoryBus
from fxladder.desk import load_desk
from fxladder.messages import encode
from fxladder.operations import past_days
from fxladder.services.engine.store import Checkpoint, Store
from fxladder.services.topics import topic_specs
from tests.book.harness import DAY, START, M, Rig, amend, bust, command, fill, guarded, trade

DESK = Path(__file__).parents[1] / "reference" / "g3.toml"
VOICE = ("book", "V1", "eurusd", "we-buy", "1.5m", "1.0999", "--client", "acme")
ROLL = ("roll", "R", "EURUSD", "we-sell", "2m", "--venue", "alpha")
LEGS = ("--near", "2023-11-16", "1.1", "--far", "2023-11-17", "1.10005")


class Desk(MemoryBus):
    """A bus on which a book answers each command as it is written."""

    def __init__(self, fxladder, monkeypatch):
        super().__init__(kept_records=100_000)
        self.rig, self._fxladder = Rig.open(load_desk(DESK)), fxladder
        self.commands, self._store = [], Store(self.rig.desk.topic("state"))
        asyncio.run(self.ensure_topics(topic_specs(self.rig.desk)))
        monkeypatch.setattr("fxladder.cli.running.kafka", lambda *_: self)
        for module in ("cli.booking", "operations.booking.sending", "cli.status"):
            monkeypatch.setattr(f"fxladder.{module}.wall_clock", lambda: self.rig.now)
        self.step()

    async def close(self):
        pass

    def append(self, records, *_):
        for record in records:
            self.commands.append(json.loads(record.value))
            self.step(("control", record.value))

    def step(self, *messages, after=0):
        step, book, topic = (
            self.rig.send(*messages, after=after),
            self.rig.book,
            self.rig.desk.topic,
        )
        self._store.dedup = book.dedup
        checkpoint = Checkpoint(book.state, page_count=book.dedup.page_count)
        super().append(
            [
                *self._store.changes(checkpoint, book.coefficients, book.settlements),
                *(Outgoing(topic("events"), None, encode(e)) for e in json.loads(step.bytes)[2]),
                Outgoing(topic("positions"), None, encode(replace(book.position(), leader="a"))),
            ]
        )

    def run(self, name, *arguments):
        return self._fxladder(name, DESK, *arguments)

    def do(self, name, *arguments):
        result = self.run(name, *arguments, "--reason", "a test", "--yes")
        assert result.code == 0, result.err
        return result.out

    def refuses(self, name, *arguments):
        before = len(self.commands)
        sentence = self.run(name, *arguments, "--reason", "a test", "--yes").sentence()
        assert len(self.commands) == before
        return sentence

    def standing(self, deal_id):
        return Ledger(self.rig.desk, {}, self.rig.book.dedup).standing(deal_id)


@pytest.fixture
def desk(fxladder, monkeypatch):
    return Desk(fxladder, monkeypatch)


def test_a_voice_deal_is_shown_and_booked_once_with_who_gave_it_and_why(desk):
    shown = " ".join(desk.do(*VOICE, "--by", "cfo").split())
    assert (
        "book V1 we buy EURUSD at 1.0999: EUR +1,500,000, USD -1,649,850 acme 2023-11-17" in shown
    )
    assert "The balances move by: EUR +1,500,000, USD -1,649,850 Done" in shown
    assert "has this already" in desk.do(*VOICE)
    assert desk.rig.balances == {"EUR": 1_500_000, "USD": -1_649_850}
    (sent,) = desk.commands
    assert (sent["by"], sent["reason"], bool(sent["login"])) == ("cfo", "a test", True)


@pytest.mark.parametrize(("typed", "is_sent"), [("", False), ("n\n", False), ("Yes\n", True)])
def test_nothing_is_sent_until_a_person_agrees(desk, monkeypatch, typed, is_sent):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    result = desk.run(*VOICE, "--reason", "by phone")
    assert "The balances move by" in result.out
    assert (result.code, bool(desk.rig.balances)) == (0 if is_sent else 2, is_sent)


@pytest.mark.parametrize("party", ["--client", "--venue"])
def test_the_side_and_the_amount_are_ours_in_the_currency_that_is_named(desk, party):
    desk.do("book", "V", "EURUSD", "we-sell", "1100k", "1.1", "--currency", "usd", party, "x")
    assert desk.rig.balances == {"EUR": M, "USD": -1_100_000}
    assert desk.standing("V").terms.is_hedge == (party == "--venue")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("book", "V1", "EURUSD", "we-buy", "2m", "1.0999", "--client", "acme"), "other terms"),
        ((*VOICE[:-1], "zeta"), "booked for another party"),
        (("book", "V2", "EURUSD", "buy", "1m", "1.1", "--client", "a"), "whose side"),
        (("book", "V2", "EURUSD", "we-buy", "1,5", "1.1", "--client", "a"), "not a number"),
        (("book", "V2", "EURUSD", "we-buy", "0", "1.1", "--client", "a"), "above zero"),
        (("book", "V2", "EURJPY", "we-buy", "1m", "160", "--client", "a"), "desk's currencies"),
        (("book", "V2", *VOICE[2:], "--currency", "GBP"), "not a currency of EURUSD"),
        (("book", "V2", *VOICE[2:], "--time", "2030-01-01T10:00"), "in the future"),
        ((*ROLL, *LEGS[:3], "--far", "2023-11-16", "1.1"), "must settle after"),
        ((*ROLL, *LEGS[:3], "--far", "1.1", "2023-11-17"), "not a date"),
        (("amend", "V1", "--venue", "alpha"), "takes no --venue"),
        (("book", "V2", *VOICE[2:], "--value-date", "2022-11-17"), "before the trade date"),
        (("amend", "V1", "--value-date", "2022-11-17"), "before the trade date"),
        ((*ROLL, "--near", "2022-11-16", *LEGS[2:]), "before the trade date"),
        (("amend", "V1", "--currency", "USD"), "give the --side and the --amount"),
        (("book", "V2", "EUR", *VOICE[3:]), "not a pair such as"),
        (("book", "V", *VOICE[2:4], "0.001", "1.1", "--currency", "USD", *ROLL[-2:]), "above zero"),
        (("amend", "V1"), "what to change"),
        (("bust", "V9"), "remembers no deal 'V9'"),
    ],
)
def test_a_mistake_sends_nothing_and_says_why(desk, arguments, words):
    desk.do(*VOICE)
    assert words in desk.refuses(*arguments)


@pytest.mark.parametrize("deal", [trade("d", client="acme", account="7"), fill("d", venue="acme")])
def test_an_amendment_changes_only_what_it_names_and_a_bust_finds_the_amended_deal(desk, deal):
    desk.step(deal | {"counter_amount": "1100000.01"})
    was, sign = desk.standing("d"), 1 if deal["type"] == "trade" else -1
    desk.step(after=DAY)
    desk.do("amend", "d", "--value-date", "2023-11-20")
    assert desk.rig.balances == {"EUR": sign * M, "USD": -sign * Decimal("1100000.01")}
    desk.do("amend", "d", "--price", "1.1002")
    assert "has this already" in desk.do("amend", "d", "--price", "1.10020")
    assert desk.rig.balances == {"EUR": sign * M, "USD": -sign * 1_100_200}
    now = desk.standing("d-mend2")
    assert (now.dealt_us, str(now.ticket.value_date)) == (START, "2023-11-20")
    assert (now.ticket.counterparty, now.ticket.account) == ("acme", was.ticket.account)
    desk.do("bust", "d")
    assert "has this already" in desk.do("bust", "d")
    assert not desk.rig.balances
    assert "has been busted" in desk.refuses("amend", "d", "--price", "1.1")


def test_an_account_does_not_follow_its_deal_to_another_client(desk):
    desk.do(*VOICE, "--account", "7")
    desk.do("amend", "V1", "--client", "zeta")
    assert desk.standing("V1").ticket.account is None


def test_a_busted_ticket_number_is_not_taken_for_a_deal_that_stands(desk):
    desk.do(*VOICE)
    desk.do("bust", "V1")
    assert "give a new id" in desk.refuses(*VOICE)


def test_a_roll_is_booked_and_busted_whole_and_status_shows_what_it_moved(desk):
    desk.step(fill("f", "buy", 2 * M, venue="alpha", value_date="2023-11-16"))
    assert "The balances move by: USD -100\n" in desk.do(*ROLL, *LEGS)
    assert [len(sent["deals"]) for sent in desk.commands] == [2]
    rows = desk.run("status").rows()
    assert [
        "Fri",
        "2023-11-17",
        "venue",
        "alpha",
        "EUR",
        "+2,000,000,",
        "USD",
        "-2,200,100",
    ] in rows
    assert not any("2023-11-16" in row for row in rows)
    desk.do("bust", "R")
    assert list(desk.rig.position["settlements"]["by_date"]) == ["2023-11-16"]


def test_a_hedge_that_was_amended_under_each_of_its_ids_is_still_found_by_the_first(desk):
    desk.step(fill("h"))
    desk.do("amend", "h", "--price", "1.1001")
    desk.do("amend", "h-mend1", "--price", "1.1002")
    desk.do("bust", "h")
    assert not desk.rig.balances


@pytest.mark.parametrize("deal", [trade("d"), fill("d")])
@pytest.mark.parametrize(("currency", "euros"), [("EUR", 2_200_000), ("USD", -2 * M)])
def test_an_amendment_that_names_a_currency_is_made_once(desk, deal, currency, euros):
    desk.step(deal)
    amendment = "amend", "d", "--side", "we-buy", "--amount", "2.2m", "--currency", currency
    desk.do(*amendment)
    assert "has this already" in desk.do(*amendment)
    assert desk.rig.balances["EUR"] == euros


def test_an_amendment_of_the_pair_keeps_the_amount_in_the_base(desk):
    desk.do(*VOICE)
    desk.do("amend", "V1", "--pair", "GBPUSD", "--price", "1.3")
    assert desk.rig.balances == {"GBP": 1_500_000, "USD": -1_950_000}


def test_a_roll_is_found_by_its_swap_and_a_change_to_one_leg_is_pointed_out(desk):
    desk.step(fill("a", "sell", swap="S"), fill("b", "buy", price="1.1001", swap="S"))
    assert "is a roll; amend one of its legs" in desk.refuses("amend", "S", "--price", "1.1")
    assert "one leg" not in desk.do("amend", "a", "--price", "1.10001")
    assert "one leg of a roll more than the other: S." in desk.do("bust", "b")
    desk.do("bust", "S")
    assert not desk.rig.balances
    assert "has this already" in desk.do("bust", "S")


def test_nothing_is_sent_if_the_deal_changed_while_the_question_stood(desk, monkeypatch):
    desk.step(trade("t"))
    monkeypatch.setattr("builtins.input", lambda _: desk.step(amend("a", "t", "buy")) or "y")
    result = desk.run("amend", "t", "--price", "1.1001", "--reason", "a test")
    assert (result.code, "have just changed" in result.err, desk.commands) == (2, True, [])


def test_whoever_books_a_slip_of_the_finger_hears_that_it_is_in_question(desk):
    desk.rig = Rig.open(guarded())
    assert "In question" not in desk.do(*VOICE)
    assert "In question: V1-mend1." in desk.do("amend", "V1", "--price", "11")
    assert "In question" not in desk.do("book", "V2", "eur/usd", *VOICE[3:])


def test_status_says_that_forwards_are_not_priced_for_as_long_as_one_is_held(desk):
    desk.do(*VOICE)
    assert "forwards" not in desk.run("status").out
    assert "does not price forwards" in desk.do("amend", "V1", "--value-date", "2024-11-15")
    desk.step(after=30 * DAY)
    assert "does not price forwards" in desk.run("status").out


def test_status_lists_every_counterparty_when_asked(desk):
    desk.step(*(trade(f"t{n}", client=f"c{n}") for n in range(25)))
    assert "and 5 more; give --counterparties" in desk.run("status").out
    assert desk.run("status", "--counterparties").out.count("client c") == 25


def written(path, *messages):
    lines = [json.dumps({"ts_us": START} | message) for message in messages]
    path.write_text("\r\n".join([*lines, "", ""]), encoding="utf-16")
    return path


def test_a_mend_file_is_sent_in_batches_and_its_adjustment_only_with_a_new_deal(desk, tmp_path):
    desk.step(trade("t"), trade("x"), command("a", "adjust", amounts={"EUR": M, "USD": -1_100_000}))
    file = written(
        tmp_path / "mend.jsonl",
        *(trade(f"m{n}", "buy", 1000) for n in range(450)),
        trade("lost"),
        command("undo", "adjust", amounts={"EUR": -M, "USD": 1_100_000}),
        amend("t1", "t", amount=2 * M),
        bust("x1", "x"),
    )
    assert "The balances move by: EUR -450,000, USD +495,000\n" in desk.do("mend", file)
    assert [len(sent["deals"]) for sent in desk.commands] == [200, 200, 51, 2]
    assert "has this already" in desk.do("mend", file)
    assert desk.rig.balances == {"EUR": 2_550_000, "USD": -2_805_000}


@pytest.mark.parametrize(
    "halves",
    [(bust("b", "f"), fill("g")), (fill("near", swap="s"), fill("far", "buy", swap="s"))],
)
def test_a_mend_file_is_never_cut_between_two_halves_of_a_change(desk, tmp_path, halves):
    desk.step(fill("f"))
    deals = [trade(f"m{n}", amount=1) for n in range(200)]
    desk.do("mend", written(tmp_path / "mend.jsonl", *deals[1:], *halves, deals[0]))
    assert [len(sent["deals"]) for sent in desk.commands] == [201, 1]


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (trade("u", amount="many"), "line 2: not a deal"),
        (command("h", "halt"), "line 2: a command must be"),
        (bust("b", "unseen"), "remembers no deal 'unseen'"),
    ],
)
def test_a_mend_file_with_one_bad_line_sends_nothing(desk, tmp_path, message, words):
    assert words in desk.refuses("mend", written(tmp_path / "mend.jsonl", trade("t"), message))


def test_a_statement_is_found_far_back_with_that_days_commands_and_no_others(desk, monkeypatch):
    monkeypatch.setattr(past_days, "FIRST_OFFSETS", 2)
    assert "no statement yet" in desk.run("statement").sentence()
    desk.step(command("early", "adjust", amounts={"GBP": 1}))
    desk.step(after=DAY)
    desk.do(*VOICE)
    for day in range(12):
        desk.step(command(f"later{day}", "adjust", amounts={"GBP": 1}), after=DAY)
    day = desk.run("statement", "--day", "2023-11-16", "--json").json()
    assert [answer["given"]["reason"] for answer in day["commands"]] == ["a test"]
    rows = desk.run("statement", "--day", "2023-11-16").rows()
    assert ["EUR", "+0", "+1,500,000", "+0", "+1,500,000"] in rows
    assert rows[-1][-4:] == ["a", "test", "booked", "'V1'"]
    assert desk.run("statement", "--json").json()["day"] == "2023-11-27"
    assert "nearest is for 2023-11-15" in desk.run("statement", "--day", "2023-11-01").sentence()
    assert len(desk.run("status", "--days", "9", "--json").json()["statements"]) == 9
