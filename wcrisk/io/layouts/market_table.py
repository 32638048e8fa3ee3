"""Market risk factors from wide and long tables."""

import datetime
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wcrisk.book.market import Market
from wcrisk.book.vocabulary import BOOK
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints, read_only
from wcrisk.io.cube_builder import CubeBuilder, Labels, first_gap
from wcrisk.io.layouts import other_columns, time_axis, totals
from wcrisk.io.layouts.paths import typed
from wcrisk.tables.table import Table

WORDS = replace(BOOK, roles={**BOOK.roles, "factor": ("factor", "riskfactor", "factorname", "key")})
_ROW_HEADERS = ("", "id", "index")


def market_from(table: Table) -> Market:
    """Build a market from a table with a column a factor, or with ``factor`` and ``value``."""
    table = totals.without_total(table)
    scenario, date = table.claim("scenario"), table.claim("date")
    label = scenario
    if scenario is None and date is not None:
        # Historical scenarios are known by their dates.
        label, date = date, None
    elif scenario is None and (table.origin.index_levels or table.keys[0] in _ROW_HEADERS):
        label = 0
    if label is not None:
        table.use(label, "scenario")
        table = totals.without_statistics(table, label)
    rows, labels = (np.arange(len(table)), None) if label is None else table.codes(label)
    if (
        date is not None
        and np.unique(rows * len(table) + table.codes(date)[0]).size == rows.max() + 1
    ):
        table.origin.note(f"each scenario has one date; {table.title(date)} is not a time axis.")
        date = None
    steps, dates = (np.zeros_like(rows), None) if date is None else _dates(table, date)
    names, parts = _factors(table, label is not None)
    cube = CubeBuilder(f"The market {table.origin.name}")
    for factors, cells in parts:
        if (repeat := cube.put([factors, steps, rows], cells)) is not None:
            problem = f"{table.cell(repeat, label or 0)!r} has an earlier row for the same values."
            raise table.error(repeat, label or 0, f"{problem} Keep one.")
    if (gap := first_gap(values := cube.values())) and labels is not None:
        when = "" if dates is None else f" at {dates[gap[1]]}"
        raise table.origin.error(
            f"{names[gap[0]]!r} has no value in scenario {labels[gap[2]]!r}{when}. Add the row."
        )
    values = np.ascontiguousarray(values.transpose(2, 0, 1))
    labels = labels and list(map(str, typed(labels)))
    # Row numbers may be matched by position, but not once they are out of order.
    binding = scenario is not None or _is_shuffled_count(labels or [])
    return Market(
        read_only(values[:, :, 0] if dates is None else values),
        tuple(names),
        None if labels is None else pd.Index(labels, name="scenario" if binding else None),
        dates,
        tuple(table.origin.notes),
        table.origin.source,
    )


def _is_shuffled_count(labels: Sequence[str]) -> bool:
    if not labels or not all(map(str.isdecimal, labels)):
        return False
    counts = list(map(int, labels))
    return min(counts) <= 1 and counts != sorted(counts)


def _factors(table: Table, labelled: bool) -> tuple[list[str], list[tuple[Ints, Floats]]]:
    """Return the factors' names, and for each column of values, each row's factor and value."""
    factor = table.find("factor")
    if factor is not None and labelled and not table.has_number(factor):
        table.use(factor, "factor")
        codes, names = table.codes(factor)
        parts = [(codes, table.numbers(table.need("value")))]
        other_columns.note_unused(table, ("value",))
        return names, parts
    if (weight := table.find("weight")) is not None:
        table.use(weight, "not used")
        table.origin.note(
            f"left out the column {table.title(weight)}: the exposures' weights are used."
        )
    # One letter, or a word with gaps, is more likely a label than a factor that is on or off.
    worded = [n for n in table.flag_columns() if table.cell(0, n)[1:] and not table.blank(n).any()]
    table = table.with_flags_as_numbers(worded)
    columns = [
        n
        for n in table.unused()
        if table.has_number(n) and (table.header[n] or not table.is_index(n))
    ]
    if not columns:
        raise table.origin.error(
            f"no column of {checks.listing(table.header)} holds a risk factor. Give a column a "
            "factor, or the columns scenario, factor and value."
        )
    table.use(table.distinct(columns), "risk factor")
    other_columns.note_unused(table)
    parts = [(np.full(len(table), code), table.numbers(n)) for code, n in enumerate(columns)]
    return [table.header[column] for column in columns], parts


def _dates(table: Table, column: int) -> tuple[Ints, tuple[datetime.date, ...] | tuple[float, ...]]:
    labels = Labels()
    codes = labels.encode(table, column)
    if time_axis.is_years(labels.names):
        return codes, tuple(time_axis.read_years(table, column, labels, "date").tolist())
    return codes, tuple(table.dates(column, labels.names, labels.first_rows))
