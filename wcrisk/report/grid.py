"""A grid of stress tests as the command line hands it over."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

import wcrisk
from wcrisk.book.counterparties import Counterparties
from wcrisk.book.exposures import Exposures, without_numeraire
from wcrisk.core.documented import Documented
from wcrisk.core.formats import headed, percent
from wcrisk.counterparty.ladder.rungs import LOSSES, RUNGS
from wcrisk.report.document import (
    REPORT,
    SCREEN,
    WORKBOOK,
    Blocks,
    Document,
    Facts,
    TextTable,
    part,
    sentences,
)
from wcrisk.report.record import inputs_of, notes_of, sheets_of
from wcrisk.report.what_if import wide_brackets, with_alpha

# The columns that say which stress a row is: the heading of each, and its value without a shock.
_AXES = {
    "level": ("Level", None),
    "model": ("Model", "gaussian"),
    "pd_multiplier": ("PD x", 1.0),
    "rho_multiplier": ("Rho x", 1.0),
    "lgd_add": ("LGD +", 0.0),
    "segment_shock": ("Segment's PD x", ""),
    "max_correlation": ("r", None),
}
_ENDS = ("lower_", "", "upper_")


@dataclass(frozen=True, eq=False)
class GridResult(Documented):
    """The rows of `stress_grid`, with what a reader needs to run them again."""

    _kind = "grid"

    grid: pd.DataFrame
    unit: str | None
    settings: Mapping[str, Any]
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        rows: pd.DataFrame,
        exposures: Exposures,
        counterparties: Counterparties,
        settings: Mapping[str, Any],
    ) -> "GridResult":
        """Add the version, the input files and their notes."""
        sources = {"exposures": exposures.source, "counterparties": counterparties.source}
        notes = exposures.notes + counterparties.notes + without_numeraire(exposures)[1]
        return cls(
            rows.drop(columns="book"),
            exposures.unit,
            {"version": wcrisk.__version__, **settings, "sources": sources},
            tuple(dict.fromkeys(notes)),
        )

    def document(self) -> Document:
        """Lay out the grid."""
        parts = [
            part(SCREEN | REPORT | WORKBOOK, self._blocks),
            part(REPORT, notes_of, self),
            part(REPORT, inputs_of, self),
            part(WORKBOOK, sheets_of, self, about={"grid": "Every figure under each stress."}),
        ]
        return Document("Grid of stress tests", parts, self.unit)

    def _blocks(self) -> Blocks:
        """Yield a table of one measure under each stress, and how to read it."""
        loss = [loss for loss in LOSSES if f"{loss}_cvar_worst" in self.grid][-1]
        axes = [axis for axis, (_, usual) in _AXES.items() if (self.grid[axis] != usual).any()]
        rungs = [r for key, r in RUNGS.items() if f"alpha_{loss}_cvar_{key}" in self.grid]
        rows = [
            [
                *(_setting(axis, row[axis]) for axis in axes),
                *(self._cell(row, f"{loss}_cvar_{rung.key}") for rung in rungs),
            ]
            for _, row in self.grid.iterrows()
        ]
        title = headed(f"{LOSSES[loss]}: CVaR", self.unit) + ", with its alpha in brackets"
        yield TextTable(title, [*(_AXES[a][0] for a in axes), *(r.short for r in rungs)], rows)
        brackets: list[Any] = [
            (f"Row {number}, {rung.short}", *(row[f"{end}{loss}_cvar_{rung.key}"] for end in _ENDS))
            for number, (_, row) in enumerate(self.grid.iterrows(), 1)
            for rung in rungs
            if rung.is_bound
        ]
        yield wide_brackets(brackets, self.unit)
        terms = {"correlation": "r", "names": " and ".join(self.settings.get("specific") or ())}
        labels = {rung.short: rung.label.format(**terms) for rung in rungs if rung.is_bound}
        yield Facts("Each bound is the worst of a class of links", labels)
        yield sentences(
            "The correlation r is a setting, not an estimate: a link that acts only in crises can "
            "lose more, with no measured correlation.",
            None if loss == "at_default" else "Each exposure is averaged over the horizon.",
            "The figures take the scenarios as given, and have no sampling interval.",
        )

    def _cell(self, row: pd.Series, figure: str) -> str:
        if row["error"]:
            return "failed"
        return with_alpha(row[figure], row[f"alpha_{figure}"], self.unit)


def _setting(axis: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    return percent(value) if axis == "level" else f"{value:g}"
