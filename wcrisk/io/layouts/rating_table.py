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
_RELEVANT = ("conversion", "unit")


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
        known = {label.casefold(): row for row, label in enumerate(self.labels)}
        for label, row in list(known.items()):
            for part in re.split(r"\s*(?:/|-(?=[a-z])| to )\s*", label):
                known.setdefault(part, row)
        if "ccc" in known and known.get("c") == known["ccc"]:
            known.setdefault("cc", known["ccc"])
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


def fits(table: Table) -> bool:
    """Tell whether a sheet could hold PDs by rating."""
    has_figures = term_structures.find_layout(table, "pd") or term_structures.tenor_columns(table)
    return (
        bool(has_figures)
        and table.find("rating") is not None
        and table.find("counterparty") is None
    )


def ratings_from(table: Table) -> Ratings:
    """Read a table with a row a rating, or a row a tenor and a column a rating."""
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
    other_columns.refuse_relevant(table, _RELEVANT)
    other_columns.note_unused(table)
    tenors, matrix = term_structures.by_name(table, layout, values, codes, column)
    return Ratings(table, layout.role, labels, tenors, matrix)


def _unit_in_name(table: Table, layout: term_structures.Layout) -> str | None:
    """Take the unit from the file's name, where the figures state none and cannot be decimals."""
    origin, last = table.origin, layout.columns[-1]
    if figures.has_unit(table, last, layout.role) or table.numbers(last).max() <= 1:
        return None
    return units.of_label(os.path.basename(origin.name)).ratio
