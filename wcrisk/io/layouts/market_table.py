"""Market risk factors from wide and long tables."""

import datetime

import numpy as np
import pandas as pd

from wcrisk.book.market import Market
from wcrisk.core import checks
from wcrisk.core.arrays import Ints, read_only
from wcrisk.core.limits import require_memory
from wcrisk.io.cube_builder import Labels
from wcrisk.io.layouts import time_axis, totals
from wcrisk.tables.table import Table

_FACTOR_HEADERS = ("factor", "riskfactor", "factorname", "key")
_ROW_HEADERS = ("", "id", "index")


def market_from(table: Table) -> Market:
    """Build a market from a table with a column a factor, or with ``factor`` and ``value``."""
    table = totals.without_total(table)
    scenario, date = table.find("scenario"), table.find("date")
    label = scenario
    if scenario is None and date is not None:
        # Historical scenarios are known by their dates.
        label, date = date, None
    elif scenario is None and (table.origin.index_levels or table.keys[0] in _ROW_HEADERS):
        label = 0
    if label is not None:
        table = totals.without_statistics(table, label)
    rows, labels = (np.arange(len(table)), None) if label is None else table.codes(label)
    count = int(rows.max()) + 1
    factor = next((n for n, key in enumerate(table.keys) if key in _FACTOR_HEADERS), None)
    if factor is not None and (label is None or table.has_number(factor)):
        factor = None
    roles = {label, date, factor}
    if date is not None and np.unique(rows * len(table) + table.codes(date)[0]).size == count:
        table.origin.note(f"each scenario has one date; {table.title(date)} is not a time axis.")
        date = None
    steps, dates = (np.zeros_like(rows), None) if date is None else _dates(table, date)

    if factor is None:
        columns = _factor_columns(table, roles)
        names = [table.header[column] for column in columns]
        cells, which = np.column_stack([table.numbers(n) for n in columns]), np.arange(len(names))
    else:
        value = table.need("value")
        _factor_columns(table, roles, only=value)
        codes, names = table.codes(factor)
        cells, which = table.numbers(value)[:, None], codes[:, None]
    shape = count, len(names), len(dates or [0])
    require_memory(8.0 * np.prod(shape, dtype=float), "The market", "Give fewer factors or dates.")
    places = np.ravel_multi_index((rows[:, None], which, steps[:, None]), shape)
    repeated = pd.Index(places[:, 0]).duplicated()
    table.refuse(repeated, label or 0, "has an earlier row for the same values. Keep one.")
    values = np.full(shape, np.nan)
    values.flat[places] = cells
    if labels is not None and np.isnan(values).any():
        row, name, step = np.argwhere(np.isnan(values))[0]
        when = "" if dates is None else f" at {dates[step]}"
        raise table.origin.error(
            f"{names[name]!r} has no value in scenario {labels[row]!r}{when}. Add the row."
        )
    return Market(
        read_only(values[:, :, 0] if dates is None else values),
        tuple(names),
        None if labels is None else pd.Index(labels, name=None if scenario is None else "scenario"),
        dates,
        tuple(table.origin.notes),
        table.origin.source,
    )


def _factor_columns(table: Table, roles: set[int | None], only: int | None = None) -> list[int]:
    """Return the columns that hold factors, and say which are left out."""
    columns, weight = dict[str, int](), table.find("weight")
    for column, name in enumerate(table.header):
        if column in roles or (not name and column < max(table.origin.index_levels, 1)):
            continue
        if column in table.ignored:
            table.origin.note(f"ignored the column {name!r}, as asked.")
        elif column == weight:
            table.origin.note(f"left out the column {name!r}: the exposures' weights are used.")
        elif only not in (None, column) or not table.has_number(column):
            if name or not table.blank(column).all():
                table.origin.note(f"left out the column {table.title(column)}, which is no factor.")
        elif not name:
            raise table.origin.error("it has no header. Name it.", column=table.title(column))
        elif columns.setdefault(name, column) != column:
            raise table.origin.error(f"{name!r} is repeated in the header. Keep one.")
    if not columns:
        raise table.origin.error(
            f"no column of {checks.listing(table.header)} holds a risk factor. Give a column a "
            "factor, or the columns scenario, factor and value."
        )
    return list(columns.values())


def _dates(table: Table, column: int) -> tuple[Ints, tuple[datetime.date, ...] | tuple[float, ...]]:
    labels = Labels()
    codes = labels.encode(table, column)
    if time_axis.is_years(labels.names):
        return codes, tuple(time_axis.read_years(table, column, labels, "date").tolist())
    return codes, tuple(table.dates(column, labels.names, labels.first_rows))
