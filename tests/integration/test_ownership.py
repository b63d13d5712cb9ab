"""One state topic has one leader, whatever the books are called, and after an upgrade."""

import subprocess
from contextlib import aclosing
from typing import get_args

import pytest

from fxladder.desk.schema import Channel
from rig.load import Load
from rig.release import RELEASE_0_2_0, unpack_release
from rig.stack import Stack


def rename(stack, book):
    """Another book name, on the same topics."""
    topics = "".join(f'{channel} = "{stack.topic(channel)}"\n' for channel in get_args(Channel))
    stack.edit_desk(f'book = "{stack.book}"', f'book = "{book}"')
    stack.edit_desk("[currencies]", f"[topics]\n{topics}[currencies]")


async def test_two_names_on_one_set_of_topics_fence_each_other(stack):
    await stack.connect(ladders=False)
    first = await stack.start_engine()
    _, term = await stack.leader()
    rename(stack, f"{stack.book}-renamed")
    second = await stack.start_engine()
    await second.logs("standing_by")
    with first.paused():
        await stack.leader(after_term=term)
    await first.logs("standing_by", count=2)
    await stack.booked([await stack.trade("EURUSD", "sell", 1000)])
    terms = [position["term"] for position in stack.seen["positions"]]
    assert terms == sorted(terms)


async def test_one_name_on_two_sets_of_topics_deposes_nobody(stack, bootstrap, tmp_path):
    (tmp_path / "other").mkdir()
    async with aclosing(Stack(bootstrap, tmp_path / "other")) as other:
        rename(other, stack.book)
        for each in (stack, other):
            await each.connect(ladders=False)
            await each.start_engine()
            await each.leader()
        for each in (stack, other):
            await each.booked([await each.trade("EURUSD", "sell", 1000)])
            assert len({position["term"] for position in each.seen["positions"]}) == 1


@pytest.fixture(scope="module")
def release_0_2_0(tmp_path_factory):
    """The environment in which `fxladder` is that release, taken from this repository's history."""
    try:
        return unpack_release(tmp_path_factory.mktemp("release"))
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"there is no git history here that holds release 0.2.0 ({RELEASE_0_2_0})")


@pytest.mark.parametrize("own_state_name", [False, True])
async def test_a_book_that_release_0_2_0_stored_is_taken_over_whole(
    stack, release_0_2_0, own_state_name
):
    load = Load(stack)
    stack.edit_desk("hedged_per_day = 1_440_000\n", "")  # That release has no such key.
    if own_state_name:
        stack.rename_topic("state", f"{stack.book}-own")
    stack.environment = release_0_2_0
    await stack.connect(ladders=False)
    old = await stack.start_engine()
    await stack.start("solver")
    _, term = await stack.leader()
    load.start()
    await load.flows()
    assert "hedged_per_day" not in (await stack.position())["limits"]

    assert await old.stop() == 0
    stack.environment = {}
    await stack.start_engine()
    await stack.leader(after_term=term)
    await load.flows()
    assert "hedged_per_day" in (await stack.position())["limits"]
    await load.audit()
