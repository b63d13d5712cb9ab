import re
import tomllib
from typing import get_args

import pytest
from msgspec import inspect, json

from fxladder.desk import Desk, parse_desk
from fxladder.desk.schema import Channel
from tests.model.helpers import ROOT

PAGE = (ROOT / "docs" / "desk-file.md").read_text(encoding="utf-8")
# Each table row that starts with a key, with any placeholder (CCY, PAIR, TIER) left out.
DEFAULTS = {
    re.sub(r"\.[A-Z]+", "", key): default
    for key, default in re.findall(r"^\| `([\w.]+)` \| (.*?) \|", PAGE, re.MULTILINE)
}


def keys(table, prefix=""):
    for field in table.fields:
        kind = field.type
        if isinstance(kind, inspect.UnionType):
            kind = kind.types[0]
        if isinstance(kind, inspect.DictType):
            kind = kind.value_type
        if isinstance(kind, inspect.StructType) and field.name not in ("bid", "ask"):
            yield from keys(kind, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field


KEYS = dict(keys(inspect.type_info(Desk)))


def test_the_page_has_a_row_for_every_key_and_no_others():
    assert DEFAULTS.keys() == KEYS.keys()


def test_the_page_gives_the_real_defaults():
    for key, field in KEYS.items():
        if field.required:
            assert DEFAULTS[key] == "required", key
        elif isinstance(field.default, int | float | str):
            assert json.decode(DEFAULTS[key].strip("`")) == field.default, key


@pytest.mark.parametrize("channel", get_args(Channel))
def test_the_page_names_every_topic(channel):
    assert f"`{channel}`" in PAGE


def test_the_desk_and_the_schedule_in_the_manual_are_valid():
    [example] = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    assert parse_desk(tomllib.loads(example)).codes == ["USD", "EUR"]
    controls = (ROOT / "docs/trader/controls.md").read_text(encoding="utf-8")
    [schedule] = re.findall(r"```toml\n(.*?)```", controls, re.DOTALL)
    assert list(parse_desk(tomllib.loads(example + schedule)).schedule.windows) == ["roll", "ecb"]
