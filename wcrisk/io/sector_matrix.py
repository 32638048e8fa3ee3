"""Reading the correlations of sectors."""

from typing import Unpack

import numpy as np
import pandas as pd
import pyarrow as pa

from wcrisk.book import vocabulary
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.progress import task
from wcrisk.io.layouts import other_columns, totals
from wcrisk.io.reading import Dialect, ReadOptions, TableSource, load_table
from wcrisk.tables import headers, numbers, stated_units, units
from wcrisk.tables.table import Table

# A matrix that was saved in single precision misses its diagonal and its symmetry by less.
_ROUNDING = 1e-6


@task("Reading")
def read_sector_matrix(path: TableSource, **options: Unpack[ReadOptions]) -> pd.DataFrame:
    """Read the correlations of sectors, for `sector_loadings`.

    The table is a matrix or one triangle of it, with the sectors as headers; or it has a row a
    pair, with two sectors and their correlation. The `options` are those of `read_quotes`.
    """
    table = load_table(path, "sector-correlation", Dialect(**options), fits)
    table = totals.without_total(table, 0)
    sectors, given = _pairs(table) if _has_pairs(table) else _square(table)
    other_columns.note_unused(table)
    if (np.abs(np.diag(given) - 100) < 100 * _ROUNDING).all():
        table.origin.note("took the figures as percent: the diagonal is 100.")
        given = given / 100
    matrix = np.where(np.isnan(given), given.T, given)
    diagonal = np.diag(matrix)
    np.fill_diagonal(matrix, np.where(np.abs(diagonal - 1) > _ROUNDING, diagonal, 1.0))
    for fault, bad in (
        ("is not given. Add it, as 0 if there is none", np.isnan(matrix)),
        (
            "is not that of the reverse pair. Keep one, or leave one triangle empty",
            np.abs(matrix - matrix.T) > _ROUNDING,
        ),
        (
            f"is outside -1 to 1. For percent, give {table.origin.option('unit', 'percent')}",
            np.abs(matrix) > 1 + _ROUNDING,
        ),
    ):
        if bad.any():
            one, other = (sectors[n] for n in np.argwhere(bad)[0])
            raise table.origin.error(f"the correlation of {one!r} and {other!r} {fault}.")
    frame = pd.DataFrame(np.clip((matrix + matrix.T) / 2, -1, 1), sectors, sectors)
    frame.attrs["notes"] = tuple(table.origin.notes)
    return frame


def fits(table: Table) -> bool:
    """Tell whether a table could hold correlations: its rows and columns have like labels."""
    return len(_labelled_columns(table)) > 1 or (_has_pairs(table) and len(table.header) == 3)


def _labelled_columns(table: Table) -> list[int]:
    rows = set(map(headers.folded, table.texts(0, required=False)))
    return [
        n
        for n in table.unused()
        if n and table.header[n] and headers.folded(table.header[n]) in rows
    ]


def _has_pairs(table: Table) -> bool:
    columns = [n for n in table.unused() if not table.is_index(n) or not table.has_number(n)]
    if len(columns) < 3 or _labelled_columns(table) or not table.has_number(columns[2]):
        return False
    named = vocabulary.subject(table.header[columns[2]]) == "correlation"
    return named or not (table.has_number(columns[0]) or table.has_number(columns[1]))


def _pairs(table: Table) -> tuple[list[str], Floats]:
    first, second, column = [
        n for n in table.unused() if not table.is_index(n) or not table.has_number(n)
    ][:3]
    table.use([first, second], "sector")
    labels = [*table.texts(first), *table.texts(second)]
    codes, _ = pd.factorize(np.array(list(map(headers.folded, labels)), dtype=object))
    sectors = [labels[n] for n in np.unique(codes, return_index=True)[1]]
    rows, columns = codes.reshape(2, -1)
    matrix, values = np.full((len(sectors), len(sectors)), np.nan), _figures(table, [column])[:, 0]
    matrix[rows, columns] = values
    table.refuse(
        np.abs(matrix[rows, columns] - values) > 0,
        column,
        "is not this pair's figure in a later row. Keep one.",
    )
    return sectors, matrix


def _square(table: Table) -> tuple[list[str], Floats]:
    size, unused = len(table), table.unused()
    titles = pa.array(filter(None, table.header), pa.string())
    if len(unused) == size + 1 and table.header[0] and numbers.looks_numeric(titles).all():
        raise table.origin.error(
            "the labels are missing. Add a first row that names the sector of each column, as the "
            "counterparties spell them."
        )
    headed = [n for n in unused if table.header[n] and table.has_number(n)]
    if len(headed) == size and table.has_number(0) and 0 in headed:
        table.origin.note("the rows have no labels, so they are taken in the order of the columns.")
        return [table.header[n] for n in headed], _figures(table, table.distinct(headed))
    table.use(0, "sector")
    sectors = table.texts(0)
    codes = pd.factorize(np.array(list(map(headers.folded, sectors)), dtype=object))[0]
    table.refuse(codes != np.arange(size), 0, "is repeated. Give each sector one row.")
    columns = {headers.folded(table.header[n]): n for n in table.distinct(_labelled_columns(table))}
    if missing := [sector for sector in sectors if headers.folded(sector) not in columns]:
        raise table.origin.error(
            f"there is no column for the sector {checks.listing(missing)}. Give a row and a column "
            "for each sector, or a row for each pair: two sectors and their correlation."
        )
    return sectors, _figures(table, [columns[headers.folded(sector)] for sector in sectors])


def _figures(table: Table, columns: list[int]) -> Floats:
    """Return correlations as decimals, rows x `columns`, with NaN for an empty cell."""
    table.use(columns, "correlation")
    unit = table.origin.dialect.unit or stated_units.unplaced_unit(table, "ratio")
    unit = unit or stated_units.own_unit(table, columns[0], "rho", "ratio")
    unit = unit or units.of_label(table.header[0]).ratio
    return np.column_stack([table.numbers(n, unit, required=False) for n in columns])
