"""PDs by rating, for counterparties that have a rating and no PD of their own."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.credit.curves.hazard import HazardCurve
from wcrisk.io.layouts import figures, other_columns, term_structures, totals
from wcrisk.tables import units
from wcrisk.tables.origin import Origin
from wcrisk.tables.table import Table

# A notch, as in BBB+, Baa1 or BBB (high).
_NOTCH = re.compile(r"(?<=[a-z])\s*([-+\u2212\u2013]|[123]|\((high|low)\))$")
_RANGE = re.compile(
    r"\s*(?:/|[-\u2013](?=[a-z])| [-\u2013] | to | (?:and|or|&) (?=below|lower|worse))\s*"
)
# The place of each letter grade on the agencies' scales.
_GRADES = {
    grade: place
    for scale in ("aaa aa a bbb bb b ccc cc c", "aaa aa a baa ba b caa ca c")
    for place, grade in enumerate(scale.split())
} | dict.fromkeys(("below", "lower", "worse"), 8)
_DEFAULT = ("default", "d", "def", "defaulted")
# Rounded transition rates, perhaps without the withdrawn ratings, sum to at least this.
_LEAST_ROW_SUM = 0.7


@dataclass(frozen=True, eq=False)
class Ratings:
    """The PDs or hazards of each rating: `values` is `labels` x `tenors`."""

    table: Table
    role: str
    labels: Sequence[str]
    tenors: Floats | None
    values: Floats

    def hazards(self, ratings: Sequence[str], origin: Origin) -> Floats | list[HazardCurve]:
        """Return a flat hazard or a curve for each of `ratings`, which come from `origin`."""
        rows = self._rows(list(dict.fromkeys(ratings)), origin)
        used, places = np.unique([rows[rating] for rating in ratings], return_inverse=True)
        labels = [self.labels[row] for row in used]
        found = term_structures.hazards(
            self.table, self.role, self.tenors, self.values[used], labels
        )
        return [found[place] for place in places] if isinstance(found, list) else found[places]

    def _rows(self, ratings: Sequence[str], origin: Origin) -> dict[str, int]:
        """Find each rating, or else its letter grade. A label such as CCC/C stands for a range."""
        known = _rows_by_rating(self.labels)
        rows, coarse = {}, []
        for rating in ratings:
            grade = rating.casefold().replace("\u2212", "-").replace("\u2013", "-")
            if grade not in known:
                coarse.append(rating)
                grade = _NOTCH.sub("", grade)
            if grade in known:
                rows[rating] = known[grade]
        if missing := [rating for rating in ratings if rating not in rows]:
            raise origin.error(
                f"{self.table.origin.name} has no PD for {checks.listing(missing)}. Its ratings "
                f"are {checks.listing(self.labels)}. Add a row there, or use one of those."
            )
        if coarse:
            origin.note(f"gave {checks.listing(coarse)} the PD of the letter grade, with no notch.")
        return rows


def _rows_by_rating(labels: Sequence[str]) -> dict[str, int]:
    """Return the row of each label, of each end of a range, and of each letter grade within one."""
    known = {label.casefold(): row for row, label in enumerate(labels)}
    ranges = {row: _RANGE.split(label) for label, row in known.items()}
    grades = {row: {_NOTCH.sub("", end) for end in ends} for row, ends in ranges.items()}
    for row, ends in ranges.items():
        known = dict.fromkeys(ends, row) | known
    for row in (
        row for row, ends in ranges.items() if len(ends) == 2 and grades[row] <= {*_GRADES}
    ):
        places = sorted(_GRADES[grade] for grade in grades[row])
        within = {grade for grade, place in _GRADES.items() if places[0] <= place <= places[-1]}
        # A grade that two rows share is known only by the notches that they name.
        within = within.difference(*(theirs for other, theirs in grades.items() if other != row))
        known = dict.fromkeys(within, row) | known
    return known


def fits(table: Table) -> bool:
    """Tell whether a sheet could hold PDs by rating."""
    has_figures = term_structures.find_layout(table, "pd") or term_structures.tenor_columns(table)
    rated = bool(has_figures) and table.find("rating") is not None
    return (rated or _transitions(table) is not None) and table.find("counterparty") is None


def _transitions(table: Table) -> tuple[int, list[int]] | None:
    """Return the column of defaults and those of the ratings, if this is a transition matrix."""
    label = table.find("rating") or 0
    rows = {text.casefold() for text in table.texts(label, required=False)}
    columns = [
        n
        for n in table.unused()
        if table.header[n].casefold() in rows or table.keys[n] in ("nr", "wr")
    ]
    defaults = [n for n in table.unused() if table.keys[n] in _DEFAULT]
    default = defaults[0] if len(defaults) == 1 else table.find("pd")
    others = [n for n in columns if n not in (default, label)]
    return (default, others) if others and default is not None else None


def _take_transitions(table: Table, default: int, others: list[int]) -> None:
    """Take the PDs from a one-year transition matrix, whose row sums show its unit."""
    origin = table.origin
    figures.refuse_other_horizon(table, (*origin.preamble, *origin.footnotes))
    table.use(others, "transitions")
    origin.columns = {"pd": table.header[default], **origin.columns}
    usual = np.median(sum(np.nan_to_num(table.amounts(n, gaps=True)) for n in (default, *others)))
    if _LEAST_ROW_SUM < usual / 100 < 1 / _LEAST_ROW_SUM:
        origin.dialect = replace(origin.dialect, unit="percent")
    elif not _LEAST_ROW_SUM < usual < 1 / _LEAST_ROW_SUM:
        raise origin.error(
            f"it looks like a transition matrix, but its rows sum to about {usual:.3g}. Give "
            "probabilities that sum to 1 or 100, or a table of rating and pd alone."
        )
    origin.note(f"took the column {table.title(default)} of a transition matrix as one-year PDs.")


def ratings_from(table: Table) -> Ratings:
    """Read a table with a row a rating, or a row a tenor and a column a rating."""
    if transitions := _transitions(table):
        _take_transitions(table, *transitions)
    layout = term_structures.find_layout(table, "pd") or term_structures.find_layout(
        table, "hazard"
    )
    if layout is not None and layout.is_flat:
        layout = replace(layout, tenor=term_structures.tenor_column(table))
    if (layout := layout or term_structures.bare_layout(table, "pd")) is None:
        raise table.lacks("pd", remedy=" Or give a column for each tenor: 1Y, 3Y, 5Y.")
    layout.use(table)
    if layout.named:
        column, codes = 0, np.zeros(len(table), dtype=np.int64)
        labels = [table.header[n] for n in layout.columns]
    else:
        found = table.find("rating")
        if (found := term_structures.name_column(table) if found is None else found) is None:
            raise table.lacks("rating")
        table.use(column := found, "rating")
        table = totals.without_total(table, column)
        codes, labels = table.codes(column)
    if unit := _unit_in_name(table, layout):
        table.origin.dialect = replace(table.origin.dialect, unit=unit)
    values, _ = term_structures.read_figures(table, layout)
    other_columns.account_for(table, ("pd", "hazard"))
    tenors, matrix = term_structures.by_name(table, layout, values, codes, column)
    return Ratings(table, layout.role, labels, tenors, matrix)


def _unit_in_name(table: Table, layout: term_structures.Layout) -> str | None:
    """Take the unit from the file's name, where the figures state none and cannot be decimals."""
    origin, last = table.origin, layout.columns[-1]
    if figures.has_unit(table, last, layout.role) or table.numbers(last).max() <= 1:
        return None
    return units.of_label(os.path.basename(origin.name)).ratio
