"""One state topic has one transactional id, and only that topic has it."""

import pytest

from fxladder.services.engine.store import Checkpoint, Owner, Store


def id_of(state, checkpoint=None):
    store = Store(state)
    store.checkpoint = checkpoint or Checkpoint()
    return store.owner.transactional_id


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        ("g2.state", "g2.engine"),
        ("uat.g2.state", "uat.g2.engine"),
        ("g2", "g2:engine"),
        ("state", "state:engine"),
    ],
)
def test_a_new_books_id_comes_from_its_state_topic(state, expected):
    assert id_of(state) == expected


def test_the_stored_id_stays_with_its_topic_and_not_with_a_copy():
    checkpoint = Checkpoint(owner=Owner("fx-state", "g2.engine"))
    assert id_of("fx-state", checkpoint) == "g2.engine"
    assert id_of("copy", checkpoint) == "copy:engine"
