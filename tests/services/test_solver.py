"""What the solver publishes, and what a real book makes of it."""

import re
from datetime import datetime

import numpy as np
import pytest
from structlog.testing import capture_logs

from fxladder.bus import Outgoing
from fxladder.desk import load_desk
from fxladder.desk.load import PAPER_DESK
from fxladder.messages import Rate, Statement
from fxladder.model.riccati import solve
from fxladder.services.solver.coefficient_sets import days_to_close
from fxladder.services.solver.service import SolverService
from rig.books import new_book, record
from tests.services.harness import G10, REFERENCE, SECOND, World, running

G2, G3 = REFERENCE / "g2.toml", REFERENCE / "g3.toml"
FOLLOW = "\n[solver]\nfollow_market = true\npublish_s = 600\n"
CLOSE = '\n[solver]\nclosing_time = "17:00"\npublish_s = 600\n'


def us(moment):
    return round(datetime.fromisoformat(moment).timestamp()) * SECOND


@pytest.fixture
def path(tmp_path):
    return tmp_path / "desk.toml"


def published(path, text, story, **options):
    """The sets that a solver of this desk file publishes while the story runs."""
    path.write_text(text)
    world = World(load_desk(path), **options)

    async def whole():
        async with running(SolverService(path, world.bus, world.clock).run()):
            await world.passes(0.5)
            await story(world)
        return await world.messages("control")

    return world.run(whole)


def penalised(source):
    text = re.sub(r"\[solver\]\npolicy.*\n", "", source.read_text())  # A close needs the paper's.
    return text.replace("impact_bp", "terminal_penalty_bp = 0.5, impact_bp")


def assert_accepted(desk, sets):
    book = new_book(desk, sets[0].ts_us)
    for message in sets:
        output = book.step(message.ts_us, [record(desk, "control", message)])
        events = [event for event in output.events if not isinstance(event, Statement)]
        assert (output.dead_letters, events) == ([], [])
        assert book.position().coefficients == message.id
    return book


def test_it_publishes_the_desk_file_once_at_start(path):
    (only,) = published(path, G3.read_text(), lambda world: world.passes(60))
    solution = solve(load_desk(G3))
    assert (solution.A.tolist(), solution.B.tolist()) == (only.A, only.B)
    assert only.currencies == ["USD", "EUR", "GBP"]
    assert (only.desk, only.valid_until_us) == (load_desk(G3), None)


def test_it_publishes_again_when_the_file_changes(path):
    async def story(world):
        path.write_text(G2.read_text().replace("aversion = 20.0", "aversion = 80"))
        await world.passes(2)

    first, second = published(path, G2.read_text(), story)
    assert second.A[1][1] == pytest.approx(2 * first.A[1][1], rel=1e-3)  # A grows as √γ.
    assert_accepted(load_desk(G2), [first, second])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.write_text("book = "),
        lambda path: path.write_text(""),
        lambda path: path.write_text(path.read_text().replace("risk_aversion", "risk")),
        lambda path: path.write_text(path.read_text().replace('"g2"', '"other"')),
        lambda path: path.unlink(),
    ],
    ids=["not toml", "empty", "unknown key", "another book", "deleted"],
)
def test_a_bad_file_is_logged_once_and_the_last_good_desk_stays_until_it_is_mended(path, spoil):
    good = penalised(G2) + CLOSE

    async def story(world):
        spoil(path)
        await world.passes(700)
        path.write_text(good.replace("aversion = 20.0", "aversion = 80"))
        await world.passes(2)

    with capture_logs() as logs:
        sets = published(path, good, story)
    assert [s.desk.risk_aversion for s in sets] == [20, 20, 20, 80, 80]
    assert [entry["event"] for entry in logs].count("desk_refused") == 1


async def tick_unevenly(world, hours, volatilities_bp, rho, level=1.0):
    """EURUSD ticks every 3 s on average and GBPUSD every 8 s, each at its own random times."""
    random, seconds = np.random.default_rng(1), round(hours * 3600)
    shocks = random.multivariate_normal([0, 0], [[1, rho], [rho, 1]], seconds)
    walks = np.cumsum(shocks * np.array(volatilities_bp) * 1e-4 / 86_400**0.5, axis=0)
    mids = level * np.array([1.083, 1.4715]) * np.exp(walks)
    ticking, start_us = random.random((seconds, 2)) < [1 / 3, 1 / 8], world.clock()
    for begin in range(0, seconds, 5):
        await world.passes(5)
        for second, n in np.argwhere(ticking[begin : begin + 5]).tolist():
            mid, ts_us = mids.item(begin + second, n), start_us + (begin + second) * SECOND
            world.send("market-rates", Rate(("EURUSD", "GBPUSD")[n], mid, mid, ts_us))
    return mids[-1]


@pytest.fixture
def quick(monkeypatch):
    """Days of virtual time pass here, and the file never changes."""
    monkeypatch.setattr("fxladder.services.solver.service.FILE_POLL_S", 3600)


def volatilities(message):
    return [currency.volatility_bp for currency in message.desk.currencies.values()]


