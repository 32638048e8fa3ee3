"""Probabilities, spreads, rates and correlations as decimals, in whatever unit they are written."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.tenors import TENOR, tenor_years
from wcrisk.tables import headers, stated_units, units
from wcrisk.tables.table import Table

# A book whose mean one-year PD is above this is more likely written in percent.
_LARGE_MEAN = 0.08
# Spreads are decimals up to this median, and basis points from this median and this largest one.
_DECIMAL_MEDIAN, _BP_MEDIAN, _BP_WIDEST = 0.1, 5, 15
_SPREAD_ROLES = ("spread", "coupon")
_MULTIPLE = re.compile(r"(?i)(?<![a-z])(x|per) ?10|[*/\u00d7] ?10|\b1e-?\d|10\^")
_COUNTS = {"one": "1", "two": "2", "three": "3", "five": "5", "seven": "7", "ten": "10"}


def main_figures(
    table: Table, role: str, columns: Sequence[int], *, gaps: bool
) -> tuple[Floats, str]:
    """Return a table's PDs, hazards or spreads, rows x `columns`, and the unit they were in.

    A cell's own unit comes first, then `unit`, then what the table states. Failing those, PDs and
    hazards are decimals, and the unit of spreads is told from their size.
    """
    unit = table.origin.dialect.unit
    written = np.empty((len(table), len(columns)))
    divisors = np.full_like(written, np.nan)
    for position, column in enumerate(columns):
        written[:, position], own = table.written(column, required=not gaps)
        table.refuse(written[:, position] < 0, column, f"is negative, but it is a {role}.")
        _refuse_other_scale(table, column, role)
        named = unit or stated_units.own_unit(table, column, role, "ratio")
        table.check_unit(column, named := named or stated_units.shared_unit(table, column, "ratio"))
        stated = units.RATIOS.get(named or "", np.nan)
        if own is not None and np.isnan(stated):
            bare = np.isnan(own) & (written[:, position] > 0)
            table.refuse(
                bare, column, f"has no unit, but others in its column do. {_set_unit(table)}"
            )
        divisors[:, position] = stated if own is None else np.where(np.isnan(own), stated, own)
    if absent := np.count_nonzero(np.isnan(written)):
        if absent == written.size:
            raise table.origin.error(f"it holds no {role}.", column=table.title(columns[0]))
        table.origin.note(f"{absent:,} of {written.size:,} {role}s are missing; the rest are used.")
    unmarked = np.isnan(divisors) & (written > 0)
    if unmarked.any():
        divisors[unmarked] = units.RATIOS[_assumed_unit(table, role, columns, written, unmarked)]
    used = [name for name, size in units.RATIOS.items() if (divisors == size).any()] or ["decimal"]
    words = " and ".join(units.RATIO_WORDS[name] for name in used)
    table.origin.units.update((table.header[column], words) for column in columns)
    if used != ["decimal"] or role in _SPREAD_ROLES:
        why = " (no header or cell states it)" if role in _SPREAD_ROLES and unmarked.any() else ""
        table.origin.note(f"took the {role} figures as {words}{why}.")
    return written / np.where(np.isnan(divisors), 1.0, divisors), " and ".join(used)


def has_unit(table: Table, column: int, role: str) -> bool:
    """Tell whether the user, the table or the cells state the unit of a column."""
    stated = table.origin.dialect.unit or stated_units.own_unit(table, column, role, "ratio")
    stated = stated or stated_units.shared_unit(table, column, "ratio")
    return stated is not None or table.written(column, required=False)[1] is not None


def _spread_unit(spreads: Floats) -> str | None:
    """Tell decimals from basis points. What lies between is what percent looks like."""
    middle, widest = np.median(spreads), spreads.max()
    if middle <= _DECIMAL_MEDIAN and widest < 1:
        return "decimal"
    return "bp" if middle >= _BP_MEDIAN and widest >= _BP_WIDEST else None


def fractions(table: Table, column: int, role: str, *, gaps: bool = False) -> Floats:
    """Return a column of figures from 0 to 1. Recoveries may share the main figures' percent."""
    beside = None if role == "rho" else table.origin.dialect.unit
    unit = stated_units.own_unit(table, column, role, "ratio")
    if unit is None and (beside or stated_units.shared_unit(table, column, "ratio")) == "percent":
        bare = np.nan_to_num(table.numbers(column, required=not gaps))
        if bare.any() and (bare[bare != 0] > 1).all():
            unit = "percent"
            table.origin.note(f"took {table.title(column)} as percent too: it is above 1.")
    values = _in_unit(table, column, unit, gaps=gaps)
    hint = "" if unit else " If it is in percent, put (%) in the header or % in the cell."
    what = {"lgd": "LGD", "rho": "correlation"}.get(role, role)
    table.refuse((values < 0) | (values > 1), column, f"is no {what}: those lie from 0 to 1.{hint}")
    if (
        unit == "percent"
        and 0 < np.nan_to_num(values).max() <= 0.01
        and table.written(column, required=False)[1] is None
    ):
        problem = "is ambiguous: it is said to be in percent, but the figures look like decimals."
        table.refuse(values > 0, column, f"{problem} Correct the header, or put % in the cells.")
    return values


