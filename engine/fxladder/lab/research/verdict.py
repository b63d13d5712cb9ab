"""Whether a sweep has established a best setting, and the sentence that says so."""

from scipy.special import stdtrit

from fxladder.lab.replay.record.troubles import NOTABLE_UNPRICED_SHARE
from fxladder.lab.replay.report.formatting import number, percent
from fxladder.lab.research.scores import FALSE_DIFFERENCE_CHANCE, Goal, Score
from fxladder.lab.research.variants import Variant

MAX_RIVALS_NAMED = 3


def verdict(
    table: dict[int, Score], leader: int, goal: Goal, desks: list[Variant], reference: str
) -> tuple[bool, str]:
    """Whether the leader is the best setting, and why or why not."""
    name, first = desks[leader].name, table[leader]
    if goal.max_risk is not None:
        bound = f" within a risk of {goal.max_risk:,.10g} {reference} a day"
    elif goal.ranks_by == "score":
        bound = " by score"
    else:
        return False, (
            "No setting is named best, because the risk aversion trades earnings for risk. "
            "Give the risk that you can bear, as --max-risk or `max_risk`."
        )
    if not goal.allows(first.risk):
        return False, f"No setting is{bound}. The safest is {name}, at {number(first.risk)}."
    # A book that is halted or unpriced takes on no risk, and so would look safe.
    least_unpriced = min(each.unpriced_share for each in table.values())
    if first.unpriced_share - least_unpriced >= NOTABLE_UNPRICED_SHARE:
        return False, (
            f"No setting is named best{bound}, because {name} leads but lacked prices for "
            f"{percent(first.unpriced_share)} of the time. Read the warnings."
        )
    errors_allowed = stdtrit(first.seeds - 1, 1 - FALSE_DIFFERENCE_CHANCE)  # NaN with one seed.
    if not goal.allows(first.risk + float(errors_allowed) * first.risk_error):
        return False, (
            f"No setting is named best{bound}, because only noise may keep {name} within it, at "
            f"{number(first.risk)}. More seeds or more hours may settle it."
        )
    caution = ""
    if first.troubled_runs:
        caution = f" It had trouble in {first.troubled_runs:,} of its runs; read the warnings."
    others = {n: x for n, x in table.items() if n != leader and goal.allows(x.risk)}
    if not others:
        kind = bound if goal.max_risk else " with figures"
        return True, f"{name} is the only setting{kind}.{caution}"
    if not (rivals := [desks[n].name for n, x in others.items() if x.is_noise]):
        return True, f"{name} is the best setting{bound}, by more than noise.{caution}"
    named = "; ".join(rivals[:MAX_RIVALS_NAMED])
    if (more := len(rivals) - MAX_RIVALS_NAMED) > 0:
        named += f" and {more:,} more"
    return False, (
        f"No setting is named best{bound}, because only noise separates {name} from {named}. "
        "More seeds or more hours may settle it."
    )
