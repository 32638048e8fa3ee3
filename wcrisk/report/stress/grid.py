"""A grid of stress tests as the command line hands it over."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

import wcrisk
from wcrisk.book.counterparties import Counterparties
from wcrisk.book.exposures import Exposures
from wcrisk.core.documented import Documented
from wcrisk.core.formats import amount, headed, percent, ratio
from wcrisk.report.document import REPORT, SCREEN, WORKBOOK, Blocks, Document, TextTable, part
from wcrisk.report.record import inputs_of, notes_of, sheets_of

# The columns that say which stress a row is: the heading of each, and its value without a shock.
_AXES = {
    "level": ("Level", None),
    "model": ("Model", "gaussian"),
    "pd_multiplier": ("PD x", 1.0),
    "rho_multiplier": ("Rho x", 1.0),
    "segment_shock": ("Segment's PD x", ""),
    "max_correlation": ("Cap", None),
}
_RUNGS = {
    "independent": "Independent",
    "capped": "Capped",
    "worst": "Worst",
    "specific": "Specific",
    "any_dependence": "Any",
}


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
        return cls(
            rows.drop(columns="book"),
            exposures.unit,
            {"version": wcrisk.__version__, **settings, "sources": sources},
            tuple(dict.fromkeys(exposures.notes + counterparties.notes)),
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
        loss = "total" if "total_cvar_worst" in self.grid else "systematic"
        axes = [axis for axis, (_, usual) in _AXES.items() if (self.grid[axis] != usual).any()]
        rungs = [rung for rung in _RUNGS if f"{loss}_cvar_{rung}" in self.grid]
        rows = [
            [
                *(_setting(axis, row[axis]) for axis in axes),
                *(self._cell(row, f"{loss}_cvar_{rung}") for rung in rungs),
            ]
            for _, row in self.grid.iterrows()
        ]
        title = headed(f"{loss.capitalize()} CVaR", self.unit) + ", with its alpha in brackets"
        yield TextTable(
            title, [*(_AXES[axis][0] for axis in axes), *(_RUNGS[r] for r in rungs)], rows
        )
        yield (
            "Each cap on the correlation is a setting, not an estimate. "
            "The figures take the scenarios as given: `wcrisk stress` shows how far others would "
            "move them. --export and --json have every figure."
        )

    def _cell(self, row: pd.Series, figure: str) -> str:
        if row["error"]:
            return "failed"
        return f"{amount(row[figure], self.unit)} ({ratio(row[f'alpha_{figure}'])})"


def _setting(axis: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    return percent(value) if axis == "level" else f"{value:g}"
