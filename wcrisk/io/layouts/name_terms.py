"""What a table gives once for each name: its LGD, correlation, maturity, notional and flags.

`codes` give each row's name. A result is None if the table has no such column.
"""

import re
from collections.abc import Sequence

import numpy as np

from wcrisk.book.counterparties import LARGE_FINANCIAL, LONGEST_MATURITY
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.io.layouts import figures, time_axis
from wcrisk.io.layouts.currencies import Currencies
from wcrisk.tables import stated_units
from wcrisk.tables.table import Table

# Figures that are typed with two digits agree to within this.
_TYPED = 0.01
_INDEX_WEIGHT = re.compile("(index|portfolio|constituent|name)?(weight(s|ing)?|wg?t)")


def losses(table: Table, codes: Ints, given: float | None = None) -> Floats | None:
    """Return each name's LGD: the one `given` for all, or else from its LGD or recovery."""
    column, recovery = table.find("lgd"), table.find("recovery")
    if given is not None:
        if column is not None or recovery is not None:
            table.use([n for n in (column, recovery) if n is not None], "not used")
            table.origin.note(f"took an LGD of {given} for every name, in place of the table's.")
        if not 0 <= checks.number(given, "lgd") <= 1:
            raise InputError(f"lgd must lie from 0 to 1 (0.45 for 45%), but it is {given}.")
        return np.full(int(codes.max()) + 1, float(given))
    mapped = table.origin.columns
    if recovery is not None and (column is None or "lgd" not in mapped):
        lost = 1 - figures.fractions(table, recovery, "recovery")
        if column is None or "recovery" in mapped:
            _pass_over(table, column)
            return figures.one_each(table, recovery, lost, codes)
        clash = np.abs(figures.fractions(table, column, "lgd") - lost) > 1e-9
        choice = table.origin.mapping("lgd", table.header[column])
        table.refuse(clash, column, f"is not 1 minus this row's recovery. Keep one, or {choice}.")
    else:
        _pass_over(table, recovery)
    if column is None:
        return None
    return figures.one_each(table, column, figures.fractions(table, column, "lgd"), codes)


def recoveries(table: Table, codes: Ints) -> Floats | None:
    """Return each name's recovery, or else 1 minus its LGD."""
    if (column := table.find("recovery")) is None or "lgd" in table.origin.columns:
        lost = losses(table, codes)
        return None if lost is None else 1 - lost
    _pass_over(table, table.find("lgd"))
    return figures.one_each(table, column, figures.fractions(table, column, "recovery"), codes)


def loadings(table: Table, codes: Ints, *, gaps: bool = False) -> Floats | None:
    """Return each name's loading on the common factor, or else the root of its correlation."""
    column, rho = _filled(table, "loading"), _rho(table, codes, gaps)
    if column is None:
        return None if rho is None else np.sqrt(rho)
    values = figures.signed(table, column, "loading", 1.0, gaps=gaps)
    table.refuse(np.abs(values) > 1, column, "is no loading: those lie from -1 to 1.")
    if rho is not None:
        leave = table.origin.ignoring([table.header[column]])
        clash = np.abs(values**2 - rho[codes]) > _TYPED
        table.refuse(
            clash, column, f"is not the root of this row's correlation. Keep one, or {leave}."
        )
    return figures.one_each(table, column, values, codes)


def correlations(table: Table, codes: Ints) -> Floats | None:
    """Return each name's asset correlation, or else the square of its loading, or else NaN."""
    rho, column = _rho(table, codes, True), _filled(table, "loading")
    if column is None or (given := loadings(table, codes, gaps=True)) is None:
        return rho
    leave = table.origin.ignoring([table.header[column]])
    problem = (
        f"is negative, which no asset correlation can stand for. To use the Basel formula, {leave}."
    )
    table.refuse(given[codes] < 0, column, problem)
    if rho is None:
        table.origin.note(f"took the square of {table.title(column)} as the asset correlation.")
    return given**2 if rho is None else np.where(np.isnan(rho), given**2, rho)


def factor_loadings(
    table: Table, codes: Ints, columns: Sequence[int], rho: Floats | None
) -> Floats:
    """Return the loadings in `columns`, names x independent factors. An empty cell is 0."""
    rows = np.column_stack([figures.signed(table, n, "loading", 1.0, gaps=True) for n in columns])
    table.refuse(
        np.isnan(np.fmax.reduce(rows, axis=1)), columns[0], "is in a row with no loading. Give one."
    )
    squares = np.nansum(rows**2, axis=1)
    problem = "is in a row whose squared loadings sum to"
    table.refuse(squares > 1 + 1e-12, columns[0], f"{problem} more than 1. Correct them.")
    if rho is not None:
        clash = np.abs(squares - rho[codes]) > _TYPED
        table.refuse(clash, columns[0], f"{problem} another figure than its rho. Keep one of them.")
    pairs = zip(columns, np.nan_to_num(rows).T, strict=True)
    return np.column_stack([figures.one_each(table, n, cells, codes) for n, cells in pairs])


