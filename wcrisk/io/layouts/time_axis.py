"""Times in a table: calendar dates, tenors, and numbers of years or of another unit."""

import datetime
import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from wcrisk.book import vocabulary
from wcrisk.core.arrays import Bools, Floats
from wcrisk.core.errors import InputError
from wcrisk.core.tenors import DAYS_A_YEAR, PER_YEAR, TENOR, tenor_years
from wcrisk.io.cube_builder import Labels
from wcrisk.tables import dates, headers, numbers, stated_units, units
from wcrisk.tables.table import Table

# Beyond any contract: a larger figure is in days, or is a calendar year.
_LONGEST_YEARS = 150
# Whole numbers above this are more often months or days than years.
_USUAL_YEARS = 50
# Nor do most names of a book run longer than this, unless to a round figure.
_USUAL_MATURITY = 10
_HEADER_ROW = "of headers"


def is_years(texts: Sequence[str]) -> bool:
    """Tell whether a date column holds times from today (``0.25``, ``6M``), not calendar dates."""
    return not any(dates.parse_date(text, order) for text in texts for order in dates.ORDERS)


def is_certain(values: Floats) -> Bools:
    """Return whether each row of `values` is one number wherever it is given, as today's is."""
    return np.asarray(np.fmax.reduce(values, axis=1) == np.fmin.reduce(values, axis=1))


def time_in_header(header: str) -> str | None:
    """Return the tenor, date or number that is all of a header but for its unit."""
    text = units.without_unit(header).strip(" _")
    if counted := re.fullmatch(r"(year|month)[ _]?(\d+)", text):
        return counted[2] + counted[1][0]
    is_time = tenor_years(text) is not None or not is_years([text])
    is_number = text[:1].isdigit() and numbers.looks_numeric(pa.array([text]))[0]
    return text if is_time or is_number else None


def tenor_in_header(header: str) -> str | None:
    """Return the tenor in a header such as ``MtM 6M``, or else its `time_in_header`."""
    if headers.key(header) in ("today", "t0"):
        return "0"
    if (time := time_in_header(header)) or headers.split_tenor(header)[1] is None:
        return time
    return next(found[0] for found in TENOR.finditer(header))


def header_column(table: Table, times: Sequence[str], role: str) -> Table:
    """Return the `times` of a table's headers as a table of one column."""
    return Table(
        table.origin, (role,), (pa.array(times),), np.full(len(times), _HEADER_ROW, object)
    )


def read_years(
    table: Table, column: int, labels: Labels, role: str, *, grid: bool = True
) -> Floats:
    """Convert the distinct `labels` of a column, tenors or bare numbers, to years.

    They are the points of a `grid` of times, or else each belongs to a name of its own.
    """
    names, rows = labels.names, np.array(labels.first_rows, dtype=object)
    years = np.array([tenor_years(name) for name in names], dtype=np.float64)
    cells = tuple(
        pa.array(names) if n == column else pa.nulls(len(names)) for n in range(column + 1)
    )
    distinct = Table(table.origin, table.header, cells, rows)
    bare, unit = np.isnan(years), "tenors"
    if bare.any():
        written = distinct.take(bare).numbers(column)
        unit = _time_unit(table, column, written, role, grid)
        years[bare] = written / PER_YEAR[unit]
    table.origin.units[table.header[column]] = unit
    bad = (years < 0) | (years > _LONGEST_YEARS)
    distinct.refuse(bad, column, f"is not a time from 0 to {_LONGEST_YEARS} years.")
    return years


def row_years(
    table: Table, column: int, role: str, today: datetime.date | None = None, *, grid: bool = True
) -> Floats:
    """Return each row's time from `today` in years. Calendar dates need `today`."""
    labels = Labels()
    codes = labels.encode(table, column)
    if is_years(labels.names):
        return read_years(table, column, labels, role, grid=grid)[codes]
    if today is None:
        raise table.origin.error(
            f"it holds dates, but today's is not known. Give {table.origin.option('as_of')}, or "
            "write tenors such as 5Y.",
            column=table.title(column),
        )
    table.origin.units[table.header[column]] = "dates"
    return _since(today, table.dates(column, labels.names, labels.first_rows))[codes]


