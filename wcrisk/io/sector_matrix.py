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
    table = totals.without_total(table, label := _label_column(table))
    pairs = _pair_columns(table)
    sectors, given = _pairs(table, *pairs) if pairs else _square(table, label)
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
    return len(_labelled_columns(table, _label_column(table))) > 1 or len(
        _pair_columns(table)
    ) == len(table.header)


def _label_column(table: Table) -> int:
    """Return the column that names the sector of each row: one of text, or else the first."""
    texts = (n for n in table.unused() if not table.has_number(n) and not table.blank(n).any())
    return next((n for n in texts if _labelled_columns(table, n)), 0)


def _labelled_columns(table: Table, label: int) -> list[int]:
    """Return the columns whose header is one of the sectors in the column `label`."""
    rows = set(map(headers.folded, table.texts(label, required=False))) - {""}
    return [n for n in table.unused() if n != label and headers.folded(table.header[n]) in rows]


def _pair_columns(table: Table) -> list[int]:
    """Return the columns of two sectors and their correlation, or nothing if there are none."""
    columns = [n for n in table.unused() if not (table.is_index(n) and table.has_number(n))]
    figures = [n for n in columns if table.has_number(n)]
    if len(figures) > 1:
        figures = [n for n in figures if vocabulary.subject(table.header[n]) == "correlation"]
    others = [n for n in columns if n not in figures][:2]
    is_square = len(_labelled_columns(table, _label_column(table))) > 1
    return [*others, *figures] if len(others) == 2 and len(figures) == 1 and not is_square else []


def _pairs(table: Table, first: int, second: int, column: int) -> tuple[list[str], Floats]:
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


def _square(table: Table, label: int) -> tuple[list[str], Floats]:
    size, unused = len(table), table.unused()
    titles = pa.array(filter(None, table.header), pa.string())
    if len(unused) == size + 1 and table.header[0] and numbers.looks_numeric(titles).all():
        raise table.origin.error(
            "the labels are missing. Add a first row that names the sector of each column, as the "
            "counterparties spell them."
        )
    headed = [n for n in unused if table.header[n] and table.has_number(n)]
    if len(headed) == size and label in headed:
        table.origin.note("the rows have no labels, so they are taken in the order of the columns.")
        return [table.header[n] for n in headed], _figures(table, table.distinct(headed))
    table.use(label, "sector")
    sectors = table.texts(label)
    codes = pd.factorize(np.array(list(map(headers.folded, sectors)), dtype=object))[0]
    table.refuse(codes != np.arange(size), label, "is repeated. Give each sector one row.")
    columns = {
        headers.folded(table.header[n]): n for n in table.distinct(_labelled_columns(table, label))
    }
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
