"""The workbook of CVA bounds."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from wcrisk.counterparty.cva.result import CvaBounds, CvaRange
from wcrisk.report.document import Blocks, Sheet
from wcrisk.report.record import leaves, sheets_of

# The sheets that have several rows for each range, and their columns after "of" and "name".
_LONG_SHEETS = {
    "intervals": ["figure", "value", "low", "high"],
    "dates": ["time", "independent", "worst"],
    "paths": ["path", "worst", "mean_default_time"],
}


def workbook(result: CvaBounds) -> Blocks:
    """Yield every figure under the keys of the JSON, and intervals, dates and paths by row."""
    groups = {
        "netting_set": result.netting_sets,
        "counterparty": result.counterparties,
        "book": {"total": result.total},
    }
    sheets, long_rows = {}, {name: list[list[Any]]() for name in _LONG_SHEETS}
    for sheet, (kind, ranges) in zip(
        ("netting sets", "counterparties", "book"), groups.items(), strict=True
    ):
        rows = [_single_figures(cva) for cva in ranges.values()]
        sheets[sheet] = pd.DataFrame(rows, pd.Index(list(ranges), name=kind))
        for name, cva in ranges.items():
            for title, row in _long_rows(cva, result.times):
                long_rows[title].append([kind, name, *row])
    for title, columns in _LONG_SHEETS.items():
        sheets[title] = pd.DataFrame(long_rows[title], columns=["of", "name", *columns])
    yield from (Sheet(name, table) for name, table in sheets.items())
    yield from sheets_of(result, skip=("netting_sets", "counterparties", "total", "times"))


def _single_figures(cva: CvaRange) -> dict[str, Any]:
    apart = ("interval", "drivers")
    return {k: v for k, v in leaves(cva) if v is not None and not k.startswith(apart)}


def _long_rows(cva: CvaRange, times: tuple[float, ...]) -> Iterator[tuple[str, tuple[Any, ...]]]:
    for key, value in cva.figures().items():
        yield "intervals", (key, value, *(cva.interval.get(key) or (None, None)))
    if (drivers := cva.drivers) is not None:
        for date in zip(times, drivers.independent_by_date, drivers.worst_by_date, strict=True):
            yield "dates", date
        for path in zip(drivers.paths, drivers.path_amounts, drivers.path_times, strict=True):
            yield "paths", path
