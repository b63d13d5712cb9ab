"""The warning of edits to the desk file that are not in force."""

from collections.abc import Mapping

import structlog

from fxladder.text import grouped

EDIT_ADVICE = {"limits": "Run `fxladder limits DESK`", "restart": "Restart the engines"}


def warn_of_unapplied(edits: Mapping[str, str]) -> None:
    for remedy, keys in grouped(edits).items():
        advice = EDIT_ADVICE[remedy]
        structlog.get_logger().warning("edit_not_in_force", reason=remedy, keys=keys, advice=advice)
