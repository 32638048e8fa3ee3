"""Telling what kind of input a file is, from its first rows."""

from collections.abc import Callable, Mapping

from wcrisk.core.errors import InputError
from wcrisk.io import netting_maps
from wcrisk.io.layouts import interest_rates, quote_table, rating_table, term_structures
from wcrisk.tables.files.reader import Dialect, open_table
from wcrisk.tables.files.streams import FilePath
from wcrisk.tables.table import Table

# The first factor of a discount curve is this close to 1, and no first spread is.
_FIRST_FACTORS = (0.9, 1.1)


def kind_of(path: FilePath, dialects: Mapping[str, Dialect]) -> str:
    """Return the first kind in `dialects` that a file looks like, and otherwise "exposures"."""
    for kind, looks_like in _TESTS.items():
        try:
            if kind in dialects:
                with open_table(path, kind, dialects[kind], looks_like) as pieces:
                    if looks_like(next(pieces)):
                        return kind
        except InputError:
            # The reader of its kind will meet the same fault, and report it.
            continue
    return "exposures"


def _has_scenarios(table: Table) -> bool:
    return table.find("scenario") is not None


def _has_credit(table: Table) -> bool:
    if any(term_structures.find_layout(table, role) for role in ("pd", "hazard")):
        return True
    if any(table.find(role) is not None for role in ("spread", "lgd", "recovery", "rating")):
        return not _has_quotes(table)
    return False


def _has_quotes(table: Table) -> bool:
    spreads = term_structures.find_layout(table, "spread")
    if spreads is not None and spreads.is_flat:
        return term_structures.tenor_column(table) is not None
    columns = term_structures.tenor_columns(table)
    # Bare numbers that count from 1 are scenarios.
    counted = [table.header[n] for n in columns] == [str(n + 1) for n in range(len(columns))]
    return quote_table.fits(table) and not (columns and counted)


def _has_discounts(table: Table) -> bool:
    times = {table.find("date"), term_structures.tenor_column(table)} - {None}
    figures = [n for n in table.unused() if n not in times and table.has_number(n)]
    if not times or not figures:
        return False
    low, high = _FIRST_FACTORS
    rates = interest_rates.find_columns(table)
    return all(n in rates or low < table.numbers(n)[0] < high for n in figures)


_TESTS: Mapping[str, Callable[[Table], bool]] = {
    "exposures": _has_scenarios,
    "ratings": rating_table.fits,
    "counterparties": _has_credit,
    "trades": netting_maps.maps_trades,
    "netting-sets": netting_maps.maps_sets,
    "discounts": _has_discounts,
    "quotes": _has_quotes,
}
