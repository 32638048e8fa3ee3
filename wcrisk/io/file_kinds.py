"""Telling what kind of input a file is, from its first rows."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from wcrisk.core.errors import InputError
from wcrisk.io import netting_maps, sector_matrix
from wcrisk.io.layouts import interest_rates, quote_table, rating_table, term_structures
from wcrisk.io.reading import Dialect, open_table
from wcrisk.tables import headers
from wcrisk.tables.files.streams import FilePath
from wcrisk.tables.table import Table

# The first factor of a discount curve is this close to 1, and no first spread is.
_FIRST_FACTORS = (0.9, 1.1)


def kind_of(
    path: FilePath, dialects: Mapping[str, Dialect], earlier: Sequence[tuple[str, FilePath]]
) -> str:
    """Return the first kind that a file looks like, beside the `earlier` files with their kinds.

    A file that looks like nothing else is the next of exposures, counterparties and market.
    """
    present = {kind for kind, _ in earlier}
    tests = dict(_TESTS)
    if "exposures" in present:
        del tests["exposures"]
        tests |= _SIDE_TESTS if "counterparties" in present else {}
    for kind, looks_like in tests.items():
        # A workbook that is given twice holds two kinds of table. And the reader of a file's kind
        # will meet any fault in it again, and report it.
        if (kind, path) not in earlier:
            with suppress(InputError), open_table(path, kind, dialects[kind], looks_like) as pieces:
                if looks_like(next(pieces)):
                    return kind
    return next((kind for kind in ("exposures", "counterparties") if kind not in present), "market")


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


def _has_defaults(table: Table) -> bool:
    label = table.find("scenario")
    columns = [n for n in table.unused() if n != label and not table.is_index(n)]
    return any(
        headers.parse_flag(table.cell(0, n)) is not None for n in columns if table.cell(0, n)
    )


_SIDE_TESTS: Mapping[str, Callable[[Table], bool]] = {
    "sector-correlation": sector_matrix.fits,
    "default-scenarios": _has_defaults,
}
_TESTS: Mapping[str, Callable[[Table], bool]] = {
    "exposures": _has_scenarios,
    "ratings": rating_table.fits,
    "counterparties": _has_credit,
    "trades": netting_maps.maps_trades,
    "netting-sets": netting_maps.maps_sets,
    "discounts": _has_discounts,
    "quotes": _has_quotes,
}