def timeline(
    table: Table, column: int, labels: Labels, values: Floats
) -> tuple[Floats, datetime.date | None]:
    """Return the years from today to each of the dates `labels`, and today's date if known.

    Without `as_of`, the earliest date is today, provided that its `values` (names x dates x
    scenarios) are the same in every scenario.
    """
    origin, title, start = table.origin, table.title(column), today(table)
    if is_years(labels.names):
        times = read_years(table, column, labels, "date")
    else:
        days = table.dates(column, labels.names, labels.first_rows)
        if start is None:
            start = min(days)
            if not is_certain(values[:, days.index(start)]).all():
                raise origin.error(
                    f"today's date is not known: the values on the first date, {start}, differ "
                    f"between scenarios. Give {origin.option('as_of')}, or add rows for today."
                )
            origin.note(f"took the first date, {start}, as today.")
        times = _since(start, days)
        origin.units[table.header[column]] = "dates"
    order = np.argsort(times, kind="stable")
    if times[order[0]] < 0:
        problem = f"{labels.names[order[0]]!r} lies before today, {start}."
        raise origin.error(problem, labels.first_rows[order[0]], title)
    for one, other in itertools.pairwise(order):
        if times[one] == times[other]:
            problem = f"{labels.names[other]!r} and {labels.names[one]!r} are one date."
            raise origin.error(f"{problem} Spell it one way.", labels.first_rows[other], title)
    return times, start


def today(table: Table) -> datetime.date | None:
    """Return the date that the user gave for today."""
    return day(table.origin.dialect.as_of)


def day(as_of: datetime.date | str | None) -> datetime.date | None:
    """Return a date that a user gave, in any form that can be read in one way only."""
    if as_of is None:
        return None
    if isinstance(as_of, datetime.date | np.datetime64) and not pd.isna(as_of):
        as_of = pd.Timestamp(as_of).date().isoformat()
    readings = {dates.parse_date(str(as_of), order) for order in dates.ORDERS} - {None}
    if len(readings) != 1:
        raise InputError(f"Today's date must be one like 2024-01-31, but it is {as_of!r}.")
    return readings.pop()


def _since(today: datetime.date, days: Sequence[datetime.date]) -> Floats:
    return np.array([(day - today).days / DAYS_A_YEAR for day in days])


def _time_unit(table: Table, column: int, written: Floats, role: str, grid: bool) -> str:
    """Return the unit of bare times: the one that is stated, or years if they look like years."""
    origin, header = table.origin, table.header[column]
    in_headers = isinstance(table.rows, np.ndarray) and str(table.rows[0]) == _HEADER_ROW
    unit = stated_units.own_unit(table, column, role, "time")
    if unit is None and not (written % 1).any():
        unit = stated_units.shared_unit(table, column, "time")
        counts_steps = table.keys[column] in vocabulary.ROLES["step"]
        mentioned = stated_units.unplaced_unit(table, "time") not in (None, "years")
        if unit is None and (counts_steps or mentioned or not _like_years(written, grid)):
            mapped = f", or {origin.mapping(role, f'{header} (months)')}"
            remedy = (
                f"State the unit in the header, as in '{header} (months)' or '(years)'{mapped}."
            )
            problem = "could be years, months or days"
            if written.max() > _LONGEST_YEARS:
                problem = f"is not a time from 0 to {_LONGEST_YEARS} years"
            raise origin.error(
                f"the time {written.max():g} {problem}. "
                + ("Write each header as a tenor, such as 6M or 5Y." if in_headers else remedy),
                column=None if in_headers else table.title(column),
            )
    long_maturity = not grid and written.max() > _USUAL_MATURITY
    if role == "date" or long_maturity or unit not in (None, "years"):
        where = "the headers" if in_headers else f"the column {table.title(column)}"
        origin.note(f"took {where} as {unit or 'years'} from today.")
    return unit or "years"


def _like_years(times: Floats, grid: bool) -> bool:
    """Tell whole years from months and days, which come in threes, twelves and sevens."""
    given = {int(time) for time in times} - {0}
    if len(given) <= 1 and given <= {3, 7, 15, 30}:
        return True
    last, step = max(given), np.gcd.reduce(list(given))
    if last > _USUAL_YEARS or (step % 3 == 0 and last >= 12 and step != 15):
        return False
    if not grid:
        return bool(np.median(times) <= _USUAL_MATURITY or step % 5 == 0)
    return not (last % 12 == 0 or step % 7 == 0 or (given & {6, 12} and 5 not in given))
