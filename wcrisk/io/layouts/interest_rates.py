"""Interest rates and discount factors in a table."""

from typing import NamedTuple

import numpy as np

from wcrisk.book import vocabulary
from wcrisk.core.arrays import Floats, Ints
from wcrisk.io.layouts import figures
from wcrisk.tables import stated_units
from wcrisk.tables.table import Table

# A larger rate with no unit is more likely in percent than above 20%.
_LARGEST_RATE = 0.2
# Negative rates give factors a little above 1. One above this is a rate or a price.
_LARGEST_FACTOR = 2.0
# Nor does a factor imply a rate above this.
_LARGEST_IMPLIED_RATE = 0.7
# Compounding and day counts part a zero rate from its factor's by less than this.
_CONVENTIONS = 0.01


class RateColumns(NamedTuple):
    """The columns of zero rates and of discount factors."""

    rate: int | None
    factor: int | None


def find_columns(table: Table) -> RateColumns:
    """Find each column by its role, or as the only one whose header is about nothing else."""
    found = []
    for role, subject in (("zero_rate", "rate"), ("discount_factor", "discount")):
        if (column := table.find(role)) is None:
            about = [n for n in table.unused() if vocabulary.subject(table.header[n]) == subject]
            about = [n for n in about if not vocabulary.is_ticker(table.header[n])]
            alone = [n for n in about if not vocabulary.beside_subject(table.header[n])]
            column = alone[0] if len(alone) == 1 and table.has_number(alone[0]) else None
        found.append(column)
    return RateColumns(*found)


def claim_columns(table: Table) -> RateColumns:
    """Find the columns, and record their roles."""
    columns = find_columns(table)
    table.use(columns.rate, "zero_rate")
    table.use(columns.factor, "discount_factor")
    return columns


def rates(table: Table, column: int) -> Floats:
    """Return a column of interest rates, and say how they were taken."""
    values = figures.signed(table, column, "zero_rate", _LARGEST_RATE)
    unit = table.origin.units[table.header[column]]
    table.origin.note(f"took {table.title(column)} as continuously compounded zero rates ({unit}).")
    return values


def factors(table: Table, column: int, years: Floats) -> Floats:
    """Return a column of discount factors. `years` gives each row's time."""
    values = table.numbers(column, stated_units.own_unit(table, column, "discount_factor", "ratio"))
    reach = np.exp(_LARGEST_IMPLIED_RATE * np.maximum(years, 1.0))
    problem = "is not a discount factor. If it is a rate, head the column 'zero_rate'."
    table.refuse(
        (values < 1 / reach) | (values > np.minimum(reach, _LARGEST_FACTOR)), column, problem
    )
    return values


def zero_rates(
    table: Table, columns: RateColumns, maturities: Floats, places: Ints | None
) -> Floats | None:
    """Return a zero rate for each maturity. `places` gives each row's, if rows have one."""
    found = None
    if columns.rate is not None:
        given = rates(table, columns.rate)
        codes, owner = (
            (np.zeros(len(table), np.int64), "table") if places is None else (places, "tenor")
        )
        found = np.broadcast_to(
            figures.one_each(table, columns.rate, given, codes, owner), maturities.shape
        )
    if (column := columns.factor) is None:
        return found
    leave = table.origin.ignoring([table.header[column]])
    if places is None:
        raise table.origin.error(f"discount factors need a row for each maturity. Or {leave}.")
    implied = (
        -np.log(
            figures.one_each(
                table, column, factors(table, column, maturities[places]), places, "tenor"
            )
        )
        / maturities
    )
    if found is not None:
        clash = (np.abs(implied - found) > _CONVENTIONS)[places]
        table.refuse(
            clash, column, f"does not agree with this row's rate. To use the rates, {leave}."
        )
    return implied if found is None else found
