"""Reading the discount factors that undo a cube's discounting."""

import datetime
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from wcrisk.book.exposures import Exposures
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.progress import task
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.io.layouts import interest_rates, other_columns, term_structures, time_axis, totals
from wcrisk.io.reading import Dialect, load_table
from wcrisk.tables.files.streams import FilePath
from wcrisk.tables.table import Table

_RELEVANT = ("conversion", "unit")


@task("Reading")
def read_discount_factors(
    path: FilePath | pd.DataFrame,
    exposures: Exposures,
    column: str | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    ignore: Collection[str] = (),
    columns: Mapping[str, str] | None = None,
) -> Floats:
    """Read a discount factor for each future date of a cube.

    The table has a ``date`` column (calendar dates, or years from today) and one of factors, as
    ORE's ``curves.csv`` has, or of zero rates. Forward rates are flat between its dates, and after
    the last.

    Parameters
    ----------
    path : str, path or DataFrame
    exposures : Exposures
        The cube.
    column : str, optional
        The header of the factors, if the table has several curves. For an ORE cube, choose the
        base currency, such as ``"EUR"``.
    sheet, decimal, encoding, date_order, ignore, columns
        As in `read_exposures`.
    """
    if exposures.times is None:
        raise InputError("Discount factors are for a cube, but the exposures have no dates.")
    dialect = Dialect(columns, sheet, decimal, encoding, date_order, ignore)
    curve, _ = read_discount_curve(path, exposures.as_of, column, dialect)
    return curve.factor(exposures.times)


def read_discount_curve(
    path: FilePath | pd.DataFrame, today: datetime.date | None, column: str | None, dialect: Dialect
) -> tuple[DiscountCurve, list[str]]:
    """Read discount factors, or zero rates, by date. Also return the notes."""
    table = totals.without_total(load_table(path, "discounts", dialect))
    table.use(tenor := term_structures.tenor_column(table), "tenor")
    date = table.claim("date")
    # Beside tenors, one date in every row is that of the curve.
    if date is None or (tenor is not None and len(table.codes(date)[1]) == 1):
        date = table.need("tenor") if tenor is None else tenor
    codes, labels = table.codes(date)
    table.refuse(codes != np.arange(len(table)), date, "is repeated. Keep one row a date.")
    if today is None and not time_axis.is_years(labels):
        raise table.origin.error(
            "it has calendar dates, but today's is not known. Give times in years."
        )
    times = time_axis.row_years(table, date, "date", today)
    chosen = _curve_column(table) if column is None else table.named(column)
    if chosen == interest_rates.find_columns(table).rate:
        table.use(chosen, "zero_rate")
        factors = np.exp(-interest_rates.rates(table, chosen) * times)
    else:
        table.use(chosen, "discount_factor")
        factors = interest_rates.factors(table, chosen, times)
    stale = (times < 0) | ((times == 0) & (np.abs(factors - 1) > 1e-9))
    table.refuse(stale, date, "is not after the cube's today. Give the curve of that day.")
    if not (future := times > 0).any():
        raise table.origin.error("no date lies after today. Add the curve's future dates.")
    if column is None:
        other_columns.refuse_relevant(table, _RELEVANT)
    other_columns.note_unused(table)
    return DiscountCurve.from_factors(times[future], factors[future]), table.origin.notes


def _curve_column(table: Table) -> int:
    rate, factor = interest_rates.find_columns(table)
    others = [n for n in table.unused() if table.header[n] and table.has_number(n)]
    if not others:
        raise table.lacks("discount_factor")
    if (column := factor) is None and len(others) == 1:
        column = others[0]
    if (column := rate if column is None else column) is None:
        raise table.origin.error(
            f"the factors could be any of {checks.listing(table.header[n] for n in others)}. "
            "Name the column: for an ORE cube, that of the base currency."
        )
    return column
