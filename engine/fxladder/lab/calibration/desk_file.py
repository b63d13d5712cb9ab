"""A desk as TOML, with estimates in place of its values and their errors in comments."""

import json
from collections.abc import Iterator
from typing import Any

import msgspec

from fxladder.desk import Desk
from fxladder.lab.calibration.estimate import Estimate

HEADING = "# From fxladder calibrate. Each +- is one standard error."


def desk_file(desk: Desk, estimates: list[Estimate]) -> str:
    root = msgspec.to_builtins(desk)
    for estimate in estimates:
        *path, name = estimate.key.split(".")
        table = root
        for step in path:
            table = table.setdefault(step, {})
        if estimate.size is None:
            table[name] = estimate
        elif estimate.size == 0:  # A fitted ζ is a list, whatever stood there.
            table[name] = [estimate]
        else:
            table[name].append(estimate)
    return "\n".join([HEADING, *_lines(root, ()), ""])


def _lines(table: dict[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    values = {name: value for name, value in table.items() if not isinstance(value, dict)}
    if path and values:
        yield f"\n[{'.'.join(path)}]"
    for name, value in values.items():
        if isinstance(value, Estimate):
            yield f"{name} = {value.value!r}  # {_comment(value)}"
        elif isinstance(value, list) and isinstance(value[0], Estimate):
            yield from (f"{name} = [", *(f"    {e.value!r},  # {_comment(e)}" for e in value), "]")
        else:
            yield f"{name} = {json.dumps(value, ensure_ascii=False)}"
    for name, value in table.items():
        if name not in values:
            yield from _lines(value, (*path, name))


def _comment(estimate: Estimate) -> str:
    if estimate.standard_error is None:
        return f"kept: {estimate.note}"
    note = estimate.note and f"; {estimate.note}"
    return f"+- {estimate.standard_error:g}, was {estimate.old:g}{note}"