def test_following_recovers_the_markets_covariance_from_uneven_ticks(path, quick):
    text = G3.read_text() + FOLLOW.replace("600", "7000")
    text += "desk_weight = 0\nhalf_life_hours = 2.5\n"
    sets = published(path, text, lambda world: tick_unevenly(world, 14, [160, 45], -0.7))
    # About 200 samples count, so a volatility is known to 5% and this correlation to 0.04.
    assert volatilities(sets[-1]) == pytest.approx([160, 45], rel=0.15)
    assert sets[-1].desk.correlations["EURGBP"] == pytest.approx(-0.7, abs=0.15)
    np.testing.assert_allclose(sets[-1].A, solve(sets[-1].desk).A)
    assert_accepted(load_desk(G3), sets)


def test_following_is_blind_to_a_weekend_gap(path, quick):
    def estimate(jump):
        async def story(world):
            await tick_unevenly(world, 0.5, [80, 70], 0.6)
            await world.passes(48 * 3600)
            await tick_unevenly(world, 0.5, [80, 70], 0.6, level=jump)

        return volatilities(published(path, G3.read_text() + FOLLOW, story)[-1])

    level = estimate(jump=1.0)
    assert level != [80, 70]
    assert level == pytest.approx([80, 70], rel=0.1)
    assert estimate(jump=1.05) == pytest.approx(level, rel=1e-9)


def test_followed_volatilities_stay_between_half_and_three_times_the_desks(path, quick):
    text = G3.read_text() + FOLLOW + "desk_weight = 0\nhalf_life_hours = 0.1\n"
    sets = published(path, text, lambda world: tick_unevenly(world, 1, [3000, 1], 0))
    assert volatilities(sets[-1]) == pytest.approx([3 * 80, 70 / 2])
    assert all(eur <= 240.001 and gbp >= 34.999 for eur, gbp in map(volatilities, sets))


@pytest.mark.parametrize("source", [PAPER_DESK, G10], ids=["g5", "g10"])
def test_a_book_accepts_every_set_through_noise_silent_feeds_and_a_close(path, quick, source):
    async def story(world):
        random, prices = np.random.default_rng(2), world.desk.opening_prices()
        for step in range(40):
            world.bus.append([Outgoing(world.desk.topic("market-rates"), None, b"not json")])
            for pair in world.desk.feeds()[step // 10 :]:
                mid = prices[pair[:3]] / prices[pair[3:]] * float(random.lognormal(0, 2e-4))
                world.send("market-rates", Rate(pair, mid, mid, world.clock()))
            await world.passes(60)

    text = penalised(source) + CLOSE + "follow_market = true\nhalf_life_hours = 0.1\n"
    sets = published(path, text, story, epoch_us=us("2026-01-05T21:29Z"))
    assert len({str(volatilities(s)) for s in sets}) > 3
    assert_accepted(load_desk(source), sets)


@pytest.mark.parametrize(
    ("now", "hours"),
    [
        ("2026-01-05T21:00Z", 1),
        ("2026-07-06T20:00Z", 1),
        ("2026-01-05T22:00Z", 24),
        ("2026-01-06T02:00Z", 20),
        ("2026-03-07T22:00Z", 23),
        ("2026-10-31T21:00Z", 25),
    ],
)
def test_the_close_is_at_local_time_whatever_daylight_saving_does(path, now, hours):
    path.write_text(penalised(G2) + CLOSE)
    assert days_to_close(load_desk(path), us(now)) * 24 == pytest.approx(hours)


def test_it_walks_toward_each_days_close_and_starts_again_after_it(path, quick):
    text = penalised(G2).replace("impact_bp", "drift_bp = 20, impact_bp") + CLOSE
    start_us = us("2026-03-07T19:59Z")  # New York's clocks go forward that night.
    standing, *live = published(path, text, lambda w: w.passes(26 * 3600), epoch_us=start_us)
    desk, closes_us = load_desk(path), [us(f"2026-03-0{t}Z") for t in ("7T22", "8T21", "9T21")]
    solution = solve(desk)
    for message in live:
        left_days = min(c - message.ts_us for c in closes_us if c > message.ts_us) / 86_400e6
        A, B = solution.at(max(0, desk.horizon_days - left_days))
        np.testing.assert_allclose(message.A, A, rtol=1e-6)
        np.testing.assert_allclose(message.B, B, rtol=1e-6)
    steep = [s.ts_us + 60 * SECOND for s in live if s.A[1][1] > 2 * standing.A[1][1]]
    assert steep == pytest.approx(closes_us[:2], abs=SECOND)
    assert_accepted(desk, [standing, *live])


def test_when_it_dies_the_book_raises_an_alarm_and_returns_to_the_standing_set(path):
    sets = published(path, penalised(G2) + CLOSE, lambda world: world.passes(700))
    book = assert_accepted(load_desk(path), sets)
    assert book.step(sets[-1].valid_until_us - 1, []).events == []
    (alarm,) = book.step(sets[-1].valid_until_us, []).events
    assert alarm.reason == "coefficients_expired"
    assert book.position().coefficients == sets[0].id != sets[-1].id
