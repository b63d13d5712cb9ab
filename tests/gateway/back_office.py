"""A drop copy's receiver, which knows only what docs/integrator/drop-copy.md says."""

from collections import Counter
from fractions import Fraction

from rig.fix_trader import Trader


def drop_copy_text(name="office", **settings):
    """A table to append to a clients file. Drop copy `office` has the CompID OFFICE."""
    settings = {"comp_id": f'"{name.upper()}"', "password_env": '"FIX_PASSWORD"'} | settings
    return "\n".join([f"[drop_copies.{name}]", *(f"{k} = {v}" for k, v in settings.items()), ""])


class BackOffice(Trader):
    """Run `stay_logged_on` as a task. `complaints` notes any report that came twice unmarked."""

    def __init__(self, name="office", *, resends=True):
        super().__init__(name, resends=resends, asks_status=False)
        self.reports = {}  # By ExecID, in the order in which they came.
        self.deals = {}  # The standing report of each deal, by OrderID.
        self.marked_repeats = 0

    def _note_report(self, report):
        self.note_report(report)

    def note_report(self, report):
        if report[17] in self.reports:
            self.marked_repeats += 1
            if report.get(97) != "Y":
                self.complaints.append(f"{report[17]} came twice")
            return
        if (report[150] == "F") == (report[37] in self.deals):
            self.complaints.append(f"{report[17]} does not fit the reports before it")
        self.reports[report[17]] = self.deals[report[37]] = report
        if report[150] == "H":
            del self.deals[report[37]]

    def balances(self):
        return balances_of(self.deals.values())


def balances_of(reports):
    """What these deals come to for the desk, as `rig.sums.balances` gives a position's."""
    totals = Counter()
    for report in reports:
        sign = 1 if report[54] == "1" else -1
        totals[report[15]] += sign * Fraction(report[32])
        totals[report[120]] -= sign * Fraction(report[119])
    return {code: total for code, total in totals.items() if total}
