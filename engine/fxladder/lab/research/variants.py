"""A desk under every combination of the values to try."""

import copy
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

import msgspec

from fxladder.desk import Desk, parse_desk
from fxladder.errors import DeskError, UserError

MAX_VARIANTS = 1000
_FIXED = ("reference", "book")  # Figures in two currencies cannot be compared.


class Variant(NamedTuple):
    settings: dict[str, Any]
    desk: Desk

    @property
    def name(self) -> str:
        return name_of(self.settings)


def name_of(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={spelt(value)}" for key, value in settings.items())


def spelt(value: object) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


def variants(desk: Desk, vary: Mapping[str, Iterable[Any]]) -> list[Variant]:
    """The desk under each combination of values.

    Keys are dotted, and `*` is each name in a table, as in `pairs.*.hedge.psi_bp`.
    """
    for key, given in vary.items():
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise UserError(f"{key}: give a list of the values to try, such as [{given!r}]")
    # `tolist` turns numpy's numbers into Python's.
    choices = {k: [v.tolist() if hasattr(v, "tolist") else v for v in vs] for k, vs in vary.items()}
    count = 1
    for key, values in choices.items():
        if key in _FIXED or not values:
            raise UserError(
                f"{key}: " + ("it cannot be varied" if values else "give it some values")
            )
        if (count := count * len(values)) > MAX_VARIANTS:
            raise UserError(f"a sweep may have at most {MAX_VARIANTS:,} combinations")
        if repeated := [value for n, value in enumerate(values) if value in values[:n]]:
            raise UserError(f"{key}: {spelt(repeated[0])} is given twice")
    if not choices:
        raise UserError("give a key of the desk and its values, as in risk_aversion=10,20,40")
    original, found = msgspec.to_builtins(desk), []
    for values_now in product(*choices.values()):
        settings, table = dict(zip(choices, values_now, strict=True)), copy.deepcopy(original)
        for key, value in settings.items():
            if not _put(table, key.split("."), value):
                raise UserError(f"{key}: this names nothing in the desk")
        try:
            found.append(Variant(settings, parse_desk(table)))
        except DeskError as error:
            raise DeskError(f"with {name_of(settings)}: {error}") from None
    return found


def _put(table: Any, path: list[str], value: Any, *, may_add_tables: bool = True) -> bool:
    """Set a value at a path, and return whether it was set anywhere.

    No table is added under a `*`, so a pair that has no `hedge` is not given half of one.
    """
    name, *rest = path
    if not isinstance(table, dict):
        return False
    if name == "*":
        paths = [[each, *rest] for each in table]
        return any([_put(table, each, value, may_add_tables=False) for each in paths])  # noqa: C419
    if not rest:
        table[name] = value
        return True
    inner = table.setdefault(name, {}) if may_add_tables else table.get(name)
    return _put(inner, rest, value, may_add_tables=may_add_tables)
