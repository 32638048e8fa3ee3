"""The one reader behind every input: each table is opened here, with its `Dialect`."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa

from wcrisk.book import vocabulary
from wcrisk.core import record
from wcrisk.core.checks import as_pandas
from wcrisk.core.errors import InputError
from wcrisk.core.progress import task
from wcrisk.io.layouts import other_columns, totals
from wcrisk.tables import frames, stated_units
from wcrisk.tables.dialect import ByKind, Dialect, ReadOptions
from wcrisk.tables.files import reader
from wcrisk.tables.files.streams import FilePath
from wcrisk.tables.headers import Vocabulary
from wcrisk.tables.origin import Origin, watched
from wcrisk.tables.table import Table, joined

__all__ = ["ByKind", "Dialect", "ReadOptions", "TableSource", "load_table", "open_table"]
__all__ += ["read_rows", "read_table"]

TableSource: TypeAlias = FilePath | pd.DataFrame
_NAME_ROLES = ("counterparty", "netting_set", "trade")


def _has_columns(table: Table) -> bool:
    return len(table.header) > 1


@contextmanager
def open_table(
    path: TableSource,
    kind: str,
    dialect: Dialect,
    fits: Callable[[Table], bool],
    words: Vocabulary = vocabulary.BOOK,
) -> Iterator[Iterator[Table]]:
    """Open a table as a stream of at least one piece. `fits` picks the sheet of a workbook."""
    if isinstance(path := as_pandas(path), pd.DataFrame):
        yield iter([frames.frame_table(path, watched(Origin(kind, dialect, words, kind)))])
    elif isinstance(path, str | os.PathLike):
        origin = watched(Origin(os.fspath(path), dialect, words, kind))
        try:
            with reader.opened(path, origin, fits) as pieces:
                yield pieces
        finally:
            record.note_file(kind, path, origin.source)
    else:
        given = type(path).__name__
        raise InputError(f"{kind} must be a file's path or a DataFrame, but it is a {given}.")


def load_table(
    path: TableSource,
    kind: str,
    dialect: Dialect,
    fits: Callable[[Table], bool] = _has_columns,
    words: Vocabulary = vocabulary.BOOK,
) -> Table:
    """Read a whole table, without its footnotes and columns of units."""
    with open_table(path, kind, dialect, fits, words) as pieces:
        table = totals.without_footnotes(joined(pieces))
    stated_units.take_unit_columns(table)
    return table


def read_rows(
    path: TableSource,
    kind: str,
    dialect: Dialect,
    roles: Mapping[str, str],
    *,
    series: bool = False,
) -> Table:
    """Read a table with a column for each role, and account for its other rows and columns.

    `roles` gives the spellings of each, and the first labels the rows. With `series`, the other
    columns are left to the caller.
    """
    spellings = {role: (role.replace("_", ""), *text.split()) for role, text in roles.items()}

    def fits(table: Table) -> bool:
        return sum(table.find(role) is not None for role in roles) >= min(2, len(roles) - series)

    table = load_table(path, kind, dialect, fits, Vocabulary(spellings))
    columns = [table.claim(role) for role in roles]
    table = totals.without_total(table, columns[0])
    if not series:
        other_columns.account_for(table, roles)
    return table


@task("Reading")
def read_table(
    path: FilePath,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read any table, such as a portfolio or PDs by rating, as the other readers do.

    It takes CSV and TSV, Excel, Parquet and Feather, compressed or not, or a folder of parts. It
    finds the encoding, separator, decimal mark and header. Titles, empty rows and a total row are
    left out.

    Parameters
    ----------
    path : str or path
    sheet : str, optional
        The sheet of a workbook that has several.
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers do not show it.
    encoding : str, optional
        The code page of a file that is not Unicode.

    Returns
    -------
    DataFrame
        Columns of numbers are floats, with NaN for an empty cell; a ``%`` or ``bp`` in the cell
        or stated for its column makes it a decimal. Names and other columns are text, so ``NA``
        and ``007`` stay as they are. ``attrs["notes"]`` says what was assumed or left out.
    """
    dialect = Dialect(None, sheet, decimal, encoding)
    with open_table(path, "path", dialect, _has_columns) as pieces:
        table = joined(pieces)
    spellings = {spelling for role in _NAME_ROLES for spelling in vocabulary.ROLES[role]}
    texts = [n for n in range(len(table.header)) if not table.has_number(n)]
    names = [n for n, key in enumerate(table.keys) if key in spellings]
    table = totals.without_total(table, next(iter(names + texts), None))
    content: dict[str, Any] = {}
    for column, name in enumerate(table.header):
        if not name and table.blank(column).all():
            continue
        if name in content:
            raise table.origin.error(f"the header {name!r} is repeated. Give each column its own.")
        if column not in names and _is_figures(table, column):
            unit = stated_units.own_unit(table, column, None, "ratio")
            content[name] = table.numbers(column, unit, required=False)
        else:
            content[name] = table.texts(column, required=False)
    frame = pd.DataFrame(content)
    frame.attrs["notes"] = tuple(table.origin.notes)
    return frame


def _is_figures(table: Table, column: int) -> bool:
    """Tell numbers, with the odd slip that should be reported, from labels such as 007."""
    numeric = table.numeric(column)
    if pa.types.is_string(table.cells[column].type):
        labels = table.codes(column, required=False)[1]
        if any(len(text) > 1 and text[0] == "0" and text.isdigit() for text in labels):
            return False
    filled = ~table.missing(column)
    return bool(numeric.any() and numeric.sum() >= 0.8 * filled.sum())
