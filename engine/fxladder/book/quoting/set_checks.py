"""Checks that a set of coefficients is valid and fits the desk."""

import numpy as np
from msgspec.structs import replace

from fxladder.desk import Desk, check
from fxladder.errors import DeskError
from fxladder.messages import Coefficients, Refusal
from fxladder.messages.inbound import Refined
from fxladder.model.parameters import Floats, Model
from fxladder.model.policy import Policy
from fxladder.model.refinement import Refinement

MAX_ENTRY = 1e3  # Ten million basis points for each million held.
TOLERANCE = 1e-8  # As a share of A's largest entry.


def difference_from(ours: Desk, message: Coefficients) -> str | None:
    """The first thing in which a set does not fit our desk, such as `pairs`, or None."""
    theirs = message.desk or ours
    for codes in (message.currencies, theirs.codes):
        if codes[:1] != [ours.reference] or sorted(codes) != sorted(ours.codes):
            return "currencies"
    if theirs.pairs.keys() != ours.pairs.keys():
        return "pairs"
    for name, pair in ours.pairs.items():
        if theirs.pairs[name].demand.keys() != pair.demand.keys():
            return f"tiers in {name}"
        if (theirs.sizes_in, theirs.sizes_of(name)) != (ours.sizes_in, ours.sizes_of(name)):
            return f"sizes in {name}"
    return None


def policies_of(ours: Desk, message: Coefficients) -> tuple[Policy, Policy]:
    """A set's paper policy and the policy to follow. Raises `Refusal` if the set is invalid."""
    order = [message.currencies.index(code) for code in ours.codes]
    A, B = _quadratic(message, order, "")
    try:
        desk = _in_our_order(check(message.desk), ours) if message.desk else ours
    except DeskError as error:
        raise Refusal("bad_coefficients", f"desk.{error}") from None
    paper = Policy(model := Model.of(desk), A, B)
    if message.refined is None:
        return paper, paper
    refinement = _refinement(message.refined, order, model)
    if fault := refinement.fault(model, A, desk.opening_prices()):
        raise Refusal("bad_coefficients", f"refined: {fault}")
    return paper, Policy(model, refinement.A, refinement.B, refinement)


def _quadratic(
    given: Coefficients | Refined, order: list[int], place: str
) -> tuple[Floats, Floats]:
    d = len(order)
    if len(given.A) != d or any(len(row) != d for row in (*given.A, given.B)):
        raise Refusal(
            "bad_coefficients", f"{place}A must be {d} by {d}, and B must have {d} entries"
        )
    A, B = np.array(given.A)[np.ix_(order, order)], np.array(given.B)[order]
    largest = np.abs(A).max()
    if not max(largest, np.abs(B).max()) <= MAX_ENTRY:
        raise Refusal("bad_coefficients", f"{place}A and B must be within ±{MAX_ENTRY:g}")
    if np.abs(A - A.T).max() > TOLERANCE * largest:
        raise Refusal("bad_coefficients", f"{place}A is not symmetric")
    if np.linalg.eigvalsh(A)[0] < -TOLERANCE * largest:
        raise Refusal("bad_coefficients", f"{place}A is not positive semi-definite")
    return np.ascontiguousarray(A), B


def _refinement(refined: Refined, order: list[int], model: Model) -> Refinement:
    if refined.lines.keys() != set(model.pairs):
        raise Refusal("bad_coefficients", "refined.lines must have each of the desk's pairs")
    lines = [refined.lines[pair] for pair in model.pairs]
    return Refinement(
        *_quadratic(refined, order, "refined."),
        centres=np.array([line.centre for line in lines]),
        scales=np.array([line.scale for line in lines]),
        reaches=np.array([line.reach for line in lines]),
        values=np.array([line.values for line in lines]),
    )


def _in_our_order(theirs: Desk, ours: Desk) -> Desk:
    """The solver's desk in the order of ours: JSON objects are unordered, but arrays are not."""
    pairs = {
        name: replace(
            theirs.pairs[name], demand={t: theirs.pairs[name].demand[t] for t in p.demand}
        )
        for name, p in ours.pairs.items()
    }
    return replace(
        theirs, currencies={c: theirs.currencies[c] for c in ours.currencies}, pairs=pairs
    )
