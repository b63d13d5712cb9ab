"""One state topic has one transactional id, and only that topic has it."""

import pytest
from msgspec.structs import replace

from fxladder.bus import Outgoing
from fxladder.services.engine.ownership import transactional_id
from fxladder.services.engine.store import Checkpoint, Owner, Store
from tests.services.harness import World
from tests.services.story import DESK


def id_of(book, state, checkpoint=None, last_led_as=None):
    world, store = World(replace(DESK, book=book, topics={"state": state})), Store(state)
    store.checkpoint = checkpoint or Checkpoint()
    if last_led_as:
        store.checkpoint.book.term = 1

    async def story():
        if last_led_as:
            world.bus.append([Outgoing(f"{book}.positions", last_led_as.encode(), b"{}")])
        return await transactional_id(world.desk, world.bus, store)

    return world.run(story)


@pytest.mark.parametrize(
    ("book", "state", "expected"),
    [
        ("g2", "g2.state", "g2.engine"),
        ("other", "g2.state", "g2.engine"),
        ("g2", "uat.g2.state", "uat.g2.engine"),
        ("g2", "g2", "g2:engine"),
        ("g2", "state", "state:engine"),
    ],
)
def test_a_new_books_id_comes_from_its_state_topic(book, state, expected):
    assert id_of(book, state) == expected


@pytest.mark.parametrize("state", ["fx-state", "g2.state", "renamed.state"])
def test_a_book_that_release_0_2_0_led_keeps_its_id_whatever_it_is_now_called(state):
    assert id_of("renamed", state, last_led_as="g2") == "g2.engine"


def test_the_stored_id_stays_with_its_topic_and_not_with_a_copy():
    checkpoint = Checkpoint(owner=Owner("fx-state", "g2.engine"))
    assert id_of("any", "fx-state", checkpoint) == "g2.engine"
    assert id_of("g2", "copy", checkpoint, last_led_as="g2") == "copy:engine"
