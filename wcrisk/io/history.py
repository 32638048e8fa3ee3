"""Reading a history of default rates and of market or exposure series."""

from typing import NamedTuple, Unpack

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.frozen import Source
from wcrisk.io.layouts import other_columns
from wcrisk.io.reading import Dialect, ReadOptions, TableSource, read_rows
from wcrisk.tables import dates
from wcrisk.tables.table import Table

_ROLES = {
    "period": "year date time asof asofdate observationdate",
    "subperiod": "quarter month",
    "default_rate": "defaultrates defaultfrequency dr odr odf",
    "defaults": "defaultcount numberofdefaults",
    "obligors": "obligorcount numberofobligors issuers",
}


class History(NamedTuple):
    """Default rates in any unit and other series by name, in the order of their periods."""

    default_rates: Floats
    series: dict[str, Floats]
    notes: tuple[str, ...]
    source: Source | None


def read_history(path: TableSource, **options: Unpack[ReadOptions]) -> History:
    """Read a row a period: ``default_rate``, or ``defaults`` and ``obligors``, and the series."""
    table = read_rows(path, "history", Dialect(**options), _ROLES, series=True)
    order, rates = _order(table), _default_rates(table)
    series: dict[str, Floats] = {}
    for column in table.unused():
        if table.has_number(column) and not table.is_index(column):
            if (name := table.header[column]) in series or not name:
                raise table.origin.error(
                    f"the column {table.title(column)} needs a header of its own."
                )
            series[name] = table.numbers(column)[order]
            table.use(column, "series")
            if not np.ptp(series[name]):
                remedy = f"Leave it out with {table.origin.ignoring([name])}."
                raise table.origin.error(
                    f"the column {table.title(column)} never changes. {remedy}"
                )
    other_columns.note_unused(table)
    if not series:
        raise table.origin.error("there is no market or exposure series. Add a column for each.")
    if not np.ptp(rates):
        raise table.origin.error("the default rate never changes, so it has no correlation.")
    return History(rates[order], series, tuple(table.origin.notes), table.origin.source)


def _default_rates(table: Table) -> Floats:
    if (column := table.find("default_rate")) is not None:
        rates = table.numbers(column)
        table.refuse((rates < 0) | (rates > 1e4), column, "is no default rate, in any unit.")
        if table.find("defaults") is not None:
            table.origin.note(
                f"took the column {table.title(column)}, and not the counts of defaults."
            )
        return rates
    if (column := table.find("defaults")) is None:
        raise table.lacks("default_rate", remedy=" Or give the columns defaults and obligors.")
    defaults, obligors = table.amounts(column), table.numbers(count := table.need("obligors"))
    table.refuse(obligors <= 0, count, "is no number of obligors: it must be above 0.")
    table.refuse((defaults < 0) | (defaults > obligors), column, "must lie from 0 to the obligors.")
    return defaults / obligors


def _order(table: Table) -> Ints:
    """Return the rows from the first period on, since the intervals depend on their order."""
    columns = [n for role in ("period", "subperiod") if (n := table.find(role)) is not None]
    if not columns:
        # Under any header, labels at the left and evenly spaced numbers are periods, not a series.
        unused = [n for n in table.unused() if table.header[n] or not table.has_number(n)]
        columns = [n for n in unused if (n == 0 and not table.has_number(n)) or _counts(table, n)]
        table.use(columns, "period")
        for column in columns:
            table.origin.note(f"took the column {table.title(column)} as the periods.")
    labels = list(zip(*map(table.texts, columns), strict=True))
    first_rows = {label: row for row, label in reversed(list(enumerate(labels)))}
    if len(first_rows) < len(labels):
        repeated = np.array([first_rows[label] < row for row, label in enumerate(labels)])
        table.refuse(repeated, columns[0], "is there twice. Give each period one row.")
    times = [_times(table, column) for column in columns]
    if not times or any(each is None for each in times):
        table.origin.note("took the rows to be in the order of time.")
        return np.arange(len(table))
    order = np.lexsort(np.array(times[::-1]))
    steps = np.diff(np.array(times[0])[order])
    if len(times) == 1 and steps.size and steps.max() > 1.5 * np.median(steps):
        table.origin.note("the periods are unevenly spaced. Took each to follow the one before.")
    return order


def _counts(table: Table, column: int) -> bool:
    steps = np.diff(table.numbers(column)) if table.numeric(column).all() else np.zeros(1)
    return bool(steps.size and steps[0] and np.allclose(steps, steps[0], atol=0))


def _times(table: Table, column: int) -> Floats | None:
    if table.numeric(column).all():
        return table.numbers(column)
    texts = table.texts(column)
    if not any(all(dates.parse_date(text, order) for text in texts) for order in dates.ORDERS):
        return None
    return np.array([day.toordinal() for day in table.dates(column, texts, table.rows)], float)