def signed(table: Table, column: int, role: str, largest: float, *, gaps: bool = False) -> Floats:
    """Return rates, upfronts or loadings. With no unit, they are decimals up to `largest`."""
    header = table.header[column]
    unit = stated_units.own_unit(table, column, role, "ratio")
    in_points = not {"points", "pts", "puf"}.isdisjoint(headers.words(header))
    shared = role != "loading" and stated_units.shared_unit(table, column, "ratio") == "percent"
    unit = unit or ("percent" if in_points or shared else None)
    values = _in_unit(table, column, unit, gaps=gaps)
    if unit is None:
        own = table.written(column, required=not gaps)[1]
        bare = np.ones(len(table), dtype=bool) if own is None else np.isnan(own)
        mapped = table.origin.mapping(role, f"{header} (%)")
        table.refuse(
            bare & (np.abs(values) > largest),
            column,
            f"is too large for a decimal {role.removeprefix('zero_')}. If it is in percent, "
            f"put (%) in the header, or {mapped}.",
        )
    return values


def one_each(table: Table, column: int, values: Floats, codes: Ints, owner: str = "name") -> Floats:
    """Return the value for each code, on which all the rows of that `owner` must agree."""
    firsts = np.unique(codes, return_index=True)[1]
    differs = ~np.isclose(values, values[firsts][codes], rtol=1e-12, atol=0, equal_nan=True)
    table.refuse(
        differs, column, f"differs from this {owner}'s earlier row. A {owner} has one figure."
    )
    return values[firsts]


def check_one_year(table: Table, column: int, role: str, values: Floats) -> None:
    """Check figures that are taken for one year against the remarks, and against their size."""
    in_header = headers.split_tenor(table.header[column])[1] is not None
    if role == "pd" and not in_header:
        refuse_other_horizon(table, stated_units.said_about(table, column, role))
    # Percent figures of good names are all below 1, and so pass for the decimals of bad ones. A PD
    # of exactly 1 is a name in default, in any book.
    risky = values[(values > 0) & (values < 1)]
    as_written = table.origin.units[table.header[column]] == "decimals"
    if as_written and risky.size and risky.mean() >= _LARGE_MEAN:
        table.origin.note(
            f"took {table.title(column)} as decimals, so {risky.max():g} is "
            f"{100 * risky.max():.3g}% a year. If it is in percent, give "
            f"{table.origin.option('unit', 'percent')}."
        )


def refuse_other_horizon(table: Table, texts: Iterable[str]) -> None:
    """Refuse PDs that one of the titles or footnotes `texts` gives a horizon other than a year."""
    for text in texts:
        counted = re.sub(r"[a-z]+", lambda word: _COUNTS.get(word[0], word[0]), text.casefold())
        spans = [found[0] for found in re.finditer(rf"\b{TENOR.pattern}\b", counted)]
        if spans and 1 not in map(tenor_years, spans):
            raise table.origin.error(
                f"{text!r} may give the PDs a horizon other than one year. Put the horizon in the "
                f"header, as in 'pd 1y' or 'pd {tenor_years(spans[0]):g}y'."
            )


def _set_unit(table: Table) -> str:
    options = table.origin.choice("unit", ("decimal", "percent", "bp"))
    return f"Give {options}, or put (%) or (bp) in the header."


def _in_unit(table: Table, column: int, unit: str | None, *, gaps: bool = False) -> Floats:
    values = table.numbers(column, unit, required=not gaps)
    in_cells = table.written(column, required=not gaps)[1] is not None
    table.origin.units[table.header[column]] = (
        "as in the cells" if in_cells else units.RATIO_WORDS[unit or "decimal"]
    )
    return values


def _refuse_other_scale(table: Table, column: int, role: str) -> None:
    """Refuse figures that are said to be multiplied by something, or to be by the month."""
    header = table.header[column]
    for text in filter(_MULTIPLE.search, [header, *stated_units.said_about(table, column, role)]):
        if not has_unit(table, column, role):
            problem = f"{text!r} states a multiple. {_set_unit(table)}"
            raise table.origin.error(problem, column=table.title(column))
    if role not in _SPREAD_ROLES and headers.split_tenor(header)[1] is None:
        period = stated_units.own_unit(table, column, role, "time")
        if period not in (None, "years") and "twelve" not in header.casefold():
            problem = f"it is said to be in {period}. Give figures for a year, and say so."
            raise table.origin.error(problem, column=table.title(column))


def _assumed_unit(
    table: Table, role: str, columns: Sequence[int], written: Floats, unmarked: Bools
) -> str:
    assumed = _spread_unit(written[unmarked]) if role in _SPREAD_ROLES else "decimal"
    mentioned = stated_units.unplaced_unit(table, "ratio")
    if mentioned == "bp" and role in _SPREAD_ROLES and assumed != "decimal":
        return "bp"
    if assumed is not None and mentioned in (None, assumed):
        return assumed
    row, position = np.argwhere(unmarked)[0]
    column = columns[position]
    reason = "its size does not tell"
    if mentioned:
        reason = f"a title or footnote mentions {units.RATIO_WORDS[mentioned]}"
    problem = f"the unit of {table.cell(row, column)!r} is ambiguous: {reason}. {_set_unit(table)}"
    raise table.error(int(row), column, problem)