def maturities(table: Table, codes: Ints) -> Floats | None:
    """Return each name's effective maturity in years, unless the column is that of the tenors."""
    if (
        table.find("maturity") in table.origin.uses
        or (column := _filled(table, "maturity")) is None
    ):
        return None
    if time_axis.today(table) is None and not time_axis.is_years(table.texts(column)):
        table.use(column, "not used")
        table.origin.note(
            f"did not use {table.title(column)}: it holds dates. To count from today to them, give "
            f"{table.origin.option('as_of')}."
        )
        return None
    years = time_axis.row_years(table, column, "maturity", time_axis.today(table), grid=False)
    bad = (years <= 0) | (years > LONGEST_MATURITY)
    table.refuse(bad, column, f"is not a maturity in years, above 0 and up to {LONGEST_MATURITY}.")
    return figures.one_each(table, column, years, codes)


def notionals(table: Table, codes: Ints, names: Sequence[str]) -> Floats | None:
    """Return each name's notional, in one currency; or else its index weight, for a mean of 1."""
    if (column := _filled(table, "notional")) is None:
        return _index_weights(table, codes)
    values = table.amounts(column)
    table.refuse(values < 0, column, "is negative, but it is a notional.")
    return _in_one_unit(table, column, values, codes, names)[0]


def _index_weights(table: Table, codes: Ints) -> Floats | None:
    found = [n for n in table.unused() if _INDEX_WEIGHT.fullmatch(table.keys[n])]
    if len(found) != 1 or not table.has_number(column := found[0]):
        return None
    table.use(column, "index weight")
    values = table.numbers(column)
    table.refuse(values < 0, column, "is negative, but it is a weight.")
    if not np.ptp(weights := figures.one_each(table, column, values, codes)):
        return None
    table.origin.note(f"took notionals in proportion to {table.title(column)}, with a mean of 1.")
    return np.asarray(weights / weights.mean())


def jumps(table: Table, codes: Ints, names: Sequence[str]) -> tuple[dict[str, float], str | None]:
    """Return the jump at default of each of `names` that has one, and the unit of the amounts."""
    if (column := _filled(table, "jump_at_default")) is None:
        return {}, None
    values = np.nan_to_num(table.amounts(column, gaps=True))
    if stated_units.own_unit(table, column, "jump_at_default", "ratio") or any(
        text.endswith(("%", "bp")) for text in table.texts(column, required=False)
    ):
        problem = "it holds shares, but a jump is an amount of money. Multiply by the position."
        raise table.origin.error(problem, column=table.title(column))
    amounts, unit = _in_one_unit(table, column, values, codes, names)
    return {name: jump for name, jump in zip(names, amounts.tolist(), strict=True) if jump}, unit


def _in_one_unit(
    table: Table, column: int, amounts: Floats, codes: Ints, names: Sequence[str]
) -> tuple[Floats, str | None]:
    currencies = Currencies(table, [column], table.origin.uses[column][1])
    currencies.take(table)
    unit = currencies.unit(names)
    return figures.one_each(table, column, amounts / currencies.shown_divisor(unit), codes), unit


def large_financials(table: Table, codes: Ints) -> dict[str, tuple[str, ...]]:
    """Return the segment that says which names are large financial institutions, if any."""
    if (column := table.find(LARGE_FINANCIAL)) is None:
        return {}
    marked = figures.one_each(table, column, table.flags(column, required=False), codes)
    return {LARGE_FINANCIAL: tuple("yes" if flag else "no" for flag in marked)}


def _rho(table: Table, codes: Ints, gaps: bool) -> Floats | None:
    if (column := _filled(table, "rho")) is None:
        return None
    return figures.one_each(
        table, column, figures.fractions(table, column, "rho", gaps=gaps), codes
    )


def _filled(table: Table, role: str) -> int | None:
    if (column := table.claim(role)) is not None and table.blank(column).all():
        table.use(column, "empty")
        table.origin.note(f"did not use {table.title(column)}: it is empty.")
        return None
    return column


def _pass_over(table: Table, column: int | None) -> None:
    if column is not None:
        table.use(column, "not used")
        table.origin.note(f"did not use {table.title(column)}: another column gives the loss.")
