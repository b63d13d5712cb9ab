"""A reconciliation in words, as `reconcile` prints it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal

from rich.console import RenderableType

from fxladder.cli.printing import in_a_line, signed, table
from fxladder.operations.reconciliation.breaks import Break, Reconciliation
from fxladder.operations.reconciliation.comparison import TICKET_FIELDS
from fxladder.operations.reconciliation.report import BREAKS, described
from fxladder.operations.reconciliation.running import Outcome
from fxladder.text import listed, printable, utc

MAX_ROWS = 10  # Of each kind of break, and of reasons to leave one out of a mend.
KINDS = {"trade": "client trades", "hedge_fill": "hedge fills"}
LACKS = {
    "file": "the files give none",
    "book": "the book has none",
    "older_release": "an older release booked them",
}


def summary(outcome: Outcome) -> Iterator[RenderableType]:
    deals = outcome.deals
    yield "All agrees." if outcome.agrees else f"DOES NOT AGREE: {', '.join(_faults(outcome))}."
    compared = [KINDS[kind] for kind in deals.compared] + ["balances"] * bool(outcome.balances)
    yield (
        f"Compared {' and '.join(compared)} from {utc(deals.period.from_us)} to "
        f"{utc(deals.period.to_us)}, in the book as of {utc(outcome.history.as_of_us)}."
    )
    if deals.compared:
        yield (
            f"Matched {deals.matched_by_id:,} by id and {deals.matched_by_terms:,} by terms and "
            f"time, of which {deals.agreed:,} agree."
        )
    yield from (f"Not compared: {what}." for what in _not_compared(outcome))
    if rows := list(_rows(deals)):
        headings = ["break", "id", "time", "deal", "with", "differs"]
        yield from ("", table(headings, rows, names=len(headings)), "")
        yield f"Net break, the files less the book: {in_a_line(deals.net) if deals.net else 'none'}"
    if deals.rounding:
        yield f"Rounding in the deals that agree: {in_a_line(deals.rounding)}"
    if outcome.balances:
        yield from (
            "",
            table(["balance", "file", "book", "file less book", ""], _balances(outcome)),
        )
    if outcome.adjustments:
        headings = ["adjustment", "time", "amounts", "by", "reason", ""]
        yield from ("", table(headings, _adjustments(outcome), names=len(headings)))
    if outcome.standing:
        yield (
            "An adjustment moves the balances with no deal. Reverse a wrong one with `fxladder "
            "adjust`. For a right one, give --balances with a file that has it, or --accept ID."
        )


def _faults(outcome: Outcome) -> Iterator[str]:
    deals = outcome.deals
    if deals.breaks or (deals.agreed and not deals.all_read):
        yield from (f"{len(getattr(deals, name)):,} {name}" for name in BREAKS)
    elif deals.compared and not deals.agreed:
        yield "no deal was compared"
    if not deals.all_read:
        yield f"{deals.unread + len(deals.refused):,} not read"
    if codes := [code for code, balance in outcome.balances.items() if not balance.agrees]:
        yield f"the balance differs in {listed(codes)}"
    if count := len(outcome.standing):
        yield "1 adjustment stands" if count == 1 else f"{count:,} adjustments stand"


def _not_compared(outcome: Outcome) -> Iterator[str]:
    deals = outcome.deals
    for kind, count in deals.not_compared.items():
        yield f"the book's {KINDS[kind]} ({count:,}), since the files hold none"
    if deals.skipped_not_spot:
        yield "the rows skipped as not spot, and any of the book's forwards and legs that they hold"
    if deals.outside_period:
        yield f"the files' deals outside the period ({deals.outside_period:,})"
    for side, count in deals.of_others.items():
        whose = "files'" if side == "file" else "book's"
        yield f"the {whose} deals with other counterparties, or with none ({count:,})"
    for side, cause in LACKS.items():
        if fields := [
            f"{name.replace('_', ' ')} ({counts[side]:,})"
            for name, counts in deals.fields_not_compared.items()
            if side in counts
        ]:
            yield f"the deals' {', '.join(fields)}, since {cause}"
    if not deals.compared:
        yield "the deals, since no blotter was given"
    if not outcome.balances:
        yield "the balances, since --balances was not given"


def _rows(result: Reconciliation) -> Iterator[list[str]]:
    for name in BREAKS:
        breaks: list[Break] = getattr(result, name)
        for each in map(described, breaks[:MAX_ROWS]):
            deal = each.get("book") or each["file"]
            terms = f"{deal['side']} {Decimal(deal['amount']):,f} {deal['currency']}"
            terms += f", {deal['pair']} at {deal['price']}"
            fields = [
                f"{field}: file {values['file']}, book {values['book'] or 'none'}"
                for field, values in each.get("fields", {}).items()
            ]
            party = deal["client"] or deal["venue"] or ""
            cells = name, each["id"], deal["time"], terms, party, "; ".join(fields)
            yield list(map(printable, cells))
        if len(breaks) > MAX_ROWS:
            yield [name, f"and {len(breaks) - MAX_ROWS:,} more", "", "see --csv or --json"]
    for refused in result.refused[:MAX_ROWS]:
        yield ["not read", printable(refused.id), utc(refused.ts_us), printable(refused.reason)]


def _balances(outcome: Outcome) -> Iterator[list[str]]:
    for code, balance in outcome.balances.items():
        filed = "none" if balance.filed is None else signed(balance.filed)
        verdict = "DIFFERS" if not balance.agrees else "rounding" if balance.difference else ""
        yield [code, filed, signed(balance.booked), signed(balance.difference), verdict]


def _adjustments(outcome: Outcome) -> Iterator[list[str]]:
    stands_for = {
        adjustment.id: f"STANDS for {listed([each.id for each in breaks])}"
        for adjustments, breaks in outcome.stand_ins
        for adjustment in adjustments
    }
    for each, status in outcome.adjustments:
        verdict = (
            stands_for.get(each.id, "STANDS") if status == "stands" else status.replace("_", " ")
        )
        cells = each.id, utc(each.ts_us), in_a_line(each.amounts), each.by, each.reason, verdict
        yield [printable(cell or "") for cell in cells]


def warnings(outcome: Outcome, times_us: tuple[int, int] | None, *, mends: bool) -> Iterator[str]:
    """Sentences about breaks that may be no fault of the book's, and those that a mend leaves."""
    deals, as_of_us = outcome.deals, outcome.history.as_of_us
    last_us = times_us[1] if times_us else 0
    if (late := sum(each.dealt_us > last_us for each in deals.extra)) and deals.all_read:
        yield f"Extra deals after the files' last: {late:,}. If the files end early, give --to."
    if late := sum(each.dealt_us > as_of_us for each in deals.missing):
        yield f"Missing deals after the book's last commit: {late:,}. Is an engine running?"
    for name, count in Counter(name for each in deals.different for name in each.fields).items():
        if name in TICKET_FIELDS and count > max(deals.agreed, 1):
            yield (
                f"Most deals differ in their {name.replace('_', ' ')}. If the files only have "
                f"their own names for it, give --skip {name}."
            )
    left_out = defaultdict(list)
    for each in deals.breaks if mends else ():
        if each.left_out:
            left_out[each.left_out].append(each.id)
    for reason, ids in list(left_out.items())[:MAX_ROWS]:
        yield printable(f"--mend leaves out {listed(ids)}: {reason}.")
    if len(left_out) > MAX_ROWS:
        yield "--mend leaves out more, for other reasons; see --csv or --json."
